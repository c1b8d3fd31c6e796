"""The one type that holds a recording."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ecgcodec.arrays import Array, Floats, Rows
from ecgcodec.errors import warn
from ecgcodec.header import Header, Signal, fits_a_matrix, onset_of, physical_rows
from ecgcodec.leads import find_lead, find_leads


@dataclass(frozen=True)
class Selection:
    """Where a part lies in a recording of `source_frames`.

    It begins at frame `first`, which is `onset_s` seconds in if pauses are counted. `positions` are those of its
    signals, and are empty if it has all in their order. `left_out` names the others.
    """

    source_frames: int
    first: int = 0
    onset_s: float = 0.0
    positions: tuple[int, ...] = ()
    left_out: tuple[str, ...] = ()


@dataclass(frozen=True)
class Origin:
    """The format that a record came in, and that format's own account of all in the files that is not a sample.

    With a `selection`, the envelope describes more than the record. `formats.trim_origin` cuts it down.
    """

    format: str
    envelope: bytes = field(repr=False)
    selection: Selection | None = field(default=None, kw_only=True)

    def of_part(
        self, header: Header, frames: int, first: int, end: int, positions: Sequence[int] | None = None
    ) -> "Origin":
        """The origin of frames `first` to `end` and the signals at `positions` of a record of `header` and `frames`."""
        has_all_signals = positions is None or list(positions) == list(range(len(header.signals)))
        if has_all_signals and end - first >= frames:
            return self
        old = self.selection or Selection(frames)
        new = replace(old, first=old.first + first, onset_s=old.onset_s + onset_of(header, first))
        if positions is not None and not has_all_signals:
            in_source = dict(enumerate(old.positions or range(len(header.signals))))
            left_out = (*old.left_out, *(name for at, name in enumerate(header.names) if at not in positions))
            new = replace(new, positions=tuple(in_source.get(at, -1) for at in positions), left_out=left_out)
        return Origin(self.format, self.envelope, selection=new)


@dataclass(frozen=True, eq=False)
class Record:
    """A recording in memory. Get one from `read`, from an archive, or from `Record.from_array`.

    Where rates differ, `digital` and `physical` run at the highest rate and repeat the samples of slower signals.
    `lead` gives any signal as recorded.

    Attributes
    ----------
    header : Header
        The rate, signals, comments and start time.
    samples : tuple of ndarray
        One array of stored values a signal, at that signal's own rate and in its `dtype`.
    name : str
        The record's name, without a suffix.
    origin : object or None
        What `write` needs to give back the file that this came from. Nothing inside it is public.

    Examples
    --------
    >>> record = ecgcodec.read("data/mitdb/100", seconds=10)
    >>> record.names, record.fs, record.physical.shape
    (['MLII', 'V5'], 360.0, (3600, 2))
    """

    header: Header
    samples: tuple[Array, ...] = field(repr=False)
    name: str = "record"
    origin: Origin | None = None

    @classmethod
    def from_array(
        cls, array: Array, *, fs: float, names: Sequence[str] | None = None, units: str | Sequence[str] = ""
    ) -> "Record":
        """Make a record of physical values.

        Parameters
        ----------
        array : ndarray
            (samples, signals), or one signal's samples. NaN is invalid.
        fs : float
            The sampling rate in Hz.
        names : sequence of str, optional
            One name a signal.
        units : str or sequence of str, optional
            One unit for all signals or one each, such as "mV". A bound in microvolts needs it.

        Returns
        -------
        Record
            With integer samples where the values lie on an even grid, and else with floats.

        Raises
        ------
        UsageError
            If `fs` is out of range, or `names` or `units` do not fit the array.
        DataError
            If the array does not hold real numbers in one or two dimensions.

        Examples
        --------
        >>> ecgcodec.Record.from_array(np.zeros((1000, 2)), fs=500, names=["I", "II"], units="mV").seconds
        2.0
        """
        from ecgcodec.adc_gain import signals_from_array

        header, samples = signals_from_array(array, fs=fs, names=names, units=units)
        return cls(header, samples)

    @property
    def signals(self) -> tuple[Signal, ...]:
        """Each signal's name, unit and calibration."""
        return self.header.signals

    @property
    def names(self) -> list[str]:
        """Each signal's name."""
        return self.header.names

    @property
    def units(self) -> list[str]:
        """Each signal's unit, or an empty string where it is unknown."""
        return [signal.unit for signal in self.signals]

    @property
    def comments(self) -> list[str]:
        """The comment lines of the header."""
        return list(self.header.comments)

    @property
    def rates(self) -> list[float]:
        """Each signal's sampling rate in Hz."""
        return [self.header.frame_rate * signal.per_frame for signal in self.signals]

    @property
    def fs(self) -> float:
        """The sampling rate of `digital` and `physical` in Hz."""
        return max(self.rates, default=self.header.frame_rate)

    @property
    def frames(self) -> int:
        """The length in frames. A frame holds `per_frame` samples of each signal, usually one."""
        return len(self.samples[0]) // self.signals[0].per_frame if self.samples else 0

    @property
    def seconds(self) -> float:
        """The length in seconds, without any pauses."""
        return self.frames / self.header.frame_rate

    @cached_property
    def digital(self) -> Array:
        """Stored values: (samples, signals), int32 unless a signal holds floats."""
        return np.array(self._at_highest_rate()).T if self.samples else np.empty((0, 0), np.int32)

    @cached_property
    def physical(self) -> Floats:
        """Values in each signal's unit: (samples, signals) float64, NaN where invalid."""
        if isinstance(self.samples, Rows) and len(self.samples) == len(self.signals) and fits_a_matrix(self.signals):
            return physical_rows(self.signals, self.samples.matrix).T
        rows = self._at_highest_rate()
        physical = np.empty((len(rows), len(rows[0]) if rows else 0))
        for signal, stored, out in zip(self.signals, rows, physical, strict=True):
            signal.to_physical(stored, out)
        return physical.T

    def lead(self, lead: str | int) -> Floats:
        """One signal at its own rate.

        Parameters
        ----------
        lead : str or int
            Its name, in any usual spelling, or its position.

        Returns
        -------
        ndarray
            (samples,) float64 in the signal's unit, NaN where invalid.

        Raises
        ------
        DataError
            If no signal has that name, or several have.
        """
        position = find_lead(self.names, lead)
        return self.signals[position].to_physical(self.samples[position])

    def select(
        self,
        leads: str | Iterable[str | int] | None = None,
        *,
        start_s: float | None = None,
        seconds: float | None = None,
    ) -> "Record":
        """Some of the leads, for some of the time.

        Parameters
        ----------
        leads : str or iterable of str or int, optional
            Names or positions, in the order wanted. One string may hold several, with commas between them.
        start_s, seconds : float, optional
            The stretch. One that ends past the record's end is cut short.

        Returns
        -------
        Record
            It shares this record's memory.

        Raises
        ------
        UsageError
            If `start_s` is negative, or `seconds` is not positive.
        DataError
            If a lead is not found, or the stretch starts past the end.

        Examples
        --------
        >>> ecgcodec.read("data/ptbxl/00001_hr").select("II,V1", start_s=2, seconds=1).physical.shape
        (500, 2)
        """
        part = self.cut(*self.header.frame_range(self.frames, start_s, seconds))
        if leads is None:
            return part
        positions = find_leads(self.names, leads)
        samples = tuple(part.samples[position] for position in positions)
        origin = part.origin and part.origin.of_part(part.header, part.frames, 0, part.frames, positions)
        return replace(part, header=part.header.select(positions), samples=samples, origin=origin)

    def cut(self, first: int, end: int) -> "Record":
        """A stretch by frame numbers.

        Parameters
        ----------
        first, end : int
            The first frame, and the one after the last.

        Returns
        -------
        Record
            It shares this record's memory.
        """
        samples = tuple(
            stored[first * signal.per_frame : end * signal.per_frame]
            for signal, stored in zip(self.signals, self.samples, strict=True)
        )
        origin = self.origin and self.origin.of_part(self.header, self.frames, first, end)
        return replace(self, header=self.header.cut(first, end), samples=samples, origin=origin)

    def _at_highest_rate(self) -> list[Array]:
        length = max(map(len, self.samples), default=0)
        return [
            stored if len(stored) == length else stored[np.arange(length) * len(stored) // length]
            for stored in self.samples
        ]


def warn_of_edited_copies(record: Record) -> None:
    """`physical` and `digital` are copies, so an edit to one of them would be lost when the record is stored."""
    for name in ("physical", "digital"):
        if name in vars(record) and not np.array_equal(vars(record)[name], getattr(replace(record), name), True):
            warn(
                f"{record.name}: `{name}` is a copy, and differs from the record's `samples`, which are stored. "
                "To store edited values, make a record of them with Record.from_array."
            )

"""The description of a recording and of each of its signals."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property, wraps
from typing import Literal, TypeVar

import numpy as np

from ecgcodec.arrays import Array, Bools, Floats, Int32s
from ecgcodec.errors import DataError, UsageError, warn
from ecgcodec.leads import microvolts_per_unit
from ecgcodec.native import Matrix, Out, c_function

Value = TypeVar("Value")

_NOTICED_S = 0.01
_CACHED_SIGNAL_SETS = 64
# A comment of ours that names a stretch, and perhaps a lead: "Estimate made by ecgcodec, not measured: V2 10-14 s".
_TIMED_MARK = re.compile(
    r"(?P<opening>(?:[\w ]+ by ecgcodec[^:]*|Lost to damage in an archive): (?:\d+ more stretches of )?(?P<lead>.*?) ?)"
    r"(?<![^ ])(?P<start>\d+\.?\d*)(?P<between>-| s to )(?P<end>\d+\.?\d*)(?P<closing> s\b.*)"
)
_PAUSE_COMMENT = re.compile(r"Paused before frame (\d{1,15}); went on at (\d{1,15}(?:\.\d+)?) s")


@dataclass(frozen=True)
class Signal:
    """What one signal's stored values mean: physical = (stored - baseline) / gain.

    Attributes
    ----------
    name : str
        As its file spells it.
    unit : str
        Such as "mV". Empty if unknown.
    gain : float
        Stored steps in one unit.
    baseline : float
        The stored value of physical zero.
    minimum, maximum : int
        The range that its format can hold, with the invalid marker left out. New values are kept inside it.
    invalid : int or None
        The stored value that marks an invalid sample of an int32 signal.
    per_frame : int
        Its samples in one frame.
    dtype : {"int32", "float32", "float64"}
        A float signal holds values that sit on no integer grid. Any value of it that is not finite is invalid.
    """

    name: str
    unit: str = ""
    gain: float = 1.0
    baseline: float = 0.0
    minimum: int = -32767
    maximum: int = 32767
    invalid: int | None = None
    per_frame: int = 1
    dtype: Literal["int32", "float32", "float64"] = "int32"

    @cached_property
    def step_uv(self) -> float | None:
        """Microvolts in one stored step, or None if the signal is not a voltage."""
        microvolts = microvolts_per_unit(self.unit)
        return None if microvolts is None else microvolts / abs(self.gain)

    def is_valid(self, stored: Array) -> Bools:
        """Which stored values are measurements.

        Parameters
        ----------
        stored : ndarray
            Stored values of this signal.

        Returns
        -------
        ndarray of bool
            Of the same shape.
        """
        if self.dtype != "int32":
            return np.asarray(np.isfinite(stored))
        return np.ones(stored.shape, bool) if self.invalid is None else np.asarray(stored != self.invalid)

    def to_physical(self, stored: Array, out: Floats | None = None) -> Floats:
        """Convert stored values to the signal's unit.

        Parameters
        ----------
        stored : ndarray
            Stored values of this signal.
        out : ndarray, optional
            A float64 array of the same shape to write to.

        Returns
        -------
        ndarray
            float64, NaN where invalid.
        """
        physical = np.empty(stored.shape) if out is None else out
        if self.dtype == "int32" and stored.dtype == np.int32 and physical.flags.carray:
            _calibrate(stored, self.baseline, self.gain, math.nan if self.invalid is None else self.invalid, physical)
        else:
            physical[...] = stored
            physical -= self.baseline
            physical /= self.gain
            physical[~self.is_valid(stored)] = np.nan
        return physical

    def to_stored(self, physical: Floats) -> Array:
        """The nearest values that the signal can hold.

        Parameters
        ----------
        physical : ndarray
            Values in the signal's unit. NaN becomes the invalid marker.

        Returns
        -------
        ndarray
            In the signal's `dtype`.

        Raises
        ------
        DataError
            If there is a NaN and the signal has no invalid marker.
        """
        stored = physical * self.gain + self.baseline
        if self.dtype != "int32":
            return stored.astype(self.dtype)
        stored = np.clip(np.rint(stored), self.minimum, self.maximum)
        missing = np.isnan(stored)
        if missing.any():
            if self.invalid is None:
                raise DataError(f"Lead {self.name!r} has invalid samples, and its format has no way to mark them.")
            stored[missing] = self.invalid
        return stored.astype(np.int32)


@dataclass(frozen=True)
class Header:
    """All that is known of a recording but its samples and their number.

    Attributes
    ----------
    frame_rate : float
        Frames a second. Each signal has `per_frame` samples in a frame.
    signals : tuple of Signal
        In the file's order.
    comments : tuple of str
        Free text, such as a diagnosis or the mark of a lossy copy.
    start : str
        An ISO 8601 date and time, a time alone, or empty.
    breaks : tuple of (int, float)
        Each is (frame, onset_s): the recording was paused before that frame, and went on `onset_s` seconds after it
        began. Times given to ecgcodec count recorded samples and leave the pauses out.
    """

    frame_rate: float
    signals: tuple[Signal, ...]
    comments: tuple[str, ...] = ()
    start: str = ""
    breaks: tuple[tuple[int, float], ...] = ()

    @property
    def names(self) -> list[str]:
        """Each signal's name."""
        return [signal.name for signal in self.signals]

    @cached_property
    def frame_samples(self) -> int:
        """Samples in one frame, over all signals."""
        return sum(signal.per_frame for signal in self.signals)

    def frame_range(self, frames: int, start_s: float | None, seconds: float | None) -> tuple[int, int]:
        """Convert a stretch in seconds to whole frames, of which it has at least one.

        Parameters
        ----------
        frames : int
            The recording's length. A stretch that ends later is cut short.
        start_s, seconds : float or None
            The stretch. None stands for the beginning, and for all the rest.

        Returns
        -------
        tuple of int
            The first frame, and the one after the last.

        Raises
        ------
        UsageError
            If `start_s` is negative, or `seconds` is not positive.
        DataError
            If the stretch starts past the end.
        """
        if start_s is not None and not 0 <= start_s < math.inf:
            raise UsageError(f"The start must be 0 seconds or later, not {start_s:g}.")
        if seconds is not None and not seconds > 0:
            raise UsageError(f"The length must be more than 0 seconds, not {seconds:g}.")
        start = (start_s or 0) * self.frame_rate
        if start_s and start >= frames * (1 - 1e-15):
            raise DataError(f"The record lasts {frames / self.frame_rate:g} s, so nothing starts at {start_s:g} s.")
        length = frames if seconds is None else min(seconds * self.frame_rate, frames)
        first = min(round(start), max(frames - 1, 0))
        end = min(frames, first + max(round(length), 1))
        fastest = max((signal.per_frame for signal in self.signals), default=1)
        moved = max(abs(first - start), abs(end - min(start + length, frames)))
        if moved > max(2 / fastest, _NOTICED_S * self.frame_rate):
            warn(
                f"The start and length were rounded to steps of {1 / self.frame_rate:g} s, "
                "the shortest time that holds whole samples of all the record's signals."
            )
        return first, end

    def select(self, positions: Sequence[int]) -> "Header":
        """The header of some of the signals.

        Parameters
        ----------
        positions : sequence of int
            In the order wanted.

        Returns
        -------
        Header
            With those signals alone, and without the marks of estimates in the others.
        """
        signals = tuple(self.signals[position] for position in positions)
        if not timed_marks(self):
            return replace(self, signals=signals)
        left_out = set(self.names) - {signal.name for signal in signals}
        gone = {mark.string for mark in timed_marks(self).values() if mark["lead"] in left_out}
        return replace(self, signals=signals, comments=tuple(line for line in self.comments if line not in gone))

    def cut(self, first: int, end: int) -> "Header":
        """The header of a stretch.

        Parameters
        ----------
        first, end : int
            The first frame, and the one after the last.

        Returns
        -------
        Header
            With its start time, its pauses and the times in the marks of estimates moved to match.
        """
        listed = _listed_pauses(self)
        if not (self.breaks or listed or timed_marks(self) or (first and self.start)):
            return self
        offset_s = onset_of(replace(self, breaks=(*self.breaks, *listed.values())) if listed else self, first)
        breaks = tuple((frame - first, onset_s - offset_s) for frame, onset_s in self.breaks if first < frame < end)
        stretch = first / self.frame_rate, end / self.frame_rate
        moved = {line: cut_mark(mark, *stretch) for line, mark in timed_marks(self).items()}
        for line, (frame, onset_s) in listed.items():
            moved[line] = pause_comment(frame - first, onset_s - offset_s) if first < frame < end else None
        kept = tuple(new for old in self.comments if (new := moved.get(old, old)) is not None)
        return replace(self, comments=kept, start=_later(self.start, offset_s), breaks=breaks)


def timed_marks(header: Header) -> dict[str, re.Match[str]]:
    """Each comment of ours that names a stretch, matched for its `lead`, `start` and `end`."""
    lines = (line for line in header.comments if "ecgcodec" in line or line.startswith("Lost to"))
    return {line: mark for line in lines if (mark := _TIMED_MARK.fullmatch(line))}


def onset_of(header: Header, frame: int) -> float:
    """Seconds from the start of a recording to one of its frames, pauses included."""
    resumed, onset_s = max((pause for pause in header.breaks if pause[0] <= frame), default=(0, 0.0))
    return onset_s + (frame - resumed) / header.frame_rate


def pause_comment(frame: int, onset_s: float) -> str:
    """A break, for a format that has no place for one."""
    return f"Paused before frame {frame}; went on at {onset_s:.10g} s"


def _listed_pauses(header: Header) -> dict[str, tuple[int, float]]:
    matches = (_PAUSE_COMMENT.fullmatch(line) for line in header.comments if line.startswith("Paused"))
    return {match.string: (int(match[1]), float(match[2])) for match in matches if match}


def cut_mark(mark: re.Match[str], start_s: float, end_s: float) -> str | None:
    """The mark as it reads in a stretch of its record, or None if it lies outside."""
    first, last = float(mark["start"]), float(mark["end"])
    if last <= start_s or first >= end_s:
        return None
    if not start_s and round(last, 3) <= round(end_s, 3):
        return mark.string
    times = (max(first - start_s, 0), min(last, end_s) - start_s)
    return mark["opening"] + mark["between"].join(f"{t:.4f}".rstrip("0").rstrip(".") for t in times) + mark["closing"]


def _later(start: str, seconds: float) -> str:
    if not start or not seconds:
        return start
    dated = "T" in start
    try:
        moved = datetime.fromisoformat(start if dated else f"2000-01-01T{start}") + timedelta(seconds=seconds)
    except (ValueError, OverflowError):
        return ""
    return moved.isoformat() if dated else moved.time().isoformat()


def once_for_signals(function: Callable[[tuple[Signal, ...]], Value]) -> Callable[[tuple[Signal, ...]], Value]:
    """Cache by the identity of a tuple of signals, which the records of a database share. Hashing it is too slow."""
    cache: dict[int, tuple[tuple[Signal, ...], Value]] = {}

    @wraps(function)
    def cached(signals: tuple[Signal, ...]) -> Value:
        if (found := cache.get(id(signals))) is None:
            if len(cache) >= _CACHED_SIGNAL_SETS:
                cache.clear()
            found = cache[id(signals)] = signals, function(signals)  # Holding them keeps their id from being reused.
        return found[1]

    return cached


@once_for_signals
def fits_a_matrix(signals: tuple[Signal, ...]) -> bool:
    """Whether there are signals, and all are integers at one rate."""
    return len({signal.per_frame for signal in signals}) == 1 and all(signal.dtype == "int32" for signal in signals)


def physical_rows(signals: tuple[Signal, ...], stored: Int32s) -> Floats:
    """`Signal.to_physical` for each row of (signals, samples)."""
    physical = np.empty(stored.shape)
    _calibrate_rows(stored, _calibrations(signals), physical)
    return physical


@once_for_signals
def _calibrations(signals: tuple[Signal, ...]) -> Floats:
    return np.array([(signal.baseline, signal.gain, signal.invalid) for signal in signals], np.float64)


@c_function
def _calibrate_rows(stored: Int32s, signals: Matrix[Floats], physical: Out[Floats]) -> None:
    """`_calibrate` for each row."""


@c_function
def _calibrate(stored: Int32s, baseline: float, gain: float, invalid: float, physical: Out[Floats]) -> None:
    """Write `(stored - baseline) / gain`, and NaN for each sample that equals `invalid`."""

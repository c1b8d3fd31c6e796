"""Decode many records into one array, with the same leads, rate and units for each."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ecgcodec.archive.reading.stored import Samples, StoredRecord, require_memory
from ecgcodec.arrays import Array, Float32s, Floats, Int32s, Rows
from ecgcodec.errors import DataError, UsageError
from ecgcodec.header import Header, Signal
from ecgcodec.leads import LIMB_WEIGHTS, find_lead, microvolts_per_unit, standard_name
from ecgcodec.limits import MAX_RATE_HZ
from ecgcodec.native import Matrix, Out, c_function

_SAME_RATE = 1e-6


@dataclass(frozen=True)
class Request:
    """The arguments of `Archive.read_many` that are the same for every record."""

    leads: str | tuple[str | int, ...] | None
    seconds: float | None
    fs: float | None
    units: str | None
    dtype: Any

    def __post_init__(self) -> None:
        if self.fs is not None and not 0 < self.fs <= MAX_RATE_HZ:
            raise UsageError(f"`fs` must be above 0 and at most {MAX_RATE_HZ:,.0f} Hz, not {self.fs:g}.")
        if self.units is not None and not (isinstance(self.units, str) and microvolts_per_unit(self.units)):
            raise UsageError(f"`units` must be a voltage, such as 'mV' or 'uV', not {self.units!r}.")
        if self.leads is not None and not self.leads:
            raise UsageError("The list of leads is empty.")
        try:
            is_float = np.dtype(self.dtype).kind == "f"
        except TypeError:
            is_float = False
        if not is_float:
            raise UsageError(f"`dtype` must be a float type, which can hold NaN, not {self.dtype!r}.")


class Column(NamedTuple):
    """One lead of the result: a sum of a record's signals, each a position and a weight, in `unit`."""

    terms: tuple[tuple[int, float], ...]
    unit: str


@dataclass(frozen=True)
class Layout:
    """How to make the result's leads from those of any record with these `signals` and `frame_rate`."""

    signals: tuple[Signal, ...]
    frame_rate: float
    columns: tuple[Column, ...]

    @cached_property
    def per_frame(self) -> int:
        return max(self.signals[position].per_frame for column in self.columns for position, _ in column.terms)

    @property
    def fs(self) -> float:
        return self.frame_rate * self.per_frame

    @cached_property
    def calibration(self) -> Floats | None:
        """Position, baseline, scale and invalid marker of each column, if each is just one signal."""
        if any(len(column.terms) > 1 for column in self.columns):
            return None
        chosen = [(*column.terms[0], self.signals[column.terms[0][0]]) for column in self.columns]
        return np.array([(at, one.baseline, weight / one.gain, one.invalid) for at, weight, one in chosen], np.float64)


class Window(NamedTuple):
    """Frames `first` to `end` of a record, which make `length` samples of the result."""

    stored: StoredRecord
    layout: Layout
    first: int
    end: int
    length: int


def plan_windows(
    records: Sequence[StoredRecord], start_s: float | Iterable[float] | None, request: Request
) -> list[Window]:
    """Check that the records fit one array, before any is decoded."""
    starts_s = list(map(float, start_s)) if isinstance(start_s, Iterable) else [start_s] * len(records)
    if len(starts_s) != len(records):
        raise UsageError(f"There are {len(records):,} names, but {len(starts_s):,} times in `start_s`.")
    windows: list[Window] = []
    layouts: dict[tuple[int, float], Layout] = {}
    for stored, start in zip(records, starts_s, strict=True):
        header = stored.description.header
        key = id(header.signals), header.frame_rate  # Records of one database share their tuple of signals.
        try:
            if key not in layouts:
                layouts[key] = layout = _layout(header, request, windows[0] if windows else None)
                _require_alike(layout, request, windows[0] if windows else None)
            windows.append(_window(stored, layouts[key], start, request))
        except DataError as error:
            raise DataError(f"Record {stored.name!r}: {error}") from error
        if windows[-1].length != windows[0].length:
            raise DataError(
                f"Record {stored.name!r} gives {windows[-1].length:,} samples, but {records[0].name!r} gives "
                f"{windows[0].length:,}. Pass seconds= to take the same length of each, or use read."
            )
    return windows


def allocate(windows: Sequence[Window], request: Request) -> Array:
    shape = (len(windows), windows[0].length, len(windows[0].layout.columns)) if windows else (0, 0, 0)
    try:
        require_memory(math.prod(shape) * np.dtype(request.dtype).itemsize)
        return np.empty(shape, request.dtype)
    except MemoryError:
        raise DataError(f"An array of shape {shape} does not fit in memory. Read fewer records at a time.") from None


def fill(window: Window, fs: float | None, out: Array) -> None:
    """Decode one record into `out`, which is (samples, leads)."""
    stored, layout, first, end, length = window
    if fs is not None and not _has_rate(layout, fs):
        return _fill_resampled(window, fs, out)
    samples = stored.samples(stored.description.header, first, end, None)
    if isinstance(samples, Rows) and layout.calibration is not None and out.dtype == np.float32:
        return _calibrate_interleaved(samples.matrix, layout.calibration, out)
    for number, column in enumerate(layout.columns):
        values = _values(layout, column, samples)
        out[:, number] = values if len(values) == length else values[np.arange(length) * len(values) // length]
    return None


def _fill_resampled(window: Window, fs: float, out: Array) -> None:
    """Samples on both sides of the window are read too, so that its ends are filtered like its middle."""
    from ecgcodec.archive.reading.resampling import filter_reach_s, resample

    stored, layout, first, end, length = window
    per_frames = [layout.signals[column.terms[0][0]].per_frame for column in layout.columns]
    margin = math.ceil(filter_reach_s(layout.frame_rate * min(per_frames), fs) * layout.frame_rate) + 1
    begin = max(first - margin, 0)
    samples = stored.samples(stored.description.header, begin, min(end + margin, stored.frames), None)
    for per_frame in set(per_frames):
        numbers = [number for number, own in enumerate(per_frames) if own == per_frame]
        rows = np.array([_values(layout, layout.columns[number], samples) for number in numbers])
        out[:, numbers] = resample(rows, layout.frame_rate * per_frame, fs, (first - begin) * per_frame, length).T


def _values(layout: Layout, column: Column, samples: Samples) -> Floats:
    first, *rest = (layout.signals[at].to_physical(samples[at]) * weight for at, weight in column.terms)
    return sum(rest, first)


def _has_rate(layout: Layout, fs: float) -> bool:
    per_frames = {layout.signals[column.terms[0][0]].per_frame for column in layout.columns}
    return len(per_frames) == 1 and math.isclose(layout.fs, fs, rel_tol=_SAME_RATE)


def _window(stored: StoredRecord, layout: Layout, start_s: float | None, request: Request) -> Window:
    rate, seconds = layout.frame_rate, request.seconds
    first, end = stored.description.header.frame_range(stored.frames, start_s, seconds)
    if seconds is not None and end - first < seconds * rate - 1:
        raise DataError(
            f"It has {(end - first) / rate:g} s from {first / rate:g} s on, not {seconds:g} s. "
            "Pass fewer seconds=, or an earlier start_s=."
        )
    length = (end - first) * layout.per_frame
    if request.fs is not None and not _has_rate(layout, request.fs):
        length = round(((end - first) / rate if seconds is None else seconds) * request.fs)
    return Window(stored, layout, first, end, length)


def _layout(header: Header, request: Request, model: Window | None) -> Layout:
    """With no leads asked for, they are those of the `model`, which is the first record."""
    wanted: Sequence[str | int]
    if request.leads is None:
        names = [signal.name for signal in model.layout.signals] if model else header.names
        if model and len(names) != len(header.signals):
            raise DataError(
                f"It has {len(header.signals)} leads, but {model.stored.name!r} has {len(names)}. "
                "Pass leads= to choose the same ones of each."
            )
        wanted = range(len(names)) if names == header.names else names
    elif isinstance(request.leads, str):
        wanted = [request.leads] if request.leads in header.names else request.leads.split(",")
    else:
        wanted = request.leads
    return Layout(header.signals, header.frame_rate, tuple(_column(header, lead, request.units) for lead in wanted))


def _column(header: Header, lead: str | int, units: str | None) -> Column:
    try:
        terms: tuple[tuple[int, float], ...] = ((find_lead(header.names, lead), 1.0),)
    except DataError as error:
        if not (terms := _limb_lead(header, standard_name(lead) if isinstance(lead, str) else None)):
            raise DataError(f"{error} Pass leads= that every record has, or leave this one out.") from None
    signal = header.signals[terms[0][0]]
    if units and not signal.unit:
        raise DataError(
            f"Lead {signal.name!r} has no unit to convert from. Leave units= out, or store it with --units."
        )
    if signal.step_uv is None:
        return Column(terms, signal.unit)
    unit = units or signal.unit
    return Column(tuple((at, weight * _ratio(header.signals[at].unit, unit)) for at, weight in terms), unit)


def _limb_lead(header: Header, name: str | None) -> tuple[tuple[int, float], ...]:
    """A limb lead that the record lacks as a sum of two that it has, which are I and II if it has those."""
    names = [standard_name(each) for each in header.names]
    known = [lead for lead in LIMB_WEIGHTS if names.count(lead) == 1]
    for pair in combinations(known, 2) if name in LIMB_WEIGHTS and name not in names else ():
        positions = [names.index(lead) for lead in pair]
        one, two = (header.signals[position] for position in positions)
        if name and one.per_frame == two.per_frame and (one.unit == two.unit or (one.step_uv and two.step_uv)):
            weights = np.linalg.solve(np.array([LIMB_WEIGHTS[lead] for lead in pair]).T, LIMB_WEIGHTS[name])
            return tuple(zip(positions, weights.tolist(), strict=True))
    return ()


def _ratio(unit: str, other: str) -> float:
    return (microvolts_per_unit(unit) or 1.0) / (microvolts_per_unit(other) or 1.0)


def _require_alike(layout: Layout, request: Request, model: Window | None) -> None:
    if model is None:
        return
    name, expected = model.stored.name, model.layout
    if request.fs is None and not math.isclose(layout.fs, expected.fs, rel_tol=_SAME_RATE):
        raise DataError(f"It is at {layout.fs:g} Hz, but {name!r} is at {expected.fs:g} Hz. Pass fs= to resample.")
    for ours, theirs in zip(layout.columns, expected.columns, strict=True):
        if len({microvolts_per_unit(unit) or unit for unit in (ours.unit, theirs.unit)}) > 1:
            lead = layout.signals[ours.terms[0][0]].name
            raise DataError(
                f"Lead {lead!r} is in {ours.unit!r}, but in {theirs.unit!r} in {name!r}. "
                "Pass units= to convert voltages, or leave the lead out."
            )


@c_function
def _calibrate_interleaved(rows: Matrix[Int32s], columns: Matrix[Floats], out: Out[Float32s]) -> None:
    """Write (samples, columns) from (signals, samples). `columns` is a Layout's `calibration`."""

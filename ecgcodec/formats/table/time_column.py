"""A table's rate and pauses, from what the user says, what its heading says and its column of times."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.errors import DataError, warn
from ecgcodec.formats.table.column_names import seconds_in
from ecgcodec.formats.table.layout import Column

MAX_PAUSES = 10_000

Breaks = tuple[tuple[int, float], ...]

_UNEVEN = "has too few or too uneven times"
_DAY_S = 86_400
_FIT_ROWS = 1 << 18
_LOOSEST = 0.02
_AGREEMENT = 0.01
# These span a factor of a thousand, so just one unit of time gives a rate between them.
_USUAL_RATES_HZ = (20, 20_000)
_UNIX_TIMES_S = (1e9, 4e9)  # The years 2001 to 2096.
_UNIT_NAMES = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}


@dataclass(frozen=True)
class _Spacing:
    """The time from one row to the next, its relative uncertainty, and the longest step that is not a pause."""

    step: float
    uncertainty: float
    longest: float


class Timeline:
    """Follows one column of times or sample numbers. The spacing comes from the first rows, and pauses from all."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self.fault = ""
        self.spacing: _Spacing | None = None
        self.pauses: list[tuple[int, float]] = []
        self._waiting: list[Floats] | None = []
        self._rows, self.first, self._last = 0, 0.0, 0.0
        self._restarts: list[int] = []
        self._shift, self._repeats = 0.0, 0

    @property
    def is_out_of_order(self) -> bool:
        return self.fault not in ("", _UNEVEN)

    def add(self, times: Floats, restarts: Iterable[int] = ()) -> None:
        """Time may begin again at the rows in `restarts`, which are counted from the top of the table."""
        self._restarts += restarts
        if self._waiting is None:
            self._follow(times)
            return
        self._waiting.append(times)
        if sum(map(len, self._waiting)) >= _FIT_ROWS:
            self.finish()

    def finish(self) -> None:
        if self._waiting:
            times, self._waiting = np.concatenate(self._waiting), None
            self.first = self._last = float(times[0])
            self._follow(times)

    def _follow(self, times: Floats) -> None:
        if self.fault or not np.isfinite(times).all():
            self.fault = self.fault or f"has no time in row {self._rows + int(np.argmin(np.isfinite(times))) + 1:,}"
            return
        times = self._without_restarts(times)
        if self.column.role == "clock":
            times = np.unwrap(np.append(self._last, times), period=_DAY_S)[1:]
        steps = np.diff(times, prepend=self._last)
        if steps.min() < 0:
            self.fault = f"goes back at row {self._rows + int(np.argmax(steps < 0)) + 1:,}"
        elif spacing := self.spacing or _spacing(times):
            self.spacing = spacing
            rows = self._jumps(steps, spacing)[: MAX_PAUSES + 1 - len(self.pauses)]
            self.pauses += [(self._rows + row, float(times[row] - self.first)) for row in rows.tolist()]
        else:
            self.fault = _UNEVEN
        self._rows, self._last = self._rows + len(times), float(times[-1])

    def _without_restarts(self, times: Floats) -> Floats:
        """The times with each block shifted, so that one which restarts continues from the block before."""
        if not self._restarts:
            return times
        steps = np.diff(times + self._shift, prepend=self._last)
        rows = [row - self._rows for row in self._restarts if 0 <= row - self._rows < len(times)]
        shifts = np.zeros(len(times))
        usual = self.spacing.step if self.spacing else float(np.median(steps))
        shifts[rows] = np.where(steps[rows] <= 0, usual - steps[rows], 0)
        shifts = self._shift + np.cumsum(shifts)
        self._shift = float(shifts[-1])
        return np.asarray(times + shifts)

    def _jumps(self, steps: Floats, spacing: _Spacing) -> Ints:
        """The rows after long steps. A step that only catches up after repeated, coarsely rounded times is no jump."""
        moved = np.flatnonzero(steps)
        repeats = np.diff(moved, prepend=-1 - self._repeats) - 1
        self._repeats = len(steps) - 1 - int(moved[-1]) if len(moved) else self._repeats + len(steps)
        return np.asarray(moved[steps[moved] > spacing.longest + repeats * spacing.step * (1 + _LOOSEST)])


def find_rate(path: Path, given: float | None, stated: tuple[float, ...], timeline: Timeline | None) -> float:
    """An unambiguous rate in the file takes precedence over `given`, which resolves every other case."""
    stated = tuple(rate for rate in stated if rate > 0)
    spacing = timeline.spacing if timeline and not timeline.fault and timeline.column.role != "counter" else None
    unit_s = _stated_unit(timeline.column) if timeline else None
    if timeline and spacing and not (unit_s or given or stated):
        unit_s = _unix_unit(timeline, *_USUAL_RATES_HZ)
    measured = _simplest(1 / (spacing.step * unit_s), spacing.uncertainty) if spacing and unit_s else None
    claims = [*stated, *[measured or 0] * bool(measured)]
    if timeline and timeline.is_out_of_order and timeline.column.role != "counter" and (given or stated):
        warn(f"{path}: the time column {timeline.fault}. The rows are taken as evenly spaced, in their order.")
    if claims and max(claims) <= min(claims) * (1 + _AGREEMENT):
        return given if given and not stated and abs(given / claims[0] - 1) <= _AGREEMENT else claims[0]
    if given:
        return given
    if claims:
        rates = " and ".join(f"{rate:g} Hz" for rate in claims)
        raise DataError(f"{path} gives its sampling rate as both {rates}. Pass the right one with --fs.")
    if timeline is None or timeline.column.role == "counter":
        raise DataError(f"{path} has no time column and does not state its sampling rate. Pass --fs.")
    where = f"column {timeline.column.name!r}" if timeline.column.name else "first column"
    if spacing is None:
        raise DataError(f"The {where} of {path} {timeline.fault}, so it gives no sampling rate. Pass --fs.")
    low, high = _USUAL_RATES_HZ
    unit_s = next((unit for unit in _UNIT_NAMES if low <= 1.000001 / (spacing.step * unit) < high), None)
    if unit_s is None or math.isclose(spacing.step, 1) or (unit_s != 1 and not timeline.column.name):
        raise DataError(f"The {where} of {path} goes up by {spacing.step:g} a row, in no stated unit. Pass --fs.")
    rate = _simplest(1 / (spacing.step * unit_s), spacing.uncertainty)
    if unit_s != 1 or not timeline.column.name:
        warn(f"{path}: took the {where} for {_UNIT_NAMES[unit_s]}, which gives {rate:g} Hz. If not, pass --fs.")
    return rate


def find_breaks(path: Path, rate: float, timeline: Timeline | None) -> Breaks:
    if timeline is None or timeline.fault or timeline.spacing is None or not timeline.pauses:
        return ()
    if len(timeline.pauses) > MAX_PAUSES:
        warn(f"{path} has over {MAX_PAUSES:,} jumps in time, so its rows are taken as evenly spaced.")
        return ()
    unit_s = 1 / (rate * timeline.spacing.step)
    unit_s = next((unit for unit in _UNIT_NAMES if abs(unit_s / unit - 1) < _LOOSEST), unit_s)
    first = timeline.pauses[0][0] + 1
    warn(f"{path}: time jumps before {len(timeline.pauses):,} of its rows, first row {first:,}. These count as pauses.")
    return tuple((row, round(time * unit_s, 9)) for row, time in timeline.pauses)


def unix_start(timeline: Timeline, rate: float) -> str:
    """The start in ISO 8601, if the column is Unix time in some unit and gives about this rate."""
    unit_s = _unix_unit(timeline, rate / 2, rate * 2) if timeline.column.role == "time" else None
    return datetime.fromtimestamp(round(timeline.first * unit_s, 6), UTC).isoformat() if unit_s else ""


def _unix_unit(timeline: Timeline, low_hz: float, high_hz: float) -> float | None:
    """The unit in which the first time is a plausible Unix time, if the steps then give a rate in this range."""
    earliest, latest = _UNIX_TIMES_S
    unit_s = next((unit for unit in _UNIT_NAMES if earliest <= timeline.first * unit < latest), None)
    if unit_s is None or timeline.spacing is None or _stated_unit(timeline.column) not in (None, unit_s):
        return None
    return unit_s if low_hz <= 1 / (timeline.spacing.step * unit_s) < high_hz else None


def _stated_unit(column: Column) -> float | None:
    return 1.0 if column.role == "clock" else seconds_in(column.unit) or seconds_in(column.name)


def _spacing(times: Floats) -> _Spacing | None:
    """A straight line through the longest run without a pause. Times may be rounded, jittered or repeated."""
    steps = np.diff(times)
    if not len(forward := steps[steps > 0]):
        return None
    usual = float(np.quantile(forward, 0.5, method="lower"))
    longest = usual + max(0.75 * usual, 4 * float(np.quantile(np.abs(forward - usual), 0.9, method="lower")))
    ends = np.concatenate([[0], np.flatnonzero(steps > longest) + 1, [len(times)]])
    run = int(np.argmax(np.diff(ends)))
    line = times[ends[run] : ends[run + 1]] - times[ends[run]]
    if not line[-1] > 0:
        return None
    rows = np.arange(len(line)) - (len(line) - 1) / 2
    step = float((rows * line).sum() / (rows * rows).sum())
    noise = float(np.ptp(line - rows * step)) + 4 * math.ulp(float(np.abs(times).max()))
    uncertainty = max(noise / float(line[-1]), 1e-12)
    return _Spacing(step, uncertainty, longest) if uncertainty <= _LOOSEST else None


def _simplest(rate: float, uncertainty: float) -> float:
    """The rate with the fewest digits, in itself or in its interval, that the times allow."""
    for digits in range(1, 16):
        for candidate in (float(f"{rate:.{digits + 1}g}"), 1 / float(f"{1 / rate:.{digits}g}")):
            if abs(candidate / rate - 1) <= uncertainty:
                return float(f"{candidate:.15g}")
    return rate


def with_blocks(path: Path, breaks: Breaks, rate: float, start: str, blocks: dict[int, str]) -> Breaks:
    """Add a pause before each block. `blocks` has the start that a repeated heading states, or none, by first row."""
    jumps, pauses, unknown = dict(breaks), [(0, 0.0)], 0
    shift = 0.0  # From the time column, which runs on through the blocks, to the clock.
    for row in sorted({*jumps, *blocks} - {0}):
        earliest = pauses[-1][1] + (row - pauses[-1][0]) / rate
        onset_s = jumps[row] + shift if row in jumps else earliest
        stated_s = _seconds_between(start, blocks.get(row, ""))
        if stated_s > earliest - 1 / rate:
            shift, onset_s = shift + stated_s - onset_s, max(stated_s, earliest)
        elif row not in jumps:
            unknown += 1
        pauses.append((row, round(onset_s, 9)))
    if unknown:
        warn(f"{path} does not say when {unknown:,} of its blocks began, so the pauses before them count as 0 s.")
    return tuple(pauses[1:])


def _seconds_between(start: str, later: str) -> float:
    try:
        return (datetime.fromisoformat(later) - datetime.fromisoformat(start)).total_seconds()
    except (TypeError, ValueError):
        return -math.inf

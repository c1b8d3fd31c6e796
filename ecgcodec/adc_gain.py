"""Recover the ADC gain of float samples, so that they can be stored as integers, and make signals of an array."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.errors import DataError, UsageError
from ecgcodec.header import Header, Signal
from ecgcodec.limits import MAX_RATE_HZ, MAX_SIGNALS

HIGHEST = 2**31 - 1
MAX_DECIMALS = 12

_SAMPLE = 4096
_FEWEST_LEVELS = 16  # Fewer distinct values than this may sit on a coarse grid by chance.
_SLACK_ULPS = 4
_WIDE = 16  # An array this many times wider than tall has one signal a row.
FEWEST_IN_A_ROW = 32
_FAR, _SMOOTH_GROWTH = 4, 1.4


def find_step(levels: Floats, epsilon: float) -> float | None:
    """The step of the coarsest even grid that holds sorted distinct values, which have the precision `epsilon`."""
    if len(levels) < 2 or not 1e-100 < (largest := max(-levels[0], levels[-1])) < 1e100:
        return None
    slack = _SLACK_ULPS * epsilon * largest
    gaps = np.diff(levels)
    if not len(wide := gaps[gaps > 2 * slack]):
        return None
    for parts in range(1, 9):
        step = wide.min() / parts
        if step < 8 * slack or largest / step > HIGHEST:
            break
        # Refine the step on small gaps first, so that large gaps round to the right number of steps.
        for reach in (16, 256, math.inf):
            near = wide[wide <= reach * step]
            step = near.sum() / np.rint(near / step).sum()
        counts = np.cumsum(np.rint(gaps / step))
        step = (levels[-1] - levels[0]) / counts[-1]
        if np.abs(levels[0] + counts * step - levels[1:]).max() <= slack:
            return float(step)
    return None


def roundings(value: float) -> Iterator[float]:
    """Candidates for the true value of an estimate: its short decimal roundings, then the adjacent floats."""
    short = (float(f"{value:.{digits}g}") for digits in range(1, 16))
    near = (value + count * math.ulp(value) for count in (0, 1, -1, 2, -2))
    return iter(dict.fromkeys(each for each in (*short, *near) if abs(each - value) <= 1e-5 * abs(value)))


def fits(values: Floats, gain: float) -> bool:
    """Whether each value is NaN or exactly an int32 divided by `gain`."""
    with np.errstate(over="ignore", invalid="ignore"):
        stored = np.rint(values * gain)
        if np.fmax.reduce(stored, initial=0) > HIGHEST or np.fmin.reduce(stored, initial=0) < -HIGHEST:
            return False
        stored /= gain
    wrong = stored != values
    return not wrong.any() or bool(np.isnan(values[wrong]).all())


def find_gain(values: Floats) -> float | None:
    """A gain of which `fits` holds: the converter's own if the values show it, or else a power of ten."""
    sample = values[:: len(values) // _SAMPLE + 1]
    for trial in (sample, values):
        levels = np.unique(trial[~np.isnan(trial)])
        gain = next((gain for gain in _gains(levels) if fits(levels, gain)), None)
        if gain is None or fits(values, gain):
            return gain
    return None


def _gains(levels: Floats) -> Iterator[float]:
    yield 1.0
    powers = (10.0**decimals for decimals in range(1, MAX_DECIMALS + 1))
    decimal = next((gain for gain in powers if fits(levels, gain)), None)
    if decimal:
        common = int(np.gcd.reduce(np.rint(levels * decimal).astype(np.int64), initial=int(decimal)))
        yield decimal / common if len(levels) >= _FEWEST_LEVELS else decimal
    elif step := find_step(np.union1d(levels, [0.0]), 2.0**-52):
        yield from (gain for gain in roundings(1 / step) if 1e-20 < gain < 1e20)


class GainSearch:
    """Finds one gain for all blocks of a signal. `gain` is None if none fits. `peak` is the largest magnitude."""

    def __init__(self) -> None:
        self.gain: float | None = 1.0
        self.peak = 0.0

    def add(self, values: Floats) -> None:
        if not len(values):
            return
        low, high = values.min(), values.max()
        if math.isnan(low):
            low, high = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
        peak = max(self.peak, float(-low), float(high))
        if self.gain and not (self.peak and fits(values, self.gain)):
            self._refine(find_gain(values))
        self.peak = peak
        if self.gain and peak * self.gain > HIGHEST:
            self.gain = None

    def _refine(self, gain: float | None) -> None:
        """k / g is the same float as (m k) / (m g), so a multiple of two whole gains serves the values of both."""
        if gain is None or self.gain is None or not self.peak:
            self.gain = gain
        elif gain.is_integer() and self.gain.is_integer() and math.lcm(int(gain), int(self.gain)) < 2**53:
            self.gain = float(math.lcm(int(gain), int(self.gain)))
        else:
            self.gain = None


def signals_on_grids(signals: Sequence[Signal], searches: Sequence[GainSearch]) -> tuple[Signal, ...]:
    """Each signal as integers where its search found a gain. A flat or coarse lead takes the others' gain."""
    finest: dict[str, float] = {}
    for signal, search in zip(signals, searches, strict=True):
        finest[signal.unit] = max(finest.get(signal.unit, 1.0), search.gain or 1.0)

    def on_grid(signal: Signal, search: GainSearch) -> Signal:
        if search.gain is None:
            return signal
        gain, shared = search.gain, finest[signal.unit]
        if gain.is_integer() and shared % gain == 0 and search.peak * shared < 2**15:
            gain = shared
        highest = next((top for top in (2**15 - 1, 2**23 - 1) if search.peak * gain <= top), HIGHEST)
        return replace(signal, gain=gain, minimum=-highest, maximum=highest, invalid=-highest - 1, dtype="int32")

    return tuple(map(on_grid, signals, searches))


def time_axis(shape: tuple[int, ...], where: object, signal_count: int | None = None) -> int:
    """Which axis of an array runs through time. A shape that could be read either way is refused."""
    if len(shape) not in (1, 2):
        raise DataError(f"{where} has the shape {shape}. Give one recording, as (samples, signals).")
    rows, columns = (*shape, 1)[:2]
    if signal_count is not None and signal_count not in (columns, rows if len(shape) == 2 else 1):
        raise UsageError(f"{where} has the shape {shape}, which does not fit {signal_count} names or units.")
    if len(shape) == 1 or shape == (1, 1):
        return 0
    if rows != columns and signal_count is not None:
        return int(signal_count == rows)
    if rows > columns > 0 or rows == 0 < columns:
        return 0
    if rows and rows < columns and (columns > MAX_SIGNALS or columns >= _WIDE * rows):
        return 1
    raise DataError(
        f"{where} has the shape {shape}, so it is not clear which axis is time. "
        "Give it as (samples, signals), with more samples than signals."
    )


def has_recordings_in_rows(values: Floats) -> bool:
    """Whether a wide matrix is smooth along its rows and not down its columns, as a set of beats or strips is.

    The difference between two samples of a waveform grows with their distance. Between two recordings it does not.
    """
    if values.shape[1] < FEWEST_IN_A_ROW or len(values) <= 2 * _FAR:
        return False
    with np.errstate(all="ignore"):
        values = np.nan_to_num(values[:_SAMPLE], posinf=0, neginf=0)
        down, along = (
            np.abs(each[_FAR:] - each[:-_FAR]).mean() / np.abs(np.diff(each, axis=0)).mean()
            for each in (values, values.T[1:-1])  # The first or the last column may be a label.
        )
    return bool(down < _SMOOTH_GROWTH < along)


def signals_from_array(
    array: Array, *, fs: float, names: Sequence[str] | None, units: str | Sequence[str]
) -> tuple[Header, tuple[Array, ...]]:
    """The header and stored values whose physical values are exactly those of the array."""
    if not 0 < fs <= MAX_RATE_HZ:
        raise UsageError(f"fs must be above 0 and at most {MAX_RATE_HZ:,.0f} Hz, not {fs:g}.")
    if names is None and hasattr(array, "columns"):
        names = list(map(str, array.columns))
    names = [names] if isinstance(names, str) else names
    array = _numbers(array)
    count = len(names) if names is not None else None if isinstance(units, str) else len(units)
    rows = np.atleast_2d(array if time_axis(array.shape, "The array", count) else array.T)
    if not 0 < len(rows) <= MAX_SIGNALS:
        raise DataError(f"The array has {len(rows):,} signals. It must have from 1 to {MAX_SIGNALS:,}.")
    units = [units] * len(rows) if isinstance(units, str) else units
    if len(units) != len(rows):
        raise UsageError(f"The array has {len(rows)} signals, but there are {len(units)} units.")
    names = [f"#{position}" for position in range(len(rows))] if names is None else names
    signals = [
        Signal(str(name), str(unit), dtype="float32" if array.dtype == np.float32 else "float64")
        for name, unit in zip(names, units, strict=True)
    ]
    searches = [GainSearch() for _ in rows]
    for search, row in zip(searches, rows, strict=True):
        search.add(row.astype(np.float64))
    header = Header(float(fs), signals_on_grids(signals, searches))
    return header, tuple(map(stored_values, header.signals, rows))


def stored_values(signal: Signal, values: Array) -> Array:
    """A new array of the stored values of a signal from `signals_on_grids`."""
    if signal.dtype != "int32" or (values.dtype.kind != "f" and signal.gain == 1):
        return values.astype(signal.dtype)
    stored = np.rint(np.multiply(values, signal.gain, dtype=np.float64))
    stored[np.isnan(stored)] = signal.invalid or 0
    return stored.astype(np.int32)


def _numbers(array: Array) -> Array:
    if np.ma.isMaskedArray(array):
        array = np.ma.filled(array.astype(np.result_type(array.dtype, np.float32)), np.nan)
    array = np.asarray(array)
    if array.dtype.kind not in "iuf" or array.dtype.itemsize > 8:
        raise DataError(f"The array holds {array.dtype}. Give integers, or floats of up to 64 bits.")
    if array.dtype.kind != "f" and array.size and max(-int(array.min()), int(array.max())) > 2**53:
        raise DataError("The array holds integers past 2**53, which float64 cannot hold exactly. Leave those out.")
    return array

"""Smoothing, resampling and lag features, on arrays that may have holes."""

import math

import numpy as np

from ecgcodec.arrays import Array, Bools, Floats, Ints
from ecgcodec.jit import fast_kernel

_LOBES = 3
_TABLE_STEPS = 1024
_OFFSETS = np.arange(_LOBES * _TABLE_STEPS + 2) / _TABLE_STEPS
_LANCZOS = np.sinc(_OFFSETS) * np.sinc(_OFFSETS / _LOBES)
# One cycle gives way to the next between these shares of the interval, which is after the T wave and before the P wave.
_HANDOVER = (0.55, 0.75)
_FAINT = 1e-3


def runs(mask: Bools) -> Ints:
    """(runs, 2): the first index and the end of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def mask_of(spans: Ints, length: int) -> Bools:
    """The inverse of `runs`. Spans may overlap, and may reach past either end."""
    mask = np.zeros(length, bool)
    for first, end in np.clip(spans, 0, length).tolist():
        mask[first:end] = True
    return mask


def merge(spans: Ints, within: float = 0) -> Ints:
    """Join the spans (count, 2) that overlap or are at most `within` apart."""
    if not len(spans):
        return spans
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    ends = np.maximum.accumulate(spans[:, 1])
    apart = spans[1:, 0] - ends[:-1] > within
    return np.column_stack([spans[np.r_[True, apart], 0], ends[np.r_[apart, True]]])


def without_holes(values: Floats) -> Floats:
    """Draw a straight line across each run of NaN. All NaN becomes all zero."""
    holes = np.isnan(values)
    if holes.all():
        return np.zeros(len(values))
    filled = values.copy()
    if holes.any():
        filled[holes] = np.interp(np.flatnonzero(holes), np.flatnonzero(~holes), values[~holes])
    return filled


def smooth(values: Floats, width: float) -> Floats:
    """A nearly Gaussian mean of the valid samples, with a standard deviation of `width`. NaN far from any."""
    valid = ~np.isnan(values)
    total, weight = np.where(valid, values, 0.0), valid.astype(np.float64)
    half = round(math.sqrt(width**2 + 0.25) - 0.5)
    for _ in range(3):
        total, weight = _box_mean(total, half), _box_mean(weight, half)
    return np.asarray(np.divide(total, weight, out=np.full(len(total), np.nan), where=weight > 1e-6))


def running_rms(values: Floats, width: float) -> Floats:
    return np.asarray(np.sqrt(smooth(values**2, width).clip(0)))


def resample(values: Floats, step: float, count: int) -> Floats:
    """`count` Lanczos-filtered samples, `step` apart from the first of `values`, which has no NaN."""
    if step == 1 and count == len(values):
        return values
    return _lanczos(np.require(values, np.float64, ["C", "W"]), float(step), count, _LANCZOS)


def at_length(values: Array, length: int) -> Array:
    """`values` over the same time in `length` samples: repeated, or the largest of each run. So a mask stays whole."""
    if length == len(values):
        return values
    return np.asarray(np.maximum.reduceat(values, np.arange(length) * len(values) // length))


def lag_features(values: Floats, knots: Ints, out: Array) -> None:
    """Fill `out` (knots - 2, samples) with `values` averaged under a triangle that peaks at each inner knot's lag.

    A weighted sum of these rows is a filter whose impulse response is straight between the knots, so a few rows give
    fine detail at short lags and reach long ones too.
    """
    reach = int(np.abs(knots).max())
    twice_summed = np.cumsum(np.cumsum(np.pad(values - values.mean(), (reach + 1, reach))))
    _triangles(twice_summed, reach - knots, out)


def spreading_knots(nearest: float, farthest: float, ratio: float) -> Ints:
    """Lags on both sides of 0 that start `nearest` apart and grow by `ratio`."""
    lags = [0.0]
    while lags[-1] < farthest or len(lags) < 2:
        lags.append(max(lags[-1] + max(nearest, 1), lags[-1] * ratio))
    return np.unique(np.rint([*lags, *(-lag for lag in lags)]).astype(np.int64))


@fast_kernel
def _box_mean(values: Floats, half: int) -> Floats:
    means = np.empty(len(values))
    total = 0.0
    for index in range(-half, len(values)):
        if index + half < len(values):
            total += values[index + half]
        if index > half:
            total -= values[index - half - 1]
        if index >= 0:
            means[index] = total / (2 * half + 1)
    return means


@fast_kernel
def _lanczos(values: Floats, step: float, count: int, table: Floats) -> Floats:
    out = np.empty(count)
    stretch = max(step, 1.0)
    for index in range(count):
        centre = min(index * step, len(values) - 1.0)
        first, last = math.ceil(centre - _LOBES * stretch), math.floor(centre + _LOBES * stretch)
        total = weights = 0.0
        for source in range(max(first, 0), min(last + 1, len(values))):
            weight = table[np.uint64(abs(source - centre) * (_TABLE_STEPS / stretch) + 0.5)]
            total += weight * values[np.uint64(source)]
            weights += weight
        out[index] = total / weights
    return out


@fast_kernel
def _triangles(twice_summed: Floats, starts: Ints, out: Array) -> None:
    for row in range(len(out)):
        late, middle, early = (
            twice_summed[starts[row] :],
            twice_summed[starts[row + 1] :],
            twice_summed[starts[row + 2] :],
        )
        rise, fall = starts[row] - starts[row + 1], starts[row + 1] - starts[row + 2]
        scale, feature = 2 / (rise + fall), out[row]
        for index in range(len(feature)):
            feature[index] = scale * ((late[index] - middle[index]) / rise - (middle[index] - early[index]) / fall)


def cut_cycles(signals: Array, beats: Ints, before: int, after: int, outside: float | None = np.nan) -> Array:
    """(beats, signals, before + after) from `signals` (signals, samples). Past an end is `outside`, or the end."""
    index = beats[:, None] + np.arange(-before, after)
    cycles = signals[:, np.clip(index, 0, signals.shape[1] - 1)]
    if outside is not None:
        cycles[:, (index < 0) | (index >= signals.shape[1])] = outside
    return cycles.transpose(1, 0, 2)


def join_cycles(cycles: Floats, beats: Ints, before: int, length: int, *, delay: int = 0) -> Floats:
    """Signals (signals, length) from `cycles` (beats, signals, width) that start `before` samples ahead of each beat.

    Cycles that overlap fade into each other, `delay` samples later than ECG would. A line joins those that do not meet.
    """
    width = cycles.shape[2]
    offsets = np.arange(width) - before
    intervals = np.diff(beats, prepend=beats[0] - 10 * width, append=beats[-1] + 10 * width)[:, None]
    fade_in = np.interp((offsets - delay) / intervals[:-1] + 1, _HANDOVER, (_FAINT, 1))
    fade_out = np.interp((offsets - delay) / intervals[1:], _HANDOVER, (1, _FAINT))
    ends = np.minimum(np.arange(width) + 0.5, width - 0.5 - np.arange(width)) / (0.1 * width)
    index = beats[:, None] + offsets
    inside = (index >= 0) & (index < length)
    weights, index = (fade_in * fade_out * np.minimum(ends, 1) ** 3)[inside], index[inside]
    total = np.bincount(index, weights, length)
    total[total == 0] = np.nan
    sums = (np.bincount(index, weights * signal[inside], length) for signal in cycles.transpose(1, 0, 2))
    return np.array([without_holes(summed / total) for summed in sums])

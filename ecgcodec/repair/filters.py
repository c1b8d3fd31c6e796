"""Spans, smoothing, resampling, lag features and heart cycles, on arrays that may hold NaN."""

import math
from itertools import pairwise

import numpy as np

from ecgcodec.arrays import Array, Bools, Floats, Ints
from ecgcodec.native import Matrix, Out, c_function

_LOBES = 3
_TABLE_STEPS = 1024
_OFFSETS = np.arange(_LOBES * _TABLE_STEPS + 2) / _TABLE_STEPS
_LANCZOS = np.sinc(_OFFSETS) * np.sinc(_OFFSETS / _LOBES)
# Cycles cross-fade between these fractions of the RR interval: after the T wave and before the P wave.
_CROSS_FADE = (0.55, 0.75)
_LEAST_WEIGHT = 1e-3


def runs(mask: Bools) -> Ints:
    """(runs, 2): the first index and the end of each run of True."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    changes: Bools = padded[1:] != padded[:-1]
    return changes.nonzero()[0].reshape(-1, 2)


def mask_of(spans: Ints, length: int) -> Bools:
    """The inverse of `runs`. Spans may overlap, and may reach past either end."""
    mask = np.zeros(length, bool)
    for first, end in spans.tolist():
        mask[max(first, 0) : max(end, 0)] = True
    return mask


def merge(spans: Ints, within: float = 0) -> Ints:
    """Join the spans (count, 2) that overlap or are at most `within` apart."""
    if not len(spans):
        return spans
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    ends = np.maximum.accumulate(spans[:, 1])
    apart = spans[1:, 0] - ends[:-1] > within
    return np.column_stack([spans[np.r_[True, apart], 0], ends[np.r_[apart, True]]])


def best_spans(scores: Floats, cost: float) -> Ints:
    """The spans (count, 2) with the highest sum of `scores` (samples,) less `cost` for each span: a Viterbi path."""
    sums = np.r_[0, np.cumsum(scores)]
    chosen: list[tuple[int, int]] = []
    closed, opened, start, kept = 0.0, -np.inf, 0, 0  # The best totals outside and inside a span.
    for first, end in runs(scores > 0).tolist():
        if closed - cost - sums[first] > opened:
            opened, start, kept = closed - cost - sums[first], first, len(chosen)
        if opened + sums[end] > closed:
            closed, chosen[kept:] = opened + sums[end], [(start, end)]
    return np.array(chosen, np.int64).reshape(-1, 2)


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
    """A nearly Gaussian mean of the valid samples along the last axis, of standard deviation `width`.

    It is NaN far from any valid sample.
    """
    means = np.empty(values.shape)
    if values.size:
        rows = np.asarray(values, np.float64).reshape(-1, values.shape[-1])
        _smooth_rows(rows, round(math.sqrt(width**2 + 0.25) - 0.5), means)
    return means


def running_rms(values: Floats, width: float) -> Floats:
    return np.asarray(np.sqrt(smooth(values**2, width).clip(0)))


def resample(values: Floats, step: float, count: int) -> Floats:
    """`count` Lanczos-filtered samples, `step` apart from the first of `values`, which has no NaN."""
    if step == 1 and count == len(values):
        return values
    out = np.empty(count)
    _lanczos(np.asarray(values, np.float64), step, _LANCZOS, out)
    return out


def at_length(values: Array, length: int) -> Array:
    """`values` over the same time in `length` samples: repeated, or the largest of each run, which suits masks."""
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
    shifted = [twice_summed[start : start + len(values)] for start in reach - knots]
    widths = np.diff(knots)
    slopes = ((late - early) / width for (late, early), width in zip(pairwise(shifted), widths, strict=True))
    for row, (rise, fall), base in zip(out, pairwise(slopes), widths[:-1] + widths[1:], strict=True):
        np.multiply(rise - fall, 2 / base, out=row, casting="same_kind")


def spreading_knots(nearest: float, farthest: float, ratio: float) -> Ints:
    """Lags on both sides of 0 that start `nearest` apart and grow by `ratio`."""
    lags = [0.0]
    while lags[-1] < farthest or len(lags) < 2:
        lags.append(max(lags[-1] + max(nearest, 1), lags[-1] * ratio))
    return np.unique(np.rint([*lags, *(-lag for lag in lags)]).astype(np.int64))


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
    fade_in = np.interp((offsets - delay) / intervals[:-1] + 1, _CROSS_FADE, (_LEAST_WEIGHT, 1))
    fade_out = np.interp((offsets - delay) / intervals[1:], _CROSS_FADE, (1, _LEAST_WEIGHT))
    ends = np.minimum(np.arange(width) + 0.5, width - 0.5 - np.arange(width)) / (0.1 * width)
    index = beats[:, None] + offsets
    inside = (index >= 0) & (index < length)
    weights, index = (fade_in * fade_out * np.minimum(ends, 1) ** 3)[inside], index[inside]
    total = np.bincount(index, weights, length)
    total[total == 0] = np.nan
    sums = (np.bincount(index, weights * signal[inside], length) for signal in cycles.transpose(1, 0, 2))
    return np.array([without_holes(summed / total) for summed in sums])


@c_function
def _smooth_rows(values: Matrix[Floats], half: int, means: Out[Floats]) -> None:
    """Three passes of a moving average over `half` samples on each side, leaving NaN out."""


@c_function
def _lanczos(values: Floats, step: float, table: Floats, out: Out[Floats]) -> None:
    """Write the Lanczos interpolation of `values` at multiples of `step`, low-passed if `step` is over 1."""

"""Fit a grid's step and offsets to the values that a lead takes."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.codec.lossless.grid import MAX_DENOMINATOR, MAX_NUMERATOR, Grid

WHOLE = 0.985  # The share of samples on a grid from which its residuals count as rare.

_FEWEST_VALUES = 8
_FINEST_STEP = 1.12
_DENSE = 10  # How often the typical value must come for a gap of one to mean something.
_FIRST_REACH = 24
_FIRST_STRETCHES = np.linspace(0.88, 1.12, 97)
_MOST_FRACTIONS = 6


class Histogram(NamedTuple):
    values: Ints
    counts: Ints

    @classmethod
    def of(cls, samples: Array) -> "Histogram":
        lowest = int(samples.min())
        if int(samples.max()) - lowest < len(samples):  # Counting is then quicker than sorting.
            counts = np.bincount(samples - lowest)
            values = counts.nonzero()[0]
            return cls(values + lowest, counts[values])
        ordered = np.sort(samples)
        ends = np.append(np.flatnonzero(ordered[1:] != ordered[:-1]), len(ordered) - 1)
        counts = ends + 1
        counts[1:] -= ends[:-1] + 1
        return cls(ordered[ends].astype(np.int64), counts)

    def share_on(self, grid: Grid) -> float:
        return float(self.counts @ (grid.values(grid.indices(self.values)) == self.values) / self.counts.sum())

    def peaks(self) -> "Histogram":
        """Without the values that the next one up or down far outnumbers."""
        values, counts = self
        apart, kept = values[1:] - values[:-1] > 1, np.ones(len(values), bool)
        kept[1:] &= apart | (2 * counts[1:] + 2 > counts[:-1])
        kept[:-1] &= apart | (2 * counts[:-1] + 2 > counts[1:])
        return Histogram(values[kept], counts[kept])


def fit_grid(histogram: Histogram, jumps: Ints) -> tuple[Grid, float] | None:
    """The grid that holds the most samples, and their share. `jumps` are the sizes of steps from sample to sample."""
    values = histogram.values
    factor = int(np.gcd.reduce(values - values[0]))
    if 1 < factor <= MAX_NUMERATOR:
        offset = int(values[0] + factor // 2) % factor - factor // 2
        return Grid(factor, 1, offset, offset), 1.0
    peaks = histogram.peaks()
    if len(peaks.values) < _FEWEST_VALUES or not (rough := _rough_step(peaks, jumps)):
        return None
    step, indices = _follow(peaks, rough)
    best = None
    for numerator, denominator in _fractions(step, int(indices[-1] - indices[0]) + 1):
        grids = [with_offsets(numerator, denominator, peaks, indices)]
        if denominator % 2 == 0:
            grids.append(Grid(numerator, denominator, denominator // 2, denominator // 2, ties_to_even=True))
        for grid in filter(None, grids):
            share = histogram.share_on(grid)
            if share == 1 or (denominator == 1 and peaks.share_on(grid) > WHOLE):
                return grid, share
            if best is None or share > best[1] + 0.002:
                best = grid, share
    return best


def _rough_step(peaks: Histogram, jumps: Ints) -> float | None:
    """The usual gap between common values."""
    values, counts = peaks
    gaps, weights = values[1:] - values[:-1], np.minimum(counts[1:], counts[:-1]) ** 2
    order = gaps.argsort()
    usual = gaps[order[weights[order].cumsum().searchsorted(weights.sum() / 3)]]
    weights = weights * (np.abs(gaps - usual) <= 1)
    step = float(gaps @ weights / weights.sum())
    # A thin histogram has gaps too. But then the signal jumps by one as often as by the step.
    if step < 2:
        return step if step > _FINEST_STEP and counts @ counts >= _DENSE * counts.sum() else None
    stands_out = np.count_nonzero(jumps == 1) <= 0.7 * np.count_nonzero(jumps == round(step))
    return step if stands_out and step < MAX_NUMERATOR / 2 else None


def _follow(peaks: Histogram, step: float) -> tuple[float, Ints]:
    """Refine the step on the commonest values, then on ever more. Return it with each value's index."""
    values, below = peaks.values.astype(np.float64), peaks.values < 0
    sides = np.sqrt(np.minimum(peaks.counts, _DENSE)) * np.array([~below, below])
    middle, reach = int(np.convolve(np.sqrt(peaks.counts), np.ones(_FEWEST_VALUES), "same").argmax()), _FIRST_REACH
    near, steps = slice(max(middle - reach, 0), middle + reach), step * _FIRST_STRETCHES
    spectrum = sides[:, near] @ np.exp(2j * np.pi * np.outer(values[near], 1 / steps))
    step = max(float(steps[np.abs(spectrum).sum(axis=0).argmax()]), _FINEST_STEP)
    while True:
        near = slice(max(middle - reach, 0), middle + reach)
        phases = np.angle(sides[:, near] @ np.exp(2j * np.pi / step * values[near])) / (2 * math.pi) * step
        indices = indices_about(peaks.values, step, phases)
        if reach > 4 * len(values):
            return step, indices
        rests = (values - indices * step - phases[below.astype(np.int64)])[near]
        weights = sides[:, near] * (np.abs((rests + step / 2) % step - step / 2) < 1 + step / reach)
        spread = indices[near] - (weights @ indices[near] / (weights.sum(axis=1) + 1e-9))[:, None]
        slope = (weights * spread * rests).sum() / ((weights * spread**2).sum() + 1e-9)
        step, reach = step + min(max(float(slope), -0.05 * step), 0.05 * step), 4 * reach


def indices_about(values: Ints, step: float, phases: Floats) -> Ints:
    """The nearest indices of a grid that has a point at `phases[0]` above zero and at `phases[1]` below.

    Rounding towards zero moves the negative values up by nearly one, and no rounding moves them far down.
    """
    above, below = phases if values[-1] >= 0 else (phases[1], phases[1])
    below -= step * round((below - above - 0.3) / step)
    return np.asarray(np.rint((values - np.where(values < 0, below, above)) / step), np.int64)


def _fractions(step: float, span: int) -> list[tuple[int, int]]:
    """Decimals and convergents that stay within half a unit of `step` over `span` indices, simplest first."""
    near = {Fraction(round(step * scale), scale).as_integer_ratio() for scale in (100, 1000, 1024)}
    (top, bottom), earlier, last = step.as_integer_ratio(), (0, 1), (1, 0)
    while bottom and last[1] <= MAX_DENOMINATOR:
        whole, top, bottom = top // bottom, bottom, top % bottom
        earlier, last = last, (whole * last[0] + earlier[0], whole * last[1] + earlier[1])
        near.add(last)
    close = [(top, bottom) for top, bottom in near if abs(top / bottom - step) * span < 0.5]
    allowed = [(top, bottom) for top, bottom in close if bottom < top <= MAX_NUMERATOR and bottom <= MAX_DENOMINATOR]
    return sorted(allowed, key=lambda pair: pair[1])[:_MOST_FRACTIONS]


def with_offsets(numerator: int, denominator: int, histogram: Histogram, indices: Ints) -> Grid | None:
    """On each side of zero, the offset that puts the most values on the grid."""
    offsets = []
    for side in (indices >= 0, indices < 0):
        rests = histogram.values[side] * denominator - indices[side] * numerator
        order = rests.argsort()
        rests, below = rests[order], np.append(0, histogram.counts[side][order].cumsum())
        if len(rests):
            held = below[1:] - below[rests.searchsorted(rests - denominator, "right")]
            offsets.append(int(rests[held.argmax()]))
    if max(map(abs, offsets)) > numerator + denominator:
        return None
    return Grid(numerator, denominator, offsets[0], offsets[-1])

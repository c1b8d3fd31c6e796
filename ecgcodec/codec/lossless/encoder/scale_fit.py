"""The encoder's choice of the weights that foretell how large each miss will be, and of the distribution's shape."""

import math

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.codec.lossless.beat_template import MARGIN
from ecgcodec.codec.lossless.entropy.student_t import KNOTS_A_SCALE, LEAST_SCALE, MIDDLE_KNOT, SHAPES, UNIT
from ecgcodec.codec.lossless.predictor import LEVEL_LIMITS, OPENING_LIMIT, Predictor
from ecgcodec.codec.lossless.sample_loop import (
    ACTIVITY,
    BEND,
    FAST,
    FAST_SHIFT,
    FLAT_RUN,
    FLOOR,
    MEANS,
    SCALE_BITS,
    SCALE_TERMS,
    SIZE_UNIT,
    SLOPE,
    SLOPES,
    SLOW,
    SLOW_SHIFT,
    activity_near,
    bend_near,
)
from ecgcodec.jit import fast_kernel, inner_kernel

_OPENING_SAMPLES = 32
_FEWEST_ROWS = 2048
_SPREAD = 16  # Knots over which a density is measured.
_LEAST = LEAST_SCALE / UNIT
_ROUNDING_SCALE = 0.2  # About the size of the misses that rounding alone leaves.


class ScaleFit:
    """Maximum likelihood by Fisher scoring. Each lead starts from the last one's result, so it takes fewer rounds."""

    def __init__(self) -> None:
        self.shares = np.array([0.05, 0.25, 0.4, 0.15, 0.1, 0.05])
        self.shape, self.rounds = 2, 4

    def fit(self, predictor: Predictor, times: Ints, sizes: Floats) -> tuple[int, int, tuple[int, ...]]:
        """For misses of these sizes in steps: the shape, and as levels the opening size and the scale's weights."""
        opening = float(sizes[:_OPENING_SAMPLES].mean())
        terms = np.empty((SCALE_TERMS + 1, min(len(times), max(_FEWEST_ROWS, len(times) // 4))), np.float32)
        history = predictor.activity, predictor.row(MEANS), predictor.row(SLOPES)
        terms = terms[:, : _fill_terms(*history, times, sizes, opening, terms)].copy()
        sums = terms.sum(axis=1).astype(np.float64)
        usual = (sums[-1] + 1e-3) / np.where(sums[:-1] > 0, sums[:-1], np.inf)
        weights = self.shares * usual
        for _ in range(self.rounds):
            _improve(terms, SHAPES[self.shape], weights)
        np.divide(weights, usual, out=self.shares, where=usual > 0)
        scales = weights.astype(np.float32) @ terms[:-1]
        self.shape, self.rounds = min(range(len(SHAPES)), key=lambda shape: _bits(terms[-1], scales, SHAPES[shape])), 2
        levels = map(_level, (weights * (UNIT << SCALE_BITS)).tolist(), LEVEL_LIMITS)
        return self.shape, _level(opening * SIZE_UNIT, OPENING_LIMIT), tuple(levels)


def _level(value: float, limits: tuple[int, int]) -> int:
    """The inverse of `magnitude`."""
    if not 4 <= abs(value) < math.inf:
        return 0
    fraction, exponent = math.frexp(max(abs(value), 8))
    level = 8 * (exponent - 4) + round(16 * fraction) - 7
    return min(max(level if value > 0 else -level, limits[0]), limits[1])


@fast_kernel
def _fill_terms(
    activity: Array, means: Array, slopes: Array, times: Ints, sizes: Floats, opening: float, terms: Array
) -> int:
    """The terms of the scale as the decoder will have them, and last the size, at rows spread evenly outside the flat
    stretches. Return how many there are."""
    count = flat = due = 0
    fast = slow = opening * SIZE_UNIT
    for row in range(len(times)):
        at = MARGIN + times[row]
        flat = (flat + 1) * (slopes[np.uint64(at)] == 0)
        due += terms.shape[1] * (flat <= FLAT_RUN)
        if due >= len(times):
            terms[FLOOR, count], terms[FAST, count], terms[SLOW, count] = UNIT, fast, slow
            terms[ACTIVITY, count], terms[BEND, count] = activity_near(activity, at - 2), bend_near(means, at - 3)
            terms[SLOPE, count], terms[SCALE_TERMS, count] = abs(float(slopes[np.uint64(at - 1)])), sizes[row]
            count, due = count + 1, due - len(times)
        size = (sizes[row] * SIZE_UNIT if flat <= FLAT_RUN else 0.0) + 1e-6  # Never so small as to be subnormal.
        fast += (size - fast) / (1 << FAST_SHIFT)
        slow += (size - slow) / (1 << SLOW_SHIFT)
    return count


@inner_kernel
def _chance(cumulative: Array, size: float, scale: float) -> tuple[float, float]:
    """The slots of a miss of this size, and their growth with the logarithm of the scale."""
    knots = KNOTS_A_SCALE / scale
    half = max(0.5 * knots, _SPREAD)
    slots, growth = 1.0, 0.0
    for sign in (-1.0, 1.0):
        point = min(max(sign * half - size * knots, _SPREAD - MIDDLE_KNOT), MIDDLE_KNOT - _SPREAD)
        knot = int(point + MIDDLE_KNOT)
        low, high = cumulative[np.uint64(knot - _SPREAD)], cumulative[np.uint64(knot + _SPREAD)]
        slots += sign * cumulative[np.uint64(knot)]
        growth -= sign * (high - low) / (2 * _SPREAD) * (knot - MIDDLE_KNOT)
    return slots, growth


@fast_kernel
def _improve(terms: Array, cumulative: Array, weights: Floats) -> None:
    """One step, by coordinate descent so that no weight but the floor turns negative."""
    rows = terms.shape[1]
    weighted = np.empty((SCALE_TERMS + 1, rows), np.float32)
    for index in range(rows):
        scale = 0.0
        for term in range(SCALE_TERMS):
            scale += weights[term] * terms[term, index]
        slots, growth = _chance(cumulative, float(terms[SCALE_TERMS, index]), max(scale, _LEAST))
        trust = 1 / max(scale, _ROUNDING_SCALE)
        for term in range(SCALE_TERMS):
            weighted[term, index] = terms[term, index] * trust
        # A miss beyond the table, or a scale below the least, says only that the scale should be larger.
        pull = growth / slots if slots > 4 else 6.0
        weighted[SCALE_TERMS, index] = scale * trust + (pull if scale > _LEAST or pull > 0 else 0.0) / 1.4
    gram = np.zeros((SCALE_TERMS + 1, SCALE_TERMS + 1))
    for first in range(SCALE_TERMS):
        for second in range(first, SCALE_TERMS + 1):
            total = np.float32(0)
            for index in range(rows):
                total += weighted[first, index] * weighted[second, index]
            gram[first, second] = gram[second, first] = total
    for _ in range(40):
        for term in range(SCALE_TERMS):
            rest = gram[term, SCALE_TERMS]
            for other in range(SCALE_TERMS):
                rest -= gram[term, other] * weights[other]
            if 0 < gram[term, term] < math.inf and abs(rest) < math.inf:
                moved = weights[term] + rest / gram[term, term]
                weights[term] = max(moved, -_ROUNDING_SCALE / UNIT if term == FLOOR else 0.0)


@fast_kernel
def _bits(sizes: Array, scales: Array, cumulative: Array) -> float:
    """The code length, less a constant."""
    bits, product = 0.0, 1.0
    for row in range(len(sizes)):
        product *= _chance(cumulative, float(sizes[row]), max(float(scales[row]), _LEAST))[0]
        if product > 1e200:
            bits, product = bits - math.log2(product), 1.0
    return bits - math.log2(product)

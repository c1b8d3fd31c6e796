"""The encoder's choice of a lead's predictor: weighted least squares, then weights rounded where that costs least."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Array, Bools, Floats, Ints
from ecgcodec.codec.lossless.beat_template import IN_QRS, MARGIN, START, STOP, recall, remember
from ecgcodec.codec.lossless.encoder.scale_fit import ScaleFit
from ecgcodec.codec.lossless.entropy.rans import wrapped
from ecgcodec.codec.lossless.predictor import WEIGHT_LIMIT, LeadModel, Predictor, Taps, terms_of
from ecgcodec.codec.lossless.sample_loop import HISTORY_BITS, MEANS, SLOPES, WEIGHT_BITS
from ecgcodec.jit import fast_kernel, kernel

_STRETCH = 256
_FEWEST_ROWS, _MOST_ROWS = 12288, 65536
_NEARBY = 10
_RIDGE = 3.0
_SINGLE_PRECISION_GAIN = 300.0  # Past this ratio of signal to miss, in energy, float32 sums lose the miss.
_ROUNDING_STEP = 3.0  # In standard errors of a weight.
_BITS_A_SQUARE = 0.5 / math.log(2)
_FINE = 1 << HISTORY_BITS


def choose_taps(leads: int, n: int, *, lines: bool) -> Taps:
    """More samples pay for more weights."""
    if n < 256:
        return Taps(2, 0, 2, 0, 0)
    if lines:
        return Taps(4, 6, 3, 1, 0)
    if n < 16384:
        return Taps(10, 8, 5, 0, 1)
    return Taps(34, 12, 10, 0, 1) if leads > 3 else Taps(50, 16, 2, 2, 3)


class _Rows(NamedTuple):
    """The times to fit on. Taken in `order`, those outside the QRS window come first, and `sides` splits them."""

    times: Ints
    order: Ints
    sides: tuple[slice, slice]

    @classmethod
    def at(cls, times: Ints, in_qrs: Bools) -> "_Rows":
        inside = in_qrs[times]
        outside = len(inside) - np.count_nonzero(inside)
        return cls(times, np.argsort(inside, kind="stable"), (slice(0, outside), slice(outside, None)))

    def predict(self, design: Array, weights: list[Floats]) -> Floats:
        expected = np.empty(len(self.times))
        for side, side_weights in zip(self.sides, weights, strict=True):
            expected[self.order[side]] = side_weights.astype(np.float32) @ design[:-1, side]
        return expected


class Fitter:
    """Fits lead after lead of a predictor, on stretches spread evenly over the samples."""

    def __init__(self, predictor: Predictor, n: int) -> None:
        self.predictor, self.scale = predictor, ScaleFit()
        count, runs = min(max(n // 16, _FEWEST_ROWS), _MOST_ROWS), predictor.runs
        starts = np.linspace(0, n - _STRETCH, count // _STRETCH).astype(np.int64)
        times = np.arange(n) if n <= count else (starts[:, None] + np.arange(_STRETCH)).ravel()
        self.in_qrs = np.repeat(runs[:, IN_QRS].astype(bool), runs[:, STOP] - runs[:, START])
        self.rows, self.share = _Rows.at(times, self.in_qrs), len(times) / n

    def fit(
        self, samples: Array, seen: Array, tolerance: int, *, marks: Array | None = None, holding: bool = False
    ) -> LeadModel:
        """`seen` is a guess at what the decoder will have of `samples`. With `marks`, only single samples count.

        A model that is `holding` expects the last value again.
        """
        predictor, rows = self.predictor, self.rows
        if marks is not None and len(singles := rows.times[marks[rows.times] == 0]):
            rows = _Rows.at(singles, self.in_qrs)
        _fill_history(seen, predictor.runs, predictor.memory.copy(), predictor.row(SLOPES), predictor.row(MEANS))
        terms = terms_of(predictor.taps, predictor.lead)
        design = np.empty((len(terms) + 1, len(rows.times)), np.float32)
        _gather(predictor.history, terms, rows.times[rows.order], design)
        target = samples[rows.times].astype(np.float64) - seen[np.maximum(rows.times - 1, 0)]
        design[-1] = target[rows.order]
        step = 2.0 * tolerance + 1
        # A few terms are enough to learn where the misses are small, and so which rows should count most.
        few = design[_chief_terms(predictor.taps, len(terms))]
        trust = _trust(np.append(0, target[1:] - target[:-1]), step)[rows.order]
        rough = [_solve(_gram(few[:, side], trust[side]))[0] for side in rows.sides]
        trust = _trust(target - rows.predict(few, rough), step)[rows.order]
        shifts, rounded = zip(*(self._rounded(_gram(design[:, side], trust[side])) for side in rows.sides), strict=True)
        weights = np.array(rounded) * (not holding)
        misses = target - rows.predict(design, list(weights / (1 << WEIGHT_BITS)))
        sizes = np.abs(np.rint(misses / step) if tolerance else misses)
        shape, opening, levels = self.scale.fit(predictor, rows.times, sizes)
        return LeadModel(tolerance, int(seen[0]), shape, opening, shifts, levels, marks is not None, weights)

    def _rounded(self, gram: Floats) -> tuple[int, Ints]:
        weights, factor = _solve(gram)
        factor *= 1 / math.sqrt(self.share)
        certainty = np.sort(factor.diagonal())[len(factor) * 2 // 3]
        shift = min(max(round(math.log2(certainty / _ROUNDING_STEP)), 0), WEIGHT_BITS)
        unused = WEIGHT_BITS - shift
        return shift, _round_weights(factor / (1 << shift), weights * (1 << shift), WEIGHT_LIMIT >> unused) << unused


@lru_cache(maxsize=64)
def _chief_terms(taps: Taps, count: int) -> Ints:
    """The nearest of a lead's own terms, the first of the other leads', and the target."""
    others = taps.order + taps.mean_taps
    means = range(taps.order + 1, min(taps.order + 5, others))
    return np.array([*range(min(taps.order, 6)), *means, *range(others, min(others + 10, count)), count])


def _gram(design: Array, trust: Array) -> Floats:
    weighted = design * trust
    if weighted[-1] @ weighted[-1] > _SINGLE_PRECISION_GAIN * len(trust):
        weighted = weighted.astype(np.float64)
    gram: Floats = (weighted @ weighted.T).astype(np.float64)
    gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + (2e-6 if weighted.dtype == np.float32 else 1e-14)) + _RIDGE
    return gram


@fast_kernel
def _solve(gram: Floats) -> tuple[Floats, Floats]:
    """The least-squares weights for the last row, and the lower Cholesky factor of the others.

    A term that rounding has made look impossible is damped, where a library would give up on all of them.
    """
    size = len(gram) - 1
    factor, weights = np.zeros((size + 1, size)), np.zeros(size)
    for column in range(size):
        for row in range(column, size + 1):
            rest = gram[row, column]
            for inner in range(column):
                rest -= factor[row, inner] * factor[column, inner]
            if row == column:
                factor[row, column] = math.sqrt(rest if rest > 1.0 else gram[row, row])
            else:
                factor[row, column] = rest / factor[column, column]
    for column in range(size - 1, -1, -1):
        rest = factor[size, column]
        for row in range(column + 1, size):
            rest -= factor[row, column] * weights[row]
        weights[column] = rest / factor[column, column] if abs(rest) < 1e3 * factor[column, column] else 0.0
    return weights, factor[:size]


@kernel
def _round_weights(factor: Floats, weights: Floats, limit: int) -> Ints:
    """Round the last weight first and let the others make up for it (Babai 1986), leaning to cheap values."""
    rounded = np.zeros(len(weights), np.int64)
    for term in range(len(weights) - 1, -1, -1):
        wanted = weights[term]
        for later in range(term + 1, len(weights)):
            wanted += factor[later, term] * (weights[later] - rounded[later]) / factor[term, term]
        nearest = round(min(max(wanted, -limit), limit)) if math.isfinite(wanted) else 0
        least = _BITS_A_SQUARE * (factor[term, term] * wanted) ** 2
        for value in (nearest, nearest - (nearest > 0) + (nearest < 0)):
            bits = _BITS_A_SQUARE * (factor[term, term] * (wanted - value)) ** 2
            if value and bits + 1.5 + 1.5 * math.log2(abs(value)) < least:
                least, rounded[term] = bits + 1.5 + 1.5 * math.log2(abs(value)), value
    return rounded


@kernel
def _fill_history(samples: Array, runs: Ints, memory: Array, slopes: Array, means: Array) -> None:
    slopes[MARGIN] = 0
    for index in range(len(samples) - 1):
        slopes[MARGIN + 1 + index] = wrapped((int(samples[index + 1]) - int(samples[index])) << HISTORY_BITS)
    for index in range(len(runs)):
        recall(memory, runs[index], means)
        remember(memory, runs[index], slopes)


@kernel
def _gather(history: Array, terms: Ints, times: Ints, design: Array) -> None:
    """One row for each term. Times mostly follow each other, so they are copied a stretch at a time."""
    start = 0
    for stop in range(1, len(times) + 1):
        if stop == len(times) or times[stop] != times[stop - 1] + 1:
            for term in range(len(terms)):
                source, out = history[terms[term, 0], MARGIN + times[start] - terms[term, 1] :], design[term, start:]
                for index in range(stop - start):
                    out[index] = np.float32(source[index]) * np.float32(1 / _FINE)
            start = stop


@fast_kernel
def _trust(misses: Floats, step: float) -> Array:
    """The root of each row's weight under a Student t, with the scale taken from the misses nearby."""
    sums, trust = np.empty(len(misses) + 2 * _NEARBY + 1), np.empty(len(misses), np.float32)
    total = 0.0
    for index in range(len(sums)):
        sums[index] = total
        total += abs(misses[np.uint64(min(max(index - _NEARBY, 0), len(misses) - 1))])
    for index in range(len(misses)):
        scale = (sums[index + 2 * _NEARBY] - sums[index]) / (2 * _NEARBY)
        trust[index] = 1 / math.sqrt(1.3 * scale**2 + 0.3 * step**2 + misses[index] ** 2 / 7)
    return trust

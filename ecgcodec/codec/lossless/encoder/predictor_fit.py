"""Fit a lead's predictor: weighted least squares, then weights rounded where that costs the fewest bits."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Bools, Bytes, Float32s, Floats, Int32s, Ints
from ecgcodec.codec.lossless.encoder.scale_fit import ScaleFit
from ecgcodec.codec.lossless.predictor import RESIDUALS, WEIGHT_BITS, LeadModel, Predictor, Taps
from ecgcodec.native import Matrix, Out, c_function

_STRETCH = 256
_VECTOR = 8  # The C loops need this many spare items after a row.
_FEWEST_ROWS, _MOST_ROWS = 10240, 65536
_RIDGE = 3.0
_SINGLE_PRECISION_GAIN = 1e4  # Past this ratio of signal to residual, in energy, float32 sums lose the residual.
_ROUNDING_STEP = 3.0  # In standard errors of a weight.


def choose_taps(leads: int, n: int, *, segments: bool) -> Taps:
    """More samples pay for more weights."""
    if n < 256:
        return Taps(2, 0, 2, 0, 0)
    if segments:
        return Taps(4, 6, 3, 1, 0)
    if n < 16384:
        return Taps(10, 8, 5, 0, 1)
    return Taps(25, 8, 10, 0, 1) if leads > 3 else Taps(50, 16, 2, 2, 3)


class _Design(NamedTuple):
    """A least-squares problem: `terms` of the history, with the target last, at `times` in two weight sets."""

    history: Int32s
    terms: Ints
    times: Ints
    in_qrs: Bools

    def residuals(self, weights: Floats) -> Float32s:
        """`weights` is (2, terms), outside and inside the QRS window, without the target."""
        coefficients = np.ones((2, len(self.terms)), np.float32)
        np.negative(weights, out=coefficients[:, :-1], casting="same_kind")
        sums = np.empty(len(self.times) + _VECTOR, np.float32)
        _combine_terms(*self, coefficients, sums)
        return sums[:-_VECTOR]

    def solve(self, residuals: Float32s, step: float) -> tuple[Floats, Floats]:
        """Both sets' weights and Cholesky factors. The rows count most where an earlier fit's `residuals` are small."""
        row_weights = np.zeros(len(self.times) + _VECTOR, np.float32)
        _weigh_rows(residuals, step, row_weights)
        weights = np.empty((2, len(self.terms) - 1))
        for is_precise in (False, True):
            grams = np.zeros((2, len(self.terms), len(self.terms)))
            _add_grams(*self, row_weights, is_precise, grams)
            if grams[0, -1, -1] + grams[1, -1, -1] < _SINGLE_PRECISION_GAIN * len(self.times):
                break
        for gram, own in zip(grams, weights, strict=True):
            _solve_gram(gram, 1e-14 if is_precise else 2e-7, _RIDGE, own)
        return weights, grams


class Fitter:
    """Fits lead after lead of a predictor, on stretches spread evenly over the samples."""

    def __init__(self, predictor: Predictor, n: int) -> None:
        self.predictor, self.scale = predictor, ScaleFit()
        count = min(max(n // 16, _FEWEST_ROWS), _MOST_ROWS)
        starts = np.linspace(0, n - _STRETCH, count // _STRETCH).astype(np.int64)
        self.times = np.arange(n) if n <= count else (starts[:, None] + np.arange(_STRETCH)).ravel()
        self.in_qrs, self.share = predictor.cycles.in_qrs(self.times), len(self.times) / n

    def fit(
        self, samples: Int32s, decoded: Int32s, tolerance: int, *, marks: Bytes | None = None, holding: bool = False
    ) -> LeadModel:
        """`decoded` is an estimate of what the decoder will have of `samples`.

        With `marks`, only the single samples between segments count. A model that is `holding` predicts no change.
        """
        predictor, times, in_qrs, step = self.predictor, self.times, self.in_qrs, 2.0 * tolerance + 1
        if marks is not None and len(singles := np.flatnonzero(marks.take(times) == 0)):
            times, in_qrs = times.take(singles), in_qrs.take(singles)
        predictor.fill_history(decoded, samples)
        terms = np.concatenate([predictor.terms, [(predictor.row(RESIDUALS), 0, 0)]])
        design = _Design(predictor.history, terms, times, in_qrs)
        # Iteratively reweighted least squares: first the last difference alone, then a few terms, then all.
        residuals = design._replace(terms=terms[:: len(terms) - 1]).residuals(np.ones((2, 1)))
        pilot = design._replace(terms=terms[_pilot_terms(predictor.taps, len(terms) - 1)])
        fitted, factors = design.solve(pilot.residuals(pilot.solve(residuals, step)[0]), step)
        weights = np.zeros(fitted.shape, np.int32)
        shifts = tuple(map(self._round, fitted, factors, weights))
        if holding:
            weights[:] = 0
        residuals = design.residuals(weights / (1 << WEIGHT_BITS))
        sizes = np.abs(np.rint(residuals / np.float32(step)) if tolerance else residuals)
        shape, opening_level, scale_levels = self.scale.fit(predictor, times, sizes)
        return LeadModel(tolerance, int(decoded[0]), shape, opening_level, shifts, scale_levels, weights, marks)

    def _round(self, weights: Floats, factor: Floats, rounded: Int32s) -> int:
        """Fill `rounded`, and return how many bits after the point it uses."""
        scale = 1 / math.sqrt(self.share)
        precision = scale * sorted(factor.diagonal()[:-1].tolist())[len(weights) * 2 // 3]
        shift = min(max(round(math.log2(precision / _ROUNDING_STEP)), 0), WEIGHT_BITS)
        _round_weights(factor, scale, weights, shift, rounded)
        return shift


@lru_cache(maxsize=64)
def _pilot_terms(taps: Taps, count: int) -> Ints:
    """The nearest of a lead's own terms, the first of the other leads', and the target."""
    others = taps.order + taps.template_taps
    template = range(taps.order + 1, min(taps.order + 5, others))
    return np.array([*range(min(taps.order, 6)), *template, *range(others, min(others + 10, count)), count])


@c_function
def _weigh_rows(residuals: Float32s, step: float, weights: Out[Float32s]) -> None:
    """The root of each row's weight under a Student t, with the scale taken from the residuals nearby."""


@c_function
def _combine_terms(
    history: Matrix[Int32s], terms: Ints, times: Ints, in_qrs: Bools, coefficients: Float32s, sums: Out[Float32s]
) -> None:
    """For each time, the sum of the terms in steps, times the coefficients of its set."""


@c_function
def _add_grams(
    history: Matrix[Int32s],
    terms: Ints,
    times: Ints,
    in_qrs: Bools,
    row_weights: Float32s,
    is_precise: bool,
    grams: Out[Floats],
) -> None:
    """Add to the lower triangle of each set's weighted Gram matrix, with products in single or double precision."""


@c_function
def _solve_gram(gram: Matrix[Out[Floats]], damping: float, ridge: float, weights: Out[Floats]) -> None:
    """Add a share `damping` and `ridge` to the diagonal, factor in place, and solve for the last row."""


@c_function
def _round_weights(factor: Matrix[Floats], scale: float, weights: Floats, shift: int, rounded: Out[Int32s]) -> None:
    """Round to `shift` bits after the point, by Babai's method with a price on each weight's bits."""

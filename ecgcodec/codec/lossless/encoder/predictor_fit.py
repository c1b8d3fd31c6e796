"""Fit a lead's predictor: weighted least squares, then weights rounded where that costs the fewest bits."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Bools, Bytes, Float32s, Floats, Int32s, Ints
from ecgcodec.codec.lossless.encoder.scale_fit import ScaleFit
from ecgcodec.codec.lossless.predictor import WEIGHT_BITS, LeadModel, Predictor, Taps
from ecgcodec.native import Matrix, Out, c_function

_STRETCH = 256
_FEWEST_ROWS, _MOST_ROWS = 12288, 65536
_RIDGE = 3.0
_SINGLE_PRECISION_GAIN = 300.0  # Past this ratio of signal to residual, in energy, float32 sums lose the residual.
_ROUNDING_STEP = 3.0  # In standard errors of a weight.


def choose_taps(leads: int, n: int, *, segments: bool) -> Taps:
    """More samples pay for more weights."""
    if n < 256:
        return Taps(2, 0, 2, 0, 0)
    if segments:
        return Taps(4, 6, 3, 1, 0)
    if n < 16384:
        return Taps(10, 8, 5, 0, 1)
    return Taps(25, 12, 10, 0, 1) if leads > 3 else Taps(50, 16, 2, 2, 3)


class _Rows(NamedTuple):
    """The rising `times` to fit on. The design matrix takes them in `order`, and `sets` cuts that by weight set."""

    times: Ints
    in_qrs: Bools
    order: Ints
    ordered_times: Ints
    sets: tuple[slice, slice]

    @classmethod
    def at(cls, times: Ints, in_qrs: Bools) -> "_Rows":
        outside, order = len(times) - np.count_nonzero(in_qrs), in_qrs.argsort(kind="stable")
        return cls(times, in_qrs, order, times[order], (slice(0, outside), slice(outside, None)))


class _Design:
    """The weighted least-squares problem: a row for each term, and last the target, times each column's weight."""

    def __init__(
        self, history: Int32s, terms: Ints, rows: _Rows, target: Float32s, residuals: Float32s, step: float
    ) -> None:
        """`residuals` are those of an earlier fit. Where they are small, the rows count most."""
        self.rows, weights = rows, np.empty_like(residuals)
        _weigh_rows(residuals, step, weights)
        self.row_weights = weights[rows.order]
        self.matrix = np.empty((len(terms) + 1, len(target)), np.float32)
        _gather_terms(history, terms, rows.ordered_times, self.row_weights, self.matrix[:-1])
        np.multiply(target, self.row_weights, out=self.matrix[-1])

    def solve(self, columns: slice) -> tuple[Floats, Floats]:
        """The weights for some columns, and the lower Cholesky factor of their Gram matrix."""
        part, weights = self.matrix[:, columns], np.empty(len(self.matrix) - 1)
        if is_precise := part[-1] @ part[-1] > _SINGLE_PRECISION_GAIN * part.shape[1]:
            part = part.astype(np.float64)
        gram = (part @ part.T).astype(np.float64)
        _solve_gram(gram, 1e-14 if is_precise else 2e-6, _RIDGE, weights)
        return weights, gram

    def residuals(self, weights: Sequence[Floats]) -> Float32s:
        """In order of time, for a set of weights outside and one inside the QRS window."""
        weighted, residuals = self.matrix[-1].copy(), np.empty_like(self.row_weights)
        for columns, own in zip(self.rows.sets, weights, strict=True):
            weighted[columns] -= own.astype(np.float32) @ self.matrix[:-1, columns]
        residuals[self.rows.order] = weighted / self.row_weights
        return residuals


class Fitter:
    """Fits lead after lead of a predictor, on stretches spread evenly over the samples."""

    def __init__(self, predictor: Predictor, n: int) -> None:
        self.predictor, self.scale = predictor, ScaleFit()
        count = min(max(n // 16, _FEWEST_ROWS), _MOST_ROWS)
        starts = np.linspace(0, n - _STRETCH, count // _STRETCH).astype(np.int64)
        times = np.arange(n) if n <= count else (starts[:, None] + np.arange(_STRETCH)).ravel()
        self.rows, self.share = _Rows.at(times, predictor.cycles.in_qrs(times)), len(times) / n

    def fit(
        self, samples: Int32s, decoded: Int32s, tolerance: int, *, marks: Bytes | None = None, holding: bool = False
    ) -> LeadModel:
        """`decoded` is an estimate of what the decoder will have of `samples`.

        With `marks`, only the single samples between segments count. A model that is `holding` predicts no change.
        """
        predictor, rows, step = self.predictor, self.rows, 2.0 * tolerance + 1
        if marks is not None and (is_single := marks[rows.times] == 0).any():
            rows = _Rows.at(rows.times[is_single], rows.in_qrs[is_single])
        predictor.fill_history(decoded)
        target = np.subtract(samples[rows.times], decoded[np.maximum(rows.times - 1, 0)], dtype=float).astype(
            np.float32
        )
        residuals, target = np.diff(target, prepend=target[:1]), target[rows.order]
        # A few terms are enough to learn where the residuals are small.
        chief_terms = predictor.terms[_chief_terms(predictor.taps, len(predictor.terms))]
        design = _Design(predictor.history, chief_terms, rows, target, residuals, step)
        residuals = design.residuals([design.solve(columns)[0] for columns in rows.sets])
        design = _Design(predictor.history, predictor.terms, rows, target, residuals, step)
        weights = np.zeros((len(rows.sets), len(predictor.terms)), np.int32)
        shifts = tuple(
            self._round(*design.solve(columns), out) for columns, out in zip(rows.sets, weights, strict=True)
        )
        weights *= not holding
        residuals = design.residuals(list(weights / (1 << WEIGHT_BITS)))
        sizes = np.abs(np.rint(residuals / np.float32(step)) if tolerance else residuals)
        shape, opening_level, scale_levels = self.scale.fit(predictor, rows.times, sizes)
        return LeadModel(tolerance, int(decoded[0]), shape, opening_level, shifts, scale_levels, weights, marks)

    def _round(self, weights: Floats, factor: Floats, rounded: Int32s) -> int:
        """Fill `rounded`, and return how many bits after the point it uses."""
        scale = 1 / math.sqrt(self.share)
        precision = scale * sorted(factor.diagonal()[:-1].tolist())[len(weights) * 2 // 3]
        shift = min(max(round(math.log2(precision / _ROUNDING_STEP)), 0), WEIGHT_BITS)
        _round_weights(factor, scale, weights, shift, rounded)
        return shift


@lru_cache(maxsize=64)
def _chief_terms(taps: Taps, count: int) -> Ints:
    """The nearest of a lead's own terms, and the first of the other leads'."""
    others = taps.order + taps.template_taps
    template = range(taps.order + 1, min(taps.order + 5, others))
    return np.array([*range(min(taps.order, 6)), *template, *range(others, min(others + 10, count))])


@c_function
def _weigh_rows(residuals: Float32s, step: float, weights: Out[Float32s]) -> None:
    """The root of each row's weight under a Student t, with the scale taken from the residuals nearby."""


@c_function
def _gather_terms(history: Matrix[Int32s], terms: Ints, times: Ints, weights: Float32s, design: Out[Float32s]) -> None:
    """Fill a row for each term and a column for each time, in steps and times that column's weight."""


@c_function
def _solve_gram(gram: Matrix[Out[Floats]], damping: float, ridge: float, weights: Out[Floats]) -> None:
    """Add a share `damping` and `ridge` to the diagonal, factor in place, and solve for the last row."""


@c_function
def _round_weights(factor: Matrix[Floats], scale: float, weights: Floats, shift: int, rounded: Out[Int32s]) -> None:
    """Round to `shift` bits after the point, by Babai's method with a price on each weight's bits."""

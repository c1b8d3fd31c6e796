"""Fit the weights that predict the size of each residual, and choose the distribution's shape."""

import math

import numpy as np

from ecgcodec.arrays import Float32s, Floats, Int32s, Ints
from ecgcodec.codec.lossless.decoder import probability_tables
from ecgcodec.codec.lossless.predictor import DIFFERENCES, TEMPLATE, Predictor
from ecgcodec.native import Matrix, Out, c_function

# The format's limits on the level of each term's weight, and its units for a weight and for the size of a residual.
_LEVEL_LIMITS = ((-320, 320), (0, 96), (0, 96), (0, 320), (0, 160), (0, 160))
_OPENING_LIMITS = (0, 312)
_WEIGHT_UNIT, _SIZE_UNIT = 1 << 20, 1 << 10

_OPENING_SAMPLES = 32
_FEWEST_ROWS = 2048


class ScaleFit:
    """Maximum likelihood by Fisher scoring. Each lead starts from the last one's result, so it takes fewer rounds."""

    def __init__(self) -> None:
        self.shares = np.array([0.05, 0.25, 0.4, 0.15, 0.1, 0.05])
        self.shape, self.rounds = 2, 4

    def fit(self, predictor: Predictor, times: Ints, sizes: Float32s) -> tuple[int, int, tuple[int, ...]]:
        """For residuals of these sizes in steps: the shape, the opening level and the levels of the scale's weights."""
        opening = float(sizes[:_OPENING_SAMPLES].sum()) / min(len(sizes), _OPENING_SAMPLES)
        terms = np.empty((len(self.shares) + 1, min(len(times), max(_FEWEST_ROWS, len(times) // 4))), np.float32)
        activity, template, differences = (
            predictor.history[row] for row in (-1, predictor.row(TEMPLATE), predictor.row(DIFFERENCES))
        )
        count = _gather_scale_terms(activity, template, differences, times, sizes, opening, terms)
        terms = np.ascontiguousarray(terms[:, :count])
        sums = terms.sum(axis=1).astype(np.float64)
        full_weights = (sums[-1] + 1e-3) / np.where(sums[:-1] > 0, sums[:-1], np.inf)
        weights, tables = self.shares * full_weights, probability_tables()
        for _ in range(self.rounds):
            _improve_scale(tables, self.shape, terms, weights)
        np.divide(weights, full_weights, out=self.shares, where=full_weights > 0)
        self.shape, self.rounds = _choose_shape(tables, terms, weights), 1
        levels = map(_level, (weights * _WEIGHT_UNIT).tolist(), _LEVEL_LIMITS)
        return self.shape, _level(opening * _SIZE_UNIT, _OPENING_LIMITS), tuple(levels)


def _level(value: float, limits: tuple[int, int]) -> int:
    """The nearest level on the format's logarithmic scale, which has eight to an octave."""
    if not 4 <= abs(value) < math.inf:
        return 0
    fraction, exponent = math.frexp(max(abs(value), 8))
    level = 8 * (exponent - 4) + round(16 * fraction) - 7
    return min(max(level if value > 0 else -level, limits[0]), limits[1])


@c_function
def _gather_scale_terms(
    activity: Int32s,
    template: Int32s,
    differences: Int32s,
    times: Ints,
    sizes: Float32s,
    opening: float,
    terms: Matrix[Out[Float32s]],
) -> int:
    """Fill a row for each term of the scale and last the sizes, at evenly spread times. Return the columns used."""


@c_function
def _improve_scale(tables: Int32s, shape: int, terms: Matrix[Float32s], weights: Out[Floats]) -> None:
    """Take one step of Fisher scoring."""


@c_function
def _choose_shape(tables: Int32s, terms: Matrix[Float32s], weights: Floats) -> int:
    """The shape under which the residuals take the fewest bits."""

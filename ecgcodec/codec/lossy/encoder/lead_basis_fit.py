"""Find the lead basis in which some coefficients cost the fewest bits, and no more of it than pays for itself."""

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.codec.lossy.lead_basis import MAX_PRECISION, Rotation, turn
from ecgcodec.jit import kernel

# A coefficient of y steps costs about _SLOPE * log2(1 + y^2 / _KNEE) bits, with its error counted as bits.
_SLOPE = 0.7
_KNEE = 0.1
_QUIET = 0.3
_MOST_COLUMNS = 1500
_ROUNDS = 6
_FINENESS = 0.15
_SOFT_KNEE = 0.4  # The search follows a smoother cost, which has fewer false minima.


def rough_bits(coefficients: Array, axis: int | None = None) -> Array:
    """About what coefficients given in steps cost, in bits and error together."""
    return np.asarray(_SLOPE * np.log2(1 + np.square(coefficients) / _KNEE).sum(axis=axis))


def fit_rotation(coefficients: Floats, step: float) -> Rotation:
    """`coefficients` is (free axes, columns)."""
    free = len(coefficients)
    loud = np.flatnonzero(np.einsum("ij,ij->j", coefficients, coefficients) > _QUIET * step**2)
    if free == 1 or len(loud) < 2:
        return Rotation.none(free)
    stride = -(-len(loud) // _MOST_COLUMNS)
    some = coefficients[:, loud[::stride]] / step
    basis, curvature = _sparsest_basis(some)
    # An angle off by d costs curvature * d^2 bits, and each halving of its quantiser costs one bit.
    stiffness = np.triu(stride * curvature, 1).sum(axis=1)[:-1] / np.arange(free - 1, 0, -1)
    precisions = np.rint(0.5 * np.log2(np.maximum(stiffness, 1) * _FINENESS)).clip(1, MAX_PRECISION).astype(np.int64)
    turns, stages = _quantised(basis, precisions)
    costs = stride * rough_bits((stages.reshape(-1, free) @ some).astype(np.float32).reshape(free, -1), axis=1)
    costs[1:] += np.cumsum(precisions * np.arange(free - 1, 0, -1) + 3)
    count = costs.argmin()
    return Rotation(precisions[:count], turns[:count])


def _sparsest_basis(columns: Floats) -> tuple[Floats, Floats]:
    """Start from an SVD that favours what costs bits, then lower `rough_bits` by reweighted least squares."""
    evened = columns / np.sqrt(np.einsum("ij,ij->j", columns, columns) + 4)
    basis = np.ascontiguousarray(np.linalg.eigh(evened @ evened.T)[1].T[::-1])
    products = (columns[:, None] * columns).reshape(-1, columns.shape[1])
    for _ in range(_ROUNDS):
        energy = np.square(basis @ columns)
        energy[:, 1:-1] = 0.5 * energy[:, 1:-1] + 0.25 * (energy[:, 2:] + energy[:, :-2])
        moments = (_SLOPE / np.log(2) / (_SOFT_KNEE + energy) @ products.T).reshape(len(basis), len(basis), -1)
        _sweep(basis, moments)
    order = np.argsort(-rough_bits(basis @ columns, axis=1))
    basis, moments = basis[order], moments[order]
    costs = np.einsum("ikj,jk->ij", moments @ basis.T, basis)  # of direction j under row i's weights
    excess = costs - np.diag(costs)[:, None]
    return basis, np.maximum(excess + excess.T, 0)


@kernel
def _sweep(basis: Floats, moments: Floats) -> None:
    """Turn each pair of rows to lower the sum over rows of basis[row] @ moments[row] @ basis[row]."""
    for first in range(len(basis)):
        for second in range(first + 1, len(basis)):
            level = tilt = 0.0
            a, b = basis[first], basis[second]
            for i in range(len(basis)):
                for j in range(len(basis)):
                    difference = moments[first, i, j] - moments[second, i, j]
                    level += difference * (b[i] * b[j] - a[i] * a[j])
                    tilt -= 2 * difference * a[i] * b[j]
            turn(a, b, np.tan(np.arctan2(tilt, level) / 4))


@kernel
def _quantised(basis: Floats, precisions: Ints) -> tuple[Ints, Floats]:
    """Turns that bring the axes near `basis`, each making up for the rounding before it; and the axes at each stage."""
    free = len(basis)
    turns, stages = np.zeros((free - 1, free), np.int64), np.zeros((free, free, free))
    axes = np.eye(free)
    for axis in range(free):
        for row in range(free):
            for column in range(free):
                stages[axis, row, column] = axes[row, column]
        for later in range(axis + 1, free):
            along = across = 0.0
            for column in range(free):
                along += axes[axis, column] * basis[axis, column]
                across += axes[later, column] * basis[axis, column]
            angle = np.arctan2(across if along >= 0 else -across, abs(along))
            turns[axis, later] = round(np.tan(angle / 2) * (1 << precisions[axis]))
            turn(axes[axis], axes[later], turns[axis, later] / (1 << precisions[axis]))
    return turns, stages

"""Find the lead basis in which some coefficients cost the fewest bits, and no more of it than pays for itself."""

import math

import numpy as np

from ecgcodec.arrays import Array, Float32s, Floats, Ints
from ecgcodec.codec.lossy.lead_basis import MAX_PRECISION, LeadBasis
from ecgcodec.native import Matrix, Out, c_function

# A coefficient of y steps costs about _SLOPE * ln(1 + y^2 / _KNEE) bits, with its error counted as bits.
_SLOPE = 0.7 / math.log(2)
_KNEE = 0.1
_SOFT_KNEE = 0.4  # The search follows a smoother cost, which has fewer local minima.
_NEGLIGIBLE = 0.3  # in squared steps. A column with less energy is zero in any basis.
_MOST_COLUMNS = 1500
_SWEEPS = 6
_FINENESS = 0.15


def rough_bits(coefficients: Array, axis: int | None = None) -> Array:
    """About what coefficients given in steps cost, in bits and error together."""
    costs = np.square(coefficients)
    costs *= 1 / _KNEE
    costs += 1
    return np.asarray(_SLOPE * np.log(costs, out=costs).sum(axis=axis))


def fit_lead_basis(coefficients: Floats, step: float) -> LeadBasis:
    """`coefficients` is (free axes, columns)."""
    free = len(coefficients)
    if free == 1:
        return LeadBasis.identity(free)
    large = np.flatnonzero(np.einsum("ij,ij->j", coefficients, coefficients) > _NEGLIGIBLE * step**2)
    if len(large) < 2:
        return LeadBasis.identity(free)
    stride = -(-len(large) // _MOST_COLUMNS)
    some = coefficients.take(large[::stride], axis=1) / step
    basis, curvature = _sparsest_basis(some)
    # An angle that is off by d costs curvature * d^2 bits, and each halving of its step costs one bit.
    angles = np.arange(free - 1, 0, -1)
    mean_curvature = np.maximum(stride * np.triu(curvature, 1).sum(axis=1)[:-1] / angles, 1)
    precisions = np.rint(0.5 * np.log2(mean_curvature * _FINENESS)).clip(1, MAX_PRECISION).astype(np.int64)
    tangents, stages = np.zeros((free - 1, free), np.int64), np.empty((free, free, free))
    stages[0] = np.eye(free)
    _lossy_quantise_basis(basis, precisions, tangents, stages)
    costs = stride * rough_bits(
        (stages.reshape(-1, free).astype(np.float32) @ some.astype(np.float32)).reshape(free, -1), axis=1
    )
    costs[1:] += np.cumsum(precisions * angles + 3)
    count = costs.argmin()
    return LeadBasis(precisions[:count], tangents[:count])


def _sparsest_basis(columns: Floats) -> tuple[Floats, Floats]:
    """Start from an SVD that favours what costs bits, then lower `rough_bits` by reweighted least squares.

    Also returns the cost's curvature in the angle between each two axes.
    """
    whitened = columns / np.sqrt(np.einsum("ij,ij->j", columns, columns) + 4)
    basis = np.ascontiguousarray(np.linalg.eigh(whitened @ whitened.T)[1].T[::-1])
    rotated = (basis @ columns).astype(np.float32)
    weights = np.empty_like(rotated)
    for _ in range(_SWEEPS):
        _lossy_jacobi_sweep(rotated, _SOFT_KNEE, weights, basis)
    order = np.argsort(-rough_bits(rotated, axis=1))
    costs = _SLOPE * (weights @ np.square(rotated).T)[order][:, order]  # of axis j under the weights of axis i
    excess = costs - costs.diagonal()[:, None]
    return basis[order], np.maximum(excess + excess.T, 0)


@c_function
def _lossy_jacobi_sweep(values: Out[Matrix[Float32s]], knee: float, weights: Out[Float32s], basis: Out[Floats]) -> None:
    """Set the weights from `values`, then rotate its rows, and those of `basis`, to lower sum(weights * values^2)."""


@c_function
def _lossy_quantise_basis(basis: Matrix[Floats], precisions: Ints, tangents: Out[Ints], stages: Out[Floats]) -> None:
    """Fill the tangents that come closest to `basis`, and after stages[0] the axes that each row of them leaves."""

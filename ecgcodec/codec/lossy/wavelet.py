"""The CDF 9/7 wavelet, mirrored at both ends, for any length. A row of coefficients has its coarsest band first."""

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.native import Matrix, Out, c_function

_COARSEST = 2


def band_edges(length: int) -> list[int]:
    """Where each band starts, and then `length`. Halving goes on until two values or fewer are left."""
    edges = [length]
    while edges[-1] > _COARSEST:
        edges.append((edges[-1] + 1) // 2)
    return [0, *reversed(edges)]


def forward(rows: Floats) -> Floats:
    """(rows, length) samples to (rows, length) coefficients. The transform is close to orthonormal."""
    return forward_in_place(np.array(rows, np.float64, order="C"))


def forward_in_place(rows: Floats) -> Floats:
    _lossy_wavelet(rows, False)
    return rows


def inverse_in_place(coefficients: Floats) -> Floats:
    _lossy_wavelet(coefficients, True)
    return coefficients


@c_function
def _lossy_wavelet(rows: Out[Matrix[Floats]], is_inverse: bool) -> None: ...

"""A lead basis, stored as Givens rotations of the free axes, so that it is orthonormal however coarse its angles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.codec.lossy.entropy.arithmetic import Encoder
from ecgcodec.native import Matrix, Out, c_function

MAX_PRECISION = 20

_USUAL_SHORTFALL = 2  # A tangent is usually this many bits shorter than its precision.


@dataclass(frozen=True)
class LeadBasis:
    """Axis `j` turns toward each later axis `i` by a half-angle tangent of tangents[j, i] / 2^precisions[j].

    Only the first len(precisions) axes are rotated. `tangents` is (len(precisions), free axes).
    """

    precisions: Ints
    tangents: Ints

    @classmethod
    def identity(cls, free: int) -> "LeadBasis":
        return cls(np.zeros(0, np.int64), np.zeros((0, free), np.int64))

    @cached_property
    def matrix(self) -> Floats:
        """(free, free): each row is one rotated axis."""
        matrix = np.zeros((self.tangents.shape[1],) * 2)
        _lossy_lead_basis(self.precisions, self.tangents, matrix)
        return matrix

    @cached_property
    def bits(self) -> float:
        counter = Encoder()
        self.write(counter)
        return counter.bits

    def project(self, rows: Floats, first: int, end: int) -> None:
        """Express columns `first` to `end` of rows (free axes, n) on this basis, in place."""
        if len(self.precisions):
            _lossy_mix(rows, first, end, 1.0, self.matrix.T)

    def mix(self, values: Floats, first: int, end: int, step: float) -> None:
        """Dequantise columns `first` to `end` in place, and turn the rows that the basis has onto the free axes."""
        _lossy_mix(values, first, end, step, self.matrix)

    def write(self, encoder: Encoder) -> None:
        precisions = self.precisions.tolist()
        if self.tangents.shape[1] > 1:
            encoder.integer(len(precisions), expected=2)
            encoder.integers(precisions, expected=2)
        for axis, (precision, tangents) in enumerate(zip(precisions, self.tangents.tolist(), strict=True)):
            encoder.integers(tangents[axis + 1 :], expected=max(precision - _USUAL_SHORTFALL, 0), signed=True)


@c_function
def _lossy_lead_basis(precisions: Ints, tangents: Matrix[Ints], matrix: Out[Floats]) -> None: ...


@c_function
def _lossy_mix(values: Out[Matrix[Floats]], first: int, end: int, step: float, basis: Matrix[Floats]) -> None: ...

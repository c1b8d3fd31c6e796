"""A lead that is a weighted sum of two others, as III, aVR, aVL and aVF are of I and II, up to rounding."""

from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Bytes, Int32s, Ints
from ecgcodec.native import Out, c_function

WEIGHT_BITS = 20
WEIGHT_LIMIT = 64 << WEIGHT_BITS
ROUNDING_CASES = 128

_QUARTER = 1 << WEIGHT_BITS - 2


class Sums(NamedTuple):
    """A relation's sums rounded down, and their cases: the fraction, and the signs or parity that rounding may use."""

    floors: Int32s
    cases: Bytes

    def rounded(self, additions: Int32s) -> Int32s:
        """`additions` (ROUNDING_CASES,) is what the device's rounding adds in each case."""
        return self.floors + additions.take(self.cases)


class Relation(NamedTuple):
    """lead = first_weight * first + second_weight * second + offset, with WEIGHT_BITS after the point in a weight."""

    lead: int
    first: int
    second: int
    first_weight: int
    second_weight: int
    offset: int = 0
    by_parity: bool = False
    has_residuals: bool = False

    def fields(self) -> tuple[int, ...]:
        """A weight is stored as quarters and a rest, so that the usual ones cost little."""
        weights = (*divmod(self.first_weight, _QUARTER), *divmod(self.second_weight, _QUARTER))
        return self.first, self.second, *weights, self.offset, self.by_parity, self.has_residuals

    def apply(self, first: Int32s, second: Int32s) -> Sums:
        sums = Sums(np.empty(len(first), np.int32), np.empty(len(first), np.uint8))
        _apply_relation(np.array(self.fields(), np.int64), first, second, *sums)
        return sums


@c_function
def _apply_relation(relation: Ints, first: Int32s, second: Int32s, floors: Out[Int32s], cases: Out[Bytes]) -> None:
    """Fill the fields of `Sums`."""

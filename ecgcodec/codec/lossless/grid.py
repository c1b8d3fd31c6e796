"""A lead whose values lie on a grid is coded as its grid indices, and what those get wrong."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Array, Floats, Int32s, Ints
from ecgcodec.native import Out, c_function

INT32 = (-(2**31), 2**31 - 1)
MAX_NUMERATOR = 2**31 - 1
MAX_DENOMINATOR = 1 << 16


class Contexts(IntEnum):
    """The context models for the residuals of a grid."""

    NONE = 0  # Every sample is on the grid.
    TAGGED = 1  # Residuals are rare, or depend on the index.
    RECENT = 2  # Rounding goes on as it has lately.
    SMOOTH = 3  # A filtered signal is on its way from one point of the grid to another.


class Grid(NamedTuple):
    """Index k has the value (k * numerator + offset) // denominator.

    Negative indices have an offset of their own, which covers rounding towards zero and away from it. With
    `ties_to_even`, an odd value goes down by one if the division leaves no remainder.
    """

    numerator: int
    denominator: int
    offset: int
    negative_offset: int
    ties_to_even: int = False
    contexts: int = Contexts.NONE

    @property
    def is_partial(self) -> bool:
        return self.contexts > Contexts.TAGGED

    @property
    def step(self) -> float:
        return self.numerator / self.denominator

    def halved(self) -> "Grid":
        """Half the step, rounded in the same way."""
        above, below = (2 * offset + (0 < offset == self.denominator - 1) for offset in self[2:4])
        return Grid(self.numerator, 2 * self.denominator, above, below, self.ties_to_even)

    def values(self, indices: Int32s) -> Int32s:
        """They wrap."""
        values = np.empty(len(indices), np.int32)
        _apply_grid(np.array(self, np.int64), indices, values)
        return values

    def indices(self, values: Array) -> Int32s:
        """The nearest index to each value."""
        above, below = ((offset + 0.5) / self.denominator - 0.5 for offset in (self.offset, self.negative_offset))
        if self.ties_to_even:
            above, below = above - 0.5 / self.denominator, below - 0.5 / self.denominator
        indices = np.empty(len(values), np.int32)
        _nearest_indices(np.asarray(values, np.float64), self.step, above, below, indices)
        return indices


@c_function
def _apply_grid(grid: Ints, indices: Int32s, values: Out[Int32s]) -> None:
    """Fill the value of each index."""


@c_function
def _nearest_indices(values: Floats, step: float, above: float, below: float, indices: Out[Int32s]) -> None:
    """Round onto a grid that has a point at `above` for its indices from 0 up, and at `below` for the others."""

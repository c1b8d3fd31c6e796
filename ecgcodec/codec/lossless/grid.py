"""A lead whose values lie on a grid is coded as its places on the grid, and what those miss."""

from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.codec.lossless.entropy.misses import Contexts, MissCoder
from ecgcodec.codec.lossless.entropy.rans import INT32, Coder, wrapped
from ecgcodec.jit import inner_kernel, kernel

MAX_NUMERATOR = 2**31 - 1
MAX_DENOMINATOR = 1 << 16
_KEPT_PLACES = 1024
_OFFSET_LIMIT = 2**32
GRID_LIMITS = (
    (1, MAX_NUMERATOR),
    (1, MAX_DENOMINATOR),
    *[(-_OFFSET_LIMIT, _OFFSET_LIMIT)] * 2,
    (0, 1),
    (0, max(Contexts)),
)


class Grid(NamedTuple):
    """Place k holds (k * numerator + offset) // denominator. Negative places have an offset of their own, which
    covers rounding towards zero and away from it. With `ties_to_even`, an odd value that the division leaves no rest of
    goes down by one."""

    numerator: int
    denominator: int
    offset: int
    negative_offset: int
    ties_to_even: int = False
    misses: int = 0  # The Contexts of the samples that are off the grid, or 0 if none is.

    @property
    def is_partial(self) -> bool:
        return self.misses > Contexts.TAGGED

    @property
    def step(self) -> float:
        return self.numerator / self.denominator

    def halved(self) -> "Grid":
        """Half the step, rounded in the same way."""
        above, below = (2 * offset + (0 < offset == self.denominator - 1) for offset in self[2:4])
        return Grid(self.numerator, 2 * self.denominator, above, below, self.ties_to_even)

    def values(self, places: Array) -> Array:
        """int32, which wraps."""
        if self.denominator == 1 and self.offset == self.negative_offset == self.ties_to_even == 0:
            return np.asarray(places * np.int32(self.numerator))
        return self._values_and_tags(places)[0]

    def places(self, values: Array) -> Array:
        """The nearest place to each value, as int32."""
        above, below = ((offset + 0.5) / self.denominator - 0.5 for offset in (self.offset, self.negative_offset))
        if self.ties_to_even:
            above, below = above - 0.5 / self.denominator, below - 0.5 / self.denominator
        centres = above if above == below else np.where(values < (above + below - self.step) / 2, below, above)
        places = (values - centres) * (1 / self.step)
        return np.asarray(np.rint(places, out=places).clip(*INT32, out=places).astype(np.int32))

    def code_misses(self, coder: Coder, misses: MissCoder, lead: int, places: Array, samples: Array) -> None:
        """Write or read `samples`, given their places."""
        values, tags = self._values_and_tags(places)
        if self.is_partial:
            misses.code(coder, self.misses, samples, values, tags, tags)
        else:
            misses.code(coder, self.misses, samples, values, np.full_like(places, lead), places * 256 + lead)

    def _values_and_tags(self, places: Array) -> tuple[Array, Array]:
        values, tags = np.empty_like(places), np.empty_like(places)
        _evaluate(places, (*self[:4], int(self.ties_to_even)), values, tags)
        return values, tags


@inner_kernel
def _value_and_tag(place: int, grid: tuple[int, ...]) -> tuple[int, int]:
    """A tag tells the place's sign, and in quarters what rounding took off its value."""
    numerator, denominator, offset, negative_offset, ties_to_even = grid
    scaled = place * numerator + (negative_offset if place < 0 else offset)
    value = scaled // denominator
    rest = 4 * (scaled - value * denominator)
    quarters = (rest >= denominator) + (rest >= 2 * denominator) + (rest >= 3 * denominator)
    return wrapped(value - (ties_to_even & value & (rest == 0))), 4 * ((place >= 0) + (place > 0)) + quarters


@kernel
def _evaluate(places: Array, grid: tuple[int, ...], values: Array, tags: Array) -> None:
    """Division is slow and places repeat, so each is worked out once and kept under its low bits."""
    kept = np.empty((_KEPT_PLACES, 3), np.int32)
    for slot in range(_KEPT_PLACES):
        kept[slot, 0] = slot + 1  # No place that belongs here.
    for index in range(len(places)):
        place = int(places[index])
        at = np.uint64(place & _KEPT_PLACES - 1)
        if kept[at, 0] != place:
            kept[at, 0] = place
            kept[at, 1], kept[at, 2] = _value_and_tag(place, grid)
        values[index], tags[index] = kept[at, 1], kept[at, 2]

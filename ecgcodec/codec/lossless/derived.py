"""A lead that is a weighted sum of two others, as III, aVR, aVL and aVF are of I and II, up to rounding."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossless.entropy.misses import Contexts, MissCoder
from ecgcodec.codec.lossless.entropy.rans import INT32, Coder, wrapped
from ecgcodec.jit import kernel

WEIGHT_BITS = 20
WEIGHT_LIMIT = 64 << WEIGHT_BITS
CASES = 128

_QUARTER_BITS = WEIGHT_BITS - 2
_QUARTER = 1 << _QUARTER_BITS


class Relation(NamedTuple):
    """lead = first_weight * first + second_weight * second + offset, with WEIGHT_BITS after the point in a weight."""

    lead: int
    first: int
    second: int
    first_weight: int
    second_weight: int
    offset: int = 0
    by_parity: bool = False
    misses: bool = False

    def fields(self) -> tuple[int, ...]:
        """A weight goes as quarters and a rest, so that the usual ones cost little."""
        weights = (*divmod(self.first_weight, _QUARTER), *divmod(self.second_weight, _QUARTER))
        return self.first, self.second, *weights, self.offset, self.by_parity, self.misses

    @classmethod
    def of_fields(cls, lead: int, fields: tuple[int, ...]) -> "Relation":
        first, second, quarters, rest, second_quarters, second_rest, offset, by_parity, misses = fields
        weights = quarters * _QUARTER + rest, second_quarters * _QUARTER + second_rest
        return cls(lead, first, second, *weights, offset, bool(by_parity), bool(misses))

    @staticmethod
    def limits(signals: int) -> list[tuple[int, int]]:
        weight = [(-WEIGHT_LIMIT // _QUARTER, WEIGHT_LIMIT // _QUARTER), (0, _QUARTER - 1)]
        return [(0, signals - 1)] * 2 + weight * 2 + [INT32, (0, 1), (0, 1)]

    def apply(self, first: Array, second: Array) -> "Sums":
        floors, cases, used = np.empty(len(first), np.int32), np.empty(len(first), np.uint8), np.zeros(CASES, bool)
        _weighted_sums(first, second, self.first_weight, self.second_weight, self.by_parity, floors, cases, used)
        if self.offset:
            floors += np.int32(self.offset)
        return Sums(floors, cases, used)


@dataclass(frozen=True)
class Sums:
    """A relation's sums rounded down (int32, which wraps), and the case that each is: its fraction, and the signs or
    the parity that a device's rounding may go by. A table gives what to add in each case that is `used`."""

    floors: Array
    cases: Array
    used: Array

    def rounded(self, additions: Ints) -> Array:
        table = np.zeros(CASES, np.int32)
        table[self.used] = additions.astype(np.int32)
        return np.asarray(self.floors + table.take(self.cases))


class DerivedMisses:
    """Leads rounded from the same two sources miss together, so each is coded knowing the misses of those before."""

    def __init__(self, misses: MissCoder, n: int) -> None:
        self.misses, self.earlier = misses, np.zeros(n, np.int32)

    def code(self, coder: Coder, lead: int, sums: Sums, guesses: Array, samples: Array) -> None:
        name, fractions = np.int32(lead + 1), sums.cases & 3
        tags = (name << 22) + (self.earlier << 7) + sums.cases, (name << 7) + ((self.earlier & 31) << 2) + fractions
        self.misses.code(coder, Contexts.TAGGED, samples, guesses, *tags)
        self.earlier = (self.earlier & 1023) << 5 | (samples - sums.floors & 7) << 2 | fractions


@kernel
def _weighted_sums(
    first: Array, second: Array, first_weight: int, second_weight: int, by_parity: bool,
    floors: Array, cases: Array, used: Array,
) -> None:  # fmt: skip
    first_weight, second_weight = wrapped(first_weight), wrapped(second_weight)  # As int32 they vectorise.
    for index in range(len(floors)):
        one, two = int(first[index]), int(second[index])
        quarters = (first_weight * one + second_weight * two + _QUARTER // 2) >> _QUARTER_BITS
        floors[index] = wrapped(quarters >> 2)
        signs = (quarters < 0) + 2 * (one < 0) + 4 * (two < 0) + 8 * (one < two) + 16 * (one + two < 0)
        cases[index] = quarters & 7 if by_parity else 4 * signs + (quarters & 3)
    for case in cases:
        used[case] = True

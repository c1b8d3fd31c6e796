"""Code bits with odds that are learnt as the samples go by.

Each of a few contexts holds a log-odds for a bit, and they are added up. They learn by Newton's method, so one that is
new moves fast, and one that has never been seen has no say.
"""

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossless.entropy.rans import TOTAL, code_bit, wrapped
from ecgcodec.jit import inner_kernel

_PLACE_BITS = 15
_NODES = 32
_ODDS_STEPS = 1536
_ODDS_SHIFT = 9
_ODDS_LIMIT = _ODDS_STEPS << _ODDS_SHIFT
_EVIDENCE_SHIFT = 15
_EVIDENCE_STEPS = 384
_LEAST_SURPRISE = TOTAL // 64  # A bit that was foreseen better than this teaches nothing.


def _chances() -> Array:
    """The slots of a set bit for log-odds from -12 to 12, in steps of about 1/128."""
    odds, rising = 1 << 40, []
    for _ in range(_ODDS_STEPS + 1):
        rising.append((TOTAL << 40) // ((1 << 40) + odds))
        odds -= odds >> 7
    return np.array([TOTAL - slots for slots in rising[:0:-1]] + rising, np.int32)


_CHANCES = _chances()
_RATES = ((1 << 20) // (np.arange(_EVIDENCE_STEPS) + 18)).astype(np.int32)


def nothing_learnt(places: int = 1 << _PLACE_BITS) -> Array:
    """For each place, a log-odds and the evidence for it."""
    return np.zeros(2 * (places + _NODES), np.int32)


@inner_kernel
def within(value: int, reach: int) -> int:
    """`value` held within `reach` of zero, and counted from the bottom of that range."""
    return min(max(value, -reach), reach) + reach


@inner_kernel
def place_of(context: int, key: int) -> int:
    """A hash. `key` is an int32, so the product fits an int64."""
    return (key * 0x61C88647 + context * 0x2545F491) >> 32 - _PLACE_BITS & (1 << _PLACE_BITS) - 1


@inner_kernel
def code_learnt_bit(stream: Ints, learnt: Array, places: tuple[int, ...], node: int, bit: bool) -> bool:
    """Each context's log-odds is `node` past its place."""
    odds = 0
    for place in places:
        odds += int(learnt[np.uint64(2 * (place + node))])
    chance = int(_CHANCES[np.uint64(within(odds, _ODDS_LIMIT) >> _ODDS_SHIFT)])
    bit = code_bit(stream, TOTAL - chance, bit)
    surprise, evidence = TOTAL * int(bit) - chance, chance * (TOTAL - chance) >> 20
    if abs(surprise) > _LEAST_SURPRISE:
        for place in places:
            at, beside = np.uint64(2 * (place + node)), np.uint64(2 * (place + node) + 1)
            learnt[beside] = known = min(int(learnt[beside]) + evidence, (_EVIDENCE_STEPS << _EVIDENCE_SHIFT) - 1)
            learnt[at] = wrapped(int(learnt[at]) + (surprise * int(_RATES[np.uint64(known >> _EVIDENCE_SHIFT)]) >> 19))
    return bit

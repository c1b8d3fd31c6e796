"""Code a prediction's miss under a Student t distribution of a given centre and scale."""

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossless.entropy.rans import (
    ESCAPE_SYMBOLS,
    READING,
    TOTAL,
    code_escape,
    code_plain_bits,
    code_symbol,
    next_slot,
)
from ecgcodec.jit import inner_kernel

UNIT_BITS = 8  # Centres and scales are in 256ths of a step.
UNIT = 1 << UNIT_BITS
LEAST_SCALE = 8
SYMBOLS_A_MISS = 3 + ESCAPE_SYMBOLS
KNOTS_A_SCALE = 256
MIDDLE_KNOT = 32 * KNOTS_A_SCALE
LAST_KNOT = 2 * MIDDLE_KNOT

_REACH = 255  # Misses up to this far have a symbol of their own, of one slot at least.
_SCALE_LIMIT = 32 * UNIT
_MOST_PLAIN_BITS = 30
_RECIPROCAL_BITS = 20
_GUESS_SHIFT = 8
_GUESS_BITS = 10
_GUESSES = LAST_KNOT + 1
_RECIPROCALS = _GUESSES + (TOTAL >> _GUESS_SHIFT)
# 3, 5, 9 and 23 degrees of freedom, each stretched to a mean magnitude of one scale.
_POWERS_AND_WIDTHS = ((2, 646_000), (3, 1_455_000), (5, 3_095_000), (12, 8_858_000))


def _table(power: int, width: int) -> Array:
    """The slots below each knot; roughly their inverse, from which a search begins; and the scales' reciprocals.

    They share one array, since the loop that uses them is short of registers.
    """
    density, divisors = np.full(MIDDLE_KNOT, 1 << 30, np.int64), width + (2 * np.arange(MIDDLE_KNOT) + 1) ** 2
    for _ in range(power):
        density = density * width // divisors
    sums = np.cumsum(np.concatenate([[0], density[::-1], density]))
    below = sums * (TOTAL - 2 * _REACH - 1) // sums[-1]
    knots = below.searchsorted(np.arange(1 << _GUESS_SHIFT - 1, TOTAL, 1 << _GUESS_SHIFT) - _REACH)
    guesses = ((knots - MIDDLE_KNOT) << _GUESS_BITS) // KNOTS_A_SCALE - 2
    reciprocals = (KNOTS_A_SCALE << _RECIPROCAL_BITS) // np.maximum(np.arange(_SCALE_LIMIT), 1)
    return np.concatenate([below, guesses, reciprocals]).astype(np.int32)


SHAPES = tuple(_table(*shape) for shape in _POWERS_AND_WIDTHS)


@inner_kernel
def _knot(shape: Array, centre: int, scale: int, symbol: int) -> int:
    """Where a symbol's lower edge lies, perhaps off the table."""
    reciprocal = int(shape[np.uint64(_RECIPROCALS + scale)])
    return ((symbol * UNIT - UNIT // 2 - centre) * reciprocal >> _RECIPROCAL_BITS) + MIDDLE_KNOT


@inner_kernel
def code_usual_miss(stream: Ints, shape: Array, centre: int, scale: int, miss: int) -> tuple[bool, int]:
    """A short cut through `code_miss` that serves nearly always. Where it does not, it says so and codes nothing."""
    if not LEAST_SCALE <= scale < _SCALE_LIMIT:
        return False, miss
    slot = next_slot(stream)
    if stream[READING]:
        guess = int(shape[np.uint64(_GUESSES + (slot >> _GUESS_SHIFT))])
        miss = ((guess * scale >> _GUESS_BITS) + centre + UNIT // 2) >> UNIT_BITS
    if not -_REACH < miss < _REACH:
        return False, miss
    low, high = _knot(shape, centre, scale, miss), _knot(shape, centre, scale, miss + 1)
    if low < 0 or high > LAST_KNOT:
        return False, miss
    start, stop = int(shape[np.uint64(low)]) + miss + _REACH, int(shape[np.uint64(high)]) + miss + _REACH + 1
    if stream[READING] and not start <= slot < stop:
        return False, miss
    code_symbol(stream, start, stop - start)
    return True, miss


@inner_kernel
def _slots_below(shape: Array, centre: int, scale: int, symbol: int) -> int:
    """The two outermost symbols take all the slots beyond them."""
    if not -_REACH < symbol <= _REACH:
        return TOTAL if symbol > 0 else 0
    return int(shape[np.uint64(min(max(_knot(shape, centre, scale, symbol), 0), LAST_KNOT))]) + symbol + _REACH


@inner_kernel
def _code_within_reach(stream: Ints, shape: Array, centre: int, scale: int, symbol: int) -> int:
    done, symbol = code_usual_miss(stream, shape, centre, scale, symbol)
    slot, lowest, highest = next_slot(stream), -_REACH, _REACH
    symbol = min(max(symbol, lowest), highest)
    while not done:
        start, stop = _slots_below(shape, centre, scale, symbol), _slots_below(shape, centre, scale, symbol + 1)
        if start <= slot < stop or not stream[READING]:
            code_symbol(stream, start, stop - start)
            break
        lowest, highest = (lowest, symbol - 1) if slot < start else (symbol + 1, highest)
        symbol = (lowest + highest) >> 1
    return symbol


@inner_kernel
def code_miss(stream: Ints, shape: Array, centre: int, scale: int, miss: int) -> int:
    """`miss` is below 2**32 in size and `centre` within half a step. At a wide scale the low bits go uncoded."""
    plain = half = 0
    scale = max(scale, LEAST_SCALE)
    if scale >= _SCALE_LIMIT:
        while scale >= _SCALE_LIMIT and plain < _MOST_PLAIN_BITS:
            scale >>= 1
            plain += 1
        scale, centre, half = min(scale, _SCALE_LIMIT - 1), 0, 1 << plain - 1
    high = (miss + half) >> plain
    symbol = _code_within_reach(stream, shape, centre, scale, high)
    if abs(symbol) == _REACH:
        beyond = code_escape(stream, abs(high) - _REACH)
        symbol += beyond if symbol > 0 else -beyond
    if plain:
        symbol = (symbol << plain) + code_plain_bits(stream, plain, miss + half) - half
    return min(max(symbol, -(1 << 32)), 1 << 32)

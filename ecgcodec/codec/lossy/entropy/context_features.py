"""What the values already coded say of the next one: the network's inputs.

`here` and `above` hold this band and the one before, with sizes capped, a row of zeros on top and PAD zeros at each
side. `across` and `above_across` hold fading sums of the sizes in the rows so far, column by column.
"""

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossy.entropy.context_model import logarithm
from ecgcodec.jit import inner_kernel

PAD = 3
PHASES = 128
# Hints of each column: its part of the heartbeat, below PHASES; the signed logarithm of its time from the R wave; and
# logarithms of how much the mean beat holds there, and of how much the basis does.
HINTS = 4
PHASE, OFFSET, GUIDE, NOVELTY = range(HINTS)
_AGREED = 4096

# here, above, across, above_across; how signs have gone together; sizes by phase, in this row and in the earlier ones.
Near = tuple[Array, Array, Array, Array, Ints, Array]


@inner_kernel
def stir(across: Array, above_across: Array, phases: Array, guide: Array, index: int, part: int) -> int:
    """A quick measure of how much is going on around a value."""
    beside, over = across[np.uint64(index + PAD)], above_across[np.uint64((index >> 1) + PAD)]
    return int(beside) + int(over) + (int(phases[0, part]) >> 8) + int(guide[np.uint64(index)])


@inner_kernel
def size_clues(near: Near, hints: Array, row: int, start: int, index: int, fast: int, slow: int) -> tuple[int, ...]:
    """`fast` and `slow` are fading sums of the sizes before this one, and `start` is the band's first column."""
    here, above, across, above_across, _, phases = near
    at, up, toward = index + PAD, (index >> 1) + PAD, (index >> 1) + PAD - 1 + 2 * (index & 1)
    before, over, column = here[row - 1], above[row], np.uint64(start + index)
    part = int(hints[PHASE, column]) & PHASES - 1
    return (
        logarithm(abs(int(here[row, at - 1])) << 2),
        logarithm(abs(int(here[row, at - 2])) << 2),
        logarithm(fast >> 10),
        logarithm(slow >> 8),
        logarithm(abs(int(over[up])) << 2),
        logarithm(2 * abs(int(over[toward])) + abs(int(over[2 * up - toward])) << 1),
        logarithm(abs(int(before[at])) << 2),
        logarithm(abs(int(before[at - 1])) + abs(int(before[at + 1])) << 1),
        logarithm(int(across[at]) >> 3),
        logarithm(int(across[at - 1]) + int(across[at - 2]) >> 4),
        logarithm(int(across[at + 1]) + int(across[at + 2]) >> 4),
        logarithm(2 * int(above_across[up]) + int(above_across[toward]) >> 4),
        logarithm(int(phases[0, part]) >> 9),
        logarithm(int(phases[1, part]) >> 9),
        int(hints[GUIDE, column]),
        int(hints[OFFSET, column]),
        logarithm(min(index, 255)),
        int(hints[NOVELTY, column]),
    )


@inner_kernel
def sign_clues(here: Array, above: Array, sums: Ints, row: int, index: int) -> tuple[int, ...]:
    """What nearby values, and the way that rows have gone together, say of this value's sign."""
    at, up = index + PAD, (index >> 1) + PAD
    toward = 1 if index & 1 else -1
    left, second = int(here[row, at - 1]), int(here[row, at - 2])
    near, near_energy, usual = 0, 2, 0
    for other in range(1, row):
        value = int(here[other, at])
        if value:
            shared = 0
            for step in range(-1, 2):
                beside, over = int(here[other, at + step - 2]), int(above[other, up + step])
                shared += beside * int(here[row, at + step - 2]) + over * int(above[row, up + step])
                near_energy += beside * beside + over * over
            near += value * shared
            near_energy += value * value
            usual += value * int(sums[2 + other])
    return (
        _softened(16 * left),
        _softened(16 * second),
        _softened(16 * int(above[row, up])),
        _softened(16 * int(above[row, up + toward])),
        _softened(16 * int(above[row, up - toward])),
        _softened(64 * near // near_energy),
        _softened(usual >> 6),
        _softened(left * int(sums[0]) >> 6),
        _softened(second * int(sums[1]) >> 6),
        _softened(16 * int(here[row, at - 3])),
    )


@inner_kernel
def learn_signs(here: Array, sums: Ints, row: int, index: int) -> None:
    """Track how often this row's sign agrees with the two values before it and with each earlier row."""
    at = index + PAD
    for slot in range(row + 2):
        product = int(here[row, at - 1 - slot] if slot < 2 else here[slot - 2, at]) * int(here[row, at])
        sums[slot] += ((_AGREED if product > 0 else -_AGREED) - sums[slot] >> 5) * (product != 0)


@inner_kernel
def _softened(value: int) -> int:
    """About 32 * log2(1 + |value| / 16), with the value's sign."""
    size = 2 * (logarithm(abs(value) + 15) - 64)
    return size if value > 0 else -size

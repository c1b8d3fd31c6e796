"""Change one band's values by one step each, wherever that lowers bits plus a penalty on the samples' errors.

Errors are float32 shares of the bound, with the leads of each instant side by side. A penalty is four numbers: the
error at which it starts, the bits for each squared unit beyond, the bits for passing the bound, and its cap.
"""

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.codec.lossy.encoder.atoms import atom_of
from ecgcodec.codec.lossy.entropy.context_model import LOGIT_LIMIT, LOGIT_ONE
from ecgcodec.jit import fast_kernel

_SIZES = 8
_STIRRING_BITS = 1.0  # A value that is not zero also makes the zeros around it dearer.
_LEAST_SLOPE = 2.0
_MEMORY = 0.6
_TILE = 64


def _rates() -> Floats:
    """About the bits of each size, by the logit that it is not zero: a geometric law with that much off zero."""
    likely = 1 / (1 + np.exp(-np.arange(-LOGIT_LIMIT, LOGIT_LIMIT + 1) / LOGIT_ONE))
    further = np.clip(likely**2, 0.08, 0.97)[:, None]
    rates = 1 - np.log2(likely[:, None] * (1 - further) * further ** (np.arange(_SIZES + 1) - 1.0))
    rates[:, 0] = -np.log2(1 - likely) - _STIRRING_BITS
    return np.asarray(rates)


_RATES = _rates()


@fast_kernel
def fill_slopes(slopes: Floats, errors: Array, penalty: Array) -> None:
    """Fill (leads, n) with how the penalty grows with each of errors (n, leads)."""
    start, gain, passing = penalty[0], penalty[1], penalty[2]
    for lead in range(len(slopes)):
        slopes[lead] = 0
    for time in range(len(errors)):
        for lead in range(errors.shape[1]):
            error = errors[time, lead]
            if abs(error) > start:
                slope = 2 * gain * (abs(error) - start) + (4 * passing if abs(error) > 1 else 0)
                slopes[lead, time] = slope if error > 0 else -slope


@fast_kernel
def _penalty_change(errors: Array, wave: Array, tile: Array, penalty: Array) -> np.float32:
    start, gain, passing, cap = penalty[0], penalty[1], penalty[2], penalty[3]
    zero, one = np.float32(0), np.float32(1)
    total = zero
    for first in range(0, len(wave), len(tile)):
        part, here = wave[first : first + len(tile)], errors[first:]
        for index in range(len(part)):
            old, new = abs(here[index]), abs(here[index] + part[index] * tile[index])
            was, now = max(old - start, zero), max(new - start, zero)
            before = min(gain * was * was + (passing if old > one else zero), cap + was)
            total += min(gain * now * now + (passing if new > one else zero), cap + now) - before
    return total


@fast_kernel
def _shift(errors: Array, wave: Array, tile: Array) -> None:
    for first in range(0, len(wave), len(tile)):
        part, here = wave[first : first + len(tile)], errors[first:]
        for index in range(len(part)):
            here[index] += part[index] * tile[index]


@fast_kernel
def descend(
    errors: Array,
    band: tuple[Ints, Array, Array, int],
    slopes: Floats,
    directions: Floats,
    atoms: tuple[int, Array, Ints, Ints],
    penalty: Array,
) -> None:
    """One pass. `band` is the values, their logits, how stiffly each resisted its last trial, and the first column.

    A change is tried only if `slopes` (rows, count) and a fading memory of its stiffness leave it a chance.
    """
    values, logits, stiffness, first = band
    level, waves, wave_first, wave_end = atoms
    leads, count = directions.shape[1], slopes.shape[1]
    tiles = np.empty((2, _TILE * leads), np.float32)
    for row in range(len(values)):
        line, odds, known = values[row, first:], logits[row, first:], stiffness[row, first:]
        for time in range(_TILE):
            for lead in range(leads):
                tiles[0, time * leads + lead] = -directions[row, lead]
                tiles[1, time * leads + lead] = directions[row, lead]
        for index in range(count):
            value, slope = line[index], slopes[row, index]
            if value == 0 and abs(slope) < _LEAST_SLOPE:
                continue
            known[index] *= _MEMORY
            place, surplus = odds[index] + LOGIT_LIMIT, max(abs(value) - _SIZES + 1, 0)
            for side in range(2):
                sign = 2 * side - 1
                bits = _RATES[place, abs(value + sign) - surplus] - _RATES[place, abs(value) - surplus]
                if bits + sign * slope + known[index] >= 0:
                    continue
                atom = atom_of(index, count, len(waves))
                wave = waves[atom, wave_first[atom] * leads : wave_end[atom] * leads]
                reached = errors[((index - atom << level) + wave_first[atom]) * leads :]
                change = _penalty_change(reached, wave, tiles[side], penalty)
                known[index] = max(change - sign * slope, 0)
                if bits + change < 0:
                    line[index] += sign
                    _shift(reached, wave, tiles[side])
                    break

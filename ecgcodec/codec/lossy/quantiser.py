"""Quantiser steps as integer indices, 256 to an octave, that give the same float on every machine."""

import math

OCTAVE = 256
MAX_INDEX = 48 * OCTAVE - 1
INDEX_OF_ONE = 8 * OCTAVE
COARSE = 16  # Steps that rate control does not search use every sixteenth index.
COARSE_INDEX_BITS = 8


def step_size(index: int) -> float:
    return math.ldexp(OCTAVE + index % OCTAVE, index // OCTAVE - 16)


def step_index(size: float) -> int:
    fraction, exponent = math.frexp(max(size, step_size(0)))
    return min(round((exponent + 6 + 2 * fraction) * OCTAVE), MAX_INDEX)


def coarse_size(index: int) -> float:
    return step_size(COARSE * index)


def coarse_index(size: float) -> int:
    return min(round(step_index(size) / COARSE), MAX_INDEX // COARSE)

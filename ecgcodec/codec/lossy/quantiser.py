"""Quantiser steps as integer codes, 256 to an octave, that give the same float on every machine."""

import math

OCTAVE = 256
MAX_CODE = 48 * OCTAVE - 1
CODE_OF_ONE = 8 * OCTAVE
COARSE = 16  # Steps that need not land on a bound use every sixteenth code.
MAX_COARSE_CODE = MAX_CODE // COARSE
COARSE_CODE_BITS = 8

# The squared error, in steps, that one bit is worth. All of the encoder's choices trade at this rate.
ERROR_PER_BIT = 0.13


def step_size(code: int) -> float:
    return math.ldexp(OCTAVE + code % OCTAVE, code // OCTAVE - 16)


def step_code(size: float) -> int:
    fraction, exponent = math.frexp(max(size, step_size(0)))
    return min(round((exponent + 6 + 2 * fraction) * OCTAVE), MAX_CODE)


def coarse_size(code: int) -> float:
    return step_size(COARSE * code)


def coarse_code(size: float) -> int:
    return min(round(step_code(size) / COARSE), MAX_COARSE_CODE)

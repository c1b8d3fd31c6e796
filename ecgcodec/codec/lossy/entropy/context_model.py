"""The small integer network that turns a coefficient's surroundings into the odds of its value.

The weights are part of the file format. `benchmarks/fit_network.py` fitted them; see `network.json` for the data.
"""

import json
from importlib.resources import files
from typing import Any

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.codec.lossy.entropy.arithmetic import CERTAIN
from ecgcodec.codec.lossy.entropy.lanes import LANES, dot, mix, paired
from ecgcodec.jit import inner_kernel

BAND_INPUTS = 13
INPUTS = 18
HIDDEN = LANES
SIZE_OUTPUTS = 12
SIGN_CLUES = 10

INPUT_ONE = 64
WEIGHT_ONE = 256
LOGIT_ONE = 64
LOGIT_LIMIT = 11 * LOGIT_ONE
_HIDDEN_LIMIT = 4095
_LEAN_LIMIT = 16383
_OUTPUT_SHIFT = 10
_EXP_STEP = 0.9844964370054085  # exp(-1 / LOGIT_ONE)

# All the weights lie in one int16 array of HIDDEN columns, with these first rows.
_BAND = INPUTS
_SIZES = _BAND + BAND_INPUTS
_AGREEMENT = _SIZES + SIZE_OUTPUTS
_SIGNS = _AGREEMENT + 1


def packed_weights(tables: dict[str, Any]) -> Array:
    inputs, signs = (paired(np.array(tables[name])).reshape(-1, HIDDEN) for name in ("inputs", "signs"))
    agreement = np.pad(tables["agreement"], (0, HIDDEN - SIZE_OUTPUTS))
    return np.vstack([inputs, tables["band_inputs"], tables["sizes"], agreement, signs]).astype(np.int16)


def _probabilities() -> Array:
    odds = np.cumprod([1.0] + [_EXP_STEP] * LOGIT_LIMIT)
    unlikely = np.floor(CERTAIN * odds / (1 + odds) + 0.5).astype(np.int32)
    return np.concatenate([unlikely[:0:-1], CERTAIN - unlikely])


def _logarithms(size: int) -> Array:
    values = np.arange(1, size + 1)
    octave = np.frexp(values)[1].astype(np.int64) - 1
    return np.asarray(16 * octave + (16 * values >> octave) - 16).astype(np.int16)


WEIGHTS = packed_weights(json.loads(files(__package__).joinpath("network.json").read_text(encoding="utf-8")))
PROBABILITIES = _probabilities()  # by odds_index
BITS = -np.log2(PROBABILITIES / CERTAIN)  # for the encoder alone
LARGEST_LOGGED = (1 << 13) - 1
LOGARITHMS = _logarithms(LARGEST_LOGGED + 1)


@inner_kernel
def logarithm(value: int) -> int:
    """About 16 * log2(value + 1), in straight lines between the powers of two."""
    return int(LOGARITHMS[min(np.uint64(value), np.uint64(LARGEST_LOGGED))])


@inner_kernel
def band_bias(weights: Array, band_inputs: Array, bias: Array) -> None:
    bias[:] = 0
    for slot in range(BAND_INPUTS):
        gain = band_inputs[slot]
        if gain:
            row = weights[_BAND + slot]
            for unit in range(len(bias)):
                bias[unit] += gain * row[unit]


@inner_kernel
def activate(weights: Array, bias: Array, inputs: tuple[int, ...], hidden: Array) -> None:
    mix(weights[:_BAND], inputs, bias, 0, _HIDDEN_LIMIT, hidden)


@inner_kernel
def size_logit(weights: Array, hidden: Array, rank: int, agreement: int) -> int:
    """That a size of class `rank` or more is in a later class. `agreement` is the logit of the sign that it has."""
    which = min(rank, SIZE_OUTPUTS - 1)
    plain = dot(weights, _SIZES + which, hidden) >> _OUTPUT_SHIFT
    return _limited(plain + (int(weights[_AGREEMENT, which]) * agreement >> 8))


@inner_kernel
def sign_logit(weights: Array, hidden: Array, clues: tuple[int, ...], zeros: Array, scratch: Array) -> int:
    """That a value is positive. `zeros` is (HIDDEN,) int32, and `scratch` (1, HIDDEN) int16."""
    mix(weights[_SIGNS:], clues, zeros, -_LEAN_LIMIT, _LEAN_LIMIT, scratch[0])
    return _limited(dot(scratch, 0, hidden) >> _OUTPUT_SHIFT)


@inner_kernel
def _limited(logit: int) -> int:
    return min(max(logit, -LOGIT_LIMIT), LOGIT_LIMIT)


@inner_kernel
def probability(logit: int) -> int:
    return int(PROBABILITIES[np.uint64(logit + LOGIT_LIMIT)])


@inner_kernel
def bits(logit: int) -> float:
    return float(BITS[np.uint64(logit + LOGIT_LIMIT)])

"""Write, read, price and choose the quantised coefficients of one layer."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Array, Bytes, Floats, Ints
from ecgcodec.codec.lossy.entropy.arithmetic import Coder, Decoder, Encoder, read_integers
from ecgcodec.codec.lossy.entropy.band_scan import walk
from ecgcodec.codec.lossy.entropy.context_features import HINTS
from ecgcodec.codec.lossy.entropy.context_model import LOGIT_LIMIT, WEIGHTS
from ecgcodec.codec.lossy.entropy.row_coder import TRACE_COLUMNS
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.jit import fast_kernel, kernel

_LARGE = 0.8  # in steps
_SPARSE_SHARE = 0.7  # Large values come in expected places, so each costs less than its rarity says.
_BAND_BITS = 0.5
_ZERO_BITS = 0.005  # for each value of a live band


class Kind(IntEnum):
    RESIDUAL = 0
    MEAN = 1
    BASIS = 2
    WEIGHTS = 3
    HUM = 4
    TIMING = 5


class Surroundings(NamedTuple):
    """What both sides know before any value is coded."""

    kind: int
    edges: Ints
    octave: int  # of the finest band: about log2 of its top frequency in Hz
    new_rotation: Ints  # 1 for each band whose rows mean something else than the band before
    hints: Array  # (HINTS, length) int16


def plain_surroundings(kind: Kind, edges: Ints, octave: int = 0) -> Surroundings:
    return Surroundings(
        int(kind), edges, octave, np.zeros(len(edges), np.int64), np.zeros((HINTS, edges[-1]), np.int16)
    )


@dataclass(frozen=True)
class Choice:
    """Values, the bits that they cost, and for each the logit with which it was expected not to be zero."""

    values: Ints
    bits: float
    logits: Array


_NO_TARGET = np.empty((1, 0))
_NO_LOGITS = np.empty((1, 0), np.int16)
_NO_TRACE = np.empty((0, 0), np.int16)


def write_values(encoder: Encoder, values: Ints, around: Surroundings) -> None:
    live = _live_bands(values, around.edges)
    _write_live(encoder, live, around)
    _walk(encoder, values, live, around)


def read_values(decoder: Decoder, rows: int, around: Surroundings) -> Ints:
    live, values = np.zeros(rows, np.int64), np.zeros((rows, around.hints.shape[1]), np.int64)
    if not _read_live(decoder.state, decoder.data, live, len(around.edges) - 1):
        raise DamagedArchiveError("A lossy block names a band that is not there.")
    walk(decoder.state, decoder.data, values, live, *around, WEIGHTS, _NO_TARGET, 0.0, _NO_LOGITS, _NO_TRACE)
    return values


def choose_values(target: Floats, around: Surroundings, error_per_bit: float) -> Choice:
    """Round (rows, length) coefficients given in steps, toward zero where a bit saved is worth the squared error."""
    values = np.zeros(target.shape, np.int64)
    return _priced(values, _live_targets(target, around.edges, error_per_bit), around, target, error_per_bit)


def price_values(values: Ints, around: Surroundings) -> Choice:
    return _priced(values, _live_bands(values, around.edges), around, _NO_TARGET, 0.0)


def trace_values(values: Ints, around: Surroundings) -> Array:
    """For fitting the network: a row for each coded value, with its inputs, its sign clues and the value, capped."""
    live = _live_bands(values, around.edges)
    trace = np.zeros((around.edges[live].sum(), TRACE_COLUMNS), np.int16)
    _walk(Encoder(), values, live, around, trace=trace)
    return trace


def _priced(values: Ints, live: Ints, around: Surroundings, target: Floats, error_per_bit: float) -> Choice:
    counter = Encoder()
    logits = np.full(values.shape, -LOGIT_LIMIT, np.int16)
    _write_live(counter, live, around)
    _walk(counter, values, live, around, target, error_per_bit, logits)
    return Choice(values, counter.bits, logits)


def _write_live(encoder: Encoder, live: Ints, around: Surroundings) -> None:
    encoder.integers(-np.diff(live, prepend=len(around.edges) - 1), signed=True)


def _walk(
    coder: Coder,
    values: Ints,
    live: Ints,
    around: Surroundings,
    target: Floats = _NO_TARGET,
    error_per_bit: float = 0.0,
    logits: Array = _NO_LOGITS,
    trace: Array = _NO_TRACE,
) -> None:
    walk(coder.state, coder.data, values, live, *around, WEIGHTS, target, error_per_bit, logits, trace)


@kernel
def _read_live(state: Ints, data: Bytes, live: Ints, bands: int) -> bool:
    sound, count = read_integers(state, data, live, bands, 0, True), bands
    for row in range(len(live)):
        count = live[row] = count - live[row] * sound
        sound &= 0 <= count <= bands
    return sound


@kernel
def _live_bands(values: Ints, edges: Ints) -> Ints:
    """For each row, the number of bands up to the last that is not all zero."""
    live = np.zeros(len(values), np.int64)
    for row in range(len(values)):
        end = edges[-1]
        while end > 0 and values[row, end - 1] == 0:
            end -= 1
        while edges[live[row]] < end:
            live[row] += 1
    return live


@fast_kernel
def _live_targets(target: Floats, edges: Ints, error_per_bit: float) -> Ints:
    """For each row, the number of bands up to the last whose large values pay for its zeros and their time."""
    live = np.zeros(len(target), np.int64)
    for row in range(len(target)):
        worth = 0.0
        for band in range(len(edges) - 1):
            line = target[row, edges[band] : edges[band + 1]]
            large = 0
            for index in range(len(line)):
                large += abs(line[index]) > _LARGE
            each = error_per_bit * (2 + _SPARSE_SHARE * np.log2(len(line) / (large + 1) + 1))
            gain = 0.0
            for index in range(len(line) if large else 0):
                gain += max(line[index] ** 2 - min((abs(line[index]) - 1) ** 2, 0.1) - each, 0.0)
            worth += gain - error_per_bit * (_BAND_BITS + len(line) * _ZERO_BITS)
            if worth > 0:
                live[row], worth = band + 1, 0.0
    return live

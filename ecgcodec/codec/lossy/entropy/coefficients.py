"""Write and choose a layer: a table of quantised coefficients, held as whole numbers in float64 (rows, columns)."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Bytes, Floats, Int16s, Ints
from ecgcodec.codec.lossy.entropy.arithmetic import Encoder
from ecgcodec.codec.lossy.entropy.context_model import LOGIT_LIMIT, model_weights
from ecgcodec.native import Matrix, Out, c_function

# The Lagrange multiplier: the squared error, in steps, that one bit is worth. All the encoder's choices use it.
LAMBDA = 0.13

_TRACE_COLUMNS = 42
_NO_INTS, _NO_FLOATS, _NO_INT16S = np.empty(0, np.int64), np.empty(0), np.empty(0, np.int16)


class Kind(IntEnum):
    RESIDUAL = 0
    MEAN = 1
    VECTOR = 2
    WEIGHTS = 3
    HUM = 4
    INTERVALS = 5


class LayerContext(NamedTuple):
    """What both sides know before any value is coded. `Layer` in native/src/lossy/layer.h explains the fields."""

    kind: Kind
    fs: float = 0.0
    group_starts: int = 0
    lead_in: int = 0
    starts: Ints = _NO_INTS
    mean_magnitudes: Ints = _NO_INTS
    novelty: Ints = _NO_INTS


class Quantised(NamedTuple):
    """A layer, the bits that it costs, and its squared error in steps."""

    values: Floats
    bits: float
    error: float


def write_layer(encoder: Encoder, values: Floats, context: LayerContext) -> None:
    _encode(encoder, values, context)


def quantise(target: Floats, step: float, context: LayerContext, multiplier: float = LAMBDA) -> Quantised:
    """Rate-distortion optimised quantisation: round toward zero wherever the bits saved are worth the error."""
    values, counter, error = np.zeros(target.shape), Encoder(), np.zeros(1)
    state, output = counter.buffers()
    _lossy_encode_layer(
        state, output, model_weights(), *context, values, target, 1 / step, multiplier, error, _NO_INT16S, _NO_INT16S
    )
    return Quantised(values, counter.bits, float(error[0]))


def nonzero_logits(values: Floats, context: LayerContext) -> Int16s:
    """For each value, the logit with which the context model expects it not to be zero."""
    logits = np.full(values.shape, -LOGIT_LIMIT, np.int16)
    _encode(Encoder(), values, context, logits=logits)
    return logits


def trace_layer(values: Floats, context: LayerContext) -> Int16s:
    """For fitting the context model: each coded value's band inputs, inputs and sign inputs, and then the value."""
    trace = np.zeros((_encode(Encoder(), values, context), _TRACE_COLUMNS), np.int16)
    _encode(Encoder(), values, context, trace=trace)
    return trace


def _encode(
    encoder: Encoder, values: Floats, context: LayerContext, logits: Int16s = _NO_INT16S, trace: Int16s = _NO_INT16S
) -> int:
    state, output = encoder.buffers()
    return _lossy_encode_layer(
        state, output, model_weights(), *context, values, _NO_FLOATS, 0.0, 0.0, np.zeros(1), logits, trace
    )


@c_function
def _lossy_encode_layer(
    state: Out[Ints],
    output: Out[Bytes],
    model: Int16s,
    kind: int,
    fs: float,
    group_starts: int,
    lead_in: int,
    starts: Ints,
    mean_magnitudes: Ints,
    novelty: Ints,
    values: Out[Matrix[Floats]],
    target: Floats,
    gain: float,
    multiplier: float,
    error: Out[Floats],
    logits: Out[Int16s],
    trace: Out[Int16s],
) -> int:
    """Write `values`, or choose them near `target * gain`. Returns how many lie in significant bands."""

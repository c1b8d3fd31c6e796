"""The context model: a small integer network that gives the probabilities of a coefficient's value.

Its weights, in `network.json`, are part of the file format. `benchmarks/fit_network.py` fitted them.
"""

from functools import cache
from pathlib import Path

import numpy as np

from ecgcodec.arrays import Int16s
from ecgcodec.native import Out, c_function

LOGIT_ONE = 64
LOGIT_LIMIT = 11 * LOGIT_ONE

_MODEL_WORDS = 9216
_CACHE_LINE_BYTES = 64


@cache
def model_weights() -> Int16s:
    """The context model, in the form that the C core takes."""
    return parse_model(Path(__file__).with_name("network.json").read_bytes())


def parse_model(text: bytes) -> Int16s:
    room = np.empty(_MODEL_WORDS + _CACHE_LINE_BYTES, np.int16)
    model = room[-room.ctypes.data % _CACHE_LINE_BYTES // room.itemsize :][:_MODEL_WORDS]
    _lossy_parse_model(text, model)
    return model


@c_function
def _lossy_parse_model(text: bytes, model: Out[Int16s]) -> None: ...

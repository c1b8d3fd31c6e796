"""Seeds for the block decoder: every method on every type, with two rates and invalid runs, in one part or several."""

import struct
from collections.abc import Iterator
from itertools import product

import numpy as np

from ecgcodec.codec.block_encoder import encode_block
from ecgcodec.header import Header, Signal
from ecgcodec.quality import Quality
from ecgcodec.record import Record

TYPES = ("int32", "float32", "float64")
TWICE, MARKED = 4, 8
LAYOUTS = ((0, 0), (MARKED,) * 3, (1, 1), (2, 2), (MARKED, 2, MARKED, TWICE, 1, 2 + TWICE))
QUALITIES = (Quality(), Quality("max_error_uv", 1), Quality("max_error_uv", 25), Quality("prdn", 5))


def seeds() -> Iterator[bytes]:
    rng = np.random.default_rng(0)
    for codes, quality, frames, on_grid in product(LAYOUTS, QUALITIES, (12, 200), (True, False)):
        signals, samples = [], []
        for code in codes:
            dtype, per_frame, invalid = TYPES[code % TWICE], 2 if code & TWICE else 1, -32768 if code & MARKED else None
            signals.append(Signal("II", "uV", invalid=invalid, per_frame=per_frame, dtype=dtype))
            values = 300 * np.sin(np.arange(frames * per_frame) / 9) + rng.normal(0, 8, frames * per_frame)
            values = np.rint(values) if on_grid or dtype == "int32" else values
            if invalid or dtype != "int32":
                values[3:6] = values[-1] = invalid or np.nan
            samples.append(values.astype(dtype))
        data = encode_block(Record(Header(128, tuple(signals)), tuple(samples)), quality).data
        yield struct.pack("<BH", len(codes), frames) + bytes(codes) + data

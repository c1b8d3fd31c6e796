"""Seeds for the outline of a DEFLATE stream: fixed and dynamic blocks, one or many."""

import zlib
from collections.abc import Iterator

import numpy as np


def seeds() -> Iterator[bytes]:
    for count in (0, 10, 2000):
        for memory in (1, 8):
            stream = zlib.compressobj(6, zlib.DEFLATED, -15, memory)
            yield (
                stream.compress(np.random.default_rng(count).integers(0, 9, count, np.int16).tobytes()) + stream.flush()
            )

"""Seeds for XLI's LZW: flat and noisy leads, of which the longest fill the table."""

from collections.abc import Iterator

import numpy as np

from ecgcodec.formats.xml.xli import encode_chunk


def seeds() -> Iterator[bytes]:
    for count in (3, 100, 2000):
        for spread in (0, 3, 30000):
            yield encode_chunk(np.random.default_rng(count).integers(-spread, spread + 1, count), [1, 0, []])[8:]

"""Seeds for SCP-ECG's Huffman codes: two tables with every kind of code, and random streams."""

import random
from collections.abc import Iterator

# Table and bits of the prefix; prefix; switch and bits that follow; value.
CODES = [(1, 0, 0, 0), (3, 4, 0, 1), (3, 5, 0, 255), (3, 6, 8, 0), (3, 7, 128, 2), (129, 0, 32, 0), (129, 1, 128, 1)]


def seeds() -> Iterator[bytes]:
    for size in (1, 20, 500):
        yield bytes([len(CODES) - 1]) + b"".join(map(bytes, CODES)) + random.Random(size).randbytes(size)

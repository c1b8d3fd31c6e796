"""Seeds for the lossless decoder: the tests' made-up exports, which between them use every part of the format."""

import struct
import sys
from collections.abc import Iterator
from pathlib import Path

from ecgcodec.codec import lossless

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))


def seeds() -> Iterator[bytes]:
    from synthetic_exports import examples

    for samples, fs, tolerance in examples().values():
        for length in (40, 400, 2000):
            part = samples[:, :length]
            yield struct.pack("<BH", *part.shape) + lossless.encode(part, fs, tolerance=tolerance)

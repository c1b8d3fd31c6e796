"""Philips' XLI compression: each lead is LZW over its second differences, and four limb leads are residuals."""

import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgcodec.arrays import Array, Bytes
from ecgcodec.errors import DamagedArchiveError, DataError
from ecgcodec.formats.envelope import whole
from ecgcodec.formats.resting import patch_between, patched
from ecgcodec.native import Out, c_function

_CHUNK_HEADER = struct.Struct("<Ihh")  # Size, a code that no reader uses, and the first second difference.
_BIAS = 64
_CODE_BITS = 10


class Chunk(NamedTuple):
    """A lead's (samples,) int16, what else `encode_chunk` needs to give its bytes, and the number of those."""

    samples: Array
    extras: list[Any]
    size: int


def decode_chunks(data: bytes, most_samples: int, where: str) -> Iterator[Chunk]:
    position = number = 0
    while len(data) - position > _CHUNK_HEADER.size:
        number += 1
        size, code, first = _CHUNK_HEADER.unpack_from(data, position)
        stream = data[position + _CHUNK_HEADER.size : position + _CHUNK_HEADER.size + size]
        position += _CHUNK_HEADER.size + size
        planes = np.zeros(2 * most_samples + 2, np.uint8)
        try:
            count = (_lzw_decode(stream, planes) + 1) // 2
        except DamagedArchiveError:
            count = 0
        if len(stream) < size or not 3 <= count <= most_samples:
            raise DataError(f"{where}: lead number {number} is cut short, or does not decode as XLI.")
        words = planes[:count].astype(np.int64) << 8 | planes[count : 2 * count]
        steps = np.concatenate([words[1:2] - words[:1], [-first], _BIAS - words[2:-1]])
        samples = np.cumsum(np.concatenate([words[:1], np.cumsum(steps)])).astype(np.int16)
        ours = encode_chunk(samples, [code, int(words[-1]), []])[_CHUNK_HEADER.size :]
        yield Chunk(samples, [code, int(words[-1]), patch_between(ours, stream)], _CHUNK_HEADER.size + size)


def encode_chunk(samples: Array, extras: list[Any]) -> bytes:
    code, last, patch = extras
    differences = -np.diff(samples.astype(np.int64), 2)
    words = np.concatenate([samples[:2], differences[1:] + _BIAS, [whole(last, 0xFFFF)]]).astype(">u2")
    planes = words.view(np.uint8).reshape(-1, 2).T.tobytes()
    stream = np.empty(2 * len(planes) + 4, np.uint8)
    bits = _lzw_encode(planes, stream) + _CODE_BITS  # Philips flushes with a code of 0, of which whole bytes remain.
    data = patched(stream[: bits // 8].tobytes(), patch)
    return _CHUNK_HEADER.pack(len(data), whole(code, 0x7FFF, -0x8000), int(differences[0].astype(np.int16))) + data


def exchange_residuals(rows: Sequence[Array], *, to_leads: bool) -> list[Array]:
    """Swap III, aVR, aVL and aVF, the third to sixth rows, with their residuals: a prediction less the lead."""
    one, two, three, right, left, foot = (row.astype(np.int32) for row in rows[:6])
    other_three = (two - one - three).astype(np.int16).astype(np.int32)
    lead_three = other_three if to_leads else three
    limbs = (
        other_three,
        -((one + two) >> 1) - right,
        ((one - lead_three) >> 1) - left,
        ((two + lead_three) >> 1) - foot,
    )
    return [*rows[:2], *(row.astype(np.int16) for row in limbs), *rows[6:]]


@c_function
def _lzw_decode(data: bytes, out: Out[Bytes]) -> int:
    """Decode until the stream ends or `out` is full, and return the number of bytes."""


@c_function
def _lzw_encode(data: bytes, out: Out[Bytes]) -> int:
    """Return the number of bits, the end code included."""

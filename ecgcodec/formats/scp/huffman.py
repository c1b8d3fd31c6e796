"""A lead of an SCP-ECG file to bytes and back: differences in time, under Huffman codes or as 16-bit integers."""

import numpy as np

from ecgcodec.arrays import Array, Bytes, Int16s, Ints
from ecgcodec.formats.scp.sections import TABLES, Sections
from ecgcodec.native import Matrix, Out, c_function

MAX_CODES = 512

_DEFAULT_TABLE = 19999
_MAX_FIELD_BITS = 32
# Rows of table, bits of the prefix, prefix, bits of a value that follows, whether it switches tables, and value.
_DEFAULT_CODES = [
    (1, 1, 0, 0, 0, 0),
    *((1, size + 2, (4 << size) - 4 + (sign < 0), 0, 0, sign * size) for size in range(1, 9) for sign in (1, -1)),
    (1, 10, 0b1111111110, 8, 0, 0),
    (1, 10, 0b1111111111, 16, 0, 0),
]


def read_codes(sections: Sections) -> Ints | None:
    """The codes of all tables, a row each, or None if the samples are not Huffman coded."""
    if TABLES not in sections:
        return None
    (tables,) = sections.fields(TABLES, "H")
    if tables == _DEFAULT_TABLE:
        return np.array(_DEFAULT_CODES, np.int64)
    codes: list[tuple[int, ...]] = []
    for table in range(1, tables + 1):
        (count,) = sections.fields(TABLES, "H", 2 * table + 9 * len(codes))
        if len(codes) + count > MAX_CODES:
            raise sections.fault(TABLES, f"is past the limit of {MAX_CODES} codes")
        for _ in range(count):
            *sizes, mode, value, stored = sections.fields(TABLES, "BBBhI", 2 * table + 2 + 9 * len(codes))
            bits, total = sorted(sizes)  # Some makers swap them.
            if not (0 < bits <= _MAX_FIELD_BITS and total - bits <= _MAX_FIELD_BITS):
                raise sections.fault(TABLES, f"has a code of {total} bits with a prefix of {bits}")
            prefix = int(f"{stored:032b}"[::-1][:bits], 2)  # Its first bit is stored lowest.
            codes.append((table, bits, prefix, total - bits, mode == 0, value))
    return np.array(codes, np.int64) if codes else None


def decode_lead(data: bytes, codes: Ints | None, order: int, count: int) -> Array:
    """Up to `count` samples, as int16. `order` is that of the differences, whose first values are samples."""
    if codes is None:
        values = np.frombuffer(data, "<i2", min(count, len(data) // 2)).astype(np.int64)
    else:
        values = np.empty(min(count, 8 * len(data)), np.int64)
        values = values[: _huffman_decode(data, codes, values)]
    if order == 2:
        values[1:2] -= values[:1][: len(values) - 1]
        values[1:] = np.cumsum(values[1:])
    return (np.cumsum(values) if order else values).astype(np.int16)


def encode_lead(samples: Array, codes: Ints | None, order: int, size: int) -> bytes:
    """Exactly `size` bytes: cut short, or filled with zero bits."""
    values = np.concatenate([samples[:order], np.diff(samples, order)]).astype(np.int16)
    if codes is None:
        return values.astype("<i2").tobytes()[:size].ljust(size, b"\0")
    _huffman_encode(values, codes, data := np.empty(size, np.uint8))
    return data.tobytes()


@c_function
def _huffman_decode(data: bytes, codes: Matrix[Ints], values: Out[Ints]) -> int:
    """Decode until `values` is full or the codes end, and return how many there were."""


@c_function
def _huffman_encode(values: Int16s, codes: Matrix[Ints], data: Out[Bytes]) -> None:
    """Give each value the shortest code of the first table."""

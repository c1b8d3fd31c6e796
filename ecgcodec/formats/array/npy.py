"""The header of a NumPy .npy file, and where each signal's values stand after it."""

import ast
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError
from ecgcodec.formats.source import NoSignalsError
from ecgcodec.formats.text import one_line

_SAMPLE_TYPE = re.compile(r"[<>|](?:[iu][1248]|f[248])")

_MAGIC = b"\x93NUMPY"
_LONGEST_HEADER = 10_000  # numpy refuses more.
_ALIGNMENT = 64


@dataclass(frozen=True)
class ArrayLayout:
    """`frames` values of each of `count` signals, from byte `offset`: frame by frame, or else signal by signal."""

    offset: int
    dtype: str
    frames: int
    count: int
    by_frame: bool

    @property
    def value_bytes(self) -> int:
        return int(self.dtype[2:])

    @property
    def end(self) -> int:
        return self.offset + self.frames * self.count * self.value_bytes

    def write(self, file: BinaryIO, first: int, signals: Sequence[Array] | Array) -> None:
        if self.by_frame:
            file.write(np.stack(list(signals), axis=1).astype(self.dtype).tobytes())
            return
        for position, values in enumerate(signals):
            file.seek(self._place(position, first))
            file.write(values.astype(self.dtype).tobytes())

    def _place(self, position: int, frame: int) -> int:
        return self.offset + (position * self.frames + frame) * self.value_bytes


@dataclass(frozen=True)
class NpyHeader:
    """numpy reads the header as a Python literal, so it may end in a comment."""

    dtype: str
    fortran_order: bool
    shape: tuple[int, ...]
    comments: tuple[str, ...] = ()

    def to_bytes(self) -> bytes:
        text = f"{{'descr': '{self.dtype}', 'fortran_order': {self.fortran_order}, 'shape': {self.shape}, }}"
        text += "".join(f" # {one_line(comment)}" for comment in self.comments)[: _LONGEST_HEADER // 2]
        data = text.encode("ascii", "replace")
        data += b" " * (-(len(data) + len(_MAGIC) + 5) % _ALIGNMENT) + b"\n"
        return _MAGIC + struct.pack("<BBH", 1, 0, len(data)) + data

    def layout(self, offset: int, time_axis: int) -> ArrayLayout:
        count = self.shape[1 - time_axis] if len(self.shape) > 1 else 1
        return ArrayLayout(offset, self.dtype, self.shape[time_axis], count, self.fortran_order == bool(time_axis))


def is_sample_type(dtype: object) -> bool:
    return isinstance(dtype, str) and _SAMPLE_TYPE.fullmatch(dtype) is not None


def read_header(path: Path) -> bytes:
    """The bytes before the array."""
    with path.open("rb") as file:
        head = file.read(12 + _LONGEST_HEADER)
    if (size := header_size(head, path)) > len(head):
        raise DataError(f"{path} has a header that is cut short.")
    return head[:size]


def header_size(head: bytes, where: object) -> int:
    """The number of bytes before the array, from the first 12."""
    if len(head) < 12 or not head.startswith(_MAGIC):
        raise DataError(f"{where} is not a .npy file. Save one array with numpy.save.")
    size = int.from_bytes(head[8 : _text_start(head)], "little")
    if size > _LONGEST_HEADER:
        raise DataError(f"{where} has a header that is past the limit of {_LONGEST_HEADER:,} bytes.")
    return _text_start(head) + size


def parse_header(data: bytes, where: object) -> NpyHeader:
    text = data[_text_start(data) :].decode("latin-1")
    try:
        fields = ast.literal_eval(re.sub(r"(?<=\d)L\b", "", text.strip()))  # Python 2 wrote sizes as 5000L.
        dtype, shape = fields["descr"], tuple(fields["shape"])
        if not all(type(size) is int and size >= 0 for size in shape):
            raise ValueError(shape)
        comments = tuple(comment.strip() for comment in text.split(" # ")[1:])
        header = NpyHeader(dtype, bool(fields["fortran_order"]), shape, comments)
    except (LookupError, MemoryError, RecursionError, SyntaxError, TypeError, ValueError) as error:
        raise DataError(f"{where} has a damaged .npy header.") from error
    if not is_sample_type(dtype):
        raise NoSignalsError(f"{where} holds {dtype!r:.60}. Save a plain array of integers or floats.")
    return header


def _text_start(head: bytes) -> int:
    return 10 if head[6:7] == b"\1" else 12

"""An array in a file, which is read a slice at a time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError
from ecgcodec.formats.array.inflater import Inflater

MAX_ARRAYS = 100_000
MAX_STACK_RECORDS = 2_000_000

# The records of a stack may be interleaved in its file. Then this much of it is read or written at once.
WINDOW_BYTES = 32 << 20


class File(NamedTuple):
    """A path with its size and times, so that nothing that is cached outlives a change to the file."""

    path: Path
    size: int
    times: tuple[int, int]

    @classmethod
    def at(cls, path: Path) -> "File":
        status = path.stat()  # The contents of a gzip file have no times, and are a new path each time.
        return cls(path, status.st_size, (getattr(status, "st_mtime_ns", 0), getattr(status, "st_ctime_ns", 0)))


class Stream(NamedTuple):
    """A file's own bytes or, with zlib's `wbits`, those that the compressed data at `start` inflates to."""

    file: File
    start: int = 0
    wbits: int = 0

    def read(self, position: int, size: int) -> bytes:
        return self.gather([position], size)

    def gather(self, positions: Iterable[int], size: int) -> bytes:
        """Exactly `size` bytes from each position."""
        pieces = []
        with self.file.path.open("rb", buffering=0 if size < 1 << 20 else -1) as file:
            for position in positions:
                if self.wbits:
                    pieces.append(_inflater(self).read(position, size))
                elif position + size <= self.file.size:
                    file.seek(position)
                    pieces.append(file.read(size))
                else:
                    pieces.append(b"")
                if len(pieces[-1]) < size:
                    raise DataError(f"{self.file.path} is cut short: it ends inside an array.")
        return b"".join(pieces)

    def check_end(self, position: int) -> None:
        """Read past the end of a zlib stream, so that its checksum is compared."""
        _inflater(self).read(position, 1 << 10)


@dataclass(frozen=True)
class StoredArray(ABC):
    """`attributes` are the numbers and strings that its file attaches to it."""

    shape: tuple[int, ...]
    dtype: str
    attributes: tuple[tuple[str, float | str], ...] = field(default=(), kw_only=True)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * np.dtype(self.dtype).itemsize

    @abstractmethod
    def read(self, axis: int, first: int, end: int) -> Array:
        """The values from `first` to `end` along one axis."""

    def member(self, index: int) -> "StoredArray":
        """The array at one first index."""
        return Member(self.shape[1:], self.dtype, self, index)

    def verify(self) -> None:  # noqa: B027
        """Compare the values with the checksum that the file has for them, if reading does not."""


@dataclass(frozen=True)
class RawArray(StoredArray):
    """Values of the type `stored_as`, one after another from `offset` on."""

    stream: Stream
    offset: int
    stored_as: str
    fortran_order: bool

    def read(self, axis: int, first: int, end: int) -> Array:
        order = slice(None, None, -1 if self.fortran_order else 1)
        shape, axis = list(self.shape[order]), range(len(self.shape))[order][axis]
        outer, inner = math.prod(shape[:axis]), math.prod(shape[axis + 1 :]) * np.dtype(self.stored_as).itemsize
        if end - first == shape[axis]:
            data = self.stream.read(self.offset, outer * shape[axis] * inner)
        else:
            starts = (self.offset + (run * shape[axis] + first) * inner for run in range(outer))
            data = self.stream.gather(starts, (end - first) * inner)
        shape[axis] = end - first
        values = np.frombuffer(data, self.stored_as).reshape(shape).astype(self.dtype, copy=False)
        return values.T if self.fortran_order else values

    def member(self, index: int) -> StoredArray:
        if self.fortran_order:
            return super().member(index)
        size = math.prod(self.shape[1:]) * np.dtype(self.stored_as).itemsize
        return replace(self, shape=self.shape[1:], offset=self.offset + index * size)


@dataclass(frozen=True)
class Member(StoredArray):
    """One record of a stack whose records are interleaved. Its neighbours are read with it, and cached."""

    stack: StoredArray
    index: int

    def read(self, axis: int, first: int, end: int) -> Array:
        count = max(WINDOW_BYTES // max(self.nbytes, 1), 1)
        start = self.index // count * count
        values = _window(self.stack, start, min(start + count, self.stack.shape[0]))[self.index - start]
        return np.asarray(values[(slice(None),) * axis + (slice(first, end),)])


def check_array_count(path: Path, count: int) -> None:
    if count > MAX_ARRAYS:
        raise DataError(f"{path} holds over {MAX_ARRAYS:,} items, which is the limit.")


@lru_cache(maxsize=1)
def _window(stack: StoredArray, first: int, end: int) -> Array:
    return stack.read(0, first, end)


@lru_cache(maxsize=2)
def _inflater(stream: Stream) -> Inflater:
    return Inflater(stream.file.path, stream.start, stream.wbits)

"""Find the settings with which zlib repeats a gzip file's bytes (RFC 1952), and write gzip files with them."""

import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import BinaryIO

import numpy as np

from ecgcodec.arrays import Bytes
from ecgcodec.errors import DamagedArchiveError, warn
from ecgcodec.formats.source import read_bytes
from ecgcodec.native import Out, c_function

MAX_GZIP_HEADER_BYTES = 1 << 18
MAX_OUTLINED_BYTES = 256 << 20  # A stream that needs an outline is held in memory.

_FIXED_BYTES, _TRAILER = 10, struct.Struct("<II")
_HAS_CRC, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT = 2, 4, 8, 16
_LEVEL_HINTS = {2: 9, 4: 1}
# The first gives the matches of GNU gzip. The second gives its blocks, and in most text its matches too.
_MEMORY_LEVELS = (8, 9)
_FLUSHED_END = b"\0\0\xff\xff\x03\0"
_CHUNK_BYTES = 1 << 16
_IN_MEMORY_BYTES = 64 << 20
_MAX_OUTLINE_BYTES = 2 << 20


@dataclass(frozen=True)
class Packing:
    """A gzip header and zlib's settings. `flushed` is a sync flush before the end, as Python's text files make.

    `crc` is that of the whole file, if these settings are meant to repeat one. `outline` describes the file's DEFLATE
    blocks, if they are not zlib's.
    """

    header: bytes = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"
    level: int = 6
    memory: int = 8
    flushed: bool = False
    crc: int | None = None
    outline: bytes = b""

    def with_comment(self, comment: str) -> "Packing":
        """For the default header."""
        header = (
            self.header[:3] + bytes([_HAS_COMMENT]) + self.header[4:] + comment.encode("latin-1", "replace") + b"\0"
        )
        return replace(self, header=header) if comment else self

    def chunks(self, contents: BinaryIO) -> Iterator[bytes]:
        yield self.header
        if not self.outline:
            yield from self._deflated(contents)
            return
        data = b"".join(self._deflated(contents))
        stream = np.empty(2 * len(data) + len(self.outline), np.uint8)
        with suppress(DamagedArchiveError):  # Another zlib finds other matches. Its own blocks hold the same contents.
            data = b"".join([stream[: _deflate_reblock(data, self.outline, stream)].data, data[-_TRAILER.size :]])
        yield data

    def _deflated(self, contents: BinaryIO) -> Iterator[bytes]:
        stream, crc, size = zlib.compressobj(self.level, zlib.DEFLATED, -15, self.memory), 0, 0
        while chunk := contents.read(_CHUNK_BYTES):
            crc, size = zlib.crc32(chunk, crc), size + len(chunk)
            yield stream.compress(chunk)
        if self.flushed:
            yield stream.flush(zlib.Z_SYNC_FLUSH)
        yield stream.flush() + _TRAILER.pack(crc, size % 2**32)


def read_gzip_header(path: Path) -> tuple[bytes, str]:
    """The header's bytes and its comment. Both are empty if it is past the limit."""
    with path.open("rb") as file:
        data = file.read(MAX_GZIP_HEADER_BYTES)
    flags, end, comment = data[3] if len(data) >= _FIXED_BYTES else 0, _FIXED_BYTES, b""
    if flags & _HAS_EXTRA:
        end += 2 + int.from_bytes(data[end : end + 2], "little")
    for flag in (_HAS_NAME, _HAS_COMMENT):
        field = data[end:].partition(b"\0")[0] if flags & flag else b""
        end, comment = end + len(field) + bool(flags & flag), field
    end += 2 * bool(flags & _HAS_CRC)
    return (data[:end], comment.decode("latin-1")) if end <= len(data) else (b"", "")


def likely_packing(path: Path) -> Packing:
    """From the header and the last bytes, untried. Its CRC will show if it does not repeat the file."""
    header, size = read_gzip_header(path)[0] or Packing.header, path.stat().st_size
    last = read_bytes(path, max(size - _TRAILER.size - len(_FLUSHED_END), 0), min(size, len(_FLUSHED_END)))
    crc = 0
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            crc = zlib.crc32(chunk, crc)
    return Packing(header, _LEVEL_HINTS.get(header[8], 6), flushed=last == _FLUSHED_END, crc=crc)


def find_packing(path: Path, open_contents: Callable[[], BinaryIO]) -> Packing | None:
    """Settings that repeat a file, or None. Wrong ones nearly always fail in the first block."""
    for packing in _candidates(path):
        with open_contents() as contents, path.open("rb") as file:
            if all(file.read(len(chunk)) == chunk for chunk in packing.chunks(contents)) and not file.read(1):
                return packing
    return None


def _candidates(path: Path) -> Iterator[Packing]:
    likely, size = likely_packing(path), path.stat().st_size
    for level, memory in product(dict.fromkeys([likely.level, 6, *range(9, 0, -1)]), _MEMORY_LEVELS):
        yield replace(likely, level=level, memory=memory)
    if len(likely.header) < size <= MAX_OUTLINED_BYTES:
        stream = read_bytes(path, len(likely.header), size - len(likely.header))
        outline = np.empty(_MAX_OUTLINE_BYTES, np.uint8)
        with suppress(DamagedArchiveError):  # A trial costs a whole pass, so only the likely level gets one.
            yield replace(likely, outline=outline[: _deflate_outline(stream, outline)].tobytes())


@c_function
def _deflate_outline(stream: bytes, outline: Out[Bytes]) -> int:
    """Write each block's header and number of tokens, and return the number of bytes."""


@c_function
def _deflate_reblock(stream: bytes, outline: bytes, result: Out[Bytes]) -> int:
    """Write the tokens of `stream` in the blocks of `outline`, and return the number of bytes."""


class GzipOutput(SpooledTemporaryFile[bytes]):
    """Gathers a file's contents, since writers seek, and packs them into `file` when its `with` block ends."""

    def __init__(self, name: str, file: BinaryIO, packing: Packing) -> None:
        super().__init__(_IN_MEMORY_BYTES)
        self._target = name, file, packing

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        name, file, packing = self._target
        try:
            with file:
                self.seek(0)
                crc = 0
                for chunk in () if failure else packing.chunks(self):  # type: ignore[arg-type]
                    crc = zlib.crc32(chunk, crc)
                    file.write(chunk)
            if not failure and packing.crc not in (None, crc):
                warn(
                    f"{name} has its original contents in other bytes: this machine's zlib does not repeat its packing."
                )
        finally:
            self.close()

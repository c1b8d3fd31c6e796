"""Find the settings with which zlib repeats a gzip file's bytes (RFC 1952), and write gzip files with them."""

import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import BinaryIO

from ecgcodec.errors import warn
from ecgcodec.formats.source import read_bytes

MAX_GZIP_HEADER_BYTES = 1 << 18

_FIXED_BYTES, _TRAILER = 10, struct.Struct("<II")
_HAS_CRC, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT = 2, 4, 8, 16
_LEVEL_HINTS = {2: 9, 4: 1}
# zlib's own memory level, and the one that gives the blocks of GNU gzip.
_MEMORY_LEVELS = (8, 9)
_FLUSHED_END = b"\0\0\xff\xff\x03\0"
_CHUNK_BYTES = 1 << 16
_IN_MEMORY_BYTES = 64 << 20


@dataclass(frozen=True)
class Packing:
    """A gzip header and zlib's settings. `flushed` is a sync flush before the end, as Python's text files make.

    `crc` is that of the whole file, if these settings are meant to repeat one.
    """

    header: bytes = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"
    level: int = 6
    memory: int = 8
    flushed: bool = False
    crc: int | None = None

    def with_comment(self, comment: str) -> "Packing":
        """For the default header."""
        header = (
            self.header[:3] + bytes([_HAS_COMMENT]) + self.header[4:] + comment.encode("latin-1", "replace") + b"\0"
        )
        return replace(self, header=header) if comment else self

    def chunks(self, contents: BinaryIO) -> Iterator[bytes]:
        stream, crc, size = zlib.compressobj(self.level, zlib.DEFLATED, -15, self.memory), 0, 0
        yield self.header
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
    """From the header and the last bytes alone."""
    header, size = read_gzip_header(path)[0] or Packing.header, path.stat().st_size
    last = read_bytes(path, max(size - _TRAILER.size - len(_FLUSHED_END), 0), min(size, len(_FLUSHED_END)))
    return Packing(header, _LEVEL_HINTS.get(header[8], 6), flushed=last == _FLUSHED_END)


def find_packing(path: Path, open_contents: Callable[[], BinaryIO]) -> Packing | None:
    """Settings that repeat a file, or None. Wrong ones nearly always fail in the first block."""
    likely = likely_packing(path)
    for level, memory in product(dict.fromkeys([likely.level, 6, *range(9, 0, -1)]), _MEMORY_LEVELS):
        packing = replace(likely, level=level, memory=memory)
        with open_contents() as contents:
            if (crc := _crc_if_same(packing.chunks(contents), path)) is not None:
                return replace(packing, crc=crc)
    return None


def _crc_if_same(chunks: Iterator[bytes], path: Path) -> int | None:
    crc = 0
    with path.open("rb") as file:
        for chunk in chunks:
            if file.read(len(chunk)) != chunk:
                return None
            crc = zlib.crc32(chunk, crc)
        return None if file.read(1) else crc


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
                warn(f"{name} has its original contents, but this machine's zlib packs them into other bytes.")
        finally:
            self.close()

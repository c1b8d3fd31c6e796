"""The contents of a gzip file, offered to the readers in place of a path."""

import gzip
import io
import os
import threading
import weakref
import zlib
from pathlib import Path
from tempfile import SpooledTemporaryFile
from types import SimpleNamespace
from typing import Any, BinaryIO, cast

from ecgcodec.formats.containers.limits import PackingError, check_ratio

MAGIC = b"\x1f\x8b"

_CHUNK_BYTES = 1 << 20
_HEAD_BYTES = 4 << 20
_IN_MEMORY_BYTES = 16 << 20
_FILES_KEPT = 3  # A record's header and signal file, or two records that are compared.

# What this thread unpacked last. A reader holds no open file, and opens its path again for every block.
_recent = threading.local()


class Unpacked:
    """The part of `Path` that readers use. The name is without `.gz`, and messages give the path with it.

    With `head_only`, it holds just the whole lines of the first few megabytes, which is enough to tell what it is. With
    `salvage`, a stream that is cut short gives what it has.
    """

    def __init__(self, packed: Path, *, head_only: bool = False, salvage: bool = False) -> None:
        self.packed, self._head_only, self._salvage = packed, head_only, salvage
        plain = packed.with_name(packed.stem)
        self.parent, self.name, self.stem, self.suffix = plain.parent, plain.name, plain.stem, plain.suffix

    def __str__(self) -> str:
        return str(self.packed)

    @property
    def is_cut(self) -> bool:
        return self._contents().is_cut

    def is_file(self) -> bool:
        return self.packed.is_file()

    def stat(self) -> Any:
        return SimpleNamespace(st_size=self._contents().size)

    def open(self, mode: str = "rb", buffering: int = -1) -> BinaryIO:
        return cast(BinaryIO, io.BufferedReader(_Cursor(self._contents(), str(self))))

    def read_bytes(self) -> bytes:
        with self.open() as file:
            return file.read()

    def _contents(self) -> "_Contents":
        status = self.packed.stat()
        key = (self.packed.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns, self._head_only)
        recent: dict[object, _Contents] = _recent.__dict__.setdefault("files", {})
        contents = recent.pop(key, None)
        if contents is None or (contents.is_cut and not (self._salvage or self._head_only)):
            contents = _Contents(self.packed, head_only=self._head_only, salvage=self._salvage)
        recent[key] = contents
        for old in list(recent)[:-_FILES_KEPT]:
            del recent[old]
        return contents


class _Contents:
    """Unpacked bytes, in memory or in a temporary file that has no name."""

    def __init__(self, path: Path, *, head_only: bool, salvage: bool) -> None:
        self.file = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.size, self.is_cut = 0, False
        try:
            with path.open("rb") as packed, gzip.GzipFile(fileobj=packed) as stream:
                while chunk := stream.read1(_CHUNK_BYTES):
                    if head_only and self.size >= _HEAD_BYTES:
                        self.size += self.file.write(chunk[: chunk.find(b"\n") + 1])
                        return
                    self.size += self.file.write(chunk)
                    check_ratio(path, self.size, packed.tell())
        except EOFError as error:
            if not (salvage or head_only):
                raise PackingError(f"{path} is cut short. Pass --salvage to read what it holds.") from error
            self.is_cut = True
        except (gzip.BadGzipFile, zlib.error) as error:
            raise PackingError(f"{path} is not a sound gzip file ({error!s:.100}). Fetch it again.") from error
        finally:
            self.file.flush()

    def read(self, position: int, size: int) -> bytes:
        if self.size > _IN_MEMORY_BYTES and hasattr(os, "pread"):  # A forked process shares the file's own position.
            return os.pread(self.file.fileno(), size, position)
        self.file.seek(position)
        return self.file.read(size)


class _Cursor(io.RawIOBase):
    """One of several positions in the same contents."""

    def __init__(self, contents: _Contents, name: str) -> None:
        self._contents, self.name, self._position = contents, name, 0

    def readable(self) -> bool:
        return True

    seekable = readable

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        data = self._contents.read(self._position, len(view))
        view[: len(data)] = data
        self._position += len(data)
        return len(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._contents.size)[whence]
        return self._position

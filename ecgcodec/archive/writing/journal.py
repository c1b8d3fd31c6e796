"""The file beside an output that holds finished work until the archive is whole, and locks out a second writer."""

import errno
import hashlib
import os
import struct
import sys
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from weakref import WeakSet

from ecgcodec.errors import DataError, warn

_MARK = b"Unfinished work of 'ecgcodec compress'. Run the same command to go on, or delete this file.\n"
_KEY_BYTES = 16
_ENTRY = struct.Struct(f"<{_KEY_BYTES}sQI")
_CHUNK_BYTES = 1 << 24
_OPEN: "WeakSet[Journal]" = WeakSet()


class Journal:
    """An append-only map of keys to bytes. An entry that was cut short, and all after it, is dropped."""

    def __init__(self, output: Path) -> None:
        self.path = journal_path(output)
        self._places: dict[bytes, tuple[int, int]] = {}
        self._descriptor = _locked(self.path, output)
        _OPEN.add(self)
        try:
            self._end = self._load()
        except BaseException:
            self.close(keep=os.fstat(self._descriptor).st_size > 0)
            raise
        self.had_work = bool(self._places)

    def __contains__(self, key: bytes) -> bool:
        return key in self._places

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, key: bytes) -> bytes:
        return self._read(*self._places[key])

    def add(self, entries: Iterable[tuple[bytes, bytes]]) -> None:
        for key, data in entries:
            self._write(self._end, _ENTRY.pack(key, len(data), zlib.crc32(data, zlib.crc32(key))) + data)
            self._places[key] = self._end + _ENTRY.size, len(data)
            self._end += _ENTRY.size + len(data)

    def forget(self) -> None:
        self._places.clear()

    def close(self, *, keep: bool) -> None:
        _OPEN.discard(self)
        if not keep and sys.platform != "win32":
            self.path.unlink(missing_ok=True)  # While it is locked, so that it cannot be a later writer's.
        os.close(self._descriptor)
        if not keep and sys.platform == "win32":
            with suppress(OSError):
                self.path.unlink()

    def _load(self) -> int:
        size = os.fstat(self._descriptor).st_size
        start = self._read(0, len(_MARK))
        if not _MARK.startswith(start.rstrip(b"\0")):  # A power cut can leave zeros.
            raise DataError(f"{self.path} is in the way: ecgcodec keeps unfinished work there. Move it.")
        end = len(_MARK)
        while start == _MARK and end + _ENTRY.size <= size:
            key, length, stated = _ENTRY.unpack(self._read(end, _ENTRY.size))
            first, crc = end + _ENTRY.size, zlib.crc32(key)
            for offset in range(first, first + length if first + length <= size else first, _CHUNK_BYTES):
                crc = zlib.crc32(self._read(offset, min(_CHUNK_BYTES, first + length - offset)), crc)
            if crc != stated or first + length > size:
                break
            self._places[key], end = (first, length), first + length
        self._write(0, _MARK)
        os.ftruncate(self._descriptor, end)
        return end

    def _read(self, offset: int, size: int) -> bytes:
        os.lseek(self._descriptor, offset, os.SEEK_SET)
        return os.read(self._descriptor, size)

    def _write(self, offset: int, data: bytes) -> None:
        os.lseek(self._descriptor, offset, os.SEEK_SET)
        left = memoryview(data)
        try:
            while left:
                left = left[os.write(self._descriptor, left) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path)) from None


def key_of(*facts: object) -> bytes:
    """The key of a piece of work, from all that its result depends on."""
    return hashlib.blake2b(ascii(facts).encode(), digest_size=_KEY_BYTES).digest()


def journal_path(output: Path) -> Path:
    return output.with_name(output.name + ".partial")


def _locked(path: Path, output: Path) -> int:
    """The system drops the lock when its process dies, so a crash leaves no stale one."""
    flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
    while True:
        descriptor = os.open(path, flags, 0o600)
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                os.close(descriptor)
                raise DataError(f"Another ecgcodec is writing {output}. Wait for it to finish.") from None
            warn(f"The file system of {output} has no locks. Make sure that nothing else is writing it.")
        with suppress(FileNotFoundError):  # The writer before may have removed the file since it was opened.
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _close_in_child() -> None:
    """A forked worker would hold the lock for as long as it outlived its parent."""
    for journal in _OPEN:
        os.close(journal._descriptor)
    _OPEN.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)

"""Reading any bytes of a path, URL or file object, from any thread or process."""

import copy
import errno
import io
import os
import re
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from ecgcodec.errors import DamagedArchiveError, DataError, EcgcodecError, UsageError
from ecgcodec.staging import PathLike

Place = PathLike | BinaryIO

_DENIED_STATUSES = (401, 403, 407)
_URL = re.compile(r"[a-z][a-z0-9+.-]+(://|::)", re.IGNORECASE)


class AccessDeniedError(DataError, PermissionError):
    """The system or a server refuses to give the archive."""


class Storage:
    """A file object that the caller passes is never closed, and its position is not kept."""

    _file: Any = None

    def __init__(self, place: Place) -> None:
        self._owned = not hasattr(place, "read")
        self._place: Any = place
        if isinstance(place, str | os.PathLike) and not hasattr(place, "fs"):
            self.label = os.fspath(place)
            self._place = (
                self.label if _URL.match(self.label) and not os.path.lexists(place) else Path(place).absolute()
            )
        elif hasattr(place, "seek") or hasattr(place, "fs"):
            self.label = str(getattr(place, "name", None) or getattr(place, "path", "The archive"))
        else:
            raise UsageError(f"An archive is a path, a URL or a seekable binary file, not {type(place).__name__}.")
        self._open()
        try:
            if not isinstance(self._file.read(0), bytes):
                raise UsageError(f"{self.label} is open as text. Open it with mode 'rb'.")
            self._file.seek(0, os.SEEK_END)
            self.size: int = self._file.tell()
        except BaseException as error:
            self.close()
            if isinstance(error, OSError | ValueError) and not isinstance(error, UsageError):
                _raise_if_denied(self.label, error)
                raise DataError(f"{self.label} cannot be read at any position ({error}). Copy it to a file.") from error
            raise

    @property
    def path(self) -> Path | None:
        return self._place if isinstance(self._place, Path) else None

    def __reduce__(self) -> tuple[type["Storage"], tuple[Place]]:
        name = getattr(self._place, "name", None) if _descriptor(self._place) is not None else None
        return Storage, (Path(name).absolute() if isinstance(name, str) else self._place,)

    def read(self, offset: int, size: int) -> bytes:
        """Fewer than `size` bytes only where the file ends."""
        self.require_open()
        size = min(size, self.size - offset) if offset >= 0 else 0
        data = b""
        try:
            while len(data) < size and (more := self._read_some(offset + len(data), size - len(data))):
                data += more
        except MemoryError:
            raise
        except Exception as error:  # A remote file raises whatever its library does. That is no damage.
            if self._by_descriptor and isinstance(error, OSError) and error.errno == errno.EIO:
                raise DamagedArchiveError("The disk cannot read it.") from error
            _raise_if_denied(self.label, error)
            raise EcgcodecError(f"{self.label} cannot be read: {type(error).__name__}: {error!s:.200}") from error
        return data

    def require_open(self) -> None:
        if self._file is None:
            raise UsageError(f"{self.label} has been closed. Open it again.")

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None and self._owned:
            file.close()

    def _read_some(self, offset: int, size: int) -> bytes:
        if self._by_descriptor:  # This moves no position, which threads and forked processes would share.
            return os.pread(self._file.fileno(), size, offset)
        if self._process != os.getpid():
            self._open(forked=True)
        with self._lock:
            self._file.seek(offset)
            return bytes(self._file.read(size))

    def _open(self, *, forked: bool = False) -> None:
        place = self._place
        if isinstance(place, Path):
            place = _open_path(place, self.label)
        elif isinstance(place, str):
            place = _open_url(place)
        elif self._owned:  # What fsspec.open returns.
            with _opening(self.label):
                place = (copy.deepcopy(place) if forked else place).fs.open(place.path, "rb")
        elif forked:
            with suppress(TypeError):  # A copy of one of fsspec's files has a connection and position of its own.
                place = copy.deepcopy(place)
        self._file, self._lock, self._process = place, threading.Lock(), os.getpid()
        self._by_descriptor = hasattr(os, "pread") and _descriptor(place) is not None


def _descriptor(file: object) -> int | None:
    raw = file.raw if isinstance(file, io.BufferedReader | io.BufferedRandom) else file
    return raw.fileno() if type(raw) is io.FileIO else None


def _open_path(path: Path, label: str) -> io.FileIO:
    with _opening(label):
        if not stat.S_ISREG(path.stat().st_mode):
            raise DataError(f"{label} is {'a folder' if path.is_dir() else 'not an ordinary file'}, not an archive.")
        return io.FileIO(path)


def _open_url(url: str) -> Any:
    with _opening(url):
        import fsspec  # type: ignore[import-untyped]

        system, path = fsspec.core.url_to_fs(url)
        return system.open(path, "rb", cache_type="none")


@contextmanager
def _opening(label: str) -> Iterator[None]:
    """fsspec raises FileNotFoundError for any failure over HTTP, with the real one as its cause."""
    try:
        yield
    except EcgcodecError:
        raise
    except ImportError as error:
        raise UsageError(f"{label} needs a package that is not installed: {error}.") from error
    except (OSError, ValueError) as error:
        _raise_if_denied(label, error)
        cause = error.__cause__ or error
        if isinstance(cause, FileNotFoundError) or _http_status(cause) == 404:
            raise DataError(f"{label} does not exist. Check the path.") from None
        raise DataError(f"{label} cannot be read: {getattr(cause, 'strerror', None) or cause!s:.200}.") from error


def _raise_if_denied(label: str, error: BaseException) -> None:
    for each in (error, error.__cause__):
        status = _http_status(each)
        if isinstance(each, PermissionError) or status in _DENIED_STATUSES:
            code = f" (HTTP {status})" if status else ""
            raise AccessDeniedError(f"{label} cannot be read: permission denied{code}. Check your access.") from error


def _http_status(error: BaseException | None) -> object:
    return getattr(error, "status", None) or getattr(getattr(error, "response", None), "status_code", None)

"""Outputs are written beside their place and renamed into it, so that a failure leaves nothing behind."""

import filecmp
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import BinaryIO

from ecgcodec.errors import DataError

PathLike = str | os.PathLike[str]

_SYNC_THREADS = 16


def safe_relative(name: str) -> PurePosixPath:
    """A `/`-separated name as a path that cannot leave the folder it is joined to."""
    parts = name.split("/")
    windows_escape = os.name == "nt" and ("\\" in name or ":" in name or PureWindowsPath(name).is_reserved())
    if "\0" in name or windows_escape or any(part in ("", ".", "..") for part in parts):
        raise DataError(f"The name {name!r} is not a plain path inside the output folder, so it was not written.")
    return PurePosixPath(*parts)


def require_free(path: Path, *, force: bool) -> None:
    """Refuse an output that exists, unless it is an ordinary file and `force` is set."""
    if path.exists() and not path.is_file():
        raise DataError(f"{path} exists and is not an ordinary file. Choose another output.")
    if not force and os.path.lexists(path):
        raise DataError(f"{path} already exists. Pass --force to replace it, or choose another output.")


class Staging:
    """Files below one folder that all appear when the `with` block ends, or none of them if it raises.

    The files in `sources` are never replaced, even with `force`. A name may be staged twice if it gets the same bytes
    both times, as the signal file that two WFDB headers share does. `written` lists the final paths afterwards.
    """

    def __init__(self, folder: PathLike, *, force: bool = False, sources: Iterable[PathLike] = ()) -> None:
        self.folder = Path(folder)
        self.written: list[Path] = []
        self._force = force
        self._sources = {Path(source).resolve() for source in sources}
        self._staged: list[tuple[Path, Path]] = []
        self._open: list[BinaryIO] = []
        self._new_folders: list[Path] = []

    def __enter__(self) -> "Staging":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                self._commit()
        finally:
            self._clean_up()

    def path(self, name: str) -> Path:
        """A path, with the same suffix, to write in place of `name`. For libraries that open files themselves."""
        target = self.folder / safe_relative(name)
        if not target.parent.resolve().is_relative_to(self.folder.resolve()):
            raise DataError(f"{target} lies behind a link that leaves {self.folder}. Choose another output folder.")
        if self._sources and target.resolve() in self._sources:
            raise DataError(f"{target} is an input, and inputs are never replaced. Choose another output.")
        require_free(target, force=self._force)
        self._make_folder(target.parent)
        self._staged.append((_beside(target), target))
        return self._staged[-1][0]

    def create(self, name: str) -> BinaryIO:
        """A new seekable file that will become `name`. Closing it early frees its descriptor."""
        self._open = [file for file in self._open if not file.closed]
        self._open.append(self.path(name).open("x+b"))
        return self._open[-1]

    def discard(self, keep: int) -> None:
        """Drop all but the first `keep` files staged. `count` beforehand gives the number to pass."""
        for temporary, _ in self._staged[keep:]:
            temporary.unlink(missing_ok=True)
        del self._staged[keep:]

    @property
    def count(self) -> int:
        return len(self._staged)

    def _make_folder(self, folder: Path) -> None:
        if folder.is_dir():
            return
        if os.path.lexists(folder):
            raise DataError(f"{folder} is a file, but the output needs a folder there. Choose another output.")
        self._make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        self._new_folders.append(folder)

    def _commit(self) -> None:
        for file in self._open:
            file.close()
        temporaries: dict[Path, Path] = {}
        for temporary, target in self._staged:
            first = temporaries.setdefault(target, temporary)
            if first != temporary and not filecmp.cmp(first, temporary, shallow=False):
                raise DataError(f"Two different outputs would both be named {target}. Write them separately.")
        # A file system commits the files that wait for it together, so many small ones take far fewer writes.
        with ThreadPoolExecutor(_SYNC_THREADS) as pool:
            list(pool.map(_sync, temporaries.values()))
        for target in temporaries:
            require_free(target, force=self._force)
        _rename_all(temporaries, force=self._force)
        self.written = list(temporaries)

    def _clean_up(self) -> None:
        for file in self._open:
            with suppress(OSError):  # On a full disk, closing fails as the write did.
                file.close()
        self.discard(0)
        for folder in reversed(self._new_folders):
            with suppress(OSError):  # A folder that holds outputs stays.
                folder.rmdir()


@contextmanager
def staged_file(path: PathLike, *, force: bool = False, sources: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Give a path to write one output to. It becomes `path` if the block ends without an error."""
    target = Path(path)
    require_free(target, force=force)
    with Staging(target.parent, force=force, sources=sources) as staging:
        yield staging.path(target.name)


def _sync(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _beside(target: Path) -> Path:
    return target.with_name(f".ecgcodec-{os.urandom(8).hex()}{target.suffix[:16]}")


def _rename_all(temporaries: dict[Path, Path], *, force: bool) -> None:
    """Put every file in place, or put back what was there."""
    earlier: dict[Path, Path | None] = {}
    try:
        for target, temporary in temporaries.items():
            # One rename is all or nothing by itself, and never leaves the name empty.
            backup = _beside(target) if force and len(temporaries) > 1 and os.path.lexists(target) else None
            if backup:
                earlier[target] = backup
                _second_name(target, backup)
            _place(temporary, target, force=force)
            earlier[target] = backup
    except BaseException:
        for target, backup in earlier.items():
            with suppress(OSError):
                backup.replace(target) if backup else target.unlink()
        raise
    finally:
        for backup in filter(None, earlier.values()):
            backup.unlink(missing_ok=True)


def _second_name(path: Path, name: Path) -> None:
    try:
        os.link(path, name, follow_symlinks=False)
    except (OSError, NotImplementedError):  # The file system has no hard links.
        path.replace(name)


def _place(temporary: Path, target: Path, *, force: bool) -> None:
    if not force:
        try:
            os.link(temporary, target)  # Unlike a rename, this fails if another writer got there first.
        except OSError:
            require_free(target, force=False)
        else:
            return
    temporary.replace(target)

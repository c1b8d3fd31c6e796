"""Turn what the user names into the files and records to store, each under its name in the archive."""

# Paths are strings here, since a million Path objects are slow and large.
# ruff: noqa: PTH100, PTH110, PTH114, PTH116, PTH118, PTH120, PTH208

import os
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ecgcodec.archive.container.pages import MAX_NAME_BYTES, name_bytes
from ecgcodec.errors import DataError, UsageError, warn
from ecgcodec.formats import locate
from ecgcodec.record import Record
from ecgcodec.staging import PathLike, safe_relative

One = Record | PathLike
Inputs = One | Iterable[One] | Mapping[str, One]
Stamp = tuple[int, int, int]


class InputChangedError(DataError):
    """A file changed between two looks at it, so what was read of it cannot be trusted."""


class Input(NamedTuple):
    """A file, under its `/`-separated name with its suffix, or a record in memory. `size` is in bytes.

    An empty folder has a name that ends in `/`. `unlisted` marks a segment that came in through its master.
    """

    name: str
    path: str = ""
    size: int = 0
    in_folder: bool = False
    unlisted: bool = False
    record: Record | None = None

    @property
    def stem(self) -> str:
        """Its name as a record."""
        stem, _, suffix = self.name.rpartition(".")
        has_suffix = suffix and "/" not in suffix and stem and not stem.endswith("/")
        return stem if has_suffix and not self.record else self.name

    @property
    def absolute(self) -> str:
        return os.path.abspath(self.path)

    @property
    def is_header(self) -> bool:
        return self.path.lower().endswith(".hea")

    def beside(self, name: str) -> "Input":
        """Another file of the same record, given its path from this one's folder."""
        folder = self.name[: self.name.rfind("/") + 1]
        return Input(folder + name, os.path.join(os.path.dirname(self.path), name), in_folder=self.in_folder)

    def __str__(self) -> str:
        return self.path or f"the record {self.name!r}"


def gather(inputs: Inputs, *, leave_out: Iterable[Path] = (), absolute: bool = False) -> list[Input]:
    """Every input, once. Files in `leave_out` are passed over inside a folder."""
    if isinstance(inputs, Record | str | os.PathLike):
        inputs = [inputs]
    if not isinstance(inputs, Iterable) or hasattr(inputs, "shape"):
        raise _not_an_input(inputs)
    skipped = set()
    for path in leave_out:
        with suppress(OSError):
            skipped.add(_identity(path.stat()))
    found: dict[str, Input] = {}
    pairs = inputs.items() if isinstance(inputs, Mapping) else ((None, one) for one in inputs)
    for name, one in pairs:
        for item in _expanded(name, one, skipped, absolute=absolute):
            safe_relative(item.name.removesuffix("/") if item.in_folder else item.name)
            if len(name_bytes(item.name)) > MAX_NAME_BYTES - 256:
                raise DataError(f"The name of {item} is past the limit of {MAX_NAME_BYTES - 256:,} bytes.")
            earlier = found.setdefault(item.name, item)
            if earlier is not item and not item.name.endswith("/") and not same_file(earlier, item):
                raise name_clash(earlier, item, item.name)
    if not found:
        raise DataError("There is nothing to store: no file was named, or the folder holds none.")
    return list(found.values())


def same_file(one: Input, two: Input) -> bool:
    return bool(one.path and two.path) and (one.path == two.path or Path(one.path).samefile(two.path))


def name_clash(one: object, two: object, name: str) -> DataError:
    in_memory = any(isinstance(item, Input) and item.record for item in (one, two))
    way_out = "Pass a dictionary of names and records" if in_memory else "Name the folder above both, or rename one"
    return DataError(f"Both {one} and {two} would be stored as {name!r}. {way_out}.")


def stamp_of(path: str) -> Stamp:
    """What changes when a file does, even if its time of modification is put back."""
    try:
        status = os.stat(path)
    except FileNotFoundError:
        raise InputChangedError(f"{path} is gone, or is not at that path on a worker's machine.") from None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def require_unchanged(path: str, stamp: Stamp) -> None:
    if stamp_of(path) != stamp:
        raise InputChangedError(f"{path} changed while it was being read. Run again when nothing is writing to it.")


def _not_an_input(value: object) -> UsageError:
    hint = " Make a Record of an array with Record.from_array." if hasattr(value, "shape") else ""
    return UsageError(f"An input is a path or a Record, not {type(value).__name__}.{hint}")


def _expanded(name: str | None, one: One, skipped: set[tuple[int, int]], *, absolute: bool) -> Iterator[Input]:
    if isinstance(one, Record):
        yield Input(one.name if name is None else name, size=sum(part.nbytes for part in one.samples) // 2, record=one)
        return
    if not isinstance(one, str | os.PathLike):
        raise _not_an_input(one)
    if not os.fspath(one):
        raise UsageError("An input's path is empty. For the current folder, give '.'.")
    path = Path(one).absolute() if absolute else Path(one)
    if path.is_dir():
        yield from _walk(str(path), "" if name is None else name + "/", skipped, frozenset())
    else:
        path = locate(path)
        yield Input(path.name if name is None else name + path.suffix, str(path), path.stat().st_size)


def _identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def _walk(folder: str, prefix: str, skipped: set[tuple[int, int]], above: frozenset[str]) -> Iterator[Input]:
    """Links are followed, as data sets are often put together from them."""
    real = os.path.realpath(folder)
    if any(Path(ancestor).is_relative_to(real) for ancestor in above):
        warn(f"{folder} is a link to a folder that holds it, so it was left out.")
        return
    children = sorted(os.listdir(folder))
    if prefix and not children:
        yield Input(prefix, folder, in_folder=True)
    for child in children:
        path = os.path.join(folder, child)
        if not os.path.exists(path) and os.path.islink(path):
            warn(f"{path} is a link that leads nowhere, so it was left out.")
        elif stat.S_ISDIR((status := os.stat(path)).st_mode):
            yield from _walk(path, f"{prefix}{child}/", skipped, above | {real})
        elif not stat.S_ISREG(status.st_mode):
            warn(f"{path} is not an ordinary file, so it was left out.")
        elif not os.access(path, os.R_OK):
            raise DataError(f"{path} cannot be read: permission denied. Allow it, or move it out of the folder.")
        elif _identity(status) not in skipped:
            yield Input(prefix + child, path, status.st_size, in_folder=True)

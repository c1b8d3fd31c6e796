"""List what the user names as files and records to store, each under its name in the archive, and open them."""

# Paths are strings here, since a million Path objects are slow and large.
# ruff: noqa: PTH100, PTH110, PTH114, PTH116, PTH118, PTH120, PTH208

import os
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ecgcodec.archive.container.pages import MAX_NAME_BYTES, name_bytes
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.errors import DataError, UsageError, collect_warnings, warn
from ecgcodec.formats import NoSignalsError, Source, find_records, locate, open_source, stem_of
from ecgcodec.formats.containers.limits import PackingError
from ecgcodec.formats.detect import CONTAINER_SUFFIXES, TABLE_SUFFIXES, format_of
from ecgcodec.formats.registry import GZIP
from ecgcodec.record import Record
from ecgcodec.staging import PathLike, safe_relative

One = Record | PathLike
Inputs = One | Iterable[One] | Mapping[str, One]
Signature = tuple[int, int, int]
Signatures = tuple[tuple[str, Signature], ...]  # By path from an input's folder.


class InputChangedError(DataError):
    """A file changed between two looks at it, so what was read of it cannot be trusted."""


class DoubtfulTableError(DataError):
    """A table that cannot be read as a recording, and does not look like one. It may be a list of patients.

    A .npz file counts as one.
    """


class Input(NamedTuple):
    """A file, under its `/`-separated name with its suffix, or a record in memory. `size` is in bytes.

    An empty folder has a name that ends in `/`. `unlisted` marks a segment that came in through its master. With an
    `exact_reason`, it is stored whole and without loss whatever the options. `member` picks one record of a 3-D array.
    It `was_file` if the archive that is being added to holds it as an ordinary file.
    """

    name: str
    path: str = ""
    size: int = 0
    in_folder: bool = False
    unlisted: bool = False
    record: Record | None = None
    exact_reason: str = ""
    member: int | None = None
    was_file: bool = False

    @property
    def stem(self) -> str:
        """Its name as a record."""
        stem = self.name if self.record else stem_of(self.name)
        return stem if self.member is None else f"{stem}/{self.member}"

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

    def require_unchanged(self, signatures: Signatures) -> None:
        for name, signature in signatures:
            require_unchanged(self.beside(name).path, signature)

    def __str__(self) -> str:
        return self.path or f"the record {self.name!r}"


def list_inputs(inputs: Inputs, *, leave_out: Iterable[Path] = (), absolute: bool = False) -> list[Input]:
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


def open_input(item: Input, settings: Settings) -> tuple[Source, bool]:
    """The input as a record, and whether it is whole, rather than what was salvaged of one."""
    path = Path(item.path)
    is_header = item.is_header and not path.name.startswith("._")
    is_container = path.suffix.lower() in CONTAINER_SUFFIXES
    if is_container and not may_open(item, settings):
        if settings == settings.exact() and settings.dataset is None:
            raise NoSignalsError
        raise DataError(f"{path} was found in a folder. To code an array in it, name it or pass --convert.")
    if item.in_folder and not (is_header or is_container or find_records([path])):
        raise NoSignalsError
    verbatim = item.in_folder and settings.lossless and not settings.selects
    try:
        source, whole = _open_or_salvage(item, settings, verbatim=verbatim)
    except DataError as error:
        if path.suffix.lower() == ".npz" and not (item.in_folder or settings.dataset or item.member is not None):
            raise DoubtfulTableError(str(error)) from error
        if item.in_folder or isinstance(error, NoSignalsError | PackingError) or _may_be_recording(path):
            raise
        raise (DoubtfulTableError if path.suffix.lower() in TABLE_SUFFIXES else NoSignalsError)(str(error)) from error
    if item.in_folder and is_header and len(source.files) == 1:  # The layout of a multi-segment record.
        raise NoSignalsError
    if item.was_file and source.needs_convert and not settings.convert:  # Version 1.0.0 stored it so.
        raise NoSignalsError
    return source, whole


def may_open(item: Input, settings: Settings) -> bool:
    """Whether an array in a container, or a stack of records, is to be coded. In a folder, that takes `convert`."""
    return not item.in_folder or settings.convert


def reopen(item: Input, settings: Settings) -> Source:
    with collect_warnings():  # They were passed on when the record was first opened.
        return _open_or_salvage(item, settings, verbatim=False)[0]


def same_file(one: Input, two: Input) -> bool:
    return bool(one.path and two.path) and (one.path == two.path or Path(one.path).samefile(two.path))


def name_clash(one: object, two: object, name: str) -> DataError:
    in_memory = any(isinstance(item, Input) and item.record for item in (one, two))
    way_out = "Pass a dictionary of names and records" if in_memory else "Name the folder above both, or rename one"
    return DataError(f"Both {one} and {two} would be stored as {name!r}. {way_out}.")


def signature_of(path: str) -> Signature:
    """Size, mtime and ctime. The last changes with the file even if mtime is put back."""
    try:
        status = os.stat(path)
    except FileNotFoundError:
        raise InputChangedError(f"{path} is gone, or is not at that path on a worker's machine.") from None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def require_unchanged(path: str, signature: Signature) -> None:
    if signature_of(path) != signature:
        raise InputChangedError(f"{path} changed while it was being read. Run again when nothing is writing to it.")


def _open_or_salvage(item: Input, settings: Settings, *, verbatim: bool) -> tuple[Source, bool]:
    opener = partial(
        open_source,
        item.path,
        verbatim=verbatim,
        fs=settings.fs,
        units=settings.units,
        dataset=settings.dataset,
        member=item.member,
    )
    if settings.salvage:
        with suppress(DataError):
            return opener(), True
    return opener(salvage=settings.salvage), not settings.salvage


def _may_be_recording(path: Path) -> bool:
    """Any text is tried as a table, so only text needs a closer look."""
    from ecgcodec.formats.table.layout import looks_like_table

    if path.suffix.lower() == GZIP:
        return bool(find_records([path]))
    if format_of(path) != "csv":
        return True
    try:
        return looks_like_table(path)
    except (DataError, UsageError):
        return path.suffix.lower() in TABLE_SUFFIXES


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
        yield Input(
            path.name if name is None else name + path.name.removeprefix(stem_of(path.name)),
            str(path),
            path.stat().st_size,
        )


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
            if _identity(status) not in skipped:
                yield from _walk(path, f"{prefix}{child}/", skipped, above | {real})
        elif not stat.S_ISREG(status.st_mode):
            warn(f"{path} is not an ordinary file, so it was left out.")
        elif not os.access(path, os.R_OK):
            raise DataError(f"{path} cannot be read: permission denied. Allow it, or move it out of the folder.")
        elif _identity(status) not in skipped:
            yield Input(prefix + child, path, status.st_size, in_folder=True)

"""Read records and files straight from an archive."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from ecgcodec.archive.container import hdf5
from ecgcodec.archive.container.description import is_unlisted
from ecgcodec.archive.container.figures import unpack_figures, worst_figures
from ecgcodec.archive.container.index import Index, damage, problem_of
from ecgcodec.archive.container.pages import FILE_MARK
from ecgcodec.archive.container.recovery import RecoveredIndex
from ecgcodec.archive.container.storage import Place, Storage
from ecgcodec.archive.reading.stored import Recent, StoredRecord, check_file, file_block, require_memory
from ecgcodec.errors import DamagedArchiveError, DataError, UsageError
from ecgcodec.leads import find_leads
from ecgcodec.metrics import Figures
from ecgcodec.record import Record
from ecgcodec.staging import PathLike

_NAMES_SHOWN = 5


@dataclass(frozen=True)
class RecordInfo:
    """What an archive's index says of a record.

    `quality` is what it was stored under, in words, and `exact` says whether its samples are the original ones.
    `figures` are its errors, rounded up. `sample_bytes` is what its samples took in the source.
    """

    name: str
    format: str | None
    leads: tuple[str, ...]
    units: tuple[str, ...]
    fs: float
    seconds: float
    quality: str
    exact: bool
    figures: Figures
    sample_bytes: int
    stored_bytes: int


class Archive:
    """An open archive. Threads and forked processes may share it, and a pickled copy opens the file anew."""

    def __init__(self, storage: Storage, salvage: bool = False) -> None:
        try:
            self._index = RecoveredIndex(storage) if salvage else Index(storage)
        except BaseException:
            storage.close()
            raise
        self._storage, self._salvage = storage, salvage
        self._recent: Recent = {}
        self._latest: StoredRecord | None = None

    def __reduce__(self) -> tuple[type["Archive"], tuple[Storage, bool]]:
        return Archive, (self._storage, self._salvage)

    def __enter__(self) -> "Archive":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        if hasattr(self, "_storage"):
            self.close()

    def __repr__(self) -> str:
        return f"<ecgcodec archive {self._storage.label!r}>"

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and not name.startswith(FILE_MARK) and self._index.find(name) is not None

    def close(self) -> None:
        self._storage.close()
        self._recent, self._latest = {}, None

    @cached_property
    def names(self) -> list[str]:
        """The records, in sorted order."""
        names = (name for page in self._index.pages() for name in page.names_but(is_unlisted))
        return [name for name in names if not name.startswith(FILE_MARK)]

    @cached_property
    def files(self) -> list[str]:
        """The files that are stored as they are, in sorted order."""
        return [entry.name[1:] for entry in self._index.entries(FILE_MARK) if not entry.name.endswith("/")]

    def read(
        self,
        name: str,
        *,
        leads: str | Iterable[str | int] | None = None,
        start_s: float | None = None,
        seconds: float | None = None,
    ) -> Record:
        """A record, or some of its leads for some of the time. Only the blocks that hold that time are decoded."""
        stored = find_record(self, name)
        header = stored.description.header
        positions = None if leads is None else find_leads(header.names, leads)
        first, end = header.frame_range(stored.frames, start_s, seconds)
        try:
            return stored.read(first, end, positions)
        except (DamagedArchiveError, MemoryError):
            with naming(self, name):  # Only now, as a short record's read is timed in microseconds.
                raise

    def info(self, name: str) -> RecordInfo:
        """Describe a record without decoding it."""
        stored = find_record(self, name)
        with naming(self, name):
            return record_info(stored)

    def read_file(self, name: str) -> bytes:
        """The bytes of one of `files`."""
        entry = self._index.find(FILE_MARK + name)
        if entry is None:
            raise DataError(f"{self._storage.label} has no file {name!r}. {_choices(name, self.files, 'files')}")
        with naming(self, name):
            check_file(entry)
            require_memory(2 * entry.length)
            return b"".join(file_block(self._index, entry, number) for number in range(len(entry.blocks)))


def open_archive(archive: Place, *, salvage: bool = False) -> Archive:
    """Open an archive: a path, a URL that fsspec knows, or a seekable binary file.

    With `salvage`, one whose index is damaged or whose end is missing opens with the records that can be found.
    """
    return Archive(Storage(archive), salvage)


def is_archive(path: PathLike) -> bool:
    """Whether a path names a file that begins as an archive does, even a damaged one."""
    if not Path(path).is_file():
        return False
    with Path(path).open("rb") as file:
        return hdf5.resembles_front(file.read(hdf5.Front(8).heap_start))


def index_of(archive: Archive) -> Index:
    return archive._index


def find_record(archive: Archive, name: str) -> StoredRecord:
    if not isinstance(name, str):
        raise UsageError(f"A record's name is a string from the archive's `names`, not {name!r}.")
    if (latest := archive._latest) and latest.name == name:  # A long record's entry takes a while to make.
        return latest
    entry = archive._index.find(name)
    if entry is None or not entry.is_record:
        choices = _choices(name, archive.names, "records")
        raise DataError(f"{archive._storage.label} has no record {name!r}. {choices}")
    with naming(archive, name):
        archive._latest = stored = StoredRecord(archive._index, entry, archive._recent)
    return stored


@contextmanager
def naming(archive: Archive, name: str) -> Iterator[None]:
    """Add the archive and the entry to what a decoder says is wrong."""
    try:
        yield
    except DamagedArchiveError as error:
        raise damage(archive._storage.label, f"{name!r} cannot be read. {problem_of(error)}") from error
    except MemoryError as error:
        raise DataError(f"{name!r} does not fit in memory. Read part of it, or use decompress.") from error


def record_info(stored: StoredRecord) -> RecordInfo:
    """A multi-segment record has the worst of its segments' figures, and the sum of their sizes."""
    description, header = stored.description, stored.description.header
    info = RecordInfo(
        stored.name,
        description.origin.format if description.origin else None,
        tuple(header.names),
        tuple(signal.unit for signal in header.signals),
        header.frame_rate * max(signal.per_frame for signal in header.signals),
        stored.frames / header.frame_rate,
        description.promise,
        stored.exact,
        unpack_figures(stored.entry.figures, description),
        description.sample_bytes(stored.frames),
        stored.entry.stored_bytes,
    )
    if parts := [record_info(part) for part in {part.name: part for _, part in stored.parts}.values()]:
        info = replace(
            info,
            figures=worst_figures([part.figures for part in parts]),
            sample_bytes=sum(part.sample_bytes for part in parts),
            stored_bytes=sum(part.stored_bytes for part in parts),
        )
    return info


def _choices(wanted: str, names: list[str], kind: str) -> str:
    if len(names) <= _NAMES_SHOWN:
        return f"Its {kind} are {', '.join(map(repr, names))}." if names else f"It holds no {kind}."
    stem = Path(wanted).stem.casefold()
    close = [name for name in names if name.casefold().endswith("/" + stem) or name.casefold() == stem]
    close = close or difflib.get_close_matches(wanted, names[:10_000], 1)
    return f"Did you mean {close[0]!r}?" if close else f"'ecgcodec info --all' lists its {len(names):,} {kind}."

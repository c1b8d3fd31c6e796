"""Read records and files straight from an archive."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from numpy.typing import DTypeLike

from ecgcodec.archive.container.description import is_unlisted
from ecgcodec.archive.container.index import Index, damage, problem_of
from ecgcodec.archive.container.pages import FILE_MARK, Entry
from ecgcodec.archive.container.recovery import Damage, RecoveredIndex
from ecgcodec.archive.container.storage import Place, Storage
from ecgcodec.archive.reading.record_info import RecordInfo, record_info
from ecgcodec.archive.reading.source_files import rebuild_file, record_of_file, source_files
from ecgcodec.archive.reading.stored import (
    BlockCache,
    StoredRecord,
    check_file,
    file_block,
    keep_freed_memory,
    require_memory,
)
from ecgcodec.archive.workers import for_each, job_count
from ecgcodec.arrays import Array
from ecgcodec.errors import DamagedArchiveError, DataError, UsageError
from ecgcodec.leads import find_leads
from ecgcodec.record import Record

_NAMES_SHOWN = 5


class Archive:
    """An open archive, from `open_archive`.

    `len`, `in` and iteration go over its records' names. Threads and forked processes may share it, and a pickled copy
    opens the file anew. It is a context manager.

    Examples
    --------
    >>> _ = ecgcodec.compress("data/ptbxl/00001_hr", "one.h5")
    >>> with ecgcodec.open_archive("one.h5") as archive:
    ...     archive.names, archive.read("00001_hr", leads="II,V2", seconds=2).physical.shape
    (['00001_hr'], (1000, 2))
    """

    def __init__(self, storage: Storage, salvage: bool = False) -> None:
        self._index = (RecoveredIndex if salvage else Index).open(storage)
        self._storage, self._salvage = storage, salvage
        self._cache: BlockCache = {}
        keep_freed_memory()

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
        """Close the file. Records that were read stay valid."""
        self._storage.close()
        self._cache.clear()

    @cached_property
    def names(self) -> list[str]:
        """The records, in sorted order."""
        names = (name for page in self._index.pages() for name in page.names_but(is_unlisted))
        return [name for name in names if not name.startswith(FILE_MARK)]

    @cached_property
    def files(self) -> list[str]:
        """The files that are stored as they are, and the hospital and gzip files of exact records, in sorted order."""
        stored = (entry.name[1:] for entry in self._index.entries(FILE_MARK) if not entry.name.endswith("/"))
        return sorted({*stored, *source_files(self._index)})

    def read(
        self,
        name: str,
        *,
        leads: str | Iterable[str | int] | None = None,
        start_s: float | None = None,
        seconds: float | None = None,
    ) -> Record:
        """Read a record, or a part of it. Only the blocks that hold that time are decoded.

        Parameters
        ----------
        name : str
            One of `names`.
        leads : str or list of str or int, optional
            Names or positions, in the order wanted. By default, all.
        start_s, seconds : float, optional
            The stretch to read. One that runs past the end is cut short.

        Returns
        -------
        Record
            If its samples are not exact, its last comment says so.

        Raises
        ------
        DataError
            If there is no such record, lead or time.
        DamagedArchiveError
            If a checksum fails.
        """
        entry = _find_entry(self, name)
        try:
            stored = StoredRecord(self._index, entry, self._cache)
            header = stored.description.header
            positions = None if leads is None else find_leads(header.names, leads)
            first, end = header.frame_range(stored.frames, start_s, seconds)
            return stored.read(first, end, positions)
        except (DamagedArchiveError, MemoryError):
            with naming(self, name):  # Entered only on failure, since a short read is timed in microseconds.
                raise

    def read_many(
        self,
        names: Iterable[str],
        *,
        leads: str | Iterable[str | int] | None = None,
        start_s: float | Iterable[float] | None = None,
        seconds: float | None = None,
        fs: float | None = None,
        units: str | None = None,
        dtype: DTypeLike = "float32",
        jobs: int | None = None,
    ) -> Array:
        """Decode many records, on threads, straight into one array of physical values.

        Parameters
        ----------
        names : list of str
            Some of `names`, in any order. They may repeat.
        leads : str or list of str or int, optional
            The leads in the order wanted, matched by meaning in each record. A limb lead that a record lacks is
            derived from two others. By default, those of the first record.
        start_s : float or list of float, optional
            Where to begin: one time for all, or one for each name.
        seconds : float, optional
            How much to take of each. By default, all from `start_s` on.
        fs : float, optional
            Resample to this rate in Hz, with a low-pass filter against aliasing.
        units : str, optional
            Convert voltages to this unit, such as "mV". Other signals keep their own.
        dtype : str or dtype
            A float type.
        jobs : int, optional
            How many threads to use. By default, one for each core.

        Returns
        -------
        ndarray
            (records, samples, leads), C-contiguous, with NaN where a sample is invalid.

        Raises
        ------
        UsageError
            If the options are wrong.
        DataError
            If a record is missing, too short, or unlike the first in its leads, length, rate or units. The message
            names the record, and the option that makes it fit.
        DamagedArchiveError
            If a checksum fails.

        Examples
        --------
        >>> _ = ecgcodec.compress(["data/ptbxl/00001_hr", "data/ptbxl/00002_hr"], "two.h5")
        >>> with ecgcodec.open_archive("two.h5") as archive:
        ...     archive.read_many(archive.names, leads="I,II,V2", fs=100, units="uV").shape
        (2, 1000, 3)
        """
        from ecgcodec.archive.reading import batches

        chosen = leads if leads is None or isinstance(leads, str) else tuple(leads)
        request = batches.Request(chosen, seconds, fs, units, dtype)
        records = [find_record(self, name) for name in ([names] if isinstance(names, str) else names)]
        windows = batches.plan_windows(records, start_s, request)
        out = batches.allocate(windows, request)

        def fill(number: int) -> None:
            with naming(self, records[number].name):
                batches.fill(windows[number], fs, out[number])

        for_each(fill, len(windows), job_count(jobs))
        return out

    def info(self, name: str) -> RecordInfo:
        """Describe a record without decoding it.

        Parameters
        ----------
        name : str
            One of `names`.

        Returns
        -------
        RecordInfo
        """
        stored = find_record(self, name)
        with naming(self, name):
            return record_info(stored)

    def read_file(self, name: str) -> bytes:
        """Read the bytes of a file: one that is stored as it is, or one that an exact record came from.

        Parameters
        ----------
        name : str
            One of `files`.

        Returns
        -------
        bytes
        """
        entry = self._index.find(FILE_MARK + name)
        with naming(self, name):
            if entry is None and (stored := record_of_file(self._index, name)):
                return rebuild_file(stored, name)
        if entry is None:
            raise DataError(f"{self._storage.label} has no file {name!r}. {_choices(name, self.files, 'files')}")
        with naming(self, name):
            check_file(entry)
            require_memory(2 * entry.length)
            return b"".join(file_block(self._index, entry, number) for number in range(len(entry.blocks)))


def open_archive(archive: Place, *, salvage: bool = False) -> Archive:
    """Open an archive for reading. Only the directory of its index is read at first.

    Parameters
    ----------
    archive : path, URL or file
        A URL needs fsspec. A file object must be binary and seekable, and is left open.
    salvage : bool
        Open one whose index is damaged or whose end is missing, with the records that can be found.

    Returns
    -------
    Archive

    Raises
    ------
    DataError
        If it is missing, cannot be read, or is no archive. If access is denied, it is a PermissionError too.
    DamagedArchiveError
        If its index is damaged.

    Examples
    --------
    >>> _ = ecgcodec.compress("data/ptbxl/00001_hr", "one.h5", max_error_uv=25)
    >>> with ecgcodec.open_archive("one.h5") as archive:
    ...     archive.info("00001_hr").quality
    'max error 25 uV'
    """
    return Archive(Storage(archive), salvage)


def index_of(archive: Archive) -> Index:
    return archive._index


def structural_damage(archive: Archive) -> list[Damage]:
    """What has been found wrong with the index so far."""
    index = index_of(archive)
    return list(index.faults.values()) if isinstance(index, RecoveredIndex) else []


def find_record(archive: Archive, name: str) -> StoredRecord:
    entry = _find_entry(archive, name)
    with naming(archive, name):
        return StoredRecord(archive._index, entry, archive._cache)


def _find_entry(archive: Archive, name: str) -> Entry:
    if not isinstance(name, str):
        raise UsageError(f"A record's name is a string from the archive's `names`, not {name!r}.")
    entry = archive._index.find(name)
    if entry is None or not entry.is_record:
        raise DataError(f"{archive._storage.label} has no record {name!r}. {_choices(name, archive.names, 'records')}")
    return entry


@contextmanager
def naming(archive: Archive, name: str) -> Iterator[None]:
    """Add the archive and the entry to what a decoder says is wrong."""
    try:
        yield
    except DamagedArchiveError as error:
        raise damage(archive._storage.label, f"{name!r} cannot be read. {problem_of(error)}") from error
    except MemoryError as error:
        raise DataError(f"{name!r} does not fit in memory. Read part of it, or use decompress.") from error


def _choices(wanted: str, names: list[str], kind: str) -> str:
    import difflib

    if len(names) <= _NAMES_SHOWN:
        return f"Its {kind} are {', '.join(map(repr, names))}." if names else f"It holds no {kind}."
    stem = Path(wanted).stem.casefold()
    close = [name for name in names if name.casefold().endswith("/" + stem) or name.casefold() == stem]
    close = close or difflib.get_close_matches(wanted, names[:10_000], 1)
    return f"Did you mean {close[0]!r}?" if close else f"'ecgcodec info --all' lists its {len(names):,} {kind}."

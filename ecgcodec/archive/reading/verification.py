"""Check everything in an archive, and say what is damaged."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from ecgcodec.archive.container import hdf5
from ecgcodec.archive.container.description import is_plain, unpack_reason
from ecgcodec.archive.container.index import Index
from ecgcodec.archive.container.pages import Entry
from ecgcodec.archive.container.payloads import array_places
from ecgcodec.archive.container.recovery import Damage
from ecgcodec.archive.container.storage import Place
from ecgcodec.archive.reading.reader import index_of, open_archive, structural_damage
from ecgcodec.archive.reading.record_info import record_info
from ecgcodec.archive.reading.stored import StoredRecord, check_file, file_block
from ecgcodec.archive.workers import Progress, job_count, prefetched
from ecgcodec.errors import DataError
from ecgcodec.staging import safe_relative


@dataclass(frozen=True)
class Verification:
    """What `verify` found. It is true if `ok`.

    Attributes
    ----------
    ok : bool
        Whether there is no damage.
    records, files : int
        How many of each were checked.
    damage : tuple of Damage
        Each fault.
    """

    ok: bool
    records: int
    files: int
    damage: tuple[Damage, ...]

    def __bool__(self) -> bool:
        return self.ok


@dataclass(frozen=True)
class EntryDamage:
    """Damage to one block of an entry, or with no `number`, to all of it."""

    entry: Entry
    number: int | None
    damage: Damage


def verify(archive: Place, *, jobs: int | None = None, progress: Progress | None = None) -> Verification:
    """Check every checksum of an archive, and decode every block.

    Parameters
    ----------
    archive : path, URL or file
        As in `open_archive`.
    jobs : int, optional
        How many cores to use. By default, all.
    progress : callable, optional
        Called with the bytes done and the total, as the work goes on.

    Returns
    -------
    Verification
        Damage is reported here, not raised.

    Raises
    ------
    DataError
        If the file is missing, cannot be read, or is no archive.

    Examples
    --------
    >>> _ = ecgcodec.compress("data/ptbxl/00001_hr", "one.h5")
    >>> ecgcodec.verify("one.h5")
    Verification(ok=True, records=1, files=0, damage=())
    """
    with open_archive(archive, salvage=True) as opened:
        index = index_of(opened)
        entries = list(index.entries())
        faults = find_damage(index, entries, jobs=jobs, progress=progress)
        damage = structural_damage(opened) + [fault.damage for fault in faults]
        damage += [Damage("", problem, lost=False) for problem in _other_problems(index, entries, sound=not damage)]
    records = sum(entry.is_record for entry in entries)
    files = sum(not entry.is_record and not entry.name.endswith("/") for entry in entries)
    return Verification(not damage, records, files, tuple(damage))


def find_damage(
    index: Index, entries: list[Entry], *, jobs: int | None, progress: Progress | None
) -> list[EntryDamage]:
    checks = [(entry, number) for entry in entries for number in (None, *range(len(entry.blocks)))]
    total, done = sum(entry.stored_bytes for entry in entries), 0
    faults: list[EntryDamage] = []
    workers = job_count(jobs)
    calls = (partial(_check, index, *check) for check in checks)
    for (entry, number), fault in zip(checks, prefetched(calls, workers, 4 * workers), strict=True):
        if fault and not (faults and faults[-1].entry is entry and faults[-1].number is None):
            faults.append(fault)
        if progress and number is not None:
            done += entry.blocks[number].size
            progress(done, total)
    return faults


def _check(index: Index, entry: Entry, number: int | None) -> EntryDamage | None:
    name, start_s, end_s = entry.name.removeprefix("/"), None, None
    try:
        if entry.is_record:
            stored = StoredRecord(index, entry)
            if number is None:
                for path in (stored.stem, *stored.files, *stored.kept):
                    safe_relative(path)
                record_info(stored)  # This finds its segments too.
            else:
                start_s, end_s = (frame / stored.description.header.frame_rate for frame in entry.span(number))
                stored.decode_block(number)
        elif number is None:
            safe_relative(name.removesuffix("/"))
            unpack_reason(entry.description)
            check_file(entry)
        else:
            file_block(index, entry, number)
    except DataError as error:
        return EntryDamage(entry, number, Damage(name, str(error), start_s, end_s))
    return None


def _other_problems(index: Index, entries: list[Entry], *, sound: bool) -> Iterator[str]:
    """In the bytes that reading never needs: spare pages, HDF5 groups, and any past the end."""
    front = index.front
    if front is None or index.storage.size < front.file_size:
        return
    read = index.storage.read
    for number, span in enumerate(index.spans):
        page = index.page(number)
        places = (front.heap_start + span.offset, front.heap_start + span.end - span.page_size)
        if sound and page and page.has_spare and len({read(place, span.page_size) for place in places}) > 1:
            yield f"The spare copy of the index at {span.first_name.removeprefix('/')!r} is damaged."
    if sound:
        groups = {
            entry.name: array_places(index.fetch_block(entry.blocks[0]), entry.blocks[0].offset)
            for entry in entries
            if entry.is_record and entry.blocks and is_plain(entry.description)
        }
        before, after = hdf5.wrap(front.width, front.heap_size, groups)
        if before != front.pack() or read(front.heap_start + front.heap_size, len(after)) != after:
            yield "Its HDF5 groups are damaged, or another program has changed them."
    if index.storage.size > front.file_size:
        yield f"It has {index.storage.size - front.file_size:,} bytes more than it should."

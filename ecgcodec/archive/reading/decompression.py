"""Write an archive's records and files back to a folder."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ecgcodec.archive.container.pages import Entry
from ecgcodec.archive.container.recovery import Damage
from ecgcodec.archive.container.storage import Place
from ecgcodec.archive.reading.outputs import Choice, Output, plan_records, wanted_entries
from ecgcodec.archive.reading.reader import (
    Archive,
    index_of,
    naming,
    open_archive,
    structural_damage,
)
from ecgcodec.archive.reading.record_info import RecordInfo, record_info
from ecgcodec.archive.reading.stacks import join_stacks
from ecgcodec.archive.workers import Progress, job_count, prefetched
from ecgcodec.errors import DamagedArchiveError, DataError, UsageError, collect_warnings, warn_some
from ecgcodec.formats import TARGETS
from ecgcodec.staging import PathLike, Staging, require_free, safe_relative


@dataclass(frozen=True)
class Restoration:
    """What `decompress` wrote.

    Attributes
    ----------
    paths : tuple of Path
        The files.
    records : tuple of RecordInfo
        What the archive says of each record among them.
    damage : tuple of Damage
        The faults that salvage met.
    """

    paths: tuple[Path, ...]
    records: tuple[RecordInfo, ...]
    damage: tuple[Damage, ...]

    def __repr__(self) -> str:
        return f"<Restoration: {len(self.records):,} records, {len(self.paths):,} files, {len(self.damage):,} faults>"


def decompress(
    archive: Place,
    output: PathLike,
    *,
    records: str | Iterable[str] | None = None,
    leads: str | Iterable[str | int] | None = None,
    start_s: float | None = None,
    seconds: float | None = None,
    format: str | None = None,
    salvage: bool = False,
    force: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Restoration:
    """Write an archive's records and files to a folder, all or nothing.

    What was stored without loss comes back byte for byte. A lossy record says so in its header.

    Parameters
    ----------
    archive : path, URL or file
        As in `open_archive`.
    output : path
        The folder to write to.
    records : str or list of str, optional
        Only these records or files. A record brings the files that share its stem, such as annotations.
    leads, start_s, seconds : optional
        The part of each record to write, as in `read`. Annotation files are cut with it.
    format : {"wfdb", "edf", "csv", "npy"}, optional
        By default, each record is written in the format that it came in.
    salvage : bool
        Let damage cost only the records, or the stretches of long records, that it touches.
    force : bool
        Replace files that exist.
    jobs : int, optional
        How many cores to use. By default, all.
    progress : callable, optional
        Called with the bytes done and the total, as the work goes on.

    Returns
    -------
    Restoration

    Raises
    ------
    UsageError
        If the options are wrong.
    DataError
        If there is no such record, lead or time, or an output is in the way.
    DamagedArchiveError
        If a checksum fails, without `salvage`.

    Examples
    --------
    >>> _ = ecgcodec.compress("data/ptbxl/00001_hr", "one.h5")
    >>> [path.name for path in ecgcodec.decompress("one.h5", "restored", format="edf").paths]
    ['00001_hr.edf']
    """
    if format is not None and format.lower() not in TARGETS:
        raise UsageError(f"There is no format {format!r}. The formats are {', '.join(TARGETS)}.")
    workers = job_count(jobs)
    chosen = leads if leads is None or isinstance(leads, str) else tuple(leads)
    with open_archive(archive, salvage=salvage) as opened:
        entries = wanted_entries(opened, [records] if isinstance(records, str) else records)
        damage, bad_blocks = _find_damage(opened, entries, jobs, progress) if salvage else ([], None)
        choice = Choice(chosen, start_s, seconds, format and format.lower(), bad_blocks)
        outputs = _plan_outputs(opened, entries, choice, strict=records is not None)
        damage = structural_damage(opened) + damage
        if damage and not outputs:
            raise DamagedArchiveError(f"Nothing could be salvaged of {index_of(opened).storage.label}. {damage[0]}")
        with collect_warnings() as messages:
            joined = join_stacks(outputs, choice)
            paths = _write(opened, joined, Path(output), force=force, workers=workers, progress=progress)
        written = {stored.name: stored for output in outputs if (stored := output.stored)}
        infos = tuple(map(record_info, written.values()))
    warn_some([*map(str, damage), *messages])
    return Restoration(tuple(paths), infos, tuple(damage))


def _find_damage(
    archive: Archive, entries: list[Entry], jobs: int | None, progress: Progress | None
) -> tuple[list[Damage], dict[str, list[int | None]]]:
    """The faults in these entries, and each damaged entry's bad blocks."""
    from ecgcodec.archive.reading.verification import find_damage

    faults = find_damage(index_of(archive), entries, jobs=jobs, progress=progress)
    bad_blocks = defaultdict(list)
    for fault in faults:
        bad_blocks[fault.entry.name].append(fault.number)
    return [fault.damage for fault in faults], bad_blocks


def _plan_outputs(archive: Archive, entries: list[Entry], choice: Choice, *, strict: bool) -> list[Output]:
    outputs = plan_records(archive, entries, choice, strict=strict)
    if all(entry.is_record for entry in entries):
        return outputs
    from ecgcodec.archive.reading.other_files import plan_files

    return outputs + plan_files(archive, entries, outputs, choice)


def _write(
    archive: Archive,
    outputs: list[Output],
    folder: Path,
    *,
    force: bool,
    workers: int,
    progress: Progress | None,
) -> list[Path]:
    """Threads decode ahead, across records, while this one writes."""
    for name in (name for each in outputs for name in each.expected):
        require_free(folder / safe_relative(name), force=force)
    empty_folders = [folder / safe_relative(each.name[:-1]) for each in outputs if each.name.endswith("/")]
    for path in empty_folders:
        if not path.resolve().is_relative_to(folder.resolve()) or path.is_file():
            raise DataError(f"{path} is a file, or lies behind a link that leaves {folder}. Choose another output.")
    own = index_of(archive).storage.path
    total, done = sum(each.weight for each in outputs), 0.0

    def counted(each: Output, pieces: Iterator[object]) -> Iterator[object]:
        nonlocal done
        for piece in islice(pieces, len(each.pieces)):
            yield piece
            done += each.weight / len(each.pieces)
            if progress:
                progress(min(done, total), total)

    calls = [piece for each in outputs for piece in each.pieces]
    pieces = prefetched(calls, min(workers, len(calls)), workers + 1)
    try:
        with closing(pieces), Staging(folder, force=force, sources=[own] if own else []) as staging:
            for each in outputs:
                own_pieces = counted(each, pieces)
                with naming(archive, each.name):
                    if each.write:
                        each.write(own_pieces, staging)
                    deque(own_pieces, 0)  # The next output starts at its own first piece, whatever this one read.
        for path in empty_folders:
            path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"{error.filename or folder} cannot be written: {error.strerror or error}.") from error
    return staging.written

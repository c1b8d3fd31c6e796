"""Write an archive's records and files back to a folder."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ecgcodec.archive.container.recovery import Damage
from ecgcodec.archive.container.storage import Place
from ecgcodec.archive.notes import Warnings
from ecgcodec.archive.reading.outputs import Choice, Output, plan_outputs, wanted_entries
from ecgcodec.archive.reading.reader import Archive, RecordInfo, index_of, naming, open_archive, record_info
from ecgcodec.archive.reading.verification import find_faults, structural_damage
from ecgcodec.archive.workers import ahead, job_count
from ecgcodec.errors import DamagedArchiveError, DataError, UsageError, collect_warnings
from ecgcodec.formats import TARGETS
from ecgcodec.staging import PathLike, Staging, require_free, safe_relative


@dataclass(frozen=True)
class Restoration:
    """The `paths` written, what the archive says of each of the `records`, and the `damage` that salvage met."""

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
    progress: Callable[[float, float], None] | None = None,
) -> Restoration:
    """Write all that an archive holds below the folder `output`, all or nothing.

    `records` names some of its records or files, and `leads`, `start_s` and `seconds` choose a part of each record.
    Each is written in the format that it came in, unless `format` is `wfdb`, `edf`, `csv` or `npy`. With `salvage`,
    damage costs only the records, or the stretches of long records, that it touches.
    """
    if format is not None and format.lower() not in TARGETS:
        raise UsageError(f"There is no format {format!r}. The formats are {', '.join(TARGETS)}.")
    workers = job_count(jobs)
    chosen = leads if leads is None or isinstance(leads, str) else tuple(leads)
    with open_archive(archive, salvage=salvage) as opened:
        index = index_of(opened)
        entries = wanted_entries(opened, [records] if isinstance(records, str) else records)
        faults = find_faults(index, entries, jobs=jobs, progress=progress) if salvage else []
        damaged = defaultdict(list)
        for fault in faults:
            damaged[fault.entry.name].append(fault.number)
        choice = Choice(chosen, start_s, seconds, format and format.lower(), damaged if salvage else None)
        outputs = plan_outputs(opened, entries, choice, strict=records is not None)
        damage = structural_damage(opened) + [fault.damage for fault in faults]
        if damage and not outputs:
            raise DamagedArchiveError(f"Nothing could be salvaged of {index.storage.label}. {damage[0]}")
        with collect_warnings() as messages:
            paths = _write(opened, outputs, Path(output), force=force, workers=workers, progress=progress)
        written = {stored.name: stored for output in outputs if (stored := output.stored)}
        infos = tuple(map(record_info, written.values()))
    warnings = Warnings()
    warnings.add([*map(str, damage), *messages])
    warnings.finish()
    return Restoration(tuple(paths), infos, tuple(damage))


def _write(
    archive: Archive,
    outputs: list[Output],
    folder: Path,
    *,
    force: bool,
    workers: int,
    progress: Callable[[float, float], None] | None,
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

    try:
        with ThreadPoolExecutor(workers) as pool, Staging(folder, force=force, sources=[own] if own else []) as staging:
            calls = [piece for each in outputs for piece in each.pieces]
            pieces = ahead(calls, pool if workers > 1 and len(calls) > 1 else None, workers + 1)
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

"""Store records, files and folders in one archive."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Literal

from ecgcodec.archive.container.description import promise_of
from ecgcodec.archive.container.index import Index
from ecgcodec.archive.container.storage import Storage
from ecgcodec.archive.reading.reader import is_archive
from ecgcodec.archive.summary import Summary, UncodedRecord
from ecgcodec.archive.workers import Workers
from ecgcodec.archive.writing.appending import check_additions, merged
from ecgcodec.archive.writing.assembly import Assembly, draft_path, place_draft, write_draft
from ecgcodec.archive.writing.batch import Batch, Progress, limited_blas
from ecgcodec.archive.writing.budget import allowed_bytes, share_out
from ecgcodec.archive.writing.inputs import InputChangedError, Inputs, gather
from ecgcodec.archive.writing.journal import Journal, journal_path
from ecgcodec.archive.writing.manifest import Contents, require_not_input
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.errors import DataError, UsageError, warn
from ecgcodec.quality import Quality
from ecgcodec.staging import PathLike, require_free

_WORTH_KEEPING_BYTES = 256 << 20  # Bad input leaves nothing behind, unless this much had been coded by then.


def compress(
    inputs: Inputs,
    output: PathLike,
    *,
    max_error_uv: float | None = None,
    rms_uv: float | None = None,
    prdn: float | None = None,
    prd: float | None = None,
    cr: float | None = None,
    per_lead: bool = False,
    method: Literal["auto", "lead-svd", "beat-svd"] = "auto",
    rank: int | Literal["press"] | None = None,
    leads: str | Iterable[str | int] | None = None,
    start_s: float | None = None,
    seconds: float | None = None,
    fs: float | None = None,
    units: str | None = None,
    salvage: bool = False,
    append: bool = False,
    force: bool = False,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Summary:
    """Store a Record, file or folder, a list of them, or a dictionary of them by name, in one archive.

    Nothing is lost unless one bound is given: `max_error_uv`, `rms_uv`, `prdn` or `prd`, pooled over the leads or
    `per_lead`, or a ratio `cr` to reach. `rank` goes with the plain SVD methods. `leads`, `start_s`, `seconds`, `fs`,
    `units` and `salvage` are as in `read`. `append` adds to an archive, and `force` replaces what is in the way.

    The work runs on `jobs` cores, on an `executor`, or on the Dask `scheduler` at an address, and gives the same bytes
    on each. It calls `progress(done, total)` as it goes. If it is stopped, the same call goes on where it was.
    """
    quality = Quality.from_options(
        max_error_uv=max_error_uv, rms_uv=rms_uv, prdn=prdn, prd=prd, cr=cr, per_lead=per_lead
    )
    chosen = leads if leads is None or isinstance(leads, str) else tuple(leads)
    settings = Settings(quality, method, rank, chosen, start_s, seconds, fs, units, salvage)
    workers = Workers(jobs, executor, scheduler)
    path = Path(output).resolve() if Path(output).is_symlink() else Path(output)
    require_free(path, force=force or append)
    ours = [journal_path(path), draft_path(path), *([path] if is_archive(path) else [])]
    items = gather(inputs, leave_out=ours, absolute=workers.is_foreign)
    with _journal(path) as journal, ExitStack() as stack:
        require_free(path, force=force or append)  # Again, now that no other writer can make it.
        earlier = Index(stack.enter_context(closing(Storage(path)))) if append and path.exists() else None
        batch = Batch(settings, journal, workers, progress)
        with _kept_if_worthwhile(journal, batch), limited_blas(), workers:
            contents = batch.survey(items)
            require_not_input(path, contents)
            if start_s and contents.records and contents.files:
                warn("Other files are stored as they are, so any annotations in them do not follow --start.")
            assembly = Assembly(contents, journal)
            size, same = _write(path, batch, contents, assembly, settings, earlier, force=force)
            stack.close()
            require_free(path, force=force or append)
            place_draft(path)
    batch.finish()
    grown = size - earlier.storage.size if earlier else size
    return _summary(Path(output), settings, contents, assembly, same, grown, size, batch.resumed)


def _write(
    path: Path,
    batch: Batch,
    contents: Contents,
    assembly: Assembly,
    settings: Settings,
    earlier: Index | None,
    *,
    force: bool,
) -> tuple[int, set[str]]:
    """Finish the coding and write the draft. Return its size, and the names that `earlier` had already."""
    cr = settings.quality.value if settings.quality.measure == "cr" and contents.records else None
    tasks = batch.block_tasks(contents)
    batch.code_files(contents, later_bytes=sum(task.weight for task in tasks))
    margin = 0
    while True:
        if cr:
            share_out(contents, assembly, cr, plain=settings.method != "auto", margin=margin)
            tasks = batch.block_tasks(contents)
        batch.code_blocks(tasks)
        same: set[str] = set()
        items = assembly.items()
        if earlier:
            same, replaced = check_additions(earlier, (entry for entry, _ in items), force=force)
            items = merged(earlier, assembly.items(same), replaced)
        size = write_draft(path, items)
        excess = size - (earlier.storage.size if earlier else 0) - allowed_bytes(contents, cr) if cr else 0
        if excess <= 0:
            return size, same
        margin = 2 * margin + excess


@contextmanager
def _journal(path: Path) -> Iterator[Journal]:
    """Lock the output. Afterwards the journal stays only if the work is unfinished and there is some to go on from."""
    new_folders = [folder for folder in path.parents if not folder.exists()]
    journal, finished = None, False
    try:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            journal = Journal(path)
        except OSError as error:
            raise DataError(f"{path} cannot be written: {error.strerror or error}.") from error
        yield journal
        finished = True
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        again = " Finished work is kept: mend that and run the same command." if journal else ""
        raise DataError(f"{place}{error.strerror or error}.{again}") from error
    finally:
        if journal is not None:
            draft_path(path).unlink(missing_ok=True)
            journal.close(keep=not finished and len(journal) > 0)
        for folder in new_folders:
            with suppress(OSError):  # One that holds the output stays.
                folder.rmdir()


@contextmanager
def _kept_if_worthwhile(journal: Journal, batch: Batch) -> Iterator[None]:
    try:
        yield
    except (DataError, UsageError) as error:
        if not (journal.had_work or isinstance(error, InputChangedError) or batch.done_bytes > _WORTH_KEEPING_BYTES):
            journal.forget()
        raise


def _summary(
    path: Path,
    settings: Settings,
    contents: Contents,
    assembly: Assembly,
    same: set[str],
    grown: int,
    size: int,
    resumed: int,
) -> Summary:
    records = [record for record in contents.records if record.name not in same]
    files = [file for file in contents.files if "/" + file.item.name not in same]
    sizes = {file.item.name: file.stamp[0] for file in files}
    for record in records:
        sizes |= {record.item.beside(name).name: stamp[0] for name, stamp in record.survey.stamps}
    sample_bytes = sum(record.sample_bytes for record in assembly.summaries)
    stored_bytes = max(grown, sum(record.stored_bytes for record in assembly.summaries), 1)
    figures, leads = assembly.pools.summaries()
    return Summary(
        path,
        promise_of(settings.method, settings.rank, settings.quality),
        all(record.exact for record in assembly.summaries),
        sample_bytes / stored_bytes,
        sample_bytes,
        sum(sizes.values()) + sum(record.survey.sample_bytes for record in records if record.item.record),
        stored_bytes,
        size,
        figures,
        leads,
        tuple(assembly.summaries),
        len(files),
        tuple(UncodedRecord(file.item.name, file.reason) for file in files if file.reason),
        resumed,
    )

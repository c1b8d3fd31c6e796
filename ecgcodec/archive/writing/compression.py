"""Store records, files and folders in one archive."""

from collections import deque
from collections.abc import Iterable
from concurrent.futures import Executor
from pathlib import Path
from typing import Literal

from ecgcodec.archive.summary import Summary
from ecgcodec.archive.workers import Progress, Workers
from ecgcodec.archive.writing.assembly import Assembly
from ecgcodec.archive.writing.batch import Batch
from ecgcodec.archive.writing.budget import Budget
from ecgcodec.archive.writing.inputs import Inputs, list_inputs
from ecgcodec.archive.writing.manifest import Manifest
from ecgcodec.archive.writing.notices import warn_about_errors, warn_about_inputs
from ecgcodec.archive.writing.output import Output
from ecgcodec.archive.writing.planning import cut_annotation_files, inspect_inputs, plan_blocks
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.archive.writing.unpacking import unpacked
from ecgcodec.quality import Quality
from ecgcodec.staging import PathLike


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
    block_s: float | None = None,
    unpack: bool = False,
    dataset: str | None = None,
    convert: bool = False,
    append: bool = False,
    force: bool = False,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Summary:
    """Store records, files and folders in one archive. Nothing is lost unless one bound is given.

    Every block is decoded and checked before it is stored. If a run is stopped, the same call goes on where it was.

    Parameters
    ----------
    inputs : Record, path, or a list or dict of them
        A folder is stored with all its files. The keys of a dict are the names in the archive.
    output : path
        The archive to write.
    max_error_uv : float, optional
        No sample is off by more than this many microvolts.
    rms_uv : float, optional
        The RMS error of each record is at most this many microvolts.
    prdn, prd : float, optional
        The RMS error of each record is at most this percentage of its signal, with the means removed or left in.
    cr : float, optional
        The best quality whose file is this many times smaller than the samples. It bounds no error.
    per_lead : bool
        Hold the bound on each lead, not on the leads pooled.
    method : {"auto", "lead-svd", "beat-svd"}
        The SVD methods are far larger, but any HDF5 reader can open their arrays.
    rank : int or "press", optional
        The components that an SVD method keeps, in place of a bound.
    leads, start_s, seconds : optional
        The part of each record to store, as in `read`. Annotation files are cut with it.
    fs, units, salvage : optional
        How to read the files, as in `read`.
    block_s : float, optional
        The longest block in seconds. Short blocks make windows of long records quick to read, and cost bytes.
    unpack : bool
        Take each zip file as a folder of its members. Without it, a zip is stored as it is.
    dataset : str, optional
        The array to store from a .npz, MATLAB or HDF5 file. A 3-D array is one record for each first index.
    convert : bool
        Let a bound or a choice of leads or time change the hospital, gzip and array container files in a folder.
        Without it they stay whole and exact. A file that is named directly needs no flag.
    append : bool
        Add to the archive if it exists.
    force : bool
        Replace an output that exists or, with `append`, records of the same name.
    jobs : int, optional
        How many cores to use. By default, all. The archive's bytes do not depend on where the work runs.
    executor : concurrent.futures.Executor, optional
        Run the work there.
    scheduler : str, optional
        Run the work on the Dask cluster whose scheduler is at this address.
    progress : callable, optional
        Called with the bytes done and the total, as the work goes on.

    Returns
    -------
    Summary
        Sizes, and the errors measured by decoding.

    Raises
    ------
    UsageError
        If the options are wrong or contradict each other.
    DataError
        If an input that was named cannot be stored as asked, or the output is in the way.
    EcgcodecError
        If the encoder or a worker fails. No archive is written.

    Examples
    --------
    >>> summary = ecgcodec.compress("data/ptbxl/00001_hr", "one.h5", max_error_uv=25)
    >>> summary.figures.max_error_uv <= 25 and summary.cr > 20
    True
    """
    quality = Quality.from_options(
        max_error_uv=max_error_uv, rms_uv=rms_uv, prdn=prdn, prd=prd, cr=cr, per_lead=per_lead
    )
    chosen = leads if leads is None or isinstance(leads, str) else tuple(leads)
    settings = Settings(quality, method, rank, chosen, start_s, seconds, fs, units, salvage, block_s, dataset, convert)
    workers = Workers(jobs, executor, scheduler)
    target = Output(output, append=append, force=force)
    items = list_inputs(inputs, leave_out=target.own_files, absolute=workers.is_foreign)
    with (
        target.locked() as journal,
        unpacked(items, target, unpack=unpack) as items,
        Batch(settings, journal, workers, progress).started() as batch,
    ):
        manifest = inspect_inputs(batch, target.mark_stored_files(items))
        target.require_not_input(manifest)
        cut_annotation_files(manifest, settings)
        warn_about_inputs(manifest, settings)
        _encode_blocks(batch, manifest)
        assembly = _write_archive(batch, manifest, target)
        target.commit()
    summary = assembly.summary(Path(output), settings, size=target.size, growth=target.growth)
    warn_about_errors(summary, assembly.weak_leads)
    return summary


def _encode_blocks(batch: Batch, manifest: Manifest) -> None:
    deque(batch.run(plan_blocks(batch, manifest)), 0)


def _write_archive(batch: Batch, manifest: Manifest, target: Output) -> Assembly:
    """Under a compression ratio, the lossy blocks are encoded here, and again with fewer bytes if they do not fit."""
    assembly = Assembly(manifest, batch.journal)
    budget = Budget(assembly, batch.settings)
    while True:
        if budget.share_out():
            _encode_blocks(batch, manifest)
        target.write(assembly)
        if budget.allows(target.growth):
            return assembly

"""Repair recordings on disk, in memory that does not depend on their length."""

from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ecgcodec.errors import DataError, warn
from ecgcodec.formats import Annotations, Source, find_records, open_source, restore, stem_of, write_annotations
from ecgcodec.formats.envelope import Envelope
from ecgcodec.formats.wfdb.annotations import parse_annotations
from ecgcodec.formats.writing import is_read_only
from ecgcodec.leads import find_lead
from ecgcodec.repair.marks import ANNOTATION_SUFFIX, annotations
from ecgcodec.repair.pipeline import Progress, Request, Screening, repair_recording
from ecgcodec.repair.recording import Recording
from ecgcodec.repair.result import Stretch
from ecgcodec.staging import Staging, require_free


@dataclass(frozen=True)
class Repaired:
    """A recording as it came and as repaired. Both are read from the source's files when asked."""

    original: Recording
    repaired: Recording
    stretches: tuple[Stretch, ...]
    screening: Screening


def open_sources(path: Path, *, fs: float | None, units: str | None, salvage: bool) -> dict[str, Source]:
    """One record, or those in a folder, each under its path below the folder without the extension."""
    if not path.is_dir():
        source = open_source(path, fs=fs, units=units, salvage=salvage)
        return {source.name: source}
    sources: dict[str, Source] = {}
    for file in find_records(path):
        name = stem_of(file.relative_to(path).as_posix())
        if name in sources:
            raise DataError(f"{sources[name].files[0]} and {file} would both be named {name}. Repair them one by one.")
        sources[name] = open_source(file, fs=fs, units=units, salvage=salvage)
    if not sources:
        raise DataError(f"{path} holds no recording in a format that ecgcodec reads.")
    return sources


def recording_of(source: Source) -> Recording:
    return Recording(source.header, source.frames, source.read)


def has_live_samples(recording: Recording, lead: str) -> bool:
    """Whether the recording has a lead of this name, with valid samples that are not all the same."""
    try:
        position = find_lead(recording.header.names, lead)
    except DataError:
        return False
    signal = recording.header.signals[position]
    stored = (block.samples[position] for _, block in recording.blocks(0, recording.frames))
    valid = (values[signal.is_valid(values)] for values in stored)
    return any((values != values[:1]).any() for values in valid)


def require_room(folder: Path, name: str, source: Source, *, format: str | None, force: bool) -> None:
    """Refuse likely name clashes before any work is done. Staging catches the rest when it commits."""
    require_free(folder / f"{name}.{ANNOTATION_SUFFIX}", force=force)
    if format in (None, source.format) and not is_read_only(source.format):
        main = folder / f"{name}{source.files[0].name.removeprefix(source.name)}"
        if main.resolve() == source.files[0].resolve():
            raise DataError(f"{main} is an input, and inputs are never replaced. Choose another output folder.")
        require_free(main, force=force)


def repair_source(
    source: Source,
    name: str,
    staging: Staging,
    request: Request,
    *,
    format: str | None,
    progress: Progress,
) -> Repaired:
    """Stage the repaired record under `name`, and beside it the annotation file that marks each stretch."""
    original = recording_of(source)
    repaired, stretches, screening = repair_recording(original, request, progress)
    origin = source.origin()
    groups = Envelope(origin.envelope).fields["groups"] if source.format.startswith("dicom") else []
    if request.swaps and not format and not all(group["coded"] for group in groups):
        warn(f"{name}: the swap is not undone in the file's other waveforms, such as its median beats.")
    folder, slash, stem = name.rpartition("/")
    blocks = (block for _, block in repaired.blocks(0, repaired.frames))
    arguments = (origin, stem, repaired.header, repaired.frames, blocks)
    created: list[str] = []

    def create(file: str) -> BinaryIO:
        created.append(folder + slash + file)
        return staging.create(created[-1])

    restore(*arguments, create, exact=False, format=format)
    # WFDB may have needed another name for the record, and its annotation file has to share that.
    renamed = [file.removesuffix(".hea") for file in created if file.endswith(".hea")]
    with staging.create(f"{name if name in renamed or not renamed else renamed[0]}.{ANNOTATION_SUFFIX}") as file:
        write_annotations(_after_earlier_repairs(annotations(stretches, repaired.header), source, repaired), file)
    return Repaired(original, repaired, stretches, screening)


def _after_earlier_repairs(marks: Annotations, source: Source, repaired: Recording) -> Annotations:
    """With the marks in the source's own annotation file, since its estimates are still there."""
    path = source.files[0].with_name(f"{source.name}.{ANNOTATION_SUFFIX}")
    if not (earlier := parse_annotations(path.read_bytes()) if path.is_file() else None):
        return marks
    before, names = source.header.names, repaired.header.names  # A lead may have been added.
    channels = tuple(
        names.index(before[at]) if at < len(before) and names[at] != before[at] else at for at in earlier.channels
    )
    frames = np.concatenate([earlier.frames, marks.frames])
    return Annotations(
        frames, earlier.symbols + marks.symbols, earlier.notes + marks.notes, channels + marks.channels, marks.fs
    )

"""Cut a folder's annotation files to the part of their record that is stored."""

import os
from pathlib import Path

from ecgcodec.archive.companions import MAX_COMPANION_BYTES, owner_of
from ecgcodec.archive.writing.inputs import reopen, require_unchanged
from ecgcodec.archive.writing.manifest import Manifest, PlannedFile, PlannedRecord
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.errors import some_of, warn
from ecgcodec.formats import cut_annotations

_END_OF_FILE = b"\0\0"


def cut_annotation_files(manifest: Manifest, settings: Settings) -> None:
    """Give each annotation file of a record that is cut its new `data`, and name the other files, which stay whole."""
    if not settings.selects:
        return
    records = [record for record in manifest.records if not (record.inspection.verbatim or record.item.record)]
    owners = {name: record for record in reversed(records) for name in (record.item.stem, record.item.name)}
    for file in manifest.files:
        if (record := owner_of(file.item.name, owners)) and may_be_annotations(file.item.path):
            file.data = _cut(file, record, settings)
    own = {file.name for record in manifest.records for file in record.files(record.inspection.kept)}
    whole = [file.item.name for file in manifest.files if file.data is None and file.item.name not in own]
    if records and whole:
        warn(
            f"These files are stored whole, so any annotations or text in them may be about what was cut away: "
            f"{some_of(whole)}."
        )


def may_be_annotations(path: str) -> bool:
    """A quick test, by the size and the last word."""
    if path.lower().endswith((".dat", ".mat", ".edf", ".bdf", ".npy", ".dcm", ".zip", ".npz", ".gz", ".h5")):
        return False
    try:
        if (size := Path(path).stat().st_size) % 2 or not 0 < size <= MAX_COMPANION_BYTES:
            return False
        with Path(path).open("rb") as file:
            file.seek(-len(_END_OF_FILE), os.SEEK_END)
            return file.read() == _END_OF_FILE
    except OSError:
        return False


def _cut(file: PlannedFile, record: PlannedRecord, settings: Settings) -> bytes | None:
    data = Path(file.item.path).read_bytes()
    require_unchanged(file.item.path, file.signature)
    source, inspection = record.source or reopen(record.item, settings), record.inspection
    first, end = inspection.first, inspection.first + inspection.frames
    return cut_annotations(data, source.header, source.frames, first, end, settings.positions(source.header))

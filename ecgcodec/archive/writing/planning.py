"""Plan the work of `compress`: inspect every input, then list the blocks that the journal does not hold yet."""

import copy
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ecgcodec.archive.companions import (
    MAX_COMPANION_BYTES,
    files_named_in,
    is_of_other_lead,
    may_be_annotations,
    other_leads_notice,
    owner_of,
)
from ecgcodec.archive.container.pages import block_span
from ecgcodec.archive.writing.batch import Batch
from ecgcodec.archive.writing.encoding import BlockTask, FileTask, RecordTask
from ecgcodec.archive.writing.inputs import (
    Input,
    InputChangedError,
    may_open,
    name_clash,
    reopen,
    require_unchanged,
    same_file,
    signature_of,
)
from ecgcodec.archive.writing.inspection import Inspection
from ecgcodec.archive.writing.journal import key_of
from ecgcodec.archive.writing.manifest import Manifest, PlannedFile, PlannedRecord, build_manifest, usable_records
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.errors import DataError, some_of, warn, warn_some
from ecgcodec.formats import Source, cut_annotations
from ecgcodec.formats.array import stack_count

_SIGNAL_SUFFIXES = (".dat", ".mat")
_SHARES_A_FILE = "they share a signal file with a record that is kept as it is"


def inspect_inputs(batch: Batch, items: list[Input]) -> Manifest:
    """Find out which inputs are records. Short ones are encoded on the way."""
    reasons: dict[str, str] = {}
    members = list(_with_members(items, batch.settings))
    records = _whole_stacks(members, _inspect(batch, members, reasons))
    records = usable_records(records + _inspect(batch, _segments(items, records), reasons), reasons)
    needed = _files_needed_as_they_are(items, records)
    if not batch.settings.selects and (sharing := [record for record in records if record.changes_any(needed)]):
        again = {record.item.name: record.item._replace(exact_reason=_SHARES_A_FILE) for record in sharing}
        records = [record for record in records if record.item.name not in again]
        records += _inspect(batch, list(again.values()), reasons)
    return build_manifest(items, records, reasons, needed)


def cut_annotation_files(manifest: Manifest, settings: Settings) -> None:
    """Give each annotation file of a record that is cut its new `data`, and name the other files, which stay whole."""
    if not settings.selects:
        return
    records = [record for record in manifest.records if not (record.inspection.verbatim or record.item.record)]
    owners = {name: record for record in reversed(records) for name in (record.item.stem, record.item.name)}
    of_other_leads = set()
    for file in manifest.files:
        if (record := owner_of(file.item.name, owners)) and may_be_annotations(file.item.path):
            source = record.source or reopen(record.item, settings)
            positions = settings.positions(source.header)
            file.data = _cut_annotations(file, source, record.inspection, positions)
            if file.data is not None and is_of_other_lead(file.item.name, source.header.names, positions):
                of_other_leads.add(file.item.name)
    if of_other_leads:
        manifest.files = [file for file in manifest.files if file.item.name not in of_other_leads]
        warn(other_leads_notice(sorted(of_other_leads)))
    own = {file.name for record in manifest.records for file in record.files(record.inspection.kept)}
    whole = [file.item.name for file in manifest.files if file.data is None and file.item.name not in own]
    if records and whole:
        warn(
            f"These files are stored whole, so any annotations or text in them may be about what was cut away: "
            f"{some_of(whole)}."
        )


def plan_blocks(batch: Batch, manifest: Manifest) -> list[BlockTask | FileTask]:
    """What is left to encode. Under a compression ratio, a record waits until it has its byte budgets."""
    tasks: list[BlockTask | FileTask] = [task for file in manifest.files for task in _file_tasks(batch, file)]
    for record in manifest.records:
        if record.budgets or not record.needs_budgets(batch.settings):
            tasks += _block_tasks(batch, record)
    return tasks


def _inspect(batch: Batch, items: list[Input], reasons: dict[str, str]) -> list[PlannedRecord]:
    """Adds to `reasons` why each input that looks like a record is not one."""
    records, tasks, excuses, unread = [], [], [], []
    for task in _record_tasks(batch, items):
        if inspection := _from_journal(batch, task):
            records.append(PlannedRecord(task.item, task.key, inspection, resumed=True))
        else:
            tasks.append(task)
    headers = {item.stem for item in items if item.is_header}
    for task, result in batch.run(tasks):
        item = task.item
        is_named_alone = not item.in_folder and (item.is_header or item.stem not in headers)
        if result.inspection:
            records.append(PlannedRecord(item, task.key, result.inspection, result.source))
        elif result.excused:
            excuses.append((item.name, result.reason))
        elif result.reason and is_named_alone:
            raise DataError(result.reason)
        if result.reason and (item.in_folder or not result.excused):
            reasons[item.name] = _without_folder(result.reason, item)
        elif is_named_alone and not result.inspection:
            advice = " Pass --unpack to take it as a folder." * item.name.lower().endswith(".zip")
            unread.append(f"{item.path} holds no signals that ecgcodec reads, so it is stored as it is.{advice}")
    if excuses and not records:
        raise DataError(min(excuses)[1])
    records.sort(key=lambda record: (record.item.name, record.item.member or 0))
    warn_some([*sorted(unread), *(warning for record in records for warning in record.inspection.warnings)])
    return records


def _record_tasks(batch: Batch, items: list[Input]) -> Iterator[RecordTask]:
    settings = key_of(batch.settings)
    signal_bytes: Counter[str] = Counter()
    candidates = []
    headers = {item.stem for item in items if item.is_header}
    for item in items:
        is_matlab = item.name.lower().endswith(".mat") and item.stem not in headers
        if item.in_folder and item.name.lower().endswith(_SIGNAL_SUFFIXES) and not is_matlab:
            signal_bytes[item.stem] += item.size
        elif not item.name.endswith("/"):
            candidates.append(item)
    for item in candidates:
        identity = _fingerprint(item) if item.record else item.absolute
        key = key_of(
            settings, identity, item.name, item.in_folder, item.unlisted, item.exact_reason, item.member, item.was_file
        )
        extra = (signal_bytes[item.stem] if item.in_folder else _signal_bytes(item.path)) if item.is_header else 0
        yield RecordTask(key, item.size + extra, item)


def _from_journal(batch: Batch, task: RecordTask) -> Inspection | None:
    if task.key in batch.journal:
        inspection = Inspection.unpack(batch.journal[task.key])
        with suppress(InputChangedError):
            task.item.require_unchanged(inspection.signatures)
            return inspection
    return None


def _with_members(items: list[Input], settings: Settings) -> Iterator[Input]:
    """The inputs, with each 3-D array replaced by its records."""
    for item in items:
        count = stack_count(item.path, settings.dataset) if item.path and may_open(item, settings) else 0
        if count:
            yield from (item._replace(member=index, size=item.size // count) for index in range(count))
        else:
            yield item


def _whole_stacks(items: list[Input], records: list[PlannedRecord]) -> list[PlannedRecord]:
    """Without the records of a stack that has any which could not be coded. Its file is then stored as it is."""
    coded = {(record.item.name, record.item.member) for record in records}
    broken = {item.name for item in items if item.member is not None and (item.name, item.member) not in coded}
    return [record for record in records if record.item.name not in broken]


def _segments(items: list[Input], records: list[PlannedRecord]) -> list[Input]:
    """The segments of multi-segment records that are not inputs already."""
    known = {item.name: item for item in items}
    segments = []
    for part in (part for record in records for part in record.files(record.inspection.parts)):
        if part.name not in known:
            known[part.name] = part
            segments.append(part._replace(unlisted=True, size=signature_of(part.path)[0]))
        elif not same_file(part, known[part.name]):
            raise name_clash(part, known[part.name], part.name)
    return segments


def _files_needed_as_they_are(items: list[Input], records: list[PlannedRecord]) -> set[str]:
    """In lower case, the files of every WFDB header that will come back with its own bytes."""
    if all(record.inspection.verbatim for record in records):
        return set()
    needed = {file.name for record in records if record.inspection.verbatim for file in record.files()}
    covered = {file.name for record in records for file in record.files()}
    for item in items:
        if item.is_header and item.name not in covered and item.size <= MAX_COMPANION_BYTES:
            needed |= files_named_in(item.name, Path(item.path).read_bytes())
    return {name.lower() for name in needed}


def _cut_annotations(file: PlannedFile, source: Source, part: Inspection, positions: list[int]) -> bytes | None:
    data = Path(file.item.path).read_bytes()
    require_unchanged(file.item.path, file.signature)
    return cut_annotations(data, source.header, source.frames, part.first, part.first + part.frames, positions)


def _block_tasks(batch: Batch, record: PlannedRecord) -> Iterator[BlockTask]:
    missing = [(number, key) for number, key in enumerate(record.block_keys()) if key not in batch.journal]
    item, inspection = record.item, record.inspection
    if len(missing) > 1 and not (record.source or item.record):
        record.source = copy.copy(reopen(item, batch.settings))
    for number, key in missing:
        own = item._replace(record=item.record.cut(*inspection.span(number))) if item.record else item
        weight = inspection.sample_bytes // inspection.count
        yield BlockTask(key, weight, own, inspection, number, record.budget(number), record.source)


def _file_tasks(batch: Batch, file: PlannedFile) -> Iterator[FileTask]:
    keys = file.block_keys()
    for number, key in enumerate(keys):
        first, end = block_span(file.size, len(keys), number)
        if key not in batch.journal:
            yield FileTask(key, end - first, file.item.path, file.signature, first, file.data and file.data[first:end])


def _signal_bytes(header: str) -> int:
    paths = map(Path(header).with_suffix, _SIGNAL_SUFFIXES)
    return sum(path.stat().st_size for path in paths if path.is_file())


def _without_folder(reason: str, item: Input) -> str:
    """A reason goes into the archive, which should not say where the inputs lay."""
    return re.sub(r"(?<!\S)" + re.escape(item.path[: -len(item.name)]), "", reason)


def _fingerprint(item: Input) -> tuple[object, ...]:
    assert item.record
    sums = [
        (stored.dtype.str, len(stored), zlib.crc32(np.ascontiguousarray(stored).data)) for stored in item.record.samples
    ]
    return item.record.header, item.record.origin and key_of(item.record.origin, item.record.origin.envelope), sums

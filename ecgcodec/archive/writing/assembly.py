"""Turn the journal's finished blocks into an archive's entries, and sum up what they hold."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from operator import add
from pathlib import Path

from ecgcodec.archive.container.description import pack_figures, pack_reason, promise_of, unpack_description
from ecgcodec.archive.container.pages import FILE_MARK, Entry
from ecgcodec.archive.container.writer import Item
from ecgcodec.archive.summary import LeadPools, RecordSummary, Summary, UncodedRecord
from ecgcodec.archive.writing.encoding import Coded, description_key
from ecgcodec.archive.writing.journal import Journal
from ecgcodec.archive.writing.manifest import Manifest, PlannedFile, PlannedRecord
from ecgcodec.archive.writing.notices import WeakLead, weak_leads
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.history import history_of, in_brief
from ecgcodec.metrics import ErrorSums, figures

Planned = PlannedRecord | PlannedFile | None  # None is an empty folder.


class Assembly:
    """`summary` and `weak_leads` describe what the latest pass over `items` gave."""

    def __init__(self, manifest: Manifest, journal: Journal) -> None:
        self.manifest, self._journal = manifest, journal
        self._begin_pass(())

    def items(self, leave_out: Collection[str] = ()) -> Iterator[Item]:
        """In order of name. A block's bytes are read from the journal only when they are asked for."""
        self._begin_pass(leave_out)
        return (self.item(name, planned) for name, planned in self.in_order() if name not in leave_out)

    def in_order(self) -> list[tuple[str, Planned]]:
        named: dict[str, Planned] = {record.name: record for record in self.manifest.records}
        named |= {FILE_MARK + file.item.name: file for file in self.manifest.files}
        named |= dict.fromkeys(FILE_MARK + folder for folder in self.manifest.folders)
        return sorted(named.items())

    def item(self, name: str, planned: Planned) -> Item:
        if planned is None:
            return Entry(name, b"", 0, ()), ()
        keys = planned.block_keys()
        payloads = (Coded.payload_of(self._journal[key]) for key in keys)
        coded = (Coded.unpack(self._journal[key]) for key in keys)
        if isinstance(planned, PlannedRecord):
            return self._record_entry(planned, coded), payloads
        return Entry(name, pack_reason(planned.reason), planned.size, tuple(each.block for each in coded)), payloads

    def description(self, record: PlannedRecord) -> bytes:
        data, stem = self._journal[description_key(record.key, record.inspection)], record.item.stem
        return data if record.name == stem else replace(unpack_description(data), stem=stem).pack()

    def summary(self, path: Path, settings: Settings, *, size: int, growth: int) -> Summary:
        records = [record for record in self.manifest.records if record.name not in self._left_out]
        files = [file for file in self.manifest.files if FILE_MARK + file.item.name not in self._left_out]
        sizes = {file.item.name: file.signature[0] for file in files}
        for record in records:
            sizes |= {record.item.beside(name).name: signature[0] for name, signature in record.inspection.signatures}
        sample_bytes = sum(record.sample_bytes for record in self._records)
        stored_bytes = max(growth, sum(record.stored_bytes for record in self._records), 1)
        return Summary(
            path,
            promise_of(settings.method, settings.rank, settings.quality),
            all(record.exact for record in self._records),
            sample_bytes / stored_bytes,
            sample_bytes,
            sum(sizes.values()) + sum(record.inspection.sample_bytes for record in records if record.item.record),
            stored_bytes,
            size,
            *self._pools.summaries(),
            tuple(self._records),
            len(files),
            tuple(UncodedRecord(file.item.name, file.reason) for file in files if file.reason),
            sum(record.resumed for record in self.manifest.records),
            in_brief(mark for record in self._records for mark in record.history),
        )

    def _begin_pass(self, leave_out: Collection[str]) -> None:
        self._left_out, self._pools = leave_out, LeadPools()
        self._records: list[RecordSummary] = []
        self.weak_leads: list[WeakLead] = []

    def _record_entry(self, record: PlannedRecord, coded_blocks: Iterator[Coded]) -> Entry:
        blocks, exact = [], True
        errors: list[ErrorSums] = []
        for coded in coded_blocks:
            blocks.append(coded.block)
            exact = exact and coded.exact
            errors = list(map(add, errors, coded.errors) if errors else coded.errors)
        inspection, pooled, packed = record.inspection, figures(errors), self.description(record)
        entry = Entry(record.name, packed, inspection.frames, tuple(blocks), b"" if exact else pack_figures(pooled))
        description = unpack_description(packed)
        if errors:
            self._pools.add(description.header.signals, errors)
        if not exact:
            self.weak_leads += weak_leads(record.name, description, errors)
        if not inspection.parts:
            history = history_of(description.header.comments)
            self._records.append(
                RecordSummary(entry.name, inspection.sample_bytes, entry.stored_bytes, exact, pooled, history)
            )
        return entry

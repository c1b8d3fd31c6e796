"""Turn the journal's finished work into an archive's entries, and put the archive in place."""

import math
import os
import shutil
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from operator import add
from pathlib import Path

from ecgcodec.archive.container.description import pack_reason, unpack_description
from ecgcodec.archive.container.figures import pack_figures
from ecgcodec.archive.container.index import Index
from ecgcodec.archive.container.pages import FILE_MARK, Entry
from ecgcodec.archive.container.payloads import FILE_BLOCK_BYTES
from ecgcodec.archive.container.storage import Storage
from ecgcodec.archive.container.writer import Item, write_archive
from ecgcodec.archive.summary import LeadPools, RecordSummary
from ecgcodec.archive.writing.encoding import Coded
from ecgcodec.archive.writing.journal import Journal
from ecgcodec.archive.writing.manifest import Contents, PlannedFile, PlannedRecord
from ecgcodec.archive.writing.settings import key_of
from ecgcodec.metrics import ErrorSums, figures


class Assembly:
    """`summaries` and `pools` describe the records that the latest pass over `items` gave."""

    def __init__(self, contents: Contents, journal: Journal) -> None:
        self._contents, self._journal = contents, journal
        self.summaries: list[RecordSummary] = []
        self.pools = LeadPools()

    def items(self, leave_out: frozenset[str] | set[str] = frozenset()) -> Iterator[Item]:
        """In order of name. A block's bytes are read from the journal only when they are asked for."""
        self.summaries, self.pools = [], LeadPools()
        for name, planned in self.in_order():
            if name in leave_out:
                continue
            if isinstance(planned, PlannedRecord):
                yield self._record(planned)
            else:
                yield self.file(name, planned)

    def in_order(self) -> list[tuple[str, PlannedRecord | PlannedFile | None]]:
        named: dict[str, PlannedRecord | PlannedFile | None] = {each.name: each for each in self._contents.records}
        named |= {FILE_MARK + file.item.name: file for file in self._contents.files}
        named |= dict.fromkeys(FILE_MARK + folder for folder in self._contents.folders)
        return sorted(named.items())

    def description(self, record: PlannedRecord) -> bytes:
        data = self._journal[record.survey.description_key(record.key)]
        return (
            data if record.name == record.item.stem else replace(unpack_description(data), stem=record.item.stem).pack()
        )

    def file(self, name: str, planned: PlannedFile | None) -> Item:
        if planned is None:
            return Entry(name, b"", 0, ()), ()
        keys = file_keys(planned)
        blocks = tuple(self._coded(key).block for key in keys)
        return Entry(name, pack_reason(planned.reason), planned.stamp[0], blocks), self._payloads(keys)

    def _record(self, record: PlannedRecord) -> Item:
        keys, description = record.block_keys(), self.description(record)
        blocks, exact = [], True
        errors: list[ErrorSums] = []
        for coded in map(self._coded, keys):
            blocks.append(coded.block)
            exact = exact and coded.exact
            errors = list(map(add, errors, coded.errors) if errors else coded.errors)
        pooled = figures(errors)
        packed = b"" if exact else pack_figures(pooled)
        entry = Entry(record.name, description, record.survey.frames, tuple(blocks), packed)
        if errors:
            self.pools.add(unpack_description(description).header.signals, errors)
        if not record.survey.parts:
            self.summaries.append(
                RecordSummary(entry.name, record.survey.sample_bytes, entry.stored_bytes, exact, pooled)
            )
        return entry, self._payloads(keys)

    def _coded(self, key: bytes) -> Coded:
        return Coded.unpack(self._journal[key])

    def _payloads(self, keys: list[bytes]) -> Iterator[bytes]:
        return (Coded.payload_of(self._journal[key]) for key in keys)


def file_keys(file: PlannedFile) -> list[bytes]:
    path = file.item.absolute
    return [key_of(path, file.stamp, number) for number in range(math.ceil(file.stamp[0] / FILE_BLOCK_BYTES))]


def draft_path(output: Path) -> Path:
    """A fixed name is safe under the journal's lock, and the next run clears what a crash left there."""
    return output.with_name(output.name + ".partial.h5")


def write_draft(output: Path, items: Iterable[Item]) -> int:
    """Write the archive beside its place, read it back, and return its size."""
    draft = draft_path(output)
    draft.unlink(missing_ok=True)
    try:
        with draft.open("x+b") as file:
            if output.exists():
                shutil.copymode(output, draft)
            write_archive(file, items)
            file.flush()
            os.fsync(file.fileno())
            index = Index(Storage(file))
            for entry in index.entries():
                deque(index.payloads(entry), 0)
            return index.storage.size
    except OSError as error:
        raise OSError(error.errno, error.strerror, error.filename or str(output)) from None


def place_draft(output: Path) -> None:
    draft_path(output).replace(output)
    with suppress(OSError):  # Not every system can sync a folder.
        folder = os.open(output.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

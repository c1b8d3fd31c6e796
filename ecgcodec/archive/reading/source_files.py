"""Files that an archive holds as records, and that version 1.0.0 held as they are: find them, and make their bytes."""

import io
from collections.abc import Iterator
from pathlib import PurePosixPath

from ecgcodec.archive.container.index import Index
from ecgcodec.archive.reading.stored import StoredRecord, require_memory
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.formats import restore
from ecgcodec.formats.registry import FORMATS

_FORMAT_FIELDS = tuple(f'"format":"{name}"'.encode() for name, format in FORMATS.items() if format.needs_convert)


class _MemoryFile(io.BytesIO):
    def close(self) -> None:
        """Its bytes are taken after its writer has closed it."""


def source_files(index: Index) -> Iterator[str]:
    """The files of exact records whose format needs `--convert`."""
    for entry in index.entries():
        if entry.is_record and any(field in entry.description for field in _FORMAT_FIELDS):
            stored = StoredRecord(index, entry)
            yield from stored.files if stored.description.verbatim else ()


def record_of_file(index: Index, name: str) -> StoredRecord | None:
    """The exact record that is named after a file, and makes it."""
    stem = name
    for _ in range(3):  # With all its suffixes, or without one or two.
        if (entry := index.find(stem)) and entry.is_record:
            stored = StoredRecord(index, entry)
            if stored.description.verbatim and name in stored.files:
                return stored
        stem = stem.rpartition(".")[0]
    return None


def rebuild_file(stored: StoredRecord, name: str) -> bytes:
    description, files = stored.description, dict[str, _MemoryFile]()
    require_memory(4 * description.sample_bytes(stored.frames))
    blocks = (stored.read(first, end) for first, end in stored.stretches(0, stored.frames))
    arguments = description.origin, PurePosixPath(stored.stem).name, description.header, stored.frames, blocks
    restore(*arguments, lambda file: files.setdefault(file, _MemoryFile()), exact=True)
    if PurePosixPath(name).name not in files:
        raise DamagedArchiveError("Its record does not make it.")
    return files[PurePosixPath(name).name].getvalue()

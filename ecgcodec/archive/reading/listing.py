"""All that `info` shows of an archive."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from ecgcodec.archive.container.description import unpack_reason
from ecgcodec.archive.container.framing import VERSION
from ecgcodec.archive.container.pages import FILE_MARK
from ecgcodec.archive.container.payloads import array_places
from ecgcodec.archive.reading.reader import Archive, find_record, index_of, naming
from ecgcodec.archive.reading.record_info import RecordInfo, record_info
from ecgcodec.archive.reading.stored import StoredRecord
from ecgcodec.archive.summary import worst_figures
from ecgcodec.codec.block import describe_block
from ecgcodec.history import in_brief
from ecgcodec.metrics import Figures

_INSPECTED_BYTES = 64 << 20
_INSPECTED_BLOCKS = 2000


@dataclass(frozen=True)
class RecordListing(RecordInfo):
    """`method`, `sections` and `findings` come from its blocks, and are None if those were not looked into."""

    method: str | None = None
    sections: dict[str, int] | None = None
    findings: tuple[str, ...] | None = None


@dataclass(frozen=True)
class FileListing:
    name: str
    bytes: int
    stored_bytes: int
    reason: str


@dataclass(frozen=True)
class Listing:
    """`sections` add up to `archive_bytes` when all records are listed. `worst` has the highest of each figure."""

    path: str
    format_version: int
    archive_bytes: int
    sample_bytes: int
    cr: float
    worst: Figures
    sections: dict[str, int]
    findings: dict[str, int]
    records: tuple[RecordListing, ...]
    files: tuple[FileListing, ...]
    history: tuple[str, ...]


def list_archive(archive: Archive, names: Iterable[str] | None = None, *, inspect_all: bool = False) -> Listing:
    """Blocks are looked into, for their sections and findings, up to a limit that keeps a large archive quick."""
    index = index_of(archive)
    every = [entry.name for entry in index.entries() if entry.is_record] if names is None else dict.fromkeys(names)
    records, counted = [], []
    inspected_bytes = inspected_blocks = 0
    for name in every:
        stored = find_record(archive, name)
        inspected_bytes += stored.entry.stored_bytes
        inspected_blocks += len(stored.entry.blocks)
        inspect = inspect_all or (inspected_bytes <= _INSPECTED_BYTES and inspected_blocks <= _INSPECTED_BLOCKS)
        with naming(archive, name):
            records.append(_record_listing(stored, inspect=inspect))
        counted += records[-1:] if names is not None or not stored.description.segments else []
    files = []
    for entry in index.entries(FILE_MARK) if names is None else ():
        with naming(archive, entry.name[1:]):
            files.append(
                FileListing(entry.name[1:], entry.length, entry.stored_bytes, unpack_reason(entry.description))
            )
    sections: Counter[str] = Counter()
    for record in counted:
        sections.update({"other blocks": record.stored_bytes} if record.sections is None else record.sections)
    if names is None:
        sections["other files"] = sum(file.stored_bytes for file in files)
        sections["headers and index"] = index.heap_size - sections.total()
        sections["HDF5"] = index.storage.size - index.heap_size
    sample_bytes = sum(record.sample_bytes for record in counted)
    return Listing(
        index.storage.label,
        VERSION,
        index.storage.size,
        sample_bytes,
        sample_bytes / max(sections.total(), 1),
        worst_figures(record.figures for record in counted),
        dict(+sections),
        dict(Counter(finding for record in counted for finding in record.findings or ()).most_common()),
        tuple(records),
        tuple(file for file in files if not file.name.endswith("/")),
        in_brief(mark for record in records for mark in record.history),
    )


def _record_listing(stored: StoredRecord, *, inspect: bool) -> RecordListing:
    info = vars(record_info(stored))
    if not inspect:
        return RecordListing(**info)
    methods: list[str] = []
    findings: list[str] = []
    sections: Counter[str] = Counter()
    for part in {part.name: part for _, part in stored.parts}.values() or [stored]:
        method, header = part.description.method, part.description.header
        for number, payload in enumerate(part.index.payloads(part.entry)):
            if method == "auto":
                first, end = part.entry.span(number)
                block = describe_block(payload, header, end - first)
                methods.append(block.method)
                findings += block.findings
                sections.update(block.sections)
            else:
                places = array_places(payload)
                methods.append(method)
                findings += [f"rank {places['basis'].shape[0]}"] if "basis" in places else []
                sizes = {name: place.size for name, place in places.items()}
                sections.update(sizes | {"layout": len(payload) - sum(sizes.values())})
    method = ", ".join(dict.fromkeys(methods)) or "lossless"
    return RecordListing(**info, method=method, sections=dict(sections), findings=tuple(dict.fromkeys(findings)))

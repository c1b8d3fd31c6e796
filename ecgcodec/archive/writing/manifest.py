"""What an archive will hold: each record's name, the files left over, and no path claimed twice."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ecgcodec.archive.container.payloads import FILE_BLOCK_BYTES
from ecgcodec.archive.writing.encoding import block_key
from ecgcodec.archive.writing.inputs import Input, Signature, name_clash, same_file, signature_of
from ecgcodec.archive.writing.inspection import Inspection
from ecgcodec.archive.writing.journal import key_of
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.errors import DataError
from ecgcodec.formats import Source


@dataclass(slots=True)
class PlannedRecord:
    """`key` is its inspection's in the journal. `budgets` has each block's most bytes, under a compression ratio."""

    item: Input
    key: bytes
    inspection: Inspection
    source: Source | None = None
    resumed: bool = False
    name: str = ""
    budgets: tuple[int, ...] = ()

    def needs_budgets(self, settings: Settings) -> bool:
        return self.inspection.count > 0 and self.inspection.settings(settings).quality.measure == "cr"

    def budget(self, number: int) -> int | None:
        return self.budgets[number] if self.budgets else None

    def block_keys(self) -> list[bytes]:
        return [block_key(self.key, self.inspection, at, self.budget(at)) for at in range(self.inspection.count)]

    def files(self, names: Iterable[str] | None = None) -> list[Input]:
        """Some files in its folder: by default, all that it is made of."""
        return [self.item.beside(name) for name in (dict(self.inspection.signatures) if names is None else names)]

    def changes_any(self, names: set[str]) -> bool:
        """Whether restoring it gives other bytes to one of its own files that has one of these lower-case names."""
        own = dict(self.inspection.signatures)
        changed = () if self.inspection.verbatim else (name for name in self.inspection.made if name in own)
        return any(file.name.lower() in names for file in self.files(changed))


@dataclass(slots=True)
class PlannedFile:
    """`reason` says why it is not a record, if it looks like one. `data` is stored in place of its own bytes."""

    item: Input
    signature: Signature
    reason: str = ""
    data: bytes | None = None

    @property
    def size(self) -> int:
        return self.signature[0] if self.data is None else len(self.data)

    def block_keys(self) -> list[bytes]:
        identity = (self.item.absolute, self.signature) if self.data is None else key_of(self.data)
        return [key_of(identity, number) for number in range(math.ceil(self.size / FILE_BLOCK_BYTES))]


@dataclass
class Manifest:
    records: list[PlannedRecord] = field(default_factory=list)
    files: list[PlannedFile] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)


def usable_records(records: list[PlannedRecord], reasons: dict[str, str]) -> list[PlannedRecord]:
    """Without the masters that lack a segment, and the segments whose samples their master holds."""
    replaced = {file.name for record in records if record.inspection.replaces for file in record.files()[1:]}
    coded = {record.item.name: record.item for record in records}
    usable = []
    for record in records:
        parts = record.files(record.inspection.parts)
        if lacking := [part for part in parts if part.name not in coded or not same_file(part, coded[part.name])]:
            reasons[record.item.name] = f"Its segment {lacking[0].name} could not be coded."
            if not record.item.in_folder:
                raise DataError(f"{record.item}: {reasons[record.item.name]}")
        elif record.item.name not in replaced:
            usable.append(record)
    return usable


def build_manifest(
    items: list[Input], records: list[PlannedRecord], reasons: dict[str, str], needed: set[str]
) -> Manifest:
    """`reasons` says why some inputs are not among `records`. Files in `needed` must come back with their bytes."""
    manifest = Manifest(_named(records))
    covered = {file.name: file for record in records for file in _covered_files(record, needed)}
    kept = {file.name: file for record in records for file in record.files(record.inspection.kept)}
    signatures = {
        record.item.beside(name).name: signature
        for record in records
        if record.inspection.kept
        for name, signature in record.inspection.signatures
    }
    coded = {record.item.name for record in records}
    for item in items:
        if item.name.endswith("/"):
            manifest.folders.append(item.name)
        elif item.name in coded or (item.name in covered and same_file(item, covered[item.name])):
            continue
        elif not same_file(kept.setdefault(item.name, item), item):
            raise name_clash(item, kept[item.name], item.name)
    for name, file in kept.items():
        manifest.files.append(PlannedFile(file, signatures.get(name) or signature_of(file.path), reasons.get(name, "")))
    _check_claims(manifest, needed)
    return manifest


def folders_of(name: str) -> Iterator[str]:
    while name := name.rpartition("/")[0]:
        yield name


def _covered_files(record: PlannedRecord, needed: set[str]) -> list[Input]:
    """The files that this record stands for. A master leaves its segments' files to them."""
    if record.inspection.parts:
        return record.files(record.inspection.kept)
    return [file for file in record.files() if record.inspection.verbatim or file.name.lower() not in needed]


def _precedence(record: PlannedRecord) -> tuple[bool, bool, bool, str]:
    """A file that was no record to version 1.0.0 comes last, so that it takes the name of none that was."""
    return not record.item.record, not record.item.is_header, record.inspection.needs_convert, record.item.name


def _named(records: list[PlannedRecord]) -> list[PlannedRecord]:
    """Of records that differ only in their suffix, a WFDB record keeps the plain name and the others get theirs."""
    taken: dict[str, PlannedRecord] = {}
    for record in sorted(records, key=_precedence):
        record.name = record.item.name if record.item.stem in taken and record.item.member is None else record.item.stem
        if (earlier := taken.setdefault(record.name, record)) is not record:
            raise name_clash(earlier.item, record.item, record.name)
    return list(taken.values())


def _claims(manifest: Manifest) -> Iterator[tuple[str, Input, bool]]:
    """Each path that decompressing writes, what it comes from, and whether it has that file's own bytes."""
    for record in manifest.records:
        exact = record.inspection.verbatim and not record.item.record
        yield from ((file.name, file if exact else record.item, exact) for file in record.files(record.inspection.made))
    yield from ((file.item.name, file.item, True) for file in manifest.files)


def _check_claims(manifest: Manifest, needed: set[str]) -> None:
    claimed: dict[str, tuple[Input, bool]] = {}
    for name, source, exact in _claims(manifest):
        other, other_exact = claimed.setdefault(name, (source, exact))
        if other is source or (exact and other_exact and same_file(other, source)):
            continue
        if exact != other_exact and name.lower() in needed:
            raise DataError(
                f"Coding {other if exact else source} would change {name}, which another record needs as it is. "
                "Compress the two records separately."
            )
        raise name_clash(other, source, name)
    for folder in {folder for name in (*claimed, *manifest.folders) for folder in folders_of(name)} & claimed.keys():
        raise name_clash(claimed[folder][0], "a folder", folder)

"""Settle what an archive will hold: each record's name, the files left over, and that no two claim one path."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ecgcodec.archive.writing.inputs import Input, Stamp, name_clash, same_file, stamp_of
from ecgcodec.archive.writing.inspection import Survey
from ecgcodec.errors import DataError
from ecgcodec.formats import Source


@dataclass(slots=True)
class PlannedRecord:
    """`key` is its survey's in the journal. `budgets` has each block's most bytes, under a compression ratio."""

    item: Input
    key: bytes
    survey: Survey
    source: Source | None = None
    name: str = ""
    budgets: tuple[int, ...] = ()

    def budget(self, number: int) -> int | None:
        return self.budgets[number] if self.budgets else None

    def block_keys(self) -> list[bytes]:
        return [self.survey.block_key(self.key, number, self.budget(number)) for number in range(self.survey.count)]

    def files(self, names: Iterable[str] | None = None) -> list[Input]:
        """Some files in its folder: by default, all that it is made of."""
        return [self.item.beside(name) for name in (dict(self.survey.stamps) if names is None else names)]


@dataclass(frozen=True, slots=True)
class PlannedFile:
    item: Input
    stamp: Stamp
    reason: str = ""


@dataclass
class Contents:
    records: list[PlannedRecord] = field(default_factory=list)
    files: list[PlannedFile] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)

    def claims(self) -> Iterator[tuple[str, Input, bool]]:
        """Each path that decompressing writes, what it comes from, and whether it has that file's own bytes."""
        for record in self.records:
            for file in record.files(record.survey.made):
                exact = record.survey.verbatim and not record.item.record
                yield file.name, file if exact else record.item, exact
        yield from ((file.item.name, file.item, True) for file in self.files)


def settle(items: list[Input], records: list[PlannedRecord], reasons: dict[str, str]) -> Contents:
    """`reasons` says, by input name, why some inputs that look like records are not among `records`."""
    contents = Contents(_named(_complete(records, reasons)))
    covered = {file.name: file for record in contents.records if not record.item.record for file in _covers(record)}
    kept = {file.name: file for record in contents.records for file in record.files(record.survey.kept)}
    stamps = {
        record.item.beside(name).name: stamp
        for record in contents.records
        if record.survey.kept
        for name, stamp in record.survey.stamps
    }
    coded = {record.item.name for record in contents.records}
    for item in items:
        if item.name.endswith("/"):
            contents.folders.append(item.name)
        elif item.name in coded or (item.name in covered and same_file(item, covered[item.name])):
            continue
        elif not same_file(kept.setdefault(item.name, item), item):
            raise name_clash(item, kept[item.name], item.name)
    for name, file in kept.items():
        contents.files.append(PlannedFile(file, stamps.get(name) or stamp_of(file.path), reasons.get(name, "")))
    _check_claims(contents)
    return contents


def require_not_input(output: Path, contents: Contents) -> None:
    if not output.exists():
        return
    name = output.name.casefold()
    files = (file for record in contents.records for file in record.files())
    for file in (*files, *(planned.item for planned in contents.files)):
        if (Path(file.path).name.casefold() == name or not file.in_folder) and output.samefile(file.path):
            raise DataError(f"{output} is an input, and inputs are never replaced. Choose another output.")


def folders_of(name: str) -> Iterator[str]:
    while name := name.rpartition("/")[0]:
        yield name


def _covers(record: PlannedRecord) -> list[Input]:
    """A master leaves its segments' files to them."""
    return record.files(record.survey.kept if record.survey.parts else None)


def _complete(records: list[PlannedRecord], reasons: dict[str, str]) -> list[PlannedRecord]:
    """Without the masters that lack a segment, and the segments whose samples their master holds."""
    replaced = {file.name for record in records if record.survey.replaces for file in record.files()[1:]}
    coded = {record.item.name: record.item for record in records}
    complete = []
    for record in records:
        parts = record.files(record.survey.parts)
        if lacking := [part for part in parts if part.name not in coded or not same_file(part, coded[part.name])]:
            reasons[record.item.name] = f"Its segment {lacking[0].name} could not be coded."
            if not record.item.in_folder:
                raise DataError(f"{record.item}: {reasons[record.item.name]}")
        elif record.item.name not in replaced:
            complete.append(record)
    return complete


def _named(records: list[PlannedRecord]) -> list[PlannedRecord]:
    """Of records that differ only in their suffix, a WFDB record keeps the plain name and the others get theirs."""
    taken: dict[str, PlannedRecord] = {}
    for record in sorted(records, key=lambda each: (not each.item.record, not each.item.is_header, each.item.name)):
        record.name = record.item.name if record.item.stem in taken else record.item.stem
        if (earlier := taken.setdefault(record.name, record)) is not record:
            raise name_clash(earlier.item, record.item, record.name)
    return list(taken.values())


def _check_claims(contents: Contents) -> None:
    claimed: dict[str, tuple[Input, bool]] = {}
    for name, source, exact in contents.claims():
        if name in claimed and not (exact and claimed[name][1] and same_file(claimed[name][0], source)):
            raise name_clash(claimed[name][0], source, name)
        claimed[name] = source, exact
    for folder in {folder for name in (*claimed, *contents.folders) for folder in folders_of(name)} & claimed.keys():
        raise name_clash(claimed[folder][0], "a folder", folder)

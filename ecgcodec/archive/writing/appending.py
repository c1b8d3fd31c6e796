"""Merge new entries with those of an archive that is being added to."""

from collections.abc import Iterable, Iterator
from heapq import merge

from ecgcodec.archive.container.description import unpack_description
from ecgcodec.archive.container.index import Index, damage, problem_of
from ecgcodec.archive.container.pages import Entry
from ecgcodec.archive.container.writer import Item
from ecgcodec.archive.reading.stored import full_name
from ecgcodec.archive.writing.manifest import folders_of
from ecgcodec.errors import DamagedArchiveError, DataError, warn


def check_additions(earlier: Index, entries: Iterable[Entry], *, force: bool) -> tuple[set[str], set[str]]:
    """The names of the new entries that the archive has already, and of the old ones that give way to new ones."""
    label = earlier.storage.label
    same, replaced, added = set(), set(), 0
    paths: dict[str, Entry] = {}
    for entry in entries:
        old = earlier.find(entry.name)
        if old and old._replace(offset=0) == entry:
            same.add(entry.name)
            continue
        if old and not force:
            raise DataError(f"{label} already holds another {_shown(entry)}. Pass --force to replace it.")
        replaced |= {entry.name} if old else set()
        paths |= dict.fromkeys(_paths(entry), entry._replace(description=b"", blocks=()))
        added += 1
    if not added and not force:
        raise DataError(f"{label} already holds all that was named, so there is nothing to append.")
    if same:
        warn(f"{label} already holds {len(same):,} of these records and files, unchanged. They were not added again.")
    folders = {folder for path in paths for folder in folders_of(path)}
    for old in earlier.entries():
        for path in () if old.name in replaced else _paths(old):
            if path in folders or any(folder in paths for folder in folders_of(path)):
                raise DataError(
                    f"{label} holds {path!r}, and an input has a file where that has a folder, or the reverse."
                )
            if path in paths and (old.is_record or not force):
                way_out = "Rename the new one" if old.is_record else "Pass --force to replace it"
                raise DataError(
                    f"The {_shown(paths[path])} and the {_shown(old)} in {label} both have {path!r}. {way_out}."
                )
            replaced |= {old.name} if path in paths else set()
    return same, replaced


def merged(earlier: Index, items: Iterable[Item], replaced: set[str]) -> Iterator[Item]:
    old = ((entry, _payloads(earlier, entry)) for entry in earlier.entries() if entry.name not in replaced)
    return merge(old, items, key=lambda item: item[0].name)


def _payloads(earlier: Index, entry: Entry) -> Iterator[bytes]:
    try:
        yield from earlier.payloads(entry)
    except DamagedArchiveError as error:
        raise damage(earlier.storage.label, f"The {_shown(entry)} cannot be read. {problem_of(error)}") from error


def _paths(entry: Entry) -> list[str]:
    if not entry.is_record:
        return [entry.name[1:]]
    description = unpack_description(entry.description)
    return [full_name(description.stem or entry.name, name) for name in description.files]


def _shown(entry: Entry) -> str:
    return f"record {entry.name!r}" if entry.is_record else f"file {entry.name[1:]!r}"

"""The two inputs of a comparison, each a record, a folder or an archive, and which of their records belong together."""

import glob
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike as OsPath
from pathlib import Path

from ecgcodec.archive.container.index import is_archive
from ecgcodec.archive.container.pages import FILE_MARK
from ecgcodec.archive.reading.reader import Archive, find_record, index_of, naming, open_archive
from ecgcodec.comparison.alignment import Recording
from ecgcodec.errors import DataError, UsageError
from ecgcodec.formats import find_records, locate, open_source, stem_of
from ecgcodec.formats.array import stack_count
from ecgcodec.record import Record
from ecgcodec.staging import PathLike

Comparable = Record | Archive | PathLike

_NAMES_SHOWN = 3
_MAX_SIDE_BYTES = 16 << 20


@dataclass(frozen=True)
class Input:
    """`open` takes one of `names`. An input is a `collection` if it is a folder or an archive."""

    label: str
    names: list[str]
    open: Callable[[str], Recording]
    collection: bool

    def __str__(self) -> str:
        more = ", ..." if len(self.names) > _NAMES_SHOWN else ""
        return f"{self.label} ({', '.join(map(repr, self.names[:_NAMES_SHOWN]))}{more})"


def open_input(
    given: Comparable,
    stack: ExitStack,
    *,
    fs: float | None = None,
    units: str | None = None,
    salvage: bool = False,
    dataset: str | None = None,
) -> Input:
    """An archive that is opened here is closed with `stack`."""
    if isinstance(given, Record):
        recording = Recording(given.name, given.header, given.frames, given.cut)
        return Input("the record", [given.name], lambda _: recording, False)
    if isinstance(given, Archive):
        return _of_archive(given, "the archive")
    if not isinstance(given, str | OsPath):
        hint = " Make a Record of an array with Record.from_array." if hasattr(given, "shape") else ""
        raise UsageError(f"A Record, an archive or a path can be compared, but not {type(given).__name__}.{hint}")
    path = Path(given)
    if is_archive(path):
        return _of_archive(stack.enter_context(open_archive(path, salvage=salvage)), str(path))
    paths = named_records(path)
    count = 0 if path.is_dir() else stack_count(locate(path), dataset)
    members = {f"{stem}/{index}": index for stem in paths for index in range(count)}
    paths = dict.fromkeys(members, path) or paths
    if not paths:
        raise DataError(f"There is no record in {path}.")

    def open_file(name: str) -> Recording:
        source = open_source(
            paths[name], fs=fs, units=units, salvage=salvage, dataset=dataset, member=members.get(name)
        )

        def side_files() -> Iterator[bytes]:
            for file in sorted(paths[name].parent.glob(f"{glob.escape(source.name)}.*")):
                if file not in source.files and file.is_file() and file.stat().st_size <= _MAX_SIDE_BYTES:
                    yield file.read_bytes()

        return Recording(name, source.header, source.frames, source.read, source.origin, source.files, side_files)

    return Input(str(path), list(paths), open_file, path.is_dir() or bool(members))


def named_records(path: Path) -> dict[str, Path]:
    """A record, or those below a folder, under the names that an archive gives them."""
    if not path.is_dir():
        return {stem_of(locate(path).name): locate(path)}
    files = {file.relative_to(path).as_posix(): file for file in find_records(path)}
    uses = Counter(map(stem_of, files))
    return {
        stem if uses[stem := stem_of(relative)] == 1 or file.suffix.lower() == ".hea" else relative: file
        for relative, file in files.items()
    }


def stored_recording(archive: Archive, name: str) -> Recording:
    stored = find_record(archive, name)

    def read(first: int, end: int) -> Record:
        with naming(archive, name):
            return stored.read(first, end)

    def side_files() -> Iterator[bytes]:
        for entry in index_of(archive).entries(f"{FILE_MARK}{stored.stem}."):
            if (
                not entry.is_record
                and "/" not in entry.name[len(stored.stem) + 1 :]
                and entry.length <= _MAX_SIDE_BYTES
            ):
                yield archive.read_file(entry.name.removeprefix(FILE_MARK))

    return Recording(name, stored.header, stored.frames, read, lambda: stored.description.origin, (), side_files)


def match_records(
    original: Input, other: Input, records: str | Iterable[str] | None
) -> tuple[dict[str, str], dict[str, str]]:
    """Each record's name on the other side, and why each record that only one side has was left out.

    Names match in full, or else by a last part that only one record on each side has. Two lone records always match.
    """
    chosen = (
        original.names
        if records is None
        else chosen_records(original, [records] if isinstance(records, str) else records)
    )
    if len(original.names) == len(other.names) == 1:
        return {chosen[0]: other.names[0]}, {}
    theirs = set(other.names)
    matches = {name: name for name in original.names if name in theirs}
    our_ends = _by_last_part(name for name in original.names if name not in matches)
    for end, names in _by_last_part(name for name in other.names if name not in matches).items():
        if len(names) == len(our_ends[end]) == 1:
            matches[our_ends[end][0]] = names[0]
    if len(chosen) == 1 and not other.collection:
        matches.setdefault(chosen[0], other.names[0])
    pairs = {name: matches[name] for name in chosen if name in matches}
    if not pairs:
        raise DataError(
            f"No record of {original} has a namesake in {other}. Name two records, or two versions of a folder."
        )
    left_out = {name: f"It is not in {other.label}." for name in chosen if name not in pairs and other.collection}
    if records is None and original.collection:
        taken = set(pairs.values())
        left_out |= {name: f"It is not in {original.label}." for name in other.names if name not in taken}
    return pairs, left_out


def _of_archive(archive: Archive, label: str) -> Input:
    if not archive.names:
        raise DataError(f"There is no record in {label}. 'ecgcodec info' lists the files in it.")
    return Input(label, archive.names, lambda name: stored_recording(archive, name), True)


def chosen_records(side: Input, records: Iterable[str]) -> list[str]:
    names, ends = set(side.names), _by_last_part(side.names)
    chosen = []
    for name in records:
        if name not in names and len(ends[name]) != 1:
            raise DataError(f"There is no one record {name!r} in {side}.")
        chosen.append(name if name in names else ends[name][0])
    if not chosen:
        raise UsageError("The list of records is empty.")
    return list(dict.fromkeys(chosen))


def _by_last_part(names: Iterable[str]) -> defaultdict[str, list[str]]:
    groups = defaultdict(list)
    for name in names:
        groups[name.rpartition("/")[2]].append(name)
    return groups

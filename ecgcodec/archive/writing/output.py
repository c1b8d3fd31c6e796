"""The output file: its lock, the temporary file that is written first, appending, and the final rename."""

import os
import shutil
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from heapq import merge
from pathlib import Path

from ecgcodec.archive.companions import files_named_in, owner_of
from ecgcodec.archive.container.description import full_name, unpack_description
from ecgcodec.archive.container.index import Index, damage, is_archive, problem_of
from ecgcodec.archive.container.pages import FILE_MARK, Entry
from ecgcodec.archive.container.payloads import unpack_bytes
from ecgcodec.archive.container.storage import Storage
from ecgcodec.archive.container.writer import Item, write_archive
from ecgcodec.archive.writing.assembly import Assembly
from ecgcodec.archive.writing.inputs import Input
from ecgcodec.archive.writing.journal import Journal, journal_path
from ecgcodec.archive.writing.manifest import Manifest, folders_of
from ecgcodec.errors import DamagedArchiveError, DataError, some_of, warn
from ecgcodec.staging import PathLike, require_free


class Output:
    """`size` is that of the archive as last written, and `growth` what that adds to the one appended to."""

    def __init__(self, path: PathLike, *, append: bool, force: bool) -> None:
        self.path = Path(path).resolve() if Path(path).is_symlink() else Path(path)
        require_free(self.path, force=force or append)
        # A fixed name is safe under the lock, and the next run clears what a crash left there.
        self._temporary = self.path.with_name(self.path.name + ".partial.h5")
        self.scratch = self.path.with_name(f".{self.path.name}.ecgcodec-unpacked")
        self._append, self._force = append, force
        self._earlier: Index | None = None
        self.size = self.growth = 0

    @property
    def own_files(self) -> list[Path]:
        """The files that must not be stored, should they lie in an input folder."""
        return [journal_path(self.path), self._temporary, self.scratch, *([self.path] if is_archive(self.path) else [])]

    @contextmanager
    def locked(self) -> Iterator[Journal]:
        """Lock out other writers. Afterwards the journal stays only if it holds unfinished work."""
        new_folders = [folder for folder in self.path.parents if not folder.exists()]
        journal, finished = None, False
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            journal = Journal(self.path)
            require_free(self.path, force=self._force or self._append)  # Again, now that no other writer can make it.
            self._open_earlier()
            yield journal
            finished = True
        except OSError as error:
            cause, place = error.strerror or error, f"{error.filename}: " if error.filename else ""
            if journal is None:
                raise DataError(f"{self.path} cannot be written: {cause}.") from error
            again = " Finished work is kept: mend that and run the same command." if journal else ""
            raise DataError(f"{place}{cause}.{again}") from error
        finally:
            self._close_earlier()
            if journal is not None:
                self._temporary.unlink(missing_ok=True)
                journal.close(keep=not finished and len(journal) > 0)
            for folder in new_folders:
                with suppress(OSError):  # One that holds the output stays.
                    folder.rmdir()

    def mark_stored_files(self, items: list[Input]) -> list[Input]:
        """Set `was_file` on the files of a folder that the archive already holds, apart from any record."""
        files, kept = set(), set()
        for entry in self._earlier.entries() if self._earlier else ():
            if not entry.is_record:
                files.add(entry.name[1:])
            elif b'"kept":' in entry.description:
                description = unpack_description(entry.description)
                kept |= {full_name(description.stem or entry.name, name) for name in description.kept}
        files -= kept
        return [item._replace(was_file=True) if item.in_folder and item.name in files else item for item in items]

    def require_not_input(self, manifest: Manifest) -> None:
        if not self.path.exists():
            return
        name = self.path.name.casefold()
        files = (file for record in manifest.records for file in record.files())
        for file in (*files, *(planned.item for planned in manifest.files)):
            if (Path(file.path).name.casefold() == name or not file.in_folder) and self.path.samefile(file.path):
                raise DataError(f"{self.path} is an input, and inputs are never replaced. Choose another output.")

    def write(self, assembly: Assembly) -> None:
        """Write the archive to the temporary file, sync it, and read it back."""
        items = self._merged(self._earlier, assembly) if self._earlier else assembly.items()
        self._temporary.unlink(missing_ok=True)
        try:
            with self._temporary.open("x+b") as file:
                if self.path.exists():
                    shutil.copymode(self.path, self._temporary)
                write_archive(file, items)
                file.flush()
                os.fsync(file.fileno())
                index = Index(Storage(file))
                for entry in index.entries():
                    deque(index.payloads(entry), 0)
        except OSError as error:
            raise OSError(error.errno, error.strerror, error.filename or str(self.path)) from None
        self.size = index.storage.size
        self.growth = self.size - (self._earlier.storage.size if self._earlier else 0)

    def commit(self) -> None:
        self._close_earlier()  # Windows cannot replace a file that is open.
        require_free(self.path, force=self._force or self._append)
        self._temporary.replace(self.path)
        with suppress(OSError):  # Not every system can sync a folder.
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _open_earlier(self) -> None:
        if self._append and self.path.exists():
            self._earlier = Index.open(Storage(self.path))
            if not self._earlier.front:
                raise DataError(
                    f"An HDF5 tool has rewritten {self.path}, and --append would drop whatever else it put there. "
                    "Write a new archive."
                )

    def _close_earlier(self) -> None:
        if self._earlier:
            self._earlier.storage.close()

    def _merged(self, earlier: Index, assembly: Assembly) -> Iterator[Item]:
        same, replaced = _check_additions(earlier, (entry for entry, _ in assembly.items()), force=self._force)
        old = ((entry, _payloads(earlier, entry)) for entry in earlier.entries() if entry.name not in replaced)
        return merge(old, assembly.items(leave_out=same), key=lambda item: item[0].name)


def _check_additions(earlier: Index, entries: Iterable[Entry], *, force: bool) -> tuple[set[str], set[str]]:
    """The names of the new entries that the archive has already, and of the old ones that give way to new ones."""
    label = earlier.storage.label
    same, replaced, added = set(), set(), 0
    paths: dict[str, Entry] = {}
    changed: set[str] = set()
    named: set[str] = set()
    for entry in entries:
        named.add(entry.name)
        old = earlier.find(entry.name)
        if old and old.same_content(entry):
            same.add(entry.name)
            continue
        if old and not force:
            raise DataError(f"{label} already holds another {_shown(entry)}. Pass --force to replace it.")
        replaced |= {entry.name} if old else set()
        paths |= dict.fromkeys(_paths(entry), entry._replace(description=b"", blocks=()))
        if entry.is_record and not unpack_description(entry.description).verbatim:
            changed.update(_paths(entry))
        added += 1
    if not added and not force:
        raise DataError(f"{label} already holds all that was named, so there is nothing to append.")
    if same:
        warn(f"{label} already holds {len(same):,} of these records and files, unchanged. They were not added again.")
    replaced |= _rest_of_replaced_stacks(earlier, replaced, named)
    _warn_of_late_annotations(earlier, named)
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
    if replaced:
        _require_not_needed(earlier, changed, replaced)
    return same, replaced


def _rest_of_replaced_stacks(earlier: Index, replaced: set[str], named: set[str]) -> set[str]:
    """A 3-D array is replaced whole, so that the last records of a longer one cannot pass for the new one's."""
    firsts = [name for name in replaced if name.endswith("/0") and (old := earlier.find(name)) and _is_in_stack(old)]
    rest = {
        old.name
        for first in firsts
        for old in earlier.entries(first[:-1])
        if old.name[len(first) - 1 :].isdecimal() and old.name not in named and _is_in_stack(old)
    }
    if rest:
        warn(f"These records were removed with the array that they belonged to: {some_of(sorted(rest))}.")
    return rest


def _warn_of_late_annotations(earlier: Index, named: set[str]) -> None:
    """An annotation file is cut only in the run that cuts its record, and the archive does not say where that was."""
    files = [name[1:] for name in named if name.startswith(FILE_MARK)]
    stems = {name.rsplit(".", count)[0] for name in files for count in (1, 2)} - named
    owners = {stem: old for stem in stems if (old := earlier.find(stem))}
    changed = {stem: old for stem, old in owners.items() if not unpack_description(old.description).verbatim}
    if late := sorted(name for name in files if owner_of(name, changed)):
        warn(
            f"These files are stored whole, and would not match their records if only a part of those was stored: "
            f"{some_of(late)}."
        )


def _require_not_needed(earlier: Index, changed: set[str], replaced: set[str]) -> None:
    """Refuse to give other bytes to the signal file of a header that the archive keeps as it is."""
    for old in earlier.entries(FILE_MARK):
        if old.name.lower().endswith(".hea") and old.name not in replaced and len(old.blocks) == 1:
            text = unpack_bytes(next(_payloads(earlier, old)), old.length)
            if shared := sorted(files_named_in(old.name[1:], text) & changed):
                raise DataError(
                    f"The {_shown(old)} in {earlier.storage.label} needs {shared[0]!r} as it is, and a new record "
                    "would change that. Write a new archive."
                )


def _payloads(earlier: Index, entry: Entry) -> Iterator[bytes]:
    try:
        yield from earlier.payloads(entry)
    except DamagedArchiveError as error:
        raise damage(earlier.storage.label, f"The {_shown(entry)} cannot be read. {problem_of(error)}") from error


def _paths(entry: Entry) -> list[str]:
    if not entry.is_record:
        return [entry.name[1:]]
    if entry.name.endswith("/0") and _is_in_stack(entry):
        return [entry.name.removesuffix("/0") + ".npy"]  # The first record stands for the file that they all make.
    description = unpack_description(entry.description)
    return [full_name(description.stem or entry.name, name) for name in description.files]


def _is_in_stack(entry: Entry) -> bool:
    origin = unpack_description(entry.description).origin
    return origin is not None and origin.format == "stack"


def _shown(entry: Entry) -> str:
    return f"record {entry.name!r}" if entry.is_record else f"file {entry.name[1:]!r}"

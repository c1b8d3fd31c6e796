"""Decide how `decompress` writes the files that are no records, so that none contradicts a record beside it."""

from collections.abc import Iterator
from functools import partial

from ecgcodec.archive.companions import (
    MAX_COMPANION_BYTES,
    files_named_in,
    is_of_other_lead,
    lists_checksums,
    may_list_checksums,
    other_leads_notice,
    owner_of,
    stale_checksums_notice,
)
from ecgcodec.archive.container.pages import Entry
from ecgcodec.archive.reading.outputs import Choice, Output
from ecgcodec.archive.reading.reader import Archive, find_record, index_of, naming
from ecgcodec.archive.reading.stored import StoredRecord, check_file, file_block
from ecgcodec.errors import collect_warnings, some_of, warn
from ecgcodec.formats import cut_annotations
from ecgcodec.leads import find_leads
from ecgcodec.staging import Staging


def plan_files(archive: Archive, entries: list[Entry], written: list[Output], choice: Choice) -> list[Output]:
    """The files among `entries` that match the records `written`. Annotation files are cut to match."""
    usable = [entry for entry in entries if None not in choice.bad_blocks(entry.name)]
    records = [find_record(archive, entry.name) for entry in usable if entry.is_record]
    whole = {output.name for output in written if output.is_whole}
    rewritten = {name for stored in records if stored.name not in whole for name in stored.kept}
    files = [entry for entry in usable if not (entry.is_record or choice.bad_blocks(entry.name))]
    intact = {output.name for output in written if output.is_verbatim}
    changed = [stored for stored in records if stored.name not in intact]
    changed_files = {name for stored in changed for name in (*stored.files, *stored.kept)}
    lost_files = {name.lower() for stored in changed if stored.description.verbatim for name in stored.files}
    owners = {name: each for output in written if (each := output.stored) for name in (each.stem, *each.files)}
    # A master header is stored as it is, so it has yet to say that its segments are lossy.
    masters = [stored for stored in records if stored.description.segments and stored.kept and not stored.exact]
    marks = {stored.kept[0]: stored.header.comments[-1] for stored in masters}
    outputs, unmatched, orphans, of_other_leads = [], [], [], []
    for entry in files:
        if (name := entry.name[1:]) in rewritten:
            continue
        owner = owner_of(name, owners)
        cut = _cut_annotations(archive, entry, owner, choice) if owner else None
        if owner and cut is not None and is_of_other_lead(name, owner.header.names, _positions(owner, choice)):
            of_other_leads.append(name)
        elif cut is not None:
            outputs.append(Output(name, [partial(bytes, cut)], partial(_write_file, name, None), [name], len(cut)))
        elif choice.cuts and records:
            unmatched.append(name)
        elif lost_files and _names_any(archive, entry, lost_files):
            orphans.append(name)
        else:
            outputs.append(_file(archive, entry, marks.get(name)))
    if unmatched:
        warn(f"Left out the other files, which would not match a part of a record: {some_of(unmatched)}.")
    if of_other_leads:
        warn(other_leads_notice(of_other_leads))
    if orphans:
        warn(f"Left out {some_of(orphans)}, whose signal file is another record's and is not restored as it was.")
    names = {name.rpartition("/")[2] for name in changed_files}
    if stale := [each.name for each in outputs if names and _lists_checksums(archive, each, names)]:
        warn(stale_checksums_notice(stale))
    return outputs


def _cut_annotations(archive: Archive, entry: Entry, owner: StoredRecord, choice: Choice) -> bytes | None:
    if (not choice.cuts and choice.leads is None) or entry.length > MAX_COMPANION_BYTES:
        return None
    header = owner.description.header
    with collect_warnings():  # They were given for the record itself.
        first, end = header.frame_range(owner.frames, choice.start_s, choice.seconds)
    return cut_annotations(
        archive.read_file(entry.name[1:]), header, owner.frames, first, end, _positions(owner, choice)
    )


def _positions(stored: StoredRecord, choice: Choice) -> list[int]:
    names = stored.description.header.names
    return list(range(len(names))) if choice.leads is None else find_leads(names, choice.leads)


def _names_any(archive: Archive, entry: Entry, files: set[str]) -> bool:
    """Whether an entry is a WFDB header that names one of these files, which are in lower case."""
    name = entry.name[1:]
    if not name.lower().endswith(".hea") or entry.length > MAX_COMPANION_BYTES:
        return False
    return any(file.lower() in files for file in files_named_in(name, archive.read_file(name)))


def _lists_checksums(archive: Archive, output: Output, changed: set[str]) -> bool:
    if not (output.pieces and may_list_checksums(output.name)):
        return False
    with naming(archive, output.name):
        return lists_checksums(output.name, output.pieces[0](), changed)


def _file(archive: Archive, entry: Entry, comment: str | None) -> Output:
    name = entry.name[1:]
    with naming(archive, name):
        check_file(entry)
    if name.endswith("/"):
        return Output(name)
    pieces = [partial(file_block, index_of(archive), entry, number) for number in range(len(entry.blocks))]
    return Output(name, pieces, partial(_write_file, name, comment), [name], entry.length)


def _write_file(name: str, comment: str | None, pieces: Iterator[bytes], staging: Staging) -> None:
    with staging.create(name) as file:
        piece = b""
        for piece in pieces:
            file.write(piece)
        if comment and b"\0" not in piece:  # In UTF-16, a line of ASCII would be garbage.
            file.write(b"\n" * (not piece.endswith(b"\n")) + f"# {comment}\n".encode())

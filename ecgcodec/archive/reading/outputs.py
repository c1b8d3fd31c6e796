"""Decide how `decompress` writes each record, and from which blocks."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any, BinaryIO

from ecgcodec.archive.container.pages import FILE_MARK, Entry
from ecgcodec.archive.reading.reader import Archive, find_record, index_of, naming
from ecgcodec.archive.reading.source_files import record_of_file
from ecgcodec.archive.reading.stored import StoredRecord, invalid_samples
from ecgcodec.errors import DamagedArchiveError, DataError, warn
from ecgcodec.formats import restore
from ecgcodec.header import Header
from ecgcodec.leads import find_leads
from ecgcodec.record import Record
from ecgcodec.staging import Staging, safe_relative

LOST_MARK = "Lost to damage in an archive"

Stretch = tuple[int, int]


@dataclass(frozen=True)
class Choice:
    """What the user asked for. Under salvage, `damaged` has each damaged entry's bad blocks, and None if all are."""

    leads: str | tuple[str | int, ...] | None
    start_s: float | None
    seconds: float | None
    format: str | None
    damaged: Mapping[str, Sequence[int | None]] | None = None

    @property
    def cuts(self) -> bool:
        return bool(self.start_s) or self.seconds is not None

    def bad_blocks(self, name: str) -> Sequence[int | None]:
        return self.damaged.get(name, ()) if self.damaged else ()

    def keeps_files(self, stored: StoredRecord) -> bool:
        """Whether the record is wanted whole, in the format that it came in."""
        origin = stored.description.origin
        return self.leads is None and not self.cuts and self.format in (None, origin and origin.format)


@dataclass(frozen=True)
class Output:
    """`write` takes what the calls in `pieces` return, in order. `expected` are the files that it is known to make.

    A record `is_whole` if it is written as the files that it was stored as.
    """

    name: str
    pieces: Sequence[Callable[[], Any]] = ()
    write: Callable[[Iterator[Any], Staging], None] | None = None
    expected: Sequence[str] = ()
    weight: float = 0
    stored: StoredRecord | None = None
    is_whole: bool = False

    @property
    def is_verbatim(self) -> bool:
        """Whether this is a record with its source's own bytes."""
        stored = self.stored
        return bool(self.is_whole and stored and (stored.exact if stored.parts else stored.description.verbatim))


def wanted_entries(archive: Archive, names: Iterable[str] | None) -> list[Entry]:
    """A record that is named brings its segments, and the files that share its stem, such as annotations."""
    index = index_of(archive)
    if names is None:
        return list(index.entries())
    found: list[Entry | None] = []
    for name in names:
        if name not in archive and (entry := index.find(f"{FILE_MARK}{name}")):
            found.append(entry)
            continue
        if name not in archive and (owner := record_of_file(index, name)):
            found += [owner.entry, *(index.find(FILE_MARK + file) for file in owner.kept)]
            continue
        record = find_record(archive, name)
        for stored in (record, *_parts(archive, record)):
            found += [stored.entry, *(index.find(FILE_MARK + file) for file in stored.kept)]
            prefix = f"{FILE_MARK}{stored.stem}."
            found += [entry for entry in index.entries(prefix) if "/" not in entry.name.removeprefix(prefix)]
    return list({entry.name: entry for entry in found if entry}.values())


def plan_records(archive: Archive, entries: list[Entry], choice: Choice, *, strict: bool) -> list[Output]:
    """Unless `strict`, a record that lacks the chosen leads or time is passed over, so long as another has them."""
    intact = [entry for entry in entries if None not in choice.bad_blocks(entry.name)]
    records = [find_record(archive, entry.name) for entry in intact if entry.is_record]
    outputs: list[Output] = []
    stems: set[str] = set()
    refusals = []
    passed_over = _passed_over(archive, records, choice)
    for stored in sorted(records, key=lambda stored: bool(stored.description.stem)):
        whole = None if stored.name in passed_over else _whole(archive, stored, choice)
        stem = stored.name if choice.format and stored.stem in stems else stored.stem
        stems.add(stem)
        try:
            outputs += [whole] if whole else [] if stored.name in passed_over else _fresh(stored, stem, choice)
        except DataError as error:
            refusals.append(f"{stored.name}: {error}")
    if refusals and (strict or not outputs):
        raise DataError(refusals[0])
    if refusals:
        warn(f"Left out {len(refusals):,} of the records, for want of the chosen leads or time. {refusals[0]}")
    return outputs


def _parts(archive: Archive, stored: StoredRecord) -> list[StoredRecord]:
    with naming(archive, stored.name):
        return [part for _, part in stored.parts]


def _passed_over(archive: Archive, records: list[StoredRecord], choice: Choice) -> set[str]:
    """A multi-segment record that is cut or converted stands for its segments, unless one of them is damaged."""
    names: set[str] = set()
    for stored in records:
        parts = [part.name for part in _parts(archive, stored)]
        if parts and not (choice.keeps_files(stored) and _has_kept_files(archive, stored, choice)):
            names.update([stored.name] if any(map(choice.bad_blocks, parts)) else parts)
    return names


def _has_kept_files(archive: Archive, stored: StoredRecord, choice: Choice) -> bool:
    for name in stored.kept:
        if choice.bad_blocks(FILE_MARK + name) or not index_of(archive).find(FILE_MARK + name):
            if choice.damaged is not None:
                return False
            with naming(archive, stored.name):
                raise DamagedArchiveError(f"Its file {name!r} is missing.")
    return True


def _whole(archive: Archive, stored: StoredRecord, choice: Choice) -> Output | None:
    """The record as the files that it was stored as, if that is wanted and can be done."""
    description = stored.description
    if not choice.keeps_files(stored) or not _has_kept_files(archive, stored, choice):
        return None
    if description.kept and not description.files:
        return Output(stored.name, stored=stored, is_whole=True)
    if choice.bad_blocks(stored.name):
        return None
    output = _stretch(stored, stored.stem, (0, stored.frames), choice, exact=description.verbatim)
    return replace(output, expected=stored.files, is_whole=True)


def _fresh(stored: StoredRecord, stem: str, choice: Choice) -> list[Output]:
    """The chosen part of the record under a new header, with invalid samples for what damage has taken."""
    header = stored.description.header
    chosen = header.frame_range(stored.frames, choice.start_s, choice.seconds)
    stretches = stored.stretches(*chosen)
    lost = set(choice.bad_blocks(stored.name))
    bad = {stretch for stretch in stretches if not lost.isdisjoint(stored.select_blocks(*stretch))}
    if bad and len(bad) == len(stretches):
        return []
    if not bad or all(signal.dtype != "int32" or signal.invalid is not None for signal in header.signals):
        return [_stretch(stored, stem, chosen, choice, bad=bad)]
    # The format cannot mark samples as invalid, so each intact run becomes a record of its own.
    runs = [list(run) for is_bad, run in groupby(stretches, bad.__contains__) if not is_bad]
    ends = [(run[0][0], run[-1][1]) for run in runs]
    return [_stretch(stored, f"{stem}_from_{end[0] / header.frame_rate:.0f}s", end, choice) for end in ends]


def _stretch(
    stored: StoredRecord,
    stem: str,
    stretch: Stretch,
    choice: Choice,
    *,
    exact: bool = False,
    bad: Collection[Stretch] = (),
) -> Output:
    (first, end), description = stretch, stored.description
    positions = None if choice.leads is None else find_leads(description.header.names, choice.leads)
    header = stored.header_of(first, end, positions)
    for lost in sorted(bad):
        start_s, end_s = ((frame - first) / header.frame_rate for frame in lost)
        header = replace(header, comments=(*header.comments, f"{LOST_MARK}: {start_s:.10g} s to {end_s:.10g} s"))

    def write(blocks: Iterator[Record], staging: Staging) -> None:
        folder, slash, name = str(safe_relative(stem)).rpartition("/")

        def create(file: str) -> BinaryIO:
            return staging.create(folder + slash + file)

        format = choice.format or description.default_format
        origin = stored.origin_of(first, end, positions)
        restore(origin, name, header, end - first, blocks, create, exact=exact, format=format)

    pieces: list[Callable[[], Any]] = [
        partial(_invalid, header, stop - start)
        if (start, stop) in bad
        else partial(stored.read, start, stop, positions)
        for start, stop in stored.stretches(first, end)
    ]
    return Output(stored.name, pieces, write, (), description.sample_bytes(end - first), stored)


def _invalid(header: Header, frames: int) -> Record:
    return Record(header, invalid_samples(header, frames))

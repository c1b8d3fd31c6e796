"""Inspect one input: open it, select the part to store, describe it, and restore it in a dry run."""

import json
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path, PurePosixPath
from typing import Any

from ecgcodec.archive.container.description import (
    Description,
    Segment,
    bits_of,
    header_of_part,
    short_name,
    unpack_description,
)
from ecgcodec.archive.container.pages import block_span
from ecgcodec.archive.writing.dry_run import dry_run
from ecgcodec.archive.writing.inputs import Input, Signatures, open_input, require_unchanged, signature_of
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.errors import DataError, UsageError
from ecgcodec.formats import Source, is_as_read, trim_comments, trim_origin
from ecgcodec.formats.source import check_limits, spans
from ecgcodec.formats.writing import is_read_only
from ecgcodec.limits import BLOCK_SAMPLES
from ecgcodec.record import Origin, Record, warn_of_edited_copies
from ecgcodec.waveform import non_waveforms

# Gaps between segments have samples but no bytes. Past these, a header cannot be describing its files.
_MAX_SAMPLES_WITHOUT_BYTES = 1 << 24
_MAX_SAMPLES_A_BYTE = 10_000


class UnsuitedOptionsError(DataError):
    """The record can be read, but not stored as asked."""


@dataclass(frozen=True, slots=True)
class Inspection:
    """A record of `frames`, from its source's frame `first` on, in `count` blocks.

    Files are named from the folder of the input. `signatures` has all that the record is made of, `made` those that
    restoring it makes, `kept` those to store as they are, and `parts` the headers of segments that are records of
    their own. A record that `replaces` segments holds their samples itself.

    The signals at the positions `keep_exact`, named in `exact_names`, are no waveforms. If none is one, the record is
    `without_loss`. With an `exact_reason` it is also stored whole.
    """

    signatures: Signatures
    first: int
    frames: int
    count: int = 0
    sample_bytes: int = 0
    verbatim: bool = False
    made: tuple[str, ...] = ()
    kept: tuple[str, ...] = ()
    parts: tuple[str, ...] = ()
    replaces: bool = False
    keep_exact: tuple[int, ...] = ()
    exact_names: tuple[str, ...] = ()
    without_loss: bool = False
    exact_reason: str = ""
    warnings: tuple[str, ...] = ()
    needs_convert: bool = False

    def pack(self) -> bytes:
        return json.dumps([getattr(self, each.name) for each in fields(self)]).encode()

    @classmethod
    def unpack(cls, data: bytes) -> "Inspection":
        return cls(*_tuples(json.loads(data)))

    def settings(self, asked: Settings) -> Settings:
        """Those that this record is coded under."""
        return asked.exact() if self.exact_reason else asked.without_loss() if self.without_loss else asked

    def span(self, number: int) -> tuple[int, int]:
        """A block's first frame and end frame in the source."""
        first, end = block_span(self.frames, self.count, number)
        return self.first + first, self.first + end


@dataclass(frozen=True)
class Part:
    """The signals at `positions` of an opened input, from frame `first` to `end`.

    `read` gives frames of all its signals. A part that `is_short` is in memory, so the file is read only once.
    """

    source: Source | Record
    is_intact: bool
    signatures: Signatures
    positions: list[int]
    first: int
    end: int
    read: Callable[[int, int], Record]
    is_short: bool

    @property
    def is_whole(self) -> bool:
        every_signal = self.positions == list(range(len(self.source.header.signals)))
        return every_signal and self.end - self.first == self.source.frames

    def blocks(self) -> Iterator[Record]:
        for start, stop in spans(self.end - self.first, self.source.header.frame_samples):
            block = self.read(self.first + start, self.first + stop)
            yield block if self.is_whole else block.select(self.positions)


def inspect_record(item: Input, settings: Settings) -> tuple[Inspection, Description, Part]:
    """Raises NoSignalsError for a file that is no recording, and DataError for one that cannot be stored as one."""
    before = signature_of(item.path) if item.path else None
    source, is_intact = _open(item, settings)
    if reason := _reason_to_keep_exact(item, source, settings):
        inspection, description, part = inspect_record(item, settings.exact())
        return replace(inspection, exact_reason=reason), description, part
    part, description = _select(item, source, settings, is_intact=is_intact)
    if before:
        require_unchanged(item.path, before)
    if _is_master(item, source, part.positions, part.end - part.first):
        assert isinstance(source, Source)
        return *_inspect_master(source, part, description), part
    if _is_list_in_a_folder(item, part, description):
        return inspect_record(item._replace(exact_reason="they are arrays with no evident waveform to cut"), settings)
    keep_exact = _find_non_waveforms(item, part, description, settings)
    if len(keep_exact) == len(part.positions):
        inspection, description, part = inspect_record(item, settings.without_loss())
        return replace(inspection, without_loss=True), description, part
    inspection, description = _describe(item, part, description, settings)
    names = tuple(description.header.signals[position].name for position in keep_exact)
    needs_convert = isinstance(source, Source) and source.needs_convert
    return replace(inspection, keep_exact=keep_exact, exact_names=names, needs_convert=needs_convert), description, part


def _open(item: Input, settings: Settings) -> tuple[Source | Record, bool]:
    if (record := item.record) is None:
        return open_input(item, settings)
    if not record.signals:
        raise DataError(f"The record {item.name!r} has no signals, so there is nothing to store.")
    warn_of_edited_copies(record)
    if settings.units and not all(record.units):
        raise UsageError(f"`units` is for files. Give the record {item.name!r} its units in read or Record.from_array.")
    check_limits(f"The record {item.name!r}", record.header, record.frames)
    return record, True


def _reason_to_keep_exact(item: Input, source: Source | Record, settings: Settings) -> str:
    """A clause that says why this input is stored whole and without loss despite the options, or nothing."""
    if settings == settings.exact():
        return ""
    if item.in_folder and isinstance(source, Source) and source.needs_convert and not settings.convert:
        return "files of their formats in a folder are changed only with --convert"
    return item.exact_reason or (source.exact_reason if isinstance(source, Source) and not settings.selects else "")


def _select(item: Input, source: Source | Record, settings: Settings, *, is_intact: bool) -> tuple[Part, Description]:
    """The chosen leads and time, and their description so far."""
    try:
        positions = settings.positions(source.header)
        first, end = source.header.frame_range(source.frames, settings.start_s, settings.seconds)
        header = header_of_part(source.header, source.frames, first, end, positions)
        settings.quality.require_units(header.signals)
        settings.block_count(header, end - first)
        if settings.method != "auto":
            from ecgcodec.codec.plain import require_plain_size

            require_plain_size(header, end - first)
    except DataError as error:
        raise UnsuitedOptionsError(f"{item.path or item.name}: {error}") from error
    signatures = tuple((name, signature_of(str(path))) for name, path in _files(source).items())
    samples = (end - first) * source.header.frame_samples
    is_short = samples <= BLOCK_SAMPLES
    read: Callable[[int, int], Record]
    if isinstance(source, Record):
        read, bits = source.cut, bits_of(source)
    elif _is_master(item, source, positions, end - first):
        read, bits = source.read, source.sample_bits
    else:
        _require_bytes(item, samples, sum(size for _, (size, _, _) in signatures))
        read, bits = _from_memory(source.read(first, end), first) if is_short else source.read, source.sample_bits
    options = {"method": settings.method, "rank": settings.rank, "quality": settings.quality}
    description = Description(header, tuple(bits[at] for at in positions), unlisted=item.unlisted, **options)
    return Part(source, is_intact, signatures, positions, first, end, read, is_short), description


def _require_bytes(item: Input, samples: int, size: int) -> None:
    if samples > _MAX_SAMPLES_WITHOUT_BYTES + _MAX_SAMPLES_A_BYTE * size:
        raise DataError(
            f"{item} declares {samples:,} samples, but its files hold only {size:,} bytes: the rest are gaps or "
            "null signals. Correct its number of frames, or take a part with --seconds."
        )


def _is_master(item: Input, source: Source | Record, positions: list[int], frames: int) -> bool:
    """Whether this is a multi-segment record that is wanted as it is."""
    if isinstance(source, Record) or not source.parts or source.name != PurePosixPath(item.stem).name:
        return False
    return frames == source.frames and positions == list(range(len(source.header.signals)))


def _inspect_master(source: Source, part: Part, description: Description) -> tuple[Inspection, Description]:
    """A multi-segment record has no blocks: it is read from its segments, each with its own calibration."""
    kept = tuple(_relative(source, path) for path in source.loose_files)
    segments = tuple(
        Segment(_relative(source, segment.files[0].with_suffix("")), start, frames, tuple(places.items()))
        for segment, start, frames, places in source.layout
    )
    short = tuple(short_name(source.name, name) for name in kept)
    headers = tuple(_relative(source, segment.files[0]) for segment in source.parts)
    inspection = Inspection(part.signatures, 0, source.frames, kept=kept, parts=headers)
    return inspection, replace(description, origin=source.origin(), segments=segments, kept=short)


def _is_list_in_a_folder(item: Input, part: Part, description: Description) -> bool:
    """Whether `--start` or `--seconds` would cut an array of labels or R peaks, whose rows are no stretch of time."""
    source, format = part.source, _format(part.source)
    if not (item.in_folder and format in ("npy", "npy.gz") and part.end - part.first < source.frames):
        return False
    whole = replace(part, first=0, end=source.frames, read=source.read if isinstance(source, Source) else source.cut)
    return len(non_waveforms(description.header, whole.blocks(), format=format, in_folder=True)) == len(part.positions)


def _find_non_waveforms(item: Input, part: Part, description: Description, settings: Settings) -> tuple[int, ...]:
    if settings.lossless:
        return ()
    header = description.header
    found = non_waveforms(header, part.blocks(), format=_format(part.source), in_folder=item.in_folder)
    if settings.method != "auto" and 0 < len(found) < len(header.signals):
        names = ", ".join(repr(header.signals[position].name) for position in found)
        raise UnsuitedOptionsError(
            f"{item.path or item.name}: {settings.method} would change signals that are no waveforms ({names}). "
            "Leave them out with --leads."
        )
    return found


def _describe(item: Input, part: Part, description: Description, settings: Settings) -> tuple[Inspection, Description]:
    """Add the envelope, and learn from a dry run which files it makes and whether they have the source's bytes."""
    source, frames = part.source, part.end - part.first
    name, files = PurePosixPath(item.stem).name, _files(source)
    # Under another name, a file of a read-only format would otherwise become WFDB.
    is_renamed = (
        name != source.name and is_read_only(_format(source) or "") and not (isinstance(source, Source) and source.kept)
    )
    if is_renamed:
        files = {name + path.name.removeprefix(source.name): path for path in files.values()}
    verbatim = settings.lossless and part.is_whole and (name == source.name or is_renamed)
    if isinstance(source, Record):
        verbatim = verbatim and is_as_read(source)
    else:
        verbatim = verbatim and not source.is_extract and (item.in_folder or (part.is_intact and source.same_bytes))
    origin, header = _origin(part, verbatim=verbatim), description.header
    if not verbatim:
        origin = origin and origin.of_part(source.header, source.frames, part.first, part.end, part.positions)
        header = trim_comments(origin, header)
        origin = trim_origin(origin, name, header, frames)
    description = replace(description, header=header, origin=origin, verbatim=verbatim)
    count, sample_bytes = settings.block_count(description.header, frames), description.sample_bytes(frames)
    if item.member is not None:  # The records of a stack make one file between them, which the first one claims.
        stack = PurePosixPath(item.name)
        claimed = () if item.member else (stack.name if stack.suffix.lower() == ".npy" else f"{stack.stem}.npy",)
        return Inspection(part.signatures, part.first, frames, count, sample_bytes, verbatim, claimed), description
    made = dry_run(_as_stored(description), name, frames, part.blocks(), files if verbatim else {})
    if verbatim and isinstance(source, Source) and not all(made.values()):
        description, made = replace(description, origin=source.origin()), {}
    kept = tuple(file for file in files if verbatim and file not in made)
    replaces = isinstance(source, Source) and bool(source.parts)
    inspection = Inspection(
        part.signatures, part.first, frames, count, sample_bytes, verbatim, tuple(made), kept, replaces=replaces
    )
    short_made, short_kept = (tuple(short_name(name, file) for file in names) for names in (made, kept))
    return inspection, replace(description, files=short_made, kept=short_kept)


def _origin(part: Part, *, verbatim: bool) -> Origin | None:
    source = part.source
    if isinstance(source, Record):
        return source.origin
    if part.end - part.first < source.frames:
        return source.origin()
    return Origin(source.format, source.envelope(exact=verbatim))


def _as_stored(description: Description) -> Description:
    try:
        return unpack_description(description.pack())
    except (TypeError, ValueError, AttributeError) as error:
        raise DataError(f"The record's header cannot be stored. {error}") from error


def _from_memory(record: Record, offset: int) -> Callable[[int, int], Record]:
    return lambda first, end: record.cut(first - offset, end - offset)


def _format(source: Source | Record) -> str | None:
    return source.format if isinstance(source, Source) else source.origin.format if source.origin else None


def _files(source: Source | Record) -> dict[str, Path]:
    return {_relative(source, path): path for path in source.files} if isinstance(source, Source) else {}


def _relative(source: Source, path: Path) -> str:
    folder = source.files[0].parent
    return path.name if path.parent == folder else Path(os.path.relpath(path, folder)).as_posix()


def _tuples(value: object) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value

"""The first task for each input: is it a record, which files is it made of, and how is it to be described?

A short record is coded in the same task. A long one leaves its blocks to tasks of their own.
"""

import copy
import json
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path, PurePosixPath
from typing import Any

from ecgcodec.archive.container.description import Description, Segment, bits_of, unpack_description
from ecgcodec.archive.container.pages import FILE_MARK
from ecgcodec.archive.writing.dry_run import rehearse
from ecgcodec.archive.writing.encoding import Done, Frames, Stamps, code_block, require_stamps
from ecgcodec.archive.writing.inputs import Input, InputChangedError, require_unchanged, stamp_of
from ecgcodec.archive.writing.opening import DoubtfulTableError, open_input
from ecgcodec.archive.writing.settings import Settings, key_of
from ecgcodec.errors import DataError, EcgcodecError, UsageError, collect_warnings
from ecgcodec.formats import NoSignalsError, Source, is_as_read, trim_comments, trim_origin
from ecgcodec.formats.source import check_limits, spans
from ecgcodec.header import Header
from ecgcodec.limits import BLOCK_SAMPLES
from ecgcodec.record import Origin, Record

Read = Callable[[int, int], Record]


@dataclass(frozen=True, slots=True)
class Survey:
    """A record of `frames`, from its source's frame `first` on, in `count` blocks.

    Files are named from the folder of the input. `stamps` has all that the record is made of, `made` those that
    restoring it makes, `kept` those to store as they are, and `parts` the headers of segments that are records of
    their own. A record that `replaces` segments holds their samples itself.
    """

    stamps: Stamps
    first: int
    frames: int
    count: int
    sample_bytes: int
    verbatim: bool
    made: tuple[str, ...]
    kept: tuple[str, ...] = ()
    parts: tuple[str, ...] = ()
    replaces: bool = False
    warnings: tuple[str, ...] = ()

    def pack(self) -> bytes:
        return json.dumps([getattr(self, each.name) for each in fields(self)]).encode()

    @classmethod
    def unpack(cls, data: bytes) -> "Survey":
        return cls(*_tuples(json.loads(data)))

    def description_key(self, key: bytes) -> bytes:
        return key_of(key, self.stamps)

    def block_key(self, key: bytes, number: int, max_bytes: int | None = None) -> bytes:
        return key_of(key, self.stamps, number, max_bytes)

    def joined(self, number: int) -> tuple[bool, bool]:
        return number > 0, number < self.count - 1


@dataclass
class Surveyed(Done):
    """With no `survey`, `reason` says why the input could not be coded, unless it is simply no record.

    An input that is `excused` is stored as it is so long as some other is coded: the options do not suit it, or it may
    be no recording. A long record comes with its `source`, since opening some formats takes a pass over the file.
    """

    survey: Survey | None = None
    reason: str = ""
    excused: bool = False
    source: Source | None = None


@dataclass(frozen=True)
class SurveyTask:
    key: bytes
    weight: int
    item: Input

    def run(self, settings: Settings) -> Surveyed:
        if self.item.record:
            with collect_warnings() as warnings:
                survey, frames = _survey_record(self.key, self.item, self.item.record, settings)
            return self._finished(survey, frames, warnings)
        before = stamp_of(self.item.path)
        try:
            with collect_warnings() as warnings:
                source, whole = open_input(self.item, settings)
                stamps = tuple((name, stamp_of(str(path))) for name, path in _files(source).items())
                require_unchanged(self.item.path, before)
                survey, frames = _survey_source(self.key, self.item, source, stamps, settings, whole=whole)
        except NoSignalsError:
            return Surveyed()
        except (UsageError, InputChangedError, OSError, MemoryError, ImportError):
            raise
        except Exception as error:  # Whatever one file of a folder does to a reader, its bytes can still be kept.
            if not isinstance(error, EcgcodecError) and not self.item.in_folder:
                raise
            reason = str(error) if isinstance(error, EcgcodecError) else f"ecgcodec failed on it ({error!r:.200})."
            return Surveyed(
                reason=reason, excused=isinstance(error, _RefusedError if self.item.in_folder else DoubtfulTableError)
            )
        require_stamps(self.item, stamps)
        # A copy leaves out the samples that a source has cached.
        return replace(self._finished(survey, frames, warnings), source=copy.copy(source) if survey.count > 1 else None)

    def _finished(self, survey: Survey, frames: Frames, warnings: list[str]) -> Surveyed:
        survey = replace(survey, warnings=tuple(dict.fromkeys(warnings)))
        return Surveyed([*frames, (self.key, survey.pack())], survey=survey)


class _RefusedError(DataError):
    """The options do not suit the record."""


def _tuples(value: object) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _files(source: Source) -> dict[str, Path]:
    return {_relative(source, path): path for path in source.files}


def _relative(source: Source, path: Path) -> str:
    folder = source.files[0].parent
    return path.name if path.parent == folder else Path(os.path.relpath(path, folder)).as_posix()


def _chosen(
    item: Input, header: Header, frames: int, bits: tuple[float, ...], settings: Settings
) -> tuple[Description, int, int]:
    """The description of the chosen leads and time, and the first frame and end frame."""
    try:
        positions = settings.positions(header)
        first, end = header.frame_range(frames, settings.start_s, settings.seconds)
        header = header.cut(first, end).select(positions)
        settings.quality.require_units(header.signals)
        if settings.method != "auto":
            from ecgcodec.codec.plain import require_plain_size

            require_plain_size(header, end - first)
    except DataError as error:
        raise _RefusedError(f"{item.path or item.name}: {error}") from error
    chosen_bits = tuple(bits[position] for position in positions)
    options = {"method": settings.method, "rank": settings.rank, "quality": settings.quality}
    return Description(header, chosen_bits, unlisted=item.unlisted, **options), first, end


def _survey_record(key: bytes, item: Input, record: Record, settings: Settings) -> tuple[Survey, Frames]:
    if not record.signals:
        raise DataError(f"The record {item.name!r} has no signals, so there is nothing to store.")
    if settings.units and not all(record.units):
        raise UsageError(f"`units` is for files. Give the record {item.name!r} its units in read or Record.from_array.")
    check_limits(f"The record {item.name!r}", record.header, record.frames)
    description, first, end = _chosen(item, record.header, record.frames, bits_of(record), settings)
    name = PurePosixPath(item.name).name
    whole = description.header == record.header and end - first == record.frames
    verbatim = settings.lossless and whole and name == record.name and is_as_read(record)
    origin = record.origin and record.origin.of_part(
        record.header, record.frames, first, end, settings.positions(record.header)
    )
    description = (
        replace(description, origin=origin, verbatim=True)
        if verbatim
        else _trimmed(description, origin, name, end - first)
    )
    made = rehearse(
        _as_stored(description), name, end - first, _blocks(record.cut, first, end, description, settings), {}
    )
    survey = Survey((), first, end - first, 0, 0, verbatim, tuple(made))
    return _with_blocks(key, survey, description, name, record.cut, settings)


def _survey_source(
    key: bytes, item: Input, source: Source, stamps: Stamps, settings: Settings, *, whole: bool
) -> tuple[Survey, Frames]:
    description, first, end = _chosen(item, source.header, source.frames, source.sample_bits, settings)
    name, files = PurePosixPath(item.stem).name, _files(source)
    uncut = description.header == source.header and end - first == source.frames and name == source.name
    if source.parts and uncut:
        return _survey_master(key, source, stamps, description)
    read: Read = source.read
    if (end - first) * source.header.frame_samples <= BLOCK_SAMPLES:
        read = _read_once(source.read(first, end), first)
    verbatim = settings.lossless and uncut and (item.in_folder or (whole and source.same_bytes))
    envelope = source.envelope(exact=verbatim) if end - first == source.frames else source.origin().envelope
    origin = Origin(source.format, envelope).of_part(
        source.header, source.frames, first, end, settings.positions(source.header)
    )
    description = (
        replace(description, origin=origin, verbatim=True)
        if verbatim
        else _trimmed(description, origin, name, end - first)
    )
    blocks = _blocks(read, first, end, description, settings)
    made = rehearse(_as_stored(description), name, end - first, blocks, files if verbatim else {})
    if verbatim and not all(made.values()):
        description, made = replace(description, origin=source.origin()), {}
    kept = tuple(file for file in files if verbatim and file not in made)
    survey = Survey(stamps, first, end - first, 0, 0, verbatim, tuple(made), kept, replaces=bool(source.parts))
    return _with_blocks(key, survey, description, name, read, settings)


def _trimmed(description: Description, origin: Origin | None, name: str, frames: int) -> Description:
    header = trim_comments(origin, description.header)
    return replace(description, header=header, origin=trim_origin(origin, name, header, frames))


def _survey_master(key: bytes, source: Source, stamps: Stamps, description: Description) -> tuple[Survey, Frames]:
    """A multi-segment record has no blocks: it is read from its segments, each with its own calibration."""
    kept = tuple(_relative(source, path) for path in source.loose_files)
    segments = tuple(
        Segment(_relative(source, part.files[0].with_suffix("")), start, frames, tuple(places.items()))
        for part, start, frames, places in source.layout
    )
    description = replace(description, origin=source.origin(), segments=segments, kept=_short_names(source.name, kept))
    parts = tuple(_relative(source, part.files[0]) for part in source.parts)
    survey = Survey(stamps, 0, source.frames, 0, 0, False, (), kept, parts)
    return survey, [(survey.description_key(key), description.pack())]


def _with_blocks(
    key: bytes, survey: Survey, description: Description, name: str, read: Read, settings: Settings
) -> tuple[Survey, Frames]:
    """Count the blocks, and code them now if that is no loss. A ratio's budget is only known once all is surveyed."""
    per_block = max(BLOCK_SAMPLES // description.header.frame_samples, 1)
    count = math.ceil(survey.frames / per_block) if settings.method == "auto" else min(survey.frames, 1)
    survey = replace(survey, count=count, sample_bytes=description.sample_bytes(survey.frames))
    description = replace(description, files=_short_names(name, survey.made), kept=_short_names(name, survey.kept))
    frames = [(survey.description_key(key), description.pack())]
    if count == 1 and settings.quality.measure != "cr":
        coded = code_block(read(survey.first, survey.first + survey.frames), settings, survey.joined(0))
        frames.append((survey.block_key(key, 0), coded.pack()))
    return survey, frames


def _as_stored(description: Description) -> Description:
    try:
        return unpack_description(description.pack())
    except (TypeError, ValueError, AttributeError) as error:
        raise DataError(f"The record's header cannot be stored. {error}") from error


def _read_once(record: Record, offset: int) -> Read:
    return lambda first, end: record.cut(first - offset, end - offset)


def _blocks(read: Read, first: int, end: int, description: Description, settings: Settings) -> Iterator[Record]:
    for start, stop in spans(end - first, description.header.frame_samples):
        block = read(first + start, first + stop)
        yield block if settings.leads is None else block.select(settings.positions(block.header))


def _short_names(stem: str, names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(
        name[len(stem) :] if name == stem or name.startswith(stem + ".") else FILE_MARK + name for name in names
    )

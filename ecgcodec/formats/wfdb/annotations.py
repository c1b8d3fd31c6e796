"""Read, write and cut WFDB annotation files."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ecgcodec.arrays import Ints
from ecgcodec.errors import DataError
from ecgcodec.formats.text import one_line, plain_number
from ecgcodec.formats.wfdb.annotation_bytes import LONGEST_NOTE, NOTE, Annotation, AnnotationFile
from ecgcodec.formats.wfdb.header import read_header
from ecgcodec.header import Header, cut_mark
from ecgcodec.staging import PathLike

# The standard labels by code, from the WFDB library's ecgcodes.h. Blanks are codes with no label.
_SYMBOLS = {code: symbol for code, symbol in enumerate(' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r') if symbol != " "}
_CODES = {symbol: code for code, symbol in _SYMBOLS.items()}
_BEATS = {_CODES[symbol] for symbol in "NLRaVFJASEj/QB?enfr"}
_OF_ONE_LEAD = {_CODES[symbol] for symbol in 'sT"ptu()'}
_OWN_LABEL = re.compile(rb"(\d{1,2}) ([^\s\0]+)")
_RHYTHM = _CODES["+"]
# The two notes with which `repair` encloses a stretch: "(estimate V2 2-6 s, method blend, ..." and "estimate V2)".
_OPENING = re.compile(
    r"(?P<opening>\((?P<subject>(?:estimate|moved|fault) .*?) )"
    r"(?P<start>\d+\.?\d*)(?P<between>-)(?P<end>\d+\.?\d*)(?P<closing> s,.*)"
)
_CLOSING = re.compile(r"(?P<subject>(?:estimate|moved|fault) .*)\)")
_SAME_BEAT_S = 0.15
_LAST_CHANNEL = 255


@dataclass(frozen=True, eq=False)
class Annotations:
    """Marks at `frames`, (marks,) int64 counted at `fs` Hz, each with a WFDB symbol such as `N`, `V` or `"`.

    `notes` (free text) and `channels` (signal positions) are empty or have one entry a mark. `fs` is None if neither
    the annotation file nor a header beside it gives a rate.
    """

    frames: Ints
    symbols: tuple[str, ...]
    notes: tuple[str, ...] = ()
    channels: tuple[int, ...] = ()
    fs: float | None = None


def parse_annotations(data: bytes) -> Annotations | None:
    """The marks in the bytes of an annotation file, or None if they are no whole one."""
    file = AnnotationFile.parse(data)
    if file is None:
        return None
    own = (_OWN_LABEL.match(note) for note in file.definitions)
    symbols = _SYMBOLS | {int(match[1]): match[2].decode("latin-1") for match in own if match}
    return Annotations(
        np.array([each.time for each in file.annotations], np.int64),
        tuple([symbols.get(each.code, "?") for each in file.annotations]),
        tuple([each.note.decode("latin-1").rstrip("\0") for each in file.annotations]),
        tuple([each.channel & _LAST_CHANNEL for each in file.annotations]),
        file.ticks_a_second,
    )


def read_annotations(record: PathLike, extension: str) -> Annotations:
    """Read `<record>.<extension>`. `record` may be given with its own file's suffix or without."""
    record, extension = Path(record), extension.lstrip(".")
    names = [f"{stem}.{suffix}" for stem in (record.name, record.stem) for suffix in (extension, extension.upper())]
    path = next((record.parent / name for name in names if (record.parent / name).is_file()), None)
    if path is None:
        missing = record.parent / names[2 if record.is_file() else 0]
        raise DataError(f"The annotation file {missing} does not exist. Check its extension.")
    found = parse_annotations(path.read_bytes())
    if found is None:
        raise DataError(f"{path} is not a WFDB annotation file, or is cut short or damaged.")
    if found.fs is None:
        with suppress(OSError, DataError):
            return replace(found, fs=read_header(path.with_name(f"{path.name[: -len(extension)]}hea")).frame_rate)
    return found


def write_annotations(annotations: Annotations, file: BinaryIO) -> None:
    """Write marks in time order. A note is cut to 255 ASCII characters, and a channel past 255 is written as 0.

    A symbol that is not a standard one is written as a comment.
    """
    marks = []
    for at in np.argsort(annotations.frames, kind="stable").tolist():
        symbol, note = annotations.symbols[at], annotations.notes[at] if annotations.notes else ""
        channel = annotations.channels[at] if annotations.channels else 0
        words = one_line(note if symbol in _CODES else f"{symbol} {note}").encode("ascii", "replace")[:LONGEST_NOTE]
        code = _CODES.get(symbol, NOTE)
        marks.append(Annotation(int(annotations.frames[at]), code, channel * (channel <= _LAST_CHANNEL), note=words))
    rate = [f"## time resolution: {plain_number(annotations.fs)}".encode()] if annotations.fs and marks else []
    file.write(AnnotationFile(rate, marks).to_bytes())


def cut_annotations(
    data: bytes, header: Header, frames: int, first: int, end: int, positions: Sequence[int] | None = None
) -> bytes | None:
    """The annotations of frames `first` to `end` and of the signals at `positions`, or None if `data` holds none.

    `header` and `frames` describe the whole record. Times count from the start of the part, which opens with the
    rhythm that was then in force.
    """
    file = AnnotationFile.parse(data)
    if file is None:
        return None
    annotations, ticks_a_second = file.annotations, file.ticks_a_second or header.frame_rate
    # Many files put everything on channel 0, whichever lead it is about.
    if positions is not None and any(each.channel or _matched(_OPENING, each) for each in annotations):
        annotations = list(_of_signals(annotations, list(positions), _SAME_BEAT_S * ticks_a_second))
    if end - first < frames:
        start, stop = (round(frame * ticks_a_second / header.frame_rate) for frame in (first, end))
        inside = _rhythm_at(annotations, start) + list(_within(annotations, start, stop, ticks_a_second))
        annotations = [replace(each, time=min(max(each.time, start), stop - 1) - start) for each in inside]
    return AnnotationFile(file.definitions, annotations).to_bytes()


def _rhythm_at(annotations: list[Annotation], time: int) -> list[Annotation]:
    """The last change of rhythm before a time, unless there is one just then."""
    changes = [each for each in annotations if each.code == _RHYTHM and each.time <= time]
    return [each for each in changes[-1:] if each.time < time]


def _within(annotations: list[Annotation], start: int, stop: int, ticks_a_second: float) -> Iterator[Annotation]:
    """Those of a stretch, and both notes of each repair that overlaps it, with the times that it has there."""
    unclosed = set()
    for each in annotations:
        if (opening := _matched(_OPENING, each)) and each.time < stop:
            if note := cut_mark(opening, start / ticks_a_second, stop / ticks_a_second):
                unclosed.add((each.channel, opening["subject"]))
                yield replace(each, note=note.encode("latin-1")[:LONGEST_NOTE])
        elif (closing := _matched(_CLOSING, each)) and (each.channel, closing["subject"]) in unclosed:
            unclosed.remove((each.channel, closing["subject"]))
            yield each
        elif start <= each.time < stop:
            yield each


def _matched(pattern: re.Pattern[str], annotation: Annotation) -> re.Match[str] | None:
    return pattern.fullmatch(annotation.note.decode("latin-1")) if annotation.code == NOTE else None


def _of_signals(annotations: list[Annotation], positions: list[int], tolerance: float) -> Iterator[Annotation]:
    """Beats and rhythms hold for every lead, so they move to the first signal unless it has that beat already."""
    beats = sorted(each.time for each in annotations if each.code in _BEATS and each.channel in positions)
    for each in annotations:
        if each.channel in positions:
            each.channel = positions.index(each.channel)
            yield each
            continue
        nearest = bisect_left(beats, each.time - tolerance)
        is_repeat = each.code in _BEATS and nearest < len(beats) and beats[nearest] <= each.time + tolerance
        if not is_repeat and each.code not in _OF_ONE_LEAD:
            each.channel = 0
            yield each

"""Cut an envelope down to a part of its record, so that nothing of the rest is stored or written with the part."""

import re
from dataclasses import dataclass, replace

from ecgcodec.errors import collect_warnings, warn
from ecgcodec.formats.envelope import Envelope, pack, reading_envelope
from ecgcodec.formats.registry import FORMATS, GZIP, load
from ecgcodec.formats.text import is_mark
from ecgcodec.header import Header
from ecgcodec.record import Origin, Selection

_TABLES = ("csv", "csv" + GZIP)


@dataclass(frozen=True)
class Part:
    """A record of `frames`, and where it lies in the source that an envelope describes.

    It begins at the source's frame `first`, which is `onset_s` seconds in if pauses are counted. `first` is None if the
    place is unknown, as it is for a part that version 1.0.0 stored. `positions` are its signals' there, if known.
    """

    name: str
    header: Header
    frames: int
    first: int | None = 0
    onset_s: float = 0.0
    positions: tuple[int, ...] = ()


def trim_origin(origin: Origin | None, name: str, header: Header, frames: int) -> Origin | None:
    """The origin to store or write with a record that is not to get its source's bytes back.

    Its envelope describes that record alone. A warning names what the source has and the record will lack.
    """
    if origin is None:
        return None
    format, envelope, selection = FORMATS.get(origin.format), Envelope(origin.envelope), origin.selection
    if format and not format.writer:  # The record will be written in another format, which any version can do.
        lost = envelope.fields.get("holds") or "other contents"
        warn(f"Changed or cut {format.title} files are not restored as such, and their {lost!s:.200} are left out.")
        return None
    source_frames = envelope.fields.get("frames", selection.source_frames if selection else frames)
    if extra := envelope.fields.pop("extra", None):
        subject = "A 3-D array" if origin.format == "stack" else name  # Its records are named by number alone.
        warn(f"{subject}: a copy that is not exact lacks the source's {extra!s:.200}.")
    if format is None or (selection is None and frames == source_frames):
        return Origin(origin.format, envelope.pack() if extra else origin.envelope)
    selection = selection or Selection(frames)
    first = selection.first if selection.source_frames == source_frames else None
    with reading_envelope():
        if format.cutter:
            part = Part(name, header, frames, first, selection.onset_s, selection.positions)
            return Origin(origin.format, load(format.cutter)(envelope, part))
        if lost := envelope.fields.get("holds"):
            warn(f"{name}: a part does not hold the source's {lost!s:.200}.")
        layout = {key: envelope.fields.get(key) for key in format.layout_keys}
        return Origin(origin.format, pack(layout, [envelope.blob(index) for index in range(format.layout_blobs)]))


def embedded_annotations(origin: Origin | None, name: str, header: Header, frames: int) -> list[tuple[float, str]]:
    """The annotations inside an EDF+ file, as (seconds of recorded time, text). Other formats give none."""
    if origin is None or origin.format.removesuffix(GZIP) != "edf":
        return []
    with collect_warnings():
        envelope = Envelope((trim_origin(origin, name, header, frames) or origin).envelope)
    with reading_envelope():
        return list(load("edf.parts:timed_texts")(envelope, name, header))


def trim_comments(origin: Origin | None, header: Header) -> Header:
    """Without the lines of a table's heading that name a column which was left out."""
    left_out = origin.selection.left_out if origin and origin.selection and origin.format in _TABLES else ()
    if not (names := [re.escape(name) for name in left_out if name and name not in header.names]):
        return header
    named = re.compile(rf"(?<!\w)(?:{'|'.join(names)})(?!\w)")
    return replace(header, comments=tuple(line for line in header.comments if is_mark(line) or not named.search(line)))

"""The envelope of an XML file: its text with a slot for each waveform, and the way back to the file's bytes."""

import binascii
import re
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.formats.dicom.exact import fold, unfold
from ecgcodec.formats.envelope import Envelope, Fields, reading_envelope, text, whole
from ecgcodec.formats.resting import MAX_FILE_BYTES, MAX_RESTING_SAMPLES, joined
from ecgcodec.formats.source import Create
from ecgcodec.formats.text import ENCODINGS
from ecgcodec.formats.xml.parsing import Document, Element
from ecgcodec.formats.xml.sample_text import decimal_text, find_layout, in_lines
from ecgcodec.formats.xml.xli import encode_chunk, exchange_residuals
from ecgcodec.header import Header
from ecgcodec.limits import MAX_HEADER_BYTES
from ecgcodec.record import Record

# A run of samples, and its place in the record: a signal's position and a first frame, or None if it has none.
Run = tuple[Array, tuple[int, int] | None]

# No UTF-8 text has these bytes.
_SEPARATOR, _CRC, _SLOT = b"\xfd", b"\xfe", b"\xff"
_VALUE = re.compile(rb'(?<=[>"])((?<=>)[^<\s][^<]*+|(?<=")[-\d.]++(?="))')
_FARTHEST = 0xFFFF


class Template:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._cuts: list[tuple[int, int, Fields | None, list[Array]]] = []

    def add(self, element: Element, code: str, runs: Sequence[Run], *, crc: Element | None = None, **keys: Any) -> None:
        """Cut out an element's samples. A text that they do not spell exactly stays in the template."""
        slot = {"code": code, "runs": [[len(values), *(place or ())] for values, place in runs], **keys}
        rows = [values for values, _ in runs]
        start, end = self._document.span(element)
        data = self._document.data
        if found := find_layout(data[start:end], _one_line(slot, rows), is_decimal=code == "decimal"):
            side = [values for values, place in runs if place is None]
            self._cuts.append((start + found[0], start + found[1], slot | found[2], side))
            first, last = self._document.span(crc) if crc else (0, 0)
            if first < last < start and data[first:last] == _crc(rows):  # Its mark stands for the next slot's CRC.
                self._cuts.append((first, last, None, []))

    def pack(self) -> tuple[Fields, list[bytes]]:
        """The envelope's keys and blobs. There are none if too much text is left."""
        cuts, pieces, position = sorted(self._cuts, key=lambda cut: cut[0]), [], 0
        for start, end, slot, _ in cuts:
            pieces += [self._document.data[position:start], _SLOT if slot else _CRC]
            position = end
        skeleton = b"".join(pieces) + self._document.data[position:]
        if len(skeleton) > MAX_HEADER_BYTES:
            return {}, []
        side = b"".join(values.astype("<i4").tobytes() for *_, runs in cuts for values in runs)
        fields = {"encoding": self._document.encoding, "slots": [slot for _, _, slot, _ in cuts if slot]}
        return fields, [*_split(skeleton), fold(side, "<i4", 1)]


def restore_exactly(
    envelope: Envelope, name: str, header: Header, frames: int, blocks: Iterable[Record], create: Create
) -> None:
    signals = joined(header, blocks)
    with reading_envelope():
        side = np.frombuffer(unfold(envelope.blob(3), "<i4", 1, 4 * MAX_RESTING_SAMPLES), "<i4")
        *texts, last = _merged(*map(envelope.blob, range(3))).split(_SLOT)
        out, samples = bytearray(), 0
        for before, slot in zip(texts, envelope.fields.get("slots", []), strict=True):
            rows = []
            for count, *place in slot["runs"]:
                samples = whole(samples + whole(count, MAX_RESTING_SAMPLES), 2 * MAX_RESTING_SAMPLES)
                rows.append(signals[place[0]][place[1] :][:count] if place else side[:count])
                side = side if place else side[count:]
            out += before.replace(_CRC, _crc(rows), 1) if _CRC in before else before
            out += in_lines(_one_line(slot, rows), slot, is_decimal=slot["code"] == "decimal")
            whole(len(out), 4 * MAX_FILE_BYTES)
        data = (out + last).decode().encode(ENCODINGS[ENCODINGS.index(envelope.fields["encoding"])])
        suffix = text(envelope.fields.get("suffix", ""))
    with create(name + suffix) as file:
        file.write(data)


def _one_line(slot: Fields, rows: Sequence[Array]) -> bytes:
    if slot.get("residuals"):
        rows = exchange_residuals(rows, to_leads=False)
    if slot["code"] == "decimal":
        return decimal_text(np.concatenate(rows))
    if slot["code"] == "xli":
        data = b"".join(encode_chunk(*pair) for pair in zip(rows, slot["chunks"], strict=True))
    else:
        data = np.concatenate(rows).astype({"int16": "<i2"}[slot["code"]]).tobytes()
    return binascii.b2a_base64(data + bytes.fromhex(slot.get("tail", "")), newline=False)


def _crc(rows: Sequence[Array]) -> bytes:
    return b"%d" % zlib.crc32(np.concatenate(rows).astype("<i2").tobytes())


def _split(skeleton: bytes) -> list[bytes]:
    """Set values apart from markup, and keep each piece of markup once.

    The index deflates a file's envelope against the one before it, which must lie within DEFLATE's 32 KiB.
    """
    parts = _VALUE.split(skeleton)
    latest: dict[bytes, int] = {}
    distances, new = [], []
    for number, markup in enumerate(parts[::2]):
        distance = number - latest.get(markup, number)
        distances.append(distance if distance <= _FARTHEST else 0)
        latest[markup] = number
        if not distances[-1]:
            new.append(markup)
    return [_SEPARATOR.join(new), np.array(distances, "<u2").tobytes(), _SEPARATOR.join(parts[1::2])]


def _merged(new: bytes, distances: bytes, values: bytes) -> bytes:
    unused, markup, size = new.split(_SEPARATOR)[::-1], list[bytes](), 0
    for distance in np.frombuffer(distances, "<u2").tolist():
        markup.append(markup[-distance] if distance else unused.pop())
        size = whole(size + len(markup[-1]), MAX_HEADER_BYTES)
    between = values.split(_SEPARATOR) if len(markup) > 1 else []
    return b"".join(piece for pair in zip(markup, [*between, b""], strict=True) for piece in pair)

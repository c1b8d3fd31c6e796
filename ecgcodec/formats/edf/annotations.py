"""EDF+ annotation channels: each data record's onset, then time-stamped annotation lists (TALs)."""

import re
import struct
import zlib
from collections.abc import Iterator
from decimal import Context, Decimal
from typing import NamedTuple

from ecgcodec.formats.envelope import MAX_SIDE_BYTES, inflate

COMMENT = b"# "
EXACT = Context(prec=100)

_ONSET = re.compile(rb"[-+]\d{1,30}(?:\.\d{1,30})?")
_LIST = re.compile(rb"([-+]\d{1,30}(?:\.\d{1,30})?)(?:\x15([^\x14\0]*))?\x14([^\0]*)")
_ENTRY = struct.Struct("<BI")
_MOST_BYTES = 1 << 27


class Annotation(NamedTuple):
    """`duration` is as the file spells it, and may be empty."""

    onset: Decimal
    duration: bytes
    text: bytes


class Clock:
    """Follows the onsets of the data records, and tells how the next one is likely to be spelt."""

    def __init__(self, duration: Decimal) -> None:
        self.onset = EXACT.minus(duration)
        self._duration = duration
        self._decimals = 0

    def spellings(self) -> tuple[bytes, bytes, bytes]:
        """None, the shortest, and one with as many decimals as the last."""
        onset = EXACT.add(self.onset, self._duration)
        return b"", spell(onset), f"{onset:+.{self._decimals}f}".encode()

    def advance(self, notes: bytes) -> None:
        if match := _ONSET.match(notes):
            self.onset, self._decimals = Decimal(match[0].decode()), len(match[0].partition(b".")[2])
        else:
            self.onset = EXACT.add(self.onset, self._duration)


class AnnotationPacker:
    """Packs the annotation bytes of each data record in turn. A record that holds just its onset costs no bits."""

    def __init__(self, duration: Decimal) -> None:
        self.clock = Clock(duration)
        self._stream = zlib.compressobj(9, wbits=-15)
        self._packed = bytearray()
        self._size = 0

    def add(self, notes: bytes) -> None:
        if self._fits():
            spellings = self.clock.spellings()
            way = max((way for way in range(3) if notes.startswith(spellings[way])), key=lambda w: len(spellings[w]))
            rest = notes[len(spellings[way]) :].rstrip(b"\0")
            self._packed += self._stream.compress(_ENTRY.pack(way, len(rest)) + rest)
            self._size += _ENTRY.size + len(rest)
        self.clock.advance(notes)

    def finish(self) -> bytes | None:
        """None if there is too much for an envelope."""
        self._packed += self._stream.flush()
        return bytes(self._packed) if self._fits() else None

    def _fits(self) -> bool:
        return self._size <= _MOST_BYTES and len(self._packed) <= MAX_SIDE_BYTES


def unpack_notes(packed: bytes, duration: Decimal) -> Iterator[bytes]:
    """Each data record's annotation bytes, without the zeros at their end."""
    data, position, clock = inflate(packed, _MOST_BYTES) if packed else b"", 0, Clock(duration)
    while position + _ENTRY.size <= len(data):
        way, size = _ENTRY.unpack_from(data, position)
        position += _ENTRY.size + size
        notes = clock.spellings()[way] + data[position - size : position]
        clock.advance(notes)
        yield notes


def spell(onset: Decimal) -> bytes:
    return f"{EXACT.normalize(EXACT.plus(onset)):+f}".encode()


def annotations_in(notes: bytes) -> Iterator[Annotation]:
    """The annotations in one data record's bytes."""
    for onset, duration, texts in _LIST.findall(notes):
        yield from (Annotation(Decimal(onset.decode()), duration, text) for text in texts.split(b"\x14") if text)


def as_list(onset: Decimal, duration: bytes, text: bytes) -> bytes:
    return spell(onset) + (b"\x15" + duration if duration else b"") + b"\x14" + text + b"\x14\0"

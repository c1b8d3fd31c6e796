"""The bytes of a WFDB annotation file, as PhysioNet's annot(5) specifies them."""

import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

NOTE, LAST_LABEL = 22, 49
LONGEST_NOTE = 255

# A word has a code in its top 6 bits, and in the other 10 an interval or the value of a modifier.
_VALUE_BITS = 10
_VALUE_MASK = (1 << _VALUE_BITS) - 1
_SKIP, _NUM, _SUB, _CHAN, _AUX = range(59, 64)
_LONGEST_SKIP = 2**31 - 1
_DEFINITION = re.compile(rb"## |\d+ \S")
_RESOLUTION = re.compile(rb"## time resolution: *(\d{1,12}(?:\.\d{1,20})?)")
# A step back, and an empty annotation a step forward, end the definitions at the top of a file.
_END_OF_DEFINITIONS = struct.pack("<4H", _SKIP << _VALUE_BITS, 0xFFFF, 0xFFFF, 1)


@dataclass(slots=True)
class Annotation:
    time: int
    code: int
    channel: int = 0
    number: int = 0
    subtype: int = 0
    note: bytes = b""


@dataclass(frozen=True)
class AnnotationFile:
    """`definitions` are the notes at the top, which give the time resolution and any labels of the file's own."""

    definitions: list[bytes]
    annotations: list[Annotation]

    @classmethod
    def parse(cls, data: bytes) -> "AnnotationFile | None":
        """None if the bytes are no whole annotation file."""
        found = _parse(data)
        if found is None:
            return None
        top = list(takewhile(lambda each: (each.time, each.code) == (0, NOTE) and _DEFINITION.match(each.note), found))
        return cls([each.note for each in top], [each for each in found[len(top) :] if each.code])

    @property
    def ticks_a_second(self) -> float | None:
        return next((float(match[1]) or None for note in self.definitions if (match := _RESOLUTION.match(note))), None)

    def to_bytes(self) -> bytes:
        top = _spell(Annotation(0, NOTE, note=note) for note in self.definitions)
        needs_end = top or any((each.time, each.code) == (0, NOTE) for each in self.annotations[:1])
        return top + _END_OF_DEFINITIONS * bool(needs_end) + _spell(self.annotations) + bytes(2)


def _parse(data: bytes) -> list[Annotation] | None:
    words = np.frombuffer(data, "<u2", len(data) // 2).astype(np.uint16).data
    annotations: list[Annotation] = []
    at = time = channel = number = 0
    while at < len(words) and (word := words[at]):
        code, value, at = word >> _VALUE_BITS, word & _VALUE_MASK, at + 1
        if code <= LAST_LABEL:
            time += value
            annotations.append(Annotation(time, code, channel, number))
        elif code == _SKIP and at + 2 < len(words):
            high, low = struct.unpack_from("<hH", data, 2 * at)
            time, at = time + (high << 16 | low), at + 2
        elif code <= _SKIP or not annotations:
            return None
        elif code == _AUX:
            annotations[-1].note = data[2 * at : 2 * at + value]
            at += (value + 1) // 2
        elif code == _SUB:
            annotations[-1].subtype = value
        elif code == _CHAN:
            annotations[-1].channel = channel = value
        else:
            annotations[-1].number = number = value
    return annotations if at < len(words) and not data[2 * at :].strip(b"\0") else None


def _spell(annotations: Iterable[Annotation]) -> bytes:
    data = bytearray()
    time = channel = number = 0

    def add(code: int, value: int = 0) -> None:
        data.extend(struct.pack("<H", code << _VALUE_BITS | value))

    for each in annotations:
        while not 0 <= each.time - time <= _VALUE_MASK:
            step = max(min(each.time - time, _LONGEST_SKIP), -_LONGEST_SKIP)
            add(_SKIP)
            data += struct.pack("<hH", step >> 16, step & 0xFFFF)
            time += step
        add(each.code, each.time - time)
        for code, value, before in (
            (_SUB, each.subtype, 0),
            (_CHAN, each.channel, channel),
            (_NUM, each.number, number),
        ):
            if value != before:
                add(code, value)
        if each.note:
            add(_AUX, len(each.note))
            data += each.note + bytes(len(each.note) % 2)
        time, channel, number = each.time, each.channel, each.number
    return bytes(data)

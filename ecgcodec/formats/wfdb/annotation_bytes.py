"""Cut a WFDB annotation file to a part of its record. The bytes are as PhysioNet's annot(5) specifies them."""

import re
import struct
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

from ecgcodec.header import Header

# A word has a code in its top 6 bits, and in the other 10 an interval or the value of a modifier.
_VALUE_BITS = 10
_VALUE_MASK = (1 << _VALUE_BITS) - 1
_NOTE, _LAST_LABEL = 22, 49
_SKIP, _NUM, _SUB, _CHAN, _AUX = range(59, 64)
_LONGEST_SKIP = 2**31 - 1
_BEATS = {*range(1, 14), 25, 30, 34, 35, 38, 41}
# ST and T changes, comments, the peaks of P, T and U waves, and the onsets and ends of waves.
_OF_ONE_LEAD = {18, 19, _NOTE, 24, 27, 29, 39, 40}
_SAME_BEAT_S = 0.15
_DEFINITION = re.compile(rb"## |\d+ \S")
_RESOLUTION = re.compile(rb"## time resolution: *(\d{1,12}(?:\.\d{1,20})?)")
# A step back, and an empty annotation a step forward, end the definitions at the top of a file.
_END_OF_DEFINITIONS = struct.pack("<4H", _SKIP << _VALUE_BITS, 0xFFFF, 0xFFFF, 1)


@dataclass(slots=True)
class _Annotation:
    time: int
    code: int
    channel: int
    number: int
    subtype: int = 0
    note: bytes = b""


def cut_annotations(
    data: bytes, header: Header, frames: int, first: int, end: int, positions: Sequence[int] | None = None
) -> bytes | None:
    """The annotations of frames `first` to `end` and of the signals at `positions`, or None if `data` holds none.

    `header` and `frames` describe the whole record. Times count from the start of the part.
    """
    try:
        annotations = _parse(data)
    except (ValueError, struct.error):
        return None
    definitions = list(takewhile(_is_definition, annotations))
    stated = [float(match[1]) for each in definitions if (match := _RESOLUTION.match(each.note))]
    ticks_a_second = next(filter(None, stated), header.frame_rate)
    annotations = [each for each in annotations[len(definitions) :] if each.code]
    if positions is not None and any(each.channel for each in annotations):
        annotations = list(_of_signals(annotations, list(positions), _SAME_BEAT_S * ticks_a_second))
    if end - first < frames:
        start, stop = (round(frame * ticks_a_second / header.frame_rate) for frame in (first, end))
        annotations = [each for each in annotations if start <= each.time < stop]
        for each in annotations:
            each.time -= start
    needs_end = definitions or any((each.time, each.code) == (0, _NOTE) for each in annotations[:1])
    for each in definitions:
        each.channel = each.number = 0
    return _spell(definitions) + _END_OF_DEFINITIONS * bool(needs_end) + _spell(annotations) + bytes(2)


def _parse(data: bytes) -> list[_Annotation]:
    annotations: list[_Annotation] = []
    position = time = channel = number = 0
    while word := struct.unpack_from("<H", data, position)[0]:
        code, value, position = word >> _VALUE_BITS, word & _VALUE_MASK, position + 2
        if code <= _LAST_LABEL:
            time += value
            annotations.append(_Annotation(time, code, channel, number))
        elif code == _SKIP:
            high, low = struct.unpack_from("<hH", data, position)
            time, position = time + (high << 16 | low), position + 4
        elif code < _SKIP or not annotations:
            raise ValueError("not an annotation")
        elif code == _AUX:
            annotations[-1].note = data[position : position + value]
            position += value + value % 2
        elif code == _SUB:
            annotations[-1].subtype = value
        elif code == _CHAN:
            annotations[-1].channel = channel = value
        else:
            annotations[-1].number = number = value
    if data[position:].strip(b"\0"):
        raise ValueError("bytes follow the end")
    return annotations


def _is_definition(annotation: _Annotation) -> bool:
    return (annotation.time, annotation.code) == (0, _NOTE) and bool(_DEFINITION.match(annotation.note))


def _of_signals(annotations: list[_Annotation], positions: list[int], tolerance: float) -> Iterator[_Annotation]:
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


def _spell(annotations: Iterable[_Annotation]) -> bytes:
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

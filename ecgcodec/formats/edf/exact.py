"""Write EDF and BDF data records, and with them a source file byte for byte."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import chain, islice
from typing import BinaryIO

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.formats.edf import header as edf_header
from ecgcodec.formats.edf.annotations import COMMENT, Annotation, Clock, annotations_in, unpack_notes
from ecgcodec.formats.edf.header import EdfHeader
from ecgcodec.formats.envelope import Envelope, reading_envelope, text, whole
from ecgcodec.formats.packing import pack
from ecgcodec.formats.source import Create, spans
from ecgcodec.header import Header
from ecgcodec.record import Record

MAX_RECORD_BYTES = 64 << 20


def restore_exactly(
    envelope: Envelope, name: str, header: Header, frames: int, blocks: Iterable[Record], create: Create
) -> None:
    with reading_envelope():
        parsed, suffix = EdfHeader.parse(envelope.blob(0)), text(envelope.fields.get("suffix", ""))
        widths = parsed.widths(name)
        whole(sum(widths) * parsed.sample_format // 8, MAX_RECORD_BYTES)
        pairs = zip(parsed.signal_places, header.signals, strict=True)
        (record_frames,) = {widths[place] / signal.per_frame for place, signal in pairs}
        if frames % record_frames or not record_frames.is_integer():
            raise ValueError("the samples do not fill the data records")
    with create(name + suffix) as file:
        file.write(envelope.blob(0))
        write_records(file, parsed, (block.samples for block in blocks), notes_of(envelope, parsed, name))
        file.write(envelope.blob(2))


def notes_of(envelope: Envelope, parsed: EdfHeader, name: str) -> Iterator[bytes]:
    with reading_envelope():
        yield from unpack_notes(envelope.blob(1), edf_header.number(parsed.main, "record duration", name))


def stored_annotations(envelope: Envelope, parsed: EdfHeader, name: str) -> tuple[Decimal, Iterator[Annotation]]:
    """The onset of the first data record, and the annotations without those that are the record's comments."""
    notes = notes_of(envelope, parsed, name)
    first = next(notes, b"")
    clock = Clock(edf_header.number(parsed.main, "record duration", name))
    clock.advance(first)
    found = chain.from_iterable(map(annotations_in, chain([first], notes)))
    return clock.onset, (each for each in found if not (each.text.startswith(COMMENT) and each.onset == clock.onset))


def write_records(file: BinaryIO, parsed: EdfHeader, blocks: Iterable[Iterable[Array]], notes: Iterator[bytes]) -> None:
    """Samples short of a whole data record wait for the next block."""
    widths, places = parsed.widths("The header"), parsed.signal_places
    waiting: list[Array] = [np.empty(0, np.int32) for _ in places]
    for block in blocks:
        waiting = [np.concatenate(pair) for pair in zip(waiting, block, strict=True)]
        for first, end in spans(len(waiting[0]) // widths[places[0]], sum(widths)):
            samples = {}
            for position, place in enumerate(places):
                samples[place], waiting[position] = np.split(waiting[position], [(end - first) * widths[place]])
            file.write(_records(parsed.sample_format, widths, samples, end - first, notes))


def _records(format: int, widths: list[int], samples: dict[int, Array], count: int, notes: Iterator[bytes]) -> bytes:
    room = sum(width for place, width in enumerate(widths) if place not in samples) * format // 8
    padded = b"".join(each[:room].ljust(room, b"\0") for each in islice(notes, count if room else 0))
    annotations = np.frombuffer(padded.ljust(count * room, b"\0"), np.uint8).reshape(count, room)
    columns = []
    for place, width in enumerate(widths):
        if place in samples:
            columns.append(np.frombuffer(pack(format, samples[place]), np.uint8).reshape(count, -1))
        else:
            column, annotations = np.split(annotations, [width * format // 8], axis=1)
            columns.append(column)
    return np.concatenate(columns, axis=1).tobytes()

"""Write a table as its source was laid out: heading, other columns, number formats, and edits for what differs."""

import json
import struct
import zlib
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.formats.envelope import Envelope, Fields, deflate, factor, inflate, reading_envelope, text, whole
from ecgcodec.formats.source import Create
from ecgcodec.formats.table.number_format import NumberFormat, join_cells, progression, unpack_cells
from ecgcodec.formats.text import ENCODINGS, is_wide
from ecgcodec.header import Header, Signal
from ecgcodec.record import Record

MAX_CHUNK_CELLS = 1 << 20

_EDIT = struct.Struct("<3I")
_MOST_EDIT_BYTES = 1 << 25


def restore_exactly(
    envelope: Envelope, name: str, header: Header, frames: int, blocks: Iterable[Record], create: Create
) -> None:
    write_as_source(envelope, envelope.blob(0), name, header, frames, blocks, create, edited=True)


def write_as_source(
    envelope: Envelope,
    head: bytes,
    name: str,
    header: Header,
    frames: int,
    blocks: Iterable[Record],
    create: Create,
    *,
    edited: bool,
) -> None:
    fields = envelope.fields
    with reading_envelope():
        encoding, suffix = ENCODINGS[ENCODINGS.index(fields.get("encoding", "utf-8"))], text(fields.get("suffix", ""))
        lengths = [whole(rows, MAX_CHUNK_CELLS // len(fields["columns"]), 1) for rows in fields["stretches"]]
        if sum(lengths) != frames:
            raise ValueError("the table has another length than the record")
        blobs = map(envelope.blob, range(2, 1 << 62))
        listed = [] if edited else fields.get("remarks", [])
        remarks = [(max(whole(row, frames - 1, -1), 0), text(words).encode("latin-1")) for row, words in listed]
    with create(name + suffix) as file:
        file.write(head)
        first = 0
        for rows, samples in zip(lengths, _regrouped(blocks, lengths), strict=True):
            with reading_envelope():
                data, ends = format_rows(fields, header.signals, samples, first, rows, blobs)
                edits = next(blobs)
                data = _edited(data, edits) if edited else _with_remarks(data, ends, first, remarks)
                data = data.decode().encode(encoding) if is_wide(encoding) else data
            file.write(data)
            first += rows
        file.write(envelope.blob(1))


def format_rows(
    fields: Fields, signals: Sequence[Signal], samples: Sequence[Array], first: int, rows: int, blobs: Iterator[bytes]
) -> tuple[bytes, Array]:
    """The bytes of a chunk, and where each row ends. Each column of text takes the next of `blobs`."""
    leads, columns = iter(zip(signals, samples, strict=True)), []
    for column in fields["columns"]:
        if "gain" in column:
            signal, stored = next(leads, (None, None))
            if signal is None or stored is None:
                raise ValueError("the table has more signals than the record")
            if signal.dtype == "int32":
                stored = replace(signal, gain=factor(column["gain"])).to_physical(stored)
            columns.append(NumberFormat.from_fields(column).cells(np.ascontiguousarray(stored, np.float64)))
        elif "counts" in column:
            columns.append(NumberFormat.from_fields(column).cells(progression(column["counts"], first, rows)))
        else:
            columns.append(unpack_cells(next(blobs), rows))
    newline, separator = text(fields["newline"])[:64].encode(), text(fields.get("separator", ""))[:1].encode()
    data, ends = join_cells(columns, separator, newline)
    return (data, ends) if first else (data[len(newline) :], ends - len(newline))


def find_edits(formatted: bytes, formatted_ends: Array, original: bytes, original_ends: Array) -> bytes:
    """What turns the rows as they are formatted into the rows as they were: bytes to keep, to drop and to put in."""
    if formatted == original:
        return b""
    edits, done, start, original_start = bytearray(), 0, 0, 0
    for end, original_end in zip(formatted_ends.tolist(), original_ends.tolist(), strict=True):
        ours, theirs = formatted[start:end], original[original_start:original_end]
        if ours != theirs:
            before = _shared(ours, theirs)
            after = _shared(ours[before:][::-1], theirs[before:][::-1])
            added = theirs[before : len(theirs) - after]
            edits += _EDIT.pack(start + before - done, len(ours) - before - after, len(added)) + added
            done = end - after
        start, original_start = end, original_end
    return deflate(bytes(edits))


def signature(signals: Sequence[Signal]) -> int:
    """Tells whether a record still has the signals that a table's head names."""
    described = [[each.name, each.unit, float(each.gain), float(each.baseline), each.dtype] for each in signals]
    return zlib.crc32(json.dumps(described, separators=(",", ":")).encode())


def _shared(ours: bytes, theirs: bytes) -> int:
    """How many bytes two strings begin with in common."""
    size = min(len(ours), len(theirs))
    return size - ((int.from_bytes(ours[:size]) ^ int.from_bytes(theirs[:size])).bit_length() + 7) // 8


def _with_remarks(data: bytes, ends: Array, first: int, remarks: list[tuple[int, bytes]]) -> bytes:
    """Put each remark after its row. The rows of `data` are counted from `first`, and end at `ends`."""
    pieces, done = [], 0
    for row, words in remarks[bisect_left(remarks, (first,)) : bisect_left(remarks, (first + len(ends),))]:
        pieces += [data[done : ends[row - first]], words]
        done = ends[row - first]
    return b"".join([*pieces, data[done:]])


def _edited(data: bytes, packed: bytes) -> bytes:
    if not packed:
        return data
    edits, pieces, position, done = inflate(packed, _MOST_EDIT_BYTES), [], 0, 0
    while position + _EDIT.size <= len(edits):
        kept, dropped, added = _EDIT.unpack_from(edits, position)
        position += _EDIT.size + added
        pieces += [data[done : done + kept], edits[position - added : position]]
        done += kept + dropped
    return b"".join([*pieces, data[done:]])


def _regrouped(blocks: Iterable[Record], lengths: list[int]) -> Iterator[list[Array]]:
    """The same samples, cut into these lengths."""
    waiting: list[Array] = []
    remaining = list(reversed(lengths))
    for block in blocks:
        waiting = list(map(np.concatenate, zip(waiting, block.samples, strict=True))) if waiting else [*block.samples]
        while remaining and len(waiting[0]) >= remaining[-1]:
            rows = remaining.pop()
            yield [stored[:rows] for stored in waiting]
            waiting = [stored[rows:] for stored in waiting]

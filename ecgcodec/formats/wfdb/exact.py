"""Write a WFDB record's files back byte for byte, from its envelope and its samples."""

import re
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.formats.envelope import Envelope, Fields, reading_envelope, text, whole
from ecgcodec.formats.packing import DIFFERENCES, STORAGES
from ecgcodec.formats.source import Create
from ecgcodec.formats.text import ENCODINGS
from ecgcodec.formats.wfdb.signals import SignalWriter, Totals
from ecgcodec.header import Header
from ecgcodec.record import Record

_PLACEHOLDER = re.compile(r"\{\{|\{([a-z]+\d*)\}")


@dataclass(frozen=True)
class _File:
    """`early` holds, for each signal, the stored samples that its skew puts before the start of the record."""

    name: str
    format: int
    positions: list[int]
    initial: list[int]
    early: list[Array]
    prologue: bytes
    tail: bytes


def restore_exactly(
    envelope: Envelope, name: str, header: Header, frames: int, blocks: Iterable[Record], create: Create
) -> None:
    with reading_envelope():
        described = envelope.fields.get("files", [])
        files = [_file(envelope, index, fields, name, header) for index, fields in enumerate(described)]
        positions = [position for file in files for position in file.positions]
        if len(set(positions)) < len(positions):
            raise ValueError("a signal is in two files")
    totals = _write_signals(files, header, blocks, create)
    values: dict[str, object] = {"name": name, "frames": frames}
    for position in positions:
        values[f"first{position}"] = totals.firsts[position]
        values[f"sum{position}"] = totals.sums[position]
        values[f"signed{position}"] = totals.signed_sum(position)
    with reading_envelope():
        encoding = ENCODINGS[ENCODINGS.index(envelope.fields["encoding"])]
        data = _filled_in(envelope.fields["text"], values, header.comments).encode(encoding)
        suffix = text(envelope.fields.get("suffix", ""))
    with create(name + suffix) as file:
        file.write(data)


def _file(envelope: Envelope, index: int, fields: Fields, name: str, header: Header) -> _File:
    positions = [whole(position, len(header.signals) - 1) for position in fields["signals"]]
    initial = [whole(value, 2**31 - 1, -(2**31)) for value in fields.get("initial", [])]
    early = [np.array(values, np.int32).ravel() for values in fields.get("early", [[]] * len(positions))]
    format = whole(fields["format"], max(STORAGES))
    if STORAGES[format].is_flac or not positions or any(header.signals[at].dtype != "int32" for at in positions):
        raise ValueError("a file cannot be packed")
    if len(early) != len(positions) or (format == DIFFERENCES and len(initial) != len(positions)):
        raise ValueError("a file's lists differ in length")
    name = _filled_in(fields["name"], {"name": name})
    return _File(name, format, positions, initial, early, envelope.blob(2 * index), envelope.blob(2 * index + 1))


def _write_signals(files: list[_File], header: Header, blocks: Iterable[Record], create: Create) -> Totals:
    totals = Totals(len(header.signals))
    delayed = {at: early for file in files for at, early in zip(file.positions, file.early, strict=True)}

    def as_stored(position: int, aligned: Array) -> Array:
        stored = aligned
        if len(delayed[position]):
            stored, delayed[position] = np.split(np.concatenate([delayed[position], aligned]), [len(aligned)])
        totals.add(position, stored)
        return stored

    with ExitStack() as stack:
        outputs = [stack.enter_context(create(file.name)) for file in files]
        writers = []
        for file, output in zip(files, outputs, strict=True):
            output.write(file.prologue)
            widths = [header.signals[position].per_frame for position in file.positions]
            writers.append(SignalWriter(output, file.format, widths, file.initial))
        for block in blocks:
            for file, writer in zip(files, writers, strict=True):
                writer.write([as_stored(position, block.samples[position]) for position in file.positions])
        for file, output in zip(files, outputs, strict=True):
            output.write(file.tail)
    return totals


def _filled_in(template: str, values: dict[str, object], comments: Sequence[str] = ()) -> str:
    remaining = list(reversed(comments))

    def value(match: re.Match[str]) -> str:
        if match[1] is None:
            return "{"
        return remaining.pop() if match[1] == "comment" else str(values[match[1]])

    return _PLACEHOLDER.sub(value, template)

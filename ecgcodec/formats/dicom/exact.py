"""Write a DICOM file back byte for byte: its envelope is the file with the samples cut out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ecgcodec.formats.envelope import MAX_SIDE_BYTES, Envelope, deflate, inflate, reading_envelope, text, whole
from ecgcodec.formats.source import Create
from ecgcodec.header import Header
from ecgcodec.limits import MAX_SIGNALS
from ecgcodec.record import Record

_TYPES = tuple(order + kind for order in "<>" for kind in ("i1", "u1", "i2", "u2", "i4"))


@dataclass(frozen=True)
class Slot:
    """A group's samples go at `offset` in the skeleton: the record's signals at `positions`, then `rest`."""

    offset: int
    dtype: str
    positions: Sequence[int]
    rest: bytes

    def size(self, header: Header, frames: int) -> int:
        samples = frames * sum(header.signals[position].per_frame for position in self.positions)
        return samples * int(self.dtype[-1]) + len(self.rest)


def fold(data: bytes, dtype: str, channels: int) -> bytes:
    """Pack samples that are not the record's: differences in time, small either way, one byte plane after another."""
    if not data:
        return b""
    width = int(dtype[-1])
    size = len(data) - len(data) % (width * max(channels, 1))
    rows = np.frombuffer(data[:size], f"{dtype[0]}i{width}").reshape(-1, max(channels, 1)).astype(f"<i{width}")
    steps = np.diff(rows, axis=0, prepend=np.zeros_like(rows[:1])).T.ravel()
    folded = (steps << 1 ^ steps >> 8 * width - 1).astype(f"<i{width}")
    return deflate(folded.view(np.uint8).reshape(-1, width).T.tobytes() + data[size:])


def unfold(packed: bytes, dtype: str, channels: int, most: int) -> bytes:
    if not packed:
        return b""
    data, width = inflate(packed, most), int(dtype[-1])
    size = len(data) - len(data) % (width * max(channels, 1))
    folded = np.frombuffer(data[:size], np.uint8).reshape(width, -1).T.copy().view(f"<u{width}")
    steps = (folded >> 1 ^ -(folded & 1)).reshape(max(channels, 1), -1).T
    return np.cumsum(steps, axis=0).astype(f"{dtype[0]}u{width}").tobytes() + data[size:]


def rests_of(envelope: Envelope) -> list[bytes]:
    """For each group, the bytes of its samples that the record does not hold."""
    rests, room = [], MAX_SIDE_BYTES
    for index, group in enumerate(envelope.fields["groups"], 1):
        dtype = _TYPES[_TYPES.index(group["type"])]
        rests.append(unfold(envelope.blob(index), dtype, whole(group["channels"], MAX_SIGNALS), room))
        room -= len(rests[-1])
    return rests


def restore_exactly(
    envelope: Envelope, name: str, header: Header, frames: int, blocks: Iterable[Record], create: Create
) -> None:
    with reading_envelope():
        skeleton, slots, position = bytearray(envelope.blob(0)), [], 0
        for group, rest in zip(envelope.fields["groups"], rests_of(envelope), strict=True):
            positions = range(position, position := position + group["channels"] * bool(group["coded"]))
            lengths = [whole(at, len(skeleton) - 4) for at in group["lengths"]]
            slots.append(Slot(lengths[-1] + 4, group["type"], positions, rest))
            for at in lengths:
                add_to_length(skeleton, at, slots[-1].size(header, frames), envelope.fields["order"])
            if len({header.signals[each].per_frame for each in positions}) > 1:
                raise ValueError("a group has several rates")
        suffix = text(envelope.fields.get("suffix", ""))
    with create(name + suffix) as file:
        fill_slots(file, bytes(skeleton), slots, header, frames, blocks)


def add_to_length(skeleton: bytearray, at: int, size: int, order: str) -> None:
    value = int.from_bytes(skeleton[at : at + 4], "little" if order == "<" else "big") + size
    skeleton[at : at + 4] = value.to_bytes(4, "little" if order == "<" else "big")


def fill_slots(
    file: BinaryIO, skeleton: bytes, slots: list[Slot], header: Header, frames: int, blocks: Iterable[Record]
) -> None:
    """Write all but the record's samples, leaving room for them, and then fill that room block by block."""
    cursors, start = [], 0
    for slot in slots:
        file.write(skeleton[start : slot.offset])
        cursors.append(file.tell())
        file.seek(slot.size(header, frames) - len(slot.rest), 1)
        file.write(slot.rest)
        start = slot.offset
    file.write(skeleton[start:])
    for block in blocks:
        for index, slot in enumerate(slots):
            if slot.positions:
                rows = np.stack([block.samples[position] for position in slot.positions], axis=1)
                file.seek(cursors[index])
                cursors[index] += file.write(rows.astype(slot.dtype).tobytes())

"""Read ISHNE Holter files, a block at a time, and write them back byte for byte."""

import binascii
import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError, warn
from ecgcodec.formats.envelope import MAX_SIDE_BYTES, Envelope, pack, reading_envelope, text
from ecgcodec.formats.packing import separate
from ecgcodec.formats.resting import INVALID, start_of
from ecgcodec.formats.source import Create, ReadOptions, Source, check_header_size, read_bytes, salvaged
from ecgcodec.formats.text import unnamed, with_units
from ecgcodec.header import Header, Signal
from ecgcodec.leads import TWELVE_LEADS
from ecgcodec.record import Record

_FIXED_BYTES = 522
_CHECKED_FROM = 10
_MOST_LEADS = 12
# Checksum; size of the free text; samples; offset of the samples; day, month, year; hour, minute, second; leads.
_FRONT = struct.Struct("<8xHii4xi112x3h6x3hh")
_LEAD_CODES, _STEPS_NV, _RATE = 158, 206, 272
_NAMES = dict(enumerate(("X", "Y", "Z", *TWELVE_LEADS, "ES", "AS", "AI"), 2))
_TRAILER_BYTES = 4096  # More than this after the declared samples is taken for samples.


class IshneSource(Source):
    format = "ishne"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._size = size = path.stat().st_size
        if size < _FIXED_BYTES:
            raise DataError(f"{path} is cut short in its ISHNE header: it has {size} of its {_FIXED_BYTES} bytes.")
        fixed = read_bytes(path, 0, _FIXED_BYTES)
        checksum, text_bytes, declared, offset, day, month, year, *clock, count = _FRONT.unpack_from(fixed)
        if not 0 < count <= _MOST_LEADS:
            raise DataError(f"{path} declares {count} leads in its ISHNE header, which has room for 1 to 12.")
        offset = _samples_offset(path, size, [offset, _FIXED_BYTES + text_bytes], [2 * declared, 2 * declared * count])
        self._head = read_bytes(path, 0, offset)
        found = binascii.crc_hqx(self._head[_CHECKED_FROM:], 0xFFFF)
        if checksum not in (0, found, found >> 8 | found << 8 & 0xFFFF):  # Makers leave it out, or swap its bytes.
            warn(f"{path}: the ISHNE header fails its CRC. It may have been edited or damaged.")
        codes, steps_nv = (struct.unpack_from(f"<{count}h", fixed, at) for at in (_LEAD_CODES, _STEPS_NV))
        signals = tuple(map(_signal, range(count), codes, steps_nv))
        header = Header(
            float(struct.unpack_from("<h", fixed, _RATE)[0]), signals, (), start_of((year, month, day), clock)
        )
        frames = _frames(path, size - offset, declared, count, salvage=options.salvage)
        super().__init__((path,), with_units(header, options.units), frames, (16.0,) * count)

    def _samples(self, first: int, end: int) -> tuple[Array, ...]:
        count = len(self.header.signals)
        data = read_bytes(self.files[0], len(self._head) + 2 * count * first, 2 * count * (end - first))
        return tuple(separate(np.frombuffer(data, "<i2").reshape(-1, count), [1] * count))

    @property
    def kept(self) -> tuple[Path, ...]:
        return self.files if len(self._head) > MAX_SIDE_BYTES else ()

    def _envelope(self, *, exact: bool) -> bytes:
        fields = {"suffix": self.files[0].suffix, "holds": "patient and recorder data", "kept": bool(self.kept) or None}
        if self.kept or not exact:
            return pack(fields)
        end = len(self._head) + 2 * self.frames * len(self.header.signals)
        return pack(fields, [self._head, read_bytes(self.files[0], end, self._size - end)])


def restore_exactly(
    envelope: Envelope, name: str, header: Header, frames: int, blocks: Iterable[Record], create: Create
) -> None:
    with reading_envelope():
        head, tail, suffix = envelope.blob(0), envelope.blob(1), text(envelope.fields.get("suffix", ""))
    with create(name + suffix) as file:
        file.write(head)
        for block in blocks:
            file.write(block.digital.astype("<i2").tobytes())
        file.write(tail)


def _signal(position: int, code: int, step_nv: int) -> Signal:
    name = _NAMES.get(code, unnamed(position))
    return Signal(name, "mV", 1e6 / step_nv, invalid=INVALID) if step_nv > 0 else Signal(name, invalid=INVALID)


def _samples_offset(path: Path, size: int, offsets: list[int], sample_bytes: list[int]) -> int:
    """The header gives it twice. If the two differ, the one that the declared samples fill the file from is right."""
    possible = {offset for offset in offsets if _FIXED_BYTES <= offset <= size}
    fitting = {offset for offset in possible if size - offset in sample_bytes} or possible
    if len(fitting) != 1:
        places = " and at ".join(f"{offset:,}" for offset in dict.fromkeys(offsets))
        raise DataError(f"{path} has {size:,} bytes, and its ISHNE header puts the samples at {places}.")
    check_header_size(path, offset := fitting.pop())
    return offset


def _frames(path: Path, held_bytes: int, declared: int, count: int, *, salvage: bool) -> int:
    """The standard counts the samples of one lead. Some makers count those of all leads, or their bytes, or none."""
    held, declared = held_bytes // (2 * count), max(declared, 0)
    readings = [declared // each for each in (1, count, 2 * count) if declared and not declared % each]
    if held in readings or not declared:
        return held
    found = f"{path} holds {held:,} frames, but its ISHNE header declares {declared:,} samples."
    for frames in readings:
        if 0 < held_bytes - 2 * count * frames <= min(_TRAILER_BYTES, held_bytes // 100):
            warn(f"{found} The last {held_bytes - 2 * count * frames:,} bytes are kept, but not read as samples.")
            return frames
    if held < declared:
        salvaged(found, f"{held:,} whole frames", salvage=salvage)
    else:
        warn(f"{found} All are read.")
    return held

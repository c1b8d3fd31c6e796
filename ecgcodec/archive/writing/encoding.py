"""The tasks that code one block each. They run in any process, on any machine that sees the inputs."""

import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ecgcodec.archive.container.pages import Block
from ecgcodec.archive.container.payloads import bytes_check, decode_samples, pack_arrays, pack_bytes, sample_check
from ecgcodec.archive.writing.inputs import Input, Stamp, require_unchanged
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.codec.block import encode_block
from ecgcodec.errors import DataError, collect_warnings
from ecgcodec.formats import Source, open_source
from ecgcodec.metrics import ErrorSums
from ecgcodec.record import Record

Frames = list[tuple[bytes, bytes]]
Stamps = tuple[tuple[str, Stamp], ...]

_LEAD = struct.Struct("<?q4d")
_START = struct.Struct("<IH?H")
_ARRAY_LIST_BYTES = 48


@dataclass(frozen=True)
class Coded:
    """A finished block, as a worker sends it and the journal keeps it."""

    payload: bytes
    crc: int
    check: int
    exact: bool = True
    errors: Sequence[ErrorSums] = ()

    @property
    def block(self) -> Block:
        return Block(len(self.payload), self.crc, self.check)

    def pack(self) -> bytes:
        leads = b"".join(_LEAD.pack(*vars(lead).values()) for lead in self.errors)
        return _START.pack(self.crc, self.check, self.exact, len(self.errors)) + leads + self.payload

    @staticmethod
    def payload_of(data: bytes) -> bytes:
        return data[_START.size + _START.unpack_from(data)[-1] * _LEAD.size :]

    @classmethod
    def unpack(cls, data: bytes) -> "Coded":
        crc, check, exact, count = _START.unpack_from(data)
        end = _START.size + count * _LEAD.size
        return cls(
            data[end:], crc, check, exact, [ErrorSums(*lead) for lead in _LEAD.iter_unpack(data[_START.size : end])]
        )


@dataclass
class Done:
    """What a task has to put in the journal, under their keys, and what it has to say."""

    frames: Frames = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class BlockTask:
    """Frames `first` to `end` of a file's record. A record in memory comes already cut to them."""

    key: bytes
    weight: int
    item: Input
    stamps: Stamps
    first: int
    end: int
    joined: tuple[bool, bool]
    max_bytes: int | None
    source: Source | None

    def run(self, settings: Settings) -> Done:
        record = self.item.record
        if record is None:
            require_stamps(self.item, self.stamps)
            record = (self.source or reopened(self.item, settings)).read(self.first, self.end)
            require_stamps(self.item, self.stamps)
        with collect_warnings() as warnings:
            coded = code_block(record, settings, self.joined, self.max_bytes)
        return Done([(self.key, coded.pack())], warnings)


@dataclass(frozen=True)
class FileTask:
    """`weight` bytes of an ordinary file, from `offset` on."""

    key: bytes
    weight: int
    path: str
    stamp: Stamp
    offset: int

    def run(self, settings: Settings) -> Done:
        require_unchanged(self.path, self.stamp)
        with Path(self.path).open("rb") as file:
            file.seek(self.offset)
            data = file.read(self.weight)
        require_unchanged(self.path, self.stamp)
        if len(data) != self.weight:
            raise DataError(f"{self.path} does not hold the {self.stamp[0]:,} bytes that its size says.")
        payload = pack_bytes(data)
        return Done([(self.key, Coded(payload, zlib.crc32(payload), bytes_check(data)).pack())])


def code_block(record: Record, settings: Settings, joined: tuple[bool, bool], max_bytes: int | None = None) -> Coded:
    """Code the chosen leads of a stretch."""
    if settings.leads is not None:
        record = record.select(settings.positions(record.header))
    if settings.method == "auto":
        block = encode_block(record, settings.quality, max_bytes=max_bytes, joined=joined)
        return Coded(block.data, zlib.crc32(block.data), sample_check(block.samples), block.exact, block.errors)
    from ecgcodec.codec.plain import encode_plain

    room = None if max_bytes is None else max_bytes - _ARRAY_LIST_BYTES
    model = encode_plain(record, method=settings.method, rank=settings.rank, quality=settings.quality, max_bytes=room)
    payload = pack_arrays(model.datasets)
    samples = decode_samples(payload, settings.method, record.header, record.frames)
    pairs = zip(record.samples, samples, strict=True)
    exact = all(original.astype(restored.dtype).tobytes() == restored.tobytes() for original, restored in pairs)
    if settings.lossless and not exact:
        raise DataError(f"{settings.method} cannot give {record.name} back bit for bit. Give --rank or a bound.")
    return Coded(payload, zlib.crc32(payload), sample_check(samples), exact, model.errors)


def reopened(item: Input, settings: Settings) -> Source:
    with collect_warnings():  # They were passed on when the record was first opened.
        return open_source(item.path, fs=settings.fs, units=settings.units, salvage=settings.salvage)


def require_stamps(item: Input, stamps: Stamps) -> None:
    for name, stamp in stamps:
        require_unchanged(item.beside(name).path, stamp)

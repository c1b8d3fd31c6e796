"""The tasks of `compress`. They run in any process, on any machine that sees the inputs."""

import copy
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ecgcodec.archive.container.pages import Block
from ecgcodec.archive.container.payloads import bytes_check, decode_samples, pack_arrays, pack_bytes
from ecgcodec.archive.writing.inputs import (
    DoubtfulTableError,
    Input,
    InputChangedError,
    Signature,
    reopen,
    require_unchanged,
)
from ecgcodec.archive.writing.inspection import Inspection, Part, UnsuitedOptionsError, inspect_record
from ecgcodec.archive.writing.journal import key_of
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.codec.block import sample_check
from ecgcodec.codec.block_encoder import encode_block
from ecgcodec.errors import DamagedArchiveError, DataError, EcgcodecError, UsageError, collect_warnings
from ecgcodec.formats import NoSignalsError, Source
from ecgcodec.metrics import ErrorSums
from ecgcodec.record import Record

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
class Result:
    """A task's journal entries and warnings. `coded_bytes` of its input are done with.

    The rest is for a RecordTask. With no `inspection`, `reason` says why the input could not be coded, unless it is
    simply no record. An input that is `excused` is stored as it is only if some other is coded. A long record comes
    with its `source`, since opening some formats takes a pass over the file.
    """

    entries: list[tuple[bytes, bytes]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    coded_bytes: int = 0
    inspection: Inspection | None = None
    source: Source | None = None
    reason: str = ""
    excused: bool = False


@dataclass(frozen=True)
class RecordTask:
    """Inspect an input, and encode it too if it is short and waits for no byte budget. `weight` is its size."""

    key: bytes
    weight: int
    item: Input

    def run(self, settings: Settings) -> Result:
        with collect_warnings() as warnings:
            try:
                inspection, description, part = inspect_record(self.item, settings)
            except NoSignalsError:
                return Result()
            except Exception as error:
                return self._uncoded(error)
            try:
                blocks = self._encode_if_short(inspection, part, inspection.settings(settings))
            except UnsuitedOptionsError as error:
                return self._uncoded(error)
        self.item.require_unchanged(inspection.signatures)
        inspection = replace(inspection, warnings=tuple(dict.fromkeys(warnings)))
        entries = [(description_key(self.key, inspection), description.pack()), *blocks, (self.key, inspection.pack())]
        # A copy leaves out the samples that a source has cached.
        source = copy.copy(part.source) if isinstance(part.source, Source) and not part.is_short else None
        return Result(entries, [], self.weight if blocks else 0, inspection, source)

    def _encode_if_short(self, inspection: Inspection, part: Part, settings: Settings) -> list[tuple[bytes, bytes]]:
        blocks = []
        for number in range(inspection.count if part.is_short and settings.quality.measure != "cr" else 0):
            coded = encode_and_verify(part.read(*inspection.span(number)), inspection, number, settings)
            blocks.append((block_key(self.key, inspection, number), coded.pack()))
        return blocks

    def _uncoded(self, error: Exception) -> Result:
        """Whatever one file of a folder does to a reader, its bytes can be kept. Other failures stop the run."""
        item, is_bad_data = self.item, isinstance(error, DataError)
        is_crash = not isinstance(error, EcgcodecError | OSError | MemoryError | ImportError)
        if item.record or isinstance(error, InputChangedError) or not (is_bad_data or (is_crash and item.in_folder)):
            raise error
        if is_crash:
            return Result(reason=f"{item.path}: ecgcodec failed on it ({error!r:.200}).", excused=True)
        excused = isinstance(error, UnsuitedOptionsError if item.in_folder else DoubtfulTableError)
        return Result(reason=str(error), excused=excused)


@dataclass(frozen=True)
class BlockTask:
    """Encode block `number` of a record. A record in memory comes already cut to it."""

    key: bytes
    weight: int
    item: Input
    inspection: Inspection
    number: int
    max_bytes: int | None
    source: Source | None

    def run(self, settings: Settings) -> Result:
        record = self.item.record or self._read_block(settings)
        with collect_warnings() as warnings:
            own = self.inspection.settings(settings)
            coded = encode_and_verify(record, self.inspection, self.number, own, self.max_bytes)
        return Result([(self.key, coded.pack())], warnings, self.weight)

    def _read_block(self, settings: Settings) -> Record:
        self.item.require_unchanged(self.inspection.signatures)
        record = (self.source or reopen(self.item, settings)).read(*self.inspection.span(self.number))
        self.item.require_unchanged(self.inspection.signatures)
        return record


@dataclass(frozen=True)
class FileTask:
    """Pack `weight` bytes of an ordinary file, from `offset` on, or else `data` in their place."""

    key: bytes
    weight: int
    path: str
    signature: Signature
    offset: int
    data: bytes | None

    def run(self, settings: Settings) -> Result:
        data = self._read() if self.data is None else self.data
        payload = pack_bytes(data)
        return Result([(self.key, Coded(payload, zlib.crc32(payload), bytes_check(data)).pack())], [], self.weight)

    def _read(self) -> bytes:
        require_unchanged(self.path, self.signature)
        with Path(self.path).open("rb") as file:
            file.seek(self.offset)
            data = file.read(self.weight)
        require_unchanged(self.path, self.signature)
        if len(data) != self.weight:
            raise DataError(f"{self.path} does not hold the {self.signature[0]:,} bytes that its size says.")
        return data


def description_key(key: bytes, inspection: Inspection) -> bytes:
    return key_of(key, inspection.signatures)


def block_key(key: bytes, inspection: Inspection, number: int, max_bytes: int | None = None) -> bytes:
    return key_of(key, inspection.signatures, number, max_bytes)


def encode_and_verify(
    record: Record, inspection: Inspection, number: int, settings: Settings, max_bytes: int | None = None
) -> Coded:
    """Encode the chosen leads of one block. Each method decodes what it made, and checks the bound on that."""
    if settings.leads is not None:
        record = record.select(settings.positions(record.header))
    try:
        if settings.method != "auto":
            return _encode_plain(record, settings, max_bytes)
        joined = number > 0, number < inspection.count - 1
        block = encode_block(
            record, settings.quality, max_bytes=max_bytes, joined=joined, keep_exact=inspection.keep_exact
        )
    except (MemoryError, UsageError):
        raise
    except Exception as error:
        if isinstance(error, DataError) and not isinstance(error, DamagedArchiveError):
            raise UnsuitedOptionsError(str(error)) from error
        cause = str(error) if isinstance(error, EcgcodecError) else f"{error!r:.200}."
        raise EcgcodecError(f"The encoder failed on {record.name}, so no archive was written. {cause}") from error
    return Coded(block.data, zlib.crc32(block.data), sample_check(block.samples), block.exact, block.errors)


def _encode_plain(record: Record, settings: Settings, max_bytes: int | None) -> Coded:
    from ecgcodec.codec.plain_encoder import encode_plain

    room = None if max_bytes is None else max_bytes - _ARRAY_LIST_BYTES
    model = encode_plain(record, method=settings.method, rank=settings.rank, quality=settings.quality, max_bytes=room)
    payload = pack_arrays(model.datasets)
    samples = decode_samples(payload, settings.method, record.header, record.frames)
    pairs = zip(record.samples, samples, strict=True)
    exact = all(original.astype(restored.dtype).tobytes() == restored.tobytes() for original, restored in pairs)
    if settings.lossless and not exact:
        raise DataError(f"{settings.method} cannot give {record.name} back bit for bit. Give --rank or a bound.")
    return Coded(payload, zlib.crc32(payload), sample_check(samples), exact, model.errors)

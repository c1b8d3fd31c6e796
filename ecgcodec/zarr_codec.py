"""A Zarr 3 codec from arrays to bytes, which Zarr finds by its entry point. See docs/training.md."""

import asyncio
import math
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec, ArrayBytesCodecPartialEncodeMixin
from zarr.abc.store import ByteSetter
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer

from ecgcodec.archive.container.standalone import Standalone
from ecgcodec.arrays import Array, Bools
from ecgcodec.codec.bytestream import ByteReader, ByteWriter
from ecgcodec.errors import DamagedArchiveError, UsageError, warn
from ecgcodec.header import Header, Signal
from ecgcodec.limits import MAX_RATE_HZ, MAX_SIGNALS
from ecgcodec.quality import Quality
from ecgcodec.record import Record

NAME = "ecgcodec"
_TYPES = ("int8", "uint8", "int16", "uint16", "int32", "float32", "float64")


@dataclass(frozen=True)
class ZarrCodec(ArrayBytesCodec, ArrayBytesCodecPartialEncodeMixin):
    """A chunk's last two axes are a record, with time along the longer. A value is `gain` times its size in `units`."""

    is_fixed_size = False

    fs: float
    units: str = ""
    gain: float = 1.0
    max_error_uv: float | None = None
    rms_uv: float | None = None
    prdn: float | None = None
    prd: float | None = None
    per_lead: bool = False

    def __post_init__(self) -> None:
        if not (0 < self.fs <= MAX_RATE_HZ and 1e-30 < self.gain < 1e30):
            raise UsageError(f"The codec needs fs from 0 to {MAX_RATE_HZ:,.0f} Hz and a gain above 0, not {self}.")
        if self.quality.in_microvolts and Signal("", self.units).step_uv is None:
            raise UsageError(f"A bound in microvolts needs units of uV, mV or V, not {self.units!r}.")

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        given, known = data.get("configuration", {}), [field.name for field in fields(cls)]
        if "fs" not in given or given.keys() - known:
            raise UsageError(f"The codec takes fs, and perhaps {', '.join(known[1:])}, but not {list(given)}.")
        return cls(**given)

    def to_dict(self) -> dict[str, Any]:
        return {"name": NAME, "configuration": {key: value for key, value in asdict(self).items() if value}}

    @cached_property
    def quality(self) -> Quality:
        return Quality.from_options(
            max_error_uv=self.max_error_uv, rms_uv=self.rms_uv, prdn=self.prdn, prd=self.prd, per_lead=self.per_lead
        )

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        if (dtype := array_spec.dtype.to_native_dtype()).name not in _TYPES:
            raise UsageError(f"The codec takes arrays of {', '.join(_TYPES)}, not {dtype}.")
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("A chunk's size depends on its samples.")

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        chunk = await asyncio.to_thread(_decoded, _split(chunk_data.to_bytes(), chunk_spec), chunk_spec)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk)

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        """Zarr calls this only if there are other codecs. It then does not say which samples are new."""
        if self.quality != Quality():
            warn(
                "Beside other codecs, the bound holds only for chunks that are written whole and once. "
                "Create the array with compressors=None and no filters."
            )
        chunk = chunk_data.as_numpy_array()
        data = await asyncio.to_thread(self._encoded, chunk, np.ones(chunk.shape, bool), None)
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _encode_partial_single(
        self, byte_setter: ByteSetter, chunk_array: NDBuffer, selection: Any, chunk_spec: ArraySpec
    ) -> None:
        is_new = np.zeros(chunk_spec.shape, bool)
        is_new[selection] = True
        stored = None if is_new.all() else await byte_setter.get(chunk_spec.prototype)
        old = None if stored is None else _split(stored.to_bytes(), chunk_spec)
        if old is None:
            chunk = np.full(chunk_spec.shape, chunk_spec.fill_value, chunk_spec.dtype.to_native_dtype())
        else:
            chunk = await asyncio.to_thread(_decoded, old, chunk_spec)
        values = chunk_array.as_numpy_array()
        chunk[selection] = values.reshape(chunk[selection].shape) if values.ndim else values
        data = await asyncio.to_thread(self._encoded, chunk, is_new, old)
        await byte_setter.set(chunk_spec.prototype.buffer.from_bytes(data))

    def _encoded(self, chunk: Array, is_new: Bools, old: list[bytes] | None) -> bytes:
        """No sample is coded lossily twice, and no padding dilutes an average: a record written in part is exact."""
        from ecgcodec.archive.writing.standalone import encode_record

        out = ByteWriter()
        for at, (rows, new) in enumerate(zip(_records(chunk), _records(is_new), strict=True)):
            if old and not new.any():
                out.sized(old[at])
            else:
                out.sized(encode_record(self._record(rows), self.quality if new.all() else Quality()))
        return bytes(out.data)

    def _record(self, rows: Array) -> Record:
        options: dict[str, Any] = {"dtype": rows.dtype.name}
        if rows.dtype.kind != "f":
            options = {"minimum": int(np.iinfo(rows.dtype).min), "maximum": int(np.iinfo(rows.dtype).max)}
        signal = Signal("", self.units, float(self.gain), **options)
        return Record(
            Header(float(self.fs), (signal,) * len(rows)), tuple(np.ascontiguousarray(rows, signal.dtype)), ""
        )


def _records(chunk: Array) -> Array:
    """A chunk as (records, leads, samples). It is a view if the chunk is contiguous."""
    chunk = np.atleast_2d(chunk)
    records = chunk.reshape(-1, *chunk.shape[-2:])
    if min(records.shape[1:]) > MAX_SIGNALS:
        raise UsageError(f"A chunk of shape {chunk.shape} has over {MAX_SIGNALS:,} leads. Choose smaller chunks.")
    return records if records.shape[1] < records.shape[2] else records.transpose(0, 2, 1)


def _split(data: bytes, spec: ArraySpec) -> list[bytes]:
    reader = ByteReader(data)
    records = [reader.sized() for _ in range(math.prod(spec.shape[:-2]))]
    if reader.remaining:
        raise DamagedArchiveError("A chunk has more records than its shape allows.")
    return records


def _decoded(records: list[bytes], spec: ArraySpec) -> Array:
    chunk = np.empty(spec.shape, spec.dtype.to_native_dtype())
    for data, rows in zip(records, _records(chunk), strict=True):
        stored = Standalone.unpack(data)
        if [stored.frames * each.per_frame for each in stored.description.header.signals] != list(map(len, rows)):
            raise DamagedArchiveError(f"A record in a chunk does not have the shape {rows.shape}.")
        rows[...] = stored.record().samples
    return chunk

"""A stretch of a record to bytes and back. The encoder proves its promise by decoding what it made."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.codec import lossless, lossy
from ecgcodec.codec.block_rows import ROWS_OF_A_SIGNAL, floats_of_bits, mark_invalid, stored_range
from ecgcodec.codec.float_grid import join_floats
from ecgcodec.codec.method_choice import choose_parts
from ecgcodec.codec.parts import Method, Part, pack_parts, unpack_parts
from ecgcodec.errors import DataError, EcgcodecError
from ecgcodec.header import Header
from ecgcodec.limits import MAX_BLOCK_SAMPLES
from ecgcodec.metrics import ErrorSums, error_sums
from ecgcodec.quality import Quality
from ecgcodec.record import Record
from ecgcodec.threads import one_blas_thread

_METHOD_NAMES = {Method.LOSSY: "lossy", Method.NEAR: "near-lossless"}


@dataclass(frozen=True)
class CodedBlock:
    """`samples` are what `data` decodes to, and `errors` compare them with the original, signal by signal."""

    data: bytes
    samples: tuple[Array, ...]
    errors: tuple[ErrorSums, ...]
    exact: bool


@dataclass(frozen=True)
class BlockInfo:
    """The least exact method in a block, the bytes in each section, and what the encoder found in the samples."""

    method: str
    sections: dict[str, int]
    findings: tuple[str, ...]


def encode_block(
    record: Record,
    quality: Quality,
    *,
    max_bytes: int | None = None,
    joined: tuple[bool, bool] = (False, False),
    keep_exact: Collection[int] = (),
) -> CodedBlock:
    """Code a record of up to MAX_BLOCK_SAMPLES. `max_bytes` goes with a compression ratio.

    `joined` says whether other blocks of the recording come before and after. At such an edge the error is zero, so
    that the blocks meet without a step. The signals at the positions in `keep_exact` are coded without loss.
    """
    if record.frames * record.header.frame_samples > MAX_BLOCK_SAMPLES:
        raise DataError(f"{record.name} has more than {MAX_BLOCK_SAMPLES:,} samples, which is too many for one block.")
    with one_blas_thread():
        data = pack_parts(choose_parts(record, quality, max_bytes, joined, keep_exact))
    samples = decode_block(data, record.header, record.frames)
    pairs = list(zip(record.signals, record.samples, samples, strict=True))
    exact = all(_same_bits(original, restored) for _, original, restored in pairs)
    errors = tuple(error_sums(*pair) for pair in pairs)
    if not exact and not (
        quality.measure != "lossless"
        and quality.holds(errors)
        and all(_same_bits(record.samples[position], samples[position]) for position in keep_exact)
        and all(np.array_equal(signal.is_valid(old), signal.is_valid(new)) for signal, old, new in pairs)
    ):
        raise EcgcodecError(f"{record.name} did not decode as promised ({quality}), so it was not stored. Report this.")
    return CodedBlock(data, samples, errors, exact)


def decode_block(data: bytes, header: Header, frames: int) -> tuple[Array, ...]:
    """One array of stored values for each signal."""
    parts = unpack_parts(data, header, frames)
    if len(parts) == 1:
        return tuple(_decode_part(parts[0], header, frames))
    samples: dict[int, Array] = {}
    for part in parts:
        samples.update(zip(part.positions, _decode_part(part, header, frames), strict=True))
    return tuple(samples[position] for position in range(len(samples)))


def describe_block(data: bytes, header: Header, frames: int) -> BlockInfo:
    parts = unpack_parts(data, header, frames)
    sections: Counter[str] = Counter()
    findings: list[str] = []
    for part in parts:
        signal = header.signals[part.positions[0]]
        names = [header.signals[position].name for position in part.positions]
        length = frames * signal.per_frame
        if part.method == Method.LOSSY:
            sizes, found = lossy.describe(part.payload, len(names), length, header.frame_rate * signal.per_frame)
        else:
            names *= ROWS_OF_A_SIGNAL[signal.dtype] if part.method == Method.EXACT else 1
            sizes, found = lossless.describe(part.payload, len(names), length, names)
        sections.update(sizes)
        findings += found if signal.dtype == "int32" or part.method != Method.EXACT else ()
    sections["layout"] += len(data) - sum(len(part.payload) for part in parts)
    used = {part.method for part in parts}
    method = next((name for method, name in _METHOD_NAMES.items() if method in used), "lossless")
    return BlockInfo(method, dict(+sections), tuple(dict.fromkeys(findings)))


def _decode_part(part: Part, header: Header, frames: int) -> Array:
    signals = [header.signals[position] for position in part.positions]
    per_frame, dtype = signals[0].per_frame, signals[0].dtype
    if part.method == Method.LOSSY:
        rows = lossy.decode(part.payload, stored_range(signals), frames * per_frame, header.frame_rate * per_frame)
        if part.exponents:
            with np.errstate(over="ignore"):
                rows = np.ldexp(rows.astype(np.float64), np.array(part.exponents)[:, None]).astype(dtype)
    elif part.method == Method.GRID:
        indices = lossless.decode(part.payload, len(signals), frames * per_frame)
        rows = np.array([join_floats(row, side, dtype) for row, side in zip(indices, part.sides, strict=True)])
    else:
        rows = lossless.decode(part.payload, len(signals) * ROWS_OF_A_SIGNAL[dtype], frames * per_frame)
        if part.method == Method.NEAR:
            rows = np.clip(rows, *stored_range(signals).T[:, :, None]).astype(np.int32)
        elif dtype != "int32":
            rows = floats_of_bits(rows, dtype)
    if part.runs:
        mark_invalid(signals, rows, part.runs)
    return rows


def _same_bits(original: Array, restored: Array) -> bool:
    if original.dtype.kind != "f":
        return np.array_equal(original, restored)
    return original.astype(restored.dtype).tobytes() == restored.tobytes()

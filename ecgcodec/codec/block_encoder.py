"""A stretch of a record to bytes. The encoder checks its bound by decoding what it made."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.codec.block import decode_block
from ecgcodec.codec.method_choice import choose_parts
from ecgcodec.codec.parts import pack_parts
from ecgcodec.errors import DataError, EcgcodecError
from ecgcodec.limits import MAX_BLOCK_SAMPLES
from ecgcodec.metrics import ErrorSums, error_sums
from ecgcodec.quality import Quality
from ecgcodec.record import Record
from ecgcodec.threads import one_blas_thread


@dataclass(frozen=True)
class CodedBlock:
    """`samples` are what `data` decodes to, and `errors` compare them with the original, signal by signal."""

    data: bytes
    samples: tuple[Array, ...]
    errors: tuple[ErrorSums, ...]
    exact: bool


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
    errors = tuple(map(error_sums, record.signals, record.samples, record.samples if exact else samples))
    if not exact and not (
        quality.measure != "lossless"
        and quality.holds(errors)
        and all(_same_bits(record.samples[position], samples[position]) for position in keep_exact)
        and all(np.array_equal(signal.is_valid(old), signal.is_valid(new)) for signal, old, new in pairs)
    ):
        raise EcgcodecError(f"{record.name} did not decode as promised ({quality}), so it was not stored. Report this.")
    return CodedBlock(data, samples, errors, exact)


def _same_bits(original: Array, restored: Array) -> bool:
    if original.dtype.kind != "f":
        return np.array_equal(original, restored)
    return original.astype(restored.dtype).tobytes() == restored.tobytes()

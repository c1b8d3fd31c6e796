"""Decode a block, which holds a stretch of all of a record's signals. The work is one call into the C core."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Array, Int16s, Int32s, Ints, Rows
from ecgcodec.codec import lossless, lossy
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.header import Header, Signal, fits_a_matrix, once_for_signals
from ecgcodec.limits import MAX_BLOCK_SAMPLES
from ecgcodec.native import Out, c_function

_TYPES = {"int32": 0, "float32": 1, "float64": 2}
_HAS_FLOAT_GRID = 1 << 16
_NO_TABLES, _NO_MODEL = np.empty(0, np.int32), np.empty(0, np.int16)
_METHOD_MASK, _MORE_PARTS = 0x3F, 0x40
DECODED_OTHERWISE = (
    "Its block is intact, but did not decode to what was stored. Report this, with your kind of processor."
)


class Method(IntEnum):
    EXACT = 0
    NEAR = 1
    LOSSY = 2
    GRID = 3


class StoredPart(NamedTuple):
    """The signals at `positions` in the record, which one payload codes."""

    method: Method
    positions: list[int]
    payload: bytes


@dataclass(frozen=True)
class BlockInfo:
    """The least exact method in a block, the bytes in each section, and what the encoder found in the samples."""

    method: str
    sections: dict[str, int]
    findings: tuple[str, ...]


class _Placement(NamedTuple):
    """Where one signal is in a block's bytes, as in native/src/block.c."""

    part: int
    method: int
    payload: int
    payload_size: int
    side: int
    side_size: int
    runs: int
    exponent: int
    first_word: int


def decode_block(
    data: bytes, header: Header, frames: int, *, out: Int32s | None = None, check: int | None = None
) -> tuple[Array, ...]:
    """One array of stored values for each signal. They are views of one buffer, which holds signal after signal.

    `out` is that buffer, if the caller has one: C-contiguous, with an item for each sample and two for a float64.
    `check` is the stored `sample_check`, which the samples must then have.
    """
    signals = _signal_fields(header, frames)
    words_per_frame = _words_per_frame(header.signals)
    words = np.empty(frames * sum(words_per_frame), np.int32) if out is None else out
    # The first byte tells a block of one part which method's tables it needs, and the other's are then not loaded.
    only_method = data[0] & _METHOD_MASK if data and not data[0] & _MORE_PARTS else None
    tables = _NO_TABLES if only_method == Method.LOSSY else lossless.probability_tables()
    model = lossy.model_weights() if only_method in (None, Method.LOSSY) else _NO_MODEL
    try:
        found = _decode_block(data, signals, frames, header.frame_rate, tables, model, words)
    except DamagedArchiveError:
        _placements(data, header, frames)  # It names an unknown method.
        raise
    samples = _split(words, header, frames)
    if found == _HAS_FLOAT_GRID:
        _fill_float_grids(data, header, frames, samples)
        found = _finish_block(data, signals, frames, words)
    if check is not None and found != check:
        raise DamagedArchiveError(DECODED_OTHERWISE)
    if isinstance(samples, Rows):
        return samples
    return tuple(stored if stored.flags.aligned else stored.copy() for stored in samples)


def sample_check(samples: Sequence[Array]) -> int:
    """16 bits that tell whether a decoder gave the samples that the encoder saw."""
    if isinstance(samples, Rows):
        return _check_words(samples.matrix)
    return _check_words(np.concatenate([np.ascontiguousarray(row).view(np.int32) for row in samples] or [_NO_TABLES]))


def stored_parts(data: bytes, header: Header, frames: int) -> list[StoredPart]:
    parts: dict[int, StoredPart] = {}
    for position, at in enumerate(_placements(data, header, frames)):
        if at.part not in parts:
            parts[at.part] = StoredPart(Method(at.method), [], data[at.payload : at.payload + at.payload_size])
        parts[at.part].positions.append(position)
    return [parts[number] for number in sorted(parts)]


def describe_block(data: bytes, header: Header, frames: int) -> BlockInfo:
    parts = stored_parts(data, header, frames)
    sections: Counter[str] = Counter()
    findings: list[str] = []
    for part in parts:
        signal = header.signals[part.positions[0]]
        names = [header.signals[position].name for position in part.positions]
        length = frames * signal.per_frame
        if part.method == Method.LOSSY:
            sizes, found = lossy.describe(part.payload, len(names), length, header.frame_rate * signal.per_frame)
        else:
            names *= 2 if (part.method, signal.dtype) == (Method.EXACT, "float64") else 1
            sizes, found = lossless.describe(part.payload, len(names), length, names)
        sections.update(sizes)
        findings += found if signal.dtype == "int32" or part.method != Method.EXACT else ()
    sections["layout"] += len(data) - sum(len(part.payload) for part in parts)
    used = {part.method for part in parts}
    method = "lossy" if Method.LOSSY in used else "near-lossless" if Method.NEAR in used else "lossless"
    return BlockInfo(method, dict(+sections), tuple(dict.fromkeys(findings)))


def _signal_fields(header: Header, frames: int) -> Ints:
    """A BlockSignal of native/src/block.h for each signal, once the block is known to be within the limit."""
    if frames * header.frame_samples > MAX_BLOCK_SAMPLES:
        raise DamagedArchiveError(
            f"A block declares {frames:,} frames, past the limit of {MAX_BLOCK_SAMPLES:,} samples."
        )
    return _block_signals(header.signals)


@once_for_signals
def _block_signals(signals: tuple[Signal, ...]) -> Ints:
    fields: list[int] = []
    for one in signals:
        fields += one.per_frame, _TYPES[one.dtype], one.minimum, one.maximum, one.invalid is not None, one.invalid or 0
    return np.array(fields, np.int64)


@once_for_signals
def _words_per_frame(signals: tuple[Signal, ...]) -> list[int]:
    return [signal.per_frame * (1 + (signal.dtype == "float64")) for signal in signals]


def _split(words: Int32s, header: Header, frames: int) -> Sequence[Array]:
    if fits_a_matrix(header.signals):
        return Rows(words.reshape(len(header.signals), frames * header.signals[0].per_frame))
    samples, start, words = [], 0, words.reshape(-1)
    for signal, count in zip(header.signals, _words_per_frame(header.signals), strict=True):
        stored = words[start : (start := start + frames * count)]
        samples.append(stored if signal.dtype == "int32" else stored.view(signal.dtype))
    return samples


def _placements(data: bytes, header: Header, frames: int) -> list[_Placement]:
    fields = np.zeros((len(header.signals), len(_Placement._fields)), np.int64)
    try:
        _place_signals(data, _signal_fields(header, frames), frames, fields)
    except DamagedArchiveError:
        if (method := max((_Placement(*row).method for row in fields), default=0)) > max(Method):
            raise DamagedArchiveError(f"A block uses method {method}, which this version does not know.") from None
        raise
    return [_Placement(*row) for row in fields.tolist()]


def _fill_float_grids(data: bytes, header: Header, frames: int, samples: Sequence[Array]) -> None:
    """Replace the grid indices at the start of each such signal by its floats."""
    from ecgcodec.codec.float_grid import join_floats

    for at, stored in zip(_placements(data, header, frames), samples, strict=True):
        if at.method == Method.GRID:
            indices = stored.view(np.int32)[: len(stored)]
            stored[:] = join_floats(indices, data[at.side : at.side + at.side_size], stored.dtype.name)


@c_function
def _decode_block(
    data: bytes, signals: Ints, frames: int, frame_rate: float, tables: Int32s, model: Int16s, words: Out[Int32s]
) -> int:
    """Fill `words`, and return their check or _HAS_FLOAT_GRID."""


@c_function
def _finish_block(data: bytes, signals: Ints, frames: int, words: Out[Int32s]) -> int:
    """Mark the invalid runs in a block whose floats on a grid are filled in, and return its check."""


@c_function
def _place_signals(data: bytes, signals: Ints, frames: int, placements: Out[Ints]) -> None:
    """Fill a `_Placement` for each signal, as far as the block is sound."""


@c_function
def _check_words(words: Int32s) -> int:
    """The check of docs/format.md."""

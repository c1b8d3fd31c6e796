"""The layout of a block: parts, each with some signals of one rate, coded by one method. See docs/format-lossy.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ecgcodec.arrays import Ints
from ecgcodec.codec.bytestream import ByteReader, ByteWriter
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.header import Header
from ecgcodec.limits import MAX_BLOCK_SAMPLES

MAX_EXPONENT = 900

_METHOD_MASK, _MORE_PARTS, _HAS_RUNS = 0x3F, 0x40, 0x80
_NO_RUNS, _SAME_RUNS = 0, 1


class Method(IntEnum):
    EXACT = 0
    NEAR = 1
    LOSSY = 2
    GRID = 3


_METHODS = tuple(Method)


@dataclass(frozen=True)
class Part:
    """`runs` is empty, or has for each signal the positions at which its samples turn invalid and valid again.

    A lossy part of float signals has `exponents`: each signal's values are whole multiples of 2 to that power.
    A grid part has `sides`: what turns each signal's integers into its floats.
    """

    method: Method
    positions: tuple[int, ...]
    payload: bytes
    runs: tuple[Ints, ...] = ()
    exponents: tuple[int, ...] = ()
    sides: tuple[bytes, ...] = ()


def pack_parts(parts: Sequence[Part]) -> bytes:
    out = ByteWriter()
    for part in parts:
        more = part is not parts[-1]
        out.pack("B", part.method | _MORE_PARTS * more | _HAS_RUNS * bool(part.runs))
        if more:
            out.unsigned(len(part.positions))
            for gap in np.diff(part.positions, prepend=-1).tolist():
                out.unsigned(gap - 1)
        _write_runs(out, part.runs)
        for exponent in part.exponents:
            out.signed(exponent)
        for side in part.sides:
            out.sized(side)
        (out.sized if more else out.raw)(part.payload)
    return bytes(out.data)


def unpack_parts(data: bytes, header: Header, frames: int) -> list[Part]:
    """Parts that between them hold every signal of the header once."""
    if frames * header.frame_samples > MAX_BLOCK_SAMPLES:
        raise DamagedArchiveError(
            f"A block declares {frames:,} frames, past the limit of {MAX_BLOCK_SAMPLES:,} samples."
        )
    reader, left, parts = ByteReader(data), list(range(len(header.signals))), []
    while left:
        tag = reader.raw(1)[0]
        if tag & _METHOD_MASK >= len(_METHODS):
            raise DamagedArchiveError(f"A block uses method {tag & _METHOD_MASK}, which this version does not know.")
        method, more = _METHODS[tag & _METHOD_MASK], tag & _MORE_PARTS
        positions = _read_positions(reader, left) if more else left
        left = sorted(set(left) - set(positions)) if more else []
        kinds = {(header.signals[position].per_frame, header.signals[position].dtype) for position in positions}
        per_frame, dtype = kinds.pop()
        if kinds or method == (Method.GRID if dtype == "int32" else Method.NEAR):
            raise DamagedArchiveError("A part of a block holds signals that its method cannot code together.")
        runs = _read_runs(reader, len(positions), frames * per_frame) if tag & _HAS_RUNS else ()
        scaled = positions if dtype != "int32" and method == Method.LOSSY else ()
        exponents = tuple(reader.signed(MAX_EXPONENT) for _ in scaled)
        sides = tuple(reader.sized() for _ in positions) if method == Method.GRID else ()
        parts.append(Part(method, tuple(positions), reader.sized() if more else reader.rest(), runs, exponents, sides))
    if reader.remaining:
        raise DamagedArchiveError("A block has bytes after its last part.")
    return parts


def _read_positions(reader: ByteReader, left: list[int]) -> list[int]:
    positions = [-1]
    for _ in range(reader.unsigned(len(left) - 1)):
        positions.append(positions[-1] + 1 + reader.unsigned())
    if len(positions) == 1 or not set(positions[1:]) <= set(left):
        raise DamagedArchiveError("A part of a block names signals that are not there.")
    return positions[1:]


def _write_runs(out: ByteWriter, runs: Sequence[Ints]) -> None:
    for index, edges in enumerate(runs):
        if not len(edges):
            out.unsigned(_NO_RUNS)
        elif index and np.array_equal(edges, runs[index - 1]):
            out.unsigned(_SAME_RUNS)
        else:
            out.unsigned(_SAME_RUNS + len(edges) // 2)
            for gap in np.diff(edges, prepend=0).tolist():
                out.unsigned(gap)


def _read_runs(reader: ByteReader, signals: int, length: int) -> tuple[Ints, ...]:
    runs = [np.empty(0, np.int64)]
    for _ in range(signals):
        count = reader.unsigned(_SAME_RUNS + reader.remaining)
        edges = np.cumsum([reader.unsigned(length) for _ in range(2 * (count - _SAME_RUNS))], dtype=np.int64)
        if len(edges) and edges[-1] > length:
            raise DamagedArchiveError("A run of invalid samples ends after its block.")
        runs.append(runs[-1] if count == _SAME_RUNS else edges)
    return tuple(runs[1:])

"""Write a block's parts, each with some signals of one rate coded by one method, and turn signals into their rows.

docs/format-lossy.md gives the layout.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Array, Bools, Ints
from ecgcodec.codec.block import Method
from ecgcodec.codec.bytestream import ByteWriter
from ecgcodec.header import Signal

# Whole multiples of a power of two are exact in these types up to this many bits.
GRID_BITS = {"float32": 23, "float64": 30}

_MORE_PARTS, _HAS_RUNS = 0x40, 0x80
_NO_RUNS, _SAME_RUNS = 0, 1


@dataclass(frozen=True)
class Part:
    """`runs` is empty, or has for each signal the positions at which its samples turn invalid and valid again.

    A lossy part of float signals has `exponents`: each signal's values are whole multiples of 2 to that power.
    A grid part has `side_information`: what turns each signal's integers into its floats.
    """

    method: Method
    positions: tuple[int, ...]
    payload: bytes
    runs: tuple[Ints, ...] = ()
    exponents: tuple[int, ...] = ()
    side_information: tuple[bytes, ...] = ()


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
        for side in part.side_information:
            out.sized(side)
        (out.sized if more else out.raw)(part.payload)
    return bytes(out.data)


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


def validity(signals: Sequence[Signal], rows: Array) -> Bools | None:
    """(signals, n), or None if every sample is valid."""
    valid = np.array([signal.is_valid(row) for signal, row in zip(signals, rows, strict=True)])
    return None if valid.all() else valid


def invalid_runs(valid: Bools | None) -> tuple[Ints, ...]:
    return () if valid is None else tuple(np.flatnonzero(np.diff(row, prepend=True, append=True)) for row in valid)


def fill_invalid(rows: Array, valid: Bools | None) -> None:
    """Draw a straight line across each gap, which is the cheapest thing to code."""
    for row, known in () if valid is None else zip(rows, valid, strict=True):
        missing, present = np.flatnonzero(~known), np.flatnonzero(known)
        row[missing] = np.interp(missing, present, row[present]) if len(missing) and len(present) else 0


def float_bits(rows: Array) -> Array:
    """Bit patterns as int32 rows that rise with the value. float64 gives all high halves, then all low halves."""
    if rows.dtype == np.float32:
        return _ordered(rows.view(np.int32))
    bits = rows.view(np.int64)
    return np.concatenate([_ordered((bits >> 32).astype(np.int32)), bits.astype(np.int32)])


def _ordered(bits: Array) -> Array:
    """Flip all but the sign of negative patterns."""
    return np.asarray(bits ^ (bits >> 31 & 0x7FFFFFFF))

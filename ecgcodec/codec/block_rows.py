"""A record's signals as the rows of numbers that the methods code, and back: invalid samples and floats."""

from collections.abc import Sequence

import numpy as np

from ecgcodec.arrays import Array, Bools, Ints
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.header import Signal

# Whole multiples of a power of two are exact in these types up to this many bits.
GRID_BITS = {"float32": 23, "float64": 30}
ROWS_OF_A_SIGNAL = {"int32": 1, "float32": 1, "float64": 2}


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


def mark_invalid(signals: Sequence[Signal], rows: Array, runs: Sequence[Ints]) -> None:
    for signal, row, edges in zip(signals, rows, runs, strict=True):
        if not len(edges):
            continue
        if signal.dtype == "int32" and signal.invalid is None:
            raise DamagedArchiveError(f"A block has invalid samples in lead {signal.name!r}, which cannot have any.")
        invalid = np.repeat(np.arange(len(edges) + 1) % 2 == 1, np.diff(edges, prepend=0, append=len(row)))
        row[invalid] = signal.invalid if signal.dtype == "int32" else np.nan


def float_bits(rows: Array) -> Array:
    """Bit patterns as int32 rows that rise with the value. float64 gives all high halves, then all low halves."""
    if rows.dtype == np.float32:
        return _ordered(rows.view(np.int32))
    bits = rows.view(np.int64)
    return np.concatenate([_ordered((bits >> 32).astype(np.int32)), bits.astype(np.int32)])


def floats_of_bits(bits: Array, dtype: str) -> Array:
    if dtype == "float32":
        return _ordered(bits).view(np.float32)
    high, low = np.split(bits, 2)
    return np.asarray(_ordered(high).astype(np.int64) << 32 | low.astype(np.int64) & 0xFFFFFFFF).view(np.float64)


def _ordered(bits: Array) -> Array:
    """Flip all but the sign of negative patterns. This is its own inverse."""
    return np.asarray(bits ^ (bits >> 31 & 0x7FFFFFFF))


def stored_range(signals: Sequence[Signal]) -> Ints:
    """(signals, 2): the least and greatest integer that a decoder may give."""
    if signals[0].dtype != "int32":
        return np.tile([-1, 1], (len(signals), 1)).astype(np.int64) << GRID_BITS[signals[0].dtype]
    return np.array([end for signal in signals for end in (signal.minimum, signal.maximum)], np.int64).reshape(-1, 2)

"""Floats that sit on a grid, as the grid's integers and the few bytes that make them exact to the bit.

A program made each float from an integer by a formula. Where the formula is found, nothing else is needed. Where it is
only nearly found, each level of the grid gets a correction, and any sample that still differs is listed.
See docs/format-envelopes.md.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ecgcodec.adc_gain import HIGHEST, find_gain, find_step, roundings
from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.codec.bytestream import ByteReader, ByteWriter
from ecgcodec.errors import DamagedArchiveError

_MULTIPLY, _SINGLE, _NARROWED, _CORRECTIONS, _EXCEPTIONS = 1, 2, 4, 8, 16
_TRIAL_LEVELS = 256
_MOST_SIDE_BYTES = 1.0  # For each sample. Past this, the floats' own bits are about as cheap.


@dataclass(frozen=True)
class _Formula:
    """index / scale + offset, or index * scale + offset: in double precision, in single, or narrowed at the end."""

    flags: int
    scale: float
    offset: float = 0.0

    def values(self, indices: Array, dtype: str) -> Array:
        real = np.float32 if self.flags & _SINGLE else np.float64
        operation = np.multiply if self.flags & _MULTIPLY else np.divide
        with np.errstate(all="ignore"):
            values = np.asarray(operation(indices.astype(real), real(self.scale)) + real(self.offset))
            return (values.astype(np.float32) if self.flags & _NARROWED else values).astype(dtype)

    def indices(self, values: Array) -> Floats:
        operation = np.divide if self.flags & _MULTIPLY else np.multiply
        return np.asarray(np.rint(operation(values.astype(np.float64) - self.offset, self.scale)))


def split_floats(values: Array) -> tuple[Array, bytes] | None:
    """One signal's (samples,) float32 or float64 as int32 indices and side bytes, or None if it is on no grid."""
    finite = np.isfinite(values)
    levels = np.unique(values[finite])
    trial = levels[:: len(levels) // _TRIAL_LEVELS + 1]
    formula, fewest = None, len(trial) + 1
    for candidate in _formulas(levels):
        wrong = np.count_nonzero(candidate.values(candidate.indices(trial), values.dtype.name) != trial)
        if wrong < fewest:
            formula, fewest = candidate, int(wrong)
        if not fewest:
            break
    if formula is None or np.abs(formula.indices(levels[[0, -1]])).max() > HIGHEST:
        return None
    # A sample that is not finite repeats the one before it, which costs a predictor next to nothing.
    nearest = np.maximum.accumulate(np.where(finite, np.arange(len(values)), np.argmax(finite)))
    indices = formula.indices(values[nearest]).astype(np.int32)
    side = _side_information(formula, indices, values, values[nearest])
    return (indices, side) if len(side) <= _MOST_SIDE_BYTES * len(values) else None


def join_floats(indices: Array, side: bytes, dtype: str) -> Array:
    """The inverse of `split_floats`."""
    reader = ByteReader(side)
    flags = reader.unsigned(_MULTIPLY | _SINGLE | _NARROWED | _CORRECTIONS | _EXCEPTIONS)
    values = _Formula(flags, _read_number(reader), _read_number(reader)).values(indices, dtype)
    if np.isnan(values).any():  # Processors differ in the NaN that they make.
        raise DamagedArchiveError("A grid of floats has a formula that gives no number.")
    if flags & _CORRECTIONS:
        levels, level_of = np.unique(indices, return_inverse=True)
        bits = _bits(values)
        bits += _read_words(reader, len(levels))[level_of].astype(bits.dtype)
    if flags & _EXCEPTIONS:
        count = reader.unsigned(len(values))
        gaps, patterns = np.split(_read_words(reader, 2 * count), 2)
        if count and not (gaps.min() >= 0 and gaps.max() < len(values) and gaps.sum() < len(values)):
            raise DamagedArchiveError("A grid of floats lists a sample that is not there.")
        _bits(values)[np.cumsum(gaps)] = patterns
    if reader.remaining:
        raise DamagedArchiveError("A grid of floats has bytes after its end.")
    return values


def _formulas(levels: Array) -> Iterator[_Formula]:
    """The likely formulas for sorted distinct values, the simplest first."""
    if not len(levels):
        return
    wide = levels.astype(np.float64)
    with np.errstate(over="ignore"):
        single = np.array_equal(levels.astype(np.float32), levels)
    step = find_step(wide, 2.0**-23 if single else 2.0**-52)
    if step is None:
        gain = find_gain(np.asarray(levels.astype(str), np.float64)) if len(levels) <= 1 << 16 else None
        yield from [_Formula(0, gain)] if gain else []
        return
    anchor = float(wide[np.argmin(np.abs(wide))])
    shift = anchor - round(anchor / step) * step
    offsets = [0.0] if abs(shift) < step / 64 else [float(f"{shift:.6g}"), shift]
    if not offsets[0]:
        farthest = max(wide[0], wide[-1], key=abs)
        step = farthest / round(farthest / step)
    for offset in offsets:
        for flags, scale in ((0, 1 / step), (_MULTIPLY, step)):
            for rounded in islice(roundings(float(scale)), 20):
                yield _Formula(flags, rounded, offset)
                if single:
                    yield _Formula(flags | _NARROWED, rounded, offset)
                    yield _Formula(flags | _SINGLE, rounded, offset)


def _side_information(formula: _Formula, indices: Array, values: Array, filled: Array) -> bytes:
    predictions = _bits(formula.values(indices, values.dtype.name))
    # Adding zero turns -0.0 into 0.0, so that the sign of a zero is an exception and not a level's correction.
    residuals = _bits(filled + values.dtype.type(0)) - predictions
    corrections = np.empty(0, np.int64)
    if residuals.any():
        _, first, level_of = np.unique(indices, return_index=True, return_inverse=True)
        predictions += residuals[first][level_of]
        corrections = residuals[first].astype(np.int64)
    bits = _bits(np.ascontiguousarray(values))
    positions = np.flatnonzero(predictions != bits)
    out = ByteWriter()
    out.unsigned(formula.flags | _CORRECTIONS * bool(len(corrections)) | _EXCEPTIONS * bool(len(positions)))
    _write_number(out, formula.scale)
    _write_number(out, formula.offset)
    if len(corrections):
        _write_words(out, corrections)
    if len(positions):
        out.unsigned(len(positions))
        _write_words(out, np.concatenate([np.diff(positions, prepend=0), bits[positions]]))
    return bytes(out.data)


def _bits(values: Array) -> Array:
    return values.view(f"i{values.itemsize}")


def _write_number(out: ByteWriter, value: float) -> None:
    digits, exponent = np.format_float_scientific(value, trim="-").split("e")
    out.signed(int(digits.replace(".", "")))
    out.signed(int(exponent) - len(digits.partition(".")[2]))


def _read_number(reader: ByteReader) -> float:
    return float(f"{reader.signed()}e{reader.signed(400)}")


def _write_words(out: ByteWriter, words: Ints) -> None:
    """Zigzag coded, one byte plane after another, and deflated."""
    folded = (words << 1 ^ words >> 63).astype("<i8")
    out.sized(zlib.compress(folded.view(np.uint8).reshape(-1, 8).T.tobytes(), 9, wbits=-15))


def _read_words(reader: ByteReader, count: int) -> Ints:
    try:
        data = zlib.decompressobj(wbits=-15).decompress(reader.sized(), 8 * count + 1)
    except zlib.error as error:
        raise DamagedArchiveError("A grid of floats has a list that does not unpack.") from error
    if len(data) != 8 * count:
        raise DamagedArchiveError("A grid of floats has a list of the wrong length.")
    folded = np.frombuffer(data, np.uint8).reshape(8, -1).T.copy().view("<u8").ravel()
    return np.asarray(folded >> 1 ^ -(folded & 1)).astype(np.int64)

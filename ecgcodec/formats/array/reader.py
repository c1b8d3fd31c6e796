"""Read an array as a recording: from a .npy file, from a container of arrays, or as one record of a 3-D stack."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgcodec.adc_gain import (
    FEWEST_IN_A_ROW,
    GainSearch,
    has_recordings_in_rows,
    signals_on_grids,
    stored_values,
    time_axis,
)
from ecgcodec.arrays import Array
from ecgcodec.errors import DataError, warn
from ecgcodec.formats.array.containers import choose_array, record_index
from ecgcodec.formats.array.npy import NpyHeader, parse_header, read_header
from ecgcodec.formats.array.stored import MAX_STACK_RECORDS, File, RawArray, StoredArray, Stream
from ecgcodec.formats.envelope import MAX_SIDE_BYTES, pack
from ecgcodec.formats.source import ReadOptions, Source, check_signal_count, read_bytes, salvaged, spans
from ecgcodec.formats.text import parse_units, unnamed, usual_unit, with_units
from ecgcodec.header import Header, Signal

_INT32 = np.iinfo(np.int32)


@dataclass(frozen=True)
class _Packaging:
    """What surrounds an array: the .npy header to restore it under, and the rest of its file.

    `tail` is the number of bytes after the array in a .npy file, negative if that is cut short, and None in a
    container. `others` are words for what else a container holds.
    """

    raw: bytes
    suffix: str = ".npy"
    tail: int | None = None
    others: str = ""
    rate: float | None = None
    unit: str = ""


def open_npy(path: Path, options: ReadOptions) -> Source:
    file, raw = File.at(path), read_header(path)
    header = parse_header(raw, path)
    array = RawArray(header.shape, header.dtype, Stream(file), len(raw), header.dtype, header.fortran_order)
    packaging = _Packaging(raw, path.suffix, file.size - len(raw) - array.nbytes)
    return _open(path, array, packaging, options, record_index(options.dataset or ""), "")


def open_npz(path: Path, options: ReadOptions) -> Source:
    return _open_container(path, "npz", options)


def open_mat(path: Path, options: ReadOptions) -> Source:
    return _open_container(path, "mat", options)


def open_hdf5(path: Path, options: ReadOptions) -> Source:
    return _open_container(path, "hdf5", options)


def _open_container(path: Path, format: str, options: ReadOptions) -> Source:
    choice = choose_array(File.at(path), format, options.dataset)
    if not options.member:
        choice.array.verify()
    raw = NpyHeader(choice.array.dtype, False, choice.array.shape).to_bytes()
    packaging = _Packaging(raw, others=choice.others, rate=choice.rate, unit=usual_unit(choice.unit))
    return _open(path, choice.array, packaging, options, choice.index, f"{choice.name}/")


def _open(
    path: Path, array: StoredArray, packaging: _Packaging, options: ReadOptions, index: int | None, prefix: str
) -> Source:
    """`index` is the record of a stack that the user chose, as a recording of its own."""
    if len(array.shape) != 3:
        return ArraySource(path, array, packaging, options)
    count = array.shape[0]
    if packaging.tail:
        raise DataError(f"{path} has {abs(packaging.tail):,} bytes too {'many' if packaging.tail > 0 else 'few'}.")
    if not array.size or count > MAX_STACK_RECORDS:
        raise DataError(f"{path} has the shape {array.shape}. It must hold from 1 to {MAX_STACK_RECORDS:,} records.")
    if options.member is not None:
        packaging = replace(packaging, others="" if options.member else packaging.others)
        return MemberSource(path, array.member(options.member), packaging, options)
    if index is None or index >= count:
        raise DataError(
            f"{path} has the shape {array.shape}, and so {count:,} records. To compress them, name the file (not "
            "gzipped) or pass --convert. To take one, give --dataset (dataset= in Python): "
            f"'{prefix}0' to '{prefix}{count - 1}'."
        )
    header = replace(parse_header(packaging.raw, path), shape=array.shape[1:])
    packaging = replace(packaging, raw=header.to_bytes(), tail=None, others="")
    return ArraySource(path, array.member(index), packaging, options)


class ArraySource(Source):
    """An array of one or two dimensions. One that is not a .npy file of its own is restored as such a file."""

    format = "npy"

    def __init__(self, path: Path, array: StoredArray, packaging: _Packaging, options: ReadOptions) -> None:
        self._path, self._array, self._packaging = path, array, packaging
        self.is_extract = packaging.tail is None and (options.dataset is not None or options.member is not None)
        self._axis = time_axis(array.shape, path)
        count = array.shape[1 - self._axis] if len(array.shape) > 1 else 1
        check_signal_count(path, count)
        if (rate := packaging.rate or options.fs) is None:
            raise DataError(f"{path} does not state its sampling rate. Pass --fs.")
        parsed = parse_header(packaging.raw, path)
        frames = self._whole_frames(parsed, count, salvage=options.salvage)
        self._signals = tuple(replace(each, unit=packaging.unit) for each in self._find_signals(frames, count))
        self._scale = parse_units(options.units)[1] if options.units and not packaging.unit else 1.0
        header = with_units(Header(rate, self._signals, parsed.comments), options.units)
        super().__init__((path,), header, frames, (8.0 * np.dtype(array.dtype).itemsize,) * count)

    @property
    def same_bytes(self) -> bool:
        return not self.is_extract

    @property
    def kept(self) -> tuple[Path, ...]:
        tail = self._packaging.tail
        return () if self.is_extract or (tail is not None and 0 <= tail <= MAX_SIDE_BYTES) else self.files

    def _whole_frames(self, parsed: NpyHeader, count: int, *, salvage: bool) -> int:
        frames, tail = self._array.shape[self._axis], self._packaging.tail or 0
        if tail < 0:
            layout = parsed.layout(len(self._packaging.raw), self._axis)
            missing = -(tail // layout.value_bytes)
            frames = max(frames - (-(-missing // count) if layout.by_frame else missing), 0)
            found = (
                f"{self._path} holds {layout.end + tail:,} bytes, but its shape {parsed.shape} takes {layout.end:,}."
            )
            salvaged(found, f"{frames:,} whole frames", salvage=salvage)
        return frames

    def _values(self, first: int, end: int) -> Array:
        """(signals, frames), in the array's type."""
        values = self._array.read(self._axis, first, end)
        return np.atleast_2d(values if self._axis else values.T)

    def _find_signals(self, frames: int, count: int) -> tuple[Signal, ...]:
        """Integers stay as they are. A float signal becomes integers only if they give back its very bits."""
        dtype = np.dtype(self._array.dtype)
        if count >= FEWEST_IN_A_ROW and has_recordings_in_rows(self._values(0, min(frames, 256)).T.astype(np.float64)):
            warn(
                f"{self._path} seems to hold {count:,} samples of one recording in each of its {frames:,} frames, but "
                f"was read as {count:,} signals. Save a set of recordings as (records, samples, 1)."
            )
        blocks = (self._values(first, end) for first, end in spans(frames, count))
        if dtype.kind != "f":
            low, high = _integer_range(self._path, dtype, blocks)
            return tuple(Signal(unnamed(at), minimum=low, maximum=high) for at in range(count))
        signals = [Signal(unnamed(at), dtype="float64" if dtype.itemsize == 8 else "float32") for at in range(count)]
        if dtype.itemsize < 8:
            return tuple(signals)
        searches = [GainSearch() for _ in signals]
        for block in blocks:
            for search, values in zip(searches, block, strict=True):
                search.add(values.astype(np.float64))
                if _has_odd_bits(values):
                    search.gain = None
        return signals_on_grids(signals, searches)

    def _samples(self, first: int, end: int) -> tuple[Array, ...]:
        return tuple(map(stored_values, self._signals, self._values(first, end)))

    def _envelope(self, *, exact: bool) -> bytes:
        packaging = self._packaging
        if exact and self.kept and packaging.tail is None:
            warn(f"{self._path} is stored as it is beside its samples. For a smaller archive, choose with --dataset.")
        tail = (packaging.tail or 0) if exact and not self.kept else 0
        gains = [signal.gain for signal in self._signals] if exact and self._array.dtype[1] == "f" else []
        fields = {
            "suffix": packaging.suffix,
            "axis": self._axis,
            "scale": None if self._scale == 1 else self._scale,
            "gains": gains[:1] if len(set(gains)) == 1 else gains,
            "kept": bool(self.kept) or None,
            "extra": packaging.others or ("bytes after the array" if (packaging.tail or 0) > 0 else None),
        }
        return pack(fields, [packaging.raw, read_bytes(self._path, self._path.stat().st_size - tail, tail)])


class MemberSource(ArraySource):
    """One record of a stack. Its envelope has the header of the whole stack, and its name is its index."""

    format = "stack"

    def __init__(self, path: Path, array: StoredArray, packaging: _Packaging, options: ReadOptions) -> None:
        super().__init__(path, array, packaging, options)
        self.name = str(options.member)


def _integer_range(path: Path, dtype: np.dtype[Any], blocks: Iterable[Array]) -> tuple[int, int]:
    limits = np.iinfo(dtype)
    low, high = max(limits.min, _INT32.min), min(limits.max, _INT32.max)
    if (low, high) != (limits.min, limits.max):
        for block in blocks:
            if int(block.min()) < low or int(block.max()) > high:
                raise DataError(f"{path} holds integers past 32 bits. Leave out a column of times, or save floats.")
    return low, high


def _has_odd_bits(values: Array) -> bool:
    """Whether there is a -0.0, or a NaN other than numpy's own."""
    odd = values[(values == 0) | np.isnan(values)].astype(np.float64)
    return not np.isin(odd.view(np.int64), np.array([0.0, np.nan]).view(np.int64)).all()

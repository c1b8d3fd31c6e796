"""Read and write NumPy's .npy files. They hold one array, and no rate, names or units."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgcodec.adc_gain import GainSearch, signals_on_grids, stored_values, time_axis
from ecgcodec.arrays import Array
from ecgcodec.errors import DataError, warn
from ecgcodec.formats.array.npy import ArrayLayout, NpyHeader, parse_header, read_header
from ecgcodec.formats.conversion import at_highest_rate, lost_in_a_matrix
from ecgcodec.formats.envelope import MAX_SIDE_BYTES, Envelope, factor, pack, reading_envelope, text, whole
from ecgcodec.formats.source import Create, ReadOptions, Source, check_signal_count, read_bytes, salvaged, spans
from ecgcodec.formats.text import is_mark, is_unnamed, parse_units, unnamed, with_units
from ecgcodec.header import Header, Signal
from ecgcodec.record import Record

_INT32 = np.iinfo(np.int32)


class NpySource(Source):
    format = "npy"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._raw, self._size = path, read_header(path), path.stat().st_size
        parsed = parse_header(self._raw, path)
        self._axis = time_axis(parsed.shape, path)
        self._layout = layout = parsed.layout(len(self._raw), self._axis)
        check_signal_count(path, layout.count)
        if options.fs is None:
            raise DataError(f"{path} does not state its sampling rate, as no .npy file does. Pass --fs.")
        frames = layout.frames
        if self._size < layout.end:
            missing = -((self._size - layout.end) // layout.value_bytes)
            frames = max(frames - (-(-missing // layout.count) if layout.by_frame else missing), 0)
            found = f"{path} holds {self._size:,} bytes, but its shape {parsed.shape} takes {layout.end:,}."
            salvaged(found, f"{frames:,} whole frames", salvage=options.salvage)
        self._signals = self._find_signals(frames)
        self._scale = parse_units(options.units)[1] if options.units else 1.0
        header = with_units(Header(options.fs, self._signals, parsed.comments), options.units)
        super().__init__((path,), header, frames, (8.0 * layout.value_bytes,) * layout.count)

    @property
    def kept(self) -> tuple[Path, ...]:
        return () if 0 <= self._size - self._layout.end <= MAX_SIDE_BYTES else self.files

    def _find_signals(self, frames: int) -> tuple[Signal, ...]:
        """Integers stay as they are. A float signal becomes integers only if they give back its very bits."""
        dtype, count = np.dtype(self._layout.dtype), self._layout.count
        blocks = (self._layout.read(self._path, first, end) for first, end in spans(frames, count))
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
        return tuple(map(stored_values, self._signals, self._layout.read(self._path, first, end)))

    def _envelope(self, *, exact: bool) -> bytes:
        tail = self._size - self._layout.end if exact and not self.kept else 0
        is_float = self._layout.dtype[1] == "f"
        gains = [signal.gain for signal in self._signals] if exact and is_float else []
        fields = {
            "suffix": self._path.suffix,
            "axis": self._axis,
            "scale": None if self._scale == 1 else self._scale,
            "gains": gains[:1] if len(set(gains)) == 1 else gains,
            "kept": bool(self.kept) or None,
        }
        return pack(fields, [self._raw, read_bytes(self._path, self._size - tail, tail)])


def restore_exactly(
    envelope: Envelope, name: str, header: Header, frames: int, blocks: Iterable[Record], create: Create
) -> None:
    with reading_envelope():
        raw, suffix = envelope.blob(0), text(envelope.fields.get("suffix", ""))
        layout = parse_header(raw, name).layout(len(raw), whole(envelope.fields["axis"], 1))
        gains = [factor(gain) for gain in envelope.fields.get("gains", [1])]
        gains *= len(header.signals) // len(gains)
        if (layout.frames, layout.count, len(gains)) != (frames, len(header.signals), layout.count):
            raise ValueError("the array has another shape than the record")
    signals = [replace(signal, gain=gain, baseline=0) for signal, gain in zip(header.signals, gains, strict=True)]
    _write(name + suffix, raw, layout, signals, blocks, create, envelope.blob(1))


def write_npy(
    envelope: Envelope, name: str, header: Header, frames: int, blocks: Iterable[Record], create: Create
) -> None:
    """In the source's type and orientation if the values allow, or else as physical values in float64."""
    most = max(signal.per_frame for signal in header.signals)
    with reading_envelope():
        suffix = text(envelope.fields.get("suffix", "" if envelope.blob(0) else ".npy"))
        source = parse_header(envelope.blob(0), name) if envelope.blob(0) else None
        axis, scale = whole(envelope.fields.get("axis", 0), 1), factor(envelope.fields.get("scale", 1))
    signals = [replace(signal, gain=_unscaled(signal.gain, scale)) for signal in header.signals]
    parsed = source or NpyHeader("<f8", False, (0, 0))
    if not all(_holds(np.dtype(parsed.dtype), signal) for signal in signals):
        parsed = replace(parsed, dtype="<f4" if all(signal.dtype == "float32" for signal in signals) else "<f8")
    shape = (frames * most, len(signals))[:: -1 if axis else 1][: 1 if len(parsed.shape) == len(signals) == 1 else 2]
    parsed = replace(parsed, shape=shape, comments=tuple(filter(is_mark, header.comments)))
    if source is None:
        _say_what_is_lost(name, header, most)
    raw = parsed.to_bytes()
    blocks = (Record(header, at_highest_rate(block)) for block in blocks)
    _write(name + suffix, raw, parsed.layout(len(raw), axis), signals, blocks, create)


def _write(
    name: str,
    raw: bytes,
    layout: ArrayLayout,
    signals: list[Signal],
    blocks: Iterable[Record],
    create: Create,
    tail: bytes = b"",
) -> None:
    def values(signal: Signal, stored: Array) -> Array:
        as_stored = (signal.gain, signal.baseline) == (1, 0) and (signal.dtype != "int32" or layout.dtype[1] != "f")
        return stored if as_stored else signal.to_physical(stored)

    with create(name) as file:
        file.write(raw)
        first = 0
        for block in blocks:
            layout.write(file, first, list(map(values, signals, block.samples)))
            first += len(block.samples[0])
        file.seek(layout.end)
        file.write(tail)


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


def _unscaled(gain: float, scale: float) -> float:
    """The gain that the file's own values have, without the scale that `--units` gave them."""
    return gain if scale == 1 else float(f"{gain / scale:.14g}")


def _holds(dtype: np.dtype[Any], signal: Signal) -> bool:
    if dtype.kind == "f":
        return dtype.itemsize == 8 or (dtype.itemsize == 4 and signal.dtype == "float32")
    is_plain = (signal.dtype, signal.gain, signal.baseline, signal.invalid) == ("int32", 1, 0, None)
    return is_plain and np.iinfo(dtype).min <= signal.minimum and signal.maximum <= np.iinfo(dtype).max


def _say_what_is_lost(name: str, header: Header, most: int) -> None:
    units = ", ".join(dict.fromkeys(signal.unit for signal in header.signals if signal.unit))
    lost = [f"the rate ({header.frame_rate * most:g} Hz)"]
    lost += [f"the units ({units})"] * bool(units) + ["the lead names"] * (not all(map(is_unnamed, header.names)))
    lost += ["the pauses"] * bool(header.breaks) + lost_in_a_matrix(header)
    warn(f"{name}: .npy cannot hold {', '.join(lost)}.")

"""One WFDB signal file: read any stretch of it, or write it block by block."""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError
from ecgcodec.formats.packing import DIFFERENCES, STORAGES, interleave, pack, separate, unpack
from ecgcodec.formats.source import read_bytes, spans
from ecgcodec.formats.wfdb import flac
from ecgcodec.formats.wfdb.header import SignalLine


class SignalFile:
    """The signals at `positions` of a header, as they are stored: skew is not applied."""

    def __init__(self, path: Path, name: str, positions: list[int], lines: Sequence[SignalLine]) -> None:
        self.path = path
        self.name = name
        self.positions = positions
        self.lines = [lines[position] for position in positions]
        self.format = self.lines[0].format
        self.storage = STORAGES[self.format]
        self.offset = self.lines[0].offset
        self.widths = [line.per_frame for line in self.lines]
        self.size = path.stat().st_size
        self.initial = [line.first.value if line.first else line.adc_zero for line in self.lines]
        self._resume = (0, self.initial)
        if any(line.format != self.format for line in self.lines):
            raise DataError(f"The header gives {path} several storage formats, but a file has one. Correct the header.")
        if self.storage.is_flac and len(set(self.widths)) > 1:
            raise DataError(f"The header gives {path} several rates, but a FLAC file has one. Correct the header.")
        if self.format == DIFFERENCES and max(map(abs, self.initial)) > self.storage.highest:
            raise DataError(f"The header gives {path} a first value past 32 bits. Correct the header.")

    def whole_frames(self, *, salvage: bool) -> int:
        if self.storage.is_flac:
            rows = flac.count_rows(self.path, channels=len(self.lines), bits=self.storage.bits, salvage=salvage)
            return max(rows - self.offset, 0) // self.widths[0]
        return self.storage.samples_in(self.size - self.offset) // sum(self.widths)

    def size_for(self, frames: int) -> int:
        return self.offset + self.storage.size(frames * sum(self.widths))

    def read(self, first: int, end: int) -> list[Array]:
        """One (samples,) int32 array a signal."""
        if first >= end:
            return [np.empty(0, np.int32) for _ in self.lines]
        if self.storage.is_flac:
            rows = flac.read_rows(self.path, *(self.offset + frame * self.widths[0] for frame in (first, end)))
            return separate(rows, [1] * len(self.lines))
        return self._summed(first, end) if self.format == DIFFERENCES else self._unpacked(first, end)

    def rewritten_span(self, frames: int) -> tuple[int, int]:
        """The bytes that whole groups of samples fill. A prologue lies before them and a tail after."""
        samples = frames * sum(self.widths)
        end = self.offset + self.storage.size(samples - samples % self.storage.group)
        return min(self.offset, self.size), min(end, self.size)

    def has_stray_bits(self, frames: int) -> bool:
        """Whether a bit that the format leaves unused is set, so that packing the samples would give other bytes."""
        if self.storage.bits != 10:
            return False
        start, stop = self.rewritten_span(frames)
        pieces = (read_bytes(self.path, start + 4 * a, 4 * (b - a)) for a, b in spans((stop - start) // 4, 3))
        return any(pack(self.format, unpack(self.format, piece)) != piece for piece in pieces)

    def _unpacked(self, first: int, end: int) -> list[Array]:
        width = sum(self.widths)
        skipped = first * width % self.storage.group
        start = self.offset + self.storage.size(first * width - skipped)
        samples = unpack(self.format, read_bytes(self.path, start, self.size_for(end) - start))
        return separate(samples[skipped : skipped + (end - first) * width].reshape(-1, width), self.widths)

    def _summed(self, first: int, end: int) -> list[Array]:
        """Add up differences from the start of the file, or from where the last read began."""
        frame, levels = self._resume if self._resume[0] <= first else (0, self.initial)
        for a, b in spans(first - frame, sum(self.widths)):
            steps = self._unpacked(frame + a, frame + b)
            levels = [level + int(step.sum()) for level, step in zip(levels, steps, strict=True)]
        self._resume = (first, levels)
        steps = self._unpacked(first, end)
        return [(np.cumsum(step) + level).astype(np.int32) for level, step in zip(levels, steps, strict=True)]


class SignalWriter:
    """Packs consecutive blocks of the signals of one file. Samples short of a whole group wait for the next block."""

    def __init__(self, file: BinaryIO, format: int, widths: list[int], initial: Sequence[int] = ()) -> None:
        self._file = file
        self._format = format
        self._widths = widths
        self._levels = list(initial)
        self._waiting: Array = np.empty(0, np.int32)

    def write(self, signals: list[Array]) -> None:
        if not len(signals[0]):
            return
        if self._format == DIFFERENCES:
            levels, self._levels = self._levels, [int(stored[-1]) for stored in signals]
            signals = [np.diff(stored, prepend=level) for stored, level in zip(signals, levels, strict=True)]
        samples = interleave(signals, self._widths).ravel()
        if len(self._waiting):
            samples = np.concatenate([self._waiting, samples])
        whole = len(samples) - len(samples) % STORAGES[self._format].group
        self._file.write(pack(self._format, samples[:whole]))
        self._waiting = samples[whole:]

    def finish(self) -> None:
        """Write the last group, filled up with zeros."""
        missing = -len(self._waiting) % STORAGES[self._format].group
        self._file.write(pack(self._format, np.pad(self._waiting, (0, missing))))


class Totals:
    """Each signal's first stored value, and its checksum: the sum of its stored values modulo 65536."""

    def __init__(self, count: int) -> None:
        self.firsts: list[int | None] = [None] * count
        self.sums = [0] * count

    def add(self, position: int, stored: Array) -> None:
        if self.firsts[position] is None and len(stored):
            self.firsts[position] = int(stored[0])
        self.sums[position] = (self.sums[position] + int(stored.sum(dtype=np.int64))) % 65536

    def signed_sum(self, position: int) -> int:
        return (self.sums[position] + 32768) % 65536 - 32768

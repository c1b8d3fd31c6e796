"""A recording that is read a stretch at a time, so that a repair's memory does not depend on its length."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.errors import DataError, UsageError
from ecgcodec.formats.source import spans
from ecgcodec.header import Header, Signal
from ecgcodec.record import Record


@dataclass(frozen=True)
class Recording:
    """`read(first, end)` gives frames `first` to `end` of `frames`."""

    header: Header
    frames: int
    read: Callable[[int, int], Record]

    @classmethod
    def of(cls, record: Record) -> "Recording":
        if not isinstance(record, Record):
            raise UsageError(f"Expected a Record, not {type(record).__name__}. Get one from read or Record.from_array.")
        if not record.signals:
            raise DataError(f"{record.name} has no signals.")
        return cls(record.header, record.frames, record.cut)

    def rate(self, position: int) -> float:
        return self.header.frame_rate * self.header.signals[position].per_frame

    def segments(self) -> list[tuple[int, int]]:
        """The first and end frame of each stretch that was recorded without a pause."""
        inside = (frame for frame, _ in self.header.breaks if 0 < frame < self.frames)
        return list(pairwise(sorted({0, *inside, self.frames})))

    def blocks(self, first: int, end: int) -> Iterator[tuple[int, Record]]:
        """Frames `first` to `end` in blocks of bounded size, each with its first frame."""
        for start, stop in spans(end - first, self.header.frame_samples):
            yield first + start, self.read(first + start, first + stop)

    def physical(self, positions: Sequence[int], first: int, end: int) -> list[Floats]:
        """Some signals, each (samples,) at its own rate and in its own unit, with NaN where invalid."""
        signals = [self.header.signals[position] for position in positions]
        leads = [np.empty((end - first) * signal.per_frame) for signal in signals]
        for start, block in self.blocks(first, end):
            for position, signal, lead in zip(positions, signals, leads, strict=True):
                stored = block.samples[position]
                signal.to_physical(stored, lead[(start - first) * signal.per_frame :][: len(stored)])
        return leads

    def with_signal(self, signal: Signal) -> "Recording":
        """With one more signal, last, whose samples are all zero."""
        header = replace(self.header, signals=(*self.header.signals, signal))

        def read(first: int, end: int) -> Record:
            block = self.read(first, end)
            added = np.zeros((end - first) * signal.per_frame, signal.dtype)
            return replace(block, header=header.cut(first, end), samples=(*block.samples, added))

        return Recording(header, self.frames, read)

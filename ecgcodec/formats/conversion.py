"""What writers share: a first pass for the range of the values, and moving samples to another calibration."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from tempfile import SpooledTemporaryFile

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import warn
from ecgcodec.formats.text import is_mark
from ecgcodec.header import Header, Signal
from ecgcodec.record import Record

_IN_MEMORY_BYTES = 64 << 20


@dataclass(frozen=True)
class Extent:
    """The lowest and highest valid stored value of a signal, and how many of its samples are invalid."""

    low: float = math.inf
    high: float = -math.inf
    invalid: int = 0

    @property
    def ends(self) -> tuple[float, float]:
        return (self.low, self.high) if self.low <= self.high else (0.0, 0.0)

    def including(self, signal: Signal, stored: Array) -> "Extent":
        valid = stored[signal.is_valid(stored)]
        low, high = (float(valid.min()), float(valid.max())) if len(valid) else (self.low, self.high)
        return Extent(min(self.low, low), max(self.high, high), self.invalid + len(stored) - len(valid))


@contextmanager
def spooled(header: Header, blocks: Iterable[Record]) -> Iterator[tuple[list[Extent], Iterator[Record]]]:
    """Each signal's extent, and the same blocks once more. A long recording waits in a temporary file."""
    extents = [Extent()] * len(header.signals)
    lengths = []
    with SpooledTemporaryFile(_IN_MEMORY_BYTES) as file:
        for block in blocks:
            lengths.append(block.frames)
            for position, (signal, stored) in enumerate(zip(header.signals, block.samples, strict=True)):
                extents[position] = extents[position].including(signal, stored)
                file.write(stored.astype(signal.dtype, copy=False).tobytes())
        file.seek(0)

        def next_samples(signal: Signal, frames: int) -> Array:
            return np.frombuffer(file.read(frames * signal.per_frame * np.dtype(signal.dtype).itemsize), signal.dtype)

        yield extents, (Record(header, tuple(next_samples(s, frames) for s in header.signals)) for frames in lengths)


def recalibrated(old: Signal, new: Signal, stored: Array) -> Array:
    """The stored values under `new` that are nearest to these under `old`. Invalid samples stay invalid."""
    if (old.gain, old.baseline, old.dtype) != (new.gain, new.baseline, new.dtype):
        return new.to_stored(old.to_physical(stored))
    if old.invalid is None or new.invalid in (None, old.invalid):
        return stored
    return np.where(stored == old.invalid, np.int32(new.invalid or 0), stored)


def places_in(source: Sequence[Signal], signals: Sequence[Signal], likely: Sequence[int] = ()) -> list[int | None]:
    """For each signal, the position in `source` of one with its name and calibration. No position is given twice.

    Among equals, those in `likely` come first and in its order.
    """
    ranks = {position: rank for rank, position in enumerate(likely)}
    free = defaultdict(list)
    for position, signal in sorted(enumerate(source), key=lambda pair: (ranks.get(pair[0], len(ranks)), pair[0])):
        free[signal.name, signal.unit, signal.gain, signal.baseline, signal.dtype].append(position)
    found = (free[signal.name, signal.unit, signal.gain, signal.baseline, signal.dtype] for signal in signals)
    return [positions.pop(0) if positions else None for positions in found]


def warn_of_zone(name: str, title: str, start: str) -> None:
    if zone := re.search(r"(?:[-+]\d\d:\d\d|Z)$", start):
        warn(f"{name}: {title} cannot hold the time zone of the start, {zone[0]}.")


def at_highest_rate(block: Record) -> tuple[Array, ...]:
    """Stored values for a format with one rate: slower signals repeat their samples."""
    length = max(map(len, block.samples))
    return tuple(
        each if len(each) == length else each[np.arange(length) * len(each) // length] for each in block.samples
    )


def lost_in_a_matrix(header: Header) -> list[str]:
    """What neither a table nor an array has a place for."""
    lost = {
        "the comments": not all(map(is_mark, header.comments)),
        "the start": bool(header.start),
        "several rates (slower signals repeat their samples)": len({each.per_frame for each in header.signals}) > 1,
    }
    return [what for what, is_there in lost.items() if is_there]

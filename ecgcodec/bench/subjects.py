"""The records that a sweep runs on."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ecgcodec.comparison.alignment import Recording
from ecgcodec.comparison.inputs import named_records
from ecgcodec.errors import DataError
from ecgcodec.formats import Source, open_source
from ecgcodec.formats.source import spans
from ecgcodec.leads import find_leads
from ecgcodec.record import Record

SAMPLE_SEED = 0


@dataclass(frozen=True)
class Reading:
    """Which part of each record to take, and what the user says of files that do not state it."""

    leads: str | None = None
    start_s: float | None = None
    seconds: float | None = None
    fs: float | None = None
    units: str | None = None
    salvage: bool = False

    def open(self, path: Path) -> tuple[Source, list[int], int, int]:
        """The source, and the positions, first frame and end frame of the part chosen."""
        source = open_source(path, fs=self.fs, units=self.units, salvage=self.salvage)
        names = source.header.names
        positions = list(range(len(names))) if self.leads is None else find_leads(names, self.leads)
        return source, positions, *source.header.frame_range(source.frames, self.start_s, self.seconds)

    def recording(self, name: str, path: Path) -> Recording:
        """The part chosen, as if it were the whole record."""
        source, positions, first, end = self.open(path)

        def read(start: int, stop: int) -> Record:
            return source.read(first + start, first + stop).select(positions)

        return Recording(name, source.header.cut(first, end).select(positions), end - first, read)

    def blocks(self, path: Path) -> Iterator[Record]:
        part = self.recording(path.stem, path)
        return (part.read(first, end) for first, end in spans(part.frames, part.header.frame_samples))


@dataclass(frozen=True)
class Subject:
    """A record that can be read. `source_bytes` is what its chosen samples take in its files, and `whole_bytes` what
    all its samples take."""

    name: str
    path: Path
    files: tuple[Path, ...]
    samples: int
    seconds: float
    source_bytes: float
    whole_bytes: float


def find(inputs: Sequence[Path]) -> dict[str, Path]:
    """Each record once, under the name that an archive gives it. A name that is taken gets the input's number."""
    found: dict[str, Path] = {}
    seen = set()
    for number, given in enumerate(inputs, 1):
        for name, path in named_records(given).items():
            if path.resolve() not in seen:
                seen.add(path.resolve())
                found[f"input{number}/{name}" if name in found else name] = path
    if not found:
        raise DataError(f"There is no record in {', '.join(map(str, inputs))}. Name a record, or a folder of them.")
    return found


def draw(found: dict[str, Path], count: int | None) -> dict[str, Path]:
    """A simple random sample, the same on every run."""
    if count is None or count >= len(found):
        return found
    chosen = set(random.Random(SAMPLE_SEED).sample(list(found), count))
    return {name: path for name, path in found.items() if name in chosen}


def survey(name: str, path: Path, reading: Reading) -> Subject:
    """Read every chosen sample once, so that a record that is damaged is known before it joins an archive."""
    source, positions, first, end = reading.open(path)
    samples = sum(len(stored) for block in reading.blocks(path) for stored in block.samples)
    if not samples:
        raise DataError(f"{path} holds no samples.")
    bits = [width * signal.per_frame for width, signal in zip(source.sample_bits, source.header.signals, strict=True)]
    chosen_bytes = (end - first) * sum(bits[position] for position in positions) / 8
    seconds = (end - first) / source.header.frame_rate
    return Subject(name, path, source.files, samples, seconds, chosen_bytes, source.frames * sum(bits) / 8)

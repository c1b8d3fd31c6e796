"""The records that a sweep runs on, and the size that the whole folder would shrink to."""

import math
import os
import random
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ecgcodec.comparison.alignment import Recording
from ecgcodec.comparison.inputs import named_records
from ecgcodec.errors import DataError, warn
from ecgcodec.formats import Source, open_source
from ecgcodec.formats.source import spans
from ecgcodec.history import history_of, in_brief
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


def inspect_record(name: str, path: Path, reading: Reading) -> Subject:
    """Read every chosen sample once, so that a record that is damaged is known before it joins an archive."""
    source, positions, first, end = reading.open(path)
    samples = sum(len(stored) for block in reading.blocks(path) for stored in block.samples)
    if history := in_brief(history_of(source.header.comments)):
        warn(f"The errors do not count the earlier changes to {name} ({'; '.join(history)}).")
    if not samples:
        raise DataError(f"{path} holds no samples.")
    bits = [width * signal.per_frame for width, signal in zip(source.sample_bits, source.header.signals, strict=True)]
    chosen_bytes = (end - first) * sum(bits[position] for position in positions) / 8
    seconds = (end - first) / source.header.frame_rate
    return Subject(name, path, source.files, samples, seconds, chosen_bytes, source.frames * sum(bits) / 8)


@dataclass(frozen=True)
class Estimate:
    """A size. If only a sample of the records was measured, `margin` is half its 95% interval."""

    bytes: int
    margin: int | None


@dataclass(frozen=True)
class Folder:
    """All that the inputs hold, and how many of its `records` were `tried`.

    `sample_bytes` is what the samples of all records take. `other_bytes` is in files of no record, or of one that could
    not be read, and counts in full, though an archive deflates it.
    """

    records: int
    tried: int
    bytes: int
    sample_bytes: float
    other_bytes: int

    def shrinks_to(self, sizes: Sequence[tuple[Subject, float]]) -> Estimate:
        """From the bytes stored for some records: a ratio estimate, with its standard error and Student's t."""
        from scipy.special import stdtrit

        wholes = [(subject.whole_bytes, size * subject.whole_bytes / subject.source_bytes) for subject, size in sizes]
        before, after = map(sum, zip(*wholes, strict=True))
        size = round(after / before * self.sample_bytes) + self.other_bytes
        if self.tried == self.records or len(wholes) < 2:
            return Estimate(size, None)
        spread = statistics.stdev(stored - after / before * whole for whole, stored in wholes)
        error = spread * math.sqrt(len(wholes) * (1 - self.tried / self.records)) * self.sample_bytes / before
        return Estimate(size, round(stdtrit(len(wholes) - 1, 0.975) * error))


def measure_folder(
    inputs: Sequence[Path], found: dict[str, Path], tried: Sequence[str], subjects: Sequence[Subject]
) -> Folder:
    """Records outside a sample are not opened: a file beside one counts as theirs if it ends as a measured one does."""
    measured = {file.resolve() for subject in subjects for file in subject.files}
    untried = {found[name].resolve() for name in found.keys() - set(tried)}
    folders = {path.parent for path in untried}
    endings = {file.suffix for subject in subjects for file in subject.files[1:]}
    files = measured | untried | set(_files_below(inputs))
    files |= {beside for path in untried for ending in endings if (beside := path.with_suffix(ending)).is_file()}
    sizes = {file: file.stat().st_size for file in files}
    theirs = {file for file in files if file.suffix in endings and file.parent in folders}
    record_bytes = sum(sizes[file] for file in measured | untried | theirs)
    sample_share = sum(subject.whole_bytes for subject in subjects) / sum(sizes[file] for file in measured)
    total = sum(sizes.values())
    return Folder(len(found), len(tried), total, sample_share * record_bytes, total - record_bytes)


def _files_below(inputs: Sequence[Path]) -> Iterator[Path]:
    for given in inputs:
        for folder, _, names in os.walk(given):
            yield from (path.resolve() for name in names if (path := Path(folder, name)).is_file())

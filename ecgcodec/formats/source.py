"""What every format's reader offers, and the checks that all of them share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError, warn
from ecgcodec.formats.registry import FORMATS, GZIP
from ecgcodec.header import Header
from ecgcodec.limits import BLOCK_SAMPLES, MAX_HEADER_BYTES, MAX_RATE_HZ, MAX_SIGNALS
from ecgcodec.record import Origin, Record

MAX_SAMPLES = 1 << 40

Create = Callable[[str], BinaryIO]


class NoSignalsError(DataError):
    """The file is no recording in a format that ecgcodec reads."""


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of an input.

    `verbatim` asks that even a table comes back byte for byte. `dataset` names an array in a file that holds several.
    `columns` has the name and unit of each column of a table whose heading is in another file. `member` is the
    index of a record in a 3-D array that is stored whole. `quick` skips the search for the settings that a gzip file
    was packed with.
    """

    fs: float | None = None
    units: str | None = None
    salvage: bool = False
    verbatim: bool = False
    dataset: str | None = None
    columns: tuple[tuple[str, str], ...] = ()
    member: int | None = None
    quick: bool = False


class Source(ABC):
    """A recording on disk. It holds no open file, so it can be sent to another process.

    `files` are all that it is made of, and `sample_bits` is what a sample of each signal takes in them. `same_bytes`
    says whether an exact `restore`, with the files in `kept`, gives those files back. A multi-segment record lists
    its segments in `parts` and its other headers in `loose_files`. Its `layout` has, for each stretch that is no gap,
    the segment, the first frame, the number of frames, and the segment's position for each of the record's signals.
    """

    format: str
    is_extract = False  # It is one array of a file that may hold more, and is restored as a file of its own.
    parts: tuple["Source", ...] = ()
    loose_files: tuple[Path, ...] = ()
    layout: tuple[tuple["Source", int, int, dict[int, int]], ...] = ()

    def __init__(self, files: tuple[Path, ...], header: Header, frames: int, sample_bits: tuple[float, ...]) -> None:
        check_limits(files[0], header, frames)
        self.name = stem_of(files[0].name)
        self.files = files
        self.header = header
        self.frames = frames
        self.sample_bits = sample_bits

    @property
    def same_bytes(self) -> bool:
        return True

    @property
    def kept(self) -> tuple[Path, ...]:
        """The files that cannot be rewritten from samples. An exact `restore` leaves them to its caller."""
        return ()

    @property
    def exact_reason(self) -> str:
        """A clause that says what a lossy copy would lose besides precision, so that none is made, or nothing."""
        return ""

    @property
    def needs_convert(self) -> bool:
        """Whether version 1.0.0 stored the file as it is, so that in a folder it stays exact without `--convert`."""
        return FORMATS[self.format].needs_convert

    @property
    def renamable(self) -> bool:
        """Whether an exact `restore` under another name gives a record of that name and touches no other."""
        return True

    def read(self, first: int, end: int) -> Record:
        """Frames `first` to `end`, in memory that does not depend on the length of the recording."""
        if not 0 <= first <= end <= self.frames:
            raise DataError(f"{self.files[0]} has {self.frames:,} frames, so {first:,} to {end:,} cannot be read.")
        return Record(self.header.cut(first, end), self._samples(first, end), self.name)

    def blocks(self) -> Iterator[Record]:
        for first, end in spans(self.frames, self.header.frame_samples):
            yield self.read(first, end)

    def origin(self) -> Origin:
        """What a `restore` that is not exact needs. No sample is read for it."""
        return Origin(self.format, self._envelope(exact=False))

    def envelope(self, *, exact: bool = True) -> bytes:
        """All that `restore` needs besides name, header, frames and samples. Warns of wrong checksums."""
        self._check()
        return self._envelope(exact=exact)

    def _check(self) -> None:  # noqa: B027
        """Compare the samples with what the file says of them, in a format that says anything."""

    @abstractmethod
    def _samples(self, first: int, end: int) -> tuple[Array, ...]: ...

    @abstractmethod
    def _envelope(self, *, exact: bool) -> bytes: ...


def stem_of(name: str) -> str:
    """A record's name, given the name or the `/`-separated path of its main file."""
    stem, _, suffix = name.rpartition(".")
    if not (stem and suffix) or "/" in suffix or stem.endswith("/"):
        return name
    return stem_of(stem) if f".{suffix.lower()}" == GZIP and not stem.lower().endswith(GZIP) else stem


def contents_of(path: Path, *, head_only: bool = False, salvage: bool = False) -> Path:
    """The path itself or, for a gzip file, a stand-in that readers open to get what is inside."""
    if path.suffix.lower() != GZIP:
        return path
    from ecgcodec.formats.containers.gzip_file import MAGIC, Unpacked

    with path.open("rb") as file:
        is_packed = file.read(len(MAGIC)) == MAGIC
    return cast(Path, Unpacked(path, head_only=head_only, salvage=salvage)) if is_packed else path


def spans(count: int, samples_each: int) -> Iterator[tuple[int, int]]:
    """Cut `count` frames or records into stretches of about one block's samples."""
    step = max(1, BLOCK_SAMPLES // max(samples_each, 1))
    return ((first, min(first + step, count)) for first in range(0, count, step))


def read_bytes(path: Path, offset: int, size: int) -> bytes:
    """Exactly `size` bytes of a file whose length was checked when it was opened."""
    with path.open("rb") as file:
        file.seek(offset)
        data = file.read(size)
    if len(data) < size:
        raise DataError(f"{path} got shorter while it was being read. Try again when nothing is writing to it.")
    return data


def salvaged(found: str, whole: str, *, salvage: bool) -> None:
    """Refuse a file that was cut short or, with `salvage`, say what is kept of it."""
    if not salvage:
        raise DataError(f"{found} Pass --salvage to keep the {whole}.")
    warn(f"{found} The {whole} are kept.")


def check_signal_count(where: object, count: int) -> None:
    if count > MAX_SIGNALS:
        raise DataError(f"{where} has {count:,} signals, and the limit is {MAX_SIGNALS:,}. Split it by signal.")


def check_header_size(where: object, size: int) -> None:
    if size > MAX_HEADER_BYTES:
        raise DataError(f"{where} has {size:,} bytes of header, and the limit is {MAX_HEADER_BYTES:,}.")


def check_limits(where: object, header: Header, frames: int) -> None:
    check_signal_count(where, len(header.signals))
    for signal in header.signals:
        rate = header.frame_rate * signal.per_frame
        if not 0 < rate <= MAX_RATE_HZ:
            raise DataError(f"{where} has a rate of {rate:g} Hz. It must be above 0 and at most {MAX_RATE_HZ:,.0f}.")
        if not (1e-30 < abs(signal.gain) < 1e30 and math.isfinite(signal.baseline)):
            raise DataError(f"{where} gives lead {signal.name!r} a calibration that cannot be used: {signal.gain:g}.")
    if header.frame_samples > BLOCK_SAMPLES:
        raise DataError(f"{where} has {header.frame_samples:,} samples a frame, and the limit is {BLOCK_SAMPLES:,}.")
    if frames * header.frame_samples > MAX_SAMPLES:
        raise DataError(f"{where} declares {frames:,} frames, and the limit is {MAX_SAMPLES:,} samples in all.")

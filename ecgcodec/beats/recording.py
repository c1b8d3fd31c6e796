"""The ECG leads of a record or a file, read a block at a time so that a recording of days fits in memory."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.beats.scoring import BEAT_SYMBOLS
from ecgcodec.beats.selection import ecg_leads
from ecgcodec.errors import DataError, warn
from ecgcodec.formats import open_source, read_annotations
from ecgcodec.header import Header
from ecgcodec.leads import find_lead, find_leads, microvolts_per_unit
from ecgcodec.record import Record
from ecgcodec.staging import PathLike

Leads = str | Iterable[str | int]
Progress = Callable[[float, float], None]

_BLOCK_SAMPLES = 1 << 22
_MARGIN_S = 10.0  # For filters to settle and the detector to learn the beats' size.
_LARGEST_VALUE = 1e15  # Past this a float is a fill value, and its square would overflow float32.


@dataclass(frozen=True)
class Block:
    """`leads` (leads, samples) begins at sample `first`. Samples `low` to `high` are its own, and the rest overlap."""

    leads: Floats
    first: int
    low: int
    high: int


@dataclass(frozen=True, eq=False)
class Recording:
    """The signals at `positions`, from frame `first` to `end`. Samples and times count from the record's beginning."""

    name: str
    header: Header = field(repr=False)
    files: tuple[Path, ...]
    frames: int
    positions: list[int]
    first: int
    end: int
    read: Callable[[int, int], Record] = field(repr=False)

    @property
    def names(self) -> list[str]:
        return self.header.select(self.positions).names

    @property
    def unit(self) -> str:
        """The unit of `samples`: uV, or empty unless every lead is a voltage."""
        return "uV" if all(self.header.signals[position].step_uv for position in self.positions) else ""

    @property
    def per_frame(self) -> int:
        return max(self.header.signals[position].per_frame for position in self.positions)

    @property
    def fs(self) -> float:
        return self.header.frame_rate * self.per_frame

    @property
    def span_s(self) -> tuple[float, float]:
        return self.first / self.header.frame_rate, self.end / self.header.frame_rate

    @property
    def seconds(self) -> float:
        """The length of the whole record."""
        return self.frames / self.header.frame_rate

    def position(self, name: str) -> int | None:
        """Which signal of the record has this name, if just one has."""
        try:
            return find_lead(self.header.names, name)
        except DataError:
            return None

    def select(self, positions: list[int]) -> "Recording":
        return replace(self, positions=positions)

    def samples(self, first: int, end: int) -> Floats:
        """Frames `first` to `end`: (leads, samples), NaN where invalid."""
        part = self.read(first, end).select(self.positions)
        leads = part.physical.T
        if self.unit:
            leads *= np.array([[microvolts_per_unit(unit)] for unit in part.units])
        if any(signal.dtype != "int32" for signal in part.signals):
            leads[np.abs(leads) > _LARGEST_VALUE] = np.nan
        return leads

    def blocks(self) -> Iterator[Block]:
        """Blocks of even length, none of which spans a pause in the recording."""
        most = max(1, _BLOCK_SAMPLES // self.header.frame_samples)
        margin = min(round(_MARGIN_S * self.header.frame_rate), most)
        pauses = [frame for frame, _ in self.header.breaks if self.first < frame < self.end]
        for start, stop in pairwise([self.first, *pauses, self.end]):
            for low, high in pairwise(np.linspace(start, stop, -(-(stop - start) // most) + 1).round().astype(int)):
                first, end = max(start, int(low) - margin), min(stop, int(high) + margin)
                yield Block(self.samples(first, end), *(int(frame) * self.per_frame for frame in (first, low, high)))

    def files_with(self, annotations: PathLike | None) -> tuple[Path, ...]:
        """The record's own files, and every file that `annotations` may name."""
        if annotations is None:
            return self.files
        extension = str(annotations).lstrip(".")
        stems = [stem for file in self.files[:1] for stem in (file, file.with_suffix(""))]
        beside = [Path(f"{stem}.{suffix}") for stem in stems for suffix in (extension, extension.upper())]
        return *self.files, Path(annotations), *beside

    def annotated_beats(self, annotations: PathLike) -> tuple[Floats, Array]:
        """The times and symbols of the beats in an annotation file, named by its extension or its path."""
        path = Path(annotations)
        if path.suffix:
            marks = read_annotations(path.with_suffix(""), path.suffix)
        elif self.files:
            marks = read_annotations(self.files[0], str(annotations))
        else:
            raise DataError(f"A record in memory has no {annotations} file beside it. Give that file's path.")
        order = np.argsort(marks.frames, kind="stable")
        symbols = np.array(marks.symbols, str)
        order = order[np.isin(symbols[order], BEAT_SYMBOLS)]
        if not len(order):
            warn(f"The {annotations} annotations of record {self.name!r} mark no beats.")
        return marks.frames[order] / (marks.fs or self.header.frame_rate), symbols[order]


def open_recording(
    record: Record | PathLike,
    *,
    leads: Leads | None = None,
    start_s: float | None = None,
    seconds: float | None = None,
    fs: float | None = None,
    units: str | None = None,
    salvage: bool = False,
) -> Recording:
    """Without `leads`, take all that may be ECG."""
    source = record if isinstance(record, Record) else open_source(record, fs=fs, units=units, salvage=salvage)
    files, read = ((), source.cut) if isinstance(source, Record) else (source.files, source.read)
    header = source.header
    positions = _default_leads(header, source.name) if leads is None else find_leads(header.names, leads)
    first, end = header.frame_range(source.frames, start_s, seconds)
    return Recording(source.name, header, files, source.frames, positions, first, end, read)


def lead_names(recordings: list[Recording]) -> list[str]:
    """What to call each lead: its name if that finds it in every recording, or else its position in the first."""
    return [
        name if all(each.position(name) == each.positions[column] for each in recordings) else f"#{position}"
        for column, (name, position) in enumerate(zip(recordings[0].names, recordings[0].positions, strict=True))
    ]


def _default_leads(header: Header, name: str) -> list[int]:
    positions = ecg_leads(header.signals)
    if not positions:
        signals = ", ".join(map(repr, header.names)) or "none"
        raise DataError(f"Record {name!r} has no signal that looks like an ECG ({signals}). Name one with --leads.")
    return [position for position in positions if header.signals[position].step_uv] or positions

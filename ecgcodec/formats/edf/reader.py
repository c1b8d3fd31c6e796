"""Read an EDF, EDF+ or BDF file, a few data records at a time."""

import math
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError, warn
from ecgcodec.formats.edf import header as edf_header
from ecgcodec.formats.edf.annotations import COMMENT, EXACT, AnnotationPacker, annotations_in
from ecgcodec.formats.edf.exact import MAX_RECORD_BYTES
from ecgcodec.formats.edf.header import EdfHeader, decoded
from ecgcodec.formats.edf.layout import read_header_bytes
from ecgcodec.formats.envelope import MAX_SIDE_BYTES, Fields, pack
from ecgcodec.formats.packing import STORAGES, unpack
from ecgcodec.formats.source import NoSignalsError, ReadOptions, Source, read_bytes, spans
from ecgcodec.formats.text import LOSSY_MARK, with_units
from ecgcodec.header import Header, Signal


class EdfSource(Source):
    format = "edf"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._units, self._size = path, options.units, path.stat().st_size
        self._raw = read_header_bytes(path, self._size)
        self._parsed = parsed = EdfHeader.parse(self._raw)
        self._widths, self._places = parsed.widths(path), parsed.signal_places
        if not self._places:
            raise NoSignalsError(f"{path} holds annotations and no signals.")
        self._duration = edf_header.number(parsed.main, "record duration", path)
        self._record_bytes = sum(self._widths) * parsed.sample_format // 8
        self._check_records()
        self._records = self._count_records()
        self._record_frames = math.gcd(*(self._widths[place] for place in self._places))
        declared, start = edf_header.interpret(parsed, path)
        header = Header(float(self._record_frames / Fraction(self._duration)), (), start=start)
        header = self._scan(header, declared)
        bits = (float(parsed.sample_format),) * len(declared)
        super().__init__((path,), with_units(header, options.units), self._records * self._record_frames, bits)

    @property
    def kept(self) -> tuple[Path, ...]:
        return self.files if self._notes is None or self._left_over > MAX_SIDE_BYTES else ()

    @property
    def needs_convert(self) -> bool:
        return not self._parsed.has_usual_version

    @property
    def _left_over(self) -> int:
        return self._size - len(self._raw) - self._records * self._record_bytes

    def _check_records(self) -> None:
        if not 1e-9 < self._duration < 1e9 or not all(self._widths[place] for place in self._places):
            raise DataError(f"{self._path} has data records of no length, so it has no rate. Correct the header.")
        if self._record_bytes > MAX_RECORD_BYTES:
            limit = f"{self._record_bytes:,} bytes, and the limit is {MAX_RECORD_BYTES:,}"
            raise DataError(f"{self._path} has data records of {limit}. Save it with shorter ones.")

    def _count_records(self) -> int:
        records, left_over = divmod(self._size - len(self._raw), self._record_bytes)
        declared = decoded(self._parsed.main["record count"])
        if left_over or declared.lstrip("+0") != str(records).lstrip("0"):
            said = "does not say how many data records it has" if declared == "-1" else f"declares {declared} records"
            read = f"The {records:,} whole records are read, and {left_over:,} bytes are left over."
            warn(f"The header of {self._path} {said}. {read}")
        return records

    def _read_records(self, first: int, end: int) -> tuple[list[Array], Array]:
        """Each signal's (samples,) int32, and the annotation channels side by side as (records, bytes) uint8."""
        data = read_bytes(self._path, len(self._raw) + first * self._record_bytes, (end - first) * self._record_bytes)
        format = self._parsed.sample_format
        rows = np.frombuffer(data, np.uint8).reshape(end - first, self._record_bytes)
        channels = np.split(rows, np.cumsum(self._widths)[:-1] * (format // 8), axis=1)
        samples = [unpack(format, channels[place].tobytes()).astype(np.int32) for place in self._places]
        notes = [
            channel for place, channel in enumerate(channels) if edf_header.is_annotations(self._parsed.channels[place])
        ]
        return samples, np.concatenate([rows[:, :0], *notes], axis=1)

    def _scan(self, header: Header, declared: list[Signal | None]) -> Header:
        """Complete the header from the data records: the range of each signal, the pauses and the comments."""
        extremes = np.array([[2**31, -(2**31)]] * len(declared))
        timeline = _Timeline(self._duration, self._record_frames, pauses=self._parsed.main["kind"][4:5] == b"D")
        for first, end in spans(self._records, self._record_bytes):
            samples, notes = self._read_records(first, end)
            for pair, stored in zip(extremes, samples, strict=True):
                pair[:] = min(pair[0], stored.min()), max(pair[1], stored.max())
            for index, row in enumerate(notes if notes.size else (), first):
                timeline.add(index, row.tobytes())
        if timeline.jump_s is not None:
            found = f"{self._path} is marked as continuous, but its data records jump in time at {timeline.jump_s:g} s."
            warn(f"{found} It is read with no pause, so later annotations may not match the samples.")
        self._notes, self._annotated = timeline.packer.finish(), timeline.annotated
        signals = tuple(self._signal(at, signal, *extremes[at].tolist()) for at, signal in enumerate(declared))
        start = _moved(header, timeline.first_onset)
        # Lossy marks fill the header first, so those in annotations are later ones.
        later = [line for line in timeline.comments if line.startswith(LOSSY_MARK)]
        comments = (*(line for line in timeline.comments if line not in later), *self._parsed.marks(), *later)
        return Header(header.frame_rate, signals, comments, start, tuple(timeline.breaks))

    def _signal(self, position: int, declared: Signal | None, low: int, high: int) -> Signal:
        """Recorders overstep their declared limits, so the range is widened to hold the samples."""
        channel = self._parsed.channels[self._places[position]]
        if declared is None:
            name, unit = edf_header.name_and_unit(channel, position)
            level = float(edf_header.number(channel, "physical minimum", self._path))
            declared = Signal(name, unit, 1.0, low - level, low, high) if low == high else Signal(name)
            if low < high:
                warn(f"{self._path} gives lead {name!r} equal limits, so its values have no unit.")
        storage = STORAGES[self._parsed.sample_format]
        return replace(
            declared,
            minimum=min(max(declared.minimum, storage.invalid), low),
            maximum=max(min(declared.maximum, storage.highest), high),
            per_frame=self._widths[self._places[position]] // self._record_frames,
        )

    def _samples(self, first: int, end: int) -> tuple[Array, ...]:
        record, skipped = divmod(first, self._record_frames)
        samples, _ = self._read_records(record, -(-end // self._record_frames))
        return tuple(
            stored[skipped * signal.per_frame : (skipped + end - first) * signal.per_frame]
            for signal, stored in zip(self.header.signals, samples, strict=True)
        )

    def _envelope(self, *, exact: bool) -> bytes:
        left_over = self._left_over if exact and not self.kept else 0
        fields: Fields = {
            "suffix": self._path.suffix,
            "frames": self.frames,
            "units": self._units,
            "kept": bool(self.kept) or None,
            "holds": edf_header.text_fields(self._parsed, annotated=self._annotated),
            "extra": "annotations, which are too many" if self._notes is None else None,
        }
        return pack(fields, [self._raw, self._notes or b"", read_bytes(self._path, self._size - left_over, left_over)])


class _Timeline:
    """What the annotation channels say of time, gathered record by record."""

    def __init__(self, duration: Decimal, record_frames: int, *, pauses: bool) -> None:
        self.packer = AnnotationPacker(duration)
        self.first_onset = Decimal(0)
        self.breaks: list[tuple[int, float]] = []
        self.comments: list[str] = []
        self.annotated = False
        self.jump_s: float | None = None
        self._duration, self._record_frames, self._pauses = duration, record_frames, pauses
        self._due = Decimal(0)

    def add(self, index: int, notes: bytes) -> None:
        self.packer.add(notes)
        onset = self.packer.clock.onset
        if not index:
            self.first_onset = self._due = onset
        elif self._pauses and abs(onset - self._due) * self._record_frames > self._duration / 2:
            self.breaks.append((index * self._record_frames, float(EXACT.subtract(onset, self.first_onset))))
            self._due = onset
        elif not self._pauses and self.jump_s is None and abs(onset - self._due) >= max(self._duration / 2, Decimal(1)):
            self.jump_s = float(index * self._duration)
        self._due = EXACT.add(self._due, self._duration)
        for at, _, text in annotations_in(notes) if notes.count(b"\x14") > 2 else ():
            if text.startswith(COMMENT) and at == self.first_onset:
                self.comments.append(decoded(text[len(COMMENT) :]))
            else:
                self.annotated = True


def _moved(header: Header, seconds: Decimal) -> str:
    """The start of the first data record, which EDF+ may put after the header's whole second."""
    return replace(header, breaks=((0, float(seconds)),)).cut(0, 0).start

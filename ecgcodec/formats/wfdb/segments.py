"""Read a multi-segment WFDB record as one recording."""

from bisect import bisect_right
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError
from ecgcodec.formats.conversion import recalibrated
from ecgcodec.formats.envelope import pack
from ecgcodec.formats.source import NoSignalsError, ReadOptions, Source
from ecgcodec.formats.text import with_units
from ecgcodec.formats.wfdb.header import NO_FILE, WfdbHeader, read_header
from ecgcodec.formats.wfdb.reader import WfdbSource, find_beside, header_of
from ecgcodec.formats.wfdb.style import style_of
from ecgcodec.header import Header, Signal
from ecgcodec.leads import microvolts_per_unit

# Gaps have no file, so a few bytes of header could declare endless work.
MAX_GAP_SAMPLES = 1 << 33


def open_wfdb(path: Path, options: ReadOptions) -> Source:
    parsed = read_header(path)
    if parsed.segments:
        return SegmentedSource(path, parsed, options)
    if not parsed.signals:
        raise NoSignalsError(f"{path} declares no signals.")
    return WfdbSource(path, parsed, options)


class SegmentedSource(Source):
    """Gaps, and signals that a segment lacks, are invalid samples.

    A signal whose calibration differs between segments has no one integer grid, so it holds float64 physical values.
    """

    format = "wfdb"

    def __init__(self, path: Path, master: WfdbHeader, options: ReadOptions) -> None:
        paths = {name: _segment_path(path, name) for name, _ in master.segments if name != NO_FILE}
        if not paths:
            raise NoSignalsError(f"{path} has no segment that holds signals.")
        headers = {name: read_header(segment) for name, segment in paths.items()}
        if any(not parsed.signals for parsed in headers.values()):
            raise DataError(f"A segment of {path} has no signals, or segments of its own. Correct the header.")
        self._segments = [(name, frames) for name, frames in master.segments if frames]
        self._starts = [0, *accumulate(frames for _, frames in self._segments)]
        filled = dict(self._segments)
        self._sources = {name: WfdbSource(paths[name], headers[name], options) for name in paths if name in filled}
        layout = next(iter(headers.values()))
        signals = with_units(header_of(layout), options.units).signals
        by_name = master.segments[0][1] == 0
        self._places = {name: _places(source, signals, by_name=by_name) for name, source in self._sources.items()}
        self._check_segments(path, master, salvage=options.salvage)
        lines = [line for name in self._sources for line in headers[name].signals]
        self._style = style_of(layout, lines) | {"counter": master.counter}
        self.parts = tuple(self._sources.values())
        self.layout = tuple(
            (self._sources[name], start, frames, self._places[name])
            for (name, frames), start in zip(self._segments, self._starts, strict=False)
            if name in self._sources
        )
        self.loose_files = (path, *(segment for name, segment in paths.items() if name not in filled))
        files = tuple(dict.fromkeys([*self.loose_files, *(file for part in self.parts for file in part.files)]))
        joined, bits = zip(*(self._joined(position, signal) for position, signal in enumerate(signals)), strict=True)
        header = Header(master.frame_rate, joined, master.comments, master.start)
        super().__init__(files, header, self._starts[-1], bits)
        stored = sum(min(frames, source.frames) for source, _, frames, _ in self.layout)
        if (missing := (self.frames - stored) * header.frame_samples) > MAX_GAP_SAMPLES:
            found = f"{missing:,} samples, and the limit is {MAX_GAP_SAMPLES:,}"
            raise DataError(f"{path} has gaps of {found}. Read each segment by itself.")

    @property
    def same_bytes(self) -> bool:
        return False

    def _check_segments(self, path: Path, master: WfdbHeader, *, salvage: bool) -> None:
        if master.frames and master.frames.value != self._starts[-1]:
            declared = f"{master.frames.value:,} frames, but its segments have {self._starts[-1]:,}"
            raise DataError(f"{path} declares {declared}. Correct the header.")
        for name, frames in self._segments:
            source = self._sources.get(name)
            if source and source.header.frame_rate != master.frame_rate:
                raise DataError(f"{source.files[0]} and {path.name} give different rates. Read the segment by itself.")
            if source and source.frames < frames and not salvage:
                raise DataError(
                    f"{source.files[0]} has {source.frames:,} frames, but {path.name} declares {frames:,}. "
                    "Pass --salvage to read the rest as invalid samples."
                )

    def _joined(self, position: int, listed: Signal) -> tuple[Signal, float]:
        """One description that holds a signal's samples from every segment, and the most bits that they take."""
        found = [(self._sources[name], places[position]) for name, places in self._places.items() if position in places]
        versions = [source.header.signals[place] for source, place in found] or [listed]
        bits = max((source.sample_bits[place] for source, place in found), default=0.0)
        widest = replace(max(versions, key=lambda signal: signal.maximum), name=listed.name)
        units = {signal.unit for signal in versions}
        comparable = len(units) == 1 or all(microvolts_per_unit(unit) for unit in units)
        if not comparable or any(signal.per_frame != widest.per_frame for signal in versions):
            where = found[0][0].files[0].parent
            raise DataError(
                f"The segments in {where} give {listed.name!r} several units or rates. Read each by itself."
            )
        if len({(signal.gain, signal.baseline, signal.unit) for signal in versions}) == 1:
            return widest, bits
        return Signal(listed.name, versions[0].unit, per_frame=widest.per_frame, dtype="float64"), bits

    def _samples(self, first: int, end: int) -> tuple[Array, ...]:
        samples = tuple(
            np.full((end - first) * signal.per_frame, signal.invalid or np.nan, signal.dtype)
            for signal in self.header.signals
        )
        for index in range(bisect_right(self._starts, first) - 1, len(self._segments)):
            (name, frames), start = self._segments[index], self._starts[index]
            if start >= end:
                break
            source = self._sources.get(name)
            if source and (skipped := max(first - start, 0)) < source.frames:
                part = source.read(skipped, min(end - start, frames, source.frames))
                for position, place in self._places[name].items():
                    joined = self.header.signals[position]
                    stored = recalibrated(_in_unit(part.signals[place], joined.unit), joined, part.samples[place])
                    samples[position][(start + skipped - first) * joined.per_frame :][: len(stored)] = stored
        return samples

    def _check(self) -> None:
        for part in self.parts:
            part._check()

    def _envelope(self, *, exact: bool) -> bytes:
        return pack(self._style)


def _segment_path(master: Path, name: str) -> Path:
    found = find_beside(master, name + ".hea")
    if found is None:
        raise DataError(
            f"{master} names the segment {name!r}, whose header is missing or gzipped. Put it beside this one."
        )
    return master.parent / found


def _places(segment: Source, signals: tuple[Signal, ...], *, by_name: bool) -> dict[int, int]:
    """For each signal of the record that a segment has, its position in the segment."""
    names = segment.header.names
    if not by_name:
        if len(names) != len(signals):
            raise DataError(f"{segment.files[0]} has {len(names)} signals, but the first segment has {len(signals)}.")
        return {position: position for position in range(len(names))}
    places: dict[int, int] = {}
    for place, name in enumerate(names):
        position = next((at for at, signal in enumerate(signals) if signal.name == name and at not in places), None)
        if position is None:
            raise DataError(f"{segment.files[0]} has a signal {name!r} that the layout lacks. Read it by itself.")
        places[position] = place
    return places


def _in_unit(signal: Signal, unit: str) -> Signal:
    if signal.unit == unit:
        return signal
    ratio = (microvolts_per_unit(unit) or 1.0) / (microvolts_per_unit(signal.unit) or 1.0)
    return replace(signal, unit=unit, gain=signal.gain * ratio)

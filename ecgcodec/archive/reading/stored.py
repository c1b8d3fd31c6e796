"""One record or file of an open archive, decoded a block at a time."""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ecgcodec.archive.container.description import Segment, unpack_description
from ecgcodec.archive.container.index import Index
from ecgcodec.archive.container.pages import FILE_MARK, Entry
from ecgcodec.archive.container.payloads import bytes_check, decode_samples, sample_check, unpack_bytes
from ecgcodec.arrays import Array
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.formats.conversion import recalibrated
from ecgcodec.formats.source import MAX_SAMPLES, spans
from ecgcodec.header import Header, Signal
from ecgcodec.leads import microvolts_per_unit
from ecgcodec.record import Origin, Record

Samples = tuple[Array, ...]
Recent = dict[tuple[str, int], Samples]

_RECENT_BLOCKS = 2
_DIFFERS = "Its block is intact, but did not decode to what was stored. Report this, with your kind of processor."


class StoredRecord:
    """`recent` keeps the blocks last decoded for part of their samples, as the next read often wants them again."""

    def __init__(self, index: Index, entry: Entry, recent: Recent | None = None) -> None:
        self.index, self.entry, self._recent = index, entry, {} if recent is None else recent
        self.name, self.frames = entry.name, entry.length
        self.description = description = unpack_description(entry.description)
        count = len(entry.blocks)
        if self.frames * description.header.frame_samples > MAX_SAMPLES:
            raise DamagedArchiveError(f"It declares {self.frames:,} frames, past the limit of {MAX_SAMPLES:,} samples.")
        if count > self.frames or bool(count) != (self.frames > 0 and not description.segments):
            raise DamagedArchiveError(f"It declares {count:,} blocks for {self.frames:,} frames.")

    @property
    def exact(self) -> bool:
        return all(part.exact for _, part in self.parts) if self.description.segments else not self.entry.figures

    @property
    def header(self) -> Header:
        """With the comment that says so, if the samples are not exact."""
        return self.description.header if self.exact else self.description.lossy_header

    @property
    def stem(self) -> str:
        """The name that the record's files are written under."""
        return self.description.stem or self.name

    @property
    def files(self) -> list[str]:
        return [full_name(self.stem, name) for name in self.description.files]

    @property
    def kept(self) -> list[str]:
        return [full_name(self.stem, name) for name in self.description.kept]

    @cached_property
    def parts(self) -> list[tuple[Segment, "StoredRecord"]]:
        """The segments of a multi-segment record."""
        segments = self.description.segments
        return [(segment, self._part(segment)) for segment in segments]

    def header_of(self, first: int, end: int, positions: list[int] | None) -> Header:
        """The header of a part. A bound on an average need not hold there, so its comment must not claim that."""
        header, quality = self.header.cut(first, end), self.description.quality
        has_fewer_leads = positions is not None and len(positions) < len(header.signals)
        is_part = end - first < self.frames or (has_fewer_leads and not quality.per_lead)
        if is_part and quality.measure in ("rms_uv", "prdn", "prd") and not self.exact:
            header = replace(header, comments=(*header.comments[:-1], f"{header.comments[-1]} before it was cut"))
        return header if positions is None else header.select(positions)

    def origin_of(self, first: int, end: int, positions: list[int] | None) -> Origin | None:
        origin = self.description.origin
        return origin and origin.of_part(self.description.header, self.frames, first, end, positions)

    def read(self, first: int, end: int, positions: list[int] | None = None) -> Record:
        header = self.header_of(first, end, positions)
        origin = self.origin_of(first, end, positions)
        chosen = range(len(header.signals)) if positions is None else positions
        if len(self.entry.blocks) == 1 and end - first == self.frames:
            whole = self.decode(0)
            return Record(header, tuple(whole[at] for at in chosen), self.name, origin)
        samples = _allocated(header, end - first)
        for start, places, block in self._pieces(first, end):
            for signal, position, stored in zip(header.signals, chosen, samples, strict=True):
                if position in places:
                    piece = _converted(block.signals[places[position]], signal, block.samples[places[position]])
                    stored[(start - first) * signal.per_frame :][: len(piece)] = piece
        return Record(header, samples, self.name, origin)

    def stretches(self, first: int, end: int) -> list[tuple[int, int]]:
        """Frames `first` to `end`, cut so that no block is decoded twice."""
        if self.description.segments:
            return [(first + start, first + stop) for start, stop in spans(end - first, self.header.frame_samples)]
        bounds = map(self.entry.span, self._blocks_of(first, end))
        return [(max(start, first), min(stop, end)) for start, stop in bounds]

    def block_end(self, frame: int) -> int:
        """Where the block that holds a frame ends."""
        return self.entry.span(self._blocks_of(frame, frame + 1)[0])[1]

    def decode(self, number: int) -> Samples:
        first, end = self.entry.span(number)
        payload = self.index.payload(self.entry, number)
        samples = decode_samples(payload, self.description.method, self.description.header, end - first)
        if sample_check(samples) != self.entry.blocks[number].check:
            raise DamagedArchiveError(_DIFFERS)
        return samples

    def _blocks_of(self, first: int, end: int) -> range:
        count = len(self.entry.blocks)
        if end <= first or not count:
            return range(0)
        return range(((first + 1) * count - 1) // self.frames, (end * count - 1) // self.frames + 1)

    def _pieces(self, first: int, end: int) -> Iterator[tuple[int, dict[int, int], Record]]:
        """Each piece of a stretch: its first frame, where it has each of this record's signals, and its samples."""
        header = self.description.header
        for number in self._blocks_of(first, end):
            start, stop = self.entry.span(number)
            samples = self._recent.get((self.name, number)) or self.decode(number)
            if first > start or end < stop:
                for key in list(self._recent)[: 1 - _RECENT_BLOCKS]:
                    self._recent.pop(key, None)
                self._recent[self.name, number] = samples
            block = Record(header, samples).cut(max(first - start, 0), end - start)
            yield max(first, start), {position: position for position in range(len(samples))}, block
        for segment, part in self.parts:
            start, stop = max(first, segment.start), min(end, segment.start + min(segment.frames, part.frames))
            for begin, finish in part.stretches(start - segment.start, stop - segment.start):
                yield segment.start + begin, dict(segment.places), part.read(begin, finish)

    def _part(self, segment: Segment) -> "StoredRecord":
        entry = self.index.find(full_name(self.stem, FILE_MARK + segment.name))
        if entry is None or not entry.is_record:
            raise DamagedArchiveError(f"Its segment {segment.name!r} is missing.")
        part = StoredRecord(self.index, entry, self._recent)
        ours, theirs = self.description.header.signals, part.description.header.signals
        if part.description.segments or not all(
            at < len(ours) and place < len(theirs) and ours[at].per_frame == theirs[place].per_frame
            for at, place in segment.places
        ):
            raise DamagedArchiveError(f"Its segment {segment.name!r} does not fit it.")
        return part


def full_name(stem: str, name: str) -> str:
    """A file's name in the archive, from a suffix to the stem or from `/` and a name in the stem's folder."""
    return stem[: stem.rfind("/") + 1] + name[1:] if name.startswith(FILE_MARK) else stem + name


def file_block(index: Index, entry: Entry, number: int) -> bytes:
    first, end = entry.span(number)
    data = unpack_bytes(index.payload(entry, number), end - first)
    if bytes_check(data) != entry.blocks[number].check:
        raise DamagedArchiveError(_DIFFERS)
    return data


def check_file(entry: Entry) -> None:
    if entry.length and not entry.blocks:
        raise DamagedArchiveError(f"It declares no blocks for {entry.length:,} bytes.")


def invalid_samples(header: Header, frames: int) -> Samples:
    return tuple(np.full(frames * signal.per_frame, _blank(signal), signal.dtype) for signal in header.signals)


def require_memory(needed: int) -> None:
    try:
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):  # Windows does not say, and refuses the allocation instead.
        return
    if needed > installed // 2:
        raise MemoryError


def _allocated(header: Header, frames: int) -> Samples:
    require_memory(frames * sum(signal.per_frame * np.dtype(signal.dtype).itemsize for signal in header.signals))
    return invalid_samples(header, frames)


def _blank(signal: Signal) -> float:
    return np.nan if signal.dtype != "int32" else signal.invalid or 0


def _converted(old: Signal, new: Signal, stored: Array) -> Array:
    """A segment's samples under the whole record's calibration."""
    if old == new:
        return stored
    ratio = (microvolts_per_unit(new.unit) or 1.0) / (microvolts_per_unit(old.unit) or 1.0)
    return recalibrated(replace(old, gain=old.gain * ratio), new, stored)

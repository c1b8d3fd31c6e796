"""One record or file of an open archive, decoded a block at a time."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from ecgcodec.archive.container.description import Segment, full_name, header_of_part, unpack_description
from ecgcodec.archive.container.index import Index
from ecgcodec.archive.container.pages import FILE_MARK, Entry
from ecgcodec.archive.container.payloads import bytes_check, decode_samples, unpack_bytes
from ecgcodec.arrays import Array, Rows
from ecgcodec.codec.block import DECODED_OTHERWISE
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.formats.conversion import recalibrated
from ecgcodec.formats.source import MAX_SAMPLES, spans
from ecgcodec.header import Header, Signal, fits_a_matrix
from ecgcodec.leads import microvolts_per_unit
from ecgcodec.record import Origin, Record

Samples = tuple[Array, ...]
BlockCache = dict[tuple[str, int], Samples]

_SIZES = {"int32": 4, "float32": 4, "float64": 8}
_KEPT_BYTES = 4 << 20
_CACHED_SAMPLES = 1 << 23
_MOST_CACHED_BLOCKS = 256


class StoredRecord:
    """An entry with its description parsed. `block_cache` keeps the latest blocks of which only a part was wanted."""

    def __init__(self, index: Index, entry: Entry, block_cache: BlockCache | None = None) -> None:
        self.index, self.entry, self._cache = index, entry, block_cache
        self.name, self.frames = entry.name, entry.length
        self.description = description = unpack_description(entry.description)
        self.count = count = len(entry.blocks)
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
        return [(segment, self._part(segment)) for segment in self.description.segments]

    def header_of(self, first: int, end: int, positions: list[int] | None) -> Header:
        if positions is None and end - first == self.frames:
            return self.header
        return header_of_part(self.header, self.frames, first, end, positions)

    def origin_of(self, first: int, end: int, positions: list[int] | None) -> Origin | None:
        origin = self.description.origin
        return origin and origin.of_part(self.description.header, self.frames, first, end, positions)

    def read(self, first: int, end: int, positions: list[int] | None = None) -> Record:
        header, origin = self.header_of(first, end, positions), self.origin_of(first, end, positions)
        return Record(header, self.samples(header, first, end, positions), self.name, origin)

    def samples(self, header: Header, first: int, end: int, positions: list[int] | None) -> Samples:
        """Cut and join the blocks that hold a part. A whole record of one block is not copied."""
        if self.count == 1 and end - first == self.frames:
            whole = self.decode_block(0)
            return whole if positions is None else tuple(whole[position] for position in positions)
        require_memory((end - first) * sum(each.per_frame * _SIZES[each.dtype] for each in header.signals))
        chosen = range(len(header.signals)) if positions is None else positions
        if self.description.segments:
            return self._join_segments(header, first, end, chosen)
        samples = _empty_samples(header, end - first)
        for number in self.select_blocks(first, end):
            start, stop = self.entry.span(number)
            block = self._cached_block(number) if first > start or end < stop else self.decode_block(number)
            begin, finish = max(first, start), min(end, stop)
            for signal, position, stored in zip(header.signals, chosen, samples, strict=True):
                step = signal.per_frame
                piece = block[position][(begin - start) * step : (finish - start) * step]
                stored[(begin - first) * step : (finish - first) * step] = piece
        return samples

    def stretches(self, first: int, end: int) -> list[tuple[int, int]]:
        """Frames `first` to `end`, cut so that no block is decoded twice."""
        if self.description.segments:
            return [(first + start, first + stop) for start, stop in spans(end - first, self.header.frame_samples)]
        bounds = map(self.entry.span, self.select_blocks(first, end))
        return [(max(start, first), min(stop, end)) for start, stop in bounds]

    def select_blocks(self, first: int, end: int) -> range:
        """The numbers of the blocks that hold frames `first` to `end`."""
        if end <= first or not self.count:
            return range(0)
        return range(((first + 1) * self.count - 1) // self.frames, (end * self.count - 1) // self.frames + 1)

    def decode_block(self, number: int) -> Samples:
        """Fetch a block, decode it, and check its samples against the stored checksum."""
        (first, end), block = self.entry.span(number), self.entry.blocks[number]
        payload = self.index.fetch_block(block)
        return decode_samples(payload, self.description.method, self.description.header, end - first, block.check)

    def _cached_block(self, number: int) -> Samples:
        if self._cache is None:
            return self.decode_block(number)
        key = self.name, number
        self._cache[key] = samples = self._cache.pop(key, None) or self.decode_block(number)
        room = min(max(_CACHED_SAMPLES // sum(map(len, samples)), 2), _MOST_CACHED_BLOCKS)
        for old in list(self._cache)[:-room]:
            self._cache.pop(old, None)
        return samples

    def _join_segments(self, header: Header, first: int, end: int, chosen: Sequence[int]) -> Samples:
        """Each segment's samples are put under the whole record's calibration."""
        samples = invalid_samples(header, end - first)
        for segment, part in self.parts:
            places = dict(segment.places)
            start, stop = max(first, segment.start), min(end, segment.start + min(segment.frames, part.frames))
            for begin, finish in part.stretches(start - segment.start, stop - segment.start):
                block = part.read(begin, finish)
                for signal, position, stored in zip(header.signals, chosen, samples, strict=True):
                    if (place := places.get(position)) is not None:
                        piece = _converted(block.signals[place], signal, block.samples[place])
                        stored[(segment.start + begin - first) * signal.per_frame :][: len(piece)] = piece
        return samples

    def _part(self, segment: Segment) -> "StoredRecord":
        entry = self.index.find(full_name(self.stem, FILE_MARK + segment.name))
        if entry is None or not entry.is_record:
            raise DamagedArchiveError(f"Its segment {segment.name!r} is missing.")
        part = StoredRecord(self.index, entry, self._cache)
        ours, theirs = self.description.header.signals, part.description.header.signals
        if part.description.segments or not all(
            at < len(ours) and place < len(theirs) and ours[at].per_frame == theirs[place].per_frame
            for at, place in segment.places
        ):
            raise DamagedArchiveError(f"Its segment {segment.name!r} does not fit it.")
        return part


def file_block(index: Index, entry: Entry, number: int) -> bytes:
    (first, end), block = entry.span(number), entry.blocks[number]
    data = unpack_bytes(index.fetch_block(block), end - first)
    if bytes_check(data) != block.check:
        raise DamagedArchiveError(DECODED_OTHERWISE)
    return data


def check_file(entry: Entry) -> None:
    if entry.length and not entry.blocks:
        raise DamagedArchiveError(f"It declares no blocks for {entry.length:,} bytes.")


def invalid_samples(header: Header, frames: int) -> Samples:
    return tuple(np.full(frames * signal.per_frame, _blank(signal), signal.dtype) for signal in header.signals)


@cache
def keep_freed_memory() -> None:
    """Stop glibc from giving scratch memory back after each short read, to fault it in again for the next.

    It keeps up to twice the largest allocation that has been freed. This one is never touched, so it costs nothing.
    """
    bytes(_KEPT_BYTES)


def require_memory(needed: int) -> None:
    try:
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):  # Windows does not say, and refuses the allocation instead.
        return
    if needed > installed // 2:
        raise MemoryError


def _empty_samples(header: Header, frames: int) -> Samples:
    if fits_a_matrix(header.signals):
        return Rows(np.empty((len(header.signals), frames * header.signals[0].per_frame), np.int32))
    return tuple(np.empty(frames * signal.per_frame, signal.dtype) for signal in header.signals)


def _blank(signal: Signal) -> float:
    return np.nan if signal.dtype != "int32" else signal.invalid or 0


def _converted(old: Signal, new: Signal, stored: Array) -> Array:
    if old == new:
        return stored
    ratio = (microvolts_per_unit(new.unit) or 1.0) / (microvolts_per_unit(old.unit) or 1.0)
    return recalibrated(replace(old, gain=old.gain * ratio), new, stored)

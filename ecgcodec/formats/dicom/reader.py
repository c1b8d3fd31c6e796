"""Read a DICOM waveform. Groups that are not part of the record, such as a median beat, go in the envelope."""

import math
import struct
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import numpy as np
from pydicom import dcmread

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError, warn
from ecgcodec.formats.conversion import Extent
from ecgcodec.formats.dicom import dataset as dicom_dataset
from ecgcodec.formats.dicom.dataset import Group, Place
from ecgcodec.formats.dicom.exact import fold
from ecgcodec.formats.dicom.marks import comments_of
from ecgcodec.formats.envelope import MAX_SIDE_BYTES, Fields, pack
from ecgcodec.formats.packing import separate
from ecgcodec.formats.source import ReadOptions, Source, check_header_size, read_bytes, salvaged
from ecgcodec.formats.text import with_units
from ecgcodec.header import Header


class DicomSource(Source):
    format = "dicom"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        size = path.stat().st_size
        with path.open("rb") as file, dicom_dataset.parsing(path):
            self._places, self._order = dicom_dataset.find_samples(file, path)
            self._cut = any(place.offset + place.size > size for place in self._places)
            self._skeleton = _without_samples(path, size, self._places, self._order)
            dataset = dcmread(BytesIO(self._skeleton), force=True)
            self._groups = dicom_dataset.groups_of(dataset, self._order, path)
            if len(self._groups) != len(self._places):
                raise ValueError("a multiplex group is cut short")
            self._used = dicom_dataset.simultaneous(self._groups, path)
            header = Header(0, (), comments_of(dataset), dicom_dataset.start_of(dataset))
            self._holds = dicom_dataset.contents_of(dataset)
        groups = [self._groups[index] for index in self._used]
        frames = math.gcd(*(group.rows for group in groups))
        self._widths = [group.rows // frames if frames else 1 for group in groups]
        signals = [
            replace(signal, per_frame=width)
            for group, width in zip(groups, self._widths, strict=True)
            for signal in group.signals
        ]
        header = replace(header, frame_rate=groups[0].rate / self._widths[0], signals=tuple(signals))
        bits = tuple(8.0 * int(group.dtype[-1]) for group in groups for _ in group.signals)
        frames = self._whole_frames(path, size, frames, salvage=options.salvage)
        super().__init__((path,), with_units(header, options.units), frames, bits)
        self._units = options.units
        self._widen_ranges()
        for index, group in enumerate(self._groups):
            if index not in self._used and not group.derived:
                warn(f"{path}: the waveform {_title(index, group)} is kept, but is not among the record's leads.")

    @property
    def kept(self) -> tuple[Path, ...]:
        return self.files if self._cut or self._side_bytes() > MAX_SIDE_BYTES else ()

    def _widen_ranges(self) -> None:
        """Recorders overstep the range that they declare, so it is widened to hold the samples."""
        signals = self.header.signals
        if all(
            each.maximum - each.minimum + 2 >= 2**bits for each, bits in zip(signals, self.sample_bits, strict=True)
        ):
            return
        extents = [Extent(signal.minimum, signal.maximum) for signal in signals]
        for block in self.blocks():
            extents = list(map(Extent.including, extents, signals, block.samples))
        pairs = zip(signals, extents, strict=True)
        widened = (replace(signal, minimum=int(extent.low), maximum=int(extent.high)) for signal, extent in pairs)
        self.header = replace(self.header, signals=tuple(widened))

    def _whole_frames(self, path: Path, size: int, declared: int, *, salvage: bool) -> int:
        frames = declared
        for index, width in zip(self._used, self._widths, strict=True):
            place, group = self._places[index], self._groups[index]
            held = min(place.size, size - place.offset)
            if (whole := held // (group.row_bytes * width)) < frames:
                found = f"{path} holds {held:,} bytes of samples, but declares {group.rows * group.row_bytes:,}."
                salvaged(found, f"{whole:,} whole frames", salvage=salvage)
                frames = whole
        if self._cut and frames == declared:
            salvaged(f"{path} is cut short after its main waveform.", f"{frames:,} whole frames", salvage=salvage)
        return frames

    def _samples(self, first: int, end: int) -> tuple[Array, ...]:
        samples = []
        for index, width in zip(self._used, self._widths, strict=True):
            group, size = self._groups[index], self._groups[index].row_bytes * width
            data = read_bytes(self.files[0], self._places[index].offset + first * size, (end - first) * size)
            rows = np.frombuffer(data, group.dtype).reshape(-1, len(group.signals))
            samples += separate(rows, [1] * len(group.signals))
        return tuple(samples)

    def _coded_bytes(self, index: int) -> int:
        used = index in self._used
        return self.frames * self._widths[self._used.index(index)] * self._groups[index].row_bytes if used else 0

    def _side_bytes(self) -> int:
        return sum(place.size - self._coded_bytes(index) for index, place in enumerate(self._places))

    def _envelope(self, *, exact: bool) -> bytes:
        groups: list[Fields] = []
        blobs, removed = [self._skeleton], 0
        for index, (place, group) in enumerate(zip(self._places, self._groups, strict=True)):
            coded = self._coded_bytes(index)
            rest = b"" if self.kept else read_bytes(self.files[0], place.offset + coded, place.size - coded)
            groups.append(
                {
                    "lengths": _moved(place, removed, self._places[0]),
                    "type": group.dtype or "<u1",
                    "channels": len(group.signals),
                    "coded": index in self._used,
                }
            )
            blobs.append(fold(rest, groups[-1]["type"], len(group.signals)))
            removed += place.size
        others = [f"waveform {_title(at, group)}" for at, group in enumerate(self._groups) if at not in self._used]
        fields: Fields = {"suffix": self.files[0].suffix, "order": self._order, "groups": groups, "units": self._units}
        fields |= {"frames": self.frames, "holds": ", ".join(self._holds + others)}
        return pack(fields | ({"kept": True, "extra": ", ".join(others)} if self.kept else {}), blobs)


def _title(index: int, group: Group) -> str:
    return repr(group.label) if group.label else f"#{index}"


def _moved(place: Place, removed: int, first: Place) -> list[int]:
    """Where a group's lengths stand once the `removed` bytes of the earlier groups' samples are gone."""
    return [at - removed * (at > first.offset) for at in place.lengths]


def _without_samples(path: Path, size: int, places: list[Place], order: str) -> bytes:
    """The file as it would be if every group had no samples."""
    if not places:
        raise DataError(f"{path} has an empty waveform sequence.")
    starts = [0, *(min(place.offset + place.size, size) for place in places)]
    ends = [*(place.offset for place in places), size]
    check_header_size(path, sum(ends) - sum(starts))
    skeleton = bytearray().join(read_bytes(path, start, end - start) for start, end in zip(starts, ends, strict=True))
    removed = 0
    for place in places:
        for at in _moved(place, removed, places[0]):
            struct.pack_into(order + "I", skeleton, at, struct.unpack_from(order + "I", skeleton, at)[0] - place.size)
        removed += place.size
    if starts[-1] < places[-1].offset + places[-1].size:
        skeleton += _closing(skeleton, _moved(places[-1], removed - places[-1].size, places[0]), order)
    return bytes(skeleton)


def _closing(skeleton: bytearray, lengths: list[int], order: str) -> bytes:
    """End the item and the sequence of a file that stops in the middle of its samples."""
    item_tag = struct.pack(order + "HH", 0xFFFE, 0xE000)
    kinds = {skeleton[at - 4 : at] == item_tag for at in lengths[:-1]}
    for at in lengths[:-1]:
        struct.pack_into(order + "I", skeleton, at, len(skeleton) - at - 4 + 8 * (True not in kinds))
    ends = [element for is_item, element in ((True, 0xE00D), (False, 0xE0DD)) if is_item not in kinds]
    return b"".join(struct.pack(order + "HHI", 0xFFFE, element, 0) for element in ends)

"""What a DICOM waveform's attributes say (PS3.3, C.10.9), and where in the file its samples are."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np
from pydicom import Dataset
from pydicom.filereader import read_dataset, read_partial
from pydicom.uid import DeflatedExplicitVRLittleEndian

from ecgcodec.errors import DataError, EcgcodecError
from ecgcodec.formats.source import NoSignalsError, check_signal_count
from ecgcodec.formats.text import one_line, unnamed, usual_unit
from ecgcodec.header import Signal

UNDEFINED_LENGTH = 0xFFFFFFFF

_WAVEFORM_SEQUENCE, _WAVEFORM_DATA = 0x54000100, 0x54001010
_ITEM, _SEQUENCE_END = (0xFFFE, 0xE000), (0xFFFE, 0xE0DD)
_MAX_GROUPS = 1024
_SAMPLE_TYPES = {(8, "SB"): "i1", (8, "UB"): "u1", (16, "SS"): "i2", (16, "US"): "u2", (32, "SL"): "i4"}
_UCUM_UNITS = {"mm[Hg]": "mmHg", "cm[H2O]": "cmH2O", "1": ""}


@dataclass(frozen=True)
class Place:
    """A multiplex group's samples in the file. `lengths` are where the lengths that count them stand."""

    offset: int
    size: int
    lengths: tuple[int, ...]


@dataclass(frozen=True)
class Group:
    """A multiplex group: signals that were sampled together. `dtype` is empty where the samples cannot be read."""

    label: str
    rate: float
    rows: int
    offset_ms: float
    derived: bool
    dtype: str
    signals: tuple[Signal, ...]

    @property
    def row_bytes(self) -> int:
        return len(self.signals) * int(self.dtype[-1])


@contextmanager
def parsing(where: object) -> Iterator[None]:
    try:
        yield
    except (EcgcodecError, MemoryError):
        raise
    except Exception as error:  # pydicom raises whatever its parsing runs into.
        raise DataError(f"{where} is not a whole DICOM waveform: {one_line(str(error))[:120]}") from error


def find_samples(file: BinaryIO, where: object) -> tuple[list[Place], str]:
    """The place of each group's samples, none of which is read, and the byte order as `<` or `>`."""
    dataset = read_partial(file, stop_when=lambda tag, *_: tag >= _WAVEFORM_SEQUENCE, defer_size=1024, force=True)
    if dataset.file_meta.get("TransferSyntaxUID") == DeflatedExplicitVRLittleEndian:
        raise DataError(f"{where} is a deflated DICOM file. Save it as Explicit VR Little Endian.")
    implicit, little = map(bool, dataset.original_encoding)
    order = "<" if little else ">"
    if file.read(4) != struct.pack(order + "HH", *divmod(_WAVEFORM_SEQUENCE, 1 << 16)):
        if "SOPClassUID" not in dataset:
            raise DataError(f"{where} is not a DICOM file.")
        raise NoSignalsError(f"{where} is a DICOM file with no waveform in it.")
    file.seek(0 if implicit else 4, 1)
    sequence_at, (length,) = file.tell(), struct.unpack(order + "I", file.read(4))
    places: list[Place] = []
    while (length == UNDEFINED_LENGTH or file.tell() < sequence_at + 4 + length) and len(head := file.read(8)) == 8:
        *tag, item_length = struct.unpack(order + "HHI", head)
        if tuple(tag) == _SEQUENCE_END:
            break
        if tuple(tag) != _ITEM or len(places) == _MAX_GROUPS:
            raise ValueError(f"its waveforms are not a sequence of up to {_MAX_GROUPS:,} items")
        item_at, size = file.tell() - 4, None if item_length == UNDEFINED_LENGTH else item_length
        item = read_dataset(file, implicit, little, size, defer_size=0, at_top_level=False)
        samples: Any = item.get_item(_WAVEFORM_DATA, keep_deferred=True)
        if samples is None or samples.length == UNDEFINED_LENGTH:
            raise ValueError("a multiplex group has no samples")
        outer = [at for at, value in ((sequence_at, length), (item_at, item_length)) if value != UNDEFINED_LENGTH]
        places.append(Place(samples.value_tell, samples.length, (*outer, samples.value_tell - 4)))
    return places, order


def groups_of(dataset: Dataset, order: str, where: object) -> list[Group]:
    return [_group(item, order, where) for item in dataset.WaveformSequence]


def simultaneous(groups: list[Group], where: object) -> list[int]:
    """The groups that make the record: the longest original one, and those that cover the same time."""
    readable = [index for index, group in enumerate(groups) if group.dtype and group.signals]
    if not readable:
        raise DataError(f"{where} has no waveform of 8-bit, 16-bit or signed 32-bit linear samples.")

    def rank(index: int) -> tuple[bool, float, float]:
        group = groups[index]
        return not group.derived, round(group.rows / group.rate, 9), group.offset_ms

    main = rank(max(readable, key=lambda index: rank(index)[:2]))
    return [index for index in readable if rank(index) == main]


def start_of(dataset: Dataset) -> str:
    stamp = dataset.get("AcquisitionDateTime") or f"{dataset.get('ContentDate')}{dataset.get('ContentTime')}"
    parts = re.match(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d(?:\.\d{1,6})?)", str(stamp))
    return "{}-{}-{}T{}:{}:{}".format(*parts.groups()) if parts else ""


def comments_of(dataset: Dataset) -> tuple[str, ...]:
    return tuple(str(dataset.get("ImageComments") or "").splitlines())


def _group(item: Dataset, order: str, where: object) -> Group:
    count, channels = int(item.NumberOfWaveformChannels), item.get("ChannelDefinitionSequence") or []
    check_signal_count(where, count)
    if len(channels) != count:
        raise ValueError(f"a multiplex group has {count} channels, but defines {len(channels)}")
    if not float(item.SamplingFrequency) > 0:
        raise ValueError(f"its sampling frequency is {item.SamplingFrequency}")
    kind = _SAMPLE_TYPES.get((item.WaveformBitsAllocated, item.WaveformSampleInterpretation))
    blank = _storage(order + kind, item.get("WaveformPaddingValue")) if kind else Signal("")
    return Group(
        label=one_line(str(item.get("MultiplexGroupLabel") or "")),
        rate=float(item.SamplingFrequency),
        rows=int(item.NumberOfWaveformSamples),
        offset_ms=float(item.get("MultiplexGroupTimeOffset") or 0),
        derived=item.get("WaveformOriginality") == "DERIVED",
        dtype=order + kind if kind else "",
        signals=tuple(_signal(channel, position, blank) for position, channel in enumerate(channels)),
    )


def _storage(dtype: str, padding: bytes | None) -> Signal:
    """The padding value marks invalid samples, unless it is zero, which every signal crosses."""
    limits = np.iinfo(dtype)
    known = isinstance(padding, bytes) and len(padding) >= limits.bits // 8
    invalid = (int(np.frombuffer(padding or b"", dtype, 1)[0]) or None) if known else None
    minimum, maximum = limits.min + (invalid == limits.min), limits.max - (invalid == limits.max)
    return Signal("", minimum=minimum, maximum=maximum, invalid=invalid)


def _signal(channel: Dataset, position: int, blank: Signal) -> Signal:
    """DICOM's value is sample * sensitivity * correction + baseline."""
    name = channel.get("ChannelLabel") or _code(channel, "ChannelSourceSequence", "CodeMeaning")
    signal = replace(blank, name=one_line(str(name)) or unnamed(position))
    step = float(channel.get("ChannelSensitivity") or 0) * float(channel.get("ChannelSensitivityCorrectionFactor") or 1)
    if not step:
        return signal
    unit = _code(channel, "ChannelSensitivityUnitsSequence", "CodeValue")
    baseline = 0.0 - float(channel.get("ChannelBaseline") or 0) / step
    return replace(signal, unit=usual_unit(_UCUM_UNITS.get(unit, unit)), gain=1 / step, baseline=baseline)


def _code(channel: Dataset, sequence: str, keyword: str) -> str:
    items = channel.get(sequence)
    return str(items[0].get(keyword) or "") if items else ""

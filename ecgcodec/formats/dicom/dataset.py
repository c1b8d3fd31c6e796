"""What a DICOM waveform's attributes say (PS3.3, C.10.9), and where in the file its samples are."""

import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from io import BytesIO
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from pydicom import Dataset
from pydicom.filereader import read_dataset, read_partial
from pydicom.uid import DeflatedExplicitVRLittleEndian
from pydicom.valuerep import DT

from ecgcodec.errors import DataError, EcgcodecError
from ecgcodec.formats.conversion import places_in
from ecgcodec.formats.dicom.marks import is_changed
from ecgcodec.formats.source import NoSignalsError, check_signal_count
from ecgcodec.formats.text import one_line, unnamed, usual_unit, with_units
from ecgcodec.header import Header, Signal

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


class Channel(NamedTuple):
    """A signal's multiplex group, and its place in that group. Both count from 0."""

    group: int
    number: int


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


def channels_of(groups: list[Group], where: object) -> list[Channel]:
    """The channel of each of the source's signals."""
    return [Channel(at, each) for at in simultaneous(groups, where) for each in range(len(groups[at].signals))]


def find_channels(
    name: str, header: Header, groups: list[Group], units: str, likely: Sequence[int] = ()
) -> list[Channel]:
    """The channel that each signal of `header` came from."""
    channels = channels_of(groups, name)
    original = with_units(Header(1, tuple(groups[at].signals[each] for at, each in channels)), units).signals
    found = []
    for signal, place in zip(header.signals, places_in(original, header.signals, likely), strict=True):
        limits = None if place is None else np.iinfo(groups[channels[place].group].dtype)
        if place is None or limits is None or signal.minimum < limits.min or signal.maximum > limits.max:
            raise DataError(f"{name}: the DICOM source has no channel like {signal.name!r}. Write it as WFDB or EDF.")
        if signal.invalid not in (None, original[place].invalid):
            raise DataError(f"{name}: the DICOM source cannot mark invalid samples. Write it as WFDB.")
        found.append(channels[place])
    return found


def start_of(dataset: Dataset) -> str:
    """The local time of acquisition in ISO 8601."""
    stamp = dataset.get("AcquisitionDateTime") or f"{dataset.get('ContentDate')}{dataset.get('ContentTime')}"
    parts = re.match(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d(?:\.\d{1,6})?)?", str(stamp))
    return "{}-{}-{}T{}:{}:{}".format(*parts.groups("00")) if parts else ""


def acquired_at(dataset: Dataset) -> datetime | None:
    stamp = str(dataset.get("AcquisitionDateTime") or "")
    return DT(stamp) if stamp else None


def contents_of(dataset: Dataset) -> list[str]:
    """Words for what another format cannot hold."""
    has_zone = dataset.get("TimezoneOffsetFromUTC") or re.search(r"[-+]\d{4}", str(dataset.get("AcquisitionDateTime")))
    found = {"annotations": "WaveformAnnotationSequence" in dataset, "time zone": has_zone}
    return ["patient and study attributes", *(what for what, is_there in found.items() if is_there)]


def to_bytes(dataset: Dataset) -> bytes:
    """With waveforms of undefined length, so that putting the samples in changes only their own lengths."""
    dataset["WaveformSequence"].is_undefined_length = True
    for item in dataset.WaveformSequence:
        item.is_undefined_length_sequence_item = True
    dataset.save_as(buffer := BytesIO())
    return buffer.getvalue()


def _group(item: Dataset, order: str, where: object) -> Group:
    count, channels = int(item.NumberOfWaveformChannels), item.get("ChannelDefinitionSequence") or []
    check_signal_count(where, count)
    if len(channels) != count:
        raise ValueError(f"a multiplex group has {count} channels, but defines {len(channels)}")
    if not float(item.SamplingFrequency) > 0:
        raise ValueError(f"its sampling frequency is {item.SamplingFrequency}")
    kind = _SAMPLE_TYPES.get((item.WaveformBitsAllocated, item.WaveformSampleInterpretation))
    padding = item.get("WaveformPaddingValue")
    blanks = (_storage(order + kind, channel, padding) if kind else Signal("") for channel in channels)
    return Group(
        label=one_line(str(item.get("MultiplexGroupLabel") or "")),
        rate=float(item.SamplingFrequency),
        rows=int(item.NumberOfWaveformSamples),
        offset_ms=float(item.get("MultiplexGroupTimeOffset") or 0),
        derived=item.get("WaveformOriginality") == "DERIVED" and not is_changed(item),
        dtype=order + kind if kind else "",
        signals=tuple(map(_signal, channels, range(count), blanks)),
    )


def _storage(dtype: str, channel: Dataset, padding: object) -> Signal:
    """The range that a channel declares. The padding value marks invalid samples, unless it is zero."""
    limits = np.iinfo(dtype)
    bits = channel.get("WaveformBitsStored")
    unused = limits.bits - bits if isinstance(bits, int) and 1 < bits < limits.bits else 0
    minimum, maximum = limits.min >> unused, limits.max >> unused
    low, high = (_sample(dtype, channel.get(keyword)) for keyword in ("ChannelMinimumValue", "ChannelMaximumValue"))
    if low is not None and high is not None and minimum <= low < high - 1 < maximum:
        minimum, maximum = low, high
    invalid = _sample(dtype, padding) or None
    return Signal("", minimum=minimum + (invalid == minimum), maximum=maximum - (invalid == maximum), invalid=invalid)


def _sample(dtype: str, value: object) -> int | None:
    is_whole = isinstance(value, bytes) and len(value) >= np.dtype(dtype).itemsize
    return int(np.frombuffer(value, dtype, 1)[0]) if is_whole and isinstance(value, bytes) else None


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

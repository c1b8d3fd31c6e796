"""The envelope of a part of a DICOM waveform: its own channels, annotations and trigger, and nothing of the rest."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from io import BytesIO
from typing import Any

from pydicom import Dataset, dcmread
from pydicom.valuerep import DT, DSfloat

from ecgcodec.errors import warn
from ecgcodec.formats.dicom import dataset as dicom_dataset
from ecgcodec.formats.dicom.dataset import Channel, Group
from ecgcodec.formats.envelope import Envelope, pack, text
from ecgcodec.formats.parts import Part

# These may show or hold any of the samples.
_RENDERINGS = ("PixelData", "IconImageSequence", "EncapsulatedDocument", "OriginalAttributesSequence")
_TIME_KEYWORDS = ("ReferencedSamplePositions", "ReferencedTimeOffsets", "ReferencedDateTime")

Numbering = dict[tuple[int, int], tuple[int, int]]


def cut_envelope(envelope: Envelope, part: Part) -> bytes:
    order, units = text(envelope.fields["order"]), text(envelope.fields.get("units", ""))
    with dicom_dataset.parsing(f"The source of {part.name}"):
        dataset = dcmread(BytesIO(envelope.blob(0)), force=True)
        groups = dicom_dataset.groups_of(dataset, order, part.name)
        channels = dicom_dataset.find_channels(part.name, part.header, groups, units, part.positions)
        used = list(dict.fromkeys(channel.group for channel in channels))
        lost = ["other waveforms"] * (len(groups) > len(dicom_dataset.simultaneous(groups, part.name)))
        numbering = _keep_channels(dataset, channels, used, part)
        is_shorter = part.frames != envelope.fields["frames"]
        lost += _cut_annotations(dataset, [groups[index] for index in used], numbering, part, is_shorter=is_shorter)
        lost += _move_triggers(dataset, part) if is_shorter else []
        lost += _drop_unreadable(dataset)
        _renumber_references(dataset, numbering)
        skeleton = dicom_dataset.to_bytes(dataset)
    if lost:
        warn(f"{part.name}: this part leaves out the source's {', '.join(lost)}.")
    described = [
        {"type": groups[index].dtype, "channels": item.NumberOfWaveformChannels, "coded": True}
        for index, item in zip(used, dataset.WaveformSequence, strict=True)
    ]
    fields = {key: envelope.fields.get(key) for key in ("suffix", "order", "units")}
    fields |= {"groups": described, "frames": part.frames, "holds": ", ".join(dicom_dataset.contents_of(dataset))}
    return pack(fields, [skeleton, *(b"" for _ in used)])


def _keep_channels(dataset: Dataset, channels: list[Channel], used: list[int], part: Part) -> Numbering:
    """Return the new (group, channel) of each that stays. Both count from 1, and channel 0 is all of a group."""
    numbering: Numbering = {}
    items = [dataset.WaveformSequence[index] for index in used]
    for number, (index, item) in enumerate(zip(used, items, strict=True), 1):
        own = [(position, each.number) for position, each in enumerate(channels) if each.group == index]
        item.ChannelDefinitionSequence = [item.ChannelDefinitionSequence[old] for _, old in own]
        item.NumberOfWaveformChannels = len(own)
        item.NumberOfWaveformSamples = part.frames * part.header.signals[own[0][0]].per_frame
        numbering[index + 1, 0] = number, 0
        numbering |= {(index + 1, old + 1): (number, new) for new, (_, old) in enumerate(own, 1)}
    dataset.WaveformSequence = items
    return numbering


def _cut_annotations(
    dataset: Dataset, groups: list[Group], numbering: Numbering, part: Part, *, is_shorter: bool
) -> list[str]:
    """Keep those of the part's channels and time. Return words for any that hold only for the whole recording."""
    kept, lost = [], []
    for item in dataset.get("WaveformAnnotationSequence") or []:
        pairs = _renumbered(item.get("ReferencedWaveformChannels"), numbering)
        keyword = next((keyword for keyword in _TIME_KEYWORDS if _values(item.get(keyword))), None)
        if not pairs:
            continue
        item.ReferencedWaveformChannels = pairs
        if keyword is None and (is_shorter or 0 in pairs):
            lost.append("annotations of the whole recording")
        elif is_shorter and part.first is None:
            lost.append("timed annotations")
        elif not is_shorter or _cut_times(item, str(keyword), dataset, groups[pairs[0] - 1].rate, part):
            kept.append(item)
    dataset.pop("WaveformAnnotationSequence", None)
    if kept:
        dataset.WaveformAnnotationSequence = kept
    return list(dict.fromkeys(lost))


def _cut_times(item: Dataset, keyword: str, dataset: Dataset, rate: float, part: Part) -> bool:
    """Limit an annotation's times to the part, and return whether any are left."""
    last_s = part.frames / part.header.frame_rate - 1 / rate
    values = _values(item.get(keyword))
    spell: Callable[[float], Any]
    if keyword == "ReferencedSamplePositions":
        times, spell = [(value - 1) / rate for value in values], lambda time_s: round(time_s * rate) + 1
    elif keyword == "ReferencedTimeOffsets":
        times, spell = list(map(float, values)), _decimal
    elif start := dicom_dataset.acquired_at(dataset):
        moments: list[datetime] = [DT(str(value)) for value in values]
        zone = moments[0].tzinfo
        start = start.astimezone(zone) if zone and start.tzinfo else start.replace(tzinfo=zone)
        times = [(moment - start).total_seconds() for moment in moments]
        begin = start + timedelta(seconds=part.onset_s)
        spell = lambda time_s: (begin + timedelta(seconds=time_s)).strftime("%Y%m%d%H%M%S.%f%z")  # noqa: E731
    else:
        return False
    times = _inside([time_s - part.onset_s for time_s in times], item.get("TemporalRangeType"), last_s, 0.5 / rate)
    setattr(item, keyword, [spell(min(max(time_s, 0.0), last_s)) for time_s in times])
    return bool(times)


def _inside(times: list[float], kind: str | None, last_s: float, margin_s: float) -> list[float]:
    """The points, or the ends of the ranges, that touch 0 to `last_s`."""
    low, high = -margin_s, last_s + margin_s
    if kind in ("SEGMENT", "MULTISEGMENT"):
        ranges = zip(times[::2], times[1::2], strict=False)
        return [time_s for pair in ranges if pair[0] < high and pair[1] >= low for time_s in pair]
    return [time_s for time_s in times if (kind == "BEGIN" or time_s >= low) and (kind == "END" or time_s < high)]


def _move_triggers(dataset: Dataset, part: Part) -> list[str]:
    lost = False
    for item in dataset.WaveformSequence:
        if item.get("TriggerTimeOffset") is not None:
            item.TriggerTimeOffset = _decimal(float(item.TriggerTimeOffset) + 1000 * part.onset_s)
        if item.get("TriggerSamplePosition") is not None:
            position = item.TriggerSamplePosition - round(part.onset_s * float(item.SamplingFrequency))
            del item.TriggerSamplePosition
            if part.first is not None and 1 <= position <= item.NumberOfWaveformSamples:
                item.TriggerSamplePosition = position
            else:
                lost = True
        if part.first is None and item.pop("TriggerTimeOffset", None):
            lost = True
    return ["trigger"] * lost


def _drop_unreadable(dataset: Dataset) -> list[str]:
    """Makers keep median beats, measurements and whole recordings in private attributes, which cannot be cut."""
    lost = ["private attributes"] * any(element.tag.is_private for element in dataset.iterall())
    dataset.remove_private_tags()
    renderings = [dataset.pop(keyword) for keyword in _RENDERINGS if keyword in dataset]
    return lost + ["images and documents"] * bool(renderings)


def _renumber_references(dataset: Dataset, numbering: Numbering) -> None:
    pair = _renumbered(dataset.get("SynchronizationChannel"), numbering)
    dataset.pop("SynchronizationChannel", None)
    if pair:
        dataset.SynchronizationChannel = pair
    pages = list(dataset.get("WaveformPresentationGroupSequence") or [])
    for page in pages:
        for shown in page.get("ChannelDisplaySequence") or []:
            shown.ReferencedWaveformChannels = _renumbered(shown.get("ReferencedWaveformChannels"), numbering)
        shown_channels = page.get("ChannelDisplaySequence") or []
        page.ChannelDisplaySequence = [shown for shown in shown_channels if shown.ReferencedWaveformChannels]
    dataset.pop("WaveformPresentationGroupSequence", None)
    if pages := [page for page in pages if page.ChannelDisplaySequence]:
        dataset.WaveformPresentationGroupSequence = pages


def _renumbered(value: object, numbering: Numbering) -> list[int]:
    numbers = _values(value)
    return [new for old in zip(numbers[::2], numbers[1::2], strict=False) for new in numbering.get(old, ())]


def _values(value: object) -> list[Any]:
    """pydicom gives an attribute with one value as that value, and an empty one as None or an empty string."""
    if value is None or value == "":
        return []
    return list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]


def _decimal(value: float) -> DSfloat:
    return DSfloat(round(value, 6), auto_format=True)

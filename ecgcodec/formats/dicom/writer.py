"""Write a changed DICOM waveform: the source's attributes, as a new instance that is marked as derived."""

import hashlib
import re
import uuid
from collections.abc import Iterable, Iterator
from io import BytesIO

from pydicom import Dataset, dcmread
from pydicom.dataset import FileDataset
from pydicom.uid import UID

from ecgcodec.errors import DataError, warn
from ecgcodec.formats.conversion import Extent, spooled
from ecgcodec.formats.dicom import dataset as dicom_dataset
from ecgcodec.formats.dicom.dataset import UNDEFINED_LENGTH, Channel, Group
from ecgcodec.formats.dicom.exact import Slot, add_to_length, fill_slots, rests_of
from ecgcodec.formats.dicom.marks import mark_derived, set_comments
from ecgcodec.formats.dicom.parts import cut_envelope
from ecgcodec.formats.envelope import Envelope, reading_envelope, text
from ecgcodec.formats.parts import Part
from ecgcodec.formats.source import Create
from ecgcodec.header import Header
from ecgcodec.record import Record

_SIGNATURES = ("DigitalSignaturesSequence", "MACParametersSequence")


def write_dicom(
    envelope: Envelope, name: str, header: Header, frames: int, blocks: Iterable[Record], create: Create
) -> None:
    if "groups" not in envelope.fields:
        raise DataError(f"{name} did not come from DICOM, which needs a patient and a study. Write it as WFDB or EDF.")
    with reading_envelope():
        suffix, order = text(envelope.fields.get("suffix", "")), text(envelope.fields["order"])
        dataset, groups, channels = _parsed(envelope, name, header)
        everything = dicom_dataset.channels_of(groups, name)
        if "kept" in envelope.fields or sorted(channels, key=lambda channel: channel.group) != everything:
            envelope = Envelope(cut_envelope(envelope, Part(name, header, frames)))
            dataset, groups, channels = _parsed(envelope, name, header)
        rests = rests_of(envelope)
    digest = hashlib.sha256(envelope.blob(0) + repr(header).encode(errors="replace"))
    with spooled(header, _hashed(blocks, digest)) as (extents, blocks):
        members = [
            [at for at, channel in enumerate(channels) if channel.group == index] for index in range(len(groups))
        ]
        with dicom_dataset.parsing(f"The source of {name}"):
            for item, positions in zip(dataset.WaveformSequence, members, strict=True):
                if positions:
                    item.NumberOfWaveformSamples = frames * header.signals[positions[0]].per_frame
                    _widen_bits_stored(item, [extents[position] for position in positions])
                    mark_derived(item, header.comments)
            _renew(name, dataset, header, f"2.25.{uuid.UUID(bytes=digest.digest()[:16], version=4).int}")
            skeleton = bytearray(dicom_dataset.to_bytes(dataset))
            places, _ = dicom_dataset.find_samples(BytesIO(skeleton), name)
        slots = []
        with reading_envelope():
            for place, group, positions, rest in zip(places, groups, members, rests, strict=True):
                dtype, rest = group.dtype or "<u1", b"" if positions else rest
                odd = Slot(0, dtype, positions, rest).size(header, frames) % 2
                slots.append(Slot(place.offset, dtype, positions, rest + bytes(odd)))
                if slots[-1].size(header, frames) >= UNDEFINED_LENGTH:
                    raise DataError(f"{name} is past DICOM's limit of 4 GB. Write it as WFDB or EDF.")
                add_to_length(skeleton, place.lengths[-1], slots[-1].size(header, frames), order)
        with create(name + suffix) as file:
            fill_slots(file, bytes(skeleton), slots, header, frames, blocks)


def _parsed(envelope: Envelope, name: str, header: Header) -> tuple[FileDataset, list[Group], list[Channel]]:
    order, units = text(envelope.fields["order"]), text(envelope.fields.get("units", ""))
    with dicom_dataset.parsing(f"The source of {name}"):
        dataset = dcmread(BytesIO(envelope.blob(0)), force=True)
        groups = dicom_dataset.groups_of(dataset, order, name)
    return dataset, groups, dicom_dataset.find_channels(name, header, groups, units)


def _hashed(blocks: Iterable[Record], digest: "hashlib._Hash") -> Iterator[Record]:
    """The new UID follows from the contents, so that the same copy is always the same instance."""
    for block in blocks:
        for stored in block.samples:
            digest.update(stored.astype("<i4").tobytes())
        yield block


def _widen_bits_stored(item: Dataset, extents: list[Extent]) -> None:
    """A source may overstep its own Waveform Bits Stored, and so may a lossy archive of version 1.0.0."""
    is_signed = item.WaveformSampleInterpretation.startswith("S")
    for channel, extent in zip(item.ChannelDefinitionSequence, extents, strict=True):
        low, high = map(int, extent.ends)
        needed = max(high, ~low, 0).bit_length() + is_signed
        if needed > (channel.get("WaveformBitsStored") or needed):
            channel.WaveformBitsStored = needed


def _renew(name: str, dataset: FileDataset, header: Header, uid: str) -> None:
    dataset.SOPInstanceUID = dataset.file_meta.MediaStorageSOPInstanceUID = UID(uid)
    if header.start != dicom_dataset.start_of(dataset) and "T" in header.start:
        local, zone = re.fullmatch(r"(.*?)([-+]\d\d:\d\d)?", header.start).groups("")  # type: ignore[union-attr]
        own_zone = re.search(r"([-+]\d{4})?\s*$", str(dataset.get("AcquisitionDateTime") or ""))
        zone = zone.replace(":", "") or (own_zone[0].strip() if own_zone else "")
        dataset.AcquisitionDateTime = re.sub("[-T:]", "", local) + zone
    set_comments(dataset, header.comments)
    signed = [each for each in (dataset, *dataset.WaveformSequence) if _SIGNATURES[0] in each]
    for each in signed:
        for keyword in _SIGNATURES:
            each.pop(keyword, None)
    if signed:
        warn(f"{name}: the source's digital signature does not hold for a changed copy, and is left out.")

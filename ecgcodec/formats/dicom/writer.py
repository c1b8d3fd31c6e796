"""Write a changed DICOM waveform: the source's attributes, as a new instance."""

import copy
import hashlib
import re
import uuid
from collections.abc import Iterable, Iterator
from io import BytesIO

from pydicom import Dataset, dcmread
from pydicom.dataset import FileDataset
from pydicom.uid import UID

from ecgcodec.errors import DataError, warn
from ecgcodec.formats.conversion import places_in, spooled
from ecgcodec.formats.dicom import dataset as dicom_dataset
from ecgcodec.formats.dicom.dataset import UNDEFINED_LENGTH, Group
from ecgcodec.formats.dicom.exact import Slot, add_to_length, fill_slots, rests_of
from ecgcodec.formats.envelope import Envelope, reading_envelope, text
from ecgcodec.formats.source import Create
from ecgcodec.formats.text import LOSSY_MARK, one_line, with_units
from ecgcodec.header import Header
from ecgcodec.record import Record

_LONGEST_COMMENTS = 10240


def write_dicom(
    envelope: Envelope, name: str, header: Header, frames: int, blocks: Iterable[Record], create: Create
) -> None:
    if "groups" not in envelope.fields:
        raise DataError(f"{name} did not come from DICOM, which needs a patient and a study. Write it as WFDB or EDF.")
    with reading_envelope():
        rests, suffix = rests_of(envelope), text(envelope.fields.get("suffix", ""))
        order, units = text(envelope.fields["order"]), text(envelope.fields.get("units", ""))
    digest = hashlib.sha256(envelope.blob(0) + repr(header).encode(errors="replace"))
    with spooled(header, _hashed(blocks, digest)) as (_, blocks):
        with dicom_dataset.parsing(f"The source of {name}"):
            dataset = dcmread(BytesIO(envelope.blob(0)), force=True)
            groups = dicom_dataset.groups_of(dataset, order, name)
            sources = _sources(name, header, groups, units)
            everything = _channels(name, groups)
            is_whole = sources == everything and frames == envelope.fields["frames"] and "kept" not in envelope.fields
            if not is_whole:
                _drop_what_refers_to_the_whole(name, dataset, len(groups) > len({at for at, _ in everything}))
            contents = _rebuild_groups(dataset, groups, sources, header, frames, rests if is_whole else None)
            _mark(dataset, header, f"2.25.{uuid.UUID(bytes=digest.digest()[:16], version=4).int}")
            dataset.save_as(buffer := BytesIO())
            buffer.seek(0)
            places, _ = dicom_dataset.find_samples(buffer, name)
        skeleton, slots = bytearray(buffer.getvalue()), []
        for place, (dtype, positions, rest) in zip(places, contents, strict=True):
            odd = Slot(0, dtype, positions, rest).size(header, frames) % 2
            slots.append(Slot(place.offset, dtype, positions, rest + bytes(odd)))
            if slots[-1].size(header, frames) >= UNDEFINED_LENGTH:
                raise DataError(f"{name} is past DICOM's limit of 4 GB. Write it as WFDB or EDF.")
            add_to_length(skeleton, place.lengths[-1], slots[-1].size(header, frames), order)
        with create(name + suffix) as file:
            fill_slots(file, bytes(skeleton), slots, header, frames, blocks)


def _hashed(blocks: Iterable[Record], digest: "hashlib._Hash") -> Iterator[Record]:
    """The new UID follows from the contents, so that the same copy is always the same instance."""
    for block in blocks:
        for stored in block.samples:
            digest.update(stored.astype("<i4").tobytes())
        yield block


def _channels(name: str, groups: list[Group]) -> list[tuple[int, int]]:
    """The group and the channel of each of the source's signals."""
    return [(at, each) for at in dicom_dataset.simultaneous(groups, name) for each in range(len(groups[at].signals))]


def _sources(name: str, header: Header, groups: list[Group], units: str) -> list[tuple[int, int]]:
    """The group and the channel that each signal came from."""
    channels = _channels(name, groups)
    original = with_units(Header(1, tuple(groups[at].signals[each] for at, each in channels)), units).signals
    sources = []
    for signal, place in zip(header.signals, places_in(original, header.signals), strict=True):
        if place is None or signal.minimum < original[place].minimum or signal.maximum > original[place].maximum:
            raise DataError(f"{name}: the DICOM source has no channel like {signal.name!r}. Write it as WFDB or EDF.")
        if signal.invalid not in (None, original[place].invalid):
            raise DataError(f"{name}: the DICOM source cannot mark invalid samples. Write it as WFDB.")
        sources.append(channels[place])
    return sources


def _drop_what_refers_to_the_whole(name: str, dataset: Dataset, has_other_groups: bool) -> None:
    lost = ["other waveforms"] * has_other_groups + ["annotations"] * ("WaveformAnnotationSequence" in dataset)
    if lost:
        warn(f"{name}: the source's {' and '.join(lost)} belong to the whole recording, and are left out of this part.")
    dataset.pop("WaveformAnnotationSequence", None)


def _rebuild_groups(
    dataset: Dataset,
    groups: list[Group],
    sources: list[tuple[int, int]],
    header: Header,
    frames: int,
    rests: list[bytes] | None,
) -> list[tuple[str, list[int], bytes]]:
    """Leave each group with the record's channels. Return its sample type, its signals and its other bytes."""
    items, contents = [], []
    for index in range(len(groups)) if rests else dict.fromkeys(at for at, _ in sources):
        item = copy.copy(dataset.WaveformSequence[index])
        positions = [position for position, (at, _) in enumerate(sources) if at == index]
        if positions:
            item.ChannelDefinitionSequence = [item.ChannelDefinitionSequence[sources[each][1]] for each in positions]
            item.NumberOfWaveformChannels = len(positions)
            item.NumberOfWaveformSamples = frames * header.signals[positions[0]].per_frame
        item.is_undefined_length_sequence_item = True
        items.append(item)
        contents.append((groups[index].dtype or "<u1", positions, rests[index] if rests and not positions else b""))
    dataset.WaveformSequence = items
    dataset["WaveformSequence"].is_undefined_length = True
    return contents


def _mark(dataset: FileDataset, header: Header, uid: str) -> None:
    dataset.SOPInstanceUID = dataset.file_meta.MediaStorageSOPInstanceUID = UID(uid)
    if header.start != dicom_dataset.start_of(dataset) and "T" in header.start:
        dataset.AcquisitionDateTime = re.sub("[-T:]", "", header.start)
    if header.comments != dicom_dataset.comments_of(dataset):
        dataset.ImageComments = "\r\n".join(map(one_line, header.comments))[-_LONGEST_COMMENTS:]
    if marks := [comment for comment in header.comments if comment.startswith(LOSSY_MARK)]:
        dataset.LossyImageCompression = "01"
        dataset.DerivationDescription = marks[-1]

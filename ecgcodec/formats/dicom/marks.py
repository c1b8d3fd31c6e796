"""How a changed DICOM waveform says so, in attributes that every waveform IOD allows.

Each comment is an item of the SOP Common module's Contributing Equipment Sequence (PS3.3, C.12.1). Each channel has a
Channel Derivation Description, and each group the Waveform Originality DERIVED (C.10.9).
"""

from collections.abc import Sequence

from pydicom import Dataset
from pydicom.charset import convert_encodings

from ecgcodec.formats.text import LOSSY_MARK, is_mark, one_line

_MANUFACTURER = "ecgcodec"
_CHANGED = "Changed by ecgcodec"
_LONG_STRING, _SHORT_TEXT = 64, 1024
_MODIFYING_EQUIPMENT = {"CodeValue": "109103", "CodingSchemeDesignator": "DCM", "CodeMeaning": "Modifying Equipment"}


def comments_of(dataset: Dataset) -> tuple[str, ...]:
    """Image Comments come first: some makers write them, and version 1.0.0 put its marks there."""
    ours = [str(item.get("ContributionDescription") or "") for item in _equipment(dataset) if _is_ours(item)]
    return (*_image_comments(dataset), *ours)


def set_comments(dataset: Dataset, comments: Sequence[str]) -> None:
    present = _image_comments(dataset)
    if list(comments[: len(present)]) == present and not any(map(is_mark, present)):
        comments = comments[len(present) :]
    else:
        del dataset.ImageComments
    if is_mark(str(dataset.get("DerivationDescription") or "")):
        del dataset.DerivationDescription
        dataset.pop("LossyImageCompression", None)
    lines = [_encodable(dataset, one_line(comment)) for comment in comments]
    pieces = [line[at : at + _SHORT_TEXT] for line in lines for at in range(0, len(line), _SHORT_TEXT)]
    items = [item for item in _equipment(dataset) if not _is_ours(item)] + list(map(_contribution, pieces))
    dataset.pop("ContributingEquipmentSequence", None)
    if items:
        dataset.ContributingEquipmentSequence = items


def mark_derived(group: Dataset, comments: Sequence[str]) -> None:
    group.WaveformOriginality = "DERIVED"
    mark = LOSSY_MARK if any(comment.startswith(LOSSY_MARK) for comment in comments) else _CHANGED
    for channel in group.ChannelDefinitionSequence:
        own = str(channel.get("ChannelDerivationDescription") or "")
        own = own.removesuffix(LOSSY_MARK).removesuffix(_CHANGED).rstrip("; ")
        both = f"{own}; {mark}" if own else mark
        channel.ChannelDerivationDescription = both if len(both) <= _LONG_STRING else own


def is_changed(group: Dataset) -> bool:
    """Whether a group is DERIVED because it is a changed recording, unlike a median beat."""
    channels = group.get("ChannelDefinitionSequence") or []
    return any(is_mark(str(channel.get("ChannelDerivationDescription") or "")) for channel in channels)


def _image_comments(dataset: Dataset) -> list[str]:
    return str(dataset.get("ImageComments") or "").splitlines()


def _equipment(dataset: Dataset) -> list[Dataset]:
    return list(dataset.get("ContributingEquipmentSequence") or [])


def _is_ours(item: Dataset) -> bool:
    return bool(item.get("Manufacturer") == _MANUFACTURER)


def _contribution(description: str) -> Dataset:
    item, purpose = Dataset(), Dataset()
    for keyword, value in _MODIFYING_EQUIPMENT.items():
        setattr(purpose, keyword, value)
    item.Manufacturer = _MANUFACTURER
    item.ContributionDescription = description
    item.PurposeOfReferenceCodeSequence = [purpose]
    return item


def _encodable(dataset: Dataset, line: str) -> str:
    declared = dataset.get("SpecificCharacterSet")
    encoding = convert_encodings(declared)[0] if declared else "ascii"
    return line.encode(encoding, "replace").decode(encoding)

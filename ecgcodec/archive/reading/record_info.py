"""Describe a record from the index alone."""

from dataclasses import dataclass, replace

from ecgcodec.archive.container.description import unpack_figures
from ecgcodec.archive.reading.stored import StoredRecord
from ecgcodec.archive.summary import worst_figures
from ecgcodec.history import history_of
from ecgcodec.metrics import Figures


@dataclass(frozen=True)
class RecordInfo:
    """What an archive's index says of a record.

    Attributes
    ----------
    name : str
        Its name in the archive.
    format : str or None
        The format that it came in.
    leads, units : tuple of str
        Each signal's name and unit.
    fs, seconds : float
        Its highest sampling rate in Hz, and its length.
    quality : str
        The bound that it was stored under, in words.
    exact : bool
        Whether its samples are just those that were given to `compress`.
    figures : Figures
        Its errors against those samples, rounded up.
    sample_bytes, stored_bytes : int
        What its samples took in the source, and what its blocks take.
    history : tuple of str
        The marks of earlier loss and repair that it came with, oldest first. `exact` and `figures` do not count them.
    """

    name: str
    format: str | None
    leads: tuple[str, ...]
    units: tuple[str, ...]
    fs: float
    seconds: float
    quality: str
    exact: bool
    figures: Figures
    sample_bytes: int
    stored_bytes: int
    history: tuple[str, ...] = ()


def record_info(stored: StoredRecord) -> RecordInfo:
    """A multi-segment record has the worst of its segments' figures, and the sum of their sizes."""
    description, header = stored.description, stored.description.header
    info = RecordInfo(
        stored.name,
        description.origin.format if description.origin else None,
        tuple(header.names),
        tuple(signal.unit for signal in header.signals),
        header.frame_rate * max(signal.per_frame for signal in header.signals),
        stored.frames / header.frame_rate,
        description.promise,
        stored.exact,
        unpack_figures(stored.entry.figures, description),
        description.sample_bytes(stored.frames),
        stored.entry.stored_bytes,
        history_of(header.comments),
    )
    if parts := [record_info(part) for part in {part.name: part for _, part in stored.parts}.values()]:
        info = replace(
            info,
            figures=worst_figures([part.figures for part in parts]),
            sample_bytes=sum(part.sample_bytes for part in parts),
            stored_bytes=sum(part.stored_bytes for part in parts),
            history=info.history or tuple(dict.fromkeys(mark for part in parts for mark in part.history)),
        )
    return info

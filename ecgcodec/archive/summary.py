"""What a run of `compress` reports."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from ecgcodec.header import Signal
from ecgcodec.metrics import ErrorSums, Figures, figures


@dataclass(frozen=True, slots=True)
class RecordSummary:
    """What `compress` made of one record.

    Attributes
    ----------
    name : str
        Its name in the archive.
    sample_bytes, stored_bytes : int
        What its chosen samples took in the source, and what its blocks take.
    exact : bool
        Whether its samples come back just as they were given.
    figures : Figures
        Its errors against the samples that were given.
    history : tuple of str
        The marks of earlier loss and repair that it came with, oldest first. `exact` and `figures` do not count them.
    """

    name: str
    sample_bytes: int
    stored_bytes: int
    exact: bool
    figures: Figures
    history: tuple[str, ...] = ()


@dataclass(frozen=True)
class LeadSummary:
    """The errors of one lead, pooled over all records that have it.

    Attributes
    ----------
    name : str
        The lead's name.
    figures : Figures
        Its errors.
    """

    name: str
    figures: Figures


@dataclass(frozen=True)
class UncodedRecord:
    """A file that looks like a record, but is stored as its bytes.

    Attributes
    ----------
    name : str
        Its name in the archive.
    reason : str
        Why it could not be coded.
    """

    name: str
    reason: str


@dataclass(frozen=True)
class Summary:
    """What `compress` stored. With `append`, everything but `archive_bytes` is of what was added.

    Attributes
    ----------
    path : Path
        The archive.
    quality : str
        The bound, in words.
    exact : bool
        Whether every sample comes back just as it was given.
    cr : float
        The compression ratio, `sample_bytes` over `stored_bytes`.
    sample_bytes, input_bytes : int
        What the chosen samples took in their sources, and the size of all input files.
    stored_bytes, archive_bytes : int
        What the archive grew by, and its size.
    figures : Figures
        The errors of all records, pooled.
    leads : tuple of LeadSummary
        The errors by lead name.
    records : tuple of RecordSummary
        Each record, in order of name.
    files : int
        How many files are stored as they are.
    uncoded : tuple of UncodedRecord
        Those of them that look like records.
    resumed : int
        How many records an earlier, unfinished run had begun or coded.
    history : tuple of str
        Each kind of earlier loss and repair among the records. `exact` and `figures` do not count them.
    """

    path: Path
    quality: str
    exact: bool
    cr: float
    sample_bytes: int
    input_bytes: int
    stored_bytes: int
    archive_bytes: int
    figures: Figures
    leads: tuple[LeadSummary, ...]
    records: tuple[RecordSummary, ...]
    files: int
    uncoded: tuple[UncodedRecord, ...]
    resumed: int
    history: tuple[str, ...] = ()

    def __repr__(self) -> str:
        held = f"records {len(self.records):,}, other files {self.files:,}, {self.quality}"
        held += " after earlier changes" if self.history else ""
        return f"<Summary of {self.path}: {held}, {self.stored_bytes:,} bytes, CR {self.cr:.4g}, {self.figures}>"


class LeadPools:
    """Errors by lead name over many records, each about its own record's mean."""

    def __init__(self) -> None:
        self._pools: dict[tuple[str, int, str | None], list[float]] = {}

    def add(self, signals: Sequence[Signal], errors: Sequence[ErrorSums]) -> None:
        seen: dict[str, int] = {}
        for signal, lead in zip(signals, errors, strict=True):
            seen[signal.name] = seen.get(signal.name, -1) + 1
            key = signal.name, seen[signal.name], None if lead.is_voltage else signal.unit
            count, offset, spread, squared_error, max_error = self._pools.get(key, [0.0] * 5)
            self._pools[key] = [
                count + lead.count,
                offset + lead.count * lead.mean * lead.mean,
                spread + lead.spread,
                squared_error + lead.squared_error,
                max(max_error, lead.max_error),
            ]

    def summaries(self) -> tuple[Figures, tuple[LeadSummary, ...]]:
        leads = [
            (name, ErrorSums(unit is None, int(count), math.sqrt(offset / max(count, 1)), *rest))
            for (name, _, unit), (count, offset, *rest) in self._pools.items()
        ]
        return figures([sums for _, sums in leads]), tuple(LeadSummary(name, figures([sums])) for name, sums in leads)


def worst_figures(figures: Iterable[Figures]) -> Figures:
    every = list(figures)
    prd, prdn, rms_uv, max_error_uv = (
        max((value for each in every if (value := getattr(each, field.name)) is not None), default=None)
        for field in fields(Figures)
    )
    return Figures(prd or 0.0, prdn or 0.0, rms_uv, max_error_uv)

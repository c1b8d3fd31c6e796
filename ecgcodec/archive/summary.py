"""What a run of `compress` reports."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ecgcodec.header import Signal
from ecgcodec.metrics import ErrorSums, Figures, figures


@dataclass(frozen=True, slots=True)
class RecordSummary:
    """`sample_bytes` is what its chosen samples took in the source, and `stored_bytes` what its blocks take."""

    name: str
    sample_bytes: int
    stored_bytes: int
    exact: bool
    figures: Figures


@dataclass(frozen=True)
class LeadSummary:
    name: str
    figures: Figures


@dataclass(frozen=True)
class UncodedRecord:
    """A file that looks like a record, but is stored as its bytes."""

    name: str
    reason: str


@dataclass(frozen=True)
class Summary:
    """What was stored. With `append`, everything but `archive_bytes` is of what was added.

    `cr` is `sample_bytes` over `stored_bytes`, which is the size of the file or what it grew by. `input_bytes` counts
    all input files, and `files` those stored as they are. `figures` pools all records, and `leads` pools them by lead
    name. `resumed` counts the records that an earlier, unfinished run had begun or coded.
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

    def __repr__(self) -> str:
        held = f"records {len(self.records):,}, other files {self.files:,}, {self.quality}"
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

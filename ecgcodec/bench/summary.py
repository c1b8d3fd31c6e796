"""From each record's outcome to the figures of a whole setting."""

import math
import statistics
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace

from ecgcodec.archive.summary import LeadPools, LeadSummary
from ecgcodec.bench.readings import Change, Changes
from ecgcodec.bench.settings import Setting
from ecgcodec.bench.subjects import Subject
from ecgcodec.bench.trials import Trial
from ecgcodec.leads import standard_name
from ecgcodec.metrics import Figures, figures


@dataclass(frozen=True)
class Row:
    """One record under one setting: a line of results.csv."""

    record: str
    method: str
    setting: str
    samples: int
    source_bytes: float
    bytes: float
    cr: float
    prd: float
    prdn: float
    rms_uv: float | None
    max_error_uv: float | None


@dataclass(frozen=True)
class Summary:
    """One setting over all the records that it could code. Speeds are samples a second of processor time."""

    records: int
    source_bytes: float
    bytes: float
    total_cr: float
    mean_cr: float
    median_cr: float
    bits_per_sample: float
    pooled: Figures
    median: Figures
    worst: Figures
    leads: dict[str, Figures]
    encode_speed: float
    decode_speed: float
    changes: dict[str, Change]


class Totals:
    """One setting's trials so far. It keeps a row for each record, and one sum for each lead name."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.rows: list[Row] = []
        self.failures: dict[str, str] = {}
        self.sizes: list[tuple[Subject, float]] = []
        self._pools, self._changes = LeadPools(), Changes()
        self._encode_s = self._decode_s = 0.0

    def add(self, trial: Trial) -> None:
        self.failures |= trial.failures
        self._encode_s += trial.encode_s
        self._decode_s += trial.decode_s
        self._changes.add(trial.changes)
        for outcome in trial.outcomes:
            subject = outcome.subject
            sizes = subject.samples, subject.source_bytes, outcome.bytes, subject.source_bytes / outcome.bytes
            errors = astuple(figures(outcome.errors))
            self.rows.append(Row(subject.name, self.setting.method, self.setting.label, *sizes, *errors))
            self.sizes.append((subject, outcome.bytes))
            signals = [replace(signal, name=standard_name(signal.name) or signal.name) for signal in outcome.signals]
            self._pools.add(signals, outcome.errors)

    def summary(self) -> Summary:
        rows = self.rows
        samples, size = sum(row.samples for row in rows), sum(row.bytes for row in rows)
        source_bytes, ratios = sum(row.source_bytes for row in rows), [row.cr for row in rows]
        pooled, leads = self._pools.summaries()
        return Summary(
            records=len(rows),
            source_bytes=source_bytes,
            bytes=size,
            total_cr=source_bytes / size,
            mean_cr=statistics.fmean(ratios),
            median_cr=statistics.median(ratios),
            bits_per_sample=8 * size / samples,
            pooled=pooled,
            median=_over_records(rows, statistics.median),
            worst=_over_records(rows, max),
            leads=_by_name(leads),
            encode_speed=samples / self._encode_s if self._encode_s else math.nan,
            decode_speed=samples / self._decode_s if self._decode_s else math.nan,
            changes=self._changes.summary(),
        )


def _by_name(leads: Sequence[LeadSummary]) -> dict[str, Figures]:
    uses: Counter[str] = Counter()
    named = {}
    for lead in leads:
        uses[lead.name] += 1
        named[lead.name if uses[lead.name] == 1 else f"{lead.name} ({uses[lead.name]})"] = lead.figures
    return named


def _over_records(rows: Sequence[Row], choose: Callable[[list[float]], float]) -> Figures:
    rms = [row.rms_uv for row in rows if row.rms_uv is not None]
    largest = [row.max_error_uv for row in rows if row.max_error_uv is not None]
    return Figures(
        choose([row.prd for row in rows]),
        choose([row.prdn for row in rows]),
        choose(rms) if rms else None,
        choose(largest) if largest else None,
    )

"""Hide stretches of a record's leads, repair them, and score the estimates against what was hidden."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

import ecgcodec
from ecgcodec.bench.subjects import Reading, Subject
from ecgcodec.errors import EcgcodecError
from ecgcodec.leads import standard_name
from ecgcodec.metrics import q1, q2
from ecgcodec.record import Record

METHODS = ("auto", "projection")
CONTEXT_S = 600.0
LONGEST_GAP_S = 30.0  # As in PhysioNet's Challenge 2010.
GAP_SHARE = 0.25


@dataclass(frozen=True)
class RepairRow:
    """One hidden stretch and one method: a line of repair.csv. A stretch left unfilled scores 0 and has no error."""

    record: str
    lead: str
    start_s: float
    end_s: float
    method: str
    filled: bool
    q1: float
    q2: float
    rms_uv: float | None
    expected_rms_uv: float | None


@dataclass(frozen=True)
class RepairSummary:
    """Q1 and Q2 are means over all stretches, and the errors are medians over the filled stretches of voltages."""

    stretches: int
    filled: int
    q1: float
    q2: float
    rms_uv: float | None
    expected_rms_uv: float | None


def hide_and_repair(subject: Subject, reading: Reading) -> list[RepairRow]:
    """Each lead in turn loses a stretch in the middle, and then one at the end, of the record's first ten minutes."""
    part = reading.recording(subject.name, subject.path)
    rate, offset_s = part.header.frame_rate, reading.start_s or 0.0
    record = part.read(0, min(part.frames, round(CONTEXT_S * rate)))
    length = int(min(LONGEST_GAP_S * rate, GAP_SHARE * record.frames))
    return [
        replace(row, record=subject.name, start_s=row.start_s + offset_s, end_s=row.end_s + offset_s)
        for position in range(len(record.signals))
        for start in ((record.frames - length) // 2, record.frames - length)
        for row in _score_stretch(record, position, start, start + length)
    ]


def _score_stretch(record: Record, position: int, first: int, end: int) -> Iterator[RepairRow]:
    signal, rate = record.signals[position], record.header.frame_rate
    truth = record.cut(first, end).lead(position)
    known = np.isfinite(truth)
    if not known.any() or not np.ptp(truth[known]):  # Q1 and Q2 mean nothing on a flat line.
        return
    blanked = list(record.samples)
    blanked[position] = blanked[position].copy()
    blanked[position][first * signal.per_frame : end * signal.per_frame] = 0
    damaged, gap = Record(record.header, tuple(blanked), record.name), (position, first / rate, end / rate)
    for method in METHODS:
        row = RepairRow(record.name, signal.name, *gap[1:], method, False, 0.0, 0.0, None, None)
        try:
            result = ecgcodec.repair_leads(damaged, gaps=[gap], method=method)
        except EcgcodecError:
            yield row
            continue
        estimate = result.record.cut(first, end).lead(position)[known]
        if np.isfinite(estimate).all():
            row = replace(row, filled=True, q1=q1(truth[known], estimate), q2=q2(truth[known], estimate))
            if signal.step_uv:
                microvolts = signal.step_uv * abs(signal.gain)
                stated = [part.expected_error for part in result.stretches if part.expected_error is not None]
                rms = float(np.sqrt(np.mean((truth[known] - estimate) ** 2)))
                row = replace(
                    row, rms_uv=rms * microvolts, expected_rms_uv=max(stated) * microvolts if stated else None
                )
        yield row


def summarise_repairs(rows: Sequence[RepairRow]) -> dict[str, dict[str, RepairSummary]]:
    """By method, then by lead name, with all leads together under the empty name."""
    groups: dict[str, dict[str, list[RepairRow]]] = {}
    for row in rows:
        for lead in ("", standard_name(row.lead) or row.lead or "(no name)"):
            groups.setdefault(row.method, {}).setdefault(lead, []).append(row)
    return {method: {lead: _summary(group) for lead, group in leads.items()} for method, leads in groups.items()}


def _summary(rows: Sequence[RepairRow]) -> RepairSummary:
    errors = [row.rms_uv for row in rows if row.rms_uv is not None]
    stated = [row.expected_rms_uv for row in rows if row.expected_rms_uv is not None]
    return RepairSummary(
        len(rows),
        sum(row.filled for row in rows),
        statistics.fmean(row.q1 for row in rows),
        statistics.fmean(row.q2 for row in rows),
        statistics.median(errors) if errors else None,
        statistics.median(stated) if stated else None,
    )

"""How close the estimates of leads that were never recorded come, and what they do to ST levels and R waves."""

from functools import cache
from pathlib import Path

import numpy as np
from common import markdown_table, print_figures
from databases import snomed_codes
from held_out import FS, PATTERNS, as_record, chapman, ptbxl, quietly, recorded
from scipy.signal import butter, sosfiltfilt

from ecgcodec.arrays import Floats
from ecgcodec.beats.detect import detect_beats
from ecgcodec.record import Record
from ecgcodec.repair.filters import cut_cycles, smooth

HIGH_PASS = butter(2, 0.5, "high", fs=FS, output="sos")
RECORDS, MOST_OF_A_DIAGNOSIS = 30, 12
# SNOMED CT codes in the headers. The first group has no code but these.
DIAGNOSES = {
    "Sinus rhythm or bradycardia alone": {"426783006", "426177001"},
    "Atrial fibrillation": {"164889003"},
    "ST depression or elevation": {"429622005", "164931005"},
    "Infarct or abnormal Q wave": {"164865005", "164917005"},
    "High left ventricular voltage": {"55827005"},
    "Right bundle branch block": {"59118001"},
    "Left bundle branch block": {"164909002"},
}
BEFORE, AFTER = 100, 200  # Samples of the median beat.
QRS_SPEED = 0.12  # Of the highest speed of the heart's vector. The QRS complex is where it moves faster.
QRS_REACH, PR_OFFSET, ST_OFFSET = 60, 8, 30
MARKED_ST_MV = 0.1


@cache
def measured(record: Record, pattern: str, turn: int) -> Floats:
    """A row for each hidden chest lead: the correlation, and the true and estimated ST level and R amplitude in mV."""
    truth, known = sosfiltfilt(HIGH_PASS, record.physical, axis=0), recorded(pattern, turn)
    estimate = np.nan_to_num(quietly(as_record(np.where(known, truth, np.nan))).record.physical)
    beats, rows = detect_beats(truth.T, FS), []
    beats = beats[(beats >= BEFORE) & (beats < len(truth) - AFTER)]
    onset, end = qrs_limits(np.median(cut_cycles(truth.T, beats, BEFORE, AFTER), axis=0))
    for lead in 6 + np.flatnonzero(~known[:, 6:].all(axis=0)):
        hidden, pair = ~known[:, lead], np.array([truth[:, lead], estimate[:, lead]])
        both = np.median(cut_cycles(pair, beats[hidden[beats]], BEFORE, AFTER), axis=0)
        levels = smooth(both, 0.004 * FS)
        st_levels, heights = levels[:, end + ST_OFFSET], both[:, onset:end].max(axis=1)
        correlation = np.corrcoef(pair[:, hidden])[0, 1] if pair[1, hidden].any() else 0
        rows.append(
            [correlation, *(st_levels - levels[:, onset - PR_OFFSET]), *(heights - levels[:, onset - PR_OFFSET])]
        )
    return np.array(rows)


def qrs_limits(beat: Floats) -> tuple[int, int]:
    """The onset and end of the QRS complex in a median beat (leads, samples)."""
    speed = np.linalg.norm(np.gradient(smooth(beat, 0.004 * FS), axis=1), axis=0)[BEFORE - QRS_REACH :][: 2 * QRS_REACH]
    fast = np.flatnonzero(speed > QRS_SPEED * speed.max()) + BEFORE - QRS_REACH
    return int(fast[0]), int(fast[-1]) + 1


def pooled(records: list[Record], pattern: str) -> Floats:
    return np.vstack(
        [measured(record, pattern, turn % 6 * (pattern == PATTERNS[0])) for turn, record in enumerate(records)]
    )


def figures(rows: Floats) -> list[str]:
    correlations, true_st, st, true_r, r = rows.T
    marked = np.abs(true_st) >= MARKED_ST_MV
    shown = (st * np.sign(true_st) >= MARKED_ST_MV)[marked]
    errors = [1000 * np.abs(estimate - truth) for estimate, truth in ((st, true_st), (r, true_r))]
    st_errors, r_errors = (f"{np.median(each):.0f} ({np.percentile(each, 95):.0f})" for each in errors)
    return [
        f"{correlations.mean():.3f}",
        st_errors,
        f"{shown.sum()} of {marked.sum()}",
        r_errors,
        f"{1000 * np.mean(r - true_r):+.0f}",
    ]


HEADINGS = ["Correlation", "ST error, µV", "ST shifts shown", "R error, µV", "R bias, µV"]


def accuracy(data: Path) -> str:
    sets = {"PTB-XL": ptbxl(data)[1][-RECORDS:], "Chapman": chapman(data)[:RECORDS]}
    rows = [
        [pattern, name, *figures(pooled(records, pattern))] for pattern in PATTERNS for name, records in sets.items()
    ]
    return markdown_table(["Recorded", "Database", *HEADINGS], rows, left=2)


def diagnosed(records: list[Record], name: str) -> list[Record]:
    def has(record: Record) -> bool:
        codes = snomed_codes(record)
        return codes <= DIAGNOSES[name] if name == next(iter(DIAGNOSES)) else bool(codes & DIAGNOSES[name])

    return list(filter(has, records))[:MOST_OF_A_DIAGNOSIS]


def by_diagnosis(data: Path) -> str:
    groups = {name: diagnosed(chapman(data), name) for name in DIAGNOSES}
    rows = [
        [pattern, f"{name} ({len(records)})", *figures(pooled(records, pattern))]
        for pattern in PATTERNS[:3]
        for name, records in groups.items()
    ]
    return markdown_table(["Recorded", "Diagnosis (records)", *HEADINGS], rows, left=2)


if __name__ == "__main__":
    print_figures(accuracy, by_diagnosis)

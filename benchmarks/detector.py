"""The beat detector on MIT-BIH beside sleepecg and wfdb's XQRS, and the time that a record's explorer page takes."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import mitdb
import numpy as np
import sleepecg
import wfdb
from common import markdown_table, print_figures, records
from wfdb.processing import xqrs_detect

import ecgcodec
from ecgcodec.arrays import Ints
from ecgcodec.beats.detect import detect_beats
from ecgcodec.beats.scoring import TOLERANCE_S, pair_beats

XQRS = "wfdb's XQRS, first lead"
DETECTORS: dict[str, Callable[[mitdb.Annotated], Ints]] = {
    "ecgcodec, both leads": lambda record: detect_beats(record.leads, record.fs),
    "ecgcodec, first lead": lambda record: detect_beats(record.leads[:1], record.fs),
    "sleepecg, first lead": lambda record: sleepecg.detect_heartbeats(record.leads[0], record.fs),
    XQRS: lambda record: xqrs_detect(record.leads[0], record.fs, verbose=False),
}


def counts(record: mitdb.Annotated, found: Ints) -> Ints:
    """Beats found, missed and false, outside flutter."""
    reference, found = (beats[record.outside_flutter(beats)] for beats in (record.beats, np.unique(found)))
    paired = np.sum(pair_beats(reference / record.fs, found / record.fs) >= 0)
    return np.array([paired, len(reference) - paired, len(found) - paired])


def write_page(record: mitdb.Annotated) -> None:
    with tempfile.TemporaryDirectory() as folder:
        ecgcodec.save_beats(ecgcodec.analyse_beats(record.path), Path(folder, "page.html"))


def tables(data: Path) -> str:
    jobs = DETECTORS | {"page": write_page}
    for job in jobs.values():
        job(next(mitdb.records(data)))  # Imports are not timed.
    totals, seconds = {name: np.zeros(3, np.int64) for name in DETECTORS}, {name: [] for name in jobs}
    for record in mitdb.records(data):
        for name, job in jobs.items():
            began = time.process_time()
            found = job(record)
            seconds[name].append(time.process_time() - began)
            if name in totals:
                totals[name] += counts(record, found)
    rows = [
        [
            name,
            *(f"{100 * right / (right + wrong):.2f}" for wrong in (missed, false)),
            f"{missed:,}",
            f"{false:,}",
            f"{sum(seconds[XQRS]) / sum(seconds[name]):.0f}",
        ]
        for name, (right, missed, false) in totals.items()
    ]
    headings = ["Detector", "Sensitivity %", "Positive predictivity %", "Missed", "False", "Speed, times XQRS's"]
    shares = np.divide(seconds["page"], seconds[XQRS])
    return (
        f"{markdown_table(headings, rows)}\n\n"
        f"{len(shares)} records, {sum(totals[XQRS][:2]):,} beats. Reading a record, analysing it and writing its page "
        f"takes {np.median(shares):.0%} of the time\nthat XQRS takes to find its beats (median; "
        f"{shares.max():.0%} at most)."
    )


def ludb(data: Path) -> str:
    """Its first and last beats are not marked, so only the stretch between the marks is scored."""
    marked = paired = found = 0
    for path in records(data, "ludb"):
        marks = wfdb.rdann(str(path.with_suffix("")), "ii")
        reference_s, found_s = marks.sample[np.array(marks.symbol) == "N"] / marks.fs, ecgcodec.find_beats(path)
        found_s = found_s[(found_s > reference_s[0] - TOLERANCE_S) & (found_s < reference_s[-1] + TOLERANCE_S)]
        marked, found = marked + len(reference_s), found + len(found_s)
        paired += int(np.sum(pair_beats(reference_s, found_s) >= 0))
    return f"On 12-lead LUDB records it finds {paired} of {marked} marked beats, with {found - paired} false ones."


if __name__ == "__main__":
    print_figures(tables, ludb)

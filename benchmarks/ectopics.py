"""What compression does to MIT-BIH's rare beats, and to the beats that wfdb's XQRS detector finds."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from common import markdown_table, print_figures, records
from treatments import BOUNDS, flag, round_trip
from wfdb.processing import xqrs_detect

import ecgcodec
from ecgcodec.beats.scoring import BEAT_SYMBOLS, pair_beats
from ecgcodec.formats import read_annotations
from ecgcodec.quality import Quality

SECONDS = 300
AROUND_BEAT_S = 0.1
CLASSES = {"Normal": "NLRej", "Supraventricular": "AaJS", "Ventricular": "VE", "Fusion": "F"}  # As in AAMI EC57.


@cache
def versions(path: Path) -> dict[Quality, ecgcodec.Record]:
    """The original, under the lossless quality, and what each bound makes of it."""
    record = ecgcodec.read(path, seconds=SECONDS)
    return {Quality(): record} | {quality: round_trip(record, quality) for quality in BOUNDS}


def reference_beats(path: Path, frames: int) -> Iterator[tuple[int, str]]:
    marks = read_annotations(path, "atr")
    return (
        beat for beat in zip(marks.frames, marks.symbols, strict=True) if beat[0] < frames and beat[1] in BEAT_SYMBOLS
    )


def errors(data: Path) -> str:
    names = {symbol: name for name, symbols in CLASSES.items() for symbol in symbols}
    rms, largest = defaultdict(list), defaultdict(list)
    for path in records(data, "mitdb"):
        record = versions(path)[Quality()]
        reach = round(AROUND_BEAT_S * record.fs)
        beats = [(frame, names[symbol]) for frame, symbol in reference_beats(path, record.frames) if symbol in names]
        for quality in BOUNDS:
            error = 1000 * (versions(path)[quality].physical - record.physical)
            for frame, name in beats:
                near = error[max(0, frame - reach) : frame + reach + 1]
                rms[quality, name].append(np.sqrt(np.mean(near**2)))
                largest[quality, name].append(np.abs(near).max())
    present = [name for name in CLASSES if rms[BOUNDS[0], name]]
    rows = [
        [
            flag(quality),
            *(f"{np.median(rms[quality, name]):.1f} / {max(largest[quality, name]):.0f}" for name in present),
        ]
        for quality in BOUNDS
    ]
    table = markdown_table(["Bound", *(f"{name} ({len(rms[BOUNDS[0], name]):,} beats)" for name in present)], rows)
    return f"Error in µV: RMS of the median beat / worst sample of any beat.\n\n{table}"


def with_noise(record: ecgcodec.Record) -> ecgcodec.Record:
    """Each sample moved by -1, 0 or 1 step, to show how much the detector's answer moves for no good reason."""
    rng = np.random.default_rng(0)
    return replace(record, samples=tuple(row + rng.integers(-1, 2, len(row), np.int32) for row in record.samples))


def detection(data: Path) -> str:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for path in records(data, "mitdb"):
        record = versions(path)[Quality()]
        reference_s = np.array([frame for frame, _ in reference_beats(path, record.frames)]) / record.fs
        shown = {"Original": record, "Original with one step of noise": with_noise(record)}
        shown |= {flag(quality): versions(path)[quality] for quality in BOUNDS}
        found = {name: xqrs_detect(each.lead(0), record.fs, verbose=False) / record.fs for name, each in shown.items()}
        for name, found_s in found.items():
            kept, true = (int((pair_beats(known, found_s) >= 0).sum()) for known in (found["Original"], reference_s))
            lost, gained = len(found["Original"]) - kept, len(found_s) - kept
            counts[name].update(found=len(found_s), lost=lost, gained=gained, changed=int(lost + gained > 0))
            counts[name].update(missed=len(reference_s) - true, false=len(found_s) - true)
    rows = [[name, *(f"{count:,}" for count in tally.values())] for name, tally in counts.items()]
    headings = ["Signal", "Beats found", "Lost", "Gained", "Records changed", "Reference beats missed", "False beats"]
    return markdown_table(headings, rows)


if __name__ == "__main__":
    print_figures(errors, detection)

"""How far compression moves P, R and T amplitudes and the ST level, at the points that LUDB's cardiologists marked."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import markdown_table, print_figures
from databases import ludb
from treatments import BOUNDS, flag, round_trip

from ecgcodec.formats import read_annotations

MARKED_LEADS = ("ii", "v2", "v5")
WAVES = ("P", "R", "ST", "T")
BASELINE_S = 0.02
ST_AFTER_J_S = 0.06


def marked_points(path: Path, lead: str, fs: float) -> Iterator[tuple[str, int, int]]:
    """Each wave's name, its sample, and the QRS onset of its beat."""
    marks = read_annotations(path, lead)
    symbols, frames = "".join(marks.symbols), marks.frames
    for at in range(len(symbols)):
        if symbols.startswith("(N)", at):
            onset = frames[at]
            yield "R", frames[at + 1], onset
            yield "ST", frames[at + 2] + round(ST_AFTER_J_S * fs), onset
            if symbols.endswith("(p)", 0, at):
                yield "P", frames[at - 2], onset
            if symbols.startswith("(t)", at + 3):
                yield "T", frames[at + 4], onset


def tables(data: Path) -> str:
    changes, largest = defaultdict(list), defaultdict(list)
    marked = ludb(data)
    for path, record in marked.items():
        points = [
            (record.names.index(lead), *point)
            for lead in MARKED_LEADS
            for point in marked_points(path, lead, record.fs)
        ]
        for quality in BOUNDS:
            error = 1000 * (round_trip(record, quality).physical - record.physical)
            largest[quality].append(np.abs(error).max())
            for lead, wave, sample, onset in points:
                baseline = error[max(0, onset - round(BASELINE_S * record.fs)) : onset + 1, lead].mean()
                changes[quality, wave].append(abs(error[min(sample, len(error) - 1), lead] - baseline))
    rows = [
        [flag(quality), *(spread(changes[quality, wave]) for wave in WAVES), f"{np.median(largest[quality]):.0f}"]
        for quality in BOUNDS
    ]
    headings = [f"{wave} ({len(changes[BOUNDS[0], wave]):,} marks)" for wave in WAVES]
    table = markdown_table(["Bound", *headings, "Worst sample of the median record"], rows)
    return f"Change in µV over {len(marked)} records: median / 95th percentile / largest.\n\n{table}"


def spread(values: list[float]) -> str:
    return " / ".join(f"{value:.0f}" for value in np.percentile(values, [50, 95, 100]))


if __name__ == "__main__":
    print_figures(tables)

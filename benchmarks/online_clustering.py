"""The evaluation of Rappaport, Gillick, Moody and Mark (1982), repeated for every algorithm in their Table 1."""

from functools import cache
from pathlib import Path

import mitdb
import numpy as np
from common import IMAGES, markdown_table, print_figures

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.beats.online import ALGORITHMS, DEFAULT_ALGORITHM, cluster_vectors, prepared_vectors
from ecgcodec.beats.patterns import DEFAULT_BAND_HZ, cut_beats
from ecgcodec.beats.qrs_vectors import STRIP_OFFSETS_S
from ecgcodec.beats.recording import open_recording
from ecgcodec.beats.scoring import cluster_names
from ecgcodec.report.plots import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, new_figure, save_figure

TYPES = {"N": "Normal", "V": "PVC", "L": "LBBB", "R": "RBBB", "E": "V. escape", "a": "Aberrant", "/": "Paced"}
LEAST_ABNORMAL = 0.01
THRESHOLD_FACTORS = 2 ** np.linspace(1.25, -0.75, 13)
SCORED_COUNTS = np.linspace(10, 30, 21)  # Clusters a record. One point of a curve would turn on a few rare beats.
MARGIN = 0.5  # Scores closer than this count as equal.
PANELS = {
    "Normalisation of 8 features": {30: "magnitude", 2: "none", 4: "overall variance", 6: "variance within"},
    "Similarity of 45 samples": {18: "L1", 32: "L2", 25: "correlation"},
    "Representation, L1": {18: "45 samples", 22: "12 samples", 23: "5 samples", 9: "8 features", 29: "two leads"},
    "Averaging and wiggling": {18: "neither", 19: "averaging", 20: "wiggling", 21: "both"},
}


@cache
def beats(data: Path) -> list[tuple[Array, Ints]]:
    """The strips and types of each record that has enough abnormal beats."""
    chosen = []
    for record in mitdb.records(data):
        kept = np.isin(record.labels, list(TYPES))
        if np.mean(record.labels[kept] != "N") >= LEAST_ABNORMAL:
            times_s = record.beats[kept] / record.fs
            strips = cut_beats(open_recording(record.path), times_s, DEFAULT_BAND_HZ, STRIP_OFFSETS_S)[1] / 1000
            chosen.append((strips, np.array([list(TYPES).index(label) for label in record.labels[kept]])))
    return chosen


def evaluate(data: Path, number: int, factors: Floats) -> tuple[Floats, Floats]:
    """For each multiple of the default threshold: clusters a record, and beats by true type and by cluster name."""
    algorithm = ALGORITHMS[number]
    counts, matrices = np.zeros(len(factors)), np.zeros((len(factors), len(TYPES), len(TYPES)))
    for strips, types in beats(data):
        vectors = prepared_vectors(strips, algorithm)
        for point, factor in enumerate(factors):
            clusters = cluster_vectors(vectors, algorithm, algorithm.threshold * factor)
            counts[point] += clusters.max() + 1
            np.add.at(matrices[point], (types, cluster_names(clusters, types)), 1)
    return counts / len(beats(data)), matrices


@cache
def curve(data: Path, number: int) -> tuple[Floats, Floats]:
    """Clusters a record, and the mean of the seven sensitivities and seven positive predictivities in percent."""
    power = 2 if ALGORITHMS[number].similarity == "correlation" else 1  # One minus a cosine grows as a square.
    counts, matrices = evaluate(data, number, THRESHOLD_FACTORS**power)
    right = np.einsum("pii->pi", matrices)
    shares = [right / np.maximum(matrices.sum(axis=axis), 1) for axis in (1, 2)]
    if not counts.min() <= SCORED_COUNTS[0] < SCORED_COUNTS[-1] <= counts.max():
        raise ValueError(f"The thresholds of algorithm {number} give only {counts.min()} to {counts.max()} clusters.")
    order = np.argsort(counts)
    return counts[order], 100 * np.mean(shares, axis=(0, 2))[order]


def score(data: Path, number: int) -> float:
    return float(np.interp(SCORED_COUNTS, *curve(data, number)).mean())


def tables(data: Path) -> str:
    draw_curves(data)
    rows = [
        [number, a.representation, a.similarity, a.normalisation, a.codes, a.threshold, f"{score(data, number):.1f}"]
        for number, a in ALGORITHMS.items()
    ]
    headings = ["Number", "Representation", "Similarity", "Normalisation", "Codes", "Threshold", "Score"]
    total = sum(len(types) for _, types in beats(data))
    return f"{markdown_table(headings, rows, left=5)}\n\n{len(beats(data))} records, {total:,} beats."


def error_matrix(data: Path) -> str:
    matrix = evaluate(data, DEFAULT_ALGORITHM, np.ones(1))[1][0]
    rows = [
        [name, f"{row.sum():,.0f}", *(f"{100 * count / row.sum():.1f}" for count in row)]
        for name, row in zip(TYPES.values(), matrix, strict=True)
    ]
    return markdown_table(["True type", "Beats", *TYPES.values()], rows)


def findings(data: Path) -> str:
    scores = {number: score(data, number) for number in ALGORITHMS}

    def claim(*tests: tuple[int, int, float, float]) -> tuple[str, str]:
        """Each test is two algorithms, and the range in which the first's lead over the second must lie."""
        held = [low <= scores[one] - scores[other] <= high for one, other, low, high in tests]
        leads = "; ".join(f"{one} over {other}: {scores[one] - scores[other]:+.1f}" for one, other, *_ in tests)
        return verdict(held), leads

    better, no_worse, inf = (MARGIN, np.inf), (-MARGIN, np.inf), np.inf
    early, late = (
        np.mean([np.diff(np.interp(span, *curve(data, number))) for number in ALGORITHMS])
        for span in ((10, 20), (20, 30))
    )
    rising = sum(np.diff(np.interp((10, 20, 30), *curve(data, number))).min() > 0 for number in ALGORITHMS)
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)
    ends = [scores[19] >= scores[ranked[0]] - MARGIN, scores[6] <= scores[ranked[-1]] + MARGIN]
    rows = [
        (
            "1. Curves rise, and level off near 20 clusters a record",
            verdict([rising == len(scores), late < early / 2]),
            f"{rising} of {len(scores)} rise; mean gain {early:.1f} from 10 to 20, {late:.1f} from 20 to 30",
        ),
        (
            "2. Algorithm 19 is best and 6 worst",
            verdict(ends),
            f"They rank {ranked.index(19) + 1} and {ranked.index(6) + 1}; {ranked[0]} is best, {ranked[-1]} worst",
        ),
        ("3. L1 is as good as L2 or better", *claim((9, 30, *no_worse), (18, 32, *no_worse))),
        ("4. Samples are as good as features or better", *claim((18, 9, *no_worse), (32, 30, *no_worse))),
        ("5. Fewer samples lose little (under 1 point)", *claim((18, 22, -inf, 1), (18, 23, -inf, 1))),
        ("6. Correlation is worse than L1", *claim((18, 25, *better), (19, 26, *better))),
        ("7. Averaging helps samples, and not features", *claim((19, 18, *better), (3, 2, -inf, MARGIN))),
        ("8. Magnitude beats no normalisation, which beats variance", *claim((30, 2, *better), (2, 6, *better))),
    ]
    return markdown_table(["The paper's finding", "Holds", "Measured, in points of score"], rows, left=3)


def verdict(held: list[bool]) -> str:
    return "Yes" if all(held) else "In part" if any(held) else "No"


def draw_curves(data: Path) -> None:
    figure = new_figure(9, 6.4)
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, (title, lines) in zip(panels.flat, PANELS.items(), strict=True):
        for number in ALGORITHMS:
            axes.plot(*curve(data, number), color=GREY, alpha=0.15, linewidth=0.7)
        for (number, name), colour in zip(lines.items(), (BLUE, ORANGE, GREEN, PURPLE, INK), strict=False):
            axes.plot(*curve(data, number), ".-", color=colour, label=f"{number}: {name}")
        axes.set(title=title, xlim=(0, 45), ylim=(84, 100))
        axes.legend(loc="lower right", frameon=False)
    figure.supxlabel("Clusters a record", fontsize="medium")
    figure.supylabel("Mean of sensitivity and positive predictivity, %", fontsize="medium")
    save_figure(figure, IMAGES / "online-clustering.png", force=True)


if __name__ == "__main__":
    print_figures(tables, findings, error_matrix)

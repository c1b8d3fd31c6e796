"""The files that a beat analysis is saved as: the explorer, a table of features, annotations and the basis."""

import csv
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from ecgcodec.beats.analysis import BeatAnalysis
from ecgcodec.beats.basis import basis_bytes
from ecgcodec.errors import UsageError
from ecgcodec.formats import Annotations, write_annotations
from ecgcodec.report.explorer.page import explorer_page
from ecgcodec.report.text import spreadsheet_text
from ecgcodec.staging import PathLike, staged_file

_ROWS_AT_ONCE = 10_000


def save_beats(
    analysis: BeatAnalysis,
    page: PathLike | None = None,
    *,
    features: PathLike | None = None,
    annotations: PathLike | None = None,
    force: bool = False,
) -> None:
    """Write the results of `analyse_beats` as files. Nothing appears until all are written.

    Parameters
    ----------
    analysis : BeatAnalysis
        What to save.
    page : path, optional
        The explorer, as one offline HTML file.
    features : path, optional
        A CSV table with a row for each beat.
    annotations : path, optional
        A WFDB annotation file.
    force : bool
        Replace files that exist. A file that was analysed is never replaced.

    Raises
    ------
    UsageError
        If no output is named, or two have one name.
    DataError
        If an output exists without `force`.

    Examples
    --------
    >>> beats = ecgcodec.analyse_beats("data/mitdb/100", seconds=30)
    >>> ecgcodec.save_beats(beats, "beats.html", features="beats.csv")
    """
    outputs = {"page": page, "features": features, "annotations": annotations}
    if not any(outputs.values()):
        raise UsageError("There is nothing to save. Name a page, features or annotations.")
    with staged_outputs(outputs, force=force, sources=analysis._recording.files) as paths:
        write_outputs(analysis, paths)


@contextmanager
def staged_outputs(
    outputs: Mapping[str, PathLike | None], *, force: bool, sources: Iterable[PathLike]
) -> Iterator[dict[str, Path]]:
    """A path to write in place of each output that is asked for."""
    targets, sources = {kind: Path(path) for kind, path in outputs.items() if path is not None}, list(sources)
    if len({path.resolve() for path in targets.values()}) < len(targets):
        raise UsageError("Two outputs have the same name. Give each its own file.")
    with ExitStack() as stack:
        yield {
            kind: stack.enter_context(staged_file(path, force=force, sources=sources)) for kind, path in targets.items()
        }


def write_outputs(analysis: BeatAnalysis, paths: Mapping[str, Path]) -> None:
    if "basis" in paths:
        paths["basis"].write_bytes(basis_bytes(analysis.basis))
    if "page" in paths:
        paths["page"].write_bytes(explorer_page(analysis).encode())
    if "features" in paths:
        append_features(analysis, paths["features"])
    if "annotations" in paths:
        with paths["annotations"].open("wb") as file:
            write_annotations(_annotations(analysis), file)


def append_features(analysis: BeatAnalysis, path: Path) -> None:
    """Add a row for each beat, below the headings if the file is new."""
    unit, name = "_uv" if analysis.basis.unit else "", spreadsheet_text(analysis.name)
    weights = [f"weight_{component + 1}{unit}" for component in range(analysis.weights.shape[1])]
    headings = ["record", "time_s", "sample", "label", "cluster", "kind", "interval_s", f"residual{unit}"]
    fs = analysis._recording.fs
    with path.open("a", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        if not file.tell():
            writer.writerow([*headings, f"distance{unit}", *weights])
        for first in range(0, len(analysis.times_s), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            measures = analysis.intervals_s, analysis.residuals, analysis.distances, analysis.weights
            columns = analysis.times_s, analysis.labels, analysis.clusters, analysis.kinds
            values = np.column_stack([measure[part] for measure in measures]).tolist()
            writer.writerows(
                [name, f"{time_s:.4f}", round(time_s * fs), *rest, *("" if x != x else f"{x:.6g}" for x in row)]
                for row, time_s, *rest in zip(values, *(column[part].tolist() for column in columns), strict=True)
            )


def _annotations(analysis: BeatAnalysis) -> Annotations:
    """A beat keeps its label. Without one it is N if dominant, as detectors write, and else Q, unclassified."""
    fs = analysis._recording.fs
    symbols = np.where(analysis.labels != "", analysis.labels, np.where(analysis.kinds == "dominant", "N", "Q"))
    columns = analysis.clusters, analysis.kinds, analysis.residuals, analysis.distances, analysis.weights
    notes = tuple(
        f"cluster={cluster} kind={kind} residual={residual:.4g} distance={distance:.4g} "
        f"weights={','.join(f'{weight:.3g}' for weight in weights)}"
        for cluster, kind, residual, distance, weights in zip(*(column.tolist() for column in columns), strict=True)
    )
    return Annotations(np.rint(analysis.times_s * fs).astype(np.int64), tuple(symbols.tolist()), notes, fs=fs)

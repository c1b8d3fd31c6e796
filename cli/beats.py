"""ecgcodec beats"""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ecgcodec.errors import DataError, UsageError, collect_warnings, warn

from .notices import progress
from .options import PATH, force_option, input_options, output_option, subcommand
from .output import number, print_json, print_table, say

Summary = dict[str, Any]

SORTING = ("method", "clusters", "timing", "algorithm", "threshold")
SHOWN_ROWS = 50


def _band(value: object) -> tuple[float, float]:
    edges = re.fullmatch(r"\s*(\d*\.?\d+)\s*[-:,]\s*(\d*\.?\d+)\s*(?:hz)?\s*", str(value), re.I)
    if not edges:
        raise click.BadParameter(f"{value!r} is not two frequencies in Hz, such as 1-40.")
    return float(edges[1]), float(edges[2])


def _components(value: object) -> int | str:
    text = str(value).strip().casefold()
    return int(text) if text.isdecimal() else text


def _window(value: object) -> float:
    try:
        return float({"beat": "280", "qrs": "80"}.get(str(value).casefold(), str(value)))
    except ValueError:
        raise click.BadParameter(f"{value!r} is neither milliseconds, 'beat' nor 'qrs'.") from None


@subcommand(
    examples="""
    ecgcodec beats mitdb/208 -o 208.html
    ecgcodec beats mitdb/208 -o 208.html --annotations atr --features 208.csv
    ecgcodec beats mitdb/208 --window-ms qrs --method online
    ecgcodec beats ptbxl/ --save-basis basis.json
    ecgcodec beats ptbdb/patient002/s0015lre -o s0015.html --basis basis.json
    """
)
@click.argument("inputs", metavar="INPUT...", type=PATH, nargs=-1, required=True)
@output_option("REPORT.html", "Write the explorer, a page that works offline.", required=False)
@click.option("--features", type=PATH, metavar="FILE.csv", help="Write a table with a row for each beat.")
@click.option("--save-annotations", type=PATH, metavar="FILE", help="Write the beats as WFDB annotations.")
@click.option("--save-basis", type=PATH, metavar="FILE", help="Write the basis, fitted on all the inputs.")
@click.option("--basis", type=PATH, metavar="FILE", help="Use a saved basis, with its leads, band and window.")
@click.option("--annotations", metavar="EXT", help="Take beats and labels from this annotation file, such as atr.")
@click.option("--band", "band_hz", type=_band, metavar="LOW-HIGH", help="Pass band in Hz.  [default: 1-40]")
@click.option("--window-ms", type=_window, metavar="MS", help="Length of a beat; qrs is 80.  [default: beat, 280]")
@click.option("--components", type=_components, metavar="K|press", help="Weights for each beat.  [default: up to 8]")
@click.option("--method", type=click.Choice(["kmeans", "online"]), help="How to sort the beats.  [default: kmeans]")
@click.option("--clusters", type=int, metavar="N", help="Clusters for k-means.  [default: chosen, up to 25]")
@click.option("--timing/--no-timing", default=True, help="Whether k-means uses the intervals too.  [default: timing]")
@click.option("--algorithm", type=int, metavar="N", help="Which online algorithm, from 2 to 32.  [default: 19]")
@click.option("--threshold", type=float, metavar="T", help="The distance at which it starts a new cluster.")
@input_options
@force_option
def command(
    inputs: tuple[Path, ...],
    output: Path | None,
    features: Path | None,
    save_annotations: Path | None,
    save_basis: Path | None,
    force: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the beats of a recording, describe each by a few weights, and sort them into clusters.

    Several records, or a folder, share one basis and one table of features. Each is clustered on its own, and the
    page shows the first. Not a medical device: clusters are not diagnoses.
    """
    from ecgcodec.beats.analysis import analyse_beats, summarise
    from ecgcodec.beats.shared_basis import list_records
    from ecgcodec.report.explorer.files import staged_outputs, write_outputs

    records = [record for record in list_records(inputs) if isinstance(record, Path)]
    outputs = {"page": output, "features": features, "annotations": save_annotations, "basis": save_basis}
    if len(records) > 1 and save_annotations:
        raise UsageError(f"An annotation file is for one record, and there are {len(records):,}. Use --features.")
    with staged_outputs(outputs, force=force, sources=_sources(records, options, force)) as paths:
        if len(records) == 1:
            with progress("Finding beats") as advance:
                analysis = analyse_beats(records[0], progress=advance, **options)
            write_outputs(analysis, paths)
            summaries = [summarise(analysis)]
        else:
            summaries = _analyse_many(records, paths, options)
    written = {kind: path for kind, path in outputs.items() if path}
    if as_json:
        print_json({"records": summaries, "written": written})
        return
    if len(records) == 1:
        _print_one(summaries[0])
    else:
        _print_many(summaries)
    for kind, path in written.items():
        say(f"{kind.capitalize()}: {path}")


def _sources(records: list[Path], options: dict[str, Any], force: bool) -> list[Path]:
    """The files that --force must not replace."""
    from ecgcodec.beats.recording import open_recording

    sources = [*records, *filter(None, [options["basis"]])]
    for record in records if force else ():
        with suppress(DataError), collect_warnings():
            recording = open_recording(record, leads=[0], **{key: options[key] for key in ("fs", "units", "salvage")})
            sources += recording.files_with(options["annotations"])
    return sources


def _analyse_many(records: list[Path], paths: dict[str, Path], options: dict[str, Any]) -> list[Summary]:
    from ecgcodec.beats.analysis import analyse_beats, summarise
    from ecgcodec.beats.basis import read_basis
    from ecgcodec.beats.clustering import choose_clusterer
    from ecgcodec.beats.shared_basis import fit_beat_basis, leaving_out
    from ecgcodec.report.explorer.files import write_outputs

    sorting = {key: options.pop(key) for key in SORTING}
    choose_clusterer(**sorting)
    if saved := options.pop("basis"):
        basis = read_basis(saved)
    else:
        with progress("Fitting the basis") as advance:
            basis = fit_beat_basis(records, progress=advance, **options)
        options["components"] = None
    summaries, names = [], _names(records)
    with progress("Sorting beats") as advance:
        for done, (record, name) in enumerate(zip(records, names, strict=True), 1):
            with leaving_out(record, len(records)):
                analysis = replace(analyse_beats(record, basis=basis, **options, **sorting), name=name)
                write_outputs(analysis, paths)
                if "page" in paths:
                    warn(f"A page shows one record, so this one shows the first: {name}.")
                paths = {kind: path for kind, path in paths.items() if kind == "features"}
                summaries.append(summarise(analysis))
            advance(done, len(records))
    if not summaries:
        raise DataError(f"None of the {len(records):,} records can be used.")
    return summaries


def _names(records: list[Path]) -> list[str]:
    """Each record's stem, or its path where stems repeat."""
    from ecgcodec.formats import stem_of

    stems = Counter(stem_of(record.name) for record in records)
    return [stem_of(record.name if stems[stem_of(record.name)] == 1 else record.as_posix()) for record in records]


def _print_one(summary: Summary) -> None:
    if not summary["beats"]:
        say(f"{summary['name']}: no beats.")
        return
    say(
        "{name}: {beats:,} beats, of which {dominant:,} dominant, {other:,} other and {noisy:,} noisy.".format(
            **summary
        )
    )
    say("Components: {components}, with {explained:.1%} of the variance. Sorted by {method}.".format(**summary))
    rows = [
        [
            *(cluster[key] for key in ("cluster", "beats", "kind")),
            cluster["interval_s"] and round(1000 * cluster["interval_s"]),
            ", ".join(f"{label} {count}" for label, count in cluster["labels"].items()),
        ]
        for cluster in summary["clusters"]
    ]
    _print_rows(["Cluster", "Beats", "Kind", "RR ms", "Labels" if summary["purity"] else ""], rows, left=(2, 4))
    if summary["purity"]:
        say(f"Purity: {number(100 * summary['purity'], 4)}% of the beats have their cluster's commonest label.")


def _print_many(summaries: list[Summary]) -> None:
    keys = ("name", "beats", "dominant", "other", "noisy")
    rows = [[*(summary[key] for key in keys), len(summary["clusters"])] for summary in summaries]
    _print_rows(["Record", "Beats", "Dominant", "Other", "Noisy", "Clusters"], rows, left=(0,))
    first = summaries[0]
    say(
        f"{len(summaries):,} records share a basis on {', '.join(first['leads'])}. "
        f"Components: {first['components']}, with {first['explained']:.1%} of the variance."
    )


def _print_rows(headings: list[str], rows: list[list[Any]], *, left: tuple[int, ...]) -> None:
    print_table(headings, rows[:SHOWN_ROWS], left=left)
    if len(rows) > SHOWN_ROWS:
        say(f"... and {len(rows) - SHOWN_ROWS:,} more, which --json lists.")

"""ecgcodec compare"""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .notices import progress
from .options import PATH, dataset_option, force_option, input_options, subcommand
from .output import FIGURE_HEADINGS, figure_cells, print_json, print_table, say
from .wording import MOST_ROWS, counted, say_history

if TYPE_CHECKING:
    from ecgcodec.comparison.scoring import Comparison, MatchedInputs


@subcommand(
    examples="""
    ecgcodec compare mitdb/100 100.h5
    ecgcodec compare mitdb/100 restored/100 --leads MLII --plot error.png
    ecgcodec compare ptbxl/ ptbxl.h5 --json
    """
)
@click.argument("original", type=PATH)
@click.argument("other", type=PATH)
@click.option("--record", "records", multiple=True, metavar="NAME", help="Only this record. May be repeated.")
@click.option("--plot", type=PATH, metavar="FILE", help="Draw the worst stretch on ECG paper, as PNG, SVG or PDF.")
@input_options
@dataset_option
@force_option
def command(
    original: Path, other: Path, records: tuple[str, ...], plot: Path | None, force: bool, as_json: bool, **options: Any
) -> None:
    """Measure how far OTHER is from ORIGINAL. Each is a record in any format, a folder or an archive.

    Records and leads are matched by name. If OTHER holds only a stretch of ORIGINAL, name that stretch with --start
    and --seconds. A difference is a result and not an error: the exit status is 0 either way.
    """
    from ecgcodec.comparison.inputs import open_input
    from ecgcodec.comparison.scoring import MatchedInputs

    if plot:
        _check_plot(plot, force)
    reading = {name: options.pop(name) for name in ("fs", "units", "salvage", "dataset")}
    with ExitStack() as stack:
        sides = open_input(original, stack, **reading), open_input(other, stack, **reading)
        matchup = MatchedInputs(*sides, records=records or None, **options)
        with progress("Comparing") as advance:
            comparison = matchup.score(advance)
        if plot:
            _save_plot(matchup, comparison, plot, force=force, paths=(original, other))
    if as_json:
        print_json(comparison)
        return
    _print(comparison)
    if plot:
        say(f"Plot: {plot}")


def _check_plot(plot: Path, force: bool) -> None:
    from ecgcodec.report.plots import picture_format
    from ecgcodec.staging import require_free

    picture_format(plot)
    require_free(plot, force=force)


def _save_plot(
    matchup: "MatchedInputs", comparison: "Comparison", plot: Path, *, force: bool, paths: tuple[Path, Path]
) -> None:
    from ecgcodec.comparison.traces import severity, worst_stretch
    from ecgcodec.report.overlay import overlay_figure
    from ecgcodec.report.plots import save_figure

    result = max(comparison.records, key=lambda record: severity(record.figures))
    traces = worst_stretch(matchup.pair(result.name), result)
    title = f"{result.name}: " + ("no difference" if result.identical else "around the largest error")
    figure = overlay_figure(traces, title=title, legend=(str(paths[0]), str(paths[1])))
    save_figure(figure, plot, force=force, sources=paths)


def _print(comparison: "Comparison") -> None:
    from ecgcodec.comparison.traces import severity

    records = comparison.records
    rows = [[lead.name, *figure_cells(lead.figures)] for lead in comparison.leads]
    print_table(["Lead", *FIGURE_HEADINGS], [*rows, ["All", *figure_cells(comparison.figures)]])
    different = [record for record in records if not record.identical]
    if len(records) > 1 and different:
        worst = sorted(different, key=lambda record: severity(record.figures), reverse=True)[:MOST_ROWS]
        say()
        say(f"{len(different):,} of {len(records):,} records differ. Those with the largest errors:")
        print_table(["Record", *FIGURE_HEADINGS], [[record.name, *figure_cells(record.figures)] for record in worst])
    _print_gaps(comparison)
    if not different:
        say(
            "The samples are identical."
            if len(records) == 1
            else f"The {len(records):,} records compared are identical."
        )
    earlier = [(record.name, record.original_history, "") for record in records]
    say_history(earlier, heading="The original has earlier changes, which the errors above do not count:")
    later = [(record.name, record.history, "") for record in records if record.history != record.original_history]
    say_history(later, heading="The other is marked as changed:")


def _print_gaps(comparison: "Comparison") -> None:
    """Say what the figures do not cover."""
    leads = [lead for record in comparison.records for lead in record.leads]
    if lost := sum(lead.lost for lead in leads):
        say(f"Not in the figures: {counted(lost, 'sample')} valid in the original and invalid in the other.")
    if filled := sum(lead.filled for lead in leads):
        say(f"Not in the figures: {counted(filled, 'sample')} invalid in the original and valid in the other.")
    if absent := dict.fromkeys(name for record in comparison.records for name in record.absent):
        say(f"Not in the figures: leads that the other lacks ({', '.join(absent)}).")
    for name, reason in list(comparison.left_out.items())[:MOST_ROWS]:
        say(f"Not compared: {name}. {reason}")
    if len(comparison.left_out) > MOST_ROWS:
        say(f"...and {len(comparison.left_out) - MOST_ROWS:,} more. --json lists them.")

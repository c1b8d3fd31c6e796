"""ecgcodec bench"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .notices import progress
from .options import PATH, force_option, input_options, jobs_option, output_option, subcommand
from .output import FIGURE_HEADINGS, figure_cells, print_json, print_table, say, size

if TYPE_CHECKING:
    from ecgcodec.bench.sweep import Results

MEASURES = ("max_error_uv", "rms_uv", "prdn", "prd")


@subcommand(
    examples="""
    ecgcodec bench ptbxl/ -o report
    ecgcodec bench holters/ -o report --sample 20 --seconds 600 --repair
    ecgcodec bench ptbxl/ -o report --max-error-uv 15 --prd 1 --prd 3 --no-peers
    """
)
@click.argument("inputs", nargs=-1, required=True, type=PATH, metavar="INPUT...")
@output_option("DIR", "Folder for index.html, results.csv, results.json and the figures.")
@click.option("--sample", type=click.IntRange(min=1), metavar="N", help="Measure N records drawn at random.")
@click.option("--max-error-uv", type=float, multiple=True, metavar="U", help="Try this max error.")
@click.option("--rms-uv", type=float, multiple=True, metavar="U", help="Try this RMS error.")
@click.option("--prdn", type=float, multiple=True, metavar="P", help="Try this PRDN.")
@click.option("--prd", type=float, multiple=True, metavar="P", help="Try this PRD.")
@click.option("--rank", "ranks", type=click.IntRange(min=1), multiple=True, metavar="K", help="Try this SVD rank.")
@click.option("--no-peers", is_flag=True, help="Leave out FLAC, WavPack, xz, SZ3 and ZFP.")
@click.option("--repair", is_flag=True, help="Also hide stretches of each lead, and score their repair.")
@input_options
@jobs_option
@force_option
def command(
    inputs: tuple[Path, ...],
    output: Path,
    sample: int | None,
    ranks: tuple[int, ...],
    no_peers: bool,
    repair: bool,
    jobs: int | None,
    force: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Measure size against error on your own records, beside other compressors, and write a report.

    Bounds and ranks may be repeated, and take the place of the usual sweep. Lossless, 25 uV max error and PRDN 2 are
    always measured. A record that cannot be read is listed and passed over.
    """
    from ecgcodec.bench.files import PAGE, document, require_room, write_report
    from ecgcodec.bench.settings import plan
    from ecgcodec.bench.subjects import Reading
    from ecgcodec.bench.sweep import sweep
    from ecgcodec.quality import Quality

    bounds = [Quality.from_options(**{measure: value}) for measure in MEASURES for value in options.pop(measure)]
    require_room(output, force=force)
    with progress("Measuring") as advance:
        chosen = plan(bounds, ranks, peers=not no_peers)
        results = sweep(inputs, chosen, Reading(**options), sample=sample, repair=repair, jobs=jobs, progress=advance)
    written = write_report(results, output, force=force)
    if as_json:
        print_json(document(results) | {"files": written})
        return
    _print(results)
    say(f"Report: {output / PAGE}")


def _print(results: "Results") -> None:
    from ecgcodec.bench.readings import MEASURES as READINGS
    from ecgcodec.bench.repair_trials import summarise_repairs
    from ecgcodec.bench.settings import OURS
    from ecgcodec.bench.sweep import advise

    say(f"{results.title}: {results.scope}")
    say()
    rows = [
        [setting.label, size(results.shrunk[setting].bytes), each.total_cr, *figure_cells(each.pooled)]
        for setting, each in results.summaries.items()
        if setting.method == OURS
    ]
    print_table(["Setting", f"{size(results.folder.bytes)} becomes", "CR", *FIGURE_HEADINGS], rows)
    say()
    if changes := {setting: each.changes for setting, each in results.summaries.items() if each.changes}:
        names = [name for name in READINGS if any(name in own for own in changes.values())]
        rows = [
            [setting.label, *(own[name].largest_uv if name in own else None for name in names)]
            for setting, own in changes.items()
        ]
        print_table(["Largest change, uV", *names], rows)
        say()
    if results.repairs:
        repairs = {method: leads[""] for method, leads in summarise_repairs(results.repairs).items()}
        rows = [[method, each.stretches, each.q1, each.q2, each.rms_uv] for method, each in repairs.items()]
        print_table(["Repair", "Stretches", "Q1", "Q2", "RMS uV"], rows)
        say()
    advice = advise(results)
    say(f"{advice.verdict} {advice.reason}".replace("\u00b5", "u"))

"""ecgcodec compress"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .notices import progress
from .options import (
    dataset_option,
    force_option,
    input_options,
    jobs_option,
    output_option,
    quality_options,
    rank_option,
    subcommand,
)
from .output import FIGURE_HEADINGS, figure_cells, number, print_json, print_table, say, size
from .wording import MOST_ROWS, counted, say_history, say_uncoded

if TYPE_CHECKING:
    from ecgcodec.archive.summary import Summary


@subcommand(
    examples="""
    ecgcodec compress mitdb/100 -o 100.h5                   # lossless
    ecgcodec compress ptbxl/ -o ptbxl.h5 --max-error-uv 25  # a whole folder
    ecgcodec compress new/ -o ptbxl.h5 --max-error-uv 25 --append
    ecgcodec compress ecg.csv -o ecg.h5 --fs 500 --units uV --prdn 2
    ecgcodec compress s0015lre -o svd.h5 --method lead-svd --rank 5
    """
)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@output_option("OUT.h5", "The archive to write.")
@quality_options
@click.option(
    "--method",
    type=click.Choice(["auto", "lead-svd", "beat-svd"]),
    default="auto",
    show_default=True,
    help="The SVD methods are far larger, but any HDF5 reader can open them.",
)
@rank_option("Components that an SVD method keeps, in place of a bound. 'press' finds the number.")
@input_options
@click.option(
    "--block-s", type=float, metavar="S", help="Blocks of at most S seconds: quicker random windows, in a larger file."
)
@click.option("--unpack", is_flag=True, help="Take each zip file as a folder of its members.")
@dataset_option
@click.option(
    "--convert",
    is_flag=True,
    help="Let a bound or a cut change a folder's hospital, gzip and .npz-like files. Hospital files come back as WFDB.",
)
@click.option("--append", is_flag=True, help="Add to the archive if it exists.")
@jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster whose scheduler is at this address.")
@force_option
def command(inputs: tuple[str, ...], output: Path, as_json: bool, **options: Any) -> None:
    """Store records, files and folders in one archive. With no bound, nothing is lost.

    A folder keeps every file in it: records are coded, and all else is stored exactly. If a run is stopped, the same
    command goes on from where it was.
    """
    from ecgcodec import compress

    with progress("Compressing") as advance:
        summary = compress(inputs, output, progress=advance, **options)
    if as_json:
        print_json(summary)
    else:
        _print(summary)


def _print(summary: "Summary") -> None:
    records = summary.records
    held = counted(len(records), "record") + (f" and {counted(summary.files, 'other file')}" if summary.files else "")
    added = "added " if summary.stored_bytes != summary.archive_bytes else ""
    say(f"{summary.path}: {added}{held}, {summary.quality}")
    if summary.resumed:
        say(f"Went on from an unfinished run, which had begun or coded {counted(summary.resumed, 'record')}.")
    if summary.input_bytes != summary.sample_bytes:
        say(f"Input    {size(summary.input_bytes):>9}")
    if records:
        say(f"Samples  {size(summary.sample_bytes):>9}")
    say(f"Stored   {size(summary.stored_bytes):>9}  ({summary.stored_bytes:,} bytes)")
    if records:
        say(f"CR       {number(summary.cr):>9}")
        say()
        leads = summary.leads if len(summary.leads) <= 2 * MOST_ROWS else ()
        rows = [[lead.name, *figure_cells(lead.figures)] for lead in leads]
        print_table(["Lead", *FIGURE_HEADINGS], [*rows, ["All", *figure_cells(summary.figures)]])
    if records and summary.exact:
        say(f"Every sample comes back exactly{' as it was given' if summary.history else ''}.")
    say_history([(record.name, record.history, "" if record.exact else summary.quality) for record in records])
    say_uncoded([(file.name, file.reason) for file in summary.uncoded])

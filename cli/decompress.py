"""ecgcodec decompress"""

from pathlib import Path
from typing import Any

import click

from .notices import progress
from .options import force_option, jobs_option, output_option, selection_options, subcommand
from .output import print_json, say
from .wording import counted, print_records


@subcommand(
    examples="""
    ecgcodec decompress ptbxl.h5 -o restored/
    ecgcodec decompress mitdb.h5 -o part/ --record 100 --leads MLII --start 60 --seconds 10
    ecgcodec decompress mitdb.h5 -o tables/ --format csv
    ecgcodec decompress damaged.h5 -o rescued/ --salvage
    """
)
@click.argument("archive", metavar="IN.h5")
@output_option("DIR", "The folder to write to.")
@click.option("--record", "records", multiple=True, metavar="NAME", help="Only this record or file. May be repeated.")
@selection_options
@click.option(
    "--format",
    type=click.Choice(["wfdb", "edf", "csv", "npy"], case_sensitive=False),
    help="Convert to this format.  [default: the one that each record came in]",
)
@click.option("--salvage", is_flag=True, help="Write all that is intact in a damaged archive.")
@jobs_option
@force_option
def command(archive: str, output: Path, records: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Write an archive's records and files to a folder, each in the format that it came in.

    What was stored without loss comes back byte for byte. A lossy record says so, and under what bound, in its header.
    """
    from ecgcodec import decompress

    with progress("Decompressing") as advance:
        result = decompress(archive, output, records=records or None, progress=advance, **options)
    if as_json:
        print_json(result)
        return
    say(f"{output}: wrote {counted(len(result.paths), 'file')}, with {counted(len(result.records), 'record')}")
    print_records(result.records)
    if result.records and (options["leads"] or options["start_s"] or options["seconds"]):
        say("The table is of the whole records as stored, not of the parts written.")
    if result.damage:
        lost = sum(damage.lost for damage in result.damage)
        outcome = f"{counted(lost, 'part')} of it could not be saved" if lost else "all that it holds was saved"
        say(f"The archive is damaged: {outcome}.")

"""ecgcodec info"""

from typing import TYPE_CHECKING

import click

from .options import subcommand
from .output import number, print_json, print_table, say, size
from .wording import MOST_ROWS, counted, print_records, say_uncoded

if TYPE_CHECKING:
    from ecgcodec.archive.reading.listing import Listing


@subcommand(
    examples="""
    ecgcodec info ptbxl.h5
    ecgcodec info ptbxl.h5 --record 00001_hr
    ecgcodec info ptbxl.h5 --json
    """
)
@click.argument("archive", metavar="IN.h5")
@click.option("--record", "records", multiple=True, metavar="NAME", help="Only this record. May be repeated.")
@click.option("--all", "every", is_flag=True, help="List every record and file, and look into every block.")
def command(archive: str, records: tuple[str, ...], every: bool, as_json: bool) -> None:
    """Show what an archive holds: its records and their errors, the bytes in each section, and what the encoder found.

    The errors were measured when the archive was made, and are rounded up.
    """
    from ecgcodec import open_archive
    from ecgcodec.archive.reading.listing import list_archive

    with open_archive(archive) as opened:
        listing = list_archive(opened, records or None, inspect_all=every or bool(records))
    if as_json:
        print_json(listing)
        return
    held = f"{counted(len(listing.records), 'record')} and {counted(len(listing.files), 'other file')}"
    if not records:
        say(f"{listing.path}: {held} in {size(listing.archive_bytes)}, archive format {listing.format_version}")
    if listing.records:
        say(f"Samples: {size(listing.sample_bytes)} in their source format. CR {number(listing.cr)}.")
        say()
    print_records(listing.records, every=every or bool(records))
    _print_details(listing, every=every)


def _print_details(listing: "Listing", *, every: bool) -> None:
    if len(listing.records) == 1:
        record = listing.records[0]
        say(f"Leads: {', '.join(record.leads)}. Method: {record.method}. Source format: {record.format or 'none'}.")
    say()
    total = max(sum(listing.sections.values()), 1)
    rows = [[name, count, f"{count / total:.1%}"] for name, count in listing.sections.items()]
    print_table(["Section", "Bytes", "Share"], rows)
    if "other blocks" in listing.sections:
        say("Only the first blocks were looked into. --all looks into the others.")
    if findings := list(listing.findings.items())[: None if every else MOST_ROWS // 2]:
        say()
        print_table(["Found in the samples", "Records"], findings)
    if every and listing.files:
        say()
        print_table(["File", "Bytes", "Stored"], [[file.name, file.bytes, file.stored_bytes] for file in listing.files])
    say_uncoded([(file.name, file.reason) for file in listing.files if file.reason], every=every)

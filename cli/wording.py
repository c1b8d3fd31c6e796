"""Lines and tables that the commands on archives share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .output import FIGURE_HEADINGS, figure_cells, print_table, say

if TYPE_CHECKING:
    from ecgcodec.archive.reading.reader import RecordInfo

MOST_ROWS = 20


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def say_uncoded(files: Sequence[tuple[str, str]], *, every: bool = False) -> None:
    """List, with the reasons, the files that look like records but are stored as their bytes."""
    if files:
        say()
        say(f"{counted(len(files), 'record')} could not be coded. The files are kept as they are:")
    for name, reason in files if every else files[:MOST_ROWS]:
        say(f"  {reason}" if reason.startswith(name) else f"  {name}: {reason}")
    if not every and len(files) > MOST_ROWS:
        say(f"  ...and {len(files) - MOST_ROWS:,} more. 'ecgcodec info --all' lists them.")


def print_records(records: "Sequence[RecordInfo]", *, every: bool = False) -> None:
    from ecgcodec.archive.container.figures import worst_figures

    rows: list[list[object]] = [
        [
            record.name,
            len(record.leads),
            f"{record.fs:g}",
            f"{round(record.seconds, 2):,.10g}",
            record.stored_bytes,
            "lossless" if record.exact else record.quality,
            *figure_cells(record.figures),
        ]
        for record in (records if every else records[:MOST_ROWS])
    ]
    if len(rows) < len(records):
        rows.append([f"...and {len(records) - len(rows):,} more", *[""] * 9])
    if len(records) > 1:
        rows.append(["Worst", *[""] * 5, *figure_cells(worst_figures(record.figures for record in records))])
    if rows:
        print_table(["Record", "Leads", "Hz", "Seconds", "Bytes", "Stored under", *FIGURE_HEADINGS], rows, left=(0, 5))

"""Lines and tables that the commands on archives share."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ecgcodec.errors import some_of

from .output import FIGURE_HEADINGS, figure_cells, print_table, say

if TYPE_CHECKING:
    from ecgcodec.archive.reading.record_info import RecordInfo

MOST_ROWS = 20
EARLIER_CHANGES = "Earlier changes, which the errors above do not count:"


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


def say_history(
    records: Iterable[tuple[str, Sequence[str], str]], *, heading: str = EARLIER_CHANGES, every: bool = False
) -> None:
    """Say which records had lost something before. Each is a name, a history, and its latest bound if it has one."""
    from ecgcodec.history import describe_history

    names_of = defaultdict(list)
    for name, history, latest in records:
        if history:
            names_of[describe_history(history, latest)].append(name)
    if names_of:
        say(heading)
    for words, names in list(names_of.items())[: None if every else MOST_ROWS]:
        say(f"  {', '.join(names) if every else some_of(names)}: {words}")
    if not every and len(names_of) > MOST_ROWS:
        say(f"  ...and {len(names_of) - MOST_ROWS:,} more kinds. --json lists them.")


def print_records(records: "Sequence[RecordInfo]", *, every: bool = False) -> None:
    from ecgcodec.archive.summary import worst_figures

    rows: list[list[object]] = [
        [
            record.name,
            len(record.leads),
            f"{record.fs:g}",
            f"{round(record.seconds, 2):,.10g}",
            record.stored_bytes,
            ("lossless" if record.exact else record.quality) + (", of a changed copy" if record.history else ""),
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
    say_history([(each.name, each.history, "" if each.exact else each.quality) for each in records], every=every)

"""ecgcodec repair"""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .notices import progress
from .options import PATH, force_option, output_option, rank_option, source_options, subcommand
from .output import number, print_json, print_table, say

if TYPE_CHECKING:
    from ecgcodec.formats import Source
    from ecgcodec.repair.files import Repaired
    from ecgcodec.repair.gaps import Gap
    from ecgcodec.repair.result import Fault, Stretch

ESTIMATE_NOTICE = "A repaired lead is an estimate, not a measurement. Do not base a diagnosis on it."
_SECONDS = r"\s*(\d+\.?\d*|\.\d+)?\s*"
_STRETCH = re.compile(rf"(.+):{_SECONDS}-{_SECONDS}", re.S)


@subcommand(
    examples="""
    ecgcodec repair ptbdb/patient002/s0015lre --dry-run          # list the faults
    ecgcodec repair ptbdb/patient002/s0015lre -o fixed/          # repair those found
    ecgcodec repair holter.edf -o fixed/ --lead V2:85-115 --plot v2.png
    ecgcodec repair reduced.csv --units uV -o full/ --lead V3 --lead V4
    """
)
@click.argument("input", type=PATH)
@output_option("DIR", "Folder for the repaired record and its annotation file.", required=False)
@click.option(
    "--lead",
    "leads",
    multiple=True,
    metavar="NAME[:START-END]",
    help="A lost stretch in seconds, or a whole lead, which is added if the record lacks it. May be repeated.",
)
@click.option(
    "--method",
    type=click.Choice(["auto", "projection"], case_sensitive=False),
    default="auto",
    show_default=True,
    help="A blend of estimators, or only the projection on principal components.",
)
@rank_option("The projection's number of components.  [default: press]")
@click.option(
    "--format",
    type=click.Choice(["wfdb", "edf", "csv", "npy"], case_sensitive=False),
    help="Write this format.  [default: the input's]",
)
@click.option("--dry-run", is_flag=True, help="Only list the faults. Write nothing.")
@click.option("--plot", type=PATH, metavar="FILE", help="Draw each repair with its error band, as PNG, SVG or PDF.")
@source_options
@force_option
def command(
    input: Path, output: Path | None, leads: tuple[str, ...], dry_run: bool, as_json: bool, **options: Any
) -> None:
    """Estimate lost or faulty stretches of leads from the other signals. INPUT is a record or a folder of them.

    Without --lead it looks for invalid samples, flat lines, clipping, electrode noise, and limb leads that contradict
    the others. No sample outside those stretches changes.

    A repaired lead is an estimate, not a measurement. Each one is marked in the header and in the annotation file
    NAME.repair, with its expected error.
    """
    if not dry_run and output is None:
        raise click.UsageError("Missing option '-o' / '--output'. To list the faults only, pass --dry-run.")
    if dry_run and options["plot"]:
        raise click.UsageError("--dry-run repairs nothing, so there is nothing to --plot.")
    if options["plot"] and input.is_dir():
        raise click.UsageError("--plot draws one record, and INPUT is a folder.")
    from ecgcodec.repair.files import open_sources
    from ecgcodec.repair.pipeline import checked_rank

    checked_rank(options["method"], options["rank"])
    sources = open_sources(input, **{name: options.pop(name) for name in ("fs", "units", "salvage")})
    if dry_run or output is None:
        _list_faults(sources, leads, as_json=as_json)
    else:
        _repair(sources, leads, output, as_json=as_json, **options)


def _gaps(leads: tuple[str, ...], source: "Source") -> "list[Gap] | None":
    """A lead's own name may hold a colon or a comma, so it is tried whole first."""
    names = {name.casefold() for name in source.header.names}
    gaps: list[Gap] = []
    for text in leads:
        match = None if text.casefold() in names else _STRETCH.fullmatch(text)
        lead, start, end = match.groups() if match else (text, None, None)
        if lead.casefold() not in names and ":" in lead:
            raise click.BadParameter(f"{text!r} is not NAME or NAME:START-END, as in V2:85-115.", param_hint="--lead")
        for name in [lead] if lead.casefold() in names else lead.split(","):
            gaps.append((name, float(start or 0), float(end) if end else None))
    return gaps or None


def _list_faults(sources: "dict[str, Source]", leads: tuple[str, ...], *, as_json: bool) -> None:
    from ecgcodec.repair.faults.scan import scan
    from ecgcodec.repair.files import recording_of
    from ecgcodec.repair.gaps import resolve_gaps

    found: dict[str, list[Fault]] = {}
    with progress("Looking for faults") as advance:
        for name, source in sources.items():
            if gaps := _gaps(leads, source):
                found[name] = resolve_gaps(recording_of(source), gaps)[1]
            else:
                found[name] = scan(recording_of(source), lambda share: advance(len(found) + share, len(sources)))
    if as_json:
        print_json({"records": [{"name": name, "faults": faults} for name, faults in found.items()]})
    elif any(found.values()):
        rows = {name: [_place(fault) for fault in faults] for name, faults in found.items()}
        _print_rows(["Lead", "Start s", "End s", "Cause"], rows, left=(0, 3))
    else:
        say("No faults found.")


def _repair(
    sources: "dict[str, Source]",
    leads: tuple[str, ...],
    output: Path,
    *,
    plot: Path | None,
    force: bool,
    as_json: bool,
    **options: Any,
) -> None:
    from ecgcodec.repair.files import repair_source, require_room
    from ecgcodec.staging import Staging, staged_file

    inputs = [file for source in sources.values() for file in source.files]
    for name, source in sources.items():
        require_room(output, name, source, format=options["format"], force=force)
    done: dict[str, tuple[Stretch, ...]] = {}
    with ExitStack() as stack:
        if plot:
            from ecgcodec.report.plots import picture_format, render
            from ecgcodec.report.repair import repair_figure

            kind, picture = picture_format(plot), stack.enter_context(staged_file(plot, force=force, sources=inputs))
        staging = stack.enter_context(Staging(output, force=force, sources=inputs))
        advance = stack.enter_context(progress("Repairing"))
        options["progress"] = lambda part, whole: advance(len(done) + part / whole, len(sources))
        for name, source in sources.items():
            with _naming(name if len(sources) > 1 else ""):
                result = repair_source(source, name, staging, _gaps(leads, source), **options)
                _warn_of_whole_leads(result, leads)
            done[name] = result.stretches
        if plot:
            picture.write_bytes(render(repair_figure(done[name], result.repaired, result.original, name=name), kind))
    if as_json:
        records = [{"name": name, "stretches": list(map(_without_band, own))} for name, own in done.items()]
        print_json({"records": records, "files": staging.written, "plot": plot, "notice": ESTIMATE_NOTICE})
    else:
        _print_result(done, staging.written, output, plot)


def _warn_of_whole_leads(result: "Repaired", leads: tuple[str, ...]) -> None:
    """`--lead V2` may have been meant as "the faults of V2", and it gives up the good samples too."""
    from ecgcodec.errors import warn
    from ecgcodec.repair.files import has_live_samples

    for lead in leads:
        if has_live_samples(result.original, lead):
            warn(f"All of {lead} is taken as lost. To keep its good samples, give START-END or leave --lead out.")


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """In a folder of records, an error or a warning has to say which one it is about."""
    from ecgcodec.errors import DataError, collect_warnings, warn

    prefix = f"{name}: " if name else ""
    try:
        with collect_warnings() as messages:
            yield
    except DataError as error:
        raise DataError(f"{prefix}{error}") from error
    for message in messages:
        warn(prefix + message)


def _without_band(stretch: "Stretch") -> dict[str, object]:
    return {field.name: getattr(stretch, field.name) for field in fields(stretch) if field.name != "band"}


def _place(stretch: "Fault | Stretch") -> list[object]:
    return [stretch.lead, f"{stretch.start_s:.3f}", f"{stretch.end_s:.3f}", stretch.cause]


def _print_rows(headings: list[str], rows: dict[str, list[list[object]]], *, left: tuple[int, ...]) -> None:
    if len(rows) == 1:
        print_table(headings, *rows.values(), left=left)
    else:
        named = [[name, *row] for name, own in rows.items() for row in own]
        print_table(["Record", *headings], named, left=(0, *(column + 1 for column in left)))


def _outcome(stretch: "Stretch") -> list[object]:
    if not stretch.filled:
        return ["not repaired", "-", "-", stretch.reason]
    error = f"{number(stretch.expected_error, 2)} {stretch.unit}".rstrip()
    return [stretch.method, error, f"{stretch.expected_q1:.2f}", "in doubt" if stretch.reason else ""]


def _print_result(done: "dict[str, tuple[Stretch, ...]]", files: list[Path], output: Path, plot: Path | None) -> None:
    stretches = [stretch for own in done.values() for stretch in own]
    if stretches:
        headings = ["Lead", "Start s", "End s", "Cause", "Method", "Expected RMS error", "Expected Q1", "Note"]
        rows = {name: [_place(stretch) + _outcome(stretch) for stretch in own] for name, own in done.items()}
        _print_rows(headings, rows, left=(0, 3, 4, 7))
    else:
        say("No faults found, so no sample was changed.")
    for stretch in stretches:
        if projection := stretch.projection:
            ratios = " ".join(f"{ratio:.2f}" for ratio in projection.ratios) or "none"
            say(f"{stretch.lead} from {stretch.start_s:g} s: rank {projection.rank}, full to partial ratios {ratios}")
            if projection.press:
                say(f"  PRESS from rank 0 up: {' '.join(map(number, projection.press))}")
    say(f"Wrote {', '.join(map(str, files))}" if len(done) == 1 else f"Wrote {len(done):,} records to {output}")
    if plot:
        say(f"Plot: {plot}")
    if any(stretch.filled for stretch in stretches):
        say(ESTIMATE_NOTICE)

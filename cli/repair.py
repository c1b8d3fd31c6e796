"""ecgcodec repair"""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .notices import progress
from .options import PATH, force_option, output_option, rank_option, source_options, subcommand
from .output import print_json, say
from .repair_tables import by_kind, print_faults, print_repairs
from .wording import say_history

if TYPE_CHECKING:
    from ecgcodec.formats import Source
    from ecgcodec.repair.files import Repaired
    from ecgcodec.repair.gaps import Gap
    from ecgcodec.repair.pipeline import Request, Screening
    from ecgcodec.repair.result import Stretch

ESTIMATE_NOTICE = "A repaired lead is an estimate, not a measurement. Do not base a diagnosis on it."
_SECONDS = r"\s*(\d+\.?\d*|\.\d+)?\s*"
_STRETCH = re.compile(rf"(.+):{_SECONDS}-{_SECONDS}", re.S)


@subcommand(
    examples="""
    ecgcodec repair ptbxl/ --dry-run                             # list and count the faults
    ecgcodec repair ptbdb/patient002/s0015lre -o fixed/          # repair those found
    ecgcodec repair holter.edf -o fixed/ --lead V2:85-115 --plot v2.png
    ecgcodec repair rest.xml -o fixed/ --electrode LL:3-6
    ecgcodec repair rest.xml -o fixed/ --swap RA:LA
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
    "--electrode",
    "electrodes",
    multiple=True,
    metavar="NAME[:START-END]",
    help="A noisy electrode: RA, LA, LL or V1 to V6. Every lead that it is part of is repaired. May be repeated.",
)
@click.option(
    "--swap",
    "swaps",
    multiple=True,
    metavar="A:B",
    help="Undo a swap of two cables, such as RA:LA, exactly. May be repeated.",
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
def command(input: Path, output: Path | None, dry_run: bool, as_json: bool, **options: Any) -> None:
    """Find and repair faults of leads and electrodes. INPUT is a record or a folder of them.

    With --lead, --electrode or --swap it does only what they name. Otherwise it looks for invalid samples, flat lines,
    clipping, loose electrodes, slipped leads and limb leads that contradict the others, and no sample outside those
    stretches changes. Cables that seem swapped are reported, and never undone unasked.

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
    from ecgcodec.repair.pipeline import Request, checked_rank
    from ecgcodec.repair.undo import checked_swaps

    leads, method, rank = (options.pop(name) for name in ("leads", "method", "rank"))
    checked_rank(method, rank)
    swaps = checked_swaps(map(_pair, options.pop("swaps")))
    electrodes = [_stretch(text, "--electrode", "LL:3-6") for text in options.pop("electrodes")]
    sources = open_sources(input, **{name: options.pop(name) for name in ("fs", "units", "salvage")})

    def request(source: "Source") -> Request:
        named = leads or electrodes or (swaps and not dry_run)
        return Request(_gaps(leads, source) if named else None, electrodes or None, swaps, method, rank)

    if dry_run or output is None:
        _list_faults(sources, request, is_folder=input.is_dir(), as_json=as_json)
    else:
        _repair(sources, request, output, leads=leads, swaps=swaps, as_json=as_json, **options)


def _pair(text: str) -> tuple[str, str]:
    if not (match := re.fullmatch(r"(\s*\w+\s*)[:,-](\s*\w+\s*)", text)):
        raise click.BadParameter(f"{text!r} is not two electrodes, as in RA:LA.", param_hint="--swap")
    return match[1], match[2]


def _stretch(text: str, option: str, example: str, names: Collection[str] = ()) -> tuple[str, float, float | None]:
    """A lead's own name, one of `names`, may hold a colon, so the text is tried whole first."""
    match = None if text.casefold() in names else _STRETCH.fullmatch(text)
    name, start, end = match.groups() if match else (text, None, None)
    if name.casefold() not in names and ":" in name:
        raise click.BadParameter(f"{text!r} is not NAME or NAME:START-END, as in {example}.", param_hint=option)
    return name, float(start or 0), float(end) if end else None


def _gaps(leads: tuple[str, ...], source: "Source") -> "list[Gap]":
    names = {name.casefold() for name in source.header.names}
    gaps: list[Gap] = []
    for lead, start_s, end_s in (_stretch(text, "--lead", "V2:85-115", names) for text in leads):
        gaps += [(name, start_s, end_s) for name in ([lead] if lead.casefold() in names else lead.split(","))]
    return gaps


def _list_faults(
    sources: "dict[str, Source]", request: "Callable[[Source], Request]", *, is_folder: bool, as_json: bool
) -> None:
    from ecgcodec.repair.files import recording_of
    from ecgcodec.repair.pipeline import screen

    found: dict[str, Screening] = {}
    with progress("Looking for faults") as advance:
        for name, source in sources.items():
            with _naming(name if len(sources) > 1 else ""):
                arguments = recording_of(source), request(source)
                found[name] = screen(*arguments, lambda share: advance(len(found) + share, len(sources)))[1]
    if as_json:
        print_json({"records": [{"name": name, **vars(own)} for name, own in found.items()], "kinds": by_kind(found)})
    else:
        print_faults(found, with_totals=is_folder)


def _repair(
    sources: "dict[str, Source]",
    request: "Callable[[Source], Request]",
    output: Path,
    *,
    leads: tuple[str, ...],
    swaps: list[tuple[str, str]],
    plot: Path | None,
    force: bool,
    as_json: bool,
    **options: Any,
) -> None:
    from ecgcodec.history import history_of
    from ecgcodec.repair.files import repair_source, require_room
    from ecgcodec.staging import Staging, staged_file

    inputs = [file for source in sources.values() for file in source.files]
    for name, source in sources.items():
        require_room(output, name, source, format=options["format"], force=force)
    done: dict[str, tuple[Stretch, ...]] = {}
    found: dict[str, Screening] = {}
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
                result = repair_source(source, name, staging, request(source), **options)
                _warn_of_whole_leads(result, leads)
            done[name], found[name] = result.stretches, result.screening
        if plot:
            picture.write_bytes(render(repair_figure(done[name], result.repaired, result.original, name=name), kind))
    history = {name: history_of(source.header.comments) for name, source in sources.items()}
    if as_json:
        records = [
            {"name": name, "stretches": list(map(_without_band, own)), **vars(found[name]), "undone": swaps}
            | {"history": history[name]}
            for name, own in done.items()
        ]
        print_json({"records": records, "files": staging.written, "plot": plot, "notice": ESTIMATE_NOTICE})
    else:
        print_repairs(done, found, swaps)
        say_history((name, marks, "") for name, marks in history.items())
        say(
            f"Wrote {', '.join(map(str, staging.written))}"
            if len(done) == 1
            else f"Wrote {len(done):,} records to {output}"
        )
        if plot:
            say(f"Plot: {plot}")
        if any(stretch.filled for own in done.values() for stretch in own):
            say(ESTIMATE_NOTICE)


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

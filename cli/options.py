"""What every command has in common, and the options that several share.

Nothing here imports numpy, so that `--help` is quick. A command imports the library inside its function.
"""

import inspect
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from .notices import warnings_as_lines

Callback = Callable[..., Any]
Decorator = Callable[[Callback], Callback]

# Click checks nothing of the path: a missing file is bad data, for the library to explain, and not bad usage.
PATH = click.Path(path_type=Path, readable=False)


class Subcommand(click.Command):
    def invoke(self, ctx: click.Context) -> Any:
        with warnings_as_lines():
            return super().invoke(ctx)


def subcommand(*, examples: str) -> Callable[[Callback], click.Command]:
    """Make a command with --json (passed as `as_json`), --debug, and `examples` at the foot of its help."""

    def decorate(callback: Callback) -> click.Command:
        epilog = "\b\nExamples:\n" + textwrap.indent(inspect.cleandoc(examples), "  ")
        command = click.command(callback.__module__.rpartition(".")[2], cls=Subcommand, epilog=epilog)(callback)
        command.params += [
            click.Option(["--json", "as_json"], is_flag=True, help="Print one JSON document instead of text."),
            click.Option(["--debug"], is_flag=True, expose_value=False, help="Show the traceback of an error."),
        ]
        return command

    return decorate


def _together(*options: Decorator) -> Decorator:
    def decorate(callback: Callback) -> Callback:
        for option in reversed(options):
            callback = option(callback)
        return callback

    return decorate


def output_option(metavar: str, help: str, **settings: Any) -> Decorator:
    """-o, passed as the Path `output`. It is required unless it has a default, or `required` says otherwise."""
    settings.setdefault("required", "default" not in settings)
    return click.option("-o", "--output", type=PATH, metavar=metavar, help=help, show_default=True, **settings)


# Every option below is passed under the name of the library's keyword for it.

force_option = click.option("--force", is_flag=True, help="Overwrite output that already exists.")

jobs_option = click.option(
    "--jobs", type=click.IntRange(min=1), metavar="N", help="How many cores to use.  [default: all]"
)

selection_options = _together(
    click.option("--leads", metavar="I,II,V1", help="Only these leads, by name in any case, or by #position from 0."),
    click.option("--start", "start_s", type=float, metavar="S", help="Begin this many seconds into the record."),
    click.option("--seconds", type=float, metavar="S", help="Take only this many seconds."),
)

source_options = _together(
    click.option("--fs", type=float, metavar="HZ", help="Sampling rate, for a file that does not state one."),
    click.option("--units", metavar="uV", help="Unit of the values (uV, mV or V), for a file that does not state one."),
    click.option("--salvage", is_flag=True, help="Take what can be read of a file that is cut short."),
)

dataset_option = click.option(
    "--dataset", metavar="NAME", help="The array to take from a .npz, MATLAB or HDF5 file, by name or path."
)

input_options = _together(selection_options, source_options)

quality_options = _together(
    click.option("--max-error-uv", type=float, metavar="U", help="No sample is off by more than U microvolts. Try 25."),
    click.option("--rms-uv", type=float, metavar="U", help="The RMS error is at most U microvolts."),
    click.option("--prdn", type=float, metavar="P", help="The RMS error is at most P% of the signal, means removed."),
    click.option("--prd", type=float, metavar="P", help="The RMS error is at most P% of the signal, means left in."),
    click.option("--cr", type=float, metavar="R", help="The best quality that is R times smaller. Bounds no error."),
    click.option("--per-lead", is_flag=True, help="Hold the bound on each lead, not on the leads pooled."),
)


def _rank(value: object) -> int | str:
    text = str(value).strip().casefold()
    if text != "press" and not text.isdecimal():
        raise click.BadParameter(f"{value!r} is neither a whole number nor 'press'.")
    return text if text == "press" else int(text)


def rank_option(help: str) -> Decorator:
    """--rank, passed as a whole number, "press" or None."""
    return click.option("--rank", type=_rank, metavar="K|press", help=help)

"""The `ecgcodec` program: finds the command, and turns every way that it can end into an exit status."""

import gc
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from types import FrameType
from typing import Any, NoReturn

import click

import ecgcodec
from ecgcodec.errors import EcgcodecError, UsageError

from .output import note

# Each is the `command` in the module of its name. Listing them here lets `--help` import none of them.
COMMANDS = {
    "demo": "Compress, restore and repair a sample ECG, and plot the result.",
    "compress": "Store records or folders in one archive, exactly or within a bound.",
    "decompress": "Write an archive's records back as files.",
    "info": "Show what an archive holds.",
    "view": "Look at records on ECG paper, in the browser.",
    "verify": "Check every checksum in an archive.",
    "compare": "Score one record or archive against another.",
    "repair": "Find lost or faulty leads, and estimate them from the others.",
    "beats": "Find, sort and explore a recording's beats.",
    "bench": "Measure size against error on your own records, beside other tools.",
}
EXAMPLES = """\b
Examples:
  ecgcodec demo
  ecgcodec compress ptbxl/ -o ptbxl.h5                    # lossless
  ecgcodec compress ptbxl/ -o ptbxl.h5 --max-error-uv 25  # far smaller
  ecgcodec decompress ptbxl.h5 -o restored/
  ecgcodec compress --help
"""
BAD_DATA, BAD_USAGE = 1, 2
INTERRUPTED, PIPE_CLOSED, TERMINATED = 130, 141, 143  # As a shell reports SIGINT, SIGPIPE and SIGTERM.
GC_ALLOCATIONS = 50_000
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Program(click.Group):
    """A group that imports a command only to run it, and reports any failure in one line."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f".{cmd_name}", __package__).command if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def main(self, args: Sequence[str] | None = None, *_: Any, **__: Any) -> NoReturn:
        arguments = list(sys.argv[1:] if args is None else args)
        try:
            status = self._run(arguments)
            sys.stdout.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or Python complains as it exits.
            status = PIPE_CLOSED
        except (Exception, KeyboardInterrupt) as error:
            if "--debug" in arguments and not isinstance(error, click.ClickException):
                sys.excepthook(type(error), error, error.__traceback__)
            message, status = explain(error)
            note(message)
        sys.exit(status)

    def _run(self, arguments: list[str]) -> int:
        try:
            with self.make_context("ecgcodec", arguments or ["--help"]) as context:
                self.invoke(context)
        except click.exceptions.Exit as stop:
            return stop.exit_code
        return 0


def explain(error: BaseException) -> tuple[str, int]:
    """The line to print for a failure, and the exit status."""
    match error:
        case KeyboardInterrupt() | click.Abort():
            return "Interrupted.", INTERRUPTED
        case click.UsageError():
            path = error.ctx.command_path if error.ctx else "ecgcodec"
            return f"Error: {error.format_message()} See '{path} --help'.", BAD_USAGE
        case click.ClickException():
            return f"Error: {error.format_message()}", error.exit_code
        case EcgcodecError():
            return f"Error: {error}", BAD_USAGE if isinstance(error, UsageError) else BAD_DATA
        case OSError():
            place = f"{error.filename}: " if error.filename else ""
            return f"Error: {place}{error.strerror or error}.", BAD_DATA
        case MemoryError():
            return "Error: Out of memory. Use fewer --jobs, or a shorter stretch with --start and --seconds.", BAD_DATA
    cause = f"{type(error).__name__}: {error}"
    return f"Error: ecgcodec itself failed ({cause}). Run again with --debug, and report what that prints.", BAD_DATA


@click.group(cls=Program, epilog=EXAMPLES, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(ecgcodec.__version__, message="ecgcodec %(version)s")
@click.option("--debug", is_flag=True, expose_value=False, help="Show the traceback of an error.")
def program() -> None:
    """Make multilead ECG archives small, with a proven error bound, and restore lost leads.

    Not a medical device.
    """


def main() -> None:
    # Work is shared out by record. More BLAS threads only fight for the cores, and change how sums round.
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    _clean_up_when_terminated()
    # Collecting cycles among the objects of freshly imported modules, and again at exit, is a tenth of a short run.
    gc.set_threshold(GC_ALLOCATIONS)
    try:
        program.main()
    finally:
        gc.freeze()


def _clean_up_when_terminated() -> None:
    """Unwind on SIGTERM, as on Ctrl-C, so that no half-written file stays. Forked workers just stop."""
    parent = os.getpid()

    def stop(number: int, frame: FrameType | None) -> None:
        if os.getpid() != parent:
            os._exit(TERMINATED)
        sys.exit(TERMINATED)

    signal.signal(signal.SIGTERM, stop)

"""What the library has to say while it works, on stderr: warnings and progress."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from ecgcodec.errors import EcgcodecWarning

from .output import note, safe

Advance = Callable[[float, float], None]

REDRAW_S = 0.1
LOG_LINE_S = 10.0


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Print each different warning once, as a line without Python's file and line number."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            note(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", EcgcodecWarning)
        warnings.showwarning = show
        yield


@contextmanager
def progress(description: str) -> Iterator[Advance]:
    """Yield `advance(done, total)`. A terminal gets a bar with a time estimate, and a log a line now and then."""
    if not sys.stderr.isatty():
        yield _log_lines(description)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    # No thread redraws the bar: one that holds a lock at a fork would hang the worker.
    bar = Progress(
        *columns, console=Console(file=sys.stderr), transient=True, auto_refresh=False, redirect_stdout=False
    )
    task = bar.add_task(safe(description), total=None)
    is_due = _every(REDRAW_S)
    with bar:
        yield lambda done, total: bar.update(task, completed=done, total=total, refresh=is_due())


def _log_lines(description: str) -> Advance:
    began = time.monotonic()
    is_due = _every(LOG_LINE_S)

    def advance(done: float, total: float) -> None:
        if 0 < done < total and is_due():
            left = timedelta(seconds=round((time.monotonic() - began) * (total - done) / done))
            note(f"{description}: {done / total:.0%}, about {left} left")

    return advance


def _every(interval_s: float) -> Callable[[], bool]:
    last = time.monotonic()

    def is_due() -> bool:
        nonlocal last
        if time.monotonic() - last < interval_s:
            return False
        last = time.monotonic()
        return True

    return is_due

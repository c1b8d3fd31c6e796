"""The errors and the warning that ecgcodec raises."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_MOST_WARNINGS = 30
_MOST_NAMES = 3
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class EcgcodecError(Exception):
    """Base of every error that ecgcodec raises on purpose."""


class UsageError(EcgcodecError, ValueError):
    """The options are wrong whatever the data. The command line exits with 2."""


class DataError(EcgcodecError, ValueError):
    """A file or record cannot be used as asked. The command line exits with 1."""


class DamagedArchiveError(DataError):
    """Part of an archive fails its checksum or does not parse."""


class EcgcodecWarning(UserWarning):
    """The work went on, but the user should know something about the input or the result."""


def warn(message: str) -> None:
    if (collected := _collected.get()) is None:
        warnings.warn(message, EcgcodecWarning, stacklevel=3)
    else:
        collected.append(message)


def warn_some(messages: Iterable[str]) -> None:
    """Warn of each different message, up to a number that a person will read."""
    different = list(dict.fromkeys(messages))
    for message in different[:_MOST_WARNINGS]:
        warn(message)
    if len(different) > _MOST_WARNINGS:
        warn(f"There were {len(different) - _MOST_WARNINGS:,} more warnings like those.")


def some_of(names: Sequence[str]) -> str:
    """The first few names, for a message, and how many more there are."""
    rest = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {rest:,} more" if rest > 0 else "")


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list, so that a worker can send them back with its result."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)

"""Open an input as a record, and tell a file that is no record from one that cannot be read."""

from contextlib import suppress
from pathlib import Path

from ecgcodec.archive.writing.inputs import Input
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.errors import DataError, UsageError
from ecgcodec.formats import NoSignalsError, Source, find_records, open_source
from ecgcodec.formats.detect import TABLE_SUFFIXES, format_of


class DoubtfulTableError(DataError):
    """A table that cannot be read as a recording, and does not look like one. It may be a list of patients."""


def open_input(item: Input, settings: Settings) -> tuple[Source, bool]:
    """The input as a record, and whether it is whole, rather than what was salvaged of one."""
    path = Path(item.path)
    is_header = item.is_header and not path.name.startswith("._")
    if item.in_folder and not is_header and not find_records([path]):
        raise NoSignalsError
    verbatim = item.in_folder and settings.lossless and not settings.selects
    try:
        source, whole = _opened(path, settings, verbatim=verbatim)
    except DataError as error:
        if item.in_folder or isinstance(error, NoSignalsError) or _may_be_recording(path):
            raise
        raise (DoubtfulTableError if path.suffix.lower() in TABLE_SUFFIXES else NoSignalsError)(str(error)) from error
    if item.in_folder and is_header and len(source.files) == 1:  # The layout of a multi-segment record.
        raise NoSignalsError
    return source, whole


def _opened(path: Path, settings: Settings, *, verbatim: bool) -> tuple[Source, bool]:
    if settings.salvage:
        with suppress(DataError):
            return open_source(path, fs=settings.fs, units=settings.units, verbatim=verbatim), True
    source = open_source(path, fs=settings.fs, units=settings.units, salvage=settings.salvage, verbatim=verbatim)
    return source, not settings.salvage


def _may_be_recording(path: Path) -> bool:
    """Any text is tried as a table, so only text needs a closer look."""
    from ecgcodec.formats.table.layout import looks_like_table

    if format_of(path) != "csv":
        return True
    try:
        return looks_like_table(path)
    except (DataError, UsageError):
        return path.suffix.lower() in TABLE_SUFFIXES

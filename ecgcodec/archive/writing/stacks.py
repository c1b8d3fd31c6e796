"""A 3-D array is one input for each of its records."""

from collections.abc import Iterator
from pathlib import Path

from ecgcodec.archive.writing.inputs import Input, may_open
from ecgcodec.archive.writing.manifest import PlannedRecord
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.errors import DataError
from ecgcodec.formats.detect import ARRAY_FORMATS, CONTAINER_SUFFIXES, format_of


def with_members(items: list[Input], settings: Settings) -> Iterator[Input]:
    """The inputs, with each stack replaced by its records."""
    for item in items:
        if count := _record_count(item, settings):
            yield from (item._replace(member=index, size=item.size // count) for index in range(count))
        else:
            yield item


def whole_stacks(items: list[Input], records: list[PlannedRecord]) -> list[PlannedRecord]:
    """Without the records of a stack that has any which could not be coded. Its file is then stored as it is."""
    coded = {(record.item.name, record.item.member) for record in records}
    broken = {item.name for item in items if item.member is not None and (item.name, item.member) not in coded}
    return [record for record in records if record.item.name not in broken]


def _record_count(item: Input, settings: Settings) -> int:
    if not item.name.lower().endswith((".npy", *CONTAINER_SUFFIXES)) or item.record or not may_open(item, settings):
        return 0
    from ecgcodec.formats.array.reader import stack_count

    try:
        format = format_of(path := Path(item.path))
        return stack_count(path, format, settings.dataset) if format in ARRAY_FORMATS else 0
    except DataError:  # Opening the file as one record reports it.
        return 0

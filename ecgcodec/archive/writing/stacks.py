"""A 3-D array is one input for each of its records."""

from collections.abc import Iterator

from ecgcodec.archive.writing.inputs import Input, may_open
from ecgcodec.archive.writing.manifest import PlannedRecord
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.formats.array import stack_count


def with_members(items: list[Input], settings: Settings) -> Iterator[Input]:
    """The inputs, with each stack replaced by its records."""
    for item in items:
        count = stack_count(item.path, settings.dataset) if item.path and may_open(item, settings) else 0
        if count:
            yield from (item._replace(member=index, size=item.size // count) for index in range(count))
        else:
            yield item


def whole_stacks(items: list[Input], records: list[PlannedRecord]) -> list[PlannedRecord]:
    """Without the records of a stack that has any which could not be coded. Its file is then stored as it is."""
    coded = {(record.item.name, record.item.member) for record in records}
    broken = {item.name for item in items if item.member is not None and (item.name, item.member) not in coded}
    return [record for record in records if record.item.name not in broken]

"""Share out the bytes that a compression ratio allows, after all that the file needs besides its records' blocks."""

import random
from collections.abc import Iterator

from ecgcodec.archive.container.pages import Block, Entry, block_span
from ecgcodec.archive.container.writer import archive_size
from ecgcodec.archive.writing.assembly import Assembly
from ecgcodec.archive.writing.manifest import Contents, PlannedRecord
from ecgcodec.errors import DataError

_GROUP_BYTES = 480  # About what the HDF5 group of a plain method takes.
_SLACK_BYTES = 4


def allowed_bytes(contents: Contents, cr: float) -> int:
    return int(min(sum(record.survey.sample_bytes for record in contents.records) / cr, 2**48))


def share_out(contents: Contents, assembly: Assembly, cr: float, *, plain: bool, margin: int) -> None:
    """Set each record's `budgets`, in proportion to its samples, leaving `margin` more bytes than seem needed."""
    allowed = allowed_bytes(contents, cr)
    _set_budgets(contents, allowed)
    blocks = sum(sum(record.budgets) for record in contents.records)
    overhead = archive_size(_likely_entries(assembly)) - blocks + plain * _GROUP_BYTES * len(contents.records)
    room = allowed - overhead - margin - _SLACK_BYTES
    if room <= 0:
        raise DataError(
            f"Nothing fits: --cr {cr:g} allows {allowed:,} bytes, and the headers and other files alone take "
            f"{overhead:,}. Ask for a lower --cr."
        )
    _set_budgets(contents, room)


def _set_budgets(contents: Contents, room: int) -> None:
    total = max(sum(record.survey.sample_bytes for record in contents.records), 1)
    for record in contents.records:
        survey = record.survey
        spans = (block_span(survey.frames, survey.count, number) for number in range(survey.count))
        record.budgets = tuple(
            room * survey.sample_bytes * (end - first) // survey.frames // total for first, end in spans
        )


def _likely_entries(assembly: Assembly) -> Iterator[Entry]:
    """Sizes and figures are not known yet, so ones stand in for them that pack no better."""
    noise = random.Random(0)
    for name, planned in assembly.in_order():
        if isinstance(planned, PlannedRecord):
            blocks = tuple(Block(budget, 0, 0) for budget in planned.budgets)
            yield Entry(name, assembly.description(planned), planned.survey.frames, blocks, noise.randbytes(8))
        else:
            yield assembly.file(name, planned)[0]

"""Share out the bytes that a compression ratio allows, after all that the file needs besides its lossy blocks."""

import random
from collections.abc import Iterator

from ecgcodec.archive.container.pages import Block, Entry
from ecgcodec.archive.container.writer import archive_size
from ecgcodec.archive.writing.assembly import Assembly
from ecgcodec.archive.writing.manifest import PlannedRecord
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.errors import DataError

_GROUP_BYTES = 480  # About what the HDF5 group of a plain method takes.
_SLACK_BYTES = 4


class Budget:
    """All that stays exact must be encoded first. Without a compression ratio, any size will do."""

    def __init__(self, assembly: Assembly, settings: Settings) -> None:
        records = assembly.manifest.records
        self._assembly, self._settings = assembly, settings
        self._applies = settings.quality.measure == "cr" and bool(records)
        self._records = [record for record in records if self._applies and record.needs_budgets(settings)]
        sample_bytes = sum(record.inspection.sample_bytes for record in records)
        self._allowed = int(min(sample_bytes / settings.quality.value, 2**48)) if self._applies else 0
        self._margin = 0

    def share_out(self) -> bool:
        """Set each lossy record's `budgets`, in proportion to its samples, and say whether there are any."""
        if not self._applies:
            return False
        self._set_budgets(self._allowed)
        overhead = archive_size(self._likely_entries()) - sum(sum(record.budgets) for record in self._records)
        overhead += (self._settings.method != "auto") * _GROUP_BYTES * len(self._records)
        room = self._allowed - overhead - self._margin - _SLACK_BYTES
        if room <= 0:
            raise DataError(
                f"Nothing fits: --cr {self._settings.quality.value:g} allows {self._allowed:,} bytes, and the headers "
                f"and all that stays exact take {overhead:,}. Ask for a lower --cr."
            )
        self._set_budgets(room)
        return bool(self._records)

    def allows(self, size: int) -> bool:
        """If an archive of this size is too large, the next `share_out` leaves a wider margin."""
        excess = size - self._allowed if self._applies else 0
        self._margin = 2 * self._margin + excess
        return excess <= 0

    def _set_budgets(self, room: int) -> None:
        total = max(sum(record.inspection.sample_bytes for record in self._records), 1)
        for record in self._records:
            inspection = record.inspection
            record.budgets = tuple(
                room * inspection.sample_bytes * (end - first) // inspection.frames // total
                for first, end in map(inspection.span, range(inspection.count))
            )

    def _likely_entries(self) -> Iterator[Entry]:
        """Sizes and figures are not known yet, so ones stand in for them that pack no better."""
        noise = random.Random(0)
        for name, planned in self._assembly.in_order():
            if isinstance(planned, PlannedRecord) and planned.budgets:
                blocks = tuple(Block(budget, 0, 0) for budget in planned.budgets)
                description = self._assembly.description(planned)
                yield Entry(name, description, planned.inspection.frames, blocks, noise.randbytes(8))
            else:
                yield self._assembly.item(name, planned)[0]

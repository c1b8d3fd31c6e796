"""The records of an archive, a folder or a file, numbered for the viewer and opened when they are asked for."""

from contextlib import ExitStack
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from ecgcodec.comparison.alignment import Pair, Recording, pair_up
from ecgcodec.comparison.inputs import chosen_records, match_records, open_input
from ecgcodec.errors import DataError, UsageError, collect_warnings, warn
from ecgcodec.leads import find_leads
from ecgcodec.report.text import safe
from ecgcodec.report.view.labels import Labels
from ecgcodec.report.view.record import RecordView

_LISTED = 200
_OPEN_RECORDS = 4


class Catalogue:
    """`against` holds the originals to overlay. `reading` is as for `read`. Archives are closed with `stack`."""

    def __init__(
        self, source: Path, against: Path | None, stack: ExitStack, *, leads: str | None = None, **reading: Any
    ) -> None:
        self._input, self._leads = open_input(source, stack, **reading), leads
        self._against = open_input(against, stack, **reading) if against else None
        self._matches = match_records(self._input, self._against, None)[0] if self._against else {}
        self._paths = [path for path in (source, against) if path]
        self.names = self._input.names
        self.open = lru_cache(_OPEN_RECORDS)(self._open)

    def number_of(self, name: str) -> int:
        return self.names.index(chosen_records(self._input, [name])[0])

    def files_of(self, number: int) -> list[Path]:
        """The inputs that showing a record reads."""
        view = self.open(number)
        return [*self._paths, *view.recording.files, *(view.pair.other.files if view.pair else ())]

    def search(self, text: str, near: int) -> dict[str, Any]:
        """The records whose names hold every word of `text`. Of very many, those around number `near`."""
        found: list[int] | range = range(len(self.names))
        for word in text.casefold().split():
            found = [number for number in found if word in self._folded[number]]
        first = max(0, min(found.index(near) - _LISTED // 2, len(found) - _LISTED)) if near in found else 0
        records = [(number, safe(self.names[number])) for number in found[first : first + _LISTED]]
        return {"total": len(self.names), "found": len(found), "records": records}

    @cached_property
    def _folded(self) -> list[str]:
        return [name.casefold() for name in self.names]

    def _open(self, number: int) -> RecordView:
        if number >= len(self.names):
            raise UsageError(f"There is no record number {number:,}.")
        with collect_warnings() as problems:
            whole = self._input.open(self.names[number])
            if not whole.frames:
                raise DataError(f"{whole.name} holds no samples.")
            recording = whole.select(find_leads(whole.header.names, self._leads)) if self._leads else whole
            labels = Labels.of(whole)
            try:
                pair = self._pair(recording)
            except DataError as error:
                pair = None
                warn(f"The original is not shown. {error}")
        return RecordView(recording, 0, recording.frames, labels, pair, tuple(dict.fromkeys(problems)))

    def _pair(self, recording: Recording) -> Pair | None:
        if not self._against:
            return None
        if recording.name not in self._matches:
            raise DataError(f"{self._against.label} has no record of this name.")
        original = self._against.open(self._matches[recording.name])
        ours, theirs = (each.frames / each.header.frame_rate for each in (recording, original))
        begin_together = recording.header.start and recording.header.start == original.header.start
        if abs(ours - theirs) > 1e-6 * ours and not (begin_together and ours < theirs):
            raise DataError(f"It lasts {theirs:g} s and this record {ours:g} s, so the two cannot be lined up.")
        with collect_warnings() as warnings:
            pair = pair_up(recording, original, seconds=ours)
        for warning in warnings if ours == theirs else ():
            warn(warning)
        if pair.absent:
            warn(f"The original has no lead {', '.join(pair.absent)}.")
        return pair

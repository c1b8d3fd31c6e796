"""Read a table of text: CSV, TSV or columns between blanks."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ecgcodec.adc_gain import GainSearch, has_recordings_in_rows, signals_on_grids, stored_values
from ecgcodec.arrays import Array, Floats
from ecgcodec.errors import DataError, warn
from ecgcodec.formats.envelope import pack
from ecgcodec.formats.source import NoSignalsError, ReadOptions, Source
from ecgcodec.formats.table.cells import start_in
from ecgcodec.formats.table.envelope import TableDescription
from ecgcodec.formats.table.fields import states_scale
from ecgcodec.formats.table.heading import read_heading
from ecgcodec.formats.table.layout import Column, read_layout
from ecgcodec.formats.table.rows import Chunk, RowReader
from ecgcodec.formats.table.time_column import MAX_PAUSES, Timeline, find_breaks, find_rate, unix_start, with_blocks
from ecgcodec.formats.text import unnamed, with_units
from ecgcodec.header import Header, Signal

# A table up to this size is parsed once. A larger one is parsed again as it is read.
_CACHED_BYTES = 160 << 20


class TableSource(Source):
    format = "csv"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        layout = read_layout(path, options.columns)
        timing = next(iter(layout.having("time", "clock", "counter")), None)
        if timing is None or layout.columns[timing].role == "counter":
            find_rate(path, options.fs, layout.heading.rates, None)  # Refuse before the whole file is read.
        self._reader, self._verbatim = RowReader(path, layout, salvage=options.salvage), options.verbatim
        self._description = TableDescription(self._reader)
        self._spans: list[tuple[int, int]] = []
        self._first_rows = [0]
        self._cache: dict[int, Floats] = {}
        self._block_starts: dict[int, str] = {}
        self._needs_convert = layout.was_unreadable or (layout.heading.has_translated_rate and not options.fs)
        timelines = {at: Timeline(layout.columns[at]) for at in layout.having("time", "clock", "counter")}
        searches = self._scan(timelines)
        self._columns = sorted(searches)
        if not searches or not self._spans:
            raise NoSignalsError(f"{path} has no column of samples.")
        listed = [self._listed(layout.columns[at], position) for position, at in enumerate(self._columns)]
        self._signals = signals_on_grids(listed, [searches[at] for at in self._columns])
        timeline = min(
            timelines.values(), key=lambda each: bool(each.fault) or each.column.role == "counter", default=None
        )
        rate = find_rate(path, options.fs, layout.heading.rates, timeline)
        starts = [start_in(layout.body.sample[at][0]) for at in layout.having("clock")]
        starts += [*(unix_start(each, rate) for each in timelines.values()), layout.heading.start]
        start = max(starts, key=lambda each: ("T" in each, bool(each)))
        breaks = with_blocks(path, find_breaks(path, rate, timeline), rate, layout.heading.start, self._block_starts)
        header = Header(rate, self._signals, layout.heading.comments, start, breaks)
        frames = self._first_rows[-1]
        bits = 8 * path.stat().st_size / (frames * len(listed))
        super().__init__(
            (path,),
            with_units(_without_doubtful_units(path, header, options), options.units),
            frames,
            (bits,) * len(listed),
        )
        for doubt in layout.doubts:
            warn(f"{path}: {doubt}")

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_cache": {}}

    @property
    def same_bytes(self) -> bool:
        return self._verbatim or bool(self.kept)

    @cached_property
    def kept(self) -> tuple[Path, ...]:
        self._description.describe(dict(zip(self._columns, self._signals, strict=True)), self._again)
        if self._verbatim:
            self._description.find_edits(self._columns, self._signals, self._again())
        return () if self._description.fits and self._description.edits_fit else self.files

    @property
    def needs_convert(self) -> bool:
        return self._needs_convert or bool(self._block_starts)

    @property
    def exact_reason(self) -> str:
        return "their other columns are too large for a lossy copy" if self.kept and not self._description.fits else ""

    def _scan(self, timelines: dict[int, Timeline]) -> dict[int, GainSearch]:
        """Go through all rows once. Return a search for each column that turns out to be a signal."""
        layout = self._reader.layout
        searches = {at: GainSearch() for at in layout.having("signal", "unknown")}
        vacant = {at for at in layout.having("unknown") if not layout.columns[at].is_lead}
        texts, empty_rows, cached = set[int](), 0, 0
        for chunk in self._reader.chunks():
            if not self._spans and has_recordings_in_rows(chunk.values[layout.having("signal")].T):
                raise DataError(
                    f"{self._reader.path} seems to hold one recording to a row, and a table needs one signal to a "
                    "column. Transpose it, or save it as a .npy array of (records, samples, 1)."
                )
            restarts = self._add_blocks(chunk)
            texts |= chunk.texts
            vacant = {at for at in vacant if np.isnan(chunk.values[at]).all()}
            for at, search in searches.items():
                search.add(chunk.values[at])
            for at, timeline in timelines.items():
                timeline.add(chunk.values[at], restarts)
            self._description.add(chunk, self._first_rows[-1])
            if (cached := cached + chunk.values.nbytes) <= _CACHED_BYTES:
                self._cache[len(self._spans)] = chunk.values
            self._spans.append((chunk.start, chunk.end))
            self._first_rows.append(self._first_rows[-1] + chunk.rows)
            empty_rows += chunk.empty_rows
            # Remarks between the rows, and whole numbers that a float cannot hold, come back only with the very bytes.
            self._needs_convert |= any(text.lstrip(b" \t")[0] not in b"\r\n" for _, text in chunk.remarks)
            self._verbatim |= bool(chunk.remarks) or any(search.peak > 2**53 for search in searches.values())
        for timeline in timelines.values():
            timeline.finish()
            if timeline.column.is_guessed and (timeline.column.name or timeline.fault):
                title = repr(timeline.column.name or 1)
                warn(f"{self._reader.path}: column {title} begins by rising evenly, so it was not read as a signal.")
        if empty_rows and not timelines:
            warn(f"{self._reader.path}: {empty_rows:,} empty rows were passed over. Write NaN for a gap.")
        return {at: search for at, search in searches.items() if at not in texts | vacant}

    def _add_blocks(self, chunk: Chunk) -> list[int]:
        """Note when each block in a chunk began, and return their first rows."""
        layout, rows = self._reader.layout, []
        for row, lines in chunk.headings.items():
            heading, first = read_heading(lines, layout.shape), layout.heading
            rows.append(self._first_rows[-1] + row)
            self._block_starts[rows[-1]] = heading.start
            if (heading.names, heading.units, heading.rates) != (first.names, first.units, first.rates):
                problem = "a block begins with other channels, units or rate. Export each block to a file of its own"
            elif len(self._block_starts) > MAX_PAUSES:
                problem = f"there are over {MAX_PAUSES:,} blocks, which is the limit"
            else:
                continue
            raise self._reader.error(chunk.start, chunk.data, int(chunk.edges[row, 0, 0]), problem)
        return rows

    def _listed(self, column: Column, position: int) -> Signal:
        return Signal(
            column.name or unnamed(position), column.unit or self._reader.layout.heading.unit, dtype="float64"
        )

    def _chunk(self, index: int) -> Chunk:
        chunk = self._reader.read(*self._spans[index], whole_lines=True)
        if chunk is None or chunk.rows != self._first_rows[index + 1] - self._first_rows[index]:
            raise DataError(f"{self._reader.path} changed while it was being read. Try again when it is at rest.")
        return chunk

    def _again(self) -> Iterator[Chunk]:
        return map(self._chunk, range(len(self._spans)))

    def _samples(self, first: int, end: int) -> tuple[Array, ...]:
        samples = tuple(np.empty(end - first, signal.dtype) for signal in self._signals)
        for index in range(bisect_right(self._first_rows, first) - 1, len(self._spans)):
            if (start := self._first_rows[index]) >= end:
                break
            values = self._cache[index] if index in self._cache else self._chunk(index).values
            values = values[:, max(first - start, 0) : end - start]
            for signal, column, stored in zip(self._signals, self._columns, samples, strict=True):
                stored[max(start - first, 0) :][: values.shape[1]] = stored_values(signal, values[column])
        return samples

    def _envelope(self, *, exact: bool) -> bytes:
        fields = {"suffix": self.files[0].suffix, "kept": bool(self.kept) or None}
        return pack(*self._description.parts(fields, self.header, edited=exact))


def _without_doubtful_units(path: Path, header: Header, options: ReadOptions) -> Header:
    """Whole numbers below a line that states a gain may be counts, whatever unit is named."""
    line = next(filter(states_scale, header.comments), None)
    voltages = [signal for signal in header.signals if signal.step_uv is not None]
    if line is None or not voltages or any(signal.dtype != "int32" or signal.gain > 1 for signal in voltages):
        return header
    if not options.units:
        warn(
            f"{path} says {line!r}, so its whole numbers may be counts and were given no unit. "
            f"Pass --units {voltages[0].unit} if they are not, or a gain such as --units 200/mV."
        )
    signals = (replace(signal, unit="") if signal in voltages else signal for signal in header.signals)
    return replace(header, signals=tuple(signals))

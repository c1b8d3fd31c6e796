"""Read a table's rows a stretch at a time, and say what is wrong with one that cannot be read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.errors import DataError
from ecgcodec.formats.source import read_bytes, salvaged
from ecgcodec.formats.table.cells import bare, value_of
from ecgcodec.formats.table.exact import MAX_STRETCH_CELLS
from ecgcodec.formats.table.layout import Layout
from ecgcodec.formats.table.number_format import MAX_CELL_BYTES
from ecgcodec.formats.table.tokeniser import CLOCK, NUMBER, TEXT, tokenise
from ecgcodec.formats.text import is_wide

STRETCH_BYTES = 2 << 20

_KINDS = {"clock": CLOCK, "text": TEXT}


@dataclass(frozen=True)
class Stretch:
    """The rows in bytes `start` to `end` of the file, which begin with the line ending of the row before.

    `data` is those bytes, in UTF-8 if the file's characters are wider. `values` is (columns, rows) float64, and `edges`
    is (rows, columns, 2): where each cell begins and ends in `data`. `texts` are the columns in which text was found.
    """

    start: int
    end: int
    data: bytes
    values: Floats
    edges: Array
    texts: set[int]
    hollow_rows: int

    @property
    def rows(self) -> int:
        return len(self.edges)

    def cells(self, column: int) -> Array | None:
        """(rows, bytes) uint8, filled up with zeros. None if a cell is too long for that, or has a zero in it."""
        first, sizes = self.edges[:, column, 0], self.edges[:, column, 1] - self.edges[:, column, 0]
        width = int(sizes.max())
        if width > MAX_CELL_BYTES or width * self.rows > 16 * STRETCH_BYTES:
            return None
        windows = np.lib.stride_tricks.sliding_window_view(np.frombuffer(self.data + bytes(width), np.uint8), width)
        cells = windows[first] * (np.arange(width, dtype=np.int32) < sizes[:, None])
        return cells if np.count_nonzero(cells) == sizes.sum() else None


class RowReader:
    def __init__(self, path: Path, layout: Layout, *, salvage: bool) -> None:
        self.path, self.layout, self._salvage = path, layout, salvage
        self._encoding = layout.body.encoding
        self._needed = max(layout.having("signal", "time", "clock", "counter"), default=0) + 1

    def stretches(self) -> Iterator[Stretch]:
        start, end = self.layout.body.start, self.layout.body.end
        while start < end and (stretch := self.read(start, min(start + STRETCH_BYTES, end))):
            yield stretch
            start = stretch.end

    def read(self, start: int, end: int, *, whole_lines: bool = False) -> Stretch | None:
        """As many whole rows as lie between two bytes, or None if no row is left."""
        is_last = end == self.layout.body.end
        data = self._narrowed(read_bytes(self.path, start, end - start))
        if not (is_last or whole_lines):
            data = data[: max(data.rfind(b"\n"), data.rfind(b"\r"), 0)]
        columns = len(self.layout.columns)
        kinds = [_KINDS.get(column.role, NUMBER) for column in self.layout.columns]
        values, edges, counts, used, hollow, _ = tokenise(
            data, self.layout.dialect, kinds, MAX_STRETCH_CELLS // columns
        )
        rows = self._whole_rows(start, data, edges, counts, is_last=is_last and used >= len(data))
        if not rows:
            if is_last:
                return None
            raise self.error(start, data, 0, f"no row ends in the next {STRETCH_BYTES:,} bytes, which is the limit")
        line_end = re.compile(rb"[\r\n]|$").search(data, int(edges[rows - 1, -1, 1]))
        data = data[: line_end.start() if line_end else None]
        if columns == 1 and (empty := data.count(b"\n\n") + data.count(b"\n\r\n")) < rows - 1:
            hollow += empty
        texts = self._read_the_rest(start, data, values[:, :rows], edges)
        return Stretch(start, start + self._file_size(data), data, values[:, :rows], edges[:rows], texts, hollow)

    def error(self, start: int, data: bytes, position: int, problem: str) -> DataError:
        before = range(0, start, STRETCH_BYTES)
        pieces = (self._narrowed(read_bytes(self.path, at, min(STRETCH_BYTES, start - at))) for at in before)
        counts = np.sum([list(map(piece.count, b"\r\n")) for piece in chain(pieces, [data[:position]])], axis=0)
        return DataError(f"{self.path}, line {(counts[1] or counts[0]) + 1:,}: {problem}.")

    def decoded(self, cell: bytes) -> str:
        try:
            return bare(cell.decode())
        except UnicodeDecodeError:
            return bare(cell.decode("cp1252", "replace"))

    def _narrowed(self, data: bytes) -> bytes:
        return data.decode(self._encoding, "replace").encode() if is_wide(self._encoding) else data

    def _file_size(self, data: bytes) -> int:
        return len(data.decode().encode(self._encoding)) if is_wide(self._encoding) else len(data)

    def _whole_rows(self, start: int, data: bytes, edges: Array, counts: Array, *, is_last: bool) -> int:
        wrong = np.flatnonzero((counts < self._needed) | (counts > len(self.layout.columns)))
        if not len(wrong):
            return len(counts)
        row = int(wrong[0])
        problem = f"it has {counts[row]} cells, where the rows above have {self._needed}"
        if not (is_last and row == len(counts) - 1 and counts[row] < self._needed):
            raise self.error(start, data, edges[row, 0, 0], f"{problem}. Correct the line")
        # The cut row is met again, alone, when the next stretch is asked for.
        if not row:
            salvaged(str(self.error(start, data, edges[0, 0, 0], problem)), "rows above it", salvage=self._salvage)
        return row

    def _read_the_rest(self, start: int, data: bytes, values: Floats, edges: Array) -> set[int]:
        """Read the cells that the tokeniser left. Return the columns that may hold text and do."""
        texts = set()
        for at in np.flatnonzero(np.isinf(values).any(axis=1)).tolist():
            column, known = self.layout.columns[at], dict[bytes, float | None]()
            if column.role == "text":
                continue
            rows = np.flatnonzero(np.isinf(values[at]))
            for row, (first, end) in zip(rows.tolist(), edges[rows, at].tolist(), strict=True):
                if (cell := data[first:end]) not in known:
                    known[cell] = value_of(self.decoded(cell), self.layout.dialect)
                if known[cell] is None and column.role == "unknown" and not column.is_lead:
                    texts.add(at)
                    break
                if known[cell] is None:
                    where = f"column {column.name!r}" if column.name else f"column {at + 1}"
                    problem = f"{self.decoded(cell)[:40]!r} in {where} is not a number"
                    raise self.error(start, data, first, f"{problem}. Correct it, or write NaN for a missing sample")
                values[at, row] = known[cell]
        return texts

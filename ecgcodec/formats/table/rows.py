"""Read a table's rows a chunk at a time, and say what is wrong with one that cannot be read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.errors import DataError
from ecgcodec.formats.source import read_bytes, salvaged
from ecgcodec.formats.table.cells import BLANKS, bare, value_of
from ecgcodec.formats.table.exact import MAX_CHUNK_CELLS
from ecgcodec.formats.table.layout import Layout
from ecgcodec.formats.table.lines import key_of
from ecgcodec.formats.table.number_format import MAX_CELL_BYTES
from ecgcodec.formats.table.tokeniser import CLOCK, NUMBER, TEXT, Tokens, tokenise
from ecgcodec.formats.text import is_wide

CHUNK_BYTES = 2 << 20

_LINE_END = re.compile(rb"[\r\n]|$")
_KINDS = {"clock": CLOCK, "text": TEXT}


@dataclass(frozen=True)
class Chunk:
    """The rows in bytes `start` to `end` of the file, which begin with the line ending of the row before.

    `data` is those bytes, in UTF-8 if the file's characters are wider. `values` is (columns, rows) float64, and `edges`
    is (rows, columns, 2): where each cell begins and ends in `data`. `texts` are the columns in which text was found.
    Each of `remarks` is a row, from -1, and the text between its last cell and the next row's line. `headings` has the
    lines of a repeated heading under the row that follows them.
    """

    start: int
    end: int
    data: bytes
    values: Floats
    edges: Array
    texts: set[int]
    empty_rows: int
    remarks: list[tuple[int, bytes]]
    headings: dict[int, list[str]]

    @property
    def rows(self) -> int:
        return len(self.edges)

    def cells(self, column: int) -> Array | None:
        """(rows, bytes) uint8, filled up with zeros. None if a cell is too long for that, or has a zero in it."""
        first, sizes = self.edges[:, column, 0], self.edges[:, column, 1] - self.edges[:, column, 0]
        width = int(sizes.max())
        if width > MAX_CELL_BYTES or width * self.rows > 16 * CHUNK_BYTES:
            return None
        windows = np.lib.stride_tricks.sliding_window_view(np.frombuffer(self.data + bytes(width), np.uint8), width)
        cells = windows[first] * (np.arange(width, dtype=np.int32) < sizes[:, None])
        return cells if np.count_nonzero(cells) == sizes.sum() else None


class RowReader:
    def __init__(self, path: Path, layout: Layout, *, salvage: bool) -> None:
        self.path, self.layout, self._salvage = path, layout, salvage
        self._encoding = layout.body.encoding
        self._kinds = [_KINDS.get(column.role, NUMBER) for column in layout.columns]
        self._needed = max(layout.having("signal", "time", "clock", "counter"), default=0) + 1

    def chunks(self) -> Iterator[Chunk]:
        start, end = self.layout.body.start, self.layout.body.end
        while start < end and (chunk := self.read(start, min(start + CHUNK_BYTES, end))):
            yield chunk
            start = chunk.end

    def read(self, start: int, end: int, *, whole_lines: bool = False) -> Chunk | None:
        """As many whole rows as lie between two bytes, or None if no row is left."""
        is_last = end == self.layout.body.end
        original = self._narrowed(read_bytes(self.path, start, end - start))
        data = self._unfolded(original)
        if not (is_last or whole_lines):
            data = data[: max(data.rfind(b"\n"), data.rfind(b"\r"), 0)]
        tokens = tokenise(data, self.layout.dialect, self._kinds, MAX_CHUNK_CELLS // len(self._kinds))
        tokens, headings = self._without_headings(data, tokens)
        rows = self._whole_rows(start, data, tokens, is_last=is_last and tokens.used_bytes >= len(data))
        if not rows:
            if is_last:
                return None
            raise self.error(start, data, 0, f"no row ends in the next {CHUNK_BYTES:,} bytes, which is the limit")
        values, edges, empty_rows = tokens.values[:, :rows], tokens.edges[:rows], tokens.empty_rows
        data = data[: _line_end(data, int(edges[-1, -1, 1]))]
        if len(self._kinds) == 1 and self.layout.body.joint != BLANKS:
            empty = data.count(b"\n\n") + data.count(b"\n\r\n")
            empty_rows += empty if empty < rows - 1 else 0
        texts = self._read_the_rest(start, data, values, edges)
        remarks = _remarks(data, edges) if tokens.remarks or headings else []
        headings = {row: lines for row, lines in headings.items() if row < rows}
        end = start + self._file_size(data)
        return Chunk(start, end, original[: len(data)], values, edges, texts, empty_rows, remarks, headings)

    def error(self, start: int, data: bytes, position: int, problem: str) -> DataError:
        before = range(0, start, CHUNK_BYTES)
        pieces = (self._narrowed(read_bytes(self.path, at, min(CHUNK_BYTES, start - at))) for at in before)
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

    def _unfolded(self, data: bytes) -> bytes:
        """Samples that stand on one line get a line each."""
        if not self.layout.body.joint:
            return data
        if b"\n" in data or b"\r" in data:
            raise DataError(f"{self.path} has a few very long rows. A table needs one signal to a column.")
        return data.replace(self.layout.body.joint.encode(), b"\n")

    def _without_headings(self, data: bytes, tokens: Tokens) -> tuple[Tokens, dict[int, list[str]]]:
        """Take the lines that repeat the heading out of the rows."""
        keys, dropped = self.layout.body.block_keys, list[int]()
        headings: dict[int, list[str]] = {}
        if keys:
            column = min(self.layout.having("signal", "time", "counter"), default=0)
            for row in np.flatnonzero(~np.isfinite(tokens.values[column])).tolist():
                first = int(tokens.edges[row, 0, 0])
                line = self.decoded(data[first : _line_end(data, first)])
                if key_of(line) in keys:
                    headings.setdefault(row - len(dropped), []).append(line)
                    dropped.append(row)
        if dropped:
            edges, counts = np.delete(tokens.edges, dropped, axis=0), np.delete(tokens.counts, dropped)
            tokens = tokens._replace(values=np.delete(tokens.values, dropped, axis=1), edges=edges, counts=counts)
        return tokens, headings

    def _whole_rows(self, start: int, data: bytes, tokens: Tokens, *, is_last: bool) -> int:
        edges, counts = tokens.edges, tokens.counts
        wrong = np.flatnonzero((counts < self._needed) | (counts > len(self.layout.columns)))
        if not len(wrong):
            return len(counts)
        row = int(wrong[0])
        problem = f"it has {counts[row]} cells, where the rows above have {self._needed}"
        if not (is_last and row == len(counts) - 1 and counts[row] < self._needed):
            raise self.error(start, data, edges[row, 0, 0], f"{problem}. Correct the line")
        # The cut row is met again, alone, when the next chunk is asked for.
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


def _line_end(data: bytes, position: int) -> int:
    found = _LINE_END.search(data, position)
    return found.start() if found else len(data)


def _remarks(data: bytes, edges: Array) -> list[tuple[int, bytes]]:
    starts, ends = np.append(0, edges[:, -1, 1]), np.append(edges[:, 0, 0], len(data))
    gaps = ((gap - 1, data[starts[gap] : ends[gap]]) for gap in np.flatnonzero(ends - starts > 2).tolist())
    return [(row, text.removesuffix(b"\n").removesuffix(b"\r")) for row, text in gaps if text.strip(b" \t\r\n,;|")]

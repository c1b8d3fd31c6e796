"""Gather what a table holds besides its signals, so that it can be written as it was."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ecgcodec.adc_gain import stored_values
from ecgcodec.formats.envelope import Fields
from ecgcodec.formats.source import read_bytes
from ecgcodec.formats.table.cells import BLANKS
from ecgcodec.formats.table.exact import find_edits, format_rows, signature
from ecgcodec.formats.table.number_format import (
    NumberFormat,
    find_number_format,
    find_progression,
    pack_cells,
    progression,
)
from ecgcodec.formats.table.rows import Chunk, RowReader
from ecgcodec.formats.text import is_wide
from ecgcodec.header import Header, Signal

# More than other formats get, since a column of jittered times grows with the recording.
MAX_SIDE_BYTES = 64 << 20

_SAMPLED_ROWS = 48
_REMARK_COST = 16  # Remarks stand in the JSON line, where a byte may take six, so they get a share of the limit.


class TableDescription:
    """A column that is no signal is a progression, if one gives all its numbers, and is otherwise stored as text.

    `fits` turns false if all that is too much for an envelope, and `edits_fit` if the edits for an exact copy are.
    """

    def __init__(self, reader: RowReader) -> None:
        self.fits = self.edits_fit = True
        self._reader, self._layout = reader, reader.layout
        self._fields: Fields = {"stretches": []}
        self._number_formats: dict[int, NumberFormat] = {}
        self._progressions: dict[int, list[float]] = {}
        self._texts: dict[int, list[bytes]] = {at: [] for at in self._layout.having("text", "clock", "unknown")}
        self._edits: list[bytes] = []
        self._remarks: list[tuple[int, str]] = []
        self._size, self._end = 0, self._layout.body.start

    def add(self, chunk: Chunk, first_row: int) -> None:
        if not first_row:
            self._begin(chunk)
        for at, parameters in list(self._progressions.items()):
            if not np.array_equal(progression(parameters, first_row, chunk.rows), chunk.values[at]):
                del self._progressions[at]
        for at in self._layout.having("unknown"):
            if at not in chunk.texts and np.isfinite(chunk.values[at]).any():
                self._texts.pop(at, None)
        self._add_texts(chunk, list(self._texts))
        if self.fits:
            self._remarks += [(first_row + row, text.decode("latin-1")) for row, text in chunk.remarks]
            self._spend(sum(_REMARK_COST * (len(text) + 1) for _, text in chunk.remarks))
        self._fields["stretches"].append(chunk.rows)
        self._end = chunk.end

    def describe(self, signals: dict[int, Signal], again: Callable[[], Iterator[Chunk]]) -> None:
        """Settle each column, now that the signals are known. Text that was not foreseen takes another pass."""
        count = len(self._layout.columns)
        self._texts = {at: blobs for at, blobs in self._texts.items() if at not in signals}
        late = [at for at in range(count) if at not in (*signals, *self._progressions, *self._texts)]
        self._texts |= {at: [] for at in late}
        for chunk in again() if late else ():
            self._add_texts(chunk, late)
        self._fields["columns"] = columns = [dict[str, object]() for _ in range(count)]
        for at, signal in signals.items():
            columns[at] = {"gain": int(signal.gain) if signal.gain.is_integer() else signal.gain}
        for at, parameters in self._progressions.items():
            columns[at] = {"counts": parameters}
        for at in (*signals, *self._progressions):
            columns[at] |= self._number_formats[at].to_fields()
        self._spend(self._reader.path.stat().st_size - self._end)

    def find_edits(self, columns: list[int], signals: Sequence[Signal], chunks: Iterator[Chunk]) -> None:
        first, size = 0, self._size
        for index, chunk in enumerate(chunks):
            if not (self.fits and self.edits_fit):
                return
            samples = [stored_values(signal, chunk.values[at]) for at, signal in zip(columns, signals, strict=True)]
            formatted, ends = format_rows(self._fields, signals, samples, first, chunk.rows, iter(self._blobs(index)))
            original_ends = np.append(chunk.edges[:-1, -1, 1], len(chunk.data))
            self._edits.append(find_edits(formatted, ends, chunk.data, original_ends))
            size += len(self._edits[-1])
            self.edits_fit = size <= MAX_SIDE_BYTES and self._is_reversible(chunk)
            first += chunk.rows

    def parts(self, fields: Fields, header: Header, *, edited: bool) -> tuple[Fields, list[bytes]]:
        """An envelope's fields and blobs."""
        body, path = self._layout.body, self._reader.path
        others = [at for at, blobs in self._texts.items() if any(blobs) and self._layout.columns[at].role != "clock"]
        titles = [repr(self._layout.columns[at].name or at + 1) for at in sorted(others)]
        holds = [f"column{'s' * (len(titles) > 1)} {', '.join(titles)}"[:160]] * bool(titles)
        fields = fields | {"holds": " and ".join(holds + ["remarks among the rows"] * bool(self._remarks))}
        if not self.fits:
            return fields | {"extra": "columns that are no signals"}, []
        blobs = [read_bytes(path, 0, body.start), read_bytes(path, self._end, path.stat().st_size - self._end)]
        for index in range(len(self._fields["stretches"])):
            blobs += [*self._blobs(index), self._edits[index] if edited and self._edits and self.edits_fit else b""]
        # Release 1.0.0 knows only the first key. Without it, it writes plain CSV, and says what that leaves out.
        key = "signature" if self._remarks or body.joint else "signals"
        fields |= {key: signature(header.signals), "comments": len(header.comments) or None, "remarks": self._remarks}
        return fields | {"encoding": None if body.encoding == "utf-8" else body.encoding} | self._fields, blobs

    def _begin(self, chunk: Chunk) -> None:
        dialect, data = self._layout.dialect, chunk.data
        newline = re.compile(rb"[ \t]{0,32}(\r\n?|\n)").match(data, int(chunk.edges[0, -1, 1]))
        self._fields["newline"] = self._layout.body.joint or (newline[0].decode() if newline else "\n")
        self._fields["separator"] = dialect.separator.strip(BLANKS)
        for at in self._layout.having("signal", "unknown", "time", "counter"):
            values = chunk.values[at]
            rows = np.union1d(np.arange(0, len(values), len(values) // _SAMPLED_ROWS + 1), np.isnan(values).argmax())
            cells = [data[first:end].decode("latin-1") for first, end in chunk.edges[rows, at].tolist()]
            number_format = find_number_format(cells, values[rows].tolist(), dialect.decimal, dialect.separator)
            self._number_formats[at] = _apart(number_format, at) if dialect.separator == BLANKS else number_format
        for at in self._layout.having("time", "counter"):
            if parameters := find_progression(chunk.values[at]):
                self._progressions[at] = parameters
            else:
                self._texts[at] = []

    def _add_texts(self, chunk: Chunk, columns: list[int]) -> None:
        for at in columns if self.fits else ():
            cells = chunk.cells(at)
            self._texts[at].append(b"" if cells is None else pack_cells(cells))
            self._spend(MAX_SIDE_BYTES + 1 if cells is None else len(self._texts[at][-1]))

    def _blobs(self, index: int) -> list[bytes]:
        return [self._texts[at][index] for at in sorted(self._texts)]

    def _spend(self, size: int) -> None:
        self._size += size
        self.fits = self.fits and self._size <= MAX_SIDE_BYTES

    def _is_reversible(self, chunk: Chunk) -> bool:
        """Whether the file's own bytes follow from the UTF-8 that was parsed."""
        encoding = self._layout.body.encoding
        size = chunk.end - chunk.start
        return not is_wide(encoding) or (
            chunk.data.decode().encode(encoding) == read_bytes(self._reader.path, chunk.start, size)
        )


def _apart(number_format: NumberFormat, column: int) -> NumberFormat:
    """Where blanks separate the cells, each but the first must begin with one, and none may be empty."""
    blank = " " * bool(column)
    missing = number_format.missing if number_format.missing.strip() else "NaN"
    before = number_format.before if number_format.before[:1].isspace() else blank + number_format.before
    return replace(number_format, before=before, missing=missing if missing[0].isspace() else blank + missing)

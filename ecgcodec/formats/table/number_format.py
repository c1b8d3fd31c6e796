"""A column's number format: infer it from some cells, and format any values in it.

Cells are (rows, bytes) uint8 arrays, filled up with zeros.
"""

import math
import re
from collections import Counter
from dataclasses import asdict, dataclass, fields, replace

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.formats.envelope import Fields, deflate, inflate, text, whole
from ecgcodec.formats.text import plain_number

SHORTEST, PYTHON = "", "r"

_FORM = re.compile(r"|r|\+?\.\d\d?[feEgG]")
_PARTS = re.compile(r"([ \t]*[\"']?)(.*?)([\"']?[ \t]*)", re.DOTALL)
MAX_CELL_BYTES = 1024
_LONGEST_PART = 64


@dataclass(frozen=True)
class NumberFormat:
    """`form` is SHORTEST (1, 0.00001), PYTHON (1.0, 1e-05) or a printf form without its %."""

    form: str = SHORTEST
    decimal: str = "."
    before: str = ""
    after: str = ""
    width: int = 0
    missing: str = "NaN"

    @classmethod
    def from_fields(cls, stored: Fields) -> "NumberFormat":
        number_format = cls(**{field.name: stored[field.name] for field in fields(cls) if field.name in stored})
        words = text(number_format.decimal) + number_format.before + number_format.after + number_format.missing
        if not _FORM.fullmatch(number_format.form) or len(words) > 4 * _LONGEST_PART:
            raise ValueError("a column has an unknown number format")
        whole(number_format.width, _LONGEST_PART)
        return number_format

    def to_fields(self) -> Fields:
        return {name: value for name, value in asdict(self).items() if value != getattr(NumberFormat, name)}

    def cell(self, value: float) -> str:
        """A value that the form would round is written in full, so that a cell always reads back as its number."""
        if math.isnan(value):
            return self.missing
        number = repr(value) if self.form in (SHORTEST, PYTHON) else format(value, self.form)
        if self.form == SHORTEST or float(number) != value:
            number = plain_number(value) if "e" in repr(value) else repr(value).removesuffix(".0")
        return self.before + number.replace(".", self.decimal).rjust(self.width) + self.after

    def cells(self, values: Floats) -> Array:
        if (cells := self._plain_decimals(values)) is not None:
            return cells
        levels, level_of = np.unique(values.view(np.int64), return_inverse=True)
        return as_cells([self.cell(value) for value in levels.view(np.float64).tolist()])[level_of]

    def _plain_decimals(self, values: Floats) -> Array | None:
        """The same cells for all values at once, if they are short decimals that are not negative, as times are."""
        fixed = re.fullmatch(r"\.(\d)f", self.form)
        if self.width or not (fixed or self.form in (SHORTEST, PYTHON)) or np.signbit(values).any():
            return None
        if not (values < 1e15).all() or (self.form == PYTHON and values[values > 0].min(initial=1) < 1e-4):
            return None
        choices = [int(fixed[1])] if fixed else range(self.form == PYTHON, 10)
        decimals = next((d for d in choices if np.array_equal(np.rint(values * 10.0**d) / 10.0**d, values)), None)
        if decimals is None or values.max() * 10.0**decimals >= 1e15:
            return None
        rest, columns = np.rint(values * 10.0**decimals).astype(np.int64), []
        shown = np.full(len(values), bool(fixed))
        for place in range(max(len(str(rest.max())), decimals + 1)):
            digit = (rest % 10).astype(np.uint8)
            if place == decimals and decimals:
                columns += [shown * np.uint8(byte) for byte in self.decimal.encode(errors="replace")[::-1]]
            is_due = place >= decimals - (self.form == PYTHON)
            shown = rest > 0 if place > decimals else shown | (digit > 0) | is_due
            columns.append((digit + ord("0")) * shown)
            rest //= 10
        before, after = (as_cells([words]).repeat(len(values), axis=0) for words in (self.before, self.after))
        return np.column_stack([before, *columns[::-1], after])


def as_cells(words: list[str]) -> Array:
    formatted = np.array([word.encode(errors="replace") for word in words], "S")
    return formatted.view(np.uint8).reshape(len(words), formatted.itemsize)


def find_number_format(cells: list[str], values: list[float], decimal: str, separator: str) -> NumberFormat:
    """The format that gives most of these cells, or the plainest if none gives any."""
    missing = Counter(cell for cell, value in zip(cells, values, strict=True) if math.isnan(value) and cell.isascii())
    pairs = [(cell, value) for cell, value in zip(cells, values, strict=True) if not math.isnan(value)]
    plain = NumberFormat(missing=max(missing, key=missing.__getitem__, default="NaN")[:_LONGEST_PART])
    parts = [found.groups() for cell, _ in pairs if (found := _PARTS.fullmatch(cell))] or [
        (separator.strip(",;|\t"), "", "")
    ]
    before, after = (
        min((part[0] for part in parts), key=len)[-_LONGEST_PART:],
        min((part[2] for part in parts), key=len)[:_LONGEST_PART],
    )
    is_quoted = before.endswith('"') and after.startswith('"')
    if not is_quoted and (before + after).count('"'):
        before = after = ""
    plain = replace(
        plain, decimal="." if decimal == separator and not is_quoted else decimal, before=before, after=after
    )
    if len(widths := {len(cell) for cell, _ in pairs}) == 1 and any(part[0] != before for part in parts):
        plain = replace(plain, width=min(widths.pop() - len(before + after), _LONGEST_PART))
    forms = Counter(_form_of(number) for _, number, _ in parts)
    candidates = [replace(plain, form=form) for form in (SHORTEST, forms.most_common(1)[0][0], PYTHON, ".6g", ".17g")]
    best, most = plain, -1
    for number_format in candidates:
        if most < len(pairs) and (right := sum(number_format.cell(value) == cell for cell, value in pairs)) > most:
            best, most = number_format, right
    return best


def _form_of(number: str) -> str:
    found = re.fullmatch(r"(\+)?-?\d*(?:[.,](\d{0,99}))?(?:([eE])[-+]?\d+)?", number)
    return f"{found[1] or ''}.{len(found[2] or '')}{found[3] or 'f'}" if found else SHORTEST


def progression(parameters: list[float], first_row: int, rows: int) -> Floats:
    """first + row * times / over, rounded to a multiple of 1 / `scale` unless that is zero."""
    first, times, over, scale = map(float, parameters)
    with np.errstate(all="ignore"):
        values = first + np.arange(first_row, first_row + rows, dtype=np.float64) * times / over
        return np.rint(values * scale) / scale if scale else values


def find_progression(values: Floats) -> list[float] | None:
    """Parameters with which `progression` gives exactly these times or sample numbers."""
    step = float(values[-1] - values[0]) / max(len(values) - 1, 1)
    if not (1e-15 < step < 1e15 and np.abs(values).max() < 1e15):
        return None
    steps = [(float(f"{step:.9g}"), 1.0), (1.0, float(f"{1 / step:.9g}"))]
    steps += [(unit, float(round(unit / step))) for unit in (1.0, 1000.0) if step < unit]
    for scale in (0.0, *(10.0**decimals for decimals in range(13))):
        for times, over in steps:
            parameters = [float(values[0]), times, over, scale]
            if all(
                np.array_equal(progression(parameters, 0, rows), values[:rows])
                for rows in (min(64, len(values)), len(values))
            ):
                return [int(each) if each.is_integer() else each for each in parameters]
    return None


def pack_cells(cells: Array) -> bytes:
    """Each byte less the one above it, column after column, so that times and repeats cost little."""
    return deflate(np.diff(cells, axis=0, prepend=np.zeros_like(cells[:1])).T.tobytes()) if cells.size else b""


def unpack_cells(packed: bytes, rows: int) -> Array:
    data = inflate(packed, min(rows * MAX_CELL_BYTES, 1 << 26)) if packed else b""
    return np.cumsum(np.frombuffer(data, np.uint8).reshape(len(data) // rows, rows), axis=1, dtype=np.uint8).T


def join_cells(columns: list[Array], separator: bytes, line_start: bytes) -> tuple[bytes, Array]:
    """Rows that each begin with `line_start`, and where each of them ends."""
    rows = len(columns[0])
    joints = [line_start, *[separator] * (len(columns) - 1)]
    pieces = [
        piece
        for joint, cells in zip(joints, columns, strict=True)
        for piece in (np.broadcast_to(np.frombuffer(joint, np.uint8), (rows, len(joint))), cells)
    ]
    table = np.concatenate(pieces, axis=1)
    return table[table != 0].tobytes(), np.cumsum(np.count_nonzero(table, axis=1))

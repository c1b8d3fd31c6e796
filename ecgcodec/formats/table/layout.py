"""Work out from a table's first lines how it is written, and what each column is."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import Literal

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.errors import DataError
from ecgcodec.formats.source import NoSignalsError, check_signal_count
from ecgcodec.formats.table.ambiguity import require_one_column, require_whole_numbers
from ecgcodec.formats.table.cells import Dialect, Kind, kind_of, marks_in, split_cells, value_of
from ecgcodec.formats.table.column_names import is_counter, is_label, is_time, seconds_in, split_unit
from ecgcodec.formats.table.heading import Heading, Shape, read_heading
from ecgcodec.formats.table.lines import Body, find_body, rows_with_marks
from ecgcodec.formats.text import usual_unit
from ecgcodec.leads import is_ecg_name, microvolts_per_unit, standard_name

# A column is `unknown` while its first rows hold no value. The rest of the table settles it.
Role = Literal["signal", "time", "clock", "counter", "text", "unknown"]

_FEWEST_ROWS = 16
_MOST_RESTARTS = 0.05  # How often a column of times may begin again, for each time that it rises.
_WIDEST_WITHOUT_NAMES = 64


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    role: Role

    @property
    def is_guessed(self) -> bool:
        """Whether only the values say that this column counts time."""
        is_said = is_time(self.name) or (self.name and is_counter(self.name)) or seconds_in(self.unit or self.name)
        return self.role in ("time", "counter") and not is_said

    @property
    def is_lead(self) -> bool:
        """Whether the heading says that this is a signal."""
        return bool(standard_name(self.name) or microvolts_per_unit(self.unit))


@dataclass(frozen=True)
class Layout:
    """`doubts` are guesses that the user must be told of."""

    body: Body
    shape: Shape
    heading: Heading
    dialect: Dialect
    columns: list[Column]
    doubts: list[str]

    @property
    def was_unreadable(self) -> bool:
        """Whether version 1.0.0 refused this layout: one line, short rows, or a key and numbers above the rows."""
        width, last = self.body.usual_width, split_cells("".join(self.body.head[-1:]), self.body.separator) or [""]
        has_keyed_numbers = last[0].endswith(("=", ":")) and 2 * [*map(kind_of, last)].count("number") >= max(width, 3)
        return bool(self.body.joint) or has_keyed_numbers or sum(map(bool, self.heading.names[width:])) >= width

    def having(self, *roles: Role) -> list[int]:
        """The columns with these roles, in the order of the roles."""
        return [at for role in roles for at, column in enumerate(self.columns) if column.role == role]


def read_layout(path: Path, listed: tuple[tuple[str, str], ...] = ()) -> Layout:
    """`listed` has the name and unit of each column, if another file gives them."""
    body = find_body(path)
    kinds = [Counter(map(kind_of, cells)) for cells in body.sample]
    filled = [at for at, counts in enumerate(kinds[: body.usual_width]) if set(counts) != {"empty"}]
    if not filled:
        raise NoSignalsError(f"{path} has no rows of numbers, so it is no recording that ecgcodec reads.")
    numeric = [at for at in filled if kinds[at]["number"] > kinds[at]["text"] + kinds[at]["clock"]]
    valued = [at for at in filled if kinds[at]["number"] + kinds[at]["clock"] > kinds[at]["text"]] or filled
    dialect, doubtful = _dialect(path, body, numeric)
    shape = _shape(body, dialect, numeric, valued)
    heading = read_heading(body.head, shape)
    if listed and not any(heading.names):
        if not valued[-1] < len(listed) <= body.usual_width:
            raise DataError(f"{path} has {valued[-1] + 1} columns, but {len(listed)} are listed for it.")
        names, units = zip(*listed, *[("", "")] * (body.usual_width - len(listed)), strict=True)
        heading = replace(heading, names=list(names), units=list(map(usual_unit, units)))
    if not shape.leading:
        require_one_column(path, body.head, [body.sample[at] for at in valued])
    if body.separator == "," and not any(heading.names):
        require_whole_numbers(path, body.sample)
    columns = [Column(name, unit, "unknown") for name, unit in zip(heading.names, heading.units, strict=True)]
    for at in filled:
        if at in numeric:
            is_first = at == filled[0] and len(numeric) > 1
            role = _numeric_role(columns[at], _values(body.sample[at], dialect), is_first=is_first)
            role = role if len(numeric) > 1 or role == "time" else "signal"
        else:
            role = _other_role(columns[at], kinds[at])
        columns[at] = replace(columns[at], role=role)
    # Some rows may go on with a remark. One that goes on with a number has probably lost its line ending.
    columns += [Column("", "", "text") for _ in takewhile(lambda counts: not counts["number"], kinds[len(columns) :])]
    layout = Layout(body, shape, heading, dialect, columns, _doubts(body, heading, doubtful))
    count, rows = len(layout.having("signal")), len(body.sample[0])
    check_signal_count(path, count)
    if count > _WIDEST_WITHOUT_NAMES and not any(heading.names) and _row_count(body, rows) < count:
        raise DataError(f"{path} has more columns ({count:,}) than rows. A table needs one signal to a column.")
    return layout


def looks_like_table(path: Path) -> bool:
    """Whether a file that was found in a folder is a recording, and not a list or a table of patients."""
    try:
        layout = read_layout(path)
    except NoSignalsError:
        return False
    signals = layout.having("signal")
    if len(layout.having("text")) > max(len(signals) // 4, 2):
        return False
    has_lead = any(layout.columns[at].is_lead or is_ecg_name(layout.columns[at].name) for at in signals)
    if (layout.heading.rates or layout.having("time", "clock")) and has_lead:
        return True
    if len(layout.body.sample[0]) < _FEWEST_ROWS:
        return False
    waves = [_is_wave(_values(layout.body.sample[at], layout.dialect)) for at in signals]
    named = [bool(standard_name(layout.columns[at].name)) for at in signals]
    is_flat = len(signals) > 1 and set(waves) == {None} and bool(layout.having("counter", "time", "clock"))
    return is_flat or 2 * sum(named) > len(signals) or waves.count(True) >= max(waves.count(False), 1)


def _dialect(path: Path, body: Body, numeric: list[int]) -> tuple[Dialect, str]:
    numbers = [[cell for cell in body.sample[at] if kind_of(cell) == "number"] for at in numeric]
    if not any("." in cell or "," in cell for cells in numbers for cell in cells):
        for row in rows_with_marks(path, body):
            for cells, at in zip(numbers, numeric, strict=True):
                cells += [cell for cell in row[at : at + 1] if kind_of(cell) == "number"]
    return marks_in(numbers, body.separator)


def _shape(body: Body, dialect: Dialect, numeric: list[int], valued: list[int]) -> Shape:
    first = numeric[0] if numeric else 0
    steps = np.diff(_values(body.sample[first], dialect))
    is_time_first = len(numeric) > 1 and bool(np.sum(steps < 0) < _MOST_RESTARTS * np.sum(steps > 0))
    is_numbered = len(valued) > 2 and body.sample[0][:3] in (["0", "1", "2"], ["1", "2", "3"])
    return Shape(body.separator, body.usual_width, valued, first + is_time_first, is_numbered)


def _other_role(column: Column, kinds: Counter[Kind]) -> Role:
    if kinds["clock"] > kinds["text"]:
        return "clock"
    # Numbers among the text are more likely a signal that cannot be read than remarks.
    is_mixed = kinds["number"] > kinds.total() / 10 and not is_label(column.name)
    return "unknown" if not kinds["text"] else "signal" if column.is_lead or is_mixed else "text"


def _doubts(body: Body, heading: Heading, doubtful_number: str) -> list[str]:
    footer = "".join(body.footer[:1]).strip()[:40]
    above = "".join(heading.comments[-1:]) * (not any(heading.names))
    leads = [cell for cell in split_cells(above, body.separator) if standard_name(split_unit(cell)[0])]
    doubts = {
        f"The names in {above[:60]!r} do not match the {body.usual_width} columns, so they were not used.": leads[1:],
        f"{body.doubt!r} was read as two columns. If the comma is decimal, put one name above it.": body.doubt,
        f"The comma in {doubtful_number!r} was read as a decimal mark.": doubtful_number,
        f"{heading.stray[:60]!r}, between the names and the first row, was not read as samples.": heading.stray,
        f"The text after the last row, {footer!r}, was not read as samples.": footer,
    }
    return [message for message, cause in doubts.items() if cause]


def _row_count(body: Body, sampled: int) -> float:
    characters = sum(len(cell) + 1 for cells in body.sample for cell in cells)
    return sampled * (body.end - body.start) / characters


def _values(cells: list[str], dialect: Dialect) -> Floats:
    values = np.array([value_of(cell, dialect) for cell in cells], np.float64)
    return values[np.isfinite(values)]


def _numeric_role(column: Column, values: Floats, *, is_first: bool) -> Role:
    if column.is_lead:
        return "signal"
    steps = np.diff(values)
    usual = np.median(steps) if len(steps) else 1.0
    is_even = usual > 0 and np.count_nonzero(np.abs(steps - usual) <= 0.51 * usual) >= 0.9 * len(steps)
    counts = is_even and usual == 1 and bool((values == np.rint(values)).all())
    is_temperature = column.name.casefold() == "t" and not is_even and not seconds_in(column.unit)
    if (is_time(column.name) and not is_temperature) or (is_even and seconds_in(column.unit or column.name)):
        return "time"
    if is_label(column.name):
        return "text"
    if is_counter(column.name) and column.name and is_even:
        return "counter" if counts or usual > 1 else "time"
    starts_at_zero = len(values) > 1 and not column.name and values[0] == 0
    if is_first and is_even and (len(values) >= _FEWEST_ROWS or starts_at_zero) and _is_ramp(steps / usual):
        return "counter" if counts else "time"
    return "signal"


def _is_ramp(steps: Floats) -> bool:
    """Whether values rise as a rounded straight line does, by one of two steps, and not as a slow wave."""
    commonest = Counter(np.round(steps, 3).tolist()).most_common(2)
    return bool(steps.min() > 0) and sum(count for _, count in commonest) >= 0.95 * len(steps)


def _is_wave(values: Floats) -> bool | None:
    """Whether neighbouring values are alike, as a signal's are and a sorted list's or patients' are not."""
    steps = np.diff(values)
    if not steps.any():
        return None
    with np.errstate(all="ignore"):
        return bool(steps.min() < 0 < steps.max() and np.mean(steps**2) < values.var())

"""What the lines above a table's numbers say: names, units, a rate, the start, comments."""

import re
from dataclasses import dataclass

from ecgcodec.formats.table.cells import BLANKS, COMMENT_START, is_own_comment, kind_of, split_cells
from ecgcodec.formats.table.channel_lists import ChannelList, find_channel_list
from ecgcodec.formats.table.column_names import are_known_names, is_counter, is_unit, seconds_in, split_unit
from ecgcodec.formats.table.fields import (
    frequencies_in,
    is_unit_field,
    rates_in,
    single_lead,
    split_field,
    start_of,
    translated_rates_in,
    unit_in,
)
from ecgcodec.formats.text import one_line, usual_unit
from ecgcodec.leads import microvolts_per_unit

_ROWS_TRIED = 8
# A row of these says something of each column, but is neither its name nor its unit.
_QUALIFIER = re.compile(r"|(un)?cal(ibrated)?\*?|raw|\d+ samples", re.I)
_NO_UNIT = re.compile(r"no[ _]?units?", re.I)


@dataclass(frozen=True)
class Shape:
    """What the rows show of a table's columns, of which there are `width`.

    `filled` are those that hold values. The first `leading` may be times or dates, which a list of channels leaves out.
    If `is_numbered`, the first one counts the rows.
    """

    separator: str
    width: int
    filled: list[int]
    leading: int
    is_numbered: bool


@dataclass(frozen=True)
class Heading:
    """`names` and `units` have an entry for each column, which may be empty. `rates` are all that are stated.

    `unit` is one that is stated for all columns. `stray` is a line between the names and the rows that fits neither.
    """

    names: list[str]
    units: list[str]
    comments: tuple[str, ...]
    rates: tuple[float, ...]
    unit: str
    start: str
    stray: str
    has_translated_rate: bool


def read_heading(lines: list[str], shape: Shape) -> Heading:
    """Each line gives names, gives units, or is a comment, which may be a field."""
    form = single_lead(lines) if len(shape.filled) == 1 else None
    count = len(shape.filled) and shape.filled[-1] + 1
    listed = ChannelList([form[0]], [form[1]], []) if form else None
    listed = listed or find_channel_list(lines, range(max(count - shape.leading, 1), count + 1))
    others = [line if any(map(str.isalnum, line)) else "" for line in lines]
    for at in listed.lines if listed else ():
        others[at] = ""
    names, units, stray = ([], [], "") if form else _take_rows(lines, others, shape)
    width = max(shape.width, len(names))
    pairs = [split_unit(name) for name in names + [""] * (width - len(names))]
    units += [""] * (width - len(units))
    pairs = [(name, own or unit * (kind_of(unit) == "text")) for (name, own), unit in zip(pairs, units, strict=False)]
    rates = [rate for line in (*others, *(f"interval {unit}" for unit in units[:1])) for rate in rates_in(line)]
    fields = [split_field(line) for line in others]
    if listed:
        first = count - len(listed.names)
        for at, (title, unit) in enumerate(zip(listed.names, listed.units, strict=True), first):
            name, own = split_unit(title)
            pairs[at] = (name, unit or own or pairs[at][1])
        if first and not pairs[first - 1][0]:
            pairs[first - 1] = ("time", "")
        rates, fields = rates + listed.rates, fields + listed.fields
    translated = (
        [] if rates else [rate for line in others for rate in (frequencies_in if form else translated_rates_in)(line)]
    )
    comments = [one_line(COMMENT_START.sub("", line, 1).strip(f'\ufeff{shape.separator} \t"')) for line in others]
    stated = set(map(unit_in, others)) - {""}
    return Heading(
        [one_line(name) for name, _ in pairs],
        ["" if _NO_UNIT.fullmatch(unit) else usual_unit(one_line(unit)) for _, unit in pairs],
        tuple(comment for comment in comments if comment and not re.fullmatch("sep=.?", comment)),
        tuple(dict.fromkeys(rates + translated)),
        stated.pop() if len(stated) == 1 else "",
        start_of(fields, any_key=bool(form)),
        stray,
        bool(translated),
    )


def _take_rows(lines: list[str], others: list[str], shape: Shape) -> tuple[list[str], list[str], str]:
    """The row of names, the row of units, and a stray line below them. Each row that is used is cleared in `others`."""
    names: list[str] = []
    units: list[str] = []
    # A row of names may be commented out, as numpy writes it, but a plain one comes first.
    for commented in (False, True):
        rows = [at for at, line in enumerate(others) if line and bool(COMMENT_START.match(line)) == commented]
        for index in [at for at in reversed(rows) if not is_own_comment(lines[at])][:_ROWS_TRIED]:
            cells = _cells(COMMENT_START.sub("", lines[index], 1) if commented else lines[index], shape)
            if not _spans(cells, shape) or _is_a_field(lines[index], cells):
                continue
            if index and all(map(_QUALIFIER.fullmatch, cells)) and (shape.width > 1 or cells[0][0].isdigit()):
                others[index] = ""
            elif not units and _are_units(cells, has_row_above=index > 0):
                units, others[index] = [re.sub(r"^\((.*)\)$|^\[(.*)\]$", r"\1\2", cell) for cell in cells], ""
            elif are_known_names(cells) or _may_be_names(cells, lines, others, index, shape):
                names, others[index] = cells, ""
                return names, units, "" if commented else _stray(others[index + 1 :], shape)
    return names, units, ""


def _may_be_names(cells: list[str], lines: list[str], others: list[str], index: int, shape: Shape) -> bool:
    """Any title spans one column, and one that happens to have a word for each spans those between blanks."""
    if (shape.width == 1 or shape.separator == BLANKS) and "" in map(str.strip, lines[index + 1 : index + 2]):
        return False
    if shape.width == 1 and len(cells) > 1 and any(others[index + 1 :]):  # A field that was left empty.
        return False
    return _are_short(cells) or not (COMMENT_START.match(lines[index]) or shape.width == 1)


def _stray(below_names: list[str], shape: Shape) -> str:
    """A line that has a cell for each column and states nothing known may be a damaged first row."""
    plain = (
        line for line in below_names if line and not (COMMENT_START.match(line) or rates_in(line) or unit_in(line))
    )
    rows = ((line, _cells(line, shape)) for line in plain)
    return next((line for line, cells in rows if len(cells) == shape.width > 1 and "text" in map(kind_of, cells)), "")


def _cells(line: str, shape: Shape) -> list[str]:
    """Where blanks separate, a name may have some in it. Other rows may be separated otherwise than the numbers."""
    line = line.strip("\ufeff")
    ways = [split_cells(line, shape.separator)]
    if shape.separator == BLANKS:
        tied = re.sub(r"(?i)\b(lead|elapsed|sample) (?=\S)| (?=[(\[])", lambda found: found[0][:-1] + "\x01", line)
        ways.append([cell.replace("\x01", " ") for cell in split_cells(tied, BLANKS)])
        ways += [split_cells(re.sub(r"\s{2,}|\t", "\t", line.strip()), "\t"), split_cells(line, ",")]
    elif len(ways[0]) == 1:
        ways += [split_cells(line, other) for other in ",;\t"]
    cells = next((cells for cells in ways if len(cells) == shape.width), ways[0])
    lacks_corner = shape.is_numbered and 0 < len(cells) == shape.width - 1 and not is_counter(cells[0])
    return ["", *cells] if lacks_corner else cells  # R writes no name above its row numbers.


def _spans(cells: list[str], shape: Shape) -> bool:
    """Whether a row has an entry for most columns, unlike a title that a spreadsheet padded with empty cells.

    Known names may go on past the usual row, over columns that only a few rows have.
    """
    filled = shape.filled
    named = sum(bool(cells[column]) for column in filled if column < len(cells))
    has_corner = len(filled) == 2 and named == 1 and not cells[filled[0]]
    fits = sum(map(bool, cells[shape.width :])) < max(named, 1) or (named > 1 and are_known_names(cells[: shape.width]))
    return len(cells) > filled[-1] and (2 * named > len(filled) or has_corner) and fits


def _are_units(cells: list[str], *, has_row_above: bool) -> bool:
    words = [cell.strip("()[] ") for cell in cells if cell.strip("()[]-# ")]
    known = sum(map(is_unit, words))
    if known == 1 < len(words) and seconds_in(cells[0]):
        return False  # `sec` also serves as the name of the time column.
    if not has_row_above:
        return known == len(words) > 0 and [word.casefold() for word in words] != ["v"]
    has_voltage = known > 1 and any(len(word) > 1 and microvolts_per_unit(word) for word in words)
    return known > 0 and (has_voltage or 2 * known >= len(words) or all(cell[0] in "([" for cell in cells if cell))


def _is_a_field(line: str, cells: list[str]) -> bool:
    """Whether a line is a name and its value, as `Age,42` is. Columns may be numbered, but only in order."""
    values = [cell for cell in cells[1:] if cell]
    in_order = values in (list(map(str, range(first, first + len(values)))) for first in (0, 1))
    are_numbers = not in_order and all(kind_of(cell) == "number" for cell in values)
    return (
        are_numbers
        or cells[0].endswith(("=", ":"))
        or bool(rates_in(line) or translated_rates_in(line))
        or is_unit_field(line)
    )


def _are_short(cells: list[str]) -> bool:
    return all(len(split_unit(cell)[0].split()) <= 3 and not re.search(r"[:=]|\d[-/.]\d", cell) for cell in cells)

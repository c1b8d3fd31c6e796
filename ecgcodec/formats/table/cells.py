"""One cell of a table: a number in any usual notation, a missing value, a time of day, or text."""

import csv
import math
import re
from dataclasses import dataclass
from typing import Literal

from ecgcodec.formats.text import is_mark

BLANKS = " "  # As a separator, any run of spaces and tabs.
FORMULA_START = ("=", "+", "-", "@")
COMMENT_START = re.compile(r"\A[\s\ufeff\"]*(?:#+(?!\d+\s*(?:[,;\t]|$)|N/A|[A-Z/0]+!)|%|//)", re.I)

Kind = Literal["empty", "missing", "number", "clock", "text"]

_PADDING = " \t\r\n\0\x1a\ufeff\u00a0\u200b"
_MISSING = re.compile(
    r"[-+]?nan(\(\w*\))?|#?n/?a|<na>|null|none|-+|[\u2013\u2014\u2212]|\?|\.|#(num|value|div/0)!", re.I
)
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.I)
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_DASH_AS_MINUS = re.compile(r"[\u2010-\u2014\u2212\ufe63](?=[.,]?\d|inf)")
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' \u00a0\u202f\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?", re.ASCII)
_CLOCK = re.compile(
    r"\[?(?:(?P<day>\w{1,9}[-/. ]\w{1,9}[-/.,]? ?\d{2,4})[ T_,]+|\d+ days?,? )?"
    r"(?P<time>(?P<hours>\d{1,4}:)?\d{1,4}:\d\d(?:[.,:]\d+)?)"
    r" ?(?:[AP]M|Z|UTC|(?P<zone>[-+]\d\d:?\d\d))?(?: (?P<after>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}))?\]?",
    re.ASCII | re.I,
)


@dataclass(frozen=True)
class Dialect:
    """`thousands` is the one of `.` and `,` that may group digits, if either may. The other is a decimal mark."""

    separator: str
    decimal: str = "."
    thousands: str = ""


def is_blank(line: str) -> bool:
    return not line.strip(" \t\r\n\0\x1a\ufeff,;|")


def is_own_comment(line: str) -> bool:
    """The marks that ecgcodec puts on top of a copy must not change how the rest is read."""
    return is_mark(line) and COMMENT_START.match(line) is not None


def with_plain_minus(text: str) -> str:
    """Locales and word processors write a number's sign as U+2212 or as a dash."""
    return text if text.isascii() else _DASH_AS_MINUS.sub("-", text)


def split_cells(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        cells = re.findall(r"\"[^\"]*\"|'[^']*'|[^ \t]+", line)
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(separator)
    return [bare(cell) for cell in cells]


def bare(cell: str) -> str:
    """A cell without its padding, its quotes, and the apostrophe that keeps a spreadsheet from computing it."""
    cell = (cell if cell.isascii() else cell.translate(_FULL_WIDTH)).strip(_PADDING)
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "\"'":
        cell = cell[1:-1].strip(_PADDING)
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(FORMULA_START) else cell


def kind_of(cell: str) -> Kind:
    if not cell:
        return "empty"
    cell = with_plain_minus(cell)
    if _NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell) or _INFINITE.fullmatch(cell):
        return "number"
    if _MISSING.fullmatch(cell):
        return "missing"
    clock = _CLOCK.fullmatch(cell)
    return "clock" if clock and (clock["hours"] or not (clock["day"] or clock["after"])) else "text"


def value_of(cell: str, dialect: Dialect) -> float | None:
    """A bare cell's number, NaN if it is missing, or None if it is no number in this dialect."""
    if _PLAIN.fullmatch(cell) and dialect.thousands != ".":
        return float(cell)
    kind, cell = kind_of(cell), with_plain_minus(cell)
    if kind != "number":
        return math.nan if kind in ("empty", "missing") else None
    grouped = _GROUPED.fullmatch(cell)
    if grouped and (grouped[1] == dialect.thousands or not _NUMBER.fullmatch(cell)):
        cell = cell.replace(grouped[1], "")
    elif dialect.thousands and dialect.thousands in cell:
        return None
    return float(cell.replace(",", "."))


def start_in(cell: str) -> str:
    """A clock cell as ISO 8601. A date whose order is not certain is left out, and an elapsed time is no start."""
    clock = _CLOCK.fullmatch(cell)
    time = clock and re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d:[0-5]\d)(?:[.,:](\d{1,6})\d*)?", clock["time"])
    if not clock or not time or re.search("[AP]M", cell, re.I):
        return ""
    fraction = f".{time[3]:0<6}" if int(time[3] or 0) else ""
    start = f"{int(time[1]):02}:{time[2]}{fraction}"
    if day := re.fullmatch(r"(\d{4})\D(\d\d)\D(\d\d)", clock["day"] or ""):
        zone = re.sub(r":?(\d\d)$", r":\1", clock["zone"] or "")
        return f"{'-'.join(day.groups())}T{start}{'' if zone.endswith('00:00') else zone}"
    return "" if start == "00:00:00" else start


def marks_in(columns: list[list[str]], separator: str) -> tuple[Dialect, str]:
    """What `.` and `,` mean in some columns of numbers, and a cell that leaves it in doubt, if one does."""
    cells = {with_plain_minus(cell) for column in columns for cell in column}
    for mark, other in (",.", ".,"):
        having = [cell for cell in cells if mark in cell]
        if not all((grouped := _GROUPED.fullmatch(cell)) and grouped[1] == mark for cell in having):
            return Dialect(separator, mark, other), ""
    for mark, other in (",.", ".,"):
        having = sorted(cell for cell in cells if mark in cell)
        # 998, 999, 1,000 in one column: had the mark been decimal, the whole numbers would have had it too.
        mixed = any(
            any(mark in cell for cell in column) and any(re.fullmatch(r"-?\d{3}", cell) for cell in column)
            for column in columns
        )
        if any(cell.count(mark) > 1 for cell in having) or (mixed and (mark == "," or separator == ";")):
            return Dialect(separator, other, mark), ""
        if having:
            return Dialect(separator, mark, other), having[0] if mark == "," and separator != ";" else ""
    return Dialect(separator, ".", "," * (separator != ";")), ""

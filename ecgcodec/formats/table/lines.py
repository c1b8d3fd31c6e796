"""Find a table's separator, and the lines at which its rows of numbers begin and end."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise, takewhile
from pathlib import Path

from ecgcodec.errors import DataError
from ecgcodec.formats.source import NoSignalsError, read_bytes
from ecgcodec.formats.table.ambiguity import one_column_or_two, require_sound_first_row
from ecgcodec.formats.table.cells import BLANKS, COMMENT_START, Kind, is_blank, is_own_comment, kind_of, split_cells
from ecgcodec.formats.table.fields import rates_in
from ecgcodec.formats.text import NUMBER, encoding_of, is_wide
from ecgcodec.limits import MAX_SIGNALS

MAX_HEAD_BYTES = 1 << 20
MAX_COLUMNS = 2 * MAX_SIGNALS

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_DIGIT_OR_NAN = re.compile(r"\d|nan", re.I)
_SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_FIRST_BYTES, _LAST_BYTES = 1 << 16, 1 << 14
_TRIAL_ROWS, _SAMPLE_ROWS, _SAMPLE_CELLS, _MOST_FOOTER_LINES = 24, 400, 2400, 20
_STRAY_ROWS = 3
_FEWEST_ON_ONE_LINE, _FEWEST_COUNTED = 64, 100
_FIELD_START = re.compile(r"[A-Za-z]+=\t")
_KEY = re.compile(r"[^\t,;|=:\r\n]{0,80}[=:]?")
_VALUES = ("number", "missing", "clock")


@dataclass(frozen=True)
class Body:
    """The rows stand in bytes `start` to `end`. `sample` has the bare cells of the first ones, column by column.

    If the rows stand on one line, `joint` is the character between them. A line that begins with one of `block_keys`
    repeats the heading.
    """

    encoding: str
    separator: str
    head: list[str]
    sample: list[list[str]]
    usual_width: int
    footer: list[str]
    start: int
    end: int
    doubt: str
    joint: str
    block_keys: frozenset[str]


def find_body(path: Path) -> Body:
    size = path.stat().st_size
    for limit in (_FIRST_BYTES, MAX_HEAD_BYTES + _FIRST_BYTES):
        data = read_bytes(path, 0, min(size, limit))
        encoding = encoding_of(data, partial=size > limit)
        lines = _LINE.findall(data.decode(encoding, "ignore"))
        joint = _joint(lines)
        lines = _unfolded(lines, joint) if joint else lines
        lines = lines[:-1] if size > limit and len(lines) > 1 else lines
        separator, kinds = (";", list[Kind](["number"])) if joint else _separator(lines, path)
        first = _first_row(lines, separator, kinds) if kinds else None
        if size <= limit or (first is not None and len(lines) - first > _TRIAL_ROWS):
            break
    if first is None:
        limit_note = f" in its first {MAX_HEAD_BYTES:,} bytes" * (size > MAX_HEAD_BYTES)
        raise NoSignalsError(f"{path} has no rows of numbers{limit_note}, so it is no recording that ecgcodec reads.")
    end, footer = _end(path, size, encoding, separator, kinds, joint)
    block_keys = _block_keys(lines[:first])
    filled = (line for line in lines[first : len(lines) - len(footer) * (size <= limit)] if not is_blank(line))
    filled = (line for line in filled if key_of(line) not in block_keys or _is_row(line, separator, kinds))
    rows = list(islice(filled, min(max(_SAMPLE_CELLS // len(kinds), _TRIAL_ROWS), _SAMPLE_ROWS)))
    separator, doubt = one_column_or_two(lines[:first], rows) if separator == "," else (separator, "")
    cells = [_cells(line, separator, len(kinds)) for line in rows if not COMMENT_START.match(line)]
    require_sound_first_row(path, [line.rstrip("\r\n") for line in lines[:first]], separator, kinds)
    head = [line for line in lines[:first] if not is_own_comment(line)]
    is_named = any(separator in line or "sec/sample" in line for line in head)
    if _counts_the_samples(head, cells) if is_named else _counts_the_columns(cells):
        first, cells = first + 1, cells[1:]
    widths = Counter(map(len, cells)).most_common() or [(0, 0)]
    columns = range(min(max(widths)[0], MAX_COLUMNS))
    start = len(("".join(lines[:first]) or "\ufeff" * lines[0].startswith("\ufeff")).encode(encoding))
    return Body(
        encoding=encoding,
        separator=separator,
        head=[line.rstrip("\r\n") for line in lines[:first]],
        sample=[[row[column] if column < len(row) else "" for row in cells] for column in columns],
        usual_width=widths[0][0],
        footer=[line for line in footer if not (is_blank(line) or _is_rule(line) or COMMENT_START.match(line))],
        start=start,
        end=max(start, end),
        doubt=doubt,
        joint=joint,
        block_keys=block_keys,
    )


def rows_with_marks(path: Path, body: Body) -> list[list[str]]:
    """The first rows that have a point or a comma in a number, for a table that begins with whole numbers."""
    text = read_bytes(path, body.start, min(body.end - body.start, MAX_HEAD_BYTES)).decode(body.encoding, "ignore")
    if not any(mark in text for mark in ".," if mark != body.separator):
        return []
    lines = (line for line in text.splitlines()[:-1] if re.search(r"\d[.,]\d", line) and _may_be_a_row(line))
    return [split_cells(line, body.separator) for line in islice(lines, _SAMPLE_ROWS)]


def key_of(line: str) -> str:
    """How a line begins, up to its first separator or value."""
    found = _KEY.match(line.lstrip("\ufeff"))
    return found[0].strip() if found else ""


def _block_keys(head: list[str]) -> frozenset[str]:
    """A recorder that states its rate writes its heading again each time that it is restarted."""
    plain = [line for line in head if not COMMENT_START.match(line)]
    keys = frozenset(key for key in map(key_of, plain) if kind_of(key) == "text")
    return keys if any(map(rates_in, plain)) else frozenset()


def _joint(lines: list[str]) -> str:
    """The character between the samples, if the only line of numbers is the last and is a long one."""
    *head, last = [line.strip() for line in lines if not is_blank(line)] or [""]
    has_decimal_commas = re.search(r"\d,\d", last) and re.search(r"\d +[-\u2212]?\d", last)
    joint = next((each for each in "\t;|" if each in last), "," if "," in last and not has_decimal_commas else " ")
    cells = [cell for cell in last[:_FIRST_BYTES].split(joint) if cell.strip()][:-1]
    if len(cells) < _FEWEST_ON_ONE_LINE or any(line.count(joint) >= _FEWEST_ON_ONE_LINE for line in head):
        return ""
    return (
        joint if all(kind_of(cell.strip(" \ufeff")) in ("number", "missing") for cell in cells[:_SAMPLE_ROWS]) else ""
    )


def _unfolded(lines: list[str], joint: str) -> list[str]:
    """The same characters, with each sample of the long line on a line of its own."""
    at = max(at for at, line in enumerate(lines) if not is_blank(line))
    return [*lines[:at], *_LINE.findall(lines[at].replace(joint, "\n")), *lines[at + 1 :]]


def _cells(line: str, separator: str, width: int) -> list[str]:
    """A row's cells, without a comment after its last column."""
    cells = split_cells(line.rstrip("\r\n"), separator)
    if len(cells) <= width:
        return cells
    return cells[:width] + list(takewhile(lambda cell: not cell.startswith("#"), cells[width:]))


def _may_be_a_row(line: str) -> bool:
    return not (COMMENT_START.match(line) or _FIELD_START.match(line)) and bool(_DIGIT_OR_NAN.search(line))


def _kinds(line: str, separator: str) -> list[Kind]:
    return [kind_of(cell) for cell in split_cells(line.rstrip("\r\n"), separator)]


def _separator(lines: list[str], path: Path) -> tuple[str, list[Kind]]:
    """The separator that leaves the least text among the cells, and with it the usual kind of each column."""
    spread = lines[:: len(lines) // (16 * _TRIAL_ROWS) + 1]
    numeric = list(filter(_may_be_a_row, spread)) or list(filter(_may_be_a_row, lines))
    later = numeric[len(numeric) // 2 :]
    trial = later[:: len(later) // _TRIAL_ROWS + 1]
    best: tuple[float, str, list[Kind]] = (0.0, ",", [])
    for separator in _SEPARATORS:
        if separator != "," and not any(separator in line.strip(" \r\n") for line in trial):
            continue
        rows = [_kinds(line[: MAX_HEAD_BYTES // 8], separator) for line in trial]
        kinds = [_usual([row[at] for row in rows if at < len(row)]) for at in range(max(map(len, rows), default=0))]
        kinds = kinds[: Counter(map(len, rows)).most_common(1)[0][0]] if rows else []
        values, texts = sum(kind in _VALUES for kind in kinds), kinds.count("text")
        # Tabs and semicolons are hardly ever there by chance, as the commas and blanks within a cell are.
        is_sure = separator in "\t;|" and len(kinds) > 1
        if (
            "number" in kinds
            and (score := values / (values + texts * (0.01 if is_sure else 1)) + is_sure * 0.05) > best[0]
        ):
            best = (score, separator, kinds)
    if len(best[2]) > MAX_COLUMNS:
        raise DataError(f"{path} has over {MAX_COLUMNS:,} columns, the limit. A table needs one signal to a column.")
    return best[1:]


def _usual(kinds: list[Kind]) -> Kind:
    counts = Counter(kind for kind in kinds if kind not in ("empty", "missing"))
    most: Kind = "missing" if "missing" in kinds else "empty"
    return max(counts, key=lambda kind: (counts[kind], kind != "text"), default=most)


def _first_row(lines: list[str], separator: str, kinds: list[Kind]) -> int | None:
    """The first line that is a row, unless it is one of a few numbers, such as a year, that stand above the names."""
    rows = list(islice((at for at, line in enumerate(lines) if _is_row(line, separator, kinds)), _STRAY_ROWS + 1))

    def has_names(first: int, end: int) -> bool:
        plain = (line for line in lines[first:end][-_TRIAL_ROWS:] if not COMMENT_START.match(line))
        return len(kinds) > 1 and any(_kinds(line, separator).count("text") >= len(kinds) for line in plain)

    if not rows or has_names(0, rows[0]):
        return rows[0] if rows else None
    return next((row for above, row in pairwise(rows) if has_names(above + 1, row)), rows[0])


def _is_row(line: str, separator: str, kinds: list[Kind]) -> bool:
    if COMMENT_START.match(line) or len(line) > MAX_HEAD_BYTES // 8 or not line.strip("-|,; \t\r\n"):
        return False
    found = _kinds(line, separator)
    needed = [column for column, kind in enumerate(kinds) if kind in ("number", "clock")]
    if len(found) <= needed[-1] or any(found[column] == "text" for column in needed):
        return False
    filled = [column for column in needed if found[column] != "empty"]
    return bool(filled) and all(found[column] != "clock" or kinds[column] == "clock" for column in needed)


def _end(path: Path, size: int, encoding: str, separator: str, kinds: list[Kind], joint: str) -> tuple[int, list[str]]:
    """Where the last row's last cell ends, and the lines after it: empty ones, comments and a footer."""
    start = max(size - _LAST_BYTES, 0) // 4 * 4
    errors = "surrogatepass" if is_wide(encoding) else "surrogateescape"
    data = read_bytes(path, start, size - start)
    text = data[: len(data) - len(data) % len("0".encode(encoding))].decode(encoding, errors)
    lines = _LINE.findall(text.replace(joint or "\n", "\n"))
    count, texts = len(lines), 0
    while count > 1 and texts < _MOST_FOOTER_LINES and _is_footer(lines[count - 1], separator, kinds):
        count, texts = count - 1, texts + (not is_blank(lines[count - 1]))
    return start + len("".join(lines[:count]).rstrip("\r\n\0\x1a").encode(encoding, errors)), lines[count:]


def _is_footer(line: str, separator: str, kinds: list[Kind]) -> bool:
    if is_blank(line) or COMMENT_START.match(line) or _is_rule(line):
        return True
    found = _kinds(line, separator)
    if found[0] == "text" and kinds[0] in _VALUES:
        return not re.match(r"\W*\d", line)
    return "text" in found and not {*found} & {*_VALUES}


def _is_rule(line: str) -> bool:
    return "--" in line and not line.strip("-=+|,; \t\r\n")


def _counts_the_samples(head: list[str], rows: list[list[str]]) -> bool:
    """Biopac's software writes each channel's length under its name, and nothing under the time's if it has one."""
    if len(rows) < 2:
        return False
    is_timed = not rows[0][0] and re.fullmatch(r"0([.,]0+)?", rows[1][0])
    is_biopac = any("sec/sample" in line for line in head) and head[-1].startswith("CH")
    lengths = [float(cell) for cell in (cell.replace(",", ".") for cell in rows[0]) if re.fullmatch(NUMBER, cell)]
    are_counts = bool(lengths) and all(length >= _FEWEST_COUNTED and length.is_integer() for length in lengths)
    return are_counts and bool(is_timed or (is_biopac and len(set(lengths)) == 1))


def _counts_the_columns(rows: list[list[str]]) -> bool:
    """pandas names columns 0, 1, 2 if nobody else did, and leaves the name of its index empty."""
    names = rows[0][not rows[0][0] :] if rows and rows[0] else []
    if len(rows) < 2 or not names or names != list(map(str, range(len(names)))):
        return False
    are_floats = all("." in cell for row in rows[1:] for cell in row[-len(names) :] if kind_of(cell) == "number")
    return not rows[0][0] or (len(rows) > _TRIAL_ROWS // 2 and (are_floats or len(names) > 3))

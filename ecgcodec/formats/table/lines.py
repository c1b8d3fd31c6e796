"""Find a table's separator, and the lines at which its rows of numbers begin and end."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise, takewhile
from pathlib import Path

from ecgcodec.errors import DataError
from ecgcodec.formats.source import NoSignalsError, read_bytes
from ecgcodec.formats.table.cells import BLANKS, Kind, kind_of, split_cells
from ecgcodec.formats.table.heading import COMMENT_START, is_own_comment, states_unit
from ecgcodec.formats.text import encoding_of, is_wide
from ecgcodec.limits import MAX_SIGNALS

MAX_HEAD_BYTES = 1 << 20
MAX_COLUMNS = 2 * MAX_SIGNALS

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_DIGIT_OR_NAN = re.compile(r"\d|nan", re.I)
_SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_FIRST_BYTES, _LAST_BYTES = 1 << 16, 1 << 14
_TRIAL_ROWS, _SAMPLE_ROWS, _SAMPLE_CELLS, _MOST_FOOTER_LINES = 24, 400, 2400, 20
_STRAY_ROWS = 3
_VALUES = ("number", "missing", "clock")


@dataclass(frozen=True)
class Body:
    """The rows stand in bytes `start` to `end`. `sample` has the bare cells of the first ones, column by column."""

    encoding: str
    separator: str
    head: list[str]
    sample: list[list[str]]
    usual_width: int
    footer: list[str]
    start: int
    end: int
    doubt: str


def find_body(path: Path) -> Body:
    size = path.stat().st_size
    for limit in (_FIRST_BYTES, MAX_HEAD_BYTES + _FIRST_BYTES):
        data = read_bytes(path, 0, min(size, limit))
        encoding = encoding_of(data, partial=size > limit)
        lines = _LINE.findall(data.decode(encoding, "ignore"))
        lines = lines[:-1] if size > limit and len(lines) > 1 else lines
        separator, kinds = _separator(lines, path)
        first = _first_row(lines, separator, kinds) if kinds else None
        if size <= limit or (first is not None and len(lines) - first > _TRIAL_ROWS):
            break
    if first is None:
        limit_note = f" in its first {MAX_HEAD_BYTES:,} bytes" * (size > MAX_HEAD_BYTES)
        raise NoSignalsError(f"{path} has no rows of numbers{limit_note}, so it is no recording that ecgcodec reads.")
    end, footer = _end(path, size, encoding, separator, kinds)
    filled = (line for line in lines[first : len(lines) - len(footer) * (size <= limit)] if not _is_blank(line))
    rows = list(islice(filled, min(max(_SAMPLE_CELLS // len(kinds), _TRIAL_ROWS), _SAMPLE_ROWS)))
    separator, doubt = _one_column_or_two(lines[:first], rows) if separator == "," else (separator, "")
    cells = [split_cells(line.rstrip("\r\n"), separator) for line in rows if not COMMENT_START.match(line)]
    _require_sound_first_row(path, [line.rstrip("\r\n") for line in lines[:first]], separator, kinds)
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
        footer=[line for line in footer if not (_is_blank(line) or _is_rule(line) or COMMENT_START.match(line))],
        start=start,
        end=max(start, end),
        doubt=doubt,
    )


def rows_with_marks(path: Path, body: Body) -> list[list[str]]:
    """The first rows that have a point or a comma in a number, for a table that begins with whole numbers."""
    text = read_bytes(path, body.start, min(body.end - body.start, MAX_HEAD_BYTES)).decode(body.encoding, "ignore")
    if not any(mark in text for mark in ".," if mark != body.separator):
        return []
    lines = (line for line in text.splitlines()[:-1] if re.search(r"\d[.,]\d", line) and _may_be_a_row(line))
    return [split_cells(line, body.separator) for line in islice(lines, _SAMPLE_ROWS)]


def _is_blank(line: str) -> bool:
    return not line.strip(" \t\r\n\0\x1a\ufeff,;|")


def _may_be_a_row(line: str) -> bool:
    return not COMMENT_START.match(line) and bool(_DIGIT_OR_NAN.search(line))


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


def _require_sound_first_row(path: Path, head: list[str], separator: str, kinds: list[Kind]) -> None:
    """A row with a fault in it must not pass for a title or for names."""
    plain = [(at, line) for at, line in enumerate(head, 1) if not _is_blank(line) and not COMMENT_START.match(line)]
    suspects = list(takewhile(lambda each: _is_faulty_row(each[1], separator, kinds), reversed(plain)))
    if suspects:
        number, line = suspects[-1]
        raise DataError(
            f"{path}, line {number}: {line[:60]!r} is neither names nor a whole row. Correct it, or put # before it."
        )


def _is_faulty_row(line: str, separator: str, kinds: list[Kind]) -> bool:
    cells = split_cells(line, separator)
    if len(cells) == len(kinds) and all(re.fullmatch(r"\(?-?[\d.,]+[-)]?", cell) for cell in cells):
        return True
    if len(kinds) == 1:
        return re.fullmatch(r"[^\d:=]*\s-?\d+[.,]\d+|-?\d+[.,]\d+\D{1,3}", line.strip()) is not None
    numbers = [cell for cell, kind in zip(cells, kinds, strict=False) if kind == kind_of(cell) == "number"]
    starts_with_text = kind_of(cells[0] if cells else "") == "text"
    are_labels = all(cell.isdigit() for cell in numbers) and numbers == sorted(set(numbers), key=int)
    return 2 * len(numbers) >= max(kinds.count("number"), 2 + starts_with_text) and not (
        are_labels and starts_with_text
    )


def _end(path: Path, size: int, encoding: str, separator: str, kinds: list[Kind]) -> tuple[int, list[str]]:
    """Where the last row's last cell ends, and the lines after it: empty ones, comments and a footer."""
    start = max(size - _LAST_BYTES, 0) // 4 * 4
    errors = "surrogatepass" if is_wide(encoding) else "surrogateescape"
    data = read_bytes(path, start, size - start)
    lines = _LINE.findall(data[: len(data) - len(data) % len("0".encode(encoding))].decode(encoding, errors))
    count, texts = len(lines), 0
    while count > 1 and texts < _MOST_FOOTER_LINES and _is_footer(lines[count - 1], separator, kinds):
        count, texts = count - 1, texts + (not _is_blank(lines[count - 1]))
    return start + len("".join(lines[:count]).rstrip("\r\n\0\x1a").encode(encoding, errors)), lines[count:]


def _is_footer(line: str, separator: str, kinds: list[Kind]) -> bool:
    if _is_blank(line) or COMMENT_START.match(line) or _is_rule(line):
        return True
    found = _kinds(line, separator)
    if found[0] == "text" and kinds[0] in _VALUES:
        return not re.match(r"\W*\d", line)
    return "text" in found and not {*found} & {*_VALUES}


def _is_rule(line: str) -> bool:
    return "--" in line and not line.strip("-=+|,; \t\r\n")


def _one_column_or_two(head: list[str], rows: list[str]) -> tuple[str, str]:
    """`1,5` may be one number or two. Return the separator, and a row if the matter stays in doubt."""
    pairs = [re.fullmatch(r"([-+]?\d+)(?:,(\d+(?:[eE][-+]?\d+)?))?|nan", row.strip(), re.I) for row in rows]
    seconds = [pair[2] for pair in pairs if pair and pair[2]]
    if not all(pairs) or not seconds:
        return ",", ""
    names = next((line for line in reversed(head) if not _is_blank(line) and not COMMENT_START.match(line)), None)
    is_decimal = any(re.match(r"0\d|\d+[eE]", second) for second in seconds) or any(
        row.strip()[:3] == "-0," for row in rows
    )
    if is_decimal or ("," in (names or "") and states_unit(names or "")) or 10 * len(seconds) < 9 * len(rows):
        return ";", ""
    if names is not None and "," in names:
        return ",", ""
    if len(set(map(len, seconds))) > 1 and len(seconds) > 100:
        return ",", ""
    return (";", "") if names is not None and len(names.split()) <= 2 else (",", rows[0].strip())


def _counts_the_samples(head: list[str], rows: list[list[str]]) -> bool:
    """Biopac's software writes each channel's length under its name, and nothing under the time's if it has one."""
    if len(rows) < 2:
        return False
    is_timed = not rows[0][0] and re.fullmatch(r"0([.,]0+)?", rows[1][0])
    is_biopac = any("sec/sample" in line for line in head[:3]) and head[-1].startswith("CH")
    lengths = set(rows[0]) - {""} if is_timed or is_biopac else set()
    return len(lengths) == 1 and re.fullmatch(r"[1-9]\d\d+", lengths.pop()) is not None


def _counts_the_columns(rows: list[list[str]]) -> bool:
    """pandas names columns 0, 1, 2 if nobody else did, and leaves the name of its index empty."""
    names = rows[0][not rows[0][0] :] if rows and rows[0] else []
    if len(rows) < 2 or not names or names != list(map(str, range(len(names)))):
        return False
    are_floats = all("." in cell for row in rows[1:] for cell in row[-len(names) :] if kind_of(cell) == "number")
    return not rows[0][0] or (len(rows) > _TRIAL_ROWS // 2 and (are_floats or len(names) > 3))

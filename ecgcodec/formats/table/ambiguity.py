"""Text that could be read in two ways. It is settled from the evidence, or refused with the reason."""

import re
from itertools import pairwise, takewhile
from pathlib import Path

from ecgcodec.errors import DataError
from ecgcodec.formats.table.cells import BLANKS, COMMENT_START, Kind, is_blank, kind_of, split_cells, with_plain_minus
from ecgcodec.formats.table.column_names import are_known_names
from ecgcodec.formats.table.fields import rates_in, single_lead, states_scale, unit_in

# What a device or a spreadsheet writes in place of a sample.
_FAULT = re.compile(
    r"err(or)?\W*\d*|#[a-z/0]+[!?]|#{3,}|invalid|overflow|ovf|overrange|leads?\W?off|saturated|missing|no data", re.I
)
_DIGITS = 10


def require_sound_first_row(path: Path, head: list[str], separator: str, kinds: list[Kind]) -> None:
    """A row with a fault in it must not pass for a title or for names."""
    plain = [(at, line) for at, line in enumerate(head, 1) if not is_blank(line) and not COMMENT_START.match(line)]
    suspects = list(takewhile(lambda each: _is_faulty_row(each[1], separator, kinds), reversed(plain)))
    if plain and _is_partly_a_row(plain[-1][1], [line for _, line in plain[-3:-1]], separator, kinds):
        suspects = suspects or plain[-1:]
    if suspects:
        number, line = suspects[-1]
        raise DataError(
            f"{path}, line {number}: {line[:60]!r} is neither names nor a whole row. Correct it, or put # before it."
        )


def _is_partly_a_row(line: str, above: list[str], separator: str, kinds: list[Kind]) -> bool:
    """Whether a line with a number where the rows have one is under the names, or alone with a fraction or sign.

    Any other may be a field such as `Age,42`.
    """
    cells, rows = split_cells(line, separator), [split_cells(each, separator) for each in above]
    if not len(cells) == len(kinds) > 1 or _is_keyed(cells) or rates_in(line) or states_scale(line):
        return False
    numbers = [cell for cell, kind in zip(cells, kinds, strict=True) if _are_numbers(cell, kind)]
    if above:
        return bool(numbers) and any(len(row) == len(kinds) and are_known_names(row) for row in rows)
    return separator != BLANKS and not all(map(str.isdigit, numbers))


def _are_numbers(cell: str, kind: Kind) -> bool:
    return kind == kind_of(cell) == "number"


def _is_keyed(cells: list[str]) -> bool:
    return bool(cells) and cells[0].endswith(("=", ":"))


def _is_faulty_row(line: str, separator: str, kinds: list[Kind]) -> bool:
    cells = split_cells(line, separator)
    if _is_keyed(cells):
        return False
    if len(cells) == len(kinds):
        sampled = [cell for cell, kind in zip(cells, kinds, strict=True) if kind == "number"]
        faults = [cell for cell in sampled if _FAULT.fullmatch(cell)]
        if faults and all(cell in faults or kind_of(cell) != "text" for cell in sampled):
            return True
    if len(cells) == len(kinds) and all(re.fullmatch(r"\(?-?[\d.,]+[-)]?", cell) for cell in cells):
        return True
    if len(kinds) == 1:
        return re.fullmatch(r"[^\d:=]*\s-?\d+[.,]\d+|-?\d+[.,]\d+\D{1,3}", line.strip()) is not None
    numbers = [cell for cell, kind in zip(cells, kinds, strict=False) if _are_numbers(cell, kind)]
    starts_with_text = kind_of(cells[0] if cells else "") == "text"
    are_labels = all(cell.isdigit() for cell in numbers) and numbers == sorted(set(numbers), key=float)
    return 2 * len(numbers) >= max(kinds.count("number"), 2 + starts_with_text) and not (
        are_labels and starts_with_text
    )


def one_column_or_two(head: list[str], rows: list[str]) -> tuple[str, str]:
    """`1,5` may be one number or two. Return the separator, and a row if the matter stays in doubt."""
    if any(row.count(",") > 1 for row in rows[:1] if not COMMENT_START.match(row)):
        return ",", ""
    rows = [with_plain_minus(row).strip(" \t\r\n\ufeff") for row in rows if not COMMENT_START.match(row)]
    rows = [row for row in rows if kind_of(row) != "missing"]
    pairs = [re.fullmatch(r"([-+]?\d+)(?:,(\d+(?:[eE][-+]?\d+)?))?", row) for row in rows]
    seconds = [pair[2] for pair in pairs if pair and pair[2]]
    if not all(pairs) or not seconds:
        return ",", ""
    names = next((line for line in reversed(head) if not is_blank(line) and not COMMENT_START.match(line)), None)
    is_decimal = any(re.match(r"0\d|\d+[eE]", second) for second in seconds) or any(
        row.strip()[:3] == "-0," for row in rows
    )
    is_one_lead = "," in (names or "") and (unit_in(names or "") or single_lead([line.strip() for line in head]))
    if is_decimal or is_one_lead or 10 * len(seconds) < 9 * len(rows):
        return ";", ""
    if names is not None and "," in names:
        return ",", ""
    if len(set(map(len, seconds))) > 1 and len(seconds) > 100:
        return ",", ""
    return (";", "") if names is not None and len(names.split()) <= 2 else (",", rows[0].strip())


def require_whole_numbers(path: Path, columns: list[list[str]]) -> None:
    """Refuse unnamed columns between commas that are the two halves of numbers with a decimal comma."""
    if len(columns) < 3 or any("." in cell and kind_of(cell) == "number" for cells in columns for cell in cells):
        return
    pairs = list(pairwise(columns))
    halves = [at for at, (whole, fraction) in enumerate(pairs) if _are_halves(whole, fraction)]
    if not halves and len(columns) % 2 == 0 and all(_has_every_digit(fraction) for _, fraction in pairs[::2]):
        halves = [0]
    if halves:
        number = ",".join(cells[0] for cells in pairs[halves[0]])
        raise DataError(
            f"{path} seems to have commas both between its cells and as decimal marks, as in {number!r}. Export it "
            "with semicolons or decimal points. If these are whole numbers, put a name above each column."
        )


def require_one_column(path: Path, head: list[str], columns: list[list[str]]) -> None:
    """Refuse a watch's export in which a spreadsheet has split each number at its decimal comma."""
    if len(columns) == 2 and all(re.fullmatch(r"\d*", cell) for cell in columns[1]) and single_lead(head):
        raise DataError(
            f"{path} names one lead but has two columns, as if its numbers were split at their decimal commas. "
            "Use the file as the device wrote it."
        )


def _are_halves(whole: list[str], fraction: list[str]) -> bool:
    """No program writes a whole number as -0, or pads one column with zeros and not the one before it."""
    whole = list(map(with_plain_minus, whole))
    if not all(re.fullmatch(r"[-+]?(0|[1-9]\d*)", cell) for cell in whole):
        return False
    if not all(re.fullmatch(r"(\d+([eE][-+]?\d+)?)?", cell) for cell in fraction) or len(set(fraction)) < _DIGITS:
        return False
    return "-0" in whole or any(re.match(r"0\d", cell) for cell in fraction)


def _has_every_digit(cells: list[str]) -> bool:
    return set(cells) == set(map(str, range(_DIGITS)))

"""What the lines above a table's numbers say: names, units, a rate, comments."""

import re
from dataclasses import dataclass

from ecgcodec.formats.table.cells import BLANKS, kind_of, split_cells
from ecgcodec.formats.text import is_mark, one_line, usual_unit
from ecgcodec.leads import microvolts_per_unit, standard_name

COMMENT_START = re.compile(r"[\s\ufeff\"]*(?:#+(?!\d+\s*(?:[,;\t]|$)|N/A|[A-Z/0]+!)|%|//)", re.I)

_ROWS_TRIED = 8
_SECONDS = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "\u03bc": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_TIME_UNIT = re.compile(r"(|m|milli|u|\u03bc|micro|n|nano)(?:s|secs?|seconds?)")
_OTHER_UNITS = re.compile(
    r"mmhg|cmh2o|kpa|%|bpm|/min|ohms?|nu|adu|a\.?u\.?|lsb|counts?|hz|m?g|(deg ?|\u00b0)c|h+:mm:ss.*"
)
_IN_BRACKETS = re.compile(r"(.*?)[\s_]*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_AT_THE_END = re.compile(r"(.+?)(?:[\s_]+in[\s_]+|\s*[\s_/,-]\s*)([^\s_/,-]+)")
_TIME_WORDS = re.compile(
    r"((elapsed|relative|rel|abs|unix|epoch|utc|phone|sensor|system|sample) )?"
    r"(t|times?|time ?stamps?|date ?time|elapsed|zeit|temps|tiempo|tempo|tijd|time and date)( (utc|unix|formatted))?"
)
_COUNTER_WORDS = re.compile(
    r"|unnamed 0|(sample|frame|row|point)s?( ?(no|nr|num|number|index|idx|id|interval|count|counter))?"
    r"|index|idx|n|no|nr|number|id|x|k|count|counter|seq|sequence"
)
_LABEL_WORDS = re.compile(
    r"(label|annotation|ann|event|marker|mark|trigger|class|target|symbol|note|comment|flag|status|date)s?"
    r"|(patient|subject|record|ecg) ?id|(r ?)?peaks?|beat( type)?"
)
_DECIMAL = r"(\d+(?:\.\d+|,\d+(?=\s*(?:[a-z]*(?:hz|hertz)|m?s\b|[\";\t]|$)))?(?:e[-+]?\d+)?)"
_BETWEEN = r"\s*(?:[\[(_]?(?:in )?(k?hz|m?s)\b[\])]?)?[\s\"':=,;|]*(?:(?:is|of|at)\s+)?"
_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _-]?(?:rate|freq[a-z]*)|\bsampled|\bsamples per second|\bf_?s(?![a-z])|\bs_?rate|\bsfreq"
    rf"|abtast(?:rate|frequenz)|^\W*(?:rate|frequency)){_BETWEEN}{_DECIMAL}\s*(khz)?"
)
_BARE_RATE = re.compile(rf"(){_DECIMAL}\s*(?:samples?(?:/| per )s|sps\b)()|^\W*(){_DECIMAL}\s*(?:(khz)|hz)\W*$")
_INTERVAL = re.compile(rf"(?:sampl(?:e|ing)[ _-]?(?:interval|period)|^\W*interval){_BETWEEN}{_DECIMAL}\s*(\w*)")
_PER_SAMPLE = re.compile(rf"^\W*{_DECIMAL}\s*(\w+)/sample\W*$")
_LEAD = re.compile(r"\W*(?:lead|channel|ableitung)\W*?[,;:=\t][\s\"]*([^,;\t\"]+)[\s\",;]*", re.I)
_UNIT = re.compile(r"\b(?:units?|einheit)\b[\s\"':=,;|]+([^\s\"',;|]+)[\s\"',;|]*$", re.I)
# A gain in mm/mV is the paper's, and a resolution in bits says nothing of size.
_SCALE = re.compile(
    r"\b(?:gain|scal(?:e|ing)|resolution|sensitivity|lsb|multiplier)\b(?!.*(?:mm\s*/|bits?\b))\D*\d", re.I
)


@dataclass(frozen=True)
class Heading:
    """`names` and `units` have an entry for each column, which may be empty. `rates` are all that are stated."""

    names: list[str]
    units: list[str]
    comments: tuple[str, ...]
    rates: tuple[float, ...]
    unit: str


def read_heading(lines: list[str], separator: str, width: int, filled: list[int], *, numbered: bool) -> Heading:
    """`filled` are the columns, of `width`, that hold values. The first one numbers the rows if `numbered`."""
    names: list[str] = []
    units: list[str] = []
    others = [line if any(map(str.isalnum, line)) else "" for line in lines]
    if len(filled) == 1:
        names = _name_in_a_form(lines, filled[0])
    # A row of names may be commented out, as numpy writes it, but a plain one comes first.
    for commented in (False, True):
        rows = [at for at, line in enumerate(others) if line and bool(COMMENT_START.match(line)) == commented]
        for index in [at for at in reversed(rows) if not is_own_comment(lines[at])][:_ROWS_TRIED]:
            cells = _cells(COMMENT_START.sub("", lines[index], 1) if commented else lines[index], separator, width)
            if numbered and 0 < len(cells) == width - 1 and not is_counter(cells[0]):
                cells.insert(0, "")  # R writes no name above its row numbers.
            if names or not _spans(cells, width, filled) or _is_a_field(lines[index], cells):
                continue
            # Any title spans one column, and one that happens to have a word for each spans those between blanks.
            is_set_apart = (width == 1 or separator == BLANKS) and "" in map(str.strip, lines[index + 1 : index + 2])
            is_set_apart |= width == 1 and len(cells) > 1 and any(others[index + 1 :])  # A field left empty.
            if not units and _are_units(cells, has_row_above=index > 0):
                units, others[index] = [re.sub(r"^[(\[]|[)\]]$", "", cell) for cell in cells], ""
            elif _are_known(cells) or (not is_set_apart and (not (commented or width == 1) or _are_short(cells))):
                names, others[index] = cells, ""
    width = max(width, len(names))
    pairs = [split_unit(name) for name in names + [""] * (width - len(names))]
    units += [""] * (width - len(units))
    comments = [one_line(COMMENT_START.sub("", line, 1).strip(f'\ufeff{separator} \t"')) for line in others]
    stated = [usual_unit(found[1]) for line in others if (found := _UNIT.search(line)) and is_unit(found[1])]
    intervals = [_rates(f"interval {unit}") for unit in units[:1]]
    return Heading(
        [one_line(name) for name, _ in pairs],
        [
            usual_unit(one_line(own or unit)) if own or kind_of(unit) == "text" else ""
            for (_, own), unit in zip(pairs, units, strict=False)
        ],
        tuple(comment for comment in comments if comment and not re.fullmatch("sep=.?", comment)),
        tuple(dict.fromkeys(rate for rates in (*map(_rates, others), *intervals) for rate in rates)),
        stated[0] if len(set(stated)) == 1 else "",
    )


def states_scale(line: str) -> bool:
    """Whether a line is a field such as `Gain: 200 adu/mV`."""
    return bool(_SCALE.search(line[:200]))


def is_own_comment(line: str) -> bool:
    """The marks that ecgcodec puts on top of a copy must not change how the rest is read."""
    return is_mark(line) and COMMENT_START.match(line) is not None


def states_unit(line: str) -> bool:
    """Whether a line is a field such as `Unit,mV`."""
    return bool((found := _UNIT.search(line)) and is_unit(found[1]))


def seconds_in(unit: str) -> float | None:
    found = _TIME_UNIT.fullmatch(unit.casefold())
    return _SECONDS[found[1]] if found else {"min": 60.0, "minutes": 60.0}.get(unit.casefold())


def is_unit(word: str) -> bool:
    return bool(microvolts_per_unit(usual_unit(word)) or seconds_in(word) or _OTHER_UNITS.fullmatch(word.casefold()))


def split_unit(name: str) -> tuple[str, str]:
    """`I (mV)`, `I [mV]` and `I_mV` are lead I in millivolts. `Lead V` and `II (raw)` are only names."""
    if found := _IN_BRACKETS.fullmatch(name[:200]):
        unit = re.sub("^in ", "", (found[2] or found[3] or "").strip())
        if is_unit(unit) or (found[3] and kind_of(unit) == "text"):
            return found[1], unit
    elif (found := _AT_THE_END.fullmatch(name[:200])) and is_unit(found[2]):
        if len(found[2]) > 1 or (is_time(found[1]) and seconds_in(found[2])):
            return found[1], found[2]
    elif found := re.fullmatch(r"(time|timestamp)(m?s|secs?)", name, re.I):
        return found[1], found[2]
    return name, ""


def is_time(name: str) -> bool:
    return _TIME_WORDS.fullmatch(_words(name)) is not None


def is_counter(name: str) -> bool:
    return _COUNTER_WORDS.fullmatch(_words(name)) is not None


def is_label(name: str) -> bool:
    return _LABEL_WORDS.fullmatch(_words(name)) is not None


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def _name_in_a_form(lines: list[str], column: int) -> list[str]:
    """A watch writes `Lead,Lead I` and `Unit,uV` above its one column. Those are fields, not rows of two names."""
    named = [found[1].strip() for line in lines if (found := _LEAD.fullmatch(line[:200]))]
    return [""] * column + named if len(named) == 1 and any(map(states_unit, lines)) else []


def _cells(line: str, separator: str, width: int) -> list[str]:
    """Where blanks separate, a name may have some in it. Other rows may be separated otherwise than the numbers."""
    line = line.strip("\ufeff")
    ways = [split_cells(line, separator)]
    if separator == BLANKS:
        tied = re.sub(r"(?i)\b(lead|elapsed|sample) (?=\S)| (?=[(\[])", lambda found: found[0][:-1] + "\x01", line)
        ways.append([cell.replace("\x01", " ") for cell in split_cells(tied, BLANKS)])
        ways += [split_cells(re.sub(r"\s*\t\s*| {2,}", "\t", line.strip()), "\t"), split_cells(line, ",")]
    elif len(ways[0]) == 1:
        ways += [split_cells(line, other) for other in ",;\t"]
    return next((cells for cells in ways if len(cells) == width), ways[0])


def _spans(cells: list[str], width: int, filled: list[int]) -> bool:
    """Whether a row has an entry for most columns, unlike a title that a spreadsheet padded with empty cells."""
    named = sum(bool(cells[column]) for column in filled if column < len(cells))
    has_corner = len(filled) == 2 and named == 1 and not cells[filled[0]]
    stray = sum(map(bool, cells[width:]))
    return len(cells) > filled[-1] and (2 * named > len(filled) or has_corner) and stray < max(named, 1)


def _are_units(cells: list[str], *, has_row_above: bool) -> bool:
    words = [cell.strip("()[] ") for cell in cells if cell.strip("()[]-# ")]
    known = sum(map(is_unit, words))
    if known == 1 < len(words) and seconds_in(cells[0]):
        return False  # `sec` also serves as the name of the time column.
    if not has_row_above:
        return known == len(words) > 0 and [word.casefold() for word in words] != ["v"]
    return known > 0 and (2 * known >= len(words) or all(cell[0] in "([" for cell in cells if cell))


def _is_a_field(line: str, cells: list[str]) -> bool:
    """Whether a line is a name and its value, as `Age,42` is. Columns may be numbered, but only in order."""
    values = [cell for cell in cells[1:] if cell]
    in_order = values in (list(map(str, range(first, first + len(values)))) for first in (0, 1))
    are_numbers = not in_order and all(kind_of(cell) == "number" for cell in values)
    return are_numbers or cells[0].endswith(("=", ":")) or bool(_rates(line) or _UNIT.search(line))


def _are_known(cells: list[str]) -> bool:
    pairs = [split_unit(cell) for cell in cells]
    known = sum(bool(unit or standard_name(name) or is_time(name) or name.upper() == "ECG") for name, unit in pairs)
    return 2 * known > len(cells)


def _are_short(cells: list[str]) -> bool:
    return all(len(split_unit(cell)[0].split()) <= 3 and not re.search(r"[:=]|\d[-/.]\d", cell) for cell in cells)


def _rates(line: str) -> list[float]:
    line = line.casefold()[:1000]
    if found := _RATE.search(line):
        return [_decimal(found[2]) * (1000 if "khz" in (found[1], found[3]) else 1)]
    if found := _BARE_RATE.search(line):
        return [_decimal(found[2] or found[5]) * (1000 if found[6] else 1)]
    if (found := _INTERVAL.search(line)) and (unit := seconds_in(found[3] or found[1] or "")) and _decimal(found[2]):
        return [_rate_of(found[2], unit)]
    if (found := _PER_SAMPLE.search(line)) and (unit := seconds_in(found[2])) and _decimal(found[1]):
        return [_rate_of(found[1], unit)]
    return []


def _decimal(written: str) -> float:
    is_grouped = re.fullmatch(r"[1-9]\d?,000", written)
    return float(written.replace(",", "" if is_grouped else "."))


def _rate_of(interval: str, unit_s: float) -> float:
    """An interval of 0.002778 s is a rounded 1/360."""
    rate = 1 / (_decimal(interval) * unit_s)
    digits = len(re.sub(r"e.*|\D", "", interval).lstrip("0"))
    is_whole = rate < 1e9 and abs(round(rate) / rate - 1) < (0.5 * 10.0 ** (1 - digits) if digits > 2 else 1e-9)
    return float(round(rate)) if is_whole else rate

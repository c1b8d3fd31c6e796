"""What a column's name says: its unit, and whether it holds times, sample numbers or labels."""

import re

from ecgcodec.formats.table.cells import kind_of
from ecgcodec.formats.text import usual_unit
from ecgcodec.leads import microvolts_per_unit, standard_name

_SECONDS = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "\u03bc": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_LONG_TIME_UNITS = {"min": 60.0, "mins": 60.0, "minutes": 60.0, "hrs": 3600.0, "hours": 3600.0}
_TIME_UNIT = re.compile(r"(|m|milli|u|\u03bc|micro|n|nano)(?:s|secs?|seconds?)")
_OTHER_UNITS = re.compile(
    r"mmhg|cmh2o|kpa|%|bpm|/min|[km]?ohms?|nu|adu|a\.?u\.?|lsb|counts?|hz|m?g|(deg ?|\u00b0)c|h+:mm:ss.*"
    r"|no[ _]?units?|m/\(?s.{1,6}|(deg|rad|\u00b0)/s(ec)?|dps|local_flux|ticks|yyyy.*"
)
_IN_BRACKETS = re.compile(r"(.*?)[\s_]*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_AT_THE_END = re.compile(r"(.+?)(?:[\s_]+in[\s_]+|\s*[\s_/,-]\s*)([^\s_/,-]+)")
_TIME_WORDS = re.compile(
    r"((elapsed|relative|rel|abs|unix|epoch|utc|phone|sensor|system|sample) )?"
    r"(t|times?|date ?time|elapsed|zeit|temps|tiempo|tempo|tijd|time and date)( (utc|unix|formatted))?"
    r"|.*time ?stamp.*"
)
_COUNTER_WORDS = re.compile(
    r"|unnamed 0|(sample|frame|row|point)s?( ?(no|nr|num|number|index|idx|id|interval|count|counter))?"
    r"|index|idx|n|no|nr|number|id|x|k|count|counter|seq|sequence"
)
_LABEL_WORDS = re.compile(
    r"(label|annotation|ann|event|marker|mark|trigger|class|target|symbol|note|comment|flag|status|date)s?"
    r"|(patient|subject|record|ecg) ?id|(r ?)?peaks?|beat( type)?"
)


def seconds_in(unit: str) -> float | None:
    found = _TIME_UNIT.fullmatch(unit.casefold())
    return _SECONDS[found[1]] if found else _LONG_TIME_UNITS.get(unit.casefold())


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


def are_known_names(cells: list[str]) -> bool:
    """Whether most cells name a lead or a time, or carry a unit."""
    pairs = [split_unit(cell) for cell in cells]
    known = sum(bool(unit or standard_name(name) or is_time(name) or name.upper() == "ECG") for name, unit in pairs)
    return 2 * known > len(cells)


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name[:200].casefold()))

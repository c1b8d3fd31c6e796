"""Lines above a table that state one fact each, such as `Sample Rate,512 hertz`: rate, unit, gain or start."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise

from ecgcodec.formats.table.column_names import is_unit, seconds_in
from ecgcodec.formats.text import usual_unit
from ecgcodec.leads import microvolts_per_unit

MAX_FIELD_CHARACTERS = 1000

# Hertz in Latin, Cyrillic, Greek, Japanese, Chinese, Korean, Hebrew, Arabic, Thai and Devanagari script.
_HERTZ = r"(?:hz|h[eé]r?[tcz]\w*|гц|герц\w*|χερτζ|ヘルツ|赫[兹茲]?|헤르츠|הרץ|هرتز|เฮิรตซ์|हर्ट्\S*)"
_SAMPLING = re.compile(
    r"sampl|abtast|messrate|échantillon|muestreo|campionamento|amostragem|bemonster|próbkowan|дискретизац"
    r"|サンプ|[采採取][样樣]|샘플"
)
_DECIMAL = rf"(\d+(?:\.\d+|,\d+(?=\s*(?:k?{_HERTZ}|m?s(?:ec)?\b|[\";\t]|$)))?(?:e[-+]?\d+)?)"
_BETWEEN = r"\s*(?:[\[(_]?(?:in )?(k?hz|m?s)\b[\])]?)?[\s\"':=,;|]*(?:(?:is|of|at)\s+)?"
_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _-]?(?:rate|freq[a-z]*)|\bsampled|\bsamples per second|\bf_?s(?![a-z])|\bs_?rate|\bsfreq"
    rf"|abtast(?:rate|frequenz)|^\W*(?:rate|frequency)){_BETWEEN}{_DECIMAL}\s*(khz)?"
)
_BARE_RATE = re.compile(rf"(){_DECIMAL}\s*(?:samples?(?:/| per )s|sps\b)()|^\W*(){_DECIMAL}\s*(?:(khz)|hz)\W*$")
_INTERVAL = re.compile(rf"(?:sampl(?:e|ing)[ _-]?(?:interval|period)|^\W*interval){_BETWEEN}{_DECIMAL}\s*(\w*)")
_PER_SAMPLE = re.compile(rf"^\W*{_DECIMAL}\s*(\w+)/sample\W*$")
_IN_HERTZ = re.compile(rf"{_DECIMAL}\s*{_HERTZ}")
_FILTER = re.compile(r"filt|pass|notch|mains|line|band|cut|фильтр|フィルタ|[滤濾]波|필터")

_FIELD = re.compile(r"[\s\ufeff#%/\"']*([^\d\s,;:=|\"][^,;:=|\t\"]*)\"?[,;:=|\t\uff0c\uff1a](.*)")
_LEAD_KEYS = ("lead", "channel", "ableitung")
_UNIT = re.compile(
    r"\b(?:units?|einheit|unité|unidade?|unità|eenheid|enhe[td]|jednostka|единиц\w*|[単单單]位|단위)\b"
    r"[\s\"':=,;|]+([^\s\"',;|]+)[\s\"',;|]*$",
    re.I,
)
# A gain in mm/mV is the paper's, and a resolution in bits says nothing of size.
_SCALE = re.compile(
    r"\b(?:gain|scal(?:e|ing)|resolution|sensitivity|lsb|multiplier)\b(?!.*(?:mm\s*/|bits?\b))\D*\d", re.I
)

_DATE = r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)"
_TIME = r"(\d\d?):(\d\d?):(\d\d?)(?:[.,](\d{1,6})\d*)? ?(Z|UTC|[-+]\d\d:?\d\d)?"
_MOMENT = re.compile(rf"{_DATE}[ T_]+{_TIME}")
_START_KEY = re.compile(r"start|begin|record|acqui|measur|^(date|time|date ?(and |/)?time|timestamp)$")
_OTHER_MOMENT_KEY = re.compile(r"birth|\bdob\b|export|creat|print|sav|modif|generat|calibrat|\bend|stop|finish")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def split_field(line: str) -> tuple[str, str]:
    """A line's key in lower case and its value, or two empty strings. The value may have separators in it."""
    found = _FIELD.fullmatch(line[:MAX_FIELD_CHARACTERS])
    return (found[1].strip().casefold(), found[2].strip(" \t\"',;|")) if found else ("", "")


def rates_in(line: str) -> list[float]:
    """The sampling rate that a line states in English or German, in Hz."""
    line = line[:MAX_FIELD_CHARACTERS].casefold()
    if found := _RATE.search(line):
        return [_decimal(found[2]) * (1000 if "khz" in (found[1], found[3]) else 1)]
    if found := _BARE_RATE.search(line):
        return [_decimal(found[2] or found[5]) * (1000 if found[6] else 1)]
    if (found := _INTERVAL.search(line)) and (unit := seconds_in(found[3] or found[1] or "")) and _decimal(found[2]):
        return [_rate_of(found[2], unit)]
    if (found := _PER_SAMPLE.search(line)) and (unit := seconds_in(found[2])) and _decimal(found[1]):
        return [_rate_of(found[1], unit)]
    return []


def translated_rates_in(line: str) -> list[float]:
    """The value of a field in hertz whose key speaks of sampling, in any of several languages."""
    return frequencies_in(line) if _SAMPLING.search(split_field(line)[0]) else []


def frequencies_in(line: str) -> list[float]:
    """The value of a field that is in hertz, in any language, unless its key names a filter."""
    key, value = split_field(line)
    found = _IN_HERTZ.fullmatch(value.casefold())
    return [_decimal(found[1])] if found and not _FILTER.search(key) else []


def is_unit_field(line: str) -> bool:
    return bool(_UNIT.search(line[:MAX_FIELD_CHARACTERS]))


def unit_in(line: str) -> str:
    """The unit of a field such as `Unit,mV`, or an empty string."""
    found = _UNIT.search(line[:MAX_FIELD_CHARACTERS])
    return usual_unit(found[1]) if found and is_unit(found[1]) else ""


def states_scale(line: str) -> bool:
    """Whether a line is a field such as `Gain: 200 adu/mV`."""
    return bool(_SCALE.search(line[:200]))


def single_lead(lines: list[str]) -> tuple[str, str] | None:
    """The name and unit in fields such as `Lead,Lead I` and `Unit,uV`, which a watch writes above its one column.

    Their keys are translated, so in any language they are known by their values: lead I, and then a voltage.
    """
    fields = [field for line in lines if (field := split_field(line))[0]]
    for (_, name), (_, unit) in pairwise(fields):
        if re.fullmatch(r"[^,;\t]*[^A-Za-z,;\t]I", name) and microvolts_per_unit(usual_unit(unit)):
            return name, usual_unit(unit)
    names = [value for key, value in fields if key in _LEAD_KEYS and re.fullmatch(r"[^,;\t\"]+", value)]
    unit = next(filter(None, map(unit_in, lines)), "")
    return (names[0], unit) if len(names) == 1 and unit else None


def start_of(fields: list[tuple[str, str]], *, any_key: bool) -> str:
    """The start in ISO 8601, if the fields state just one. With `any_key`, a date and time needs no known key.

    A date is read only if its year comes first, since 03/05 is March in one country and May in another.
    """
    values = dict(fields)
    if "date" in values and "time" in values:
        fields = [*fields, ("start", f"{values['date']} {values['time']}")]
    starts = {
        _spreadsheet_moment(value) if key.startswith("exceldate") else _moment(value)
        for key, value in fields
        if (any_key or _START_KEY.search(key) or key.startswith("exceldate")) and not _OTHER_MOMENT_KEY.search(key)
    } - {""}
    return starts.pop() if len(starts) == 1 else ""


def _moment(value: str) -> str:
    if found := _MOMENT.fullmatch(value):
        year, month, day, hour, minute, second, fraction, zone = (part or "" for part in found.groups())
        written = f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{minute:0>2}:{second:0>2}.{fraction:0<6}"
        with suppress(ValueError):
            return datetime.fromisoformat(written + zone.replace("UTC", "Z")).isoformat()
    return ""


def _spreadsheet_moment(value: str) -> str:
    """From days since 1900, which a float64 holds to about a microsecond."""
    with suppress(OverflowError, ValueError):
        seconds = round(
            float(re.split(r"[\s;\"]|,(?=\d+[/.-]\d+[/.-])", value)[0].replace(",", "."))
            * timedelta(days=1).total_seconds(),
            5,
        )
        return (_SPREADSHEET_EPOCH + timedelta(seconds=seconds)).isoformat()
    return ""


def _decimal(written: str) -> float:
    is_grouped = re.fullmatch(r"[1-9]\d?,000", written)
    return float(written.replace(",", "" if is_grouped else "."))


def _rate_of(interval: str, unit_s: float) -> float:
    """An interval of 0.002778 s is a rounded 1/360."""
    rate = 1 / max(_decimal(interval) * unit_s, 1e-300)
    digits = len(re.sub(r"e.*|\D", "", interval).lstrip("0"))
    is_whole = 0 < rate < 1e9 and abs(round(rate) / rate - 1) < (0.5 * 10.0 ** (1 - digits) if digits > 2 else 1e-9)
    return float(round(rate)) if is_whole else rate

"""Text as headers and tables hold it: encodings, units, numbers and names."""

import codecs
import math
import re
from dataclasses import replace

import numpy as np

from ecgcodec.errors import UsageError
from ecgcodec.header import Header, Signal
from ecgcodec.leads import microvolts_per_unit

LOSSY_MARK = "Lossy copy made by ecgcodec"
NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
ENCODINGS = ("utf-8", "cp1252", "latin-1", *(encoding for _, encoding in _MARKS))
_VOLTAGES = {1e-3: "nV", 1.0: "uV", 1e3: "mV", 1e6: "V"}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


def encoding_of(data: bytes, *, partial: bool = False) -> str:
    """The encoding of a text, or of its beginning. Decoding with it leaves a byte-order mark in as U+FEFF."""
    wide = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not wide and data[:256].count(0) > len(data[:256]) // 3:
        wide = ["utf-16-le" if data[1:256:2].count(0) > data[:256:2].count(0) else "utf-16-be"]
    for encoding in (*wide[:1], "utf-8", "cp1252"):
        try:
            codecs.getincrementaldecoder(encoding)().decode(data, final=not partial)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def is_wide(encoding: str) -> bool:
    return encoding.startswith(("utf-16", "utf-32"))


def one_line(text: str) -> str:
    return _CONTROL.sub(" ", text).strip()


def is_mark(comment: str) -> bool:
    """Whether a comment says that ecgcodec changed the samples. Such a comment is written to every format."""
    return "ecgcodec" in comment


def plain_number(value: float) -> str:
    """The shortest decimal that reads back as `value`, with no exponent."""
    return np.format_float_positional(float(value), trim="-")


def unnamed(position: int) -> str:
    """The name of a signal whose file gives it none. It is also how `--leads` asks for a position."""
    return f"#{position}"


def is_unnamed(name: str) -> bool:
    return re.fullmatch(r"(#\d+)?", name) is not None


def usual_unit(unit: str) -> str:
    """A voltage in its ASCII spelling. A question mark is no unit, and any other stays as it is."""
    unit = unit.strip().replace("\u00c2\u00b5", "u")  # A UTF-8 micro sign that was once read as Latin-1.
    return "" if unit == "?" else _VOLTAGES.get(microvolts_per_unit(unit) or 0.0, unit)


def parse_units(units: str) -> tuple[str, float]:
    """The unit, and the file's values in one of it, from `uV`, `5uV` (a value of 1 is 5 uV) or `200/mV`."""
    match = re.fullmatch(rf"\s*({NUMBER})\s*(/?)\s*(\D.*)", units)
    if not match or (match[2] and float(match[1]) == 1):
        return usual_unit(units), 1.0
    if not 0 < float(match[1]) < math.inf:
        raise UsageError(f"The scale in --units {units} must be above 0. Examples: uV, mV, 5uV, 200/mV.")
    return usual_unit(match[3]), float(match[1]) if match[2] else 1 / float(match[1])


def with_units(header: Header, units: str | None) -> Header:
    """Give `units` to the signals that state none."""
    if not units:
        return header
    unit, scale = parse_units(units)

    def calibrated(signal: Signal) -> Signal:
        return signal if signal.unit else replace(signal, unit=unit, gain=signal.gain * scale)

    return replace(header, signals=tuple(map(calibrated, header.signals)))

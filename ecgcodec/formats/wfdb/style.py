"""How a WFDB record stored its signals: the keys of its envelope that guide the writing of a changed copy."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import PurePosixPath

from ecgcodec.formats.envelope import Envelope, Fields, pack, text
from ecgcodec.formats.parts import Part
from ecgcodec.formats.text import plain_number
from ecgcodec.formats.wfdb.header import DEFAULT_GAIN, SignalLine, WfdbHeader

COUNTER = re.compile(r"/(\d+\.?\d*)(?:\((-?\d+\.?\d*)\))?")


def style_of(parsed: WfdbHeader, lines: Iterable[SignalLine] = ()) -> Fields:
    """The commonest way of storing, and by name the signals that differ from it.

    `lines` are those that give the gains, if the header's own do not.
    """
    ways = {
        line.name: (PurePosixPath(line.file).suffix, line.format, line.adc_bits, line.adc_zero)
        for line in reversed(parsed.signals)
    }
    usual = Counter(ways.values()).most_common(1)[0][0]
    others = {name: way for name, way in ways.items() if way != usual}
    lines = list(lines or parsed.signals)
    uncalibrated = {line.name for line in lines} - {line.name for line in lines if line.is_calibrated}
    return {"stored": usual, "others": others, "counter": parsed.counter} | _calibration(sorted(uncalibrated))


def cut_envelope(envelope: Envelope, part: Part) -> bytes:
    fields, names = envelope.fields, part.header.names
    counter = text(fields.get("counter", ""))
    if part.first and (match := COUNTER.fullmatch(counter)):
        base = float(match[2] or 0) + part.first / part.header.frame_rate * float(match[1])
        counter = f"/{match[1]}({plain_number(round(base, 9))})"
    others = {name: way for name, way in fields.get("others", {}).items() if name in names}
    uncalibrated = [name for name in fields.get("uncalibrated", []) if name in names]
    return pack({"stored": fields.get("stored"), "others": others, "counter": counter} | _calibration(uncalibrated))


def _calibration(uncalibrated: list[str]) -> Fields:
    holds = f"gain of 0, which means uncalibrated: {DEFAULT_GAIN:g} steps to the unit were assumed"
    return {"uncalibrated": uncalibrated, "holds": holds} if uncalibrated else {}

"""Read HL7 annotated ECG (aECG): series of sequence sets, each with a time base and leads in decimal text."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError, warn
from ecgcodec.formats.resting import Lead, RestingSource, check_sample_count, unsupported
from ecgcodec.formats.source import ReadOptions, check_signal_count
from ecgcodec.formats.text import one_line, unnamed, usual_unit
from ecgcodec.formats.xml.parsing import Document, Element
from ecgcodec.formats.xml.sample_text import read_integers
from ecgcodec.formats.xml.template import Template
from ecgcodec.header import Signal
from ecgcodec.leads import microvolts_per_unit, standard_name

_SECONDS = {"s": 1.0, "": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0}
_TIMESTAMP = re.compile(r"([0-9]{4})([0-9]{2})([0-9]{2})([0-9]{2})([0-9]{2})([0-9]{2})?(\.[0-9]+)?([-+][0-9]{2,4}|Z)?")
_NO_DATE = datetime(2000, 1, 1)  # The origin of relative times in a file that gives none.
_MAX_OFFSET_S = 1e9


class SequenceSet(NamedTuple):
    rate: float
    start: datetime
    is_dated: bool
    sequences: list[Element]


class AecgSource(RestingSource):
    format = "aecg"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        document = Document(path)
        template, sets = Template(document), _rhythm_sets(document)
        earliest = min(sets, key=lambda each: each.start)
        leads: list[Lead] = []
        placed = set()
        for each in sets:
            first = round((each.start - earliest.start).total_seconds() * each.rate)
            lengths = set()
            for sequence in each.sequences:
                signal, digits = _signal(document, sequence, len(leads)), sequence.first("value/digits")
                values = read_integers(document, digits, f"lead {signal.name:.40}")
                check_sample_count(path, first + len(values))
                template.add(digits, "decimal", [(values, (_place(leads, signal, first, values), first))])
                placed.add(digits)
                lengths.add(len(values))
            if len(lengths) > 1:
                warn(f"{path}: the leads of a sequenceSet differ in length. The shorter ones end in invalid samples.")
        for digits in document.root.descendants("digits"):
            if digits not in placed:
                with suppress(DataError):  # It is not part of the record, and stays as text.
                    template.add(digits, "decimal", [(read_integers(document, digits, "digits"), None)])
        super().__init__(path, options, earliest.rate, earliest.start.isoformat() if earliest.is_dated else "", leads)
        self._fields, self._blobs = template.pack()


def _rhythm_sets(document: Document) -> list[SequenceSet]:
    """The sequence sets of the first rhythm series that have the rate of its first."""
    path, root = document.path, document.root
    series = [each for each in root.all("component/series") if "BEAT" not in each.first("code").get("code").upper()]
    elements = series[0].all("component/sequenceSet") if series else []
    if not elements:
        raise DataError(f"{path} holds no RHYTHM series with a sequenceSet. Export it with its rhythm strip.")
    check_signal_count(path, len(series[0].all("component/sequenceSet/component/sequence")))
    times = (each.first(f"effectiveTime{part}") for each in (series[0], root) for part in ("/low", "", "/center"))
    origin = next(filter(None, (_timestamp(each.get("value")) for each in times)), None)
    sets = [_sequence_set(document, element, origin) for element in elements]
    chosen = [each for each in sets if each.rate == sets[0].rate]
    if len(series) > 1:
        warn(f"{path} holds {len(series)} rhythm series. The record is the first, and the rest are kept.")
    if len(chosen) < len(sets):
        warn(f"{path}: sequence sets at another rate than {sets[0].rate:g} Hz are kept, but are not in the record.")
    return chosen


def _sequence_set(document: Document, element: Element, origin: datetime | None) -> SequenceSet:
    sequences = element.all("component/sequence")
    times = [each for each in sequences if each.first("code").get("code").upper().startswith("TIME")]
    if len(times) != 1:
        raise DataError(f"{document.path}: a sequenceSet has {len(times)} sequences of time, and must have one.")
    if times[0].all("value/digits"):
        raise unsupported(document.path, "a list of times in place of an increment")
    interval_s = _seconds(document, times[0].first("value/increment"), None)
    if not 0 < interval_s < _MAX_OFFSET_S:
        raise DataError(f"{document.path}: the time increment of a sequenceSet is {interval_s:g} s.")
    rate = 1 / interval_s
    rate = float(round(rate)) if abs(round(rate) - rate) < 1e-5 * rate else rate  # 0.00277778 s stands for 360 Hz.
    head = times[0].first("value/head")
    start = _timestamp(head.get("value"))
    is_dated = bool(start or origin)
    if start is None:
        is_date = len(head.get("value").partition(".")[0]) >= len("YYYYMMDD")  # One with no time, or an impossible one.
        offset_s = 0 if is_date else _seconds(document, head, 0)
        start = (origin or _NO_DATE) + timedelta(seconds=min(max(offset_s, -_MAX_OFFSET_S), _MAX_OFFSET_S))
    return SequenceSet(rate, start, is_dated, [each for each in sequences if each is not times[0]])


def _seconds(document: Document, element: Element, default: float | None) -> float:
    if (unit := element.get("unit")) not in _SECONDS:
        raise unsupported(document.path, f"the unit of time {unit!r:.40}")
    value = document.number(element.get("value"), f"the time {element.name.rpartition('/')[2]}", default)
    return float(f"{value * _SECONDS[unit]:.15g}") if abs(value) > 1e-30 else 0.0


def _timestamp(text: str) -> datetime | None:
    """The local time of an HL7 time stamp that has at least minutes."""
    if (found := _TIMESTAMP.fullmatch(text)) and 100 < int(found[1]) < 9900:
        with suppress(ValueError):
            year, month, day, hour, minute, second = (int(part or 0) for part in found.groups()[:6])
            return datetime(year, month, day, hour, minute, second) + timedelta(seconds=float(found[7] or 0))
    return None


def _signal(document: Document, sequence: Element, position: int) -> Signal:
    name = one_line(sequence.first("code").get("code")).removeprefix("MDC_ECG_LEAD_")
    name = "-aVR" if name.upper() == "AVRNEG" else standard_name(name) or name or unnamed(position)
    scale, origin = sequence.first("value/scale"), sequence.first("value/origin")
    step = document.number(scale.get("value"), f"the scale of lead {name:.40}")
    zero = document.number(origin.get("value"), f"the origin of lead {name:.40}", 0)
    unit = usual_unit(scale.get("unit") or origin.get("unit"))
    if zero and usual_unit(origin.get("unit")) not in ("", unit):
        origin_uv, scale_uv = microvolts_per_unit(origin.get("unit")), microvolts_per_unit(unit)
        if not (origin_uv and scale_uv):
            raise DataError(f"{document.path}: the origin and the scale of lead {name:.40} have unlike units.")
        zero *= origin_uv / scale_uv
    if not step:
        raise DataError(f"{document.path}: the scale of lead {name:.40} is 0.")
    return Signal(name, one_line(unit), 1 / step, 0.0 - zero / step)


def _place(leads: list[Lead], signal: Signal, first: int, values: Array) -> int:
    """Add a stretch to the lead that it goes on from or repeats, or else to a new one. Return that lead's position."""

    def agrees(start: int, others: Array) -> bool:
        low, high = max(start, first), min(start + len(others), first + len(values))
        return low >= high or np.array_equal(others[low - start : high - start], values[low - first : high - first])

    for position, lead in enumerate(leads):
        if lead.signal == signal and all(agrees(*stretch) for stretch in lead.stretches):
            leads[position] = Lead(signal, [*lead.stretches, (first, values)])
            return position
    leads.append(Lead(signal, [(first, values)]))
    return len(leads) - 1

"""Read GE MUSE XML: an element for each lead of the rhythm strip and of the median beat."""

import re
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError, warn
from ecgcodec.formats.resting import Lead, RestingSource, start_of, unsupported
from ecgcodec.formats.source import ReadOptions, check_signal_count
from ecgcodec.formats.text import one_line, unnamed, usual_unit
from ecgcodec.formats.xml.parsing import Document, Element
from ecgcodec.formats.xml.sample_text import read_base64
from ecgcodec.formats.xml.template import Template
from ecgcodec.header import Signal
from ecgcodec.leads import standard_name

_MAX_EXPONENT = 6


class MuseSource(RestingSource):
    format = "muse"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        document = Document(path)
        template, rhythm, leads = Template(document), _rhythm(document), list[Lead]()
        check_signal_count(path, len(document.root.all("Waveform/LeadData")))
        for waveform in document.root.all("Waveform"):
            kind = one_line(document.text(waveform, "WaveformType"))[:40].lower() or "rhythm"
            for position, lead in enumerate(waveform.all("LeadData")):
                name = one_line(document.text(lead, "LeadID"))
                name = standard_name(name) or name or unnamed(position)
                what, data, crc = f"{kind} lead {name:.40}", lead.first("WaveFormData"), lead.first("LeadDataCRC32")
                if waveform is rhythm:
                    values = _samples(document, lead, what)
                    leads.append(Lead(_signal(document, lead, name, what), [(0, values)]))
                    template.add(data, "int16", [(values, (position, 0))], crc=crc)
                else:
                    with suppress(DataError):  # It is not part of the record, and stays as text.
                        template.add(data, "int16", [(_samples(document, lead, what), None)], crc=crc)
        super().__init__(path, options, _rate(document, rhythm), _start(document), leads)
        self._fields, self._blobs = template.pack()


def _rhythm(document: Document) -> Element:
    waveforms = document.root.all("Waveform")
    strips = [each for each in waveforms if document.text(each, "WaveformType").lower() in ("rhythm", "")]
    if not strips:
        raise DataError(f"{document.path} holds no Waveform of the type Rhythm. Export it with its rhythm strip.")
    if len(strips) > 1:
        warn(f"{document.path} holds {len(strips)} rhythm strips. The record is the first, and the rest are kept.")
    sampling = document.text(strips[0], "SampleType")
    if sampling and not sampling.upper().startswith("CONTIN"):
        raise unsupported(document.path, f"MUSE's SampleType {sampling!r:.40}")
    return strips[0]


def _rate(document: Document, rhythm: Element) -> float:
    exponent = document.number(document.text(rhythm, "SampleExponent"), "SampleExponent", 0)
    base = document.number(document.text(rhythm, "SampleBase"), "the rhythm strip's SampleBase")
    return base * float(10 ** min(exponent, _MAX_EXPONENT + 1))


def _samples(document: Document, lead: Element, what: str) -> Array:
    def number(name: str, default: float) -> float:
        return document.number(document.text(lead, name), f"the {name} of {what}", default)

    if (size := number("LeadSampleSize", 2)) != 2:
        raise unsupported(document.path, f"a LeadSampleSize of {size:g} in {what}")
    data = read_base64(document, lead.first("WaveFormData"), f"the WaveFormData of {what}")
    declared = number("LeadSampleCountTotal", number("LeadByteCountTotal", len(data)) // 2)
    crc_text = document.text(lead, "LeadDataCRC32")
    crc = int(crc_text) % 2**32 if re.fullmatch(r"-?[0-9]{1,10}", crc_text) else 0  # 0 stands for none.
    is_confirmed = crc != 0 and crc == zlib.crc32(data)
    if len(data) != 2 * declared:
        found = f"{document.path}: {what} holds {len(data):,} bytes, but declares {declared:,.0f} samples."
        if len(data) % 2 or not is_confirmed:
            raise DataError(found)
        warn(f"{found} Its CRC holds, so those bytes are read.")
    if crc and not is_confirmed:
        warn(f"{document.path}: {what} fails its CRC. It may have been edited or damaged.")
    return np.frombuffer(data, "<i2")


def _signal(document: Document, lead: Element, name: str, what: str) -> Signal:
    def number(field: str) -> float:
        return document.number(document.text(lead, field), f"the {field} of {what}", 0)

    for field in ("LeadOffsetFirstSample", "LeadTimeOffset"):  # Readers disagree on their units and meaning.
        if number(field):
            raise unsupported(document.path, f"a {field} of {number(field):g} in {what}")
    if baseline := number("FirstSampleBaseline"):
        warn(f"{document.path}: {what} has a FirstSampleBaseline of {baseline:g}, which is not applied.")
    if document.text(lead, "LeadOff").upper() == "TRUE":
        warn(f"{document.path}: the cart marked {what} as off. Its samples are read as they are.")
    step, unit = number("LeadAmplitudeUnitsPerBit"), usual_unit(document.text(lead, "LeadAmplitudeUnits") or "uV")
    return Signal(name, unit, 1 / step) if step else Signal(name)


def _start(document: Document) -> str:
    """MUSE writes month-day-year. Other orders are taken only where they cannot be mistaken."""
    date, clock = (document.text(document.root, f"TestDemographics/Acquisition{part}") for part in ("Date", "Time"))
    order = []
    if found := re.fullmatch(r"([0-9]{4})[-/]?([0-9]{2})[-/]?([0-9]{2})", date):
        order = [int(part) for part in found.groups()]
    elif found := re.fullmatch(r"([0-9]{1,2})([-./])([0-9]{1,2})\2([0-9]{4})", date):
        month, day = int(found[1]), int(found[3])
        month, day = (day, month) if found[2] == "." or month > 12 else (month, day)
        order = [int(found[4]), month, day] if found[2] != "/" or day > 12 or day == month else []
    has_clock = re.fullmatch(r"[0-9]{1,2}(:[0-9]{2}){1,2}", clock)
    start = start_of(order, [int(part) for part in clock.split(":")] if has_clock else [])
    if date and clock and "T" not in start:
        warn(f"{document.path}: the start {date + ' ' + clock!r:.40} is not MM-DD-YYYY HH:MM:SS, so it has no date.")
    return start

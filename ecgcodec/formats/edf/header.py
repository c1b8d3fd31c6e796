"""The header of an EDF, EDF+ or BDF file. Its fields stay raw, so that a bad date never blocks the samples."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

from ecgcodec.errors import DataError
from ecgcodec.formats.conversion import places_in
from ecgcodec.formats.text import LOSSY_MARK, NUMBER, encoding_of, one_line, unnamed, usual_unit, with_units
from ecgcodec.header import Header, Signal

HEAD_BYTES = 256
BDF_VERSION = b"\xffBIOSEMI"
MAIN_FIELDS = {
    "version": 8,
    "patient": 80,
    "recording": 80,
    "date": 8,
    "time": 8,
    "header size": 8,
    "kind": 44,
    "record count": 8,
    "record duration": 8,
    "signal count": 4,
}
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "samples a record": 8,
    "reserved": 32,
}
LIMIT_FIELDS = ("physical minimum", "physical maximum", "digital minimum", "digital maximum")

Raw = dict[str, bytes]


@dataclass(frozen=True)
class EdfHeader:
    """Raw fields without their padding. `channels` are the signals and the annotation channels, in file order."""

    main: Raw
    channels: list[Raw]

    @classmethod
    def parse(cls, data: bytes) -> "EdfHeader":
        position = 0

        def take(size: int) -> bytes:
            nonlocal position
            position += size
            return data[position - size : position].replace(b"\0", b" ").rstrip()

        main = {field: take(size) for field, size in MAIN_FIELDS.items()}
        channels: list[Raw] = [{} for _ in range(len(data) // HEAD_BYTES - 1)]
        for field, size in SIGNAL_FIELDS.items():
            for channel in channels:
                channel[field] = take(size)
        return cls(main, channels)

    def to_bytes(self) -> bytes:
        sizes = {"header size": HEAD_BYTES * (len(self.channels) + 1), "signal count": len(self.channels)}
        main = self.main | {field: b"%d" % size for field, size in sizes.items()}
        fields = [(main, field, size) for field, size in MAIN_FIELDS.items()]
        fields += [(channel, field, size) for field, size in SIGNAL_FIELDS.items() for channel in self.channels]
        return b"".join(raw.get(field, b"")[:size].ljust(size) for raw, field, size in fields)

    @property
    def sample_format(self) -> int:
        """The WFDB storage format that the samples have."""
        return 24 if self.main["version"].startswith(BDF_VERSION[:1]) else 16

    @property
    def has_usual_version(self) -> bool:
        return self.main["version"].strip() == b"0" or self.sample_format == 24

    @property
    def is_plus(self) -> bool:
        return self.main["kind"][3:4] == b"+"

    @property
    def signal_places(self) -> list[int]:
        return [place for place, channel in enumerate(self.channels) if not is_annotations(channel)]

    def widths(self, where: object) -> list[int]:
        """Each channel's samples in one data record."""
        return [count(channel, "samples a record", where) for channel in self.channels]

    def marks(self) -> list[str]:
        fields = [self.main["recording"], *(channel.get("filters", b"") for channel in self.channels)]
        pattern = f"{LOSSY_MARK}.*?(?= {LOSSY_MARK}|$)"
        return [mark for field in fields for mark in re.findall(pattern, decoded(field))]


def is_annotations(channel: Raw) -> bool:
    return channel["label"].strip().lower() in (b"edf annotations", b"bdf annotations")


def decoded(field: bytes) -> str:
    return one_line(field.decode(encoding_of(field)))


def number(raw: Raw, field: str, where: object) -> Decimal:
    """A field's number. Some writers use their locale's decimal comma."""
    written = decoded(raw[field]).replace(",", ".")
    if not re.fullmatch(NUMBER, written, re.ASCII) or not math.isfinite(float(written)):
        lead = f" of {decoded(raw['label'])!r}" if "label" in raw else ""
        raise DataError(f"{where} has {written!r} as the {field}{lead}, which is not a number. Correct the header.")
    return Decimal(written)


def count(raw: Raw, field: str, where: object) -> int:
    value = number(raw, field, where)
    if not 0 <= value < 10**8 or value != int(value):
        raise DataError(f"{where} has {value} as the {field}, which is not a count. Correct the header.")
    return int(value)


def interpret(header: EdfHeader, where: object) -> tuple[list[Signal | None], str]:
    """Each signal as declared, or None if its limits give no calibration, and the start in ISO 8601.

    edfio is given the header alone: it would load a BDF file whole, and an EDF file's samples need no parsing.
    """
    import edfio

    channels = [
        {field: b"%r" % _limit(header.channels[place], field, where) for field in LIMIT_FIELDS[2:]}
        | {field: decoded(header.channels[place][field]).replace(",", ".").encode() for field in LIMIT_FIELDS[:2]}
        | {"samples a record": b"1"}
        for place in header.signal_places
    ]
    main = header.main | {"version": b"0", "kind": b"", "record count": b"0", "record duration": b"1"}
    edf = edfio.read_edf(EdfHeader(main, channels).to_bytes(), header_encoding="latin-1")
    for place in header.signal_places:
        for field in LIMIT_FIELDS[:2]:
            number(header.channels[place], field, where)
    places = enumerate(zip(header.signal_places, edf.signals, strict=True))
    return [_signal(header.channels[place], position, parsed) for position, (place, parsed) in places], _start(edf)


def find_channels(
    source: EdfHeader, declared: list[Signal | None], header: Header, units: str, likely: Sequence[int] = ()
) -> list[int | None]:
    """For each signal, the position of the source's signal that has its name and calibration, or else its name."""
    named = [
        Signal(name_and_unit(source.channels[place], at)[0], gain=0) for at, place in enumerate(source.signal_places)
    ]
    signals = tuple(signal or blank for signal, blank in zip(declared, named, strict=True))
    same = places_in(with_units(Header(1, signals), units).signals, header.signals, likely)
    by_name = places_in(named, [Signal(name, gain=0) for name in header.names], likely)
    return [place if place is not None or other in same else other for place, other in zip(same, by_name, strict=True)]


def text_fields(header: EdfHeader, *, annotated: bool) -> str:
    """Words for what another format cannot hold."""
    described = any(channel["transducer"] or channel["filters"] for channel in header.channels)
    return "patient and recording fields" + ", transducer and filter fields" * described + ", annotations" * annotated


def name_and_unit(channel: Raw, position: int) -> tuple[str, str]:
    return decoded(channel["label"]) or unnamed(position), usual_unit(decoded(channel["unit"]))


def _limit(channel: Raw, field: str, where: object) -> int:
    return max(min(int(number(channel, field, where)), 99_999_999), -9_999_999)


def _signal(channel: Raw, position: int, parsed: Any) -> Signal | None:
    low, high = map(int, parsed.digital_range)
    if low == high or parsed.physical_min == parsed.physical_max:
        return None
    # Exactly, so that limits of -163.84 and 163.835 give a gain of just 200 and a baseline of just 0.
    bottom, top = (Fraction(repr(limit)) for limit in parsed.physical_range)
    gain, baseline = (high - low) / (top - bottom), (low * top - high * bottom) / (top - bottom)
    return Signal(*name_and_unit(channel, position), float(gain), float(baseline) + 0.0, min(low, high), max(low, high))


def _start(edf: Any) -> str:
    start = ""
    with suppress(ValueError):
        start = edf.starttime.isoformat()
        try:
            day = edf.recording.startdate
        except ValueError:
            day = edf.startdate  # Plain EDF has only the short date. This raises if the date was made anonymous.
        start = f"{day.isoformat()}T{start}"
    return start

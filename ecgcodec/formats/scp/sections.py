"""The sections of an SCP-ECG file, and the fields in them that lead to the samples."""

import binascii
import struct
from typing import Any, NamedTuple

from ecgcodec.errors import DataError, warn
from ecgcodec.formats.resting import start_of, unsupported
from ecgcodec.leads import CHEST_LEADS

POINTERS, PATIENT, TABLES, LEADS, BEATS, REFERENCE, RHYTHM, LONG_RHYTHM = 0, 1, 2, 3, 4, 5, 6, 12

_TITLES = ("pointers", "patient data", "Huffman tables", "leads", "QRS locations", "reference beat", "rhythm data")
_RECORD_HEADER_BYTES, _SECTION_HEADER_BYTES = 6, 16
_POINTER = struct.Struct("<HII")
_DATE_TAG, _TIME_TAG, _LAST_TAG = 25, 26, 255

_FIRST_NAMES = ("I", "II", *CHEST_LEADS, "V7", "V2R", "V3R", "V4R", "V5R", "V6R", "V7R", "X", "Y", "Z", "CC5", "CM5")
_NEXT_NAMES = ("LA", "RA", "LL", "fI", "fE", "fC", "fA", "fM", "fF", "fH")
LEAD_NAMES = dict(enumerate(_FIRST_NAMES + _NEXT_NAMES, 1))
LEAD_NAMES |= enumerate(("III", "aVR", "aVL", "aVF", "-aVR", "V8", "V9", "V8R", "V9R", "D", "A", "J"), 61)
LEAD_NAMES |= enumerate(("A1", "A2", "A3", "A4"), 75)


class Section(NamedTuple):
    """`start` and `end` are offsets in the file, and take in the section's header."""

    start: int
    end: int


class LeadDefinition(NamedTuple):
    """The numbers of a lead's first and last samples, which count from 1, and its code in `LEAD_NAMES`."""

    first: int
    last: int
    code: int


class Sections:
    def __init__(self, data: bytes, where: object) -> None:
        self.data, self.where = data, where
        if len(data) < _RECORD_HEADER_BYTES + _SECTION_HEADER_BYTES or data[8:10] != bytes(2):
            raise DataError(f"{where} does not begin with SCP-ECG's section 0 (pointers).")
        size = int.from_bytes(data[10:14], "little")
        self._places = {POINTERS: Section(_RECORD_HEADER_BYTES, _RECORD_HEADER_BYTES + size)}
        pointers = self.body(POINTERS)
        for number, size, index in _POINTER.iter_unpack(pointers[: len(pointers) - len(pointers) % _POINTER.size]):
            if size and index:
                self._places.setdefault(number, Section(index - 1, index - 1 + size))

    def __contains__(self, number: int) -> bool:
        return number in self._places

    def fault(self, number: int, problem: str) -> DataError:
        return DataError(f"{self.where}: SCP-ECG {_title(number)} {problem}.")

    def offset(self, number: int) -> int:
        """Where a section's data begin in the file."""
        if number not in self:
            raise self.fault(number, "is missing")
        start, end = self._places[number]
        if end > len(self.data):
            raise self.fault(number, f"is cut short: it ends at byte {end:,}, and the file at {len(self.data):,}")
        if end - start < _SECTION_HEADER_BYTES or self.data[start + 2 : start + 4] != number.to_bytes(2, "little"):
            raise self.fault(number, f"is not at byte {start:,}, where section 0 puts it")
        return start + _SECTION_HEADER_BYTES

    def body(self, number: int) -> bytes:
        return self.data[self.offset(number) : self._places[number].end]

    def fields(self, number: int, layout: str, at: int = 0) -> tuple[Any, ...]:
        """Little-endian fields of a section, from `at` in its data on."""
        start = self.offset(number) + at
        if start + struct.calcsize("<" + layout) > self._places[number].end:
            raise self.fault(number, "is shorter than its fields")
        return struct.unpack_from("<" + layout, self.data, start)

    def is_apart(self, number: int) -> bool:
        """Whether no other section that leads to the samples shares bytes with this one."""
        ours = self._places[number]
        others = (place for each, place in self._places.items() if each != number and each <= RHYTHM)
        return all(place.end <= ours.start or ours.end <= place.start for place in others)

    def first_cut(self) -> str:
        """The title of the first section that the file does not hold whole, if there is one."""
        cut = [(start, number) for number, (start, end) in self._places.items() if end > len(self.data)]
        return _title(min(cut)[1]) if cut and int.from_bytes(self.data[2:6], "little") > len(self.data) else ""

    def check_crcs(self) -> None:
        def fails(start: int, end: int) -> bool:
            stored = int.from_bytes(self.data[start : start + 2], "little")
            return end <= len(self.data) and binascii.crc_hqx(self.data[start + 2 : end], 0xFFFF) != stored

        failed = [_title(number) for number, place in self._places.items() if number < LONG_RHYTHM and fails(*place)]
        if failed or fails(0, int.from_bytes(self.data[2:6], "little")):
            warn(f"{self.where}: the CRC of {', '.join(failed) or 'the whole file'} fails. It was edited or damaged.")

    def leads(self) -> tuple[list[LeadDefinition], bool]:
        """The leads, and whether a reference beat was subtracted from them."""
        if RHYTHM not in self and LONG_RHYTHM in self:
            raise unsupported(self.where, "section 12 of SCP-ECG version 3 (long-term rhythm data)")
        count, flags = self.fields(LEADS, "BB")
        leads = [LeadDefinition(*self.fields(LEADS, "IIB", 2 + 9 * position)) for position in range(count)]
        if not leads or any(lead.last < lead.first for lead in leads):
            raise self.fault(LEADS, "defines no lead, or one that ends before it starts")
        return leads, bool(flags & 1)

    def start(self) -> str:
        body, at = self.body(PATIENT) if PATIENT in self else b"", 0
        tags: dict[int, bytes] = {}
        while at + 3 <= len(body) and body[at] != _LAST_TAG:
            size = int.from_bytes(body[at + 1 : at + 3], "little")
            tags.setdefault(body[at], body[at + 3 : at + 3 + size])
            at += 3 + size
        date = tags.get(_DATE_TAG, b"")
        return start_of([int.from_bytes(date[:2], "little"), *date[2:4]], tags.get(_TIME_TAG, b"")[:3])


def _title(number: int) -> str:
    return f"section {number} ({_TITLES[number]})" if number < len(_TITLES) else f"section {number}"

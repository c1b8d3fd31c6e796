"""The start, the onsets and the annotations of an EDF+ file that is being written."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from itertools import islice

from ecgcodec.errors import warn
from ecgcodec.formats.edf.annotations import COMMENT, as_list
from ecgcodec.formats.edf.exact import stored_annotations
from ecgcodec.formats.edf.header import EdfHeader, Raw
from ecgcodec.formats.envelope import Envelope
from ecgcodec.formats.text import one_line
from ecgcodec.header import Header

YEARS = range(1985, 2085)

_MONTHS = (b"JAN", b"FEB", b"MAR", b"APR", b"MAY", b"JUN", b"JUL", b"AUG", b"SEP", b"OCT", b"NOV", b"DEC")
_MICROSECOND = Decimal("1e-6")
_NO_DAY = "1985-01-01T"


class Timing:
    """The onsets of the data records and annotations. They count from the whole second that the header gives."""

    def __init__(self, name: str, header: Header, frames: int, envelope: Envelope, source: EdfHeader | None) -> None:
        self.name, self.breaks, self._frames = name, header.breaks, frames
        self._needed = source is None or len(source.signal_places) < len(source.channels)
        moment = moment_of(header.start)
        self._first = (moment.microsecond if moment else 0) * _MICROSECOND
        self._lists: list[bytes] = []
        if source and self._needed:
            first_onset, annotations = stored_annotations(envelope, source, name)
            if moment is None:
                self._first = first_onset
            shift = first_onset - self._first
            if abs(shift - round(shift)) < _MICROSECOND:
                shift = Decimal(round(shift))
            self._lists = [as_list(onset - shift, duration, text) for onset, duration, text in annotations]
            if envelope.fields.get("kept") and not envelope.blob(1):
                warn(f"{name}: the source's annotations were too many to keep, and are left out.")

    def notes(self, length: int, duration: Decimal, comments: list[str]) -> tuple[int, Iterator[bytes]]:
        """The bytes that each data record needs for annotations, which may be none, and those of each record."""
        if any(frame % length for frame, _ in self.breaks):
            warn(f"{self.name}: EDF cannot hold pauses that fall inside a data record, so they are left out.")
            self.breaks = ()
        lists = [as_list(self._first, b"", COMMENT + one_line(each).encode(errors="replace")) for each in comments]
        lists += self._lists
        if not (self._needed or lists or self.breaks or self._first):
            return 0, iter(())
        records = max(-(-self._frames // length), 1)
        room = -(-sum(map(len, lists)) // records) + max(map(len, lists), default=0)
        width = room + max(map(len, islice(self._stamps(length, duration), records)))
        return width, _spread(self._stamps(length, duration), deque(lists), width)

    def _stamps(self, length: int, duration: Decimal) -> Iterator[bytes]:
        onsets = {frame: self._first + Decimal(repr(round(onset_s, 9))) for frame, onset_s in self.breaks}
        frame, onset = 0, self._first
        while True:
            yield as_list(onset, b"", b"")
            frame += length
            onset = onsets.get(frame, onset + duration)


def with_start(main: Raw, start: str) -> Raw:
    """The main fields with the date and time filled in. EDF+ writes an unknown date as X and 1 January 1985."""
    moment = moment_of(start)
    main = {"date": b"01.01.85", "time": b"00.00.00"} | main
    if moment is None:
        return main
    main["time"] = moment.strftime("%H.%M.%S").encode()
    # Only the recording field can hold a year outside the range of the date field.
    is_in_field = re.match(rb"Startdate \d", main["recording"]) or (moment.year in YEARS and main["kind"][3:4] == b"+")
    if "T" in start and (is_in_field or moment.year in YEARS):
        main["date"] = moment.strftime("%d.%m.%y").encode()
    if "T" in start and is_in_field:
        day = b"Startdate %02d-%s-%04d" % (moment.day, _MONTHS[moment.month - 1], moment.year)
        main["recording"] = re.sub(rb"^Startdate \S+", day, main["recording"])
    return main


def moment_of(start: str) -> datetime | None:
    """The local time of a header's `start`. One with no date is on 1 January 1985."""
    with suppress(ValueError):
        return datetime.fromisoformat(start if "T" in start else _NO_DAY + start).replace(tzinfo=None)
    return None


def _spread(stamps: Iterator[bytes], lists: deque[bytes], width: int) -> Iterator[bytes]:
    """Each record takes as many annotations as it has room for. EDF+ lets any record hold any of them."""
    for notes in stamps:
        while lists and len(notes) + len(lists[0]) <= width:
            notes += lists.popleft()
        yield notes

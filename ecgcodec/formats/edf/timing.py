"""The start, the onsets and the annotations of an EDF+ file that is being written."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import chain, islice

from ecgcodec.errors import warn
from ecgcodec.formats.edf import header as edf_header
from ecgcodec.formats.edf.annotations import COMMENT, Clock, annotations_in, as_list
from ecgcodec.formats.edf.exact import notes_of
from ecgcodec.formats.edf.header import EdfHeader, Raw
from ecgcodec.formats.envelope import Envelope
from ecgcodec.formats.text import one_line
from ecgcodec.header import Header

_MONTHS = (b"JAN", b"FEB", b"MAR", b"APR", b"MAY", b"JUN", b"JUL", b"AUG", b"SEP", b"OCT", b"NOV", b"DEC")
_YEARS = range(1985, 2085)
_NO_DAY = "1985-01-01T"


class Timing:
    """Onsets count from the header's whole second. `start` is that second, or None if it is unknown."""

    def __init__(
        self, name: str, header: Header, frames: int, envelope: Envelope, source: EdfHeader | None, source_start: str
    ) -> None:
        self.name, self.breaks, self.is_dated = name, header.breaks, "T" in header.start
        self._header, self._frames = header, frames
        self._needed = source is None or len(source.signal_places) < len(source.channels)
        moment, before = _moment(header.start), _moment(source_start)
        self.start = moment and moment.replace(microsecond=0)
        self._first = Decimal(moment.microsecond if moment else 0) / 10**6
        self._lists: list[bytes] = []
        self.has_source = source is not None
        if source and self._needed:
            shift = self.start - before if self.start and before else None
            if shift is not None and not self.is_dated:
                shift %= timedelta(days=1)
            self._carry_over(envelope, source, shift)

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

    def _carry_over(self, envelope: Envelope, source: EdfHeader, shift: timedelta | None) -> None:
        """Take the source's annotations: all of them, or those that touch the part that is written."""
        notes = notes_of(envelope, source, self.name)
        first_notes = next(notes, b"")
        clock = Clock(edf_header.number(source.main, "record duration", self.name))
        clock.advance(first_notes)
        is_whole = self._frames == envelope.fields["frames"]
        if is_whole and shift is None:
            self._first, shift = clock.onset, timedelta(0)
        if shift is None or (envelope.fields.get("kept") and not first_notes):
            warn(f"{self.name}: the source's annotations cannot be placed in this copy, and are left out.")
            return
        frame, onset_s = max(self.breaks, default=(0, 0.0))
        end = float(self._first) + onset_s + (self._frames - frame) / self._header.frame_rate
        for onset, duration, text in chain.from_iterable(map(annotations_in, chain([first_notes], notes))):
            moved = onset - shift // timedelta(seconds=1)
            lasts = Decimal(duration.decode()) if re.fullmatch(rb"\d{1,30}(\.\d{1,30})?", duration) else 0
            is_comment = text.startswith(COMMENT) and onset == clock.onset
            if not is_comment and (is_whole or (moved < end and moved + lasts >= self._first)):
                self._lists.append(as_list(moved, duration, text))


def with_start(main: Raw, timing: Timing) -> Raw:
    """The main fields with the date and time filled in. EDF+ writes an unknown date as X and 1 January 1985."""
    start = timing.start
    main = {"date": b"01.01.85", "time": b"00.00.00"} | main
    if start is None:
        return main
    main["time"] = start.strftime("%H.%M.%S").encode()
    if timing.is_dated and start.year in _YEARS:
        main["date"] = start.strftime("%d.%m.%y").encode()
        day = b"Startdate %02d-%s-%d" % (start.day, _MONTHS[start.month - 1], start.year)
        if main["kind"][3:4] == b"+":
            main["recording"] = re.sub(rb"^Startdate \S+", day, main["recording"])
    elif timing.is_dated and not timing.has_source:
        warn(f"{timing.name}: EDF cannot hold the year {start.year}, so the date is left out.")
    return main


def _moment(start: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(start if "T" in start else _NO_DAY + start).replace(tzinfo=None)
    return None


def _spread(stamps: Iterator[bytes], lists: deque[bytes], width: int) -> Iterator[bytes]:
    """Each record takes as many annotations as it has room for. EDF+ lets any record hold any of them."""
    for notes in stamps:
        while lists and len(notes) + len(lists[0]) <= width:
            notes += lists.popleft()
        yield notes

"""Recover a damaged index: from spare pages, by single-byte correction, or without its directory."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from ecgcodec.archive.container import hdf5
from ecgcodec.archive.container.framing import (
    MAX_CORRECTED_BYTES,
    MAX_FRAMED_BYTES,
    PAGE,
    framed_size,
    single_byte_corrections,
)
from ecgcodec.archive.container.index import FIRST_PAGE, FOOTER, FOOTER_MARK, Index, NotAnArchiveError, problem_of
from ecgcodec.archive.container.pages import Page, Span, unpack_directory
from ecgcodec.archive.container.storage import Storage
from ecgcodec.errors import DamagedArchiveError

_SEARCHED_BYTES = 16 << 20
_MOST_MARKS = 16


@dataclass(frozen=True)
class Damage:
    """A fault in an archive.

    Attributes
    ----------
    name : str
        The record or file, or empty if the fault is in the archive's own structure.
    problem : str
        What is wrong.
    start_s, end_s : float or None
        The damaged stretch of a record.
    lost : bool
        False if salvage still gets everything back.
    """

    name: str
    problem: str
    start_s: float | None = None
    end_s: float | None = None
    lost: bool = True

    def __str__(self) -> str:
        times = "" if self.start_s is None else f", {self.start_s:.10g} s to {self.end_s:.10g} s"
        return f"{self.name}{times}: {self.problem}" if self.name else self.problem


class RecoveredIndex(Index):
    """An index that goes on past damage, and lists it in `faults`."""

    def __init__(self, storage: Storage) -> None:
        self.faults: dict[object, Damage] = {}
        super().__init__(storage)

    def _locate(self) -> None:
        try:
            super()._locate()
        except (DamagedArchiveError, NotAnArchiveError) as error:
            complete = self._recover()
            if not self.spans and isinstance(error, NotAnArchiveError):
                raise
            problem = problem_of(error) if isinstance(error, DamagedArchiveError) else "Its first bytes are wrong."
            self.faults["start"] = Damage("", problem, lost=False)
            if not complete:
                last = self._page_at(self.spans[-1].offset) if self.spans else None
                rest = f"after {last.names[-1].removeprefix('/')!r}" if last else "all together"
                self.faults["rest"] = Damage("", f"The index is lost for the names {rest}.")
        if self.front and self.storage.size > self.front.file_size:
            self.starts.append(self.front.heap_start + self.storage.size - self.front.file_size)

    def _recover(self) -> bool:
        """Set `starts` and `spans`, and say whether these are all the pages."""
        self._pages = {}
        self.starts = [hdf5.Front(width).heap_start for width in hdf5.WIDTHS]
        if self.front:  # What follows a byte that was cut out has moved by as much as the file has shrunk.
            self.starts = [self.front.heap_start, self.front.heap_start + self.storage.size - self.front.file_size]
        else:
            self.starts += [start + shift for shift in (-1, 1) for start in self.starts]
        self.starts = list(dict.fromkeys(self.starts))
        self.spans = []
        while page := self._page_at(self.spans[-1].end if self.spans else FIRST_PAGE):
            if self.spans and page.names[0] <= self.spans[-1].first_name:
                break
            self.spans.append(page.span)
            if page.is_last:
                return True
        for start, spans in self._directories():
            if spans[: len(self.spans)] == self.spans:
                self.starts, self.spans = list(dict.fromkeys([*self.starts, start])), spans
                return True
        return False

    def _directories(self) -> Iterator[tuple[int, list[Span]]]:
        """Each directory near the end of the file, with the start of the heap that it implies."""
        base = max(self.storage.size - _SEARCHED_BYTES, 0)
        tail = self.storage.read(base, _SEARCHED_BYTES)
        end = len(tail)
        for _ in range(_MOST_MARKS):
            if (end := tail.rfind(FOOTER_MARK, 4, end)) < 0:
                return
            size = min(FOOTER.unpack_from(tail, end - 4)[0], MAX_FRAMED_BYTES)
            offset = base + end - 4 - size
            with suppress(DamagedArchiveError):
                spans = unpack_directory(self.storage.read(offset, size), FIRST_PAGE)
                yield offset - spans[-1].end, spans

    def _load(self, number: int) -> Page | None:
        if number not in self.faults:
            with suppress(DamagedArchiveError):
                return super()._load(number)
        span = self.spans[number]
        page = None
        for found in self._pages_at(span.offset, span):
            with suppress(DamagedArchiveError):
                page = self._as_listed(found, number)
                break
        if page is None or "start" not in self.faults:
            state = "is damaged, but could be restored" if page else "is lost, and with it those records and files"
            self.faults[number] = Damage("", f"{self._page_name(number)} {state}.", lost=page is None)
        return page

    def _page_at(self, offset: int) -> Page | None:
        return next(self._pages_at(offset), None)

    def _pages_at(self, offset: int, span: Span | None = None) -> Iterator[Page]:
        for framed in self._candidates(offset, span):
            with suppress(DamagedArchiveError):
                yield Page(framed, offset)

    def _candidates(self, offset: int, span: Span | None) -> Iterator[bytes]:
        for place in (offset, *([span.end - span.page_size] if span else [])):
            for start in self.starts:
                with suppress(DamagedArchiveError):
                    yield self._read(start + place, framed_size(self._read(start + place, 8)))
        for start in self.starts:
            yield from single_byte_corrections(PAGE, self._read(start + offset, MAX_CORRECTED_BYTES))

"""Find an archive's entries and their blocks, checking all that is read."""

import struct
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Self

from ecgcodec.archive.container import hdf5
from ecgcodec.archive.container.framing import MAX_FRAMED_BYTES, VERSION, framed_size
from ecgcodec.archive.container.pages import Block, Entry, Page, Span, unpack_directory
from ecgcodec.archive.container.payloads import MAX_PAYLOAD_BYTES
from ecgcodec.archive.container.storage import Storage
from ecgcodec.errors import DamagedArchiveError, DataError
from ecgcodec.staging import PathLike

FIRST_PAGE = 2  # After the version, and the byte that says whether there is a directory.
FOOTER = struct.Struct("<I4s")
FOOTER_MARK = b"ecgd"
WAY_OUT = "Run 'ecgcodec verify' to see what is lost, and 'ecgcodec decompress --salvage' to get the rest."

_EDGE_BYTES = 1 << 14  # One request at each end of a remote file usually brings all that opening it needs.
_SEARCHED_BYTES = 4 << 20
_CACHE_BYTES = 64 << 20


class NotAnArchiveError(DataError):
    """The file is not an archive, or is one of a format that this version cannot read."""


class Index:
    """`starts` has where the heap begins in the file. Only in a damaged file is there more than one place to try.

    There is no `front` if that is damaged, or if an HDF5 tool has rewritten the file.
    """

    front: hdf5.Front | None
    heap_size = 0
    starts: list[int]
    spans: list[Span]

    def __init__(self, storage: Storage) -> None:
        self.storage = storage
        self._pages: dict[int, Page] = {}
        self._cached_bytes = 0
        self._head = storage.read(0, _EDGE_BYTES)
        self._locate()
        self._first_names = [span.first_name for span in self.spans]

    @classmethod
    def open(cls, storage: Storage) -> Self:
        """Close the storage if it holds no archive."""
        try:
            return cls(storage)
        except BaseException:
            storage.close()
            raise

    def find(self, name: str) -> Entry | None:
        self.storage.require_open()
        number = bisect_right(self._first_names, name) - 1
        page = self.page(number) if number >= 0 else None
        at = bisect_left(page.names, name) if page else 0
        return page.entry(at) if page and page.names[at : at + 1] == [name] else None

    def entries(self, prefix: str = "") -> Iterator[Entry]:
        """In order, those whose names begin with `prefix`."""
        first = max(bisect_right(self._first_names, prefix) - 1, 0)
        for number in range(first, len(self.spans)):
            if number > first and not self._first_names[number].startswith(prefix):
                return
            if page := self.page(number):
                yield from (page.entry(at) for at, name in enumerate(page.names) if name.startswith(prefix))

    def pages(self) -> Iterator[Page]:
        return filter(None, map(self.page, range(len(self.spans))))

    def page(self, number: int) -> Page | None:
        page = self._pages.get(number)
        if page is None and (page := self._load(number)):
            if self._cached_bytes > _CACHE_BYTES:
                self._pages, self._cached_bytes = {}, 0
            self._pages[number] = page
            self._cached_bytes += page.content_size + 200 * len(page.names)
        return page

    def payloads(self, entry: Entry) -> Iterator[bytes]:
        return map(self.fetch_block, entry.blocks)

    def fetch_block(self, block: Block) -> bytes:
        """Its bytes, checked by their CRC."""
        size, crc, _, offset = block
        if size > MAX_PAYLOAD_BYTES:
            raise DamagedArchiveError(f"A block declares {size:,} bytes, past the limit of {MAX_PAYLOAD_BYTES:,}.")
        for start in self.starts:
            data = self._read(start + offset, size)
            if len(data) == size and zlib.crc32(data) == crc:
                return data
        cut = self.starts[0] + offset + size > self.storage.size
        raise DamagedArchiveError("The file ends before its block does." if cut else "Its block fails its checksum.")

    def _read(self, offset: int, size: int) -> bytes:
        if 0 <= offset <= len(self._head) - size:
            return self._head[offset : offset + size]
        return self.storage.read(offset, size)

    def _locate(self) -> None:
        label = self.storage.label
        self.front = front = hdf5.read_front(self._head)
        heap = (front.heap_start, front.heap_size) if front else _moved_heap(self.storage, self._head)
        if not heap:
            raise self._refusal()
        start, self.heap_size = heap
        self.starts = [start]
        version, layout = self._read(start, FIRST_PAGE).ljust(FIRST_PAGE, bytes([VERSION]))
        if version != VERSION:
            raise NotAnArchiveError(
                f"{label} is in archive format {version}, and this ecgcodec reads format {VERSION}. Upgrade ecgcodec."
            )
        if front and self.storage.size < front.file_size:
            raise damage(label, f"It is cut short: it has {self.storage.size:,} of its {front.file_size:,} bytes.")
        try:
            if layout > 1:
                raise DamagedArchiveError(f"It has layout {layout}, which this version does not know.")
            self.spans = self._directory() if layout else [self._only_span()]
        except DamagedArchiveError as error:
            raise damage(label, f"Its index cannot be read. {error}") from error

    def _refusal(self) -> DataError:
        label, head = self.storage.label, self._head
        if hdf5.resembles_front(head):
            return damage(label, "Its HDF5 header is cut short, or fails its checksum.")
        kind = "an HDF5 file, but not" if head.startswith(hdf5.SIGNATURE) else "not"
        way_out = "Make one with 'ecgcodec compress'."
        if head.startswith(hdf5.SIGNATURE) and hdf5.HEAP_NAME.encode() in head:
            way_out = "If an HDF5 tool rewrote one with chunks or filters, 'h5repack -l CONTI -f NONE' undoes that."
        return NotAnArchiveError(f"{label} is {kind} an ecgcodec archive. {way_out}")

    def _only_span(self) -> Span:
        offset = self.starts[0] + FIRST_PAGE
        self._pages[0] = page = Page(self._read(offset, framed_size(self._read(offset, 8))), FIRST_PAGE)
        if page.span.end != self.heap_size or not page.is_last:
            raise DamagedArchiveError("Its page does not fill the heap.")
        return page.span

    def _directory(self) -> list[Span]:
        end = self.starts[0] + self.heap_size
        edge = self._read(max(end - _EDGE_BYTES, 0), min(end, _EDGE_BYTES))
        size, mark = FOOTER.unpack(edge[-FOOTER.size :].rjust(FOOTER.size))
        whole = size + FOOTER.size
        if mark != FOOTER_MARK or size > min(MAX_FRAMED_BYTES, self.heap_size):
            raise DamagedArchiveError("It does not end as it should.")
        framed = edge[-whole : -FOOTER.size] if whole <= len(edge) else self._read(end - whole, size)
        spans = unpack_directory(framed, FIRST_PAGE)
        if spans[-1].end != self.heap_size - whole:
            raise DamagedArchiveError("Its pages do not fill the heap.")
        return spans

    def _load(self, number: int) -> Page | None:
        span = self.spans[number]
        try:
            framed = self._read(self.starts[0] + span.offset, min(span.page_size, MAX_FRAMED_BYTES))
            return self._as_listed(Page(framed, span.offset), number)
        except DamagedArchiveError as error:
            raise damage(self.storage.label, f"{self._page_name(number)} cannot be read. {error}") from error

    def _as_listed(self, page: Page, number: int) -> Page:
        following = self.spans[number + 1 : number + 2]
        if page.span != self.spans[number] or any(page.names[-1] >= span.first_name for span in following):
            raise DamagedArchiveError("It is not what the directory lists.")
        return page

    def _page_name(self, number: int) -> str:
        names = [repr(span.first_name.removeprefix("/")) for span in self.spans[number : number + 2]]
        return f"The index of names from {names[0]} " + (f"to before {names[1]}" if names[1:] else "on")


def is_archive(path: PathLike) -> bool:
    """Whether a path names a file that begins as an archive does, even a damaged one."""
    if not Path(path).is_file():
        return False
    with closing(Storage(path)) as storage:
        head = storage.read(0, _EDGE_BYTES)
        return hdf5.resembles_front(head) or _moved_heap(storage, head) is not None


def _moved_heap(storage: Storage, head: bytes) -> tuple[int, int] | None:
    """The start and size of the heap in a file that an HDF5 tool, such as h5repack, has laid out anew."""
    window = storage.read(0, _SEARCHED_BYTES) if head.startswith(hdf5.SIGNATURE) else b""
    for start, size in hdf5.moved_datasets(window, storage.size):
        first = storage.read(start, FIRST_PAGE + 8)
        with suppress(DamagedArchiveError):
            if first[:1] == bytes([VERSION]) and (page_size := framed_size(first[FIRST_PAGE:])) < size:
                Page(storage.read(start + FIRST_PAGE, page_size), FIRST_PAGE)
                return start, size
    return None


def damage(label: str, problem: str) -> DamagedArchiveError:
    return DamagedArchiveError(f"{label} is damaged. {problem} {WAY_OUT}")


def problem_of(error: Exception) -> str:
    """What `damage` was told."""
    return str(error).removesuffix(WAY_OUT).rpartition(" is damaged. ")[2].strip()

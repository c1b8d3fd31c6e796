"""The index of an archive: pages of entries, and a directory of the pages. See docs/format.md."""

import struct
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from ecgcodec.archive.container.framing import DIRECTORY, PAGE, frame, unframe
from ecgcodec.codec.bytestream import ByteReader, ByteWriter
from ecgcodec.errors import DamagedArchiveError

MAX_PAGE_ENTRIES = 4096
MAX_PAGE_BLOCKS = 1 << 21
MAX_PAGES = 1 << 22
MAX_NAME_BYTES = 4096
FIGURE_BYTES = 8
# A name that starts with this is an ordinary file's, or an empty folder's if it also ends with it.
FILE_MARK = "/"

_LAST, _HAS_SPARE = 1, 2
_CHECKS = struct.Struct("<IH")
_LONGEST_NUMBER = 7  # Bytes, so that no number reaches 2**49.


class Block(NamedTuple):
    """`crc` covers the stored bytes, and `check` what they decode to. `offset` is its place in the heap, once known."""

    size: int
    crc: int
    check: int
    offset: int = 0


class Entry(NamedTuple):
    """A record of `length` frames, or a file of `length` bytes.

    `figures` are its packed error figures, or empty if its samples are exact.
    """

    name: str
    description: bytes
    length: int
    blocks: Sequence[Block]
    figures: bytes = b""

    @property
    def is_record(self) -> bool:
        return not self.name.startswith(FILE_MARK)

    @property
    def stored_bytes(self) -> int:
        return sum(block.size for block in self.blocks)

    def same_content(self, other: "Entry") -> bool:
        ours, theirs = (each._replace(blocks=[Block(*block[:3]) for block in each.blocks]) for each in (self, other))
        return ours == theirs

    def span(self, index: int) -> tuple[int, int]:
        return block_span(self.length, len(self.blocks), index)


def block_span(length: int, count: int, index: int) -> tuple[int, int]:
    """Where one of `count` blocks begins and ends."""
    return index * length // count, (index + 1) * length // count


def pack_page(entries: Sequence[Entry], *, last: bool, has_spare: bool) -> bytes:
    known: dict[bytes, int] = {}
    kinds = []
    for entry in entries:
        kinds.append(2 * known.get(entry.description, 0) + bool(entry.figures))
        known.setdefault(entry.description, len(known) + 1)
    blocks = [block for entry in entries for block in entry.blocks]
    numbers = [*kinds, *(entry.length for entry in entries), *(len(entry.blocks) for entry in entries)]
    numbers += [*(block.size for block in blocks), *map(len, list(known)[:-1])]
    figures = np.frombuffer(b"".join(entry.figures for entry in entries), np.uint8).reshape(-1, FIGURE_BYTES // 2, 2)
    sections = [
        bytes([_LAST * last | _HAS_SPARE * has_spare]) + _packed_names(entry.name for entry in entries),
        _packed_numbers(numbers) + figures[:, :, 1].T.tobytes(),
        figures[:, :, 0].T.tobytes(),
        b"".join(known),
    ]
    return frame(PAGE, sections, b"".join(_CHECKS.pack(block.crc, block.check) for block in blocks))


class Page:
    """A page that lay at `offset` in the heap. Entries are made on demand, so that reading one of them is quick."""

    def __init__(self, framed: bytes, offset: int) -> None:
        content, self._checks = unframe(PAGE, framed)
        reader = ByteReader(content)
        flags = reader.unsigned(_LAST | _HAS_SPARE)
        self.names = _read_names(reader, MAX_PAGE_ENTRIES)
        count = len(self.names)
        numbers = _read_numbers(reader, 4 * count + MAX_PAGE_BLOCKS)
        kinds, self._lengths, counts = (numbers[at * count : (at + 1) * count] for at in range(3))
        self._first_blocks = [0, *accumulate(counts)]
        sizes_end = 3 * count + self._first_blocks[-1]
        self._sizes, text_sizes = numbers[3 * count : sizes_end], numbers[sizes_end:]
        self._first_figures = [0, *accumulate(FIGURE_BYTES * (kind & 1) for kind in kinds)]
        planes = np.frombuffer(reader.raw(self._first_figures[-1]), np.uint8)
        self._figures = planes.reshape(2, FIGURE_BYTES // 2, -1)[::-1].T.tobytes()
        self._descriptions = [*(reader.raw(size) for size in text_sizes[:count]), reader.rest()]
        new = list(accumulate(kind < 2 for kind in kinds))
        self._described_by = [(kind >> 1 or so_far) - 1 for kind, so_far in zip(kinds, new, strict=True)]
        if len(numbers) < sizes_end or len(self._checks) != _CHECKS.size * len(self._sizes):
            raise DamagedArchiveError("Its lists differ in length.")
        if new[-1] != len(text_sizes) + 1 or max(self._described_by) >= new[-1]:
            raise DamagedArchiveError("An entry has no description.")
        self._offsets = list(accumulate(self._sizes, initial=offset + len(framed)))
        self.content_size = len(content) + 8 * len(self._checks)
        self.is_last, self.has_spare = bool(flags & _LAST), bool(flags & _HAS_SPARE)
        self.span = Span(self.names[0], offset, len(framed), self._offsets[-1] - offset + len(framed) * self.has_spare)

    def entry(self, index: int) -> Entry:
        blocks = _Blocks(self, range(self._first_blocks[index], self._first_blocks[index + 1]))
        figures = self._figures[self._first_figures[index] : self._first_figures[index + 1]]
        description = self._descriptions[self._described_by[index]]
        return Entry(self.names[index], description, self._lengths[index], blocks, figures)

    def block(self, number: int) -> Block:
        crc, check = _CHECKS.unpack_from(self._checks, number * _CHECKS.size)
        return Block(self._sizes[number], crc, check, self._offsets[number])

    def names_but(self, is_left_out: Callable[[bytes], bool]) -> list[str]:
        """The names of the entries whose description does not pass a test."""
        left_out = list(map(is_left_out, self._descriptions))
        return [name for name, number in zip(self.names, self._described_by, strict=True) if not left_out[number]]


class _Blocks(Sequence[Block]):
    """An entry's blocks, each made on demand, since a long record may have a million."""

    def __init__(self, page: Page, numbers: range) -> None:
        self._page, self._numbers = page, numbers

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        return self._page.block(self._numbers[index])


class Span(NamedTuple):
    """Where a page is in the heap. `size` counts the page, its entries' blocks, and its spare copy if it has one."""

    first_name: str
    offset: int
    page_size: int
    size: int

    @property
    def end(self) -> int:
        return self.offset + self.size


def pack_directory(spans: Sequence[Span]) -> bytes:
    numbers = [*(span.page_size for span in spans), *(span.size for span in spans)]
    return frame(DIRECTORY, [_packed_names(span.first_name for span in spans), _packed_numbers(numbers)])


def unpack_directory(framed: bytes, first_offset: int) -> list[Span]:
    content, tail = unframe(DIRECTORY, framed)
    reader = ByteReader(content)
    names = _read_names(reader, MAX_PAGES)
    numbers = _read_numbers(reader, 2 * len(names))
    if tail or reader.remaining or len(numbers) != 2 * len(names):
        raise DamagedArchiveError("Its lists differ in length.")
    sizes = numbers[len(names) :]
    return list(map(Span, names, accumulate(sizes, initial=first_offset), numbers, sizes))


def name_bytes(name: str) -> bytes:
    """A file name that is not UTF-8 reaches Python as lone surrogates, which are stored like any other character."""
    return name.encode(errors="surrogatepass")


def _packed_names(names: Iterable[str]) -> bytes:
    out = ByteWriter()
    out.sized(name_bytes("\0".join(names)))
    return bytes(out.data)


def _read_names(reader: ByteReader, most: int) -> list[str]:
    data = reader.raw(reader.unsigned(most * (MAX_NAME_BYTES + 1)))
    try:
        names = data.decode(errors="surrogatepass").split("\0", most)
    except UnicodeError as error:
        raise DamagedArchiveError("A name is not UTF-8.") from error
    if len(names) > most or max(map(len, names)) > MAX_NAME_BYTES:
        raise DamagedArchiveError(f"It is past the limit of {most:,} names, or of {MAX_NAME_BYTES:,} bytes in one.")
    if any(one >= two for one, two in pairwise(names)):
        raise DamagedArchiveError("Its names are out of order.")
    return names


def _packed_numbers(numbers: Iterable[int]) -> bytes:
    inner, out = ByteWriter(), ByteWriter()
    for number in numbers:
        inner.unsigned(number)
    out.sized(bytes(inner.data))
    return bytes(out.data)


def _read_numbers(reader: ByteReader, most: int) -> list[int]:
    data = np.frombuffer(reader.raw(reader.unsigned(_LONGEST_NUMBER * most)), np.uint8)
    ends = np.flatnonzero(data < 128) + 1
    lengths = np.diff(ends, prepend=0)
    if not 0 < len(ends) <= most or ends[-1] != len(data) or lengths.max() > _LONGEST_NUMBER:
        raise DamagedArchiveError("Its numbers do not parse.")
    starts = ends - lengths
    shifts = 7 * (np.arange(len(data)) - np.repeat(starts, lengths))
    numbers: list[int] = np.add.reduceat((data & 127).astype(np.int64) << shifts, starts).tolist()
    return numbers

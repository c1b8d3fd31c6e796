"""Lay entries and their blocks out as an archive."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO

from ecgcodec.archive.container import hdf5
from ecgcodec.archive.container.description import is_plain
from ecgcodec.archive.container.framing import VERSION
from ecgcodec.archive.container.index import FIRST_PAGE, FOOTER, FOOTER_MARK
from ecgcodec.archive.container.pages import MAX_PAGE_BLOCKS, Entry, Span, pack_directory, pack_page
from ecgcodec.archive.container.payloads import array_places
from ecgcodec.errors import EcgcodecError

Item = tuple[Entry, Iterable[bytes]]

_PAGE_ENTRIES = 256
_PAGE_DATA_BYTES = 4 << 20
_PAGE_TEXT_BYTES = 1 << 18
_SPARE_RATIO = 1000  # A page is stored twice if its blocks take this many times its room.
_HEAP_START = hdf5.Front(hdf5.WIDTH).heap_start


def write_archive(file: BinaryIO, items: Iterable[Item]) -> None:
    """Write entries, which must come in order of name, each with the bytes of its blocks, to a new file."""
    file.seek(_HEAP_START + FIRST_PAGE)
    spans: list[Span] = []
    groups: dict[str, dict[str, hdf5.Dataset]] = {}
    for batch, last in _batches(items):
        offset = file.tell() - _HEAP_START
        page, spare = _page([entry for entry, _ in batch], last)
        file.write(page)
        for entry, payloads in batch:
            for block, payload in zip(entry.blocks, payloads, strict=True):
                if (len(payload), zlib.crc32(payload)) != (block.size, block.crc):
                    raise EcgcodecError(f"A block of {entry.name} changed on its way to the archive. Try again.")
                if entry.is_record and is_plain(entry.description):
                    groups[entry.name] = array_places(payload, file.tell() - _HEAP_START)
                file.write(payload)
        file.write(spare)
        spans.append(Span(batch[0][0].name, offset, len(page), file.tell() - _HEAP_START - offset))
    directory = _directory(spans, has_spare=bool(spare))
    file.write(directory)
    front, back = hdf5.wrap(hdf5.WIDTH, file.tell() - _HEAP_START, groups)
    file.write(back)
    file.seek(0)
    file.write(front + bytes([VERSION, bool(directory)]))


def archive_size(entries: Iterable[Entry]) -> int:
    """What `write_archive` would make of these entries, leaving out the HDF5 groups of plain methods."""
    spans = []
    for batch, last in _batches((entry, ()) for entry in entries):
        page, spare = _page([entry for entry, _ in batch], last)
        size = len(page) + sum(entry.stored_bytes for entry, _ in batch) + len(spare)
        spans.append(Span(batch[0][0].name, 0, len(page), size))
    heap_size = FIRST_PAGE + sum(span.size for span in spans) + len(_directory(spans, has_spare=bool(spare)))
    return heap_size + sum(map(len, hdf5.wrap(hdf5.WIDTH, heap_size, {})))


def _batches(items: Iterable[Item]) -> Iterator[tuple[list[Item], bool]]:
    """The items of each page, and whether it is the last."""
    batch: list[Item] = []
    texts: set[bytes] = set()
    data_bytes = text_bytes = blocks = 0
    for entry, payloads in items:
        is_full = len(batch) == _PAGE_ENTRIES or data_bytes >= _PAGE_DATA_BYTES or text_bytes >= _PAGE_TEXT_BYTES
        if is_full or (batch and blocks + len(entry.blocks) > MAX_PAGE_BLOCKS):
            yield batch, False
            batch, texts, data_bytes, text_bytes, blocks = [], set(), 0, 0, 0
        batch.append((entry, payloads))
        blocks += len(entry.blocks)
        data_bytes += entry.stored_bytes
        text_bytes += len(entry.description) * (entry.description not in texts)
        texts.add(entry.description)
    yield batch, True


def _page(entries: Sequence[Entry], last: bool) -> tuple[bytes, bytes]:
    """A page and its spare copy, which may be empty."""
    page = pack_page(entries, last=last, has_spare=False)
    if len(page) * _SPARE_RATIO > sum(entry.stored_bytes for entry in entries):
        return page, b""
    page = pack_page(entries, last=last, has_spare=True)
    return page, page


def _directory(spans: Sequence[Span], *, has_spare: bool) -> bytes:
    if len(spans) == 1 and not has_spare:
        return b""
    framed = pack_directory(spans)
    return framed + FOOTER.pack(len(framed), FOOTER_MARK)

"""The HDF5 structures around an archive's heap, written and read by hand. See docs/format.md.

The HDF5 library spends several hundred bytes on a file, and follows links, external storage and filters wherever a
file points them. Reading here only compares the front of a file with what would have been written.
"""

import re
import struct
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Union

SIGNATURE = b"\x89HDF\r\n\x1a\n"
HEAP_NAME = "ecgcodec"
WIDTHS = (2, 4, 8)
WIDTH = 8  # The one that is written. h5repack corrupts a file with any other, and reports success.

_DATASPACE, _LINK_INFO, _DATATYPE, _FILL_VALUE, _LINK, _LAYOUT, _GROUP_INFO = 1, 2, 3, 5, 6, 8, 10
_DATATYPES = {
    "u1": struct.pack("<4BI2H", 0x10, 0, 0, 0, 1, 0, 8),
    "i4": struct.pack("<4BI2H", 0x10, 8, 0, 0, 4, 0, 32),
    "i8": struct.pack("<4BI2H", 0x10, 8, 0, 0, 8, 0, 64),
    "f4": struct.pack("<4BI2H4BI", 0x11, 0x20, 31, 0, 4, 0, 32, 23, 8, 0, 23, 127),
    "f8": struct.pack("<4BI2H4BI", 0x11, 0x20, 63, 0, 8, 0, 64, 52, 11, 0, 52, 1023),
}
_DEEPEST = 64
_WORD = 0xFFFFFFFF


@dataclass(frozen=True)
class Dataset:
    """An array whose values are `size` bytes of the heap, from `offset` on. `dtype` is a little-endian NumPy code."""

    dtype: str
    shape: tuple[int, ...]
    offset: int
    size: int


Tree = dict[str, Union["Tree", Dataset, None]]  # None is the heap's own dataset.


@dataclass(frozen=True)
class Front:
    """What comes before the heap. `width` is the size of every address and length, and `root` the root group's."""

    width: int
    heap_size: int = 0
    file_size: int = 0
    root: int = 0

    @property
    def heap_start(self) -> int:
        return _superblock_size(self.width) + 47 + 3 * self.width

    def pack(self) -> bytes:
        start = SIGNATURE + bytes([2, self.width, self.width, 0])
        superblock = _checked(start + _numbers(self.width, 0, -1, self.file_size, self.root))
        return superblock + _dataset(Dataset("u1", (self.heap_size,), 0, self.heap_size), self)


def read_front(head: bytes) -> Front | None:
    """The front that these first bytes of a file are, if they are one to the last bit."""
    if len(head) < 10 or (width := head[9]) not in WIDTHS:
        return None
    places = (_superblock_size(width) + 15, 12 + 2 * width, 12 + 3 * width)
    front = Front(width, *(int.from_bytes(head[at : at + width], "little") for at in places))
    return front if head.startswith(front.pack()) and front.heap_start + front.heap_size <= front.file_size else None


def resembles_front(head: bytes) -> bool:
    """Whether these bytes are a front that was damaged, rather than some other file."""
    for width in WIDTHS:
        blank = Front(width).pack()
        telling = [(found, byte) for found, byte in zip(head, blank, strict=False) if byte]
        if len(telling) > len(SIGNATURE) + 4 and sum(found == byte for found, byte in telling) > 0.6 * len(telling):
            return True
    return False


def moved_datasets(window: bytes, file_size: int) -> Iterator[tuple[int, int]]:
    """The address and size in each contiguous layout message among a file's first bytes, if they name the heap."""
    for match in re.finditer(rb"[\x03\x04]\x01(?=(.{16}))", window, re.DOTALL) if HEAP_NAME.encode() in window else ():
        address, size = struct.unpack("<2Q", match[1])
        if Front(WIDTH).heap_start < address < address + size <= file_size:
            yield address, size


def wrap(width: int, heap_size: int, groups: Mapping[str, Mapping[str, Dataset]]) -> tuple[bytes, bytes]:
    """The bytes that go before and after a heap. `groups` has each group's datasets under its `/`-separated name."""
    front, back = Front(width, heap_size), bytearray()

    def add(node: Tree | Dataset | None) -> int:
        if node is None:
            return _superblock_size(width)
        if isinstance(node, Dataset):
            header = _dataset(node, front)
        else:
            header = _group([(name, add(child)) for name, child in node.items()], width)
        back.extend(header)
        return front.heap_start + heap_size + len(back) - len(header)

    root = add(_tree(groups))
    return Front(width, heap_size, front.heap_start + heap_size + len(back), root).pack(), bytes(back)


def _tree(groups: Mapping[str, Mapping[str, Dataset]]) -> Tree:
    root: Tree = {HEAP_NAME: None}
    for name in sorted(groups):
        node = root
        for part in name.split("/", _DEEPEST):
            part = part.replace("/", "_")
            while not isinstance(child := node.setdefault(part, {}), dict):  # A dataset has that name.
                part += "_"
            node = child
        node.update(groups[name])
    return root


def _superblock_size(width: int) -> int:
    return 16 + 4 * width


def _numbers(width: int, *values: int) -> bytes:
    """-1 is HDF5's undefined address."""
    return b"".join((value % 256**width).to_bytes(width, "little") for value in values)


def _dataset(dataset: Dataset, front: Front) -> bytes:
    address = front.heap_start + dataset.offset if dataset.size else -1
    return _object_header(
        [
            (_DATASPACE, bytes([2, len(dataset.shape), 0, 1]) + _numbers(front.width, *dataset.shape)),
            (_DATATYPE, _DATATYPES[dataset.dtype]),
            (_FILL_VALUE, b"\x03\x0a"),
            (_LAYOUT, b"\x03\x01" + _numbers(front.width, address, dataset.size)),
        ]
    )


def _group(links: Iterable[tuple[str, int]], width: int) -> bytes:
    messages = [(_LINK_INFO, b"\0\0" + _numbers(width, -1, -1)), (_GROUP_INFO, b"\0\0")]
    for name, address in links:
        text = name.encode(errors="backslashreplace")
        short = text.isascii() and len(text) < 256
        lead = bytes([1, 0, len(text)]) if short else struct.pack("<3BH", 1, 0x11, 1, len(text))
        messages.append((_LINK, lead + text + _numbers(width, address)))
    return _object_header(messages)


def _object_header(messages: Iterable[tuple[int, bytes]]) -> bytes:
    body = b"".join(struct.pack("<BHB", kind, len(data), 0) + data for kind, data in messages)
    size = bytes([0, len(body)]) if len(body) < 256 else struct.pack("<BI", 2, len(body))
    return _checked(b"OHDR\x02" + size + body)


def _checked(data: bytes) -> bytes:
    """The data, then its hash by Bob Jenkins's lookup3, which is HDF5's checksum."""
    state = [(0xDEADBEEF + len(data)) & _WORD] * 3
    for count, words in enumerate(struct.iter_unpack("<3I", data + bytes(-len(data) % 12))):
        for step, bits in enumerate((4, 6, 8, 16, 19, 4) if count else ()):
            one, two, three = step % 3, (step + 1) % 3, (step + 2) % 3
            state[one] = (state[one] - state[three]) & _WORD ^ _rotated(state[three], bits)
            state[three] = (state[three] + state[two]) & _WORD
        state = [(value + word) & _WORD for value, word in zip(state, words, strict=True)]
    for step, bits in enumerate((14, 11, 25, 16, 4, 14, 24)):
        target, other = (step + 2) % 3, (step + 1) % 3
        state[target] = ((state[target] ^ state[other]) - _rotated(state[other], bits)) & _WORD
    return data + struct.pack("<I", state[2])


def _rotated(word: int, bits: int) -> int:
    return (word << bits | word >> (32 - bits)) & _WORD

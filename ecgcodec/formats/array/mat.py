"""The arrays in a MATLAB file of version 4 to 7. Version 7.3 is HDF5.

scipy reads a variable whole, so the few structures that locate the values are parsed here.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from ecgcodec.errors import DataError
from ecgcodec.formats.array.stored import MAX_ARRAYS, File, RawArray, StoredArray, Stream, check_array_count

Items = Iterator[tuple[str, StoredArray | None]]

_HEADER_BYTES, _TAG_BYTES = 128, 8
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT = 1, 2
_COMPLEX_OR_LOGICAL = 0x800 | 0x200
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CLASS_TYPES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_VERSION_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_MAX_DEPTH = 8
_MAX_LIST_BYTES = 1 << 16


class _Element(NamedTuple):
    """`size` bytes of data from `start`. The next element begins at `end`."""

    type: int
    start: int
    size: int
    end: int


@dataclass(frozen=True)
class _Variable(RawArray):
    """The top-level variable that holds this array ends at `end`."""

    end: int

    def verify(self) -> None:
        if self.stream.wbits:
            self.stream.check_end(self.end)


def list_items(file: File) -> dict[str, StoredArray | None]:
    """Each variable by name, and each field or cell by its path. One that is not an array of real numbers is None."""
    head = Stream(file).read(0, min(file.size, _HEADER_BYTES))
    order = {b"IM": "<", b"MI": ">"}.get(head[_HEADER_BYTES - 2 :]) if all(head[:4]) else None
    try:
        items = list(islice(_variables(file, order) if order else _version_4_variables(file), MAX_ARRAYS + 1))
    except DataError:
        raise
    except (LookupError, ValueError, ZeroDivisionError) as error:
        raise DataError(f"{file.path} is damaged, or is not a MATLAB file.") from error
    check_array_count(file.path, len(items))
    return dict(items)


def _variables(file: File, order: str) -> Items:
    position = _HEADER_BYTES
    while position < file.size:
        stream = Stream(file)
        element = _element(stream, position, order)
        if element.start + element.size > file.size:
            raise DataError(f"{file.path} is cut short: it ends inside the variable at byte {position:,}.")
        position = element.end
        if element.type == _COMPRESSED:
            position, stream = element.start + element.size, Stream(file, element.start, zlib.MAX_WBITS)
            element = _element(stream, 0, order)
        yield from _matrix(stream, element, order, [], element.end)


def _element(stream: Stream, position: int, order: str) -> _Element:
    type, size = struct.unpack(f"{order}II", stream.read(position, _TAG_BYTES))
    if type >> 16:  # Up to four bytes of data share their tag's eight.
        return _Element(type & 0xFFFF, position + 4, min(type >> 16, 4), position + _TAG_BYTES)
    return _Element(type, position + _TAG_BYTES, size, position + _TAG_BYTES + size + -size % _TAG_BYTES)


def _matrix(stream: Stream, matrix: _Element, order: str, path: list[str], end: int) -> Items:
    position = matrix.start

    def next_element() -> _Element:
        nonlocal position
        element = _element(stream, position, order)
        if element.start + element.size > matrix.end:
            raise ValueError("an element ends after its matrix")
        position = element.end
        return element

    def next_bytes() -> bytes:
        element = next_element()
        if element.size > _MAX_LIST_BYTES:
            raise ValueError("a name or a shape is too long")
        return stream.read(element.start, element.size)

    def next_integers() -> list[int]:
        return list(np.frombuffer(next_bytes(), f"{order}u4").tolist())

    flags = next_integers()[0] if matrix.type == _MATRIX and matrix.size else 0
    kind = flags & 0xFF
    if not 0 < kind <= max(_CLASS_TYPES):
        yield "/".join(path) or "an object", None
        return
    shape, name = tuple(next_integers()), next_bytes().decode("latin-1")
    path = path or [name]
    if kind in _CLASS_TYPES and not flags & _COMPLEX_OR_LOGICAL:
        values = next_element()
        stored_as = np.dtype(order + _STORED_TYPES[values.type])
        if values.size != math.prod(shape) * stored_as.itemsize:
            raise ValueError("the values do not fit the shape")
        dtype = np.dtype(f"<{_CLASS_TYPES[kind]}").str
        yield "/".join(path), _Variable(shape, dtype, stream, values.start, stored_as.str, True, end)
    elif kind in (_CELL, _STRUCT) and len(path) < _MAX_DEPTH:
        fields = [[]] if kind == _CELL else _field_names(next_integers()[0], next_bytes())
        count = math.prod(shape) if fields else 0
        for index in range(count):
            for field in fields:
                inner = [*path, *[str(index)] * (kind == _CELL or count > 1), *field]
                yield from _matrix(stream, next_element(), order, inner, end)
        yield from [("/".join(path), None)] * (not count)
    else:
        yield "/".join(path), None


def _field_names(length: int, names: bytes) -> list[list[str]]:
    return [[names[at : at + length].split(b"\0")[0].decode("latin-1")] for at in range(0, len(names), length)]


def _version_4_variables(file: File) -> Items:
    """Each has five integers, its name and its values. The first integer's digits give byte order, type and kind."""
    stream, position = Stream(file), 0
    while position < file.size:
        head = stream.read(position, 20)
        order = ">" if head[2:4] != b"\0\0" else "<"
        code, rows, columns, is_complex, name_bytes = struct.unpack(f"{order}5I", head)
        if code // 100 != (10 if order == ">" else 0) or not 0 < name_bytes <= _MAX_LIST_BYTES or is_complex > 1:
            raise ValueError("no variable begins here")
        name = stream.read(position + len(head), name_bytes).rstrip(b"\0").decode("latin-1")
        dtype = np.dtype(order + _VERSION_4_TYPES[code // 10 % 10]).str
        array = RawArray((rows, columns), dtype, stream, position + len(head) + name_bytes, dtype, True)
        yield name, None if is_complex or code % 10 else array
        position = array.offset + array.nbytes * (1 + is_complex)

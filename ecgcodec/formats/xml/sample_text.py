"""Samples as the text of an element, Base64 or decimal, and the way that such a text is broken into lines."""

import binascii
import re
from contextlib import suppress
from itertools import chain, cycle
from typing import Any

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError
from ecgcodec.formats.envelope import Fields, text, whole
from ecgcodec.formats.resting import MAX_FILE_BYTES
from ecgcodec.formats.source import spans
from ecgcodec.formats.xml.parsing import Document, Element

_WHITE_SPACE = b" \t\r\n"
_INTEGERS = re.compile(rb"(?:\s*+[-+]?\d{1,10}(?!\S))*+\s*+")
_GAP = rb"(?:\s|&#\w{1,8};|<!\[CDATA\[|\]\]>)++"
_FIRST_GAP = re.compile(_GAP)
_BREAKS = {False: re.compile(b"(%s)" % _GAP), True: re.compile(rb"(?! [-+\d])(%s)" % _GAP)}


def read_base64(document: Document, element: Element, what: str) -> bytes:
    try:
        return binascii.a2b_base64(document.content(element).translate(None, _WHITE_SPACE), strict_mode=True)
    except binascii.Error as error:
        raise DataError(f"{document.path}: {what} is not Base64 ({error}).") from error


def read_integers(document: Document, element: Element, what: str) -> Array:
    content = document.content(element)
    read = _INTEGERS.match(content)
    if read and read.end() < len(content):
        found = content[read.end() :][:20].split()[0].decode(errors="replace")
        raise DataError(f"{document.path}: {what} has {found!r} among its samples, which must be integers.")
    values = np.fromstring(content, np.int64, sep=" ") if content.strip() else np.empty(0, np.int64)
    if np.abs(values).max(initial=0) >= 2**31:
        raise DataError(f"{document.path}: {what} has samples past 32 bits.")
    return values.astype(np.int32)


def decimal_text(values: Array) -> bytes:
    pieces = (" ".join(map(str, values[first:end].tolist())) for first, end in spans(len(values), 32))
    return " ".join(pieces).encode()


def find_layout(content: bytes, line: bytes, *, is_decimal: bool) -> tuple[int, int, Fields] | None:
    """Where in an element's content a text is, and how it is broken there. None if it is spelt in some other way."""
    leading = _FIRST_GAP.match(content)
    start = leading.end() if leading else 0
    # Most files repeat their first line's length and gap, and trying that saves a search through the whole text.
    for most_breaks in (1, 0):
        parts = _BREAKS[is_decimal].split(content[start:], most_breaks)
        lengths = [each.count(b" ") + 1 if is_decimal else len(each) for each in parts[::2] if each]
        gaps = parts[1::2][: max(len(lengths) - 1, 0)]
        layout = {"lines": _shortest(lengths[:-1]), "gaps": _shortest([gap.decode() for gap in gaps])}
        with suppress(ValueError):  # A long first gap, if repeated, would pass the limit.
            if line and content.startswith(broken := in_lines(line, layout, is_decimal=is_decimal), start):
                return start, start + len(broken), layout
    return None


def in_lines(line: bytes, layout: Fields, *, is_decimal: bool) -> bytes:
    """Break a text after each of `lines` characters or numbers, with each of `gaps`. Both lists repeat as needed."""
    if not layout["lines"]:
        return line
    lengths = [whole(length, MAX_FILE_BYTES, 1) for length in layout["lines"]]
    gaps = [text(gap).encode() for gap in layout["gaps"]] or [b""]
    spaces = np.flatnonzero(np.frombuffer(line, np.uint8) == ord(" ")) if is_decimal else None
    units = len(line) if spaces is None else len(spaces) + 1
    counts = np.cumsum(np.tile(lengths, units // sum(lengths) + 1))
    counts = counts[counts < units]
    if len(counts) // len(gaps) * sum(map(len, gaps)) > MAX_FILE_BYTES:
        raise ValueError("the lines are past the limit of a file's size")
    ends = counts if spaces is None else spaces[counts - 1]
    starts = [0, *(ends + is_decimal).tolist()]
    lines = [line[start:end] for start, end in zip(starts, ends.tolist(), strict=False)]
    return b"".join(chain.from_iterable(zip(lines, cycle(gaps)))) + line[starts[-1] :]


def _shortest(items: list[Any]) -> list[Any]:
    return items[:1] if len(set(items)) == 1 else items

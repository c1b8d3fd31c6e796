"""Parse XML into elements that know their place in the text. No entity is expanded, and nothing is fetched."""

import html
import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.parsers import expat

from ecgcodec.errors import DataError
from ecgcodec.formats.resting import read_whole
from ecgcodec.formats.text import NUMBER, encoding_of, is_wide

MAX_ELEMENTS = 500_000
MAX_DEPTH = 100

_START_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*+>""")
_MARKUP = re.compile(rb"<!\[CDATA\[|\]\]>|<!--.*?-->", re.DOTALL)
# Exports have control characters and bare ampersands in names and statements, and blank lines before the declaration.
_CONTROLS_TO_SPACES = bytes(byte if byte >= 32 or byte in b"\t\n\r" else 32 for byte in range(256))
_AMPERSAND = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos);)")
_DECLARATION = re.compile(rb"(?:\xef\xbb\xbf)?\s*<\?xml\s[^>]*>")
_CUT_SHORT = {
    expat.errors.codes[message]
    for message in (
        expat.errors.XML_ERROR_NO_ELEMENTS,
        expat.errors.XML_ERROR_UNCLOSED_TOKEN,
        expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
    )
}


class Element:
    """`name` has no namespace prefix. `opens` and `closes` are the offsets of its two tags in the document's text."""

    __slots__ = ("attributes", "children", "closes", "name", "opens")

    def __init__(self, name: str, attributes: dict[str, str], opens: int) -> None:
        self.name, self.attributes, self.opens, self.closes = name, attributes, opens, opens
        self.children: list[Element] = []

    def all(self, path: str) -> list["Element"]:
        """The elements at a path of names, such as `component/series`."""
        found = [self]
        for name in path.split("/"):
            found = [child for parent in found for child in parent.children if child.name == name]
        return found

    def first(self, path: str) -> "Element":
        """The first element at a path, or an empty one."""
        return next(iter(self.all(path)), None) or Element(path, {}, -1)

    def descendants(self, name: str) -> Iterator["Element"]:
        for child in self.children:
            yield from [child] if child.name == name else child.descendants(name)

    def get(self, attribute: str) -> str:
        return self.attributes.get(attribute, "").strip()


class Document:
    """`data` is the file's text in UTF-8. Only its ASCII is interpreted, so the declared encoding does not matter."""

    def __init__(self, path: Path) -> None:
        self.path, stored = path, read_whole(path)
        self.encoding = encoding_of(stored)
        if is_wide(encoding_of(stored[:256], partial=True)) and not is_wide(self.encoding):
            raise DataError(f"{path} is cut short in the middle of a character, or is not valid UTF-16.")
        self.data = stored if self.encoding == "utf-8" else stored.decode(self.encoding).encode()
        self.root = self._parse()

    def span(self, element: Element) -> tuple[int, int]:
        """Where the content of an element is. One that is missing, empty or holds elements has none."""
        tag = _START_TAG.match(self.data, max(element.opens, 0))
        if element.opens < 0 or element.children or not tag or tag[0].endswith(b"/>"):
            return 0, 0
        return tag.end(), element.closes

    def content(self, element: Element) -> bytes:
        raw = self.data[slice(*self.span(element))]
        if b"<" in raw:
            raw = _MARKUP.sub(b"", raw)
        return html.unescape(raw.decode()).encode() if b"&" in raw else raw

    def text(self, parent: Element, path: str) -> str:
        return self.content(parent.first(path)).decode().strip()

    def number(self, text: str, what: str, default: float | None = None) -> float:
        """A number, which may have a decimal comma. `what` names its place for an error."""
        if not text and default is not None:
            return default
        if not re.fullmatch(NUMBER, spelt := text.replace(",", ".")[:400]) or not math.isfinite(float(spelt)):
            raise DataError(f"{self.path}: {what} is " + (f"{text!r:.40}, not a number." if text else "missing."))
        return float(spelt)

    def _parse(self) -> Element:
        parser = expat.ParserCreate("utf-8")
        parser.specified_attributes = True
        open_elements = [Element("", {}, -1)]
        count = 0

        def start(name: str, attributes: dict[str, str]) -> None:
            nonlocal count
            count += 1
            if count > MAX_ELEMENTS or len(open_elements) > MAX_DEPTH:
                raise DataError(f"{self.path} is past the limit of {MAX_ELEMENTS:,} XML elements, {MAX_DEPTH} deep.")
            element = Element(name.rpartition(":")[2], attributes, parser.CurrentByteIndex)
            open_elements[-1].children.append(element)
            open_elements.append(element)

        def end(_: str) -> None:
            open_elements.pop().closes = parser.CurrentByteIndex

        def refuse_entity(name: str, *_: object) -> None:
            raise DataError(f"{self.path} declares the XML entity {name!r:.40}. Entities are never expanded.")

        parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = start, end, refuse_entity
        try:
            parser.Parse(_tolerable(self.data), True)
        except expat.ExpatError as error:
            inside = "/".join(element.name for element in open_elements[1:][-4:])
            problem = "is cut short" if error.code in _CUT_SHORT else f"is not XML ({expat.ErrorString(error.code)})"
            place = f"at line {error.lineno:,}" + (f", inside {inside:.200}" if inside else "")
            raise DataError(f"{self.path} {problem} {place}. Export it again.") from error
        finally:
            parser.StartElementHandler = parser.EndElementHandler = None  # They refer to the parser.
        return open_elements[0].children[0]


def _tolerable(data: bytes) -> bytes:
    """Text of the same length, with spaces for what a strict parser would stop at."""
    data = data.translate(_CONTROLS_TO_SPACES)
    if declaration := _DECLARATION.match(data):
        data = re.sub(rb"[^\r\n]", b" ", declaration[0]) + data[declaration.end() :]
    return _AMPERSAND.sub(b" ", data) if b"&" in data else data

"""The layout that all envelopes share: one line of JSON, then raw bytes. See docs/format-envelopes.md."""

import json
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ecgcodec.errors import DamagedArchiveError, EcgcodecError

Fields = dict[str, Any]

# A file with more than this besides its header and samples is kept whole, so that an envelope stays small.
MAX_SIDE_BYTES = 4 << 20

_MALFORMED = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError, zlib.error)


def pack(fields: Fields, blobs: Sequence[bytes] = ()) -> bytes:
    """Fields that are empty are left out, so that an ordinary record's envelope is short."""
    fields = fields | {"blobs": [len(blob) for blob in blobs] if any(blobs) else None}
    kept = {key: value for key, value in fields.items() if value not in (None, "", [], {})}
    return json.dumps(kept, separators=(",", ":")).encode("ascii") + b"\n" + b"".join(blobs)


class Envelope:
    """An unpacked envelope. Its fields are untrusted: use them inside `reading_envelope`."""

    def __init__(self, data: bytes = b"{}\n") -> None:
        line, _, rest = data.partition(b"\n")
        self._blobs = []
        with reading_envelope():
            self.fields: Fields = dict(json.loads(line))
            position = 0
            for size in self.fields.get("blobs", []):
                self._blobs.append(rest[position : position + whole(size, len(rest) - position)])
                position += size

    def blob(self, index: int) -> bytes:
        return self._blobs[index] if self._blobs else b""

    def pack(self) -> bytes:
        return pack(self.fields, self._blobs)


def deflate(data: bytes) -> bytes:
    return zlib.compress(data, 9 if len(data) < 1 << 18 else 4, wbits=-15)


def inflate(data: bytes, most: int) -> bytes:
    """The bytes of a raw DEFLATE stream, of which there may be up to `most`."""
    stream = zlib.decompressobj(wbits=-15)
    inflated = stream.decompress(data, most + 1)
    if len(inflated) > most or not stream.eof:
        raise ValueError("a packed field has the wrong size")
    return inflated


def whole(value: object, highest: int, lowest: int = 0) -> int:
    """A field that must be an integer in a range."""
    if not isinstance(value, int) or not lowest <= value <= highest:
        raise ValueError(f"{value!r:.40} is not an integer from {lowest} to {highest}")
    return value


def factor(value: object) -> float:
    """A field that must be a gain or a scale."""
    if not isinstance(value, int | float) or not 1e-30 < value < 1e30:
        raise ValueError(f"{value!r:.40} is not a gain")
    return float(value)


def text(value: object) -> str:
    """A field that must be a string."""
    if not isinstance(value, str):
        raise TypeError(f"{value!r:.40} is not text")
    return value


@contextmanager
def reading_envelope() -> Iterator[None]:
    """Report a field that is missing, or of the wrong type or size, as damage."""
    try:
        yield
    except EcgcodecError:
        raise
    except _MALFORMED as error:
        raise DamagedArchiveError(f"The description of a record's files is damaged: {error!r:.100}.") from error

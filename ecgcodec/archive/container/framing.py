"""The framing of each page of the index and of the directory: a length, DEFLATE, and a CRC."""

import json
import zlib
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

from ecgcodec.codec.bytestream import ByteReader, ByteWriter
from ecgcodec.errors import DamagedArchiveError

VERSION = 1
# Starting values of the CRC, so that nothing passes for another kind of piece, or for one of another version.
PAGE, DIRECTORY = VERSION, 256 + VERSION
MAX_CONTENT_BYTES = 256 << 20
MAX_FRAMED_BYTES = MAX_CONTENT_BYTES + (1 << 20)
MAX_CORRECTED_BYTES = 1 << 20

_CRC_POLYNOMIAL = 0xEDB88320
_LONGEST_PREFIX = 3  # Of a piece that is short enough to correct.


@cache
def dictionary() -> bytes:
    """Text that headers tend to hold. It is part of the format, and can never change."""
    return "".join(json.loads(Path(__file__).with_name("dictionary.json").read_bytes())).encode("ascii")


def frame(kind: int, sections: Sequence[bytes], tail: bytes = b"") -> bytes:
    """`sections` are deflated as one content, each with its own codes where that pays. `tail` is left as it is."""
    content = b"".join(sections)
    tries = ([content], sections) if len(content) < 1 << 20 else (sections,)
    out = ByteWriter()
    out.sized(_short_crc(content) + min(map(_deflated, tries), key=len) + tail)
    out.pack("I", zlib.crc32(out.data, kind))
    return bytes(out.data)


def framed_size(start: bytes) -> int:
    """The size of a whole piece, from its first bytes."""
    reader = ByteReader(start)
    return reader.unsigned(MAX_FRAMED_BYTES) + reader.position + 4


def unframe(kind: int, data: bytes) -> tuple[bytes, bytes]:
    """The content and the tail."""
    if _syndrome(kind, data) or framed_size(data) != len(data):
        raise DamagedArchiveError("It fails its checksum.")
    body = ByteReader(data).sized()
    inflater = zlib.decompressobj(-zlib.MAX_WBITS, dictionary())
    try:
        content = inflater.decompress(body[2:], MAX_CONTENT_BYTES)
    except zlib.error as error:
        raise DamagedArchiveError("It does not inflate.") from error
    if not inflater.eof:
        raise DamagedArchiveError(f"It is cut short, or past the limit of {MAX_CONTENT_BYTES:,} bytes.")
    if body[:2] != _short_crc(content):
        raise DamagedArchiveError("It fails its checksum.")
    return content, inflater.unused_data


def single_byte_corrections(kind: int, window: bytes) -> Iterator[bytes]:
    """Each piece with a right CRC that the start of `window` becomes if one byte is changed."""
    for position in range(min(_LONGEST_PREFIX, len(window))):
        for byte in range(256):
            prefix = window[:position] + bytes([byte]) + window[position + 1 : _LONGEST_PREFIX]
            piece = prefix + window[_LONGEST_PREFIX : _size_within(prefix, len(window))]
            if len(piece) > _LONGEST_PREFIX and not _syndrome(kind, piece):
                yield piece
    piece = window[: _size_within(window, len(window))]
    # Run the CRC backwards. At the corrupt byte, the syndrome shrinks to that byte's error pattern.
    error = _syndrome(kind, piece)
    for position in reversed(range(len(piece))):
        place = position - (len(piece) - 4)
        if place >= 0:
            flip = error >> 8 * place if not error & ~(0xFF << 8 * place) else 0
        else:
            for _ in range(8):
                error = (error ^ _CRC_POLYNOMIAL) << 1 | 1 if error >> 31 else error << 1
            flip = error if error < 256 else 0
        if flip:
            yield piece[:position] + bytes([piece[position] ^ flip]) + piece[position + 1 :]


def _size_within(start: bytes, most: int) -> int:
    try:
        size = framed_size(start)
    except DamagedArchiveError:
        return 0
    return size if size <= most else 0


def _syndrome(kind: int, piece: bytes) -> int:
    return zlib.crc32(memoryview(piece)[:-4], kind) ^ int.from_bytes(piece[-4:], "little")


def _short_crc(content: bytes) -> bytes:
    return (zlib.crc32(content) & 0xFFFF).to_bytes(2, "little")


def _deflated(sections: Sequence[bytes]) -> bytes:
    deflater = zlib.compressobj(9, zlib.DEFLATED, -zlib.MAX_WBITS, 9, zdict=dictionary())
    pieces = [deflater.compress(section) + deflater.flush(zlib.Z_BLOCK) for section in sections[:-1]]
    return b"".join(pieces) + deflater.compress(sections[-1]) + deflater.flush()

"""One record as bytes that stand alone, outside any archive. See docs/format-standalone.md."""

from dataclasses import dataclass

import numpy as np

from ecgcodec.archive.container.description import Description, unpack_description
from ecgcodec.archive.container.framing import MAX_FRAMED_BYTES, frame, unframe
from ecgcodec.archive.container.pages import block_span
from ecgcodec.codec.block import decode_block
from ecgcodec.codec.bytestream import ByteReader, ByteWriter
from ecgcodec.errors import DamagedArchiveError, DataError, UsageError
from ecgcodec.record import Record

MAGIC, VERSION = b"\x89EC", 1
MAX_SAMPLES = 1 << 28

_KIND = 512 + VERSION
_NAME_CODING = "utf-8", "surrogatepass"


@dataclass(frozen=True)
class Standalone:
    """Each of `blocks` is the check of its samples, and its bytes."""

    name: str
    description: Description
    frames: int
    is_lossy: bool
    blocks: list[tuple[int, bytes]]

    def pack(self) -> bytes:
        tail = ByteWriter()
        tail.unsigned(self.frames)
        tail.unsigned(2 * len(self.blocks) + self.is_lossy)
        tail.sized(self.name.encode(*_NAME_CODING))
        for check, block in self.blocks:
            tail.pack("H", check)
            tail.sized(block)
        framed = frame(_KIND, [self.description.pack()], bytes(tail.data))
        if len(framed) > MAX_FRAMED_BYTES:
            raise DataError(f"{self.name} takes over {MAX_FRAMED_BYTES:,} bytes. Store it in an archive with compress.")
        return MAGIC + bytes([VERSION]) + framed

    @classmethod
    def unpack(cls, data: bytes) -> "Standalone":
        if not data.startswith(MAGIC) or len(data) == len(MAGIC):
            archive = " They begin as an archive does, which open_archive reads." * data.startswith(b"\x89HDF")
            raise DamagedArchiveError(f"They do not begin as those of ecgcodec.encode do.{archive}")
        if (version := data[len(MAGIC)]) != VERSION:
            raise DamagedArchiveError(f"They are damaged, or of version {version}, which needs a later ecgcodec.")
        content, tail = unframe(_KIND, data[len(MAGIC) + 1 :])
        description, reader = unpack_description(content), ByteReader(tail)
        frames = reader.unsigned(MAX_SAMPLES // description.header.frame_samples)
        count, is_lossy = divmod(reader.unsigned(2 * frames + 1), 2)
        try:
            name = reader.sized().decode(*_NAME_CODING)
        except UnicodeDecodeError as error:
            raise DamagedArchiveError("The name is not UTF-8.") from error
        blocks = [(int(reader.unpack("H")[0]), reader.sized()) for _ in range(count)]
        if reader.remaining or (frames and not count) or description.method != "auto":
            raise DamagedArchiveError("The blocks do not fit the description.")
        return cls(name, description, frames, bool(is_lossy), blocks)

    def record(self) -> Record:
        header = self.description.lossy_header if self.is_lossy else self.description.header
        pieces = []
        for number, (check, block) in enumerate(self.blocks):
            first, end = block_span(self.frames, len(self.blocks), number)
            pieces.append(decode_block(block, self.description.header, end - first, check=check))
        if len(pieces) == 1:
            return Record(header, pieces[0], self.name)
        empty = [np.empty(0, signal.dtype) for signal in header.signals]
        return Record(header, tuple(map(np.concatenate, zip(empty, *pieces, strict=True))), self.name)


def decode(data: bytes | bytearray | memoryview) -> Record:
    """Turn the bytes that `encode` made back into a record. The GIL is released while its samples are decoded.

    Parameters
    ----------
    data : bytes-like
        All that `encode` returned, and nothing more.

    Returns
    -------
    Record
        If its samples are not the original ones, its last comment says so, and gives the bound.

    Raises
    ------
    UsageError
        If `data` is not bytes.
    DamagedArchiveError
        If the bytes were changed or cut, are of a later version, or never came from `encode`.

    Examples
    --------
    >>> record = ecgcodec.read("data/ptbxl/00001_hr")
    >>> np.array_equal(ecgcodec.decode(ecgcodec.encode(record)).digital, record.digital)
    True
    """
    try:
        data = bytes(memoryview(data))
    except TypeError as error:
        raise UsageError(f"decode takes the bytes that encode made, not {type(data).__name__}.") from error
    try:
        return Standalone.unpack(data).record()
    except DamagedArchiveError as error:
        raise DamagedArchiveError(f"These {len(data):,} bytes are not a sound record. {error}") from error

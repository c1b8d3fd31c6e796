"""What a block's bytes are: coded samples, the arrays of a plain method, or a piece of an ordinary file."""

import lzma
import math
import zlib
from collections.abc import Mapping

import numpy as np

from ecgcodec.archive.container.hdf5 import Dataset
from ecgcodec.arrays import Array
from ecgcodec.codec.block import DECODED_OTHERWISE, decode_block, sample_check
from ecgcodec.codec.bytestream import ByteReader, ByteWriter
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.header import Header

FILE_BLOCK_BYTES = 4 << 20
MAX_PAYLOAD_BYTES = 1 << 30

_ARRAY_NAMES = ("means", "basis", "weights", "starts", "invalid")
_ARRAY_TYPES = ("f4", "f8", "i4", "i8")
_STORED, _DEFLATE, _LZMA2 = 0, 1, 2
_PROBE_BYTES = 1 << 16


def decode_samples(
    payload: bytes, method: str, header: Header, frames: int, check: int | None = None
) -> tuple[Array, ...]:
    """A block's samples, which must have the checksum `check` if that is given."""
    if method == "auto":
        return decode_block(payload, header, frames, check=check)
    from ecgcodec.codec.plain import decode_plain

    arrays = {
        name: np.frombuffer(payload, "<" + at.dtype, math.prod(at.shape), at.offset).reshape(at.shape)
        for name, at in array_places(payload).items()
    }
    samples = decode_plain(method, arrays, header, frames)
    if check is not None and sample_check(samples) != check:
        raise DamagedArchiveError(DECODED_OTHERWISE)
    return samples


def pack_arrays(arrays: Mapping[str, Array]) -> bytes:
    out = ByteWriter()
    out.unsigned(len(arrays))
    for name, values in arrays.items():
        for number in (_ARRAY_NAMES.index(name), _ARRAY_TYPES.index(values.dtype.str[1:]), values.ndim, *values.shape):
            out.unsigned(number)
    for values in arrays.values():
        out.raw(values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes())
    return bytes(out.data)


def array_places(payload: bytes, offset: int = 0) -> dict[str, Dataset]:
    """Where each array of a plain method is, if its block begins at `offset`."""
    reader = ByteReader(payload)
    listed = []
    for _ in range(reader.unsigned(len(_ARRAY_NAMES))):
        name, dtype = (choices[reader.unsigned(len(choices) - 1)] for choices in (_ARRAY_NAMES, _ARRAY_TYPES))
        listed.append((name, dtype, tuple(reader.unsigned(MAX_PAYLOAD_BYTES) for _ in range(reader.unsigned(2)))))
    places, position = {}, reader.position
    for name, dtype, shape in listed:
        places[name] = Dataset(dtype, shape, offset + position, math.prod(shape) * int(dtype[1]))
        position += places[name].size
    if position != len(payload) or not all(shape for _, _, shape in listed):
        raise DamagedArchiveError("The arrays of a block do not fill it.")
    return places


def pack_bytes(data: bytes) -> bytes:
    """A piece of an ordinary file. What looks compressed already is not put through LZMA, which is slow."""
    deflater = zlib.compressobj(9 if len(data) <= _PROBE_BYTES else 1, wbits=-zlib.MAX_WBITS)
    tries = [bytes([_STORED]) + data, bytes([_DEFLATE]) + deflater.compress(data) + deflater.flush()]
    if len(data) > 256 and len(tries[1]) < 0.98 * len(data):
        tries.append(bytes([_LZMA2]) + lzma.compress(data, lzma.FORMAT_RAW, filters=_lzma_filters(len(data))))
    return min(tries, key=len)


def unpack_bytes(payload: bytes, size: int) -> bytes:
    if size > FILE_BLOCK_BYTES:
        raise DamagedArchiveError(f"A block declares {size:,} bytes, past the limit of {FILE_BLOCK_BYTES:,}.")
    method, data = ByteReader(payload).raw(1)[0], payload[1:]
    try:
        if method == _DEFLATE:
            data = zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, size + 1)
        elif method == _LZMA2:
            data = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_lzma_filters(size)).decompress(data, size + 1)
        elif method != _STORED:
            raise DamagedArchiveError(f"A block uses method {method}, which this version does not know.")
    except (zlib.error, lzma.LZMAError) as error:
        raise DamagedArchiveError("A block does not decompress.") from error
    if len(data) != size:
        raise DamagedArchiveError(f"A block does not hold the {size:,} bytes that it declares.")
    return data


def bytes_check(data: bytes) -> int:
    return zlib.crc32(data) & 0xFFFF


def _lzma_filters(size: int) -> list[dict[str, int]]:
    return [{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": max(size, 4096)}]

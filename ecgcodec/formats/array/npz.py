"""The arrays in a NumPy .npz file, which is a zip of .npy files."""

import struct
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass

from ecgcodec.errors import DataError
from ecgcodec.formats.array.npy import header_size, parse_header
from ecgcodec.formats.array.stored import File, RawArray, StoredArray, Stream, check_array_count
from ecgcodec.formats.source import NoSignalsError

_LOCAL_HEADER = struct.Struct("<26xHH")  # It ends with the lengths of the name and of the extra field.
_WBITS = {zipfile.ZIP_STORED: 0, zipfile.ZIP_DEFLATED: -zlib.MAX_WBITS}
_ENCRYPTED = 1
_CHECKED_BYTES = 1 << 20


@dataclass(frozen=True)
class _ZippedArray(RawArray):
    """Bytes `span` of the stream are the whole .npy file."""

    span: range
    crc: int

    def verify(self) -> None:
        crc = 0
        for start in self.span[::_CHECKED_BYTES]:
            crc = zlib.crc32(self.stream.read(start, min(_CHECKED_BYTES, self.span.stop - start)), crc)
        if crc != self.crc:
            raise DataError(f"{self.stream.file.path} is damaged: the array fails its checksum.")


def list_items(file: File) -> dict[str, StoredArray | None]:
    """Each member by name, and None for one that is not an array of numbers."""
    try:
        with file.path.open("rb") as opened, zipfile.ZipFile(opened) as packed:
            members = packed.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise DataError(f"{file.path} is cut short, or is not a .npz file ({error}).") from error
    check_array_count(file.path, len(members))
    return {member.filename.removesuffix(".npy"): _array(file, member) for member in members}


def _array(file: File, member: zipfile.ZipInfo) -> StoredArray | None:
    where = f"{member.filename!r} in {file.path}"
    if not member.filename.endswith(".npy"):
        return None
    if member.compress_type not in _WBITS or member.flag_bits & _ENCRYPTED or member.header_offset < 0:
        raise DataError(f"{where} is damaged, encrypted, or compressed otherwise than numpy does it.")
    lengths = _LOCAL_HEADER.unpack(Stream(file).read(member.header_offset, _LOCAL_HEADER.size))
    start, wbits = member.header_offset + _LOCAL_HEADER.size + sum(lengths), _WBITS[member.compress_type]
    stream, start = (Stream(file, start, wbits), 0) if wbits else (Stream(file), start)
    raw = stream.read(start, header_size(stream.read(start, 12), where))
    with suppress(NoSignalsError):
        header, span = parse_header(raw, where), range(start, start + member.file_size)
        array = _ZippedArray(
            header.shape or (1,),
            header.dtype,
            stream,
            start + len(raw),
            header.dtype,
            header.fortran_order,
            span,
            member.CRC,
        )
        if len(raw) + array.nbytes != member.file_size:
            raise DataError(f"{where} holds {member.file_size:,} bytes, which does not fit its shape {header.shape}.")
        return array
    return None

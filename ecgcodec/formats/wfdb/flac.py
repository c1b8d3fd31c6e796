"""WFDB's FLAC signal files, through libsndfile."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError

MAX_CHANNELS = 8

_SUBTYPES = {8: "PCM_S8", 16: "PCM_16", 24: "PCM_24"}
_BITS = {subtype: bits for bits, subtype in _SUBTYPES.items()}
# WFDB keeps the true rate in its header, and asks for this one in the stream.
_STREAM_RATE_HZ = 96000
_SALVAGE_ROWS = 256


@contextmanager
def _stream(path: Path) -> Iterator[Any]:
    import soundfile

    try:
        with path.open("rb") as file, soundfile.SoundFile(file) as stream:
            yield stream
    except soundfile.SoundFileError as error:
        raise DataError(f"{path} is not a whole FLAC stream. Pass --salvage to keep the frames that decode.") from error


def count_rows(path: Path, *, channels: int, bits: int, salvage: bool) -> int:
    """Samples in each channel: as many as the stream declares or, with `salvage`, as many as decode."""
    with _stream(path) as stream:
        if stream.format != "FLAC" or stream.channels != channels or _BITS.get(stream.subtype, 32) > bits:
            found = f"{stream.channels} channels of {stream.format} {stream.subtype}"
            raise DataError(f"{path} holds {found}, but its header declares {channels} of {bits}-bit FLAC.")
        if not salvage:
            return int(stream.frames)
        rows = 0
        with suppress(RuntimeError):
            while count := len(stream.read(_SALVAGE_ROWS, dtype="int32")):
                rows += count
        return rows


def read_rows(path: Path, first: int, end: int) -> Array:
    """(rows, channels) int32."""
    with _stream(path) as stream:
        stream.seek(first)
        rows: Array = stream.read(end - first, dtype="int32", always_2d=True) >> 32 - _BITS[stream.subtype]
    if len(rows) < end - first:
        raise DataError(f"{path} ends before its header says. Pass --salvage to keep the frames that decode.")
    return rows


class FlacWriter:
    def __init__(self, file: BinaryIO, *, channels: int, bits: int) -> None:
        import soundfile

        self._bits = bits
        self._file = _GuardedFile(file)
        self._stream = soundfile.SoundFile(self._file, "w", _STREAM_RATE_HZ, channels, _SUBTYPES[bits], format="FLAC")

    def write(self, signals: list[Array]) -> None:
        self._stream.write(np.stack(signals, axis=1) << 32 - self._bits)
        self._file.raise_failure()

    def finish(self) -> None:
        self._stream.close()
        self._file.raise_failure()


class _GuardedFile:
    """Holds on to a failed write. An error raised inside libsndfile's callback would be printed and lost."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._failure: Exception | None = None

    def write(self, data: bytes) -> int:
        self._call("write", data)
        return len(data)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._call("seek", offset, whence)

    def tell(self) -> int:
        return self._call("tell")

    def raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def _call(self, method: str, *arguments: object) -> int:
        try:
            return int(getattr(self._file, method)(*arguments))
        except (OSError, ValueError) as error:
            self._failure = self._failure or error
            return 0

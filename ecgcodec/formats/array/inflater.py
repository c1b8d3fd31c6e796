"""Read a DEFLATE stream inside a file from any position, in little memory."""

import threading
import zlib
from bisect import bisect_right
from pathlib import Path

from ecgcodec.errors import DataError

_CHECKPOINT_BYTES = 4 << 20  # A checkpoint holds about 40 KB, so they take 1% of the inflated size.
_INPUT_BYTES = 1 << 15
_PIECE_BYTES = 1 << 18


class Inflater:
    """The stream that begins at byte `start`. `wbits` is zlib's, and says which wrapper the stream has.

    It keeps the decompressor's state at intervals, so that going back does not mean starting again.
    """

    def __init__(self, path: Path, start: int, wbits: int) -> None:
        self._path, self._lock = path, threading.Lock()
        self._position, self._offset, self._stream = 0, start, zlib.decompressobj(wbits)
        self._checkpoints = [(0, start, self._stream.copy())]

    def read(self, position: int, size: int) -> bytes:
        """`size` bytes from `position` on, or fewer if the stream ends."""
        with self._lock:
            nearest = self._checkpoints[bisect_right(self._checkpoints, position, key=lambda each: each[0]) - 1]
            if not nearest[0] <= self._position <= position:
                self._position, self._offset, self._stream = nearest[0], nearest[1], nearest[2].copy()
            pieces = []
            while self._position < position + size and not self._stream.eof:
                is_wanted = self._position >= position
                piece = self._inflate(min(position + size * is_wanted - self._position, _PIECE_BYTES))
                pieces += [piece] * is_wanted
            return b"".join(pieces)

    def _inflate(self, most: int) -> bytes:
        with self._path.open("rb") as file:
            file.seek(self._offset)
            data = file.read(_INPUT_BYTES)
        try:
            piece = self._stream.decompress(data, most)
        except zlib.error as error:
            self._position, self._offset, self._stream = *self._checkpoints[0][:2], self._checkpoints[0][2].copy()
            raise DataError(f"{self._path} has damaged compressed data ({error}).") from error
        if not (data or piece or self._stream.eof):
            raise DataError(f"{self._path} is cut short inside its compressed data.")
        self._position += len(piece)
        self._offset += len(data) - len(self._stream.unconsumed_tail)
        if self._position >= self._checkpoints[-1][0] + _CHECKPOINT_BYTES:
            self._checkpoints.append((self._position, self._offset, self._stream.copy()))
        return piece

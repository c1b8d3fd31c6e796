"""The arithmetic encoder's state, and its adaptive code for lists of integers."""

import math
from collections.abc import Sequence

import numpy as np

from ecgcodec.arrays import Bytes, Ints
from ecgcodec.native import Out, c_function

_WINDOW_BYTES = 5


class Encoder:
    """Counts every byte, and stores those that fit in `capacity`. An `expected` is the likeliest bit length."""

    def __init__(self, capacity: int = 0) -> None:
        self._output = np.empty(capacity, np.uint8)
        self._state = np.array([0, (1 << 8 * _WINDOW_BYTES) - 1, 0], np.int64)  # low, high, position
        self._lists: list[int] = []  # They wait, so that many are written in one call.

    def integers(self, values: Sequence[int], *, expected: int = 0, signed: bool = False) -> None:
        self._lists += len(values), expected, signed, *values

    def integer(self, value: int, *, expected: int = 0) -> None:
        self.integers([value], expected=expected)

    def buffers(self) -> tuple[Ints, Bytes]:
        """The state and the output, up to date, for the C core to continue from."""
        if self._lists:
            _lossy_write_lists(self._state, self._output, np.array(self._lists, np.int64))
            self._lists.clear()
        return self._state, self._output

    @property
    def bits(self) -> float:
        low, high, position = self.buffers()[0].tolist()
        return float(8 * (position + _WINDOW_BYTES) - math.log2(high - low + 1))

    def finish(self) -> bytes | None:
        """None if the capacity was too small. The last byte picks a point between the ends, whose top bytes differ."""
        low, _, position = self.buffers()[0].tolist()
        if position > len(self._output):
            return None
        return self._output[:position].tobytes() + bytes([(low >> 8 * (_WINDOW_BYTES - 1)) + 1])


@c_function
def _lossy_write_lists(state: Out[Ints], output: Out[Bytes], lists: Ints) -> None:
    """`lists` holds, for each list: its count, its likeliest bit length, whether it is signed, and its values."""

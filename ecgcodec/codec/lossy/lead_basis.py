"""A lead basis, stored as plane rotations of the frame's axes, so that it is orthonormal however coarse its angles."""

from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Bytes, Floats, Ints
from ecgcodec.codec.lossy.entropy.arithmetic import Decoder, Encoder, read_integers
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.jit import inner_kernel, kernel

MAX_PRECISION = 20
_CHUNK = 64
_USUAL_PRECISION_BITS = 2
_USUAL_SHORTFALL = 2  # A turn is usually this many bits shorter than its precision.


@dataclass(frozen=True)
class Rotation:
    """Axis `j` is turned toward each later axis `i` by the angle whose half has tangent turns[j, i] / 2^precisions[j].

    Only the first len(precisions) axes are turned. `turns` is (len(precisions), free axes).
    """

    precisions: Ints
    turns: Ints

    @classmethod
    def none(cls, free: int) -> "Rotation":
        return cls(np.zeros(0, np.int64), np.zeros((0, free), np.int64))

    @property
    def matrix(self) -> Floats:
        """(free, free): each row is one turned axis."""
        return _rotated(self.precisions, self.turns)

    @property
    def bits(self) -> float:
        counter = Encoder()
        self.write(counter)
        return counter.bits

    def write(self, encoder: Encoder) -> None:
        if self.turns.shape[1] > 1:
            encoder.integer(len(self.precisions), expected=2)
            encoder.integers(self.precisions, expected=_USUAL_PRECISION_BITS)
        for axis, precision in enumerate(self.precisions.tolist()):
            encoder.integers(self.turns[axis, axis + 1 :], expected=max(precision - _USUAL_SHORTFALL, 0), signed=True)

    @classmethod
    def read(cls, decoder: Decoder, free: int) -> "Rotation":
        count = decoder.integer(free - 1, expected=2) if free > 1 else 0
        precisions = decoder.integers(count, MAX_PRECISION, expected=_USUAL_PRECISION_BITS)
        turns = np.zeros((count, free), np.int64)
        if not _read_turns(decoder.state, decoder.data, precisions, turns):
            raise DamagedArchiveError("A lossy block turns a lead basis by more than a right angle.")
        return cls(precisions, turns)


@kernel
def _read_turns(state: Ints, data: Bytes, precisions: Ints, turns: Ints) -> bool:
    for axis in range(len(precisions)):
        expected = max(int(precisions[axis]) - _USUAL_SHORTFALL, 0)
        if not read_integers(state, data, turns[axis, axis + 1 :], 1 << precisions[axis], expected, True):
            return False
    return True


@inner_kernel
def turn(first: Floats, second: Floats, tangent: float) -> None:
    """Turn two rows in place by the angle whose half has this tangent."""
    cosine, sine = (1 - tangent * tangent) / (1 + tangent * tangent), 2 * tangent / (1 + tangent * tangent)
    for index in range(len(first)):
        a, b = first[index], second[index]
        first[index], second[index] = cosine * a + sine * b, cosine * b - sine * a


@kernel
def _rotated(precisions: Ints, turns: Ints) -> Floats:
    result = np.zeros((turns.shape[1], turns.shape[1]))
    for axis in range(len(result)):
        result[axis, axis] = 1
    for axis in range(len(precisions)):
        for later in range(axis + 1, turns.shape[1]):
            turn(result[axis], result[later], turns[axis, later] / (1 << precisions[axis]))
    return result


@kernel
def add_mixed(out: Floats, values: Ints, step: float, directions: Floats, start: int, end: int) -> int:
    """Add columns `start` to `end` of `values`, each row along its direction, to out (axes, length).

    Returns how many of the axes, from the first, were reached.
    """
    return _add_mixed(out, values, step, directions, start, end)


@inner_kernel
def _add_mixed(out: Floats, values: Ints, step: float, directions: Floats, start: int, end: int) -> int:
    reached = 0
    for row in range(len(directions)):
        axes = len(directions)
        while axes and directions[row, axes - 1] == 0:
            axes -= 1
        for chunk in range(start, end, _CHUNK):
            line, found = values[row, chunk : min(chunk + _CHUNK, end)], 0
            for index in range(len(line)):
                found |= line[index]
            for index in range(len(line) if found else 0):
                if line[index]:
                    amount, reached = line[index] * step, max(reached, axes)
                    for axis in range(axes):
                        out[axis, np.uint64(chunk + index)] += amount * directions[row, axis]
    return reached

"""A binary arithmetic coder, and an adaptive code for small runs of integers on top of it.

One kernel serves both directions: it is given the value when writing and returns it when reading. So the encoder's
and the decoder's models cannot drift apart.
"""

import numpy as np

from ecgcodec.arrays import Array, Bytes, Ints
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.jit import inner_kernel, kernel

# Fields of a coder's state.
LOW, HIGH, CODE, POSITION, READING = range(5)

PROBABILITY_BITS = 16
CERTAIN = 1 << PROBABILITY_BITS
EVEN = CERTAIN // 2
MAX_BIT_LENGTH = 60

_WINDOW_BYTES = 5
_TOP_SHIFT = 8 * _WINDOW_BYTES - 8
_BELOW_TOP = (1 << _TOP_SHIFT) - 1
_COUNT_LIMIT = 1024


@inner_kernel
def code_bit(state: Ints, data: Bytes, probability: int, bit: bool) -> bool:
    """Write or read one bit that is set with `probability` / CERTAIN. Bytes past the end of `data` read as zero."""
    low, high = state[LOW], state[HIGH]
    middle = low + ((high - low) * probability >> PROBABILITY_BITS)
    if state[READING]:
        bit = state[CODE] <= middle
    if bit:
        high = middle
    else:
        low = middle + 1
    while low >> _TOP_SHIFT == high >> _TOP_SHIFT:
        position = state[POSITION]
        if state[READING]:
            ahead = position + _WINDOW_BYTES
            state[CODE] = (state[CODE] & _BELOW_TOP) << 8 | (int(data[ahead]) if ahead < len(data) else 0)
        elif position < len(data):
            data[position] = low >> _TOP_SHIFT
        state[POSITION] = position + 1
        low = (low & _BELOW_TOP) << 8
        high = (high & _BELOW_TOP) << 8 | 255
    state[LOW], state[HIGH] = low, high
    return bit


@inner_kernel
def code_plain_bits(state: Ints, data: Bytes, count: int, value: int) -> int:
    """The low `count` bits of `value`, highest first, each as likely set as not."""
    result = 0
    for place in range(count - 1, -1, -1):
        result = 2 * result + int(code_bit(state, data, EVEN, value >> place & 1 == 1))
    return result


@inner_kernel
def code_counted_bit(state: Ints, data: Bytes, counts: Ints, slot: int, bit: bool) -> bool:
    """One bit, with the odds that `counts[2 * slot]` and the next entry have seen so far."""
    clear, marked = counts[2 * slot], counts[2 * slot + 1]
    bit = code_bit(state, data, CERTAIN * (2 * marked + 1) // (2 * (clear + marked) + 2), bit)
    if clear + marked >= _COUNT_LIMIT:
        counts[2 * slot], counts[2 * slot + 1] = clear >> 1, marked >> 1
    counts[2 * slot + int(bit)] += 1
    return bit


@inner_kernel
def code_magnitude(state: Ints, data: Bytes, counts: Ints, expected: int, value: int) -> int:
    """A value of 0 or more: its bit length, in unary away from the `expected` length, then its lower bits."""
    length = expected
    if code_counted_bit(state, data, counts, MAX_BIT_LENGTH, value >> expected > 0):
        length += 1
        while length < MAX_BIT_LENGTH and code_counted_bit(state, data, counts, length, value >> length > 0):
            length += 1
    else:
        while length > 0 and code_counted_bit(state, data, counts, length - 1, value >> length - 1 == 0):
            length -= 1
    return 0 if length == 0 else 1 << length - 1 | code_plain_bits(state, data, length - 1, value)


@kernel
def _code_integers(state: Ints, data: Bytes, values: Ints, expected: int, signed: bool) -> None:
    counts = np.zeros(2 * MAX_BIT_LENGTH + 2, np.int64)
    for index in range(len(values)):
        size = code_magnitude(state, data, counts, expected, abs(values[index]))
        negative = signed and size > 0 and code_bit(state, data, EVEN, values[index] < 0)
        values[index] = -size if negative else size


class Coder:
    """The state and the bytes that the kernels work on. `expected` arguments give the likeliest bit length."""

    def __init__(self, data: Bytes, *, reading: bool) -> None:
        self.data = data
        self.state = np.array([0, (1 << 8 * _WINDOW_BYTES) - 1, 0, 0, reading], np.int64)

    @property
    def position(self) -> int:
        return int(self.state[POSITION])


class Encoder(Coder):
    def __init__(self, capacity: int = 0) -> None:
        """With no `capacity` in bytes, the encoder only counts."""
        super().__init__(np.empty(capacity, np.uint8), reading=False)

    @property
    def bits(self) -> float:
        width = float(self.state[HIGH] - self.state[LOW] + 1)
        return 8 * (self.position + _WINDOW_BYTES) - float(np.log2(width))

    def integers(self, values: Array | list[int], *, expected: int = 0, signed: bool = False) -> None:
        _code_integers(self.state, self.data, np.array(values, np.int64), expected, signed)

    def integer(self, value: int, *, expected: int = 0) -> None:
        self.integers([value], expected=expected)

    def finish(self) -> bytes:
        """One more byte picks a point between the ends, whose top bytes always differ."""
        return self.data[: self.position].tobytes() + bytes([(int(self.state[LOW]) >> _TOP_SHIFT) + 1])


class Decoder(Coder):
    def __init__(self, data: bytes) -> None:
        super().__init__(np.frombuffer(bytearray(data), np.uint8), reading=True)
        self.state[CODE] = int.from_bytes(data[:_WINDOW_BYTES].ljust(_WINDOW_BYTES, b"\0"))
        self.section_ends: list[tuple[str, int]] = []

    def close_section(self, name: str) -> None:
        """Count the bytes read since the last call under this name."""
        self.section_ends.append((name, self.state[POSITION]))

    def integers(self, count: int, limit: int, *, expected: int = 0, signed: bool = False) -> Ints:
        """`count` values, none further than `limit` from zero."""
        values = np.zeros(count, np.int64)
        if count and not read_integers(self.state, self.data, values, limit, expected, signed):
            raise _past(limit)
        return values

    def integer(self, limit: int, *, expected: int = 0) -> int:
        value = read_integer(self.state, self.data, expected)
        if value > limit:
            raise _past(limit)
        return value

    def require_end(self) -> None:
        if self.position + 1 != len(self.data):
            raise DamagedArchiveError(f"A lossy block has {len(self.data)} bytes but uses {self.position + 1}.")


def _past(limit: int) -> DamagedArchiveError:
    return DamagedArchiveError(f"A field of a lossy block is past its limit of {limit}.")


@kernel
def read_integer(state: Ints, data: Bytes, expected: int) -> int:
    return code_magnitude(state, data, np.zeros(2 * MAX_BIT_LENGTH + 2, np.int64), expected, 0)


@kernel
def read_integers(state: Ints, data: Bytes, values: Ints, limit: int, expected: int, signed: bool) -> bool:
    _code_integers(state, data, values, expected, signed)
    largest = 0
    for value in values:
        largest = max(largest, abs(value))
    return largest <= limit

"""The entropy coder: rANS (Duda 2013) with 20-bit probabilities, and an adaptive code for integers on top of it.

One kernel serves both directions: it is given a value when writing and returns it when reading, so the encoder's and
the decoder's models cannot drift apart. A stream is one int64 array: three fields, then the 32-bit words to read or
the symbols written so far. rANS codes backwards, so symbols become bytes only at the end.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.jit import inner_kernel, kernel

STATE, POSITION, READING, FIELDS = range(4)
PRECISION = 20
TOTAL = 1 << PRECISION
INT32 = (-(2**31), 2**31 - 1)
ESCAPE_SYMBOLS = 4

_LOWEST_STATE = 1 << 31
_WORD_BITS = 32
_PLAIN_BITS = 16
_LENGTH_BITS = 5
_LONGEST = 40
_NODES = _LONGEST + 2
_COUNT_LIMIT = 255
_COLUMNS = np.arange(22)  # Every context there is.
_ONE_CONTEXT = _COLUMNS[:1]

Limits = Sequence[tuple[int, int]]


@inner_kernel
def wrapped(value: int) -> int:
    """The int32 with the same low bits."""
    return (value + (1 << 31) & 0xFFFFFFFF) - (1 << 31)


@inner_kernel
def size_of(value: int) -> int:
    """Compiled, `int` leaves an int32 as it is, and `abs` of the least one would be negative."""
    return abs(int(np.int64(value)))


@inner_kernel
def next_slot(stream: Ints) -> int:
    """When reading, a point of 0 to TOTAL - 1 that lies within the next symbol."""
    return int(stream[STATE]) & (TOTAL - 1)


@inner_kernel
def code_symbol(stream: Ints, start: int, size: int) -> None:
    """Write, or step past, the symbol that covers `size` slots from `start`."""
    position = stream[POSITION]
    if stream[READING]:
        state = size * (stream[STATE] >> PRECISION) + next_slot(stream) - start
        if state < _LOWEST_STATE and position < len(stream):
            state = state << _WORD_BITS | stream[np.uint64(position)]
            stream[POSITION] = position + 1
        stream[STATE] = state
    else:
        stream[np.uint64(position)] = start << _WORD_BITS | size
        stream[POSITION] = position + 1


@inner_kernel
def code_bit(stream: Ints, clear_slots: int, bit: bool) -> bool:
    if stream[READING]:
        bit = next_slot(stream) >= clear_slots
    code_symbol(stream, clear_slots if bit else 0, TOTAL - clear_slots if bit else clear_slots)
    return bit


@kernel
def code_plain_bits(stream: Ints, count: int, value: int) -> int:
    """The low `count` bits of `value`, up to 16 at a time, lowest first."""
    result = 0
    for done in range(0, count, _PLAIN_BITS):
        spare = PRECISION - min(count - done, _PLAIN_BITS)
        piece = next_slot(stream) >> spare if stream[READING] else value >> done & (TOTAL - 1) >> spare
        code_symbol(stream, piece << spare, 1 << spare)
        result |= piece << done
    return result


@kernel
def code_escape(stream: Ints, value: int) -> int:
    """A rare value below 2**32 - 1: the place of the top bit of `value` + 1, then the bits under it."""
    length = 0
    while (value + 1) >> length > 1:
        length += 1
    length = code_plain_bits(stream, np.int64(_LENGTH_BITS), length)  # type: ignore[arg-type]
    return (1 << length) + code_plain_bits(stream, length, value + 1) - 1


@inner_kernel
def _code_counted_bit(stream: Ints, counts: Ints, node: int, bit: bool) -> bool:
    """One bit, with the odds that `counts[2 * node]` and the next entry have seen so far."""
    clear, marked = counts[2 * node], counts[2 * node + 1]
    bit = code_bit(stream, TOTAL * (2 * clear + 1) // (2 * (clear + marked) + 2), bit)
    if clear + marked >= _COUNT_LIMIT:
        counts[2 * node], counts[2 * node + 1] = clear >> 1, marked >> 1
    counts[2 * node + int(bit)] += 1
    return bit


@kernel
def _code_integers(stream: Ints, contexts: Ints, values: Ints) -> None:
    """Each value as its bit length in unary, its sign, and the bits under its top one. `contexts` repeat if short."""
    counts = np.zeros(2 * _NODES * len(_COLUMNS), np.int64)
    for index in range(len(values)):
        node, size, length = contexts[index % len(contexts)] * _NODES, abs(values[index]), 0
        while length < _LONGEST and _code_counted_bit(stream, counts, node + 1 + length, size >> length > 0):
            length += 1
        if length:
            negative = _code_counted_bit(stream, counts, node, values[index] < 0)
            size = (1 << length - 1) + code_plain_bits(stream, length - 1, size)
            values[index] = -size if negative else size


@kernel
def _fold_symbols(symbols: Ints, words: Array) -> tuple[int, int]:
    """Fill `words` from the end. Return the final state and the first word used."""
    state, first = 0, len(words)
    for index in range(len(symbols) - 1, -1, -1):
        start, size = int(symbols[index]) >> _WORD_BITS, int(symbols[index]) & (2 * TOTAL - 1)
        if state >> (63 - PRECISION) >= size:
            first -= 1
            words[first] = state & 0xFFFFFFFF
            state >>= _WORD_BITS
        state += state // size * (TOTAL - size) + start
    return state, first


class Coder:
    stream: Ints

    def reserve(self, symbols: int) -> Ints:
        """The stream, for a kernel that codes no more than this many symbols."""
        return self.stream

    def _integers(self, values: Ints, contexts: Ints) -> None:
        if len(values):
            _code_integers(self.reserve((_NODES + ESCAPE_SYMBOLS) * len(values)), contexts, values)


class Writer(Coder):
    def __init__(self) -> None:
        self.stream = np.array([0, FIELDS, False], np.int64)

    @property
    def symbols(self) -> Ints:
        return self.stream[FIELDS : self.stream[POSITION]]

    def reserve(self, symbols: int) -> Ints:
        used = self.stream[POSITION]
        if used + symbols > len(self.stream):
            old, self.stream = self.stream, np.empty(2 * used + symbols, np.int64)
            self.stream[:used] = old[:used]
        return self.stream

    def clear(self) -> None:
        self.stream[POSITION] = FIELDS

    def append(self, *pieces: Ints) -> None:
        """Take over the symbols of other writers."""
        self.reserve(sum(map(len, pieces)))
        for symbols in pieces:
            self.stream[self.stream[POSITION] :][: len(symbols)] = symbols
            self.stream[POSITION] += len(symbols)

    def bits(self) -> float:
        sizes = (self.symbols & (2 * TOTAL - 1)).astype(np.float32)
        return float(-np.log2(sizes / TOTAL).sum())

    def integers(self, values: Array | Sequence[int], contexts: Ints = _ONE_CONTEXT) -> None:
        """Values of one context learn from each other. No call learns from another."""
        self._integers(np.array(values, np.int64), contexts)

    def table(self, rows: Array | Sequence[Sequence[int]]) -> None:
        """Each row as its difference from the row above, with a context for each column."""
        if len(rows):
            steps = np.array(rows, np.int64)
            steps[1:] -= steps[:-1].copy()
            self.integers(steps.ravel(), _COLUMNS[: steps.shape[1]])

    def finish(self) -> bytes:
        words = np.empty(len(self.symbols), np.uint32)
        state, first = _fold_symbols(self.symbols, words)
        head = max((state.bit_length() + 7) // 8, 5 if first < len(words) else 0)
        return state.to_bytes(head, "little") + words[first:].astype("<u4").tobytes()


class Reader(Coder):
    """Whatever the bytes, reading stays within them. `sections` counts the bits read under each name."""

    def __init__(self, data: bytes) -> None:
        head = len(data) if len(data) <= 8 else 5 + (len(data) - 5) % 4
        state = int.from_bytes(data[:head], "little")
        require(state < 1 << 63, "starts in a state that no encoder leaves")
        self.stream = np.empty(FIELDS + (len(data) - head) // 4, np.int64)
        self.stream[:FIELDS] = state, FIELDS, True
        self.stream[FIELDS:] = np.frombuffer(data, "<u4", offset=head)
        self.sections: Counter[str] = Counter()
        self._bits_left = 8 * len(data)

    def close_section(self, name: str) -> None:
        """Count what was read since the last call under `name`."""
        state, position = self.stream[:READING].tolist()
        left = _WORD_BITS * (len(self.stream) - position) + state.bit_length()
        self.sections[name] += self._bits_left - left
        self._bits_left = left

    def array(self, count: int, contexts: Ints = _ONE_CONTEXT) -> Ints:
        """Values that the caller must check. Each is less than 2**40 in size."""
        values = np.zeros(count, np.int64)
        self._integers(values, contexts)
        return values

    def integers(self, count: int, limits: tuple[int, int]) -> list[int]:
        listed: list[int] = self.array(count).tolist()
        require(not count or (limits[0] <= min(listed) and max(listed) <= limits[1]), "has a field past its limits")
        return listed

    def table(self, count: int, limits: Limits) -> list[tuple[int, ...]]:
        """`count` rows, with the least and greatest value of each column in `limits`."""
        if not count:
            return []
        steps = self.array(count * len(limits), _COLUMNS[: len(limits)])
        columns = np.add.accumulate(steps.reshape(count, -1)).T.tolist()
        for column, (lowest, highest) in zip(columns, limits, strict=True):
            require(lowest <= min(column) and max(column) <= highest, "has a field past its limits")
        return list(zip(*columns, strict=True))

    def require_end(self) -> None:
        require(self.stream[:READING].tolist() == [0, len(self.stream)], "does not end where its samples do")


def require(condition: object, fault: str) -> None:
    if not condition:
        raise DamagedArchiveError(f"A lossless block {fault}.")

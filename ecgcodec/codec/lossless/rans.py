"""The writing side of the rANS stream. rANS encodes backwards, so symbols are listed first and become bytes last."""

from collections.abc import Callable, Sequence

import numpy as np

from ecgcodec.arrays import Array, Bytes, Ints
from ecgcodec.native import Out, c_function

_CONTEXTS = np.arange(22)
_SYMBOLS_PER_INTEGER = 24  # Room that is enough for nearly any list.
_MOST_BYTES_PER_SYMBOL = 3
_SHORTEST_HEAD = 5


def list_symbols(write: Callable[[Ints], int], room: int) -> Ints:
    """The symbols that `write` puts in an array. It returns their number, and is called again if they did not fit."""
    while (count := write(symbols := np.empty(room, np.int64))) > room:
        room = count
    symbols.resize(count, refcheck=False)
    return symbols


@c_function
def count_bits(symbols: Ints) -> float:
    """The code length of a list of symbols."""


class Writer:
    def __init__(self) -> None:
        self.pieces: list[Ints] = []

    def integers(self, values: Array | Sequence[int], contexts: Ints = _CONTEXTS[:1]) -> None:
        """Values of one context share an adaptive model, which starts afresh at each call. `contexts` repeat."""
        if len(values):
            listed = np.asarray(values, np.int64)
            room = _SYMBOLS_PER_INTEGER * len(listed)
            self.pieces.append(list_symbols(lambda symbols: _write_integers(symbols, listed, contexts), room))

    def table(self, rows: Array | Sequence[Sequence[int]]) -> None:
        """Each row as its difference from the row above, with a context for each column."""
        if len(rows):
            steps = np.array(rows, np.int64)
            steps[1:] -= steps[:-1].copy()
            self.integers(steps.ravel(), _CONTEXTS[: steps.shape[1]])

    def bits(self) -> float:
        return sum(map(count_bits, self.pieces))

    def finish(self) -> bytes:
        state, words = np.zeros(1, np.int64), np.empty(_MOST_BYTES_PER_SYMBOL * sum(map(len, self.pieces)), np.uint8)
        first = len(words)
        for symbols in reversed(self.pieces):
            first = _encode_symbols(symbols, state, words[:first])
        head = max((int(state[0]).bit_length() + 7) // 8, _SHORTEST_HEAD if first < len(words) else 0)
        return int(state[0]).to_bytes(head, "little") + words[first:].tobytes()


@c_function
def _write_integers(symbols: Out[Ints], values: Ints, contexts: Ints) -> int:
    """List the symbols of values below 2**40 in size, and return their number."""


@c_function
def _encode_symbols(symbols: Ints, state: Out[Ints], words: Out[Bytes]) -> int:
    """Go on from `state`, filling `words` from the end. Return where the filled part starts."""

"""Code what a formula misses, bit by bit, with learnt odds."""

from enum import IntEnum

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossless.entropy.adaptive import code_learnt_bit, nothing_learnt, place_of, within
from ecgcodec.codec.lossless.entropy.rans import ESCAPE_SYMBOLS, Coder, code_escape, wrapped
from ecgcodec.jit import inner_kernel, kernel

_UNARY = 12
_LARGE = 3
_PIECE = 1 << 16


class Contexts(IntEnum):
    """Each suits one kind of miss."""

    TAGGED = 1  # The caller knows best. After two large misses, the next is expected to repeat the last.
    RECENT = 2  # Rounding that goes on as it has lately.
    SMOOTH = 3  # A filtered signal on its way from one point of a grid to another.


class MissCoder:
    """What is learnt from one lead serves the next, where their tags agree."""

    def __init__(self) -> None:
        self.learnt = np.empty(0, np.int32)

    def code(
        self, coder: Coder, contexts: int, samples: Array, guesses: Array, tags: Array, second_tags: Array
    ) -> None:
        """Write or read `samples` against `guesses`. The tags say what is known of each. All are int32."""
        if not len(self.learnt):
            self.learnt = nothing_learnt()
        for start in range(0, len(samples), _PIECE):
            rows = [row[start : start + _PIECE] for row in (samples, guesses, tags, second_tags)]
            stream = coder.reserve((_UNARY + 2 + ESCAPE_SYMBOLS) * len(rows[0]))
            if contexts == Contexts.SMOOTH:
                _code_smooth(stream, self.learnt, *rows[:3])
            else:
                _code_plain(stream, self.learnt, contexts == Contexts.RECENT, *rows)


@inner_kernel
def _code_sample(stream: Ints, learnt: Array, places: tuple[int, ...], guess: int, sample: int) -> int:
    """Whether the guess misses, the sign, and then the size in unary."""
    miss = wrapped(sample - guess)
    if not code_learnt_bit(stream, learnt, places, 0, miss != 0):
        return wrapped(guess)
    negative, size = code_learnt_bit(stream, learnt, places, 1, miss < 0), 1
    while size <= _UNARY and code_learnt_bit(stream, learnt, places, 2 * size + int(negative), abs(miss) > size):
        size += 1
    if size > _UNARY:
        size += code_escape(stream, abs(miss) - size)
    return wrapped(guess - size if negative else guess + size)


@kernel
def _code_plain(
    stream: Ints, learnt: Array, recent: bool, samples: Array, guesses: Array, tags: Array, second_tags: Array
) -> None:
    last = before_last = past = 0
    for index in range(len(samples)):
        guess, tag = int(guesses[index]), int(tags[index])
        if recent:
            places = place_of(0, tag), place_of(1, past * 16 + tag)
        else:
            places = place_of(2, tag), place_of(3, wrapped(int(second_tags[index]) * 16 + within(last, _LARGE + 1)))
            guess += last if abs(last) > _LARGE and abs(before_last) > _LARGE else 0
        samples[index] = value = _code_sample(stream, learnt, places, guess, int(samples[index]))
        before_last, last = last, wrapped(value - int(guesses[index]))
        past = (past & 127) << 7 | within(last, _LARGE) << 4 | tag & 15


@kernel
def _code_smooth(stream: Ints, learnt: Array, samples: Array, guesses: Array, tags: Array) -> None:
    past = previous = slope = earlier_slope = 0
    end = len(samples) - 1
    for index in range(len(samples)):
        guess, tag = int(guesses[index]), int(tags[index])
        ahead, further = int(guesses[np.uint64(min(index + 1, end))]), int(guesses[np.uint64(min(index + 2, end))])
        shape = (within(previous - guess, 15) * 32 + within(ahead - guess, 15)) * 32 + slope
        longer = (shape * 32 + within(further - ahead, 15)) * 32 + earlier_slope
        places = place_of(4, past * 16 + tag), place_of(5, shape), place_of(6, longer)
        samples[index] = value = _code_sample(stream, learnt, places, guess, int(samples[index]))
        past = within(wrapped(value - guess), _LARGE) << 4 | tag
        previous, slope, earlier_slope = value, within(value - previous, 15), slope

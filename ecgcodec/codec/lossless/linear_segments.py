"""Code a lead in which a recorder drew straight lines through the quiet stretches, as fan compression does.

The lead is a row of pieces, each one sample or one line. A line costs its length and its rise, and nothing more.
"""

from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossless import sample_loop as loop
from ecgcodec.codec.lossless.beat_template import IN_QRS, MARGIN, PHASE, START, STOP, recall, remember
from ecgcodec.codec.lossless.entropy.adaptive import code_learnt_bit
from ecgcodec.codec.lossless.entropy.rans import size_of, wrapped
from ecgcodec.codec.lossless.entropy.student_t import UNIT, UNIT_BITS, code_miss
from ecgcodec.codec.lossless.sample_loop import HISTORY_BITS, activity_near, bend_near
from ecgcodec.jit import inner_kernel, kernel

LONGEST_LINE = 56
AWAY, NEAREST, TOWARDS = range(3)  # How a line's samples are rounded, as seen from its start.

_NODES = 8
_BUSY_PLACES, _SLOPE_PLACES, PLACES = 16 * _NODES, 32 * _NODES, 96 * _NODES
_LEVELS = np.array([(size * size).bit_length() for size in range(128)], np.int32)


class Lines(NamedTuple):
    """The lengths that a piece may have, rising from 1, and the rounding. A piece's mark is its length's position."""

    lengths: tuple[int, ...]
    rounding: int


@inner_kernel
def rounding_bias(rounding: int, length: int) -> int:
    return length - 1 if rounding == AWAY else length >> 1 if rounding == NEAREST else 0


@kernel
def code_lead_with_lines(
    stream: Ints, samples: Array, history: Array, row: int, activity: Array, runs: Ints, memory: Array, terms: Ints,
    weights: Ints, shape: Array, settings: Ints, lengths: Ints, rounding: int, marks: Array, learnt: Array,
) -> None:  # fmt: skip
    """Like `code_lead`. When writing, `marks` holds each piece's mark at its first sample.

    Few samples begin a piece, so the terms are summed for those alone.
    """
    slopes, errors, means = history[row + loop.SLOPES], history[row + loop.ERRORS], history[row + loop.MEANS]
    flat_history = history.reshape(history.size)
    taps, counts = np.empty((2, len(terms), 2), np.int64), np.zeros(2, np.int64)
    for side in range(2):
        for term in range(len(terms)):
            taps[side, counts[side], 0] = terms[term, 0] * history.shape[1] + MARGIN - terms[term, 1]
            taps[side, counts[side], 1] = weights[side, term]
            counts[side] += weights[side, term] != 0
    previous, fast, slow = int(settings[loop.PREVIOUS]), settings[loop.FAST_SIZE], settings[loop.FAST_SIZE]
    at, state = 0, 4
    for index in range(len(runs)):
        run = runs[index]
        side, origin = run[IN_QRS], run[START] - run[PHASE]
        recall(memory, run, means)
        while at < run[STOP]:
            mark = _code_mark(stream, learnt, slopes, activity, lengths, state, at, int(marks[np.uint64(at)]))
            length, total = int(lengths[np.uint64(mark)]), 0
            for tap in range(counts[side]):
                total += taps[side, tap, 1] * int(flat_history[np.uint64(taps[side, tap, 0] + at)])
            expected = int(total) >> loop.WEIGHT_BITS + HISTORY_BITS - UNIT_BITS
            scale = _scale(settings, slopes, means, activity, at, fast, slow)
            if mark:
                usual_rise = 0
                for phase in range(at - origin, min(at - origin + length, memory.shape[1])):
                    usual_rise += int(memory[0, np.uint64(phase)])
                expected = ((12 if state < 4 or length <= 4 else 2) * expected + 5 * usual_rise) >> 3
                scale = 160 + (7 * scale >> 2)
            whole = (expected + UNIT // 2) >> UNIT_BITS
            centre, end = expected - (whole << UNIT_BITS), int(samples[np.uint64(min(at + length, len(samples)) - 1)])
            miss = code_miss(stream, shape, centre, scale, wrapped(end - previous - whole))
            rise = wrapped(whole + miss)
            if mark:
                _draw(samples, slopes, errors, at, previous, rise, length, rounding_bias(rounding, length))
                state = (length > 4) + (length > 8) + (length > 16)
            else:
                samples[np.uint64(at)] = wrapped(previous + rise)
                slopes[np.uint64(MARGIN + at)] = slope = wrapped(rise << HISTORY_BITS)
                errors[np.uint64(MARGIN + at)] = wrapped(slope - (expected >> UNIT_BITS - HISTORY_BITS))
                size = abs(miss * UNIT - centre) * (loop.SIZE_UNIT // UNIT)
                fast += (size - fast) >> loop.FAST_SHIFT
                slow += (size - slow) >> loop.SLOW_SHIFT
                state = min(max(state + 1, 4), 9)
            previous, at = wrapped(previous + rise), at + length
        remember(memory, run, slopes)


@inner_kernel
def _level(size: int) -> int:
    """0 to 14, two to an octave."""
    return int(_LEVELS[np.uint64(min(size, 127))])


@inner_kernel
def _code_mark(
    stream: Ints, learnt: Array, slopes: Array, activity: Array, lengths: Ints, state: int, at: int, mark: int
) -> int:
    """In unary. `state` is 0 to 3 after a line, by its length, and from 4 up counts the single samples since."""
    last, before_last = int(slopes[np.uint64(MARGIN + at - 1)]), int(slopes[np.uint64(MARGIN + at - 2)])
    slope = 2 * _level(size_of(last) >> HISTORY_BITS) + (last * before_last < 0)
    for passed in range(len(lengths) - 1):
        busy = _level(activity_near(activity, MARGIN + at + lengths[passed + 1] - 4) >> 6)
        places = state * _NODES, _BUSY_PLACES + busy * _NODES, _SLOPE_PLACES + slope * _NODES
        if not code_learnt_bit(stream, learnt, places, min(passed, _NODES - 1), mark > passed):
            return passed
    return len(lengths) - 1


@inner_kernel
def _scale(settings: Ints, slopes: Array, means: Array, activity: Array, at: int, fast: int, slow: int) -> int:
    scale = settings[loop.FLOOR] * UNIT + settings[loop.FAST] * fast + settings[loop.SLOW] * slow
    scale += settings[loop.ACTIVITY] * activity_near(activity, MARGIN + at - 2)
    scale += settings[loop.BEND] * bend_near(means, MARGIN + at - 3)
    return int(scale + settings[loop.SLOPE] * size_of(slopes[np.uint64(MARGIN + at - 1)])) >> loop.SCALE_BITS


@inner_kernel
def _draw(
    samples: Array, slopes: Array, errors: Array, start: int, previous: int, rise: int, length: int, bias: int
) -> None:
    sign, whole = -1 if rise < 0 else 1, abs(rise) // length
    part = abs(rise) - whole * length
    for at in range(start, min(start + length, len(samples))):
        bias += part
        slope = sign * (whole + (bias >= length))
        bias -= length * (bias >= length)
        samples[np.uint64(at)] = previous = wrapped(previous + slope)
        slopes[np.uint64(MARGIN + at)], errors[np.uint64(MARGIN + at)] = wrapped(slope << HISTORY_BITS), 0

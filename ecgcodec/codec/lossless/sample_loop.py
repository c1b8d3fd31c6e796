"""The loop that predicts and codes one lead, in either direction. Everything in it is integer arithmetic."""

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossless.beat_template import IN_QRS, LONGEST_RUN, MARGIN, START, STOP, recall, remember
from ecgcodec.codec.lossless.entropy.rans import INT32, TOTAL, code_bit, size_of, wrapped
from ecgcodec.codec.lossless.entropy.student_t import UNIT, UNIT_BITS, code_miss, code_usual_miss
from ecgcodec.jit import inner_kernel, kernel

SLOPES, ERRORS, MEANS, ROWS_A_LEAD = range(4)
HISTORY_BITS = 4  # History is in 16ths of a sample's unit.
WEIGHT_BITS = 16

# A lead's settings: the weights of the scale's terms, and then what the loop carries from run to run.
FLOOR, FAST, SLOW, ACTIVITY, BEND, SLOPE, SCALE_TERMS = range(7)
_TOLERANCE, PREVIOUS, FAST_SIZE, _SLOW_SIZE, _FLAT, _CHANGE_SLOTS = range(SCALE_TERMS, SCALE_TERMS + 6)
SCALE_BITS = 12
SIZE_UNIT = 4 * UNIT
FAST_SHIFT, SLOW_SHIFT = 3, 6
FLAT_RUN = 24

_ACTIVITY_LIMIT = 16 * UNIT
_NEAR_TAPS = 2  # These stay in registers: a vector load of what was only just stored would stall.
_LANES = 4
_VECTOR_SAMPLES = 16


def lead_settings(scale_weights: list[int], tolerance: int, first: int, opening: int) -> Ints:
    return np.array([*scale_weights, tolerance, first, opening, opening, 0, TOTAL // 8], np.int64)


@kernel
def code_lead(
    stream: Ints, samples: Array, history: Array, row: int, activity: Array, runs: Ints, memory: Array, terms: Ints,
    weights: Ints, order: int, shape: Array, settings: Ints,
) -> None:  # fmt: skip
    """`weights` is (2, terms), and the first `order` terms are the lead's own slopes.

    All the others are known before a run begins, so they are summed for the whole run in loops that vectorise.
    """
    slopes, errors, means = history[row + SLOPES], history[row + ERRORS], history[row + MEANS]
    sums, scales = np.empty(LONGEST_RUN, np.int64), np.empty(LONGEST_RUN, np.int64)
    others, own = np.zeros((2, 3, len(terms) + _LANES), np.int32), np.zeros((2, MARGIN), np.int32)
    counts = np.empty((2, 2), np.int64)
    for side in range(2):
        counts[side, 0], counts[side, 1] = _arrange(terms, weights[side], order, own[side], others[side])
    for index in range(len(runs)):
        run = runs[index]
        start, stop, side = run[START], run[STOP], run[IN_QRS]
        padded = -((start - stop) // _VECTOR_SAMPLES) * _VECTOR_SAMPLES
        recall(memory, run, means)
        _sum_terms(history, others[side], counts[side, 1], MARGIN + start, sums[:padded])
        _known_scales(activity[MARGIN + start - 2 :], means[MARGIN + start - 3 :], settings, scales[:padded])
        own_weights = own[side, MARGIN - counts[side, 0] :]
        _code_run(
            stream, samples[start:stop], slopes[start:], errors[start:], sums, scales, own_weights, shape, settings
        )
        remember(memory, run, slopes)


@inner_kernel
def _arrange(terms: Ints, weights: Ints, order: int, own: Array, others: Array) -> tuple[int, int]:
    """Put the lead's own weights at the end of `own`, oldest first, and the rows, lags and weights of the other terms
    that count in `others`. Return how many to use of each."""
    taps = count = 0
    for term in range(len(terms)):
        if weights[term] and term < order:
            own[MARGIN - 1 - term], taps = weights[term], term + 1
        elif weights[term]:
            others[0, count], others[1, count], others[2, count] = terms[term, 0], terms[term, 1], weights[term]
            count += 1
    return _NEAR_TAPS + (taps - _NEAR_TAPS + _LANES - 1) // _LANES * _LANES, count


@inner_kernel
def _sum_terms(history: Array, others: Array, count: int, start: int, sums: Ints) -> None:
    """Four terms a pass, which saves most of the loads and stores of the sums."""
    rows, lags, weights = others[0], others[1], others[2]
    for index in range(len(sums)):
        sums[index] = 0
    for term in range(0, count, 4):
        first = history[rows[term], start - lags[term] :]
        second = history[rows[term + 1], start - lags[term + 1] :]
        third = history[rows[term + 2], start - lags[term + 2] :]
        fourth = history[rows[term + 3], start - lags[term + 3] :]
        a, b, c, d = int(weights[term]), int(weights[term + 1]), int(weights[term + 2]), int(weights[term + 3])
        for index in range(len(sums)):
            sums[index] += (
                a * int(first[index]) + b * int(second[index]) + c * int(third[index]) + d * int(fourth[index])
            )


@inner_kernel
def activity_near(activity: Array, index: int) -> int:
    """How large the earlier leads' errors were over five samples, which begin at `index`."""
    total = 0
    for offset in range(5):
        total += int(activity[np.uint64(index + offset)])
    return total


@inner_kernel
def bend_near(means: Array, index: int) -> int:
    """How sharply the mean cycle turns over six samples, which begin at `index`."""
    total = 0
    for offset in range(5):
        total += abs(wrapped(int(means[np.uint64(index + offset + 1)]) - int(means[np.uint64(index + offset)])))
    return total


@inner_kernel
def _known_scales(activity: Array, means: Array, settings: Ints, scales: Ints) -> None:
    """Neither sum can wrap. Saying so lets them be vectors of int32."""
    floor, by_activity, by_bend = settings[FLOOR] * UNIT, settings[ACTIVITY], wrapped(int(settings[BEND]))
    for index in range(len(scales)):
        scales[index] = (
            floor + by_activity * wrapped(activity_near(activity, index)) + by_bend * wrapped(bend_near(means, index))
        )


@inner_kernel
def _code_run(
    stream: Ints, samples: Array, slopes: Array, errors: Array, sums: Ints, scales: Ints, weights: Array,
    shape: Array, settings: Ints,
) -> None:  # fmt: skip
    previous, fast, slow, flat = int(settings[PREVIOUS]), settings[FAST_SIZE], settings[_SLOW_SIZE], settings[_FLAT]
    last, far = int(slopes[MARGIN - 1]), len(weights) - _NEAR_TAPS
    usual_below = 0 if settings[_TOLERANCE] else FLAT_RUN
    for index in range(len(samples)):
        total = sums[index] + int(weights[np.uint64(far)]) * int(slopes[np.uint64(MARGIN - 2 + index)])
        for tap in range(far):
            total += int(weights[tap]) * int(slopes[np.uint64(MARGIN - _NEAR_TAPS - far + index + tap)])
        expected = int(total + int(weights[np.uint64(far + 1)]) * last) >> WEIGHT_BITS + HISTORY_BITS - UNIT_BITS
        scale = (
            scales[index] + settings[FAST] * fast + settings[SLOW] * slow + settings[SLOPE] * size_of(last)
        ) >> SCALE_BITS
        whole = (expected + UNIT // 2) >> UNIT_BITS
        centre, done, miss = expected - (whole << UNIT_BITS), False, 0
        if flat < usual_below:
            done, miss = code_usual_miss(stream, shape, centre, scale, int(samples[index]) - previous - whole)
        if done:
            slope, size = whole + miss, abs(miss * UNIT - centre)
        else:
            slope, expected, size = _code_sample(
                stream, shape, settings, flat, previous, expected, scale, int(samples[index])
            )
        fast += (size * (SIZE_UNIT // UNIT) - fast) >> FAST_SHIFT
        slow += (size * (SIZE_UNIT // UNIT) - slow) >> SLOW_SHIFT
        slopes[np.uint64(MARGIN + index)] = last = wrapped(slope << HISTORY_BITS)
        errors[np.uint64(MARGIN + index)] = wrapped(last - (expected >> UNIT_BITS - HISTORY_BITS))
        samples[index] = previous = wrapped(previous + slope)
        flat = (flat + 1) * (last == 0)
    settings[PREVIOUS], settings[FAST_SIZE], settings[_SLOW_SIZE], settings[_FLAT] = previous, fast, slow, flat


@kernel
def _code_sample(
    stream: Ints, shape: Array, settings: Ints, flat: int, previous: int, expected: int, scale: int, value: int
) -> tuple[int, int, int]:
    """Any sample at all. Return the decoder's slope, the slope that was expected, and the size of the miss."""
    tolerance, slots = int(settings[_TOLERANCE]), int(settings[_CHANGE_SLOTS])
    if flat >= FLAT_RUN:
        changed = code_bit(stream, TOTAL - slots, abs(value - previous) > tolerance)
        settings[_CHANGE_SLOTS] = slots + ((TOTAL // 2 - slots) >> 4 if changed else -(slots >> 5))
        if not changed:
            return 0, 0, 0
    whole = (expected + UNIT // 2) >> UNIT_BITS
    step, centre, guess = 2 * tolerance + 1, expected - (whole << UNIT_BITS), previous + whole
    miss = wrapped(value - guess)
    if tolerance:
        guess, centre = min(max(guess, INT32[0]), INT32[1]), (centre + tolerance) // step
        miss = (value - guess + tolerance) // step
    miss = code_miss(stream, shape, centre, scale, miss)
    value = min(max(guess + miss * step, INT32[0]), INT32[1]) if tolerance else guess + miss
    return value - previous, expected, abs(miss * UNIT - centre)


@kernel
def note_activity(errors: Array, activity: Array) -> None:
    """Blend in a lead's errors, each as a multiple of their mean size."""
    total = 0
    for index in range(len(errors)):
        total += size_of(errors[index])
    gain = wrapped((UNIT << 20) // (total // (len(errors) - 2 * MARGIN) + 1))
    for index in range(len(errors)):
        size = min(abs(int(errors[index]) * gain) >> 20, _ACTIVITY_LIMIT)
        activity[index] = (5 * int(activity[index]) + 3 * size) >> 3

"""Find the straight lines that a recorder drew, and the lengths that it gave them."""

from collections.abc import Sequence

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossless.linear_segments import AWAY, NEAREST, TOWARDS, Lines, rounding_bias
from ecgcodec.jit import inner_kernel, kernel

INSIDE = 255  # The mark of a sample that a line passes over.

_SAMPLED = 1024
_SAMPLED_LEADS = 8
_SHORTEST, _TELLING, _LONGEST = 4, 10, 32
_LEAST_COVER = 0.06
_LEAST_SHARE = 0.03
_PEAK = 2
_SURE_SHARE = 0.7
_FEWEST_LINES = 30
_SINGLE_BITS, _LINE_BITS = 5, 12  # Roughly, in half bits.


def find_lines(rows: Sequence[Array]) -> tuple[Lines | None, bool]:
    """Lines, if long ones cover much of the rows, and whether they are sure to pay.

    A slow, clean signal has lines by chance, but of every length. A recorder prefers a few.
    """
    some = np.concatenate([_middle(row, _SAMPLED) for row in rows[:: -(-len(rows) // _SAMPLED_LEADS)]])
    cover, rounding = max((_cover(some, rounding), rounding) for rounding in (AWAY, NEAREST, TOWARDS))
    if cover < _LEAST_COVER * len(some):
        return None, False
    lines = Lines((1, *range(_SHORTEST, _LONGEST + 1)), rounding)
    counts = _uneven_lines(some, lines)
    peaks = np.flatnonzero(counts[1:-1] > _PEAK * np.maximum(counts[:-2], counts[2:])) + 1
    if not counts[peaks].sum() > _SURE_SHARE * counts.sum() > _FEWEST_LINES:
        return lines, False
    # Two lines that happen to make one leave small peaks too. They shrink once no other length is allowed.
    counts = _uneven_lines(some, Lines((1, *peaks.tolist()), rounding))
    return Lines((1, *np.flatnonzero(counts > _LEAST_SHARE * counts.sum()).tolist()), rounding), True


def share_on_lines(samples: Array) -> float:
    """Of long, sloping lines. A lead that was worked out from two with lines has few."""
    some = _middle(samples, 2 * _SAMPLED)
    for rounding in (AWAY, NEAREST, TOWARDS):
        if (share := _cover(some, rounding) / len(some)) > _LEAST_COVER:
            return share
    return 0.0


def _middle(samples: Array, count: int) -> Array:
    return np.asarray(samples[max(len(samples) - count, 0) // 2 :][:count])


def mark_pieces(samples: Array, lines: Lines) -> Array:
    """Each piece's mark at its first sample, and INSIDE at the others."""
    marks = np.zeros(len(samples), np.uint8)
    _parse(samples, np.array(lines.lengths), lines.rounding, np.zeros(len(samples) + 1, np.int64), marks)
    return marks


def _uneven_lines(samples: Array, lines: Lines) -> Ints:
    """How many lines there are of each length. Those of one slope all along could be cut anywhere, and do not count."""
    marks = mark_pieces(samples, lines)
    starts = np.flatnonzero((marks > 0) & (marks != INSIDE))
    lengths = np.array(lines.lengths)[marks[starts]]
    rises = samples[starts + lengths - 1] - samples[np.maximum(starts - 1, 0)]
    return np.bincount(lengths[rises % lengths != 0], minlength=_LONGEST + 2)


@inner_kernel
def _sample(samples: Array, at: int) -> int:
    """The first sample also stands before itself."""
    return int(samples[np.uint64(max(at, 0))])


@inner_kernel
def _is_line(samples: Array, start: int, length: int, rounding: int) -> bool:
    origin = _sample(samples, start - 1)
    rise, rest = _sample(samples, start + length - 1) - origin, rounding_bias(rounding, length)
    sign = -1 if rise < 0 else 1
    for at in range(start, start + length - 1):
        rest += sign * rise
        if not 0 <= rest - sign * (int(samples[np.uint64(at)]) - origin) * length < length:
            return False
    return abs(rise) < 1 << 30


@kernel
def _cover(samples: Array, rounding: int) -> int:
    """How many samples lie on long lines that climb in uneven steps."""
    cover = start = 0
    while start < len(samples) - _TELLING:
        start += 1
        lowest = highest = _sample(samples, start) - _sample(samples, start - 1)
        for length in range(2, min(_LONGEST, len(samples) - start) + 1):
            end = _sample(samples, start + length - 1)
            slope = end - _sample(samples, start + length - 2)
            lowest, highest = min(lowest, slope), max(highest, slope)
            if highest - lowest > 1:
                break
            steps_up = end - _sample(samples, start - 1) - lowest * length
            if length >= _TELLING and 1 < steps_up < length - 1 and _is_line(samples, start, length, rounding):
                cover, start = cover + length, start + length - 1
                break
    return cover


@kernel
def _parse(samples: Array, lengths: Ints, rounding: int, costs: Ints, marks: Array) -> None:
    """The cheapest row of pieces, by dynamic programming from the end."""
    even = following = 0
    for start in range(len(samples) - 1, -1, -1):
        slope = _sample(samples, start) - _sample(samples, start - 1)
        even, following = even + 1 if abs(slope - following) <= 1 else 1, slope  # No line reaches further than this.
        least = costs[np.uint64(start + 1)] + _SINGLE_BITS
        for mark in range(1, len(lengths)):
            length = lengths[mark]
            if length > even:
                break
            cost = costs[np.uint64(start + length)] + _LINE_BITS
            if cost < least and _is_line(samples, start, length, rounding):
                least, marks[np.uint64(start)] = cost, mark
        costs[np.uint64(start)] = least + min(abs(slope), 4)
    start = 0
    while start < len(samples):
        stop = start + lengths[marks[start]]
        for inside in range(start + 1, stop):
            marks[inside] = INSIDE
        start = stop

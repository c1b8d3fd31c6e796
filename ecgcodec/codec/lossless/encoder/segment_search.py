"""Find the linear segments that a recorder drew, and the lengths that it gave them."""

from collections.abc import Sequence

import numpy as np

from ecgcodec.arrays import Bytes, Int32s, Ints
from ecgcodec.codec.lossless.predictor import Segments
from ecgcodec.native import Out, c_function

INSIDE = 255  # The mark of a sample that a segment passes over.

_ROUNDINGS = range(3)  # Away from a segment's start, to nearest, and towards its start.
_SAMPLED = 1024
_SAMPLED_LEADS = 8
_SHORTEST, _LONGEST = 4, 32
_LEAST_COVER = 0.06
_LEAST_SHARE = 0.03
_PEAK = 2
_SURE_SHARE = 0.7
_FEWEST_SEGMENTS = 30


def find_segments(rows: Sequence[Int32s]) -> tuple[Segments | None, bool]:
    """Segments, if long ones cover much of the rows, and whether they are sure to pay.

    A slow, clean signal has segments by chance, but of every length. A recorder prefers a few.
    """
    some = np.concatenate([_middle(row, _SAMPLED) for row in rows[:: -(-len(rows) // _SAMPLED_LEADS)]])
    cover, rounding = max((_count_on_segments(some, rounding), rounding) for rounding in _ROUNDINGS)
    if cover < _LEAST_COVER * len(some):
        return None, False
    segments = Segments((1, *range(_SHORTEST, _LONGEST + 1)), rounding)
    counts = _uneven_segments(some, segments)
    peaks = np.flatnonzero(counts[1:-1] > _PEAK * np.maximum(counts[:-2], counts[2:])) + 1
    if not counts[peaks].sum() > _SURE_SHARE * counts.sum() > _FEWEST_SEGMENTS:
        return segments, False
    # Two segments that happen to be collinear leave small peaks too. They shrink once no other length is allowed.
    counts = _uneven_segments(some, Segments((1, *peaks.tolist()), rounding))
    return Segments((1, *np.flatnonzero(counts > _LEAST_SHARE * counts.sum()).tolist()), rounding), True


def share_on_segments(samples: Int32s) -> float:
    """The share of samples on long, sloping segments. A lead that was derived from two with segments has few."""
    some = _middle(samples, 2 * _SAMPLED)
    shares = (_count_on_segments(some, rounding) / len(some) for rounding in _ROUNDINGS)
    return next((share for share in shares if share > _LEAST_COVER), 0.0)


def mark_pieces(samples: Int32s, segments: Segments) -> Bytes:
    """Each piece's mark at its first sample, and INSIDE at the others."""
    marks = np.empty(len(samples), np.uint8)
    _mark_pieces(samples, np.array(segments.lengths), segments.rounding, marks)
    return marks


def _middle(samples: Int32s, count: int) -> Int32s:
    return samples[max(len(samples) - count, 0) // 2 :][:count]


def _uneven_segments(samples: Int32s, segments: Segments) -> Ints:
    """How many segments there are of each length. Those of equal steps could be cut anywhere, and do not count."""
    marks = mark_pieces(samples, segments)
    starts = np.flatnonzero((marks > 0) & (marks != INSIDE))
    lengths = np.array(segments.lengths)[marks[starts]]
    rises = samples[starts + lengths - 1] - samples[np.maximum(starts - 1, 0)]
    return np.bincount(lengths[rises % lengths != 0], minlength=_LONGEST + 2)


@c_function
def _count_on_segments(samples: Int32s, rounding: int) -> int:
    """How many samples lie on long segments that climb in uneven steps."""


@c_function
def _mark_pieces(samples: Int32s, lengths: Ints, rounding: int, marks: Out[Bytes]) -> None:
    """Mark the cheapest row of pieces."""

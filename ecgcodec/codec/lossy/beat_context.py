"""What the beat model tells the entropy coder about each column of a later layer."""

import math

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossy.beat_times import Timing
from ecgcodec.codec.lossy.entropy.coefficients import Kind, Surroundings, plain_surroundings
from ecgcodec.codec.lossy.entropy.context_features import GUIDE, HINTS, NOVELTY, OFFSET, PHASE, PHASES
from ecgcodec.codec.lossy.entropy.context_model import LOGARITHMS, logarithm
from ecgcodec.codec.lossy.wavelet import band_edges
from ecgcodec.jit import inner_kernel, kernel

_SIZE_CAP = 1 << 9
_FAR = 128


def wavelet_surroundings(kind: Kind, length: int, fs: float) -> Surroundings:
    return plain_surroundings(kind, band_edges(length), min(max(math.frexp(fs)[1] - 2, 0), 11))


def shape_surroundings(
    timing: Timing, fs: float, mean: Ints | None = None, earlier: Ints | None = None
) -> Surroundings:
    """For the mean beat, or given that and the `basis_sizes` so far, for a basis vector."""
    around = wavelet_surroundings(Kind.MEAN if mean is None else Kind.BASIS, timing.width, fs)
    _time_hints(around.hints, around.edges, timing.lead_in, _ticks(fs))
    if mean is not None and earlier is not None:
        _log_sizes(mean, around.hints[GUIDE])
        around.hints[NOVELTY] = LOGARITHMS[earlier]
    return around


def basis_sizes(earlier: Ints, vector: Ints) -> Ints:
    """A fading sum of the sizes in each column of the basis vectors."""
    return earlier - (earlier + 3 >> 2) + 2 * column_sizes(vector)


def add_beat_hints(around: Surroundings, timing: Timing, fs: float, mean: Ints, weights: Ints) -> None:
    """Give a residual's columns the hints of the place in the beat that they fall on."""
    shape = shape_surroundings(timing, fs)
    _log_sizes(mean, shape.hints[GUIDE])
    _lay_hints(around.hints, around.edges, shape.hints, shape.edges, timing.starts, weights, _ticks(fs))


def _ticks(fs: float) -> int:
    return max(1, min(int(fs), 1 << 30))


@kernel
def column_sizes(values: Ints) -> Ints:
    sizes = np.zeros(values.shape[1], np.int64)
    for row in range(len(values)):
        for column in range(len(sizes)):
            sizes[column] = min(sizes[column] + min(abs(values[row, column]), _SIZE_CAP), _SIZE_CAP)
    return sizes


@kernel
def _log_sizes(values: Ints, out: Array) -> None:
    sizes = column_sizes(values)
    for column in range(len(sizes)):
        out[column] = logarithm(sizes[column])


@inner_kernel
def _level(edges: Ints, band: int) -> int:
    """A band has one coefficient for each 2^level samples."""
    return len(edges) - 1 - max(band, 1)


@kernel
def _time_hints(hints: Array, edges: Ints, lead_in: int, ticks: int) -> None:
    for band in range(1, len(edges) - 1):
        level = _level(edges, band)
        for index in range(edges[band + 1] - edges[band]):
            away = (2 * index + 1 << level - 1) - lead_in
            size = logarithm(min(abs(away) * 128 // ticks, 255))
            hints[OFFSET, edges[band] + index] = size if away > 0 else -size


@kernel
def _lay_hints(
    hints: Array, edges: Ints, shape: Array, shape_edges: Ints, starts: Ints, weights: Ints, ticks: int
) -> None:
    sizes = column_sizes(weights)
    for level in range(1, min(len(edges), len(shape_edges)) - 1):
        start, end = edges[-1 - level], edges[len(edges) - level]
        first, last = shape_edges[-1 - level], shape_edges[len(shape_edges) - level] - 1
        coarser = 0
        while ticks >> level + coarser > PHASES - 2:
            coarser += 1
        one = np.zeros((HINTS, last + 1 - first), np.int16)
        for place in range(one.shape[1]):
            at = first + place
            beside = int(shape[GUIDE, max(at - 1, first)]) + int(shape[GUIDE, min(at + 1, last)])
            one[PHASE, place], one[OFFSET, place] = min(1 + (place >> coarser), PHASES - 1), shape[OFFSET, at]
            one[GUIDE, place] = 2 * int(shape[GUIDE, at]) + beside >> 2
        hints[OFFSET, start:end] = _FAR
        for beat in range(len(starts)):
            column = start + (starts[beat] + (1 << level - 1) - 1 >> level)
            stop = end if beat + 1 == len(starts) else start + (starts[beat + 1] + (1 << level - 1) - 1 >> level)
            one[NOVELTY, : stop - column] = logarithm(sizes[beat])
            for hint in range(HINTS):
                line = hints[hint, max(column, start) : max(min(stop, end), 0)]
                source = one[hint, max(start - column, 0) :]
                for place in range(min(len(line), len(source))):
                    line[place] = source[place]

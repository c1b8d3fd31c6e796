"""Which peaks of the QRS strength are beats: the sequence that best weighs their heights against the rhythm."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgcodec.arrays import Floats, Ints
from ecgcodec.beats.qrs_strength import Strength
from ecgcodec.native import Out, c_function

_REFRACTORY_S = 0.2
_LOWEST_PEAK = 0.08
_LEAST_CONTRAST = 1.2  # Over the floor. Steady hum has none.
_THRESHOLD, _THRESHOLD_PER_FLOOR = 0.2, 0.7
_SURE, _SURE_PER_FLOOR = 0.5, 0.3
_TALLEST = 1.5
_USUAL_INTERVALS = 9
_USUAL_RANGE_S = (0.25, 2.0)


def choose_peaks(strength: Strength, fs: float) -> Ints:
    """A peak scores the log of its height over a threshold, so the rhythm decides only for peaks near that."""
    reach = round(_REFRACTORY_S * fs)
    peaks = np.empty(len(strength.curve) // reach + 1, np.int64)
    peaks = peaks[: _local_maxima(strength.curve, reach, peaks)]
    peaks = peaks[strength.curve[peaks] > np.maximum(_LOWEST_PEAK, _LEAST_CONTRAST * strength.floor[peaks])]
    times_s, heights, floor = peaks / fs, strength.curve[peaks], strength.floor[peaks]
    merits = np.log(np.minimum(heights, _TALLEST) / (_THRESHOLD + _THRESHOLD_PER_FLOOR * floor))
    usual_s = usual_intervals(times_s[heights > _SURE + _SURE_PER_FLOOR * floor], times_s)
    return peaks[_best_sequence(times_s, heights, merits, np.clip(usual_s, *_USUAL_RANGE_S))]


def usual_intervals(beats_s: Floats, times_s: Floats) -> Floats:
    """The median interval of the beats around each of `times_s`, or a second if there is no interval."""
    if len(beats_s) < 2:
        return np.ones(len(times_s))
    width = min(_USUAL_INTERVALS, len(beats_s) - 1)
    medians = np.sort(sliding_window_view(np.diff(beats_s), width), axis=1)[:, width // 2]
    return np.interp(times_s, beats_s[width // 2 :][: len(medians)], medians)


def _best_sequence(times_s: Floats, heights: Floats, merits: Floats, usual_s: Floats) -> list[int]:
    scores, previous = merits.copy(), np.empty(len(merits), np.int64)
    _score_sequences(times_s, heights, usual_s, scores, previous)
    chosen, peak = [], int(scores.argmax()) if scores.max(initial=0) > 0 else -1
    while peak >= 0:
        chosen.append(peak)
        peak = previous.item(peak)
    return chosen[::-1]


@c_function
def _local_maxima(curve: Floats, reach: int, found: Out[Ints]) -> int:
    """List the samples that are highest within `reach` on either side, and return their count."""


@c_function
def _score_sequences(
    times_s: Floats, heights: Floats, usual_s: Floats, scores: Out[Floats], previous: Out[Ints]
) -> None:
    """Dynamic programming: add to each peak's score that of the best sequence before it, which ends at `previous`."""

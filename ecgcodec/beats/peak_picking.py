"""Which peaks of the QRS strength are beats: the sequence that best weighs their heights against the rhythm."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgcodec.arrays import Bools, Floats, Ints
from ecgcodec.beats.qrs_strength import Strength
from ecgcodec.jit import kernel

_REFRACTORY_S = 0.2
_LOWEST_PEAK = 0.08
_LEAST_CONTRAST = 1.2  # Over the floor. Steady hum has none.
_THRESHOLD, _THRESHOLD_PER_FLOOR = 0.2, 0.7
_SURE, _SURE_PER_FLOOR = 0.5, 0.3
_TALLEST = 1.5
_USUAL_INTERVALS = 9
_USUAL_RANGE_S = (0.25, 2.0)
# An interval is early, late or a pause at these multiples of the usual one. The costs are per unit of log ratio.
_EARLY, _LATE, _PAUSE = 0.6, 1.6, 2.0
_EARLY_COST, _LATE_COST = 0.5, 0.8
_T_WAVE_S, _T_WAVE_COST = 0.36, 0.8


def choose_peaks(strength: Strength, fs: float) -> Ints:
    """A peak earns the log of its height over a threshold. The rhythm tips only those that are near it."""
    peaks = _peaks(strength.curve, round(_REFRACTORY_S * fs))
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


@kernel
def _peaks(curve: Floats, reach: int) -> Ints:
    """The samples that are highest within `reach` on either side."""
    found = np.empty(len(curve) // reach + 1, np.int64)
    count = index = 0
    while index < len(curve):
        other, end = max(0, index - reach), min(len(curve), index + reach + 1)
        while other < end and curve[other] <= curve[index]:
            other += 1
        if other == end and curve[index] > 0:
            found[count] = index
            count += 1
            index = end
        else:
            index = max(index + 1, other if other < end else 0)
    return found[:count]


@kernel
def _best_sequence(times_s: Floats, heights: Floats, merits: Floats, usual_s: Floats) -> Bools:
    """Dynamic programming. All pauses cost the same, so only the best sequence that ended before one is kept."""
    scores, before = np.zeros(len(times_s)), np.empty(len(times_s), np.int64)
    paused_score, paused, first_near = 0.0, -1, 0
    best_score, last = 0.0, -1
    for peak in range(len(times_s)):
        while times_s[peak] - times_s[first_near] > _PAUSE * usual_s[peak]:
            if scores[first_near] > paused_score:
                paused_score, paused = scores[first_near], first_near
            first_near += 1
        score, before[peak] = paused_score - _LATE_COST * np.log(_PAUSE / _LATE) * (paused >= 0), paused
        for other in range(first_near, peak):
            interval_s = times_s[peak] - times_s[other]
            ratio = interval_s / usual_s[peak]
            cost = _EARLY_COST * max(0.0, np.log(_EARLY / ratio)) + _LATE_COST * max(0.0, np.log(ratio / _LATE))
            if interval_s < _T_WAVE_S:
                cost += _T_WAVE_COST * max(0.0, np.log(heights[other] / heights[peak]))
            if scores[other] - cost > score:
                score, before[peak] = scores[other] - cost, other
        scores[peak] = score + merits[peak]
        if scores[peak] > best_score:
            best_score, last = scores[peak], peak
    chosen = np.zeros(len(times_s), np.bool_)
    while last >= 0:
        chosen[last] = True
        last = before[last]
    return chosen

"""Cut a recording into beats, and take the baseline out of them."""

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.codec.lossy.beat_model import add_beats, fill_window
from ecgcodec.codec.lossy.beat_times import MAX_BEATS, Timing
from ecgcodec.jit import fast_kernel

_FEWEST_BEATS = 3
_LEAD_IN_S, _LEAD_IN_SHARE = 0.3, 0.36
_WIDTH_S, _WIDTH_SHARE = 1.0, 0.98
_FADE_S = 0.04
_LONGEST_SMOOTHING_S = 1.5


def beat_timing(positions: Ints, length: int, fs: float) -> Timing | None:
    if not _FEWEST_BEATS <= len(positions) <= MAX_BEATS:
        return None
    intervals = np.diff(positions)
    usual = float(np.median(intervals))
    lead_in = int(min(_LEAD_IN_S * fs, _LEAD_IN_SHARE * usual))
    fade = max(1, int(min(_FADE_S * fs, intervals.min(), usual / 4)))
    width = int(min(_WIDTH_S * fs, _WIDTH_SHARE * usual + fade, length))
    return Timing(positions - lead_in, width, lead_in, fade) if width > lead_in + fade else None


def cut_beats(samples: Floats, timing: Timing) -> Floats:
    """(beats, axes, width), each under its window."""
    return _cut(samples, timing.starts, timing.width, timing.fade)


def without_baseline(samples: Floats, timing: Timing, fs: float, share: float = 1.0) -> Floats:
    """Take away two passes of a moving mean over `share` of a beat."""
    span = share * min(float(np.median(np.diff(timing.starts))), _LONGEST_SMOOTHING_S * fs)
    return _high_pass(samples, max(1, int(span / 2)))


def mean_beat(samples: Floats, timing: Timing, fs: float) -> tuple[Floats, Floats]:
    """The mean beat (axes, width), near zero at its ends, and the samples without it. Odd beats count for less."""
    windows = cut_beats(np.ones((1, samples.shape[1])), timing)[:, 0]
    mean, rest, trust = np.zeros((len(samples), timing.width)), samples, np.ones(len(windows))
    for _ in range(2):
        beats = cut_beats(without_baseline(rest, timing, fs), timing)
        if rest is not samples:
            distances = np.einsum("bij,bij->b", beats, beats)
            trust = 1 / np.maximum(distances / (3 * np.median(distances) + 1e-30), 1)
        mean += np.tensordot(trust, beats, 1) / (trust @ windows + 0.05)
        mean -= mean[:, timing.fade // 2 : timing.fade + 1].mean(axis=1, keepdims=True)
        rest = samples.copy()
        add_beats(rest, timing.starts, timing.fade, mean[None], np.zeros((0, len(windows))), -1.0)
    return mean, rest


@fast_kernel
def _cut(samples: Floats, starts: Ints, width: int, fade: int) -> Floats:
    beats, window = np.zeros((len(starts), len(samples), width)), np.empty(width)
    for beat in range(len(starts)):
        first, last = fill_window(window, starts, beat, fade, samples.shape[1])
        gains = window[first:last]
        for row in range(len(samples)):
            source, out = samples[row, starts[beat] + first :], beats[beat, row, first:]
            for index in range(len(gains)):
                out[index] = source[index] * gains[index]
    return beats


@fast_kernel
def _high_pass(samples: Floats, reach: int) -> Floats:
    length = samples.shape[1]
    out, sums, shares = np.empty_like(samples), np.zeros(length + 2 * reach + 1), np.empty(length)
    for time in range(length):
        shares[time] = 1 / (min(time + reach + 1, length) - max(time - reach, 0))
    inner, ahead = sums[reach + 1 :], sums[2 * reach + 1 :]
    for row in range(len(samples)):
        line = out[row]
        for again in range(2):
            source, total = line if again else samples[row], 0.0
            for time in range(length):
                total += source[time]
                inner[time] = total
            inner[length:] = total
            for time in range(length):
                line[time] = (ahead[time] - sums[time]) * shares[time]
        for time in range(length):
            line[time] = samples[row, time] - line[time]
    return out

"""Where to read amplitudes in a record's beats, and its pacing spikes. It serves comparisons, and is no delineator."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter

from ecgcodec.arrays import Floats, Ints

AMPLITUDES = ("R wave", "S wave", "ST level", "T wave")

_LOWEST_RATE_HZ = 90
_BEFORE_S, _AFTER_S = 0.16, 0.4
_QRS_REACH_S, _SMOOTHING_S = 0.12, 0.004
_QRS_SPEED = 0.12  # Of the highest speed of the heart's vector. The QRS complex is where it moves faster.
_BASELINE_S = (0.03, 0.01)  # Before the QRS onset.
_ST_S = 0.06  # After the QRS end.
_T_SHARE = 0.6  # The T peak is within this share of the interval between beats.

_SPIKE_RATE_HZ = 240  # A slower recording has filtered its spikes away, or cannot tell them from R waves.
_SPIKE_REACH_S = 0.005
_QUIET_S = 0.05
_LEAST_SPIKE_UV = 200.0
_OVER_NOISE = 10.0


@dataclass(frozen=True)
class Waves:
    """`windows` (beats, width) are the samples of each whole beat. The rest are columns in it, `t_peaks` by lead."""

    windows: Ints
    baseline: slice
    qrs: slice
    st: int
    t_peaks: Ints

    def cut(self, leads: Floats) -> Floats:
        """(leads, beats, width) from (leads, samples), each beat against its own PR segment."""
        beats = leads[:, self.windows]
        return np.asarray(beats - beats[..., self.baseline].mean(axis=2, keepdims=True))

    def amplitudes(self, leads: Floats) -> Floats:
        """(AMPLITUDES, leads, beats). R and S are the highest and the lowest point of the QRS complex."""
        beats = self.cut(leads)
        qrs, t_waves = beats[..., self.qrs], beats[np.arange(len(beats)), :, self.t_peaks]
        return np.array([qrs.max(axis=2), qrs.min(axis=2), beats[..., self.st], t_waves])


def find_waves(leads: Floats, beats: Ints, fs: float) -> Waves | None:
    """From the median beat of (leads, samples), in which NaN is invalid. None without a whole beat."""
    before, after, reach = (round(seconds * fs) for seconds in (_BEFORE_S, _AFTER_S, _QRS_REACH_S))
    windows = beats[(beats >= before) & (beats < leads.shape[1] - after), None] + np.arange(-before, after)
    if not len(windows) or fs < _LOWEST_RATE_HZ:
        return None
    cut = leads[:, windows]
    typical = np.median(np.nan_to_num(cut - cut[..., :1]), axis=1)
    speed = np.linalg.norm(gaussian_filter1d(typical, _SMOOTHING_S * fs, order=1), axis=0)[before - reach :][
        : 2 * reach
    ]
    fast = np.flatnonzero(speed >= _QRS_SPEED * speed.max()) + before - reach
    onset, end = int(fast[0]), int(fast[-1]) + 1
    baseline, st = slice(*(onset - round(seconds * fs) for seconds in _BASELINE_S)), end + round(_ST_S * fs)
    last = before + round(_T_SHARE * np.median(np.diff(beats))) if len(beats) > 1 else before + after
    t_peaks = st + np.abs(typical[:, st : max(last, st + 1)] - typical[:, onset, None]).argmax(axis=1)
    return Waves(windows, baseline, slice(onset, end), st, t_peaks)


def find_spikes(leads_uv: Floats, fs: float) -> tuple[Ints, Ints]:
    """The lead and sample of each deflection that is too brief for a wave, and stands far out of the noise.

    An artefact of that shape counts too.
    """
    if fs < _SPIKE_RATE_HZ:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    reach = _spike_reach(fs)
    smooth = np.array([median_filter(lead, 2 * reach + 1, mode="nearest") for lead in np.nan_to_num(leads_uv)])
    heights = np.nan_to_num(np.abs(leads_uv - smooth))
    tallest = (heights >= _LEAST_SPIKE_UV) & (heights == maximum_filter1d(heights, 4 * reach + 1))
    lead, time = np.nonzero(tallest & (np.diff(heights, prepend=0) > 0))
    own = heights[lead, time]
    kept = own > np.ptp(_around(smooth, lead, time, 2 * reach), axis=1)  # The tip of an R wave has steep flanks.
    kept &= own > _OVER_NOISE * np.percentile(_around(heights, lead, time, round(_QUIET_S * fs)), 75, axis=1)
    kept &= np.isfinite(_around(leads_uv, lead, time, reach)).all(axis=1)
    return lead[kept], time[kept]


def spike_heights(leads: Floats, lead: Ints, time: Ints, fs: float) -> Floats:
    """Each of those samples above the median of the 10 ms around it."""
    return np.asarray(leads[lead, time] - np.median(_around(leads, lead, time, _spike_reach(fs)), axis=1))


def _spike_reach(fs: float) -> int:
    return max(2, round(_SPIKE_REACH_S * fs))


def _around(leads: Floats, lead: Ints, time: Ints, reach: int) -> Floats:
    return np.asarray(
        leads[lead[:, None], np.clip(time[:, None] + np.arange(-reach, reach + 1), 0, leads.shape[1] - 1)]
    )

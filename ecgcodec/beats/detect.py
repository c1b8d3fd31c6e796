"""The beat detector that the codecs, the repair and the beat analysis share."""

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.beats.align import align_beats
from ecgcodec.beats.peak_picking import choose_peaks
from ecgcodec.beats.qrs_strength import downsample, qrs_strength

_LOWEST_RATE_HZ = 40.0
_SEARCH_RATE_HZ = 120.0
_ALIGNMENT_RATE_HZ = 2500.0
_SHORTEST_S = 0.3
SAME_BEAT_S = 0.1
_NOISY_FLOOR = 0.4  # Peaks that stand out less than this are beats only if their shape repeats, as in a tachycardia.


def detect_beats(leads: Floats, fs: float) -> Ints:
    """The sorted sample positions of the beats in `leads`: (signals, samples) in any units, NaN where invalid.

    A filtered derivative of all leads together finds the beats, and cross-correlation with a template aligns them.
    """
    return detect_families(leads, fs)[0]


def detect_families(leads: Floats, fs: float) -> tuple[Ints, Ints]:
    """`detect_beats`, and for each beat the number of the template that it matched, or -1."""
    leads = np.ascontiguousarray(leads, np.float64)
    length = leads.shape[1]
    if not len(leads) or fs < _LOWEST_RATE_HZ or length < _SHORTEST_S * fs:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    if fs >= 2 * _ALIGNMENT_RATE_HZ:
        factor = int(fs / _ALIGNMENT_RATE_HZ)
        positions, families = detect_families(downsample(leads, factor), fs / factor)
        return positions * factor + factor // 2, families
    factor = max(1, int(fs / _SEARCH_RATE_HZ))
    coarse = downsample(leads, factor)
    strength = qrs_strength(coarse, fs / factor)
    peaks = choose_peaks(strength, fs / factor)
    positions, families = align_beats(leads, coarse, fs, strength.scales, peaks)
    positions = np.clip(positions, 0, length - 1)
    kept = np.flatnonzero((families >= 0) | (strength.floor[peaks] < _NOISY_FLOOR))
    kept = kept[np.argsort(positions[kept], kind="stable")]
    kept = kept[np.diff(positions[kept], prepend=-length - fs) > SAME_BEAT_S * fs]
    return positions[kept], families[kept]

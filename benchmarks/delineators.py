"""Programs by others that find the waves in one lead. They judge the codec, and the product never imports them."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import version
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from common import CACHE

from ecgcodec.arrays import Floats

POINTS = ("P onset", "QRS onset", "QRS end", "T end")
INTERVALS = {"PR": (0, 1), "QRS": (1, 2), "QT": (1, 3)}  # As positions in POINTS.
_LONGEST_PR_S, _LONGEST_QT_S = 0.4, 0.7


class Delineator(NamedTuple):
    """`find` gives (beats, POINTS) in samples, with NaN for a point that it did not find."""

    name: str
    package: str
    method: str
    trained_on: tuple[str, ...]
    find: Callable[[Floats, int, str], Floats]

    def points_ms(self, lead_mv: Floats, fs: float) -> Floats:
        return _remembered(self.find, self.method, version(self.package), lead_mv, round(fs)) * 1000 / fs


@CACHE.cache
def _remembered(
    find: Callable[[Floats, int, str], Floats], method: str, _version: str, lead: Floats, fs: int
) -> Floats:
    with warnings.catch_warnings(action="ignore"):
        return find(lead, fs, method).reshape(-1, len(POINTS))


def _neurokit(lead: Floats, fs: int, method: str) -> Floats:
    import neurokit2

    cleaned = neurokit2.ecg_clean(lead, fs)
    try:
        waves = neurokit2.ecg_delineate(cleaned, neurokit2.ecg_peaks(cleaned, fs)[1], fs, method=method)[1]
        return np.array([waves[f"ECG_{name}"] for name in ("P_Onsets", "R_Onsets", "R_Offsets", "T_Offsets")], float).T
    except (IndexError, KeyError, ValueError, ZeroDivisionError):  # What it raises where it finds too few beats.
        return np.empty(0)


@cache
def _network(method: str) -> object:
    """On one thread, since the scripts run a process on each core and openecg has no option for it."""
    import onnxruntime
    from openecg.deploy import OnnxCodec

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    with patch.object(onnxruntime, "InferenceSession", partial(onnxruntime.InferenceSession, sess_options=options)):
        return OnnxCodec(version=method)


def _openecg(lead: Floats, fs: int, method: str) -> Floats:
    """It labels each sample of 10 s at 500 Hz. A P or T wave belongs to the QRS complex next to it."""
    from openecg.eval import ALL_SUPER_QRS_CLASSES, SUPER_P, SUPER_T

    waves = [
        (0, 0, None),
        *(wave for wave in _network(method).encode(lead, fs).events("frame") if wave[2]),
        (0, 0, None),
    ]
    beats = []
    for before, (onset, end, kind), after in zip(waves, waves[1:], waves[2:], strict=False):
        if kind in ALL_SUPER_QRS_CLASSES:
            p_onset = before[0] if before[2] == SUPER_P and onset - before[0] < _LONGEST_PR_S * fs else np.nan
            t_end = after[1] if after[2] == SUPER_T and after[1] - onset < _LONGEST_QT_S * fs else np.nan
            beats.append([p_onset, onset, end, t_end])
    return np.array(beats, float)


OPENECG = Delineator("openecg", "openecg", "v6", ("LUDB", "QTDB"), _openecg)
WAVELET = Delineator("NeuroKit2 DWT", "neurokit2", "dwt", (), _neurokit)
PROMINENCE = Delineator("NeuroKit2 prominence", "neurokit2", "prominence", (), _neurokit)
DELINEATORS = (OPENECG, WAVELET, PROMINENCE)

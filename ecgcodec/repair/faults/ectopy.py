"""Keep ectopic beats from being replaced as noise, where too few leads can tell the two apart.

Ventricular beats of changing shape may look alike in one lead and differ in another, just as noise would make them.
"""

from dataclasses import replace

import numpy as np

from ecgcodec.arrays import Bools
from ecgcodec.beats.detect import detect_families
from ecgcodec.beats.selection import ecg_leads
from ecgcodec.repair.result import Stretch
from ecgcodec.repair.window import Window

_ENOUGH_LEADS = 3
_REGULAR = 0.2  # How far an RR interval may be from the median one, as a share of it.
_REASON = "its beats are irregular or of another shape, and so few leads cannot tell ectopic beats from noise"


def sparing_ectopic_beats(window: Window, stretch: Stretch, changed: Bools) -> Stretch:
    """The stretch, or the same left as recorded. Then its samples are cleared in `changed`, the mask of the piece."""
    rate = window.rates[0]
    others = [window.leads[at] for at in ecg_leads(window.header.signals) if at and window.rates[at] == rate]
    if stretch.cause != "noise" or not stretch.filled or not 0 < len(others) < _ENOUGH_LEADS:
        return stretch
    first, end = (round(time_s * rate) - window.first for time_s in (stretch.start_s, stretch.end_s))
    beats, families = detect_families(np.array(others), rate)
    inside = (beats >= window.piece.start + first) & (beats < window.piece.start + end)
    if len(beats) > 2:
        intervals = np.diff(beats)
        irregular = np.abs(intervals / np.median(intervals) - 1) > _REGULAR
        usual = np.bincount(families + 1).argmax() - 1
        if not (irregular[inside[1:] | inside[:-1]].any() or (families[inside] != usual).any()):
            return stretch
    changed[first:end] = False
    return replace(stretch, filled=False, reason=_REASON, band=None)

"""Limb leads that contradict the others, and limb leads that were computed from a faulty one."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ecgcodec.arrays import Bools, Floats
from ecgcodec.header import Signal
from ecgcodec.leads import microvolts_per_unit
from ecgcodec.repair.filters import running_rms
from ecgcodec.repair.limb_leads import lead_vectors, step_size

_WIDTH_S = 0.15
_SMALLEST_UV = 12.0
_SMALLEST_SHARE = 0.08  # Of the limb leads' RMS, where the unit is unknown.
_STANDS_OUT = 6.0


def check_limbs(signals: Sequence[Signal], leads: Floats, fs: float) -> tuple[Bools, Bools]:
    """Where each limb lead in `leads` (leads, samples) breaks identities that the rest keep, and where all keep them.

    It takes four leads to tell which one is wrong, and six to tell two. Past that, as with wrong gains, none is named.
    """
    microvolts = np.array([[microvolts_per_unit(signal.unit) or 1] for signal in signals])
    leads, vectors = leads * microvolts, lead_vectors(signals) * microvolts
    valid = ~np.isnan(leads)
    flagged, agreed = np.zeros(leads.shape, bool), np.zeros(leads.shape[1], bool)
    if not valid.any():
        return flagged, agreed
    size = np.median([lead[own].std() for lead, own in zip(leads, valid, strict=True) if own.any()])
    steps = microvolts[:, 0] * [step_size(signal) for signal in signals]
    smallest = float(max(_SMALLEST_UV if signals[0].step_uv else _SMALLEST_SHARE * size, 2 * steps.max(), 1e-30))
    patterns = np.packbits(valid, axis=0)[0]
    for pattern in np.flatnonzero(np.bincount(patterns)):
        here = patterns == pattern
        used = np.flatnonzero(valid[:, here.argmax()])
        if len(used) > 2:
            flagged[np.ix_(used, here)], agreed[here] = _outliers(
                leads[np.ix_(used, here)], vectors[used], fs, smallest
            )
    return flagged, agreed


def identities_hold(leads: Floats, flagged: Bools, agreed: Bools) -> bool:
    """Whether the limb leads keep the identities, but for those `flagged`, at most samples where three are valid."""
    tested = np.count_nonzero(~np.isnan(leads), axis=0) > 2
    return bool((agreed | flagged.any(axis=0)).sum() >= tested.sum() / 2)


def _outliers(leads: Floats, vectors: Floats, fs: float, smallest: float) -> tuple[Bools, Bools]:
    def misfit(rows: list[int]) -> Floats:
        """The RMS, over a moment, of what the identities leave of some leads. A steady offset is no contradiction."""
        left = np.linalg.svd(vectors[rows])[0][:, 2:].T @ leads[rows]
        offsets = np.median(left, axis=1, keepdims=True)
        steady = np.quantile(np.abs(left - offsets), 0.3, axis=1, keepdims=True) < smallest / 4
        return running_rms(np.linalg.norm(left - offsets * steady, axis=0), _WIDTH_S * fs)

    everyone = list(range(len(leads)))
    flagged, total = np.zeros(leads.shape, bool), misfit(everyone)
    open_ = total > smallest
    agreed = ~open_
    for count in range(1, 1 + (len(leads) > 3) + (len(leads) > 5)):
        if not open_.any():
            break
        choices = list(combinations(everyone, count))
        rests = np.array([misfit([row for row in everyone if row not in left_out]) for left_out in choices])
        best = rests.argmin(axis=0)
        # Of several ways to leave out two leads, one may fit by chance.
        solved = open_ & (total > _STANDS_OUT * count**2 * rests.min(axis=0))
        for choice, left_out in enumerate(choices):
            flagged[list(left_out)] |= solved & (best == choice)
        open_ &= ~solved
    return flagged, agreed

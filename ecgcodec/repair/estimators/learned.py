"""Estimate a standard lead that has few clean samples or none, by a model of other people's hearts.

The network gives the waves from 0.5 to 50 Hz. The detail above that and the drift below it are linear in the known
leads. Whatever beats of the lead itself were recorded take over as far as they match.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ecgcodec.arrays import Bools, Floats
from ecgcodec.leads import CHEST_LEADS, TWELVE_LEADS, microvolts_per_unit, standard_name
from ecgcodec.repair.estimators.kriging import Kriging
from ecgcodec.repair.estimators.learned_network import (
    FRAME,
    LEAD_VECTORS,
    LOWEST_RATE_HZ,
    POOL,
    RATE_HZ,
    inputs,
    load_network,
    projector,
    unit_power,
    without_baseline,
)
from ecgcodec.repair.estimators.own_beats import with_own_beats
from ecgcodec.repair.filters import resample, runs, without_holes
from ecgcodec.repair.result import Estimate
from ecgcodec.repair.window import Window

_HOP = 75  # Samples between frames. It is odd, so that each frame pools a beat's samples in another way.
_OVERHANG = 40
_BATCH = 32
_TAPER = np.sin(np.pi * (np.arange(FRAME) + 0.5) / FRAME) ** 2
_LARGEST_GAIN = 4.0  # On a frame's peak. It bounds the output for input unlike any ECG, such as a lone spike.
_DETAIL_RIDGE = 0.05
_COMMON_DRIFT = 0.7
_RMS_OVER_MEAN_ERROR = 1.4  # The network states a mean absolute error.
_DRIFT_FACTOR = 1.4  # A missing lead's own drift, as a variance, over that of the known leads.
_OWN_BEATS_FACTOR = 0.65  # On the kriging variance of the recorded beats' share.
_GUIDE_DRIFT_FACTOR = 0.8
_FEWEST_KNOWN = 16
_NOT_OWN = "it rests on other people's hearts, and cannot show what only this lead would have shown"


def estimate_leads(
    leads: Floats, names: Sequence[str], fs: float, targets: Sequence[str] = TWELVE_LEADS
) -> tuple[Floats, Floats]:
    """The standard leads `targets` (targets, samples) and the variances of their errors.

    `leads` (leads, samples) are the standard leads `names`, in any one unit. Where one is NaN, so is the result.
    """
    vectors, wanted = (LEAD_VECTORS[[TWELVE_LEADS.index(name) for name in each]] for each in (names, targets))
    valid = ~np.isnan(leads).any(axis=0)
    leads = np.where(valid, leads, np.nan)
    if np.linalg.matrix_rank(vectors[:, :2]) == 2:  # Any two limb leads, or all six, say the same as I and II.
        shown = vectors.any(axis=0)
        leads, vectors = np.linalg.pinv(vectors)[shown] @ leads, np.eye(8)[shown]
    waves = without_baseline(leads, fs)
    values, variances = _estimate_waves(np.nan_to_num(waves), vectors, fs, targets)
    # Chest leads share the drift of the limb electrodes. Nothing tells a missing electrode's own.
    baselines, chest = leads - waves, ~vectors[:, :2].any(axis=1)
    common = _COMMON_DRIFT * np.median(baselines[chest], axis=0) if chest.sum() > 1 else np.zeros(leads.shape[1])
    own = (baselines - np.outer(chest, common))[chest if chest.sum() > 1 else slice(None)]
    values += np.outer(np.isin(targets, CHEST_LEADS), common)
    variances += _DRIFT_FACTOR * np.mean(own[:, valid] ** 2) if valid.any() else 0
    weights = wanted @ np.linalg.pinv(vectors)
    exact = np.isclose(weights @ vectors, wanted).all(axis=1)
    values[exact], variances[exact] = weights[exact] @ leads, 0
    return np.where(valid, values, np.nan), np.where(valid, variances, np.nan)


def _estimate_waves(waves: Floats, vectors: Floats, fs: float, targets: Sequence[str]) -> tuple[Floats, Floats]:
    """The same above 0.5 Hz, for `waves` with these lead `vectors`, which are zero where unknown."""
    length, count = waves.shape[1], max(1, round(waves.shape[1] * RATE_HZ / fs))
    coarse = np.array([resample(lead, fs / RATE_HZ, count) for lead in waves])
    estimates, errors = _run_network(coarse.tobytes(), vectors.tobytes())[:, list(map(TWELVE_LEADS.index, targets))]
    detail = waves - [resample(lead, RATE_HZ / fs, length) for lead in coarse]
    values = np.array([resample(lead, RATE_HZ / fs, length) for lead in estimates])
    errors = np.array([np.interp(np.arange(length) * RATE_HZ / fs, np.arange(count), lead) for lead in errors])
    return values + _detail_weights(coarse, estimates) @ detail, (_RMS_OVER_MEAN_ERROR * errors) ** 2


@lru_cache(maxsize=4)
def _run_network(lead_bytes: bytes, vector_bytes: bytes) -> Floats:
    """(2, 12, samples): the standard leads and their mean absolute errors, as tapered means of overlapping frames.

    The arrays come as bytes for the cache: leads are repaired one by one, and mostly from the same known leads.
    """
    vectors = np.frombuffer(vector_bytes).reshape(-1, 8)
    coarse = np.frombuffer(lead_bytes).reshape(len(vectors), -1)
    network, count = load_network(__package__, "learned.npz"), coarse.shape[1]
    root = network.weights["root"].astype(np.float64)
    white = np.pad(coarse.T @ np.linalg.pinv(vectors @ root, 1e-6).T, ((_OVERHANG, _OVERHANG + FRAME), (0, 0)))
    starts = np.unique(
        [start for span in runs(np.abs(white).sum(axis=1) > 0) for start in _frame_starts(*span)]
    ).astype(int)
    sums, total = np.zeros((2, len(TWELVE_LEADS), len(white))), np.full(len(white), 1e-12)
    for batch in (starts[first : first + _BATCH] for first in range(0, len(starts), _BATCH)):
        projectors = np.broadcast_to(projector(vectors, root), (len(batch), 8, 8))
        frames, scales = unit_power(white[batch[:, None] + np.arange(FRAME)], projectors)
        basis, log_errors = network.estimate(*inputs(frames, projectors, root))
        peaks = _LARGEST_GAIN * np.abs(frames).max(axis=(1, 2), keepdims=True)
        basis, log_errors = basis.clip(-peaks, peaks), np.minimum(log_errors, np.log(peaks))
        errors = np.exp(log_errors).repeat(POOL, axis=1)
        both = np.stack([scales * basis @ LEAD_VECTORS.T, scales * errors], axis=1).mT
        for start, frame in zip(batch, both, strict=True):
            sums[..., start : start + FRAME] += _TAPER * frame
            total[start : start + FRAME] += _TAPER
    return np.asarray(sums / total)[..., _OVERHANG : _OVERHANG + count]


def _frame_starts(first: int, end: int) -> range:
    """Frames that cover samples `first` to `end` and reach a little past them, on one grid for all spans."""
    low = max(first - _OVERHANG, 0) // _HOP * _HOP
    return range(low, max(end + _OVERHANG - FRAME, low) + _HOP, _HOP)


def _detail_weights(coarse: Floats, estimates: Floats) -> Floats:
    """(targets, leads): the regression of the estimates on the known leads at the top of the network's band."""
    known, estimated = np.diff(coarse, 2), np.diff(estimates, 2)
    products = known @ known.T
    ridge = (_DETAIL_RIDGE * np.trace(products) / len(known) + 1e-300) * np.eye(len(known))
    return np.asarray(np.linalg.solve(products + ridge, known @ estimated.T).T)


def modelled(window: Window, predictors: list[int], valid: Bools) -> tuple[Floats, Floats] | None:
    """The window's target and its error variance (samples,) where `valid`, from the leads at `predictors`.

    None unless the target and some of those leads are among the standard twelve, and not all flat.
    """
    names = [standard_name(name) or "" for name in window.header.names]
    used = _standard(window, predictors)
    if not names[0] or not used or window.rates[0] < LOWEST_RATE_HZ:
        return None
    leads = np.where(valid, _like_target(window, used), np.nan)
    alive = np.ptp(leads[:, valid], axis=1) > 1e-9 * np.abs(leads[:, valid]).max(axis=1)
    if not alive.any():
        return None
    values, variances = estimate_leads(leads[alive], np.array(names)[used][alive].tolist(), window.rates[0], names[:1])
    return values[0], variances[0]


def _standard(window: Window, positions: list[int]) -> list[int]:
    """Those of `positions` that hold a standard lead, named once, at a rate that the model can use."""
    names = [standard_name(name) for name in window.header.names]
    return [at for at in positions if names[at] and names.count(names[at]) == 1 and window.rates[at] >= LOWEST_RATE_HZ]


def _like_target(window: Window, positions: list[int]) -> Floats:
    """Some leads (leads, samples) without holes, at the target's rate and in its unit."""
    microvolts = np.array([microvolts_per_unit(signal.unit) or 1e3 for signal in window.header.signals])
    length, rates = len(window.leads[0]), window.rates
    leads = [resample(without_holes(window.leads[at]), rates[at] / rates[0], length) for at in positions]
    return np.asarray(np.array(leads) * microvolts[positions, None] / microvolts[0])


def from_other_hearts(
    window: Window, wanted: Bools, present: Bools, predictors: list[int], shared: list[int]
) -> Estimate | None:
    """Estimate the target where `wanted`, if `modelled` can. `present` (leads, samples) is where each lead is valid.

    The predictors at `shared` are also valid beside some clean samples of the target, and serve to match its beats.
    """
    if (found := modelled(window, predictors, np.asarray(present[predictors].all(axis=0)))) is None:
        return None
    (values, variances), target, fs = found, window.leads[0], window.rates[0]
    index, known, own = np.flatnonzero(wanted), ~np.isnan(target), np.zeros(len(target))
    drift = 0.0
    if known.sum() >= _FEWEST_KNOWN and (guides := _standard(window, shared)):
        leads = np.where(present[guides].all(axis=0), _like_target(window, guides), np.nan)
        values, own = with_own_beats(target, leads, values, variances, fs)
        # A few seconds of the lead show little of how far its baseline strays, so the guides' drift stands in.
        drift = _GUIDE_DRIFT_FACTOR * float(np.nanvar(leads - without_baseline(leads, fs), axis=1).mean())
    if np.count_nonzero(~np.isnan(target - values)) >= _FEWEST_KNOWN:
        kriging = Kriging(target - values, np.ones(len(target)), fs)
        shifts, left = np.hstack([kriging.across(first, end) for first, end in runs(wanted).tolist()])
        values[index] += shifts
        variances[index] = own[index] * (_OWN_BEATS_FACTOR * left + drift) + (1 - own[index]) * variances[index]
    share = round(float(own[index].mean()), 3)
    shares = {"other hearts": round(1 - share, 3), "similar beats": share} if share else {}
    spread = float(values[index].var() + variances[index].mean())
    return Estimate("model", index, values[index], variances[index], spread, _NOT_OWN, shares)

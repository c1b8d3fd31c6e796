"""Estimate a lead from its own clean samples: cross-validate each estimator, blend them, and krige the residual."""

from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Bools, Floats
from ecgcodec.beats.selection import ecg_leads
from ecgcodec.leads import CHEST_LEADS, microvolts_per_unit, standard_name
from ecgcodec.repair.estimators.fit_data import BASELINE_WIDTH_S, FitData
from ecgcodec.repair.estimators.kriging import Kriging
from ecgcodec.repair.estimators.learned import modelled
from ecgcodec.repair.estimators.learned_network import without_baseline
from ecgcodec.repair.estimators.projection import project
from ecgcodec.repair.estimators.regression import regressions, rough_regression
from ecgcodec.repair.estimators.similar_beats import from_similar_beats
from ecgcodec.repair.estimators.wander import slow_part
from ecgcodec.repair.filters import at_length, resample, runs, smooth, without_holes
from ecgcodec.repair.gaps import CLEAN
from ecgcodec.repair.result import Estimate
from ecgcodec.repair.window import Window

_NOISE_WIDTH_S = 0.5
_NOISY = 4.0  # A sample this many times noisier than usual has half the weight.
_NEAR_S = 10.0
_MODEL_HELPS_S = 20.0
_PROJECTION_RANK = 3
_RIDGE = 0.02
_LEAST_WEIGHT = 0.1
_ECG_RATE_HZ, _PULSE_RATE_HZ = 250.0, 125.0  # Fits run at these rates, or at up to twice them.
_ERROR_INFLATION = 1.05  # On the RMS error. `benchmarks/error_bars.py` shows it on the PTB-XL records that set it.
_SHORTEST_SPREAD_S = 2.0
_QUICK_S = 0.05
_PHASE_STEP_S = 0.02
_PHASE_STEPS = 20
_USUAL_ENSEMBLE_FACTOR = 2.0
_MOST_EXCESS = 400.0
_TOO_FEW_CYCLES = "too few heart cycles are clean for the projection, so the default method stood in"


@dataclass(frozen=True, eq=False)
class Blend:
    """A held-out `estimate` (samples,), up to a constant, and each estimator's share in it.

    `weights` (samples,) are the known samples' weights in the fit, and `drivers` are for `Kriging`. `ensemble_variance`
    (samples,) is the variance across estimators, which is high in a beat unlike any that they were fitted on.
    """

    estimate: Floats
    shares: dict[str, float]
    weights: Floats
    drivers: list[Floats]
    ensemble_variance: Floats


def blend(data: FitData, other_hearts: Floats | None = None) -> Blend:
    """The waves and the baseline are estimated apart, since an electrode's drift follows other rules than the heart.

    `other_hearts` (samples,) is the learned model's estimate of the waves, which joins the estimators.
    """
    waves, weights = _waves_and_weights(data)
    candidates = _candidates(data, waves, weights)
    if other_hearts is not None:
        candidates["other hearts"] = other_hearts
    shares = _shares(data, list(candidates.values()), weights)
    fast = shares @ np.array(list(candidates.values()))
    slow, drivers = slow_part(data, data.target - fast, weights)
    named = dict(zip(candidates, shares.round(3).tolist(), strict=True))
    return Blend(fast + slow, named, weights, drivers, _ensemble_variance(data, list(candidates.values()), shares))


def nearness(data: FitData) -> Floats:
    """Weights (samples,) that fall with the distance from the gap."""
    return 1 / (1 + data.distance_s / max(2 * data.gap_length / data.fs, _NEAR_S))


def _ensemble_variance(data: FitData, candidates: list[Floats], shares: Floats) -> Floats:
    """Weighted variance across the estimators. No weight is 0, so disagreement shows even if the blend uses one."""
    weights = (shares + _LEAST_WEIGHT) / (shares + _LEAST_WEIGHT).sum()
    waves = np.array([candidate - smooth(candidate, BASELINE_WIDTH_S * data.fs) for candidate in candidates])
    return np.asarray(weights @ (waves - weights @ waves) ** 2)


def _waves_and_weights(data: FitData) -> tuple[Floats, Floats]:
    """The target less its baseline, and weights that are low where it is noisy or far from the gap."""
    left = data.target - rough_regression(data)
    baseline = smooth(left, BASELINE_WIDTH_S * data.fs)
    noise = smooth((left - baseline) ** 2, _NOISE_WIDTH_S * data.fs).clip(0)
    usual = np.median(noise[data.known]) + 1e-6 * noise[data.known].mean() + 1e-300
    return data.target - baseline, np.where(data.known, nearness(data) / (1 + noise / (_NOISY * usual)), 0.0)


def _candidates(data: FitData, waves: Floats, weights: Floats) -> dict[str, Floats]:
    lags, phased = regressions(data, weights)
    candidates = {"lags": lags, "lags and phase": phased}
    if (similar := from_similar_beats(data, np.array([waves, waves - lags]), weights)) is not None:
        candidates |= {"similar beats": similar[0], "lags and similar beats": lags + similar[1]}
    if projected := project(data, waves, data.fast, _PROJECTION_RANK):
        candidates["projection"] = projected[0]
    return candidates


def _shares(data: FitData, candidates: list[Floats], weights: Floats) -> Floats:
    """The shares, none negative, with the least held-out error. Zero competes too, so they may add up to under 1."""
    residuals = data.target - np.array([*candidates, np.zeros(len(weights))])
    for residual in residuals:
        residual -= smooth(residual, max(_NOISE_WIDTH_S * data.fs, 2))
    residuals = residuals[:, data.known]
    products = (residuals * weights[data.known]) @ residuals.T
    products = products / (products.max() or 1)
    products += np.diag(_RIDGE * np.diag(products) + 1e-12)
    active = np.ones(len(products), bool)
    while True:
        shares = np.zeros(len(products))
        shares[active] = np.linalg.solve(products[np.ix_(active, active)], np.ones(active.sum()))
        if not shares.min() < 0:
            return np.asarray(shares[:-1] / shares.sum())
        active[shares.argmin()] = False


def fit_and_estimate(
    window: Window, wanted: Bools, predictors: list[int], training: Bools, *, projection: bool, rank: int | None
) -> Estimate:
    """Estimate the target where `wanted` from the leads at `predictors`, fitted on `training`. Masks: (samples,)."""
    target, rate = window.leads[0], window.rates[0]
    data = _fit_data(window, wanted, predictors, training)
    step = data.fs / rate
    projected = project(data, data.target, data.predictors, rank) if projection else None
    if projected:
        fit = Blend(projected[0], {}, nearness(data), [], np.zeros(len(data.target)))
    else:
        fit = blend(data, _other_hearts(window, predictors, data))
    estimate = resample(fit.estimate, step, len(target))
    errors = np.where(training, target - estimate, np.nan)
    kriging = Kriging(errors, at_length(fit.weights, len(target)), rate, fit.drivers)
    shifts, variances = np.hstack([kriging.across(first, end) for first, end in runs(wanted).tolist()])
    index = np.flatnonzero(wanted)
    variances = _by_beat_phase(variances, errors, wanted, data.beats / step, rate)
    # Next to an edge, kriging pins the estimate however much the estimators disagree.
    variances += np.minimum(_excess_variance(data, fit, len(target))[index], _MOST_EXCESS * variances)
    return Estimate(
        "projection" if projected else "blend",
        index,
        estimate[index] + shifts,
        _ERROR_INFLATION**2 * variances,
        _usual_spread(target, max(np.diff(runs(window.causes != CLEAN)).max(), _SHORTEST_SPREAD_S * rate)),
        _TOO_FEW_CYCLES if projection and not projected else "",
        fit.shares,
        projected[1] if projected else None,
    )


def _other_hearts(window: Window, predictors: list[int], data: FitData) -> Floats | None:
    """The learned model's waves on the fit's grid. In a long window, the lead's own samples leave it nothing to add."""
    length = len(window.leads[0])
    if length > _MODEL_HELPS_S * window.rates[0] or not (found := modelled(window, predictors, np.ones(length, bool))):
        return None
    return without_baseline(resample(found[0], window.rates[0] / data.fs, len(data.target)), data.fs)


def _usual_spread(values: Floats, width: float) -> float:
    """The median variance of stretches of about `width` valid samples."""
    valid = values[~np.isnan(values)]
    count = max(1, int(len(valid) / max(width, 8)))
    return float(np.median(valid[: len(valid) // count * count].reshape(count, -1).var(axis=1)))


def _fit_data(window: Window, wanted: Bools, predictors: list[int], training: Bools) -> FitData:
    """Bring the leads to one rate, and ECG leads to the target's unit."""
    signals = window.header.signals
    ecg = np.isin(np.arange(len(signals)), ecg_leads(signals))
    chest = np.array([standard_name(signal.name) in CHEST_LEADS for signal in signals])
    highest = max(window.rates[position] for position in (0, *predictors))
    fs = highest / max(1, int(highest / (_ECG_RATE_HZ if ecg[0] else _PULSE_RATE_HZ)))
    count = max(2, round(len(wanted) / window.rates[0] * fs))
    microvolts = [microvolts_per_unit(signal.unit) or 1e3 for signal in signals]
    rows = np.empty((len(predictors) + 1, count))
    for row, position in zip(rows, (0, *predictors), strict=True):
        row[:] = resample(without_holes(window.leads[position]), window.rates[position] / fs, count)
        row *= microvolts[position] / microvolts[0] if ecg[position] else 1
    known = ~at_length(~training, count)
    rows[0, ~(known if known.any() else at_length(training, count))] = np.nan
    return FitData(
        fs, rows[0], rows[1:], at_length(wanted, count), ecg[predictors], bool(ecg[0]), chest[predictors] & chest[0]
    )


def _excess_variance(data: FitData, fit: Blend, length: int) -> Floats:
    """The ensemble variance beyond its usual level on clean samples, in `length` samples."""
    usual = np.average(fit.ensemble_variance, weights=fit.weights)
    excess = np.maximum(smooth(fit.ensemble_variance, _QUICK_S * data.fs) - _USUAL_ENSEMBLE_FACTOR * usual, 0)
    return at_length(excess, length)


def _by_beat_phase(variances: Floats, errors: Floats, wanted: Bools, beats: Floats, fs: float) -> Floats:
    """Move the quick part of the `variances` of the wanted samples to where in the beat it falls: mostly the QRS."""
    if len(beats) < 2:
        return variances
    index = np.arange(len(errors))
    offsets = index - beats[np.searchsorted((beats[1:] + beats[:-1]) / 2, index)]
    phases = np.rint(offsets / (_PHASE_STEP_S * fs)).clip(-_PHASE_STEPS, _PHASE_STEPS).astype(int) + _PHASE_STEPS
    known = ~np.isnan(errors)
    squares = (errors - smooth(errors, _QUICK_S * fs))[known] ** 2
    usual = float(squares.mean()) or 1.0
    sums, counts = (np.bincount(phases[known], weights, 2 * _PHASE_STEPS + 1) for weights in (squares, None))
    # A phase that was never seen, as at the top of a clipped wave, is taken to be as bad as the worst that was.
    profile = np.where(counts > 0, sums / np.maximum(counts, 1), (sums / np.maximum(counts, 1)).max()) / usual
    return np.asarray(variances + np.minimum(variances, usual) * (profile[phases[wanted]] - 1))

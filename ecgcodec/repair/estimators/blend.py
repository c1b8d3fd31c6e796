"""Score each estimator on clean samples that it has not seen, and blend the best."""

from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Bools, Floats
from ecgcodec.beats.selection import ecg_leads
from ecgcodec.leads import CHEST_LEADS, microvolts_per_unit, standard_name
from ecgcodec.repair.estimators.fit_data import BASELINE_WIDTH_S, Scene
from ecgcodec.repair.estimators.kriging import Bridge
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
_PROJECTION_RANK = 3
_RIDGE = 0.02
_LEAST_SAY = 0.1
_ECG_RATE_HZ, _PULSE_RATE_HZ = 250.0, 125.0  # Fits run at these rates, or at up to twice them.
_CAUTION = 1.2  # A gap holds surprises that its surroundings do not show.
_SHORTEST_SPREAD_S = 2.0
_QUICK_S = 0.05
_PHASE_STEP_S = 0.02
_PHASE_STEPS = 20
_USUAL_DISCORD = 2.0
_MOST_SURPRISE = 400.0
_TOO_FEW_CYCLES = "too few heart cycles are clean for the projection, so the default method stood in"


@dataclass(frozen=True, eq=False)
class Blend:
    """A held-out `estimate` (samples,), up to a constant, and each estimator's share in it.

    `weights` (samples,) says how far each known sample was trusted, and `drivers` are for a `Bridge`. `discord`
    (samples,) is the variance among the estimators, which is high in a beat unlike any that they learnt from.
    """

    estimate: Floats
    shares: dict[str, float]
    weights: Floats
    drivers: list[Floats]
    discord: Floats


def blend(scene: Scene) -> Blend:
    """The waves and the baseline are estimated apart, since an electrode's drift follows other rules than the heart."""
    waves, weights = _waves_and_weights(scene)
    candidates = _candidates(scene, waves, weights)
    shares = _shares(scene, list(candidates.values()), weights)
    fast = shares @ np.array(list(candidates.values()))
    slow, drivers = slow_part(scene, scene.target - fast, weights)
    named = dict(zip(candidates, shares.round(3).tolist(), strict=True))
    return Blend(fast + slow, named, weights, drivers, _discord(scene, list(candidates.values()), shares))


def nearness(scene: Scene) -> Floats:
    """Weights (samples,) that fall with the distance from the gap."""
    return 1 / (1 + scene.distance_s / max(2 * scene.gap_length / scene.fs, _NEAR_S))


def _discord(scene: Scene, candidates: list[Floats], shares: Floats) -> Floats:
    """Every estimator has some say here, since the one with the whole share may be the one that is misled."""
    says = (shares + _LEAST_SAY) / (shares + _LEAST_SAY).sum()
    waves = np.array([candidate - smooth(candidate, BASELINE_WIDTH_S * scene.fs) for candidate in candidates])
    return np.asarray(says @ (waves - says @ waves) ** 2)


def _waves_and_weights(scene: Scene) -> tuple[Floats, Floats]:
    """The target less its baseline, and weights that are low where it is noisy or far from the gap."""
    left = scene.target - rough_regression(scene)
    baseline = smooth(left, BASELINE_WIDTH_S * scene.fs)
    noise = smooth((left - baseline) ** 2, _NOISE_WIDTH_S * scene.fs).clip(0)
    usual = np.median(noise[scene.known]) + 1e-6 * noise[scene.known].mean() + 1e-300
    return scene.target - baseline, np.where(scene.known, nearness(scene) / (1 + noise / (_NOISY * usual)), 0.0)


def _candidates(scene: Scene, waves: Floats, weights: Floats) -> dict[str, Floats]:
    lags, phased = regressions(scene, weights)
    candidates = {"lags": lags, "lags and phase": phased}
    if (similar := from_similar_beats(scene, np.array([waves, waves - lags]), weights)) is not None:
        candidates |= {"similar beats": similar[0], "lags and similar beats": lags + similar[1]}
    if projected := project(scene, waves, scene.fast, _PROJECTION_RANK):
        candidates["projection"] = projected[0]
    return candidates


def _shares(scene: Scene, candidates: list[Floats], weights: Floats) -> Floats:
    """The shares, none negative, with the least held-out error. Zero competes too, so they may add up to under 1."""
    misses = scene.target - np.array([*candidates, np.zeros(len(weights))])
    for miss in misses:
        miss -= smooth(miss, max(_NOISE_WIDTH_S * scene.fs, 2))
    misses = misses[:, scene.known]
    products = (misses * weights[scene.known]) @ misses.T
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
    window: Window, wanted: Bools, helpers: list[int], teach: Bools, *, projection: bool, rank: int | None
) -> Estimate:
    """Estimate the target where `wanted`, from the leads at `helpers`, learning where `teach`. Masks are (samples,)."""
    target, rate = window.leads[0], window.rates[0]
    scene = _scene(window, wanted, helpers, teach)
    step = scene.fs / rate
    projected = project(scene, scene.target, scene.helpers, rank) if projection else None
    fit = Blend(projected[0], {}, nearness(scene), [], np.zeros(len(scene.target))) if projected else blend(scene)
    estimate = resample(fit.estimate, step, len(target))
    errors = np.where(teach, target - estimate, np.nan)
    bridge = Bridge(errors, at_length(fit.weights, len(target)), rate, fit.drivers)
    shifts, variances = np.hstack([bridge.across(first, end) for first, end in runs(wanted).tolist()])
    index = np.flatnonzero(wanted)
    variances = _by_beat_phase(variances, errors, wanted, scene.beats / step, rate)
    # Right at an edge the bridge still holds the estimate in place, whatever the estimators think.
    variances += np.minimum(_surprise(scene, fit, len(target))[index], _MOST_SURPRISE * variances)
    return Estimate(
        "projection" if projected else "blend",
        index,
        estimate[index] + shifts,
        _CAUTION**2 * variances,
        _usual_spread(target, max(np.diff(runs(window.causes != CLEAN)).max(), _SHORTEST_SPREAD_S * rate)),
        _TOO_FEW_CYCLES if projection and not projected else "",
        fit.shares,
        projected[1] if projected else None,
    )


def _usual_spread(values: Floats, width: float) -> float:
    """The median variance of stretches of about `width` valid samples."""
    valid = values[~np.isnan(values)]
    count = max(1, int(len(valid) / max(width, 8)))
    return float(np.median(valid[: len(valid) // count * count].reshape(count, -1).var(axis=1)))


def _scene(window: Window, wanted: Bools, helpers: list[int], teach: Bools) -> Scene:
    """Bring the leads to one rate, and ECG leads to the target's unit."""
    signals = window.header.signals
    ecg = np.isin(np.arange(len(signals)), ecg_leads(signals))
    chest = np.array([standard_name(signal.name) in CHEST_LEADS for signal in signals])
    highest = max(window.rates[position] for position in (0, *helpers))
    fs = highest / max(1, int(highest / (_ECG_RATE_HZ if ecg[0] else _PULSE_RATE_HZ)))
    count = max(2, round(len(wanted) / window.rates[0] * fs))
    microvolts = [microvolts_per_unit(signal.unit) or 1e3 for signal in signals]
    rows = np.empty((len(helpers) + 1, count))
    for row, position in zip(rows, (0, *helpers), strict=True):
        row[:] = resample(without_holes(window.leads[position]), window.rates[position] / fs, count)
        row *= microvolts[position] / microvolts[0] if ecg[position] else 1
    known = ~at_length(~teach, count)
    rows[0, ~(known if known.any() else at_length(teach, count))] = np.nan
    return Scene(fs, rows[0], rows[1:], at_length(wanted, count), ecg[helpers], bool(ecg[0]), chest[helpers] & chest[0])


def _surprise(scene: Scene, fit: Blend, length: int) -> Floats:
    """By how much the estimators differ more than they did on the clean samples: a variance, in `length` samples."""
    usual = np.average(fit.discord, weights=fit.weights)
    excess = np.maximum(smooth(fit.discord, _QUICK_S * scene.fs) - _USUAL_DISCORD * usual, 0)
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

"""Score each estimator on clean samples that it has not seen, and blend the best."""

from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.repair.estimators.fit_data import BASELINE_WIDTH_S, Scene
from ecgcodec.repair.estimators.projection import project
from ecgcodec.repair.estimators.regression import regressions, rough_regression
from ecgcodec.repair.estimators.similar_beats import from_similar_beats
from ecgcodec.repair.estimators.wander import slow_part
from ecgcodec.repair.filters import smooth

_NOISE_WIDTH_S = 0.5
_NOISY = 4.0  # A sample this many times noisier than usual has half the weight.
_NEAR_S = 10.0
_PROJECTION_RANK = 3
_RIDGE = 0.02
_LEAST_SAY = 0.1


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

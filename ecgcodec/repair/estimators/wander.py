"""The slow part of a lead, such as baseline wander or breathing, from the slow parts of the other signals."""

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.repair.estimators.fit_data import Scene
from ecgcodec.repair.estimators.regression import Folds, fold_products, predict_folds, solve_folds
from ecgcodec.repair.filters import lag_features, resample, smooth, spreading_knots

_RATE_HZ = 8.0
_STRENGTHS = (3e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0, 3.0, 10.0)
_SHORTEST_FIT_S = 20.0
_SHORTEST_BLOCK_S = 5.0
_REACH_S = 4.0
_LAG_PENALTY, _OTHER_PENALTY = 10.0, 3.0  # Beside 1 for an ECG lead's drift at the same instant.
_SERIES_SOURCES = 4
# The likely weight of each explanation, and how far from that it may be.
_COMMON_WEIGHT, _COMMON_DOUBT = 0.7, 0.17
_REGRESSION_WEIGHT, _REGRESSION_DOUBT = 0.6, 0.3
_LEAD_DOUBT, _LIMB_SHARE = 0.2, 0.6


def slow_part(scene: Scene, left: Floats, weights: Floats) -> tuple[Floats, list[Floats]]:
    """A held-out estimate (samples,) of what is slow in `left`, the part of the target that the waves leave.

    With it come drivers for a `Bridge`, which settles their weights on the seconds next to each gap.
    """
    step = max(1, round(scene.fs / _RATE_HZ))
    estimate, drivers = np.zeros(len(left)), []
    if scene.chest.sum() > 1:
        common = _common_drift(scene.slow[scene.chest], 2 * step)
        estimate += _COMMON_WEIGHT * common
        drivers.append(_COMMON_DOUBT * common[None])
    if scene.known.sum() > _SHORTEST_FIT_S * max(scene.fs, 1):
        regression = _slow_regression(scene, left - estimate, weights, step)
        estimate += _REGRESSION_WEIGHT * regression
        drivers.append(_REGRESSION_DOUBT * regression[None])
    if scene.target_is_ecg and scene.ecg.any():
        sizes = _change(scene.slow[scene.ecg], 2 * step)
        shares = np.where(scene.chest[scene.ecg] | ~scene.chest.any(), 1, _LIMB_SHARE)
        drivers.append(scene.slow[scene.ecg] * (_LEAD_DOUBT * shares * np.sqrt(np.median(sizes) / sizes))[:, None])
    return estimate, drivers


def _change(rows: Floats, step: int) -> Floats:
    """How much each row moves in `step` samples."""
    return np.asarray(np.abs(np.diff(rows[:, ::step], prepend=rows[:, :1])).mean(axis=1) + 1e-30)


def _common_drift(drifts: Floats, step: int) -> Floats:
    """What chest leads share, as all are measured against the limbs. One that drifts on its own counts for less."""
    coarse = drifts[:, ::step]
    own = _change(coarse - np.cumsum(np.median(np.diff(coarse, prepend=coarse[:, :1]), axis=0)), 1)
    weights = 1 / (own**2 + np.median(own) ** 2 / 2)
    return np.asarray(weights @ drifts / weights.sum())


def _slow_regression(scene: Scene, left: Floats, weights: Floats, step: int) -> Floats:
    """Ridge regression on the other signals' baselines and on beat-to-beat changes, with lags of some seconds."""
    rate = scene.fs / step
    block = max(round(scene.gap_length / step), round(_SHORTEST_BLOCK_S * rate), 2)
    drifts = np.array([smooth(helper, step / 2)[::step] for helper in scene.slow])
    sizes = np.array([np.abs(drift - smooth(drift, block / 2)).mean() + 1e-30 for drift in drifts])
    alike = scene.ecg & scene.target_is_ecg
    if alike.any():
        sizes[alike] = np.sqrt(sizes[alike] * np.median(sizes[alike]))
    series = np.vstack([drifts / sizes[:, None], _beat_series(scene, step)])
    knots = spreading_knots(0.4 * rate, _REACH_S * rate, 1.6)
    rows = np.empty((len(series), len(knots) - 1, series.shape[1]))
    penalties = np.full(rows.shape[:2], _OTHER_PENALTY)
    for position, values in enumerate(series):
        rows[position, 0] = values - smooth(values, block)
        lag_features(rows[position, 0], knots, rows[position, 1:])
        if position < len(alike) and alike[position]:
            rows[position, 0] = values - values.mean()
            penalties[position, 0], penalties[position, 1:] = 1, _LAG_PENALTY
    features = rows.reshape(-1, series.shape[1])
    folds = Folds(scene.folds[::step], weights[::step])
    products = fold_products(np.vstack([features, np.nan_to_num(smooth(left, step / 2)[::step])]), folds, block)
    coefficients = solve_folds(products, penalties.ravel() * folds.weights.sum(), _STRENGTHS)
    return resample(predict_folds(features, coefficients, folds), 1 / step, len(left))


def _beat_series(scene: Scene, step: int) -> Floats:
    """Heart rate, and each source's size from beat to beat. Breathing shows in both."""
    beats, times = scene.beats, np.arange(0, len(scene.target), step)
    if len(beats) < 8:
        return np.empty((0, len(times)))
    series = [np.diff(beats, prepend=2 * beats[0] - beats[1]).astype(float)]
    index = np.clip(
        beats[:, None] + np.arange(-round(0.08 * scene.fs), round(0.5 * scene.fs) + 1), 0, len(scene.target) - 1
    )
    for source in scene.sources[:_SERIES_SOURCES]:
        cycles = source[index]
        series.append(cycles.std(axis=1))
    rows = []
    for values in series:
        values = values - np.median(values)
        values = np.clip(values / (np.median(np.abs(values)) * 1.5 + 1e-12), -3, 3)
        rows.append(np.interp(times, beats, values))
    return np.array(rows)

"""The slow part of a lead, such as baseline wander or breathing, from the slow parts of the other signals."""

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.repair.estimators.fit_data import FitData
from ecgcodec.repair.estimators.regression import Folds, fold_products, predict_folds, solve_folds
from ecgcodec.repair.filters import lag_features, resample, smooth, spreading_knots

_RATE_HZ = 8.0
_STRENGTHS = (3e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0, 3.0, 10.0)
_SHORTEST_FIT_S = 20.0
_SHORTEST_BLOCK_S = 5.0
_REACH_S = 4.0
_LAG_PENALTY, _OTHER_PENALTY = 10.0, 3.0  # Beside 1 for an ECG lead's drift at the same instant.
_SERIES_SOURCES = 4
# The prior mean and standard deviation of each predictor's weight.
_COMMON_WEIGHT, _COMMON_DEVIATION = 0.7, 0.17
_REGRESSION_WEIGHT, _REGRESSION_DEVIATION = 0.6, 0.3
_LEAD_DEVIATION, _LIMB_SHARE = 0.2, 0.6


def slow_part(data: FitData, left: Floats, weights: Floats) -> tuple[Floats, list[Floats]]:
    """A held-out estimate (samples,) of what is slow in `left`, the part of the target that the waves leave.

    With it come drivers for a `Kriging`, which settles their weights on the seconds next to each gap.
    """
    step = max(1, round(data.fs / _RATE_HZ))
    estimate, drivers = np.zeros(len(left)), []
    if data.chest.sum() > 1:
        common = _common_drift(data.slow[data.chest], 2 * step)
        estimate += _COMMON_WEIGHT * common
        drivers.append(_COMMON_DEVIATION * common[None])
    if data.known.sum() > _SHORTEST_FIT_S * max(data.fs, 1):
        regression = _slow_regression(data, left - estimate, weights, step)
        estimate += _REGRESSION_WEIGHT * regression
        drivers.append(_REGRESSION_DEVIATION * regression[None])
    if data.target_is_ecg and data.ecg.any():
        sizes = _change(data.slow[data.ecg], 2 * step)
        shares = np.where(data.chest[data.ecg] | ~data.chest.any(), 1, _LIMB_SHARE)
        drivers.append(data.slow[data.ecg] * (_LEAD_DEVIATION * shares * np.sqrt(np.median(sizes) / sizes))[:, None])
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


def _slow_regression(data: FitData, left: Floats, weights: Floats, step: int) -> Floats:
    """Ridge regression on the other signals' baselines and on beat-to-beat changes, with lags of some seconds."""
    rate = data.fs / step
    block = max(round(data.gap_length / step), round(_SHORTEST_BLOCK_S * rate), 2)
    drifts = np.array([smooth(predictor, step / 2)[::step] for predictor in data.slow])
    sizes = np.array([np.abs(drift - smooth(drift, block / 2)).mean() + 1e-30 for drift in drifts])
    alike = data.ecg & data.target_is_ecg
    if alike.any():
        sizes[alike] = np.sqrt(sizes[alike] * np.median(sizes[alike]))
    series = np.vstack([drifts / sizes[:, None], _beat_series(data, step)])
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
    folds = Folds(data.folds[::step], weights[::step])
    products = fold_products(np.vstack([features, np.nan_to_num(smooth(left, step / 2)[::step])]), folds, block)
    coefficients = solve_folds(products, penalties.ravel() * folds.weights.sum(), _STRENGTHS)
    return resample(predict_folds(features, coefficients, folds), 1 / step, len(left))


def _beat_series(data: FitData, step: int) -> Floats:
    """Heart rate, and each source's size from beat to beat. Breathing shows in both."""
    beats, times = data.beats, np.arange(0, len(data.target), step)
    if len(beats) < 8:
        return np.empty((0, len(times)))
    series = [np.diff(beats, prepend=2 * beats[0] - beats[1]).astype(float)]
    index = np.clip(
        beats[:, None] + np.arange(-round(0.08 * data.fs), round(0.5 * data.fs) + 1), 0, len(data.target) - 1
    )
    for source in data.sources[:_SERIES_SOURCES]:
        cycles = source[index]
        series.append(cycles.std(axis=1))
    rows = []
    for values in series:
        values = values - np.median(values)
        values = np.clip(values / (np.median(np.abs(values)) * 1.5 + 1e-12), -3, 3)
        rows.append(np.interp(times, beats, values))
    return np.array(rows)

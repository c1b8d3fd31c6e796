"""Cross-validated ridge regression of a lead's waves on lags of the other signals and on beat phase.

Block means are removed before the fit, so that the target's own drift does not count.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.repair.estimators.fit_data import FOLDS, FitData
from ecgcodec.repair.filters import lag_features, spreading_knots

_BLOCK_S = 0.8
_MANY_SOURCES = 4
_NEAR_LAG_S = 0.01  # One ECG lead follows from others at nearly the same instant, so longer lags are penalised.
_PHASE_PENALTY = 0.1
_STRENGTHS = (1e-4, 1e-3, 1e-2, 1e-1)
_ECG_PHASES_S = np.r_[-0.33:-0.07:0.03, -0.07:0.09:0.008, 0.1:0.7:0.035]
_PULSE_PHASES_S = np.r_[-0.3:1.2:0.04]
_CHUNK_SAMPLES = 4096


@dataclass(frozen=True)
class Folds:
    """`index` (samples,) is each sample's fold, and `weights` (samples,) its weight: 0 where the target is unknown."""

    index: Ints
    weights: Floats

    def stretches(self) -> list[tuple[int, slice]]:
        """Runs of samples in one fold, with -1 for those that have no weight."""
        labels = np.where(self.weights > 0, self.index, -1)
        edges = np.r_[0, np.flatnonzero(np.diff(labels)) + 1, len(labels)]
        return [(int(labels[first]), slice(first, end)) for first, end in pairwise(edges.tolist())]


def fold_products(rows: Array, folds: Folds, block: int) -> Floats:
    """Weighted products of `rows` (rows, samples) in each fold, less their means over blocks: (folds, rows, rows)."""
    products = np.zeros((FOLDS, len(rows), len(rows)))
    for fold, stretch in folds.stretches():
        length = stretch.stop - stretch.start
        if fold < 0 or length < 2:
            continue
        width = length // max(1, round(length / block))
        step = max(1, _CHUNK_SAMPLES // width) * width
        end = stretch.stop - length % width
        for first in range(stretch.start, end, step):
            chunk = slice(first, min(first + step, end))
            part = rows[:, chunk].reshape(len(rows), -1, width)
            weights = np.sqrt(folds.weights[chunk].reshape(-1, width).mean(axis=1, keepdims=True))
            part = ((part - part.mean(axis=2, keepdims=True)) * weights.astype(rows.dtype)).reshape(len(rows), -1)
            products[fold] += part @ part.T
    return products


def solve_folds(products: Floats, penalties: Floats, strengths: tuple[float, ...]) -> Floats:
    """Coefficients (folds + 1, features) that predict the last row: without each fold in turn, and then with all.

    The ridge is `penalties` (features,) times whichever of `strengths` does best on the folds left out.
    """
    total = products.sum(axis=0)
    trained = np.concatenate([total - products, total[None]])
    best, lowest = np.zeros((len(trained), len(penalties))), total[-1, -1]
    for strength in strengths:
        ridged = trained[:, :-1, :-1] + np.diag(strength * penalties + 1e-30)
        coefficients = np.linalg.solve(ridged, trained[:, :-1, -1:])[..., 0]
        residuals = np.column_stack([coefficients[:-1], -np.ones(FOLDS)])
        error = np.einsum("fi,fij,fj", residuals, products, residuals)
        if error < lowest:
            best, lowest = coefficients, error
    return best


def predict_folds(features: Array, coefficients: Floats, folds: Folds) -> Floats:
    """Each known sample from the fit that left it out, and every other sample from the fit on all."""
    estimate = np.empty(features.shape[1])
    for fold, stretch in folds.stretches():
        estimate[stretch] = coefficients[fold].astype(features.dtype) @ features[:, stretch]
    return estimate


def rough_regression(data: FitData) -> Floats:
    """A quick estimate of the waves with few lags, good enough to tell them from baseline and noise."""
    knots = spreading_knots(0.012 * data.fs, (0.03 if _all_ecg(data) else 0.4) * data.fs, 2.5)
    rows, penalties, _ = _features(data, knots, _phase_knots(data)[::2])
    folds = Folds(data.folds, data.known.astype(np.float64))
    products = fold_products(rows, folds, max(2, round(_BLOCK_S * data.fs)))
    coefficients = solve_folds(products, penalties * folds.weights.sum(), (1e-2,))
    return np.asarray(coefficients[-1].astype(np.float32) @ rows[:-1], np.float64)


def regressions(data: FitData, weights: Floats) -> tuple[Floats, Floats]:
    """Held-out estimates (samples,) of the waves: from lags alone, and from lags with beat phase."""
    ratio = 2.5 if len(data.sources) > _MANY_SOURCES else 1.6
    knots = spreading_knots(0.004 * data.fs, (0.25 if _all_ecg(data) else 1.2) * data.fs, ratio)
    rows, penalties, lagged = _features(data, knots, _phase_knots(data))
    folds = Folds(data.folds, weights)
    products = fold_products(rows, folds, max(2, round(_BLOCK_S * data.fs)))
    estimates = []
    for count in (lagged, len(penalties)):
        kept = np.r_[:count, -1]
        coefficients = solve_folds(products[:, kept[:, None], kept], penalties[:count] * weights.sum(), _STRENGTHS)
        estimates.append(predict_folds(rows[:count], coefficients, folds))
    return estimates[0], estimates[1]


def _all_ecg(data: FitData) -> bool:
    return data.target_is_ecg and bool(data.ecg.any())


def _phase_knots(data: FitData) -> Ints:
    phases_s = _ECG_PHASES_S if _all_ecg(data) else _PULSE_PHASES_S
    if not data.ecg.any():
        phases_s = np.r_[-0.8:0.8:0.02]  # The beats are pulses, which come after their R waves.
    return np.unique(np.rint(phases_s * data.fs).astype(np.int64))


def _features(data: FitData, knots: Ints, phases: Ints) -> tuple[Array, Floats, int]:
    """Rows of lagged sources, then beat phases, then the target. Also each feature's penalty, and the count of lags."""
    each = len(knots) - 2
    lagged, phased = each * len(data.sources), max(len(phases) - 2, 0) if len(data.beats) else 0
    rows = np.empty((lagged + phased + 1, len(data.target)), np.float32)
    for position, source in enumerate(data.sources):
        lag_features(source, knots, rows[position * each : (position + 1) * each])
    if phased:
        pulses = np.zeros(len(data.target))
        pulses[data.beats] = 1.0
        lag_features(pulses, phases, rows[lagged:-1])
        rows[lagged:-1] *= (phases[2:] - phases[:-2])[:, None] / 2
    known = data.target[data.known]
    rows[-1] = np.where(data.known, (data.target - known.mean()), 0)
    lag_s = np.abs(knots[1:-1]) / data.fs
    near = 1 + lag_s / _NEAR_LAG_S * _all_ecg(data)
    return rows, np.r_[np.tile(near, len(data.sources)), np.full(phased, _PHASE_PENALTY)], lagged

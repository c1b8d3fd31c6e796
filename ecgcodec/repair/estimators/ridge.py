"""Cross-validated ridge regression in which the target's own drift does not count."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.repair.estimators.fit_data import FOLDS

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
        misses = np.column_stack([coefficients[:-1], -np.ones(FOLDS)])
        error = np.einsum("fi,fij,fj", misses, products, misses)
        if error < lowest:
            best, lowest = coefficients, error
    return best


def predict_folds(features: Array, coefficients: Floats, folds: Folds) -> Floats:
    """Each known sample from the fit that left it out, and every other sample from the fit on all."""
    estimate = np.empty(features.shape[1])
    for fold, stretch in folds.stretches():
        estimate[stretch] = coefficients[fold].astype(features.dtype) @ features[:, stretch]
    return estimate

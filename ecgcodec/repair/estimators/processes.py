"""Random processes that stand for an estimate's error, seen through their means over spans of samples."""

import numpy as np

from ecgcodec.arrays import Floats, Ints

_MEMORY_RATIO = 4.0
_ROUNDS = 60
_MOST_PAIRS = 30  # More pairs of spans than this say no more of a width, since errors come in bursts.
_NEIGHBOUR_PULL = 0.5
_MOST_STARTS = 4000


def rough_covariance(spans: Ints, others: Ints, memories: Floats, variances: Floats) -> Floats:
    """Between the means over `spans` (count, 2) and over `others` of a sum of Ornstein-Uhlenbeck processes."""
    ratio = _distances(spans, others)[..., None] / memories
    return _from_corners((np.expm1(-ratio) + ratio) @ (variances * memories**2), spans, others)


def smooth_covariance(spans: Ints, others: Ints, memory: float) -> Floats:
    """The same for one Matern 3/2 process of variance 1, which keeps its slope for a while."""
    ratio = _distances(spans, others) / memory
    return _from_corners((3 + ratio) * np.expm1(-ratio) + 3 * ratio, spans, others) * memory**2


def fit_rough(errors: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Memories in samples, and variances, of rough processes that add up to `errors` (samples,), NaN where unknown.

    They are fitted to how much the means of neighbouring spans differ, for spans of every width.
    """
    known = ~np.isnan(errors)
    scale = float(np.var(errors[known])) or 1e-30
    widths, spreads, pairs = _spreads(errors, weights)
    memories = 0.5 * _MEMORY_RATIO ** np.arange(np.log(known.sum()) / np.log(_MEMORY_RATIO) + 2)
    variances = np.full(len(memories), 1 / len(memories))
    ratio = widths[:, None] / memories
    expected = 2 * (2 * ratio + 4 * np.expm1(-ratio) - np.expm1(-2 * ratio)) / ratio**2
    for _ in range(_ROUNDS):
        model = (expected @ variances)[:, None]
        neighbours = np.exp(np.convolve(np.pad(np.log(variances), 1, mode="edge"), [0.5, 0, 0.5], "valid"))
        share = np.minimum(pairs, _MOST_PAIRS)[:, None] * expected * variances / model
        seen = (share * spreads[:, None] / scale / model).sum(axis=0) * variances
        variances = (seen + _NEIGHBOUR_PULL * neighbours) / (share.sum(axis=0) + _NEIGHBOUR_PULL) + 1e-9
    return memories, variances * scale


def _spreads(errors: Floats, weights: Floats) -> Floats:
    """Rows of span widths, the mean squared difference of neighbouring spans' means, and how many pairs that is of."""
    sums, counts = np.r_[0, np.cumsum(np.nan_to_num(errors))], np.r_[0, np.cumsum(~np.isnan(errors))]
    rows = []
    for width in 2 ** np.arange(int(np.log2(len(sums)))):
        starts = np.arange(len(errors) - 2 * width, -1, -max(int(width) // 4, len(errors) // _MOST_STARTS | 1))
        starts = starts[counts[starts + 2 * width] - counts[starts] == 2 * width]
        if len(starts):
            steps = (sums[starts + 2 * width] - 2 * sums[starts + width] + sums[starts]) / width
            rows.append((width, np.average(steps**2, weights=weights[starts + width] + 1e-9), counts[-1] / width - 1))
    return np.array(rows, np.float64).reshape(-1, 3).T


def _distances(spans: Ints, others: Ints) -> Floats:
    return np.asarray(np.abs(spans.T[:, None, :, None] - others.T[None, :, None, :]), np.float64)


def _from_corners(twice_integrated: Floats, spans: Ints, others: Ints) -> Floats:
    total = twice_integrated[0, 1] + twice_integrated[1, 0] - twice_integrated[0, 0] - twice_integrated[1, 1]
    return np.asarray(total / (np.diff(spans) * np.diff(others).T))

"""Kriging: interpolate an estimate's error from the edges of a gap into it, and give the variance that is left.

The error is modelled as a Gaussian process: a sum of components with correlation times from one sample to minutes,
and of components that follow the drift of other signals. The held-out error around the gap sets each component's
variance, and kriging gives the posterior mean and variance in the gap.
"""

from collections.abc import Sequence

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints

# The error is seen through its means over spans that double up to _STEP_S, and after _EVEN_S grow with the distance.
_STEP_S = 0.25
_EVEN_S = 5.0
_GROWTH = 0.15
_LONG_REACH, _SHORT_REACH = 30, 6  # In lengths of the gap.
_EDGE_POWERS = np.linspace(0, 1, 10)
_MOST_POINTS = 400
# Correlation time in seconds, and likely variance in squares of the error's usual change over _STEP_S.
_SMOOTH_PARTS = ((0.4, 0.3), (1.5, 1.0), (5.0, 3.0))
_LEVEL_VARIANCE = 10.0
_PRIOR_STRENGTH = 2.0
_ROUNDS = 6
_JITTER = 1e-7
_MEMORY_RATIO = 4.0
_FIT_ROUNDS = 60
_MOST_PAIRS = 30  # Caps the effective sample size at each width, since errors come in bursts.
_NEIGHBOUR_PULL = 0.5
_MOST_STARTS = 4000


class Kriging:
    """For `errors` (samples,) at `fs` Hz, which are NaN where unknown. `weights` (samples,) are low where suspect.

    Each of `drivers` is (rows, any number of samples) over the same time. Its rows may explain part of the error, with
    weights of either sign and of about 1.
    """

    def __init__(self, errors: Floats, weights: Floats, fs: float, drivers: Sequence[Floats] = ()) -> None:
        known = ~np.isnan(errors)
        self._fs, self._length = fs, len(errors)
        self._step = max(1, round(_STEP_S * fs))
        self._level, self._scale = float(errors[known].mean()), float(errors[known].var()) or 1e-30
        self._counts, self._sums = _running_sums(known), _running_sums(np.where(known, errors - self._level, 0))
        self._drivers = [_running_sums(rows - rows.mean(axis=1, keepdims=True)) for rows in drivers]
        self._memories, self._variances = fit_rough(errors, weights)
        self._change = self._usual_change(weights)
        self._distances = self._evidence_distances()
        self._solved: dict[bytes, tuple[Ints, Floats, Floats]] = {}

    def across(self, first: int, end: int) -> tuple[Floats, Floats]:
        """The likeliest error at samples `first` to `end`, and the variance that is left at each."""
        spans, means = self._evidence(first, end)
        if end - first > self._step:
            points, weights, variances = self._krige(spans, first, end, means)
        else:  # Short gaps may come by the thousand, and most are laid out alike.
            layout = np.append(spans - first, end - first).tobytes()
            if layout not in self._solved:
                self._solved[layout] = self._krige(spans, first, end, None)
            points, weights, variances = self._solved[layout]
        index = np.arange(end - first)
        return self._level + np.interp(index, points, means @ weights), np.interp(index, points, variances)

    def _usual_change(self, weights: Floats) -> float:
        edges = np.arange(0, self._length + 1, self._step)
        whole = np.diff(self._counts[edges]) == self._step
        pairs = (whole[1:] & whole[:-1]) * (weights[edges[1:-1]] + 1e-9)
        changes = np.abs(np.diff(self._sums[edges], 2)) / self._step
        return float(np.average(changes, weights=pairs)) if pairs.any() else self._scale**0.5

    def _evidence_distances(self) -> Ints:
        distances = [0]
        while (last := distances[-1]) < self._length:
            near = min(round(0.7 * last), self._step)
            distances.append(last + max(1, near, round((last - _EVEN_S * self._fs) * _GROWTH)))
        return np.array(distances)

    def _evidence(self, first: int, end: int) -> tuple[Ints, Floats]:
        """Spans (count, 2) of known samples on both sides of a gap, and the mean error in each."""
        reach = (end - first) * (_LONG_REACH if end - first > self._step else _SHORT_REACH)
        distances = self._distances[: np.searchsorted(self._distances, reach) + 1]
        edges = np.concatenate([first - distances[::-1], end + distances]).clip(0, self._length)
        counts, sums = np.diff(self._counts[edges]), np.diff(self._sums[edges])
        # A span that is partly unknown shrinks to as many samples as are known in it.
        starts = np.searchsorted(self._counts, self._counts[edges[:-1]], side="right") - 1
        seen = counts > 0
        return np.column_stack([starts, starts + counts])[seen], sums[seen] / counts[seen]

    def _krige(self, spans: Ints, first: int, end: int, means: Floats | None) -> tuple[Ints, Floats, Floats]:
        """Points in the gap, the weights (spans, points) of the evidence, and the variances left.

        Given the evidence's `means`, slow parts join in and the size of each part is fitted to them.
        """
        length, count = end - first, len(spans)
        near = (min(length, self._step) ** _EDGE_POWERS).round().astype(np.int64)
        even = np.arange(0, length, max(1, self._step // 2, length // _MOST_POINTS))
        points = np.unique(np.r_[near - 1, even, length - near])
        both = np.vstack([spans, first + points[:, None] + [0, 1]])
        parts = self._rough_parts(spans, both) + ([] if means is None else self._slow_parts(spans, both))
        covariances = np.array([part for part, _ in parts]) / self._scale
        own = np.array([np.broadcast_to(variance, len(points)) for _, variance in parts]) / self._scale
        sizes = np.ones(len(parts)) if means is None else _sizes(covariances[:, :, :count], means / self._scale**0.5)
        among, across = np.hsplit(np.tensordot(sizes, covariances, 1), [count])
        weights = np.asarray(np.linalg.solve(_with_jitter(among), across), np.float64)
        return points, weights, np.maximum(sizes @ own - (weights * across).sum(axis=0), 0) * self._scale

    def _rough_parts(self, spans: Ints, both: Ints) -> list[tuple[Floats, Floats | float]]:
        """Each part's covariance (spans, both) and its variance at a point: quick, slow, and the overall level."""
        level = self._scale * (_LEVEL_VARIANCE if len(spans) else 0)
        parts: list[tuple[Floats, Floats | float]] = [(np.full((len(spans), len(both)), level), level)]
        for chosen in (self._memories < self._step, self._memories >= self._step):
            variances = self._variances[chosen]
            parts.append((rough_covariance(spans, both, self._memories[chosen], variances), float(variances.sum())))
        return parts

    def _slow_parts(self, spans: Ints, both: Ints) -> list[tuple[Floats, Floats | float]]:
        """The same for smooth drift, and for each driver."""
        parts: list[tuple[Floats, Floats | float]] = []
        for memory_s, share in _SMOOTH_PARTS:
            variance = share * self._change**2
            parts.append((variance * smooth_covariance(spans, both, memory_s * self._fs), variance))
        for sums in self._drivers:
            starts, ends = (both * (sums.shape[1] - 1) // self._length).T
            ends = np.maximum(ends, starts + 1)
            means = (sums[:, ends] - sums[:, starts]) / (ends - starts)
            parts.append((means[:, : len(spans)].T @ means, (means[:, len(spans) :] ** 2).sum(axis=0)))
        return parts


def _running_sums(values: Array) -> Array:
    sums = np.cumsum(values, axis=-1)
    return np.concatenate([np.zeros_like(sums[..., :1]), sums], axis=-1)


def _sizes(parts: Floats, means: Floats) -> Floats:
    """Factors for `parts` (parts, spans, spans) that make `means` likely, held near 1: MacKay's fixed point."""
    flat, sizes = parts.reshape(len(parts), -1), np.ones(len(parts))
    for _ in range(_ROUNDS):
        inverse = np.linalg.inv(_with_jitter(np.tensordot(sizes, parts, 1)))
        duals = inverse @ means
        shown, freedom = sizes**2 * (flat @ np.outer(duals, duals).ravel()), sizes * (flat @ inverse.ravel())
        sizes = (np.maximum(shown, 0) + _PRIOR_STRENGTH) / (np.maximum(freedom, 0) + _PRIOR_STRENGTH)
    return sizes


def _with_jitter(covariance: Floats) -> Floats:
    return covariance + np.diag(_JITTER + 1e-10 * np.diag(covariance))


def rough_covariance(spans: Ints, others: Ints, memories: Floats, variances: Floats) -> Floats:
    """Between the means over `spans` (count, 2) and over `others` of a sum of Ornstein-Uhlenbeck processes."""
    ratio = _distances(spans, others)[..., None] / memories
    return _from_corners((np.expm1(-ratio) + ratio) @ (variances * memories**2), spans, others)


def smooth_covariance(spans: Ints, others: Ints, memory: float) -> Floats:
    """The same for one Matern 3/2 process of variance 1, which is differentiable."""
    ratio = _distances(spans, others) / memory
    return _from_corners((3 + ratio) * np.expm1(-ratio) + 3 * ratio, spans, others) * memory**2


def fit_rough(errors: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Correlation times in samples, and variances, of rough processes that sum to `errors`, NaN where unknown.

    They are fitted to how much the means of neighbouring spans differ, for spans of every width.
    """
    known = ~np.isnan(errors)
    scale = float(np.var(errors[known])) or 1e-30
    widths, spreads, pairs = _spreads(errors, weights)
    memories = 0.5 * _MEMORY_RATIO ** np.arange(np.log(known.sum()) / np.log(_MEMORY_RATIO) + 2)
    variances = np.full(len(memories), 1 / len(memories))
    ratio = widths[:, None] / memories
    expected = 2 * (2 * ratio + 4 * np.expm1(-ratio) - np.expm1(-2 * ratio)) / ratio**2
    for _ in range(_FIT_ROUNDS):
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

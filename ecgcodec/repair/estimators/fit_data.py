"""What every estimator sees: one lead and its predictors around a gap, on one time grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgcodec.arrays import Bools, Floats, Ints
from ecgcodec.beats.detect import detect_beats
from ecgcodec.beats.pca import leading_vectors
from ecgcodec.repair.filters import runs, smooth, without_holes

FOLDS = 5
BASELINE_WIDTH_S = 0.3
_SHORTEST_FOLD_S = 1.5
_MOST_SOURCES = 10
_NEGLIGIBLE = 1e-3  # Of the first singular value. What is smaller is the rounding of derived limb leads.


@dataclass(frozen=True, eq=False)
class FitData:
    """`target` (samples,) and `predictors` (signals, samples) at `fs` Hz, in their own units.

    `target` is NaN wherever it may not be learnt from, and `wanted` (samples,) is where it is to be estimated.
    `predictors` are NaN where invalid. `ecg` (signals,) and `target_is_ecg` tell ECG leads from other signals. `chest`
    (signals,) marks the chest leads, if the target is one too.
    """

    fs: float
    target: Floats
    predictors: Floats
    wanted: Bools
    ecg: Bools
    target_is_ecg: bool
    chest: Bools

    @cached_property
    def known(self) -> Bools:
        return np.asarray(~np.isnan(self.target))

    @cached_property
    def beats(self) -> Ints:
        """Found on the predictors alone, so that a beat's position means the same inside the gap and outside it."""
        return detect_beats(self.predictors[self.ecg] if self.ecg.any() else self.predictors, self.fs)

    @cached_property
    def slow(self) -> Floats:
        """The predictors' baselines: (signals, samples), without holes."""
        return np.array([without_holes(smooth(predictor, BASELINE_WIDTH_S * self.fs)) for predictor in self.predictors])

    @cached_property
    def fast(self) -> Floats:
        """The predictors less their baselines, and 0 where invalid."""
        return np.asarray(np.nan_to_num(self.predictors - self.slow, copy=False))

    @cached_property
    def sources(self) -> Floats:
        """`fast` with redundant ECG leads folded together, and each kind of signal at a typical size of 1."""
        rows = [row / _size(row) for row in self.fast[~self.ecg][:_MOST_SOURCES]]
        if self.ecg.any():
            leads = self.fast[self.ecg]
            sizes = np.array([_size(lead) for lead in leads])
            leads = leads / np.sqrt(sizes * np.median(sizes))[:, None]
            basis, strengths = leading_vectors(leads.T, _MOST_SOURCES)
            rows += list(basis[strengths >= _NEGLIGIBLE * strengths[0]] @ leads)
        return np.array(rows)

    @cached_property
    def gap_length(self) -> int:
        return int(np.diff(runs(self.wanted)).max())

    @cached_property
    def folds(self) -> Ints:
        """Which fold each known sample is held out in. The folds take turns in stretches as long as the gap."""
        count = int(self.known.sum())
        stretches = max(FOLDS, count // max(self.gap_length, round(_SHORTEST_FOLD_S * self.fs), 1))
        return np.asarray(np.maximum(np.cumsum(self.known) - 1, 0) * stretches // count % FOLDS)

    @cached_property
    def distance_s(self) -> Floats:
        """How far each sample is from the nearest wanted one."""
        index = np.arange(len(self.wanted), dtype=np.float64)
        before = np.maximum.accumulate(np.where(self.wanted, index, -np.inf))
        after = np.minimum.accumulate(np.where(self.wanted, index, np.inf)[::-1])[::-1]
        return np.asarray(np.minimum(index - before, after - index) / self.fs)


def _size(values: Floats) -> float:
    return float(np.abs(values).mean()) or 1.0

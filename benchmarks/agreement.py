"""Bias, limits of agreement and AUROC for paired readings, with bootstrap confidence intervals over records."""

from collections.abc import Callable

import numpy as np
from scipy.stats import rankdata

from ecgcodec.arrays import Bools, Floats

LIMITS = (2.5, 97.5)  # Percentiles. A delineator's rare gross errors make the usual 1.96 standard deviations mislead.
_RESAMPLES, _AUROC_RESAMPLES = 2000, 200


def signed(value: float, digits: int = 1) -> str:
    return f"{value:+z.{digits}f}".replace("-", "\N{MINUS SIGN}")


def confidence(values: Floats, statistic: Callable[..., Floats]) -> Floats:
    """The ends of the 95% interval of a statistic that takes `axis`."""
    draws = np.random.default_rng(0).choice(values, (_RESAMPLES, len(values)))
    return np.percentile(statistic(draws, axis=1), (2.5, 97.5), axis=-1)


def bias(differences: Floats) -> str:
    """The mean difference and its confidence interval. NaN is left out."""
    found = differences[np.isfinite(differences)]
    low, high = confidence(found, np.mean)
    return f"{signed(found.mean())} ({signed(low)} to {signed(high)})"


def limits(differences: Floats) -> str:
    """The limits of agreement, each with half the width of its confidence interval."""
    found = differences[np.isfinite(differences)]
    low, high = confidence(found, lambda draws, axis: np.percentile(draws, LIMITS, axis=axis))
    ends = zip(np.percentile(found, LIMITS), (high - low) / 2, strict=True)
    return " to ".join(f"{signed(end, 0)} (±{margin:.0f})" for end, margin in ends)


def auroc(logits: Floats, labels: Bools) -> Floats:
    """For each label, by the rank sum. NaN where no record has it."""
    positives = labels.sum(axis=0)
    wins = (rankdata(logits, axis=0) * labels).sum(axis=0) - positives * (positives + 1) / 2
    return wins / np.where(positives, positives * (len(labels) - positives), np.nan)


def auroc_change(before: Floats, after: Floats, labels: Bools) -> str:
    """Of the mean over labels and over (networks, records, labels), with its paired bootstrap interval."""

    def change(rows: slice | np.ndarray) -> float:
        means = [np.nanmean([auroc(own[rows], labels[rows]) for own in side]) for side in (before, after)]
        return means[1] - means[0]

    draws = np.random.default_rng(0).integers(len(labels), size=(_AUROC_RESAMPLES, len(labels)))
    low, high = np.percentile(list(map(change, draws)), (2.5, 97.5))
    return f"{signed(change(slice(None)), 4)} ({signed(low, 4)} to {signed(high, 4)})"

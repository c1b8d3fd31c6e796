"""Bland and Altman's statistics for paired readings, with bootstrap confidence intervals over records."""

from collections.abc import Callable

import numpy as np

from ecgcodec.arrays import Floats

LIMITS = (2.5, 97.5)  # Percentiles. A delineator's rare gross errors make the usual 1.96 standard deviations mislead.
_RESAMPLES = 2000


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

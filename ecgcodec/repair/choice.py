"""Which way of estimating, and which helpers, serve each lost sample of a window."""

from collections.abc import Iterator

import numpy as np

from ecgcodec.arrays import Bools
from ecgcodec.repair.estimate import Estimate
from ecgcodec.repair.estimators.fitted import fit_and_estimate
from ecgcodec.repair.estimators.population import from_population
from ecgcodec.repair.filters import at_length, mask_of, runs
from ecgcodec.repair.limb_leads import from_identities
from ecgcodec.repair.window import Window

_SMALL_HOLE_S = 0.03  # A straight line across so short a hole in a helper costs less than the loss of the helper.
_EXACT_FITS = 4
_ENOUGH_S, _LEAST_S = 2.0, 0.2  # Of clean samples: to do better than the population's model, and to fit at all.
_FEWEST_SAMPLES = 16
_OVERLAP = 0.3


def estimates(window: Window, wanted: Bools, *, projection: bool, rank: int | None) -> Iterator[Estimate]:
    """Estimates, none overlapping, of as many of the target's `wanted` samples as anything predicts."""
    wanted, known = wanted.copy(), ~np.isnan(window.leads[0])
    enough = max(_ENOUGH_S * window.rates[0], _FEWEST_SAMPLES)
    if not projection or known.sum() < enough:
        for estimate in from_identities(window.header, window.leads, wanted.copy()):
            wanted[estimate.index] = False
            yield estimate
    present = presence(window)
    for part, helpers in _parts(present, wanted):
        taught, teach = _teachers(present, helpers, known)
        modelled = from_population(window, part, helpers) if teach.sum() < enough or not taught else None
        if modelled:
            yield modelled
        elif taught and teach.sum() >= max(_LEAST_S * window.rates[0], _FEWEST_SAMPLES):
            yield fit_and_estimate(window, part, taught, teach, projection=projection, rank=rank)


def presence(window: Window) -> Bools:
    """(leads, samples of the target): where each lead can help. The target itself never can."""
    present = np.zeros((len(window.leads), len(window.leads[0])), bool)
    for row, lead, rate in zip(present[1:], window.leads[1:], window.rates[1:], strict=True):
        holes = runs(np.isnan(lead))
        small = (np.diff(holes)[:, 0] <= _SMALL_HOLE_S * rate) & (holes[:, 0] > 0) & (holes[:, 1] < len(lead))
        if np.diff(holes).sum() > len(lead) / 2:
            small[:] = False
        row[:] = ~at_length(mask_of(holes[~small], len(lead)), len(row))
    # Where every lead has a hole, however small, nothing is left to go by.
    valid = [~at_length(np.isnan(lead), present.shape[1]) for lead in window.leads[1:]]
    return np.asarray(present & np.any(valid, axis=0))


def _parts(present: Bools, wanted: Bools) -> Iterator[tuple[Bools, list[int]]]:
    """Share the wanted samples out by the helpers that they have. After a few fits, rare sets of helpers are pooled."""
    left, fits = wanted & present.any(axis=0), 0
    while left.any():
        index = np.flatnonzero(left)
        seen = present[:, index]
        if fits < _EXACT_FITS:
            patterns = (1 << np.arange(len(seen))) @ seen
            values, counts = np.unique(patterns, return_counts=True)
            taken = patterns == values[counts.argmax()]
        else:
            taken = seen[seen.sum(axis=1).argmax()]
        part = np.zeros(len(left), bool)
        part[index[taken]] = True
        yield part, np.flatnonzero(seen[:, taken].all(axis=1)).tolist()
        left, fits = left & ~part, fits + 1


def _teachers(present: Bools, helpers: list[int], known: Bools) -> tuple[list[int], Bools]:
    """The helpers that are often enough valid together with the target, and the samples where all of them are."""
    taught: list[int] = []
    teach = known
    for helper in sorted(helpers, key=lambda helper: -np.count_nonzero(present[helper] & known)):
        both = teach & present[helper]
        if both.any() and (not taught or both.sum() >= _OVERLAP * (known & present[taught[0]]).sum()):
            taught, teach = [*taught, helper], both
    return sorted(taught), teach

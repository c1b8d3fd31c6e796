"""Choose the estimator for each lost sample of a window, join the estimates, and accept or reject each."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ecgcodec.arrays import Bools, Floats, Ints
from ecgcodec.repair.estimators.blend import fit_and_estimate
from ecgcodec.repair.estimators.learned import from_other_hearts
from ecgcodec.repair.filters import at_length, mask_of, runs
from ecgcodec.repair.gaps import CAUSES, CLEAN
from ecgcodec.repair.limb_leads import from_identities
from ecgcodec.repair.result import Estimate, Stretch
from ecgcodec.repair.window import Window

LOWEST_Q1 = 0.3
BAND_RATE_HZ = 50.0
_CLEARLY_OFF = 1.5  # Times the expected error. Recorded samples that are closer to the estimate may be the better ones.
_SAME_CLIPPING_S = 3.0
_RAMP_S = 0.25
_ALL_LOST, _NEVER_SEEN = -1, -2
_REASONS = {
    _ALL_LOST: "no other signal is valid here",
    _NEVER_SEEN: "the lead has too few clean samples to learn from, and no standard leads give it",
}
_SMALL_HOLE_S = 0.03  # So short a hole in a predictor is interpolated: that costs less than dropping the predictor.
_EXACT_FITS = 4
_ENOUGH_S, _LEAST_S = 2.0, 0.2  # Of clean samples: to do better than the model of other hearts, and to fit at all.
# With so few predictors and clean seconds, as on a printout, the model and the recorded beats outdo the blend.
_FEW_PREDICTORS, _FEW_BEATS_S = 4, 5.1
_FEWEST_SAMPLES = 16
_OVERLAP = 0.3


def repair_window(
    window: Window, position: int, before: Floats, *, projection: bool, rank: int | None
) -> tuple[list[Stretch], Floats, Bools]:
    """A window's stretches, the piece's new values (samples,), and which of them are changed.

    `before` holds the last two values of the piece before, if an estimate ran up to this one.
    """
    length, start = len(window.causes), window.piece.start
    wanted = np.zeros(len(window.leads[0]), bool)
    wanted[window.piece] = window.causes != CLEAN
    found = list(estimates(window, wanted, projection=projection, rank=rank))
    values, variances = np.full(length, np.nan), np.zeros(length)
    labels = np.where(presence(window)[:, window.piece].any(axis=0), _NEVER_SEEN, _ALL_LOST)
    for label, estimate in enumerate(found):
        index = estimate.index - start
        values[index], variances[index], labels[index] = estimate.values, estimate.variances, label
    identities = [label for label, estimate in enumerate(found) if estimate.method == "identity"]
    _join_estimates(values, variances * ~np.isin(labels, identities), labels, before, round(_RAMP_S * window.rates[0]))
    stretches, changed = [], np.zeros(length, bool)
    for index in _groups(window, labels):
        label = int(labels[index[0]])
        stretch = _stretch(window, position, index, _REASONS.get(label, ""))
        if label >= 0:
            stretch = _accepted(window, stretch, found[label], index, values, variances)
        if not stretch.filled:
            values[index] = np.nan
        changed[index] = stretch.filled or (stretch.cause == "named" and _can_be_invalid(window))
        stretches.append(stretch)
    return stretches, values, changed


def _can_be_invalid(window: Window) -> bool:
    signal = window.header.signals[0]
    return signal.invalid is not None or signal.dtype != "int32"


def _join_estimates(values: Floats, variances: Floats, labels: Ints, before: Floats, reach: int) -> None:
    """Remove the step between neighbouring estimates with a ramp in each, in proportion to its variance."""
    edges = np.r_[0, np.flatnonzero(np.diff(labels) | np.diff(np.isnan(values))) + 1, len(values)].tolist()
    if len(before) and edges[1] > 1:
        _add_ramp(values[: min(reach, edges[1])], -_step(np.r_[before, values[:2]], 2 * variances[0]))
    for first, joint, end in zip(edges, edges[1:], edges[2:], strict=False):
        if min(joint - first, end - joint) > 1 and (both := variances[joint - 1] + variances[joint]):
            step = _step(values[joint - 2 : joint + 2], both) / both
            _add_ramp(values[max(first, joint - reach) : joint][::-1], step * variances[joint - 1])
            _add_ramp(values[joint : min(end, joint + reach)], -step * variances[joint])


def _add_ramp(values: Floats, by: float) -> None:
    values += by * np.linspace(1, 0, len(values), endpoint=False)


def _step(around: Floats, variance: float) -> float:
    """The jump amid four samples that the slopes on both sides do not explain, as far as errors may account for it."""
    slopes, largest = np.diff(around), 3 * variance**0.5
    return float(np.nan_to_num(slopes[1] - (slopes[0] + slopes[2]) / 2).clip(-largest, largest))


def _groups(window: Window, labels: Ints) -> Iterator[Ints]:
    """The lost samples, in runs of one cause and one estimate. Clipped peaks that follow each other are one run."""
    index = np.flatnonzero(window.causes != CLEAN)
    causes = window.causes[index]
    reach = np.where(causes[1:] == CAUSES.index("clipped"), max(_SAME_CLIPPING_S * window.rates[0], 1), 1)
    cuts = np.flatnonzero((np.diff(index) > reach) | (np.diff(causes) != 0) | (np.diff(labels[index]) != 0)) + 1
    return (index[first:end] for first, end in pairwise([0, *cuts.tolist(), len(index)]) if first < end)


def _stretch(window: Window, position: int, index: Ints, reason: str) -> Stretch:
    signal, rate = window.header.signals[0], window.rates[0]
    start_s, end_s = (window.first + int(index[0])) / rate, (window.first + int(index[-1]) + 1) / rate
    cause = CAUSES[window.causes[index[0]]]
    return Stretch(signal.name, position, start_s, end_s, cause, signal.unit, filled=False, reason=reason)


def _may_be_as_good(stretch: Stretch, estimate: Estimate) -> bool:
    """Whether the recorded samples may be as good as the estimate. A flat line may, if the identities reproduce it."""
    if stretch.cause == "flat":
        return estimate.method == "identity"
    return stretch.cause not in ("named", "invalid")


def _accepted(
    window: Window, stretch: Stretch, estimate: Estimate, index: Ints, values: Floats, variances: Floats
) -> Stretch:
    """The expected error of the estimate at `index`, and whether it is accepted. A clipped peak stays past its rail."""
    signal, recorded = window.header.signals[0], window.recorded[index]
    if stretch.cause == "clipped":
        high = recorded > np.nanmedian(window.leads[0])
        values[index] = np.where(high, np.maximum(values[index], recorded), np.minimum(values[index], recorded))
    held = signal.to_physical(signal.to_stored(values[index]))
    squares = variances[index] + (held - values[index]) ** 2
    error = float(np.sqrt(squares.mean()))
    q1 = max(0.0, 1 - error**2 / estimate.spread) if estimate.spread else 0.0
    reason, filled = estimate.doubt, True
    if q1 < LOWEST_Q1:
        poorly = f"the other signals predict it poorly (expected Q1 {q1:.2f})"
        reason, filled = ", and ".join(filter(None, [poorly, reason])), stretch.cause == "named"
        # Nothing recorded is lost, and the model's wide band comes from missing leads, not from a failed fit.
        filled |= (stretch.cause, estimate.method) == ("invalid", "model")
    elif _may_be_as_good(stretch, estimate) and np.mean((held - recorded) ** 2) < (_CLEARLY_OFF * error) ** 2:
        reason, filled = "the estimate is no better than the recorded samples", False
    band = np.zeros(index[-1] + 1 - index[0])
    band[index - index[0]] = squares
    edges = np.arange(0, len(band), max(1, int(window.rates[0] / BAND_RATE_HZ)))
    return replace(
        stretch,
        filled=filled,
        method=estimate.method,
        expected_error=error,
        expected_q1=q1,
        reason=reason,
        weights=estimate.shares,
        projection=estimate.projection,
        band=np.sqrt(np.add.reduceat(band, edges) / np.diff(edges, append=len(band))) if filled else None,
    )


def estimates(window: Window, wanted: Bools, *, projection: bool, rank: int | None) -> Iterator[Estimate]:
    """Estimates, none overlapping, of as many of the target's `wanted` samples as anything predicts."""
    wanted, known = wanted.copy(), ~np.isnan(window.leads[0])
    enough = max(_ENOUGH_S * window.rates[0], _FEWEST_SAMPLES)
    if not projection or known.sum() < enough:
        for estimate in from_identities(window.header, window.leads, wanted.copy()):
            wanted[estimate.index] = False
            yield estimate
    present = presence(window)
    for part, predictors in _parts(present, wanted):
        usable, training = _training_set(present, predictors, known)
        sparse = len(usable) <= _FEW_PREDICTORS and training.sum() < min(_FEW_BEATS_S * window.rates[0], wanted.sum())
        learned = not usable or training.sum() < enough or (sparse and not projection)
        modelled = from_other_hearts(window, part, present, predictors, usable) if learned else None
        if modelled:
            yield modelled
        elif usable and training.sum() >= max(_LEAST_S * window.rates[0], _FEWEST_SAMPLES):
            yield fit_and_estimate(window, part, usable, training, projection=projection, rank=rank)


def presence(window: Window) -> Bools:
    """(leads, samples of the target): where each lead is usable as a predictor. The target never is."""
    present = np.zeros((len(window.leads), len(window.leads[0])), bool)
    for row, lead, rate in zip(present[1:], window.leads[1:], window.rates[1:], strict=True):
        holes = runs(np.isnan(lead))
        small = (np.diff(holes)[:, 0] <= _SMALL_HOLE_S * rate) & (holes[:, 0] > 0) & (holes[:, 1] < len(lead))
        if np.diff(holes).sum() > len(lead) / 2:
            small[:] = False
        row[:] = ~at_length(mask_of(holes[~small], len(lead)), len(row))
    # A hole in all predictors at once is never interpolated, however short.
    valid = [~at_length(np.isnan(lead), present.shape[1]) for lead in window.leads[1:]]
    return np.asarray(present & np.any(valid, axis=0))


def _parts(present: Bools, wanted: Bools) -> Iterator[tuple[Bools, list[int]]]:
    """Group the wanted samples by their valid predictors. After a few fits, rare sets of predictors are pooled."""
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


def _training_set(present: Bools, predictors: list[int], known: Bools) -> tuple[list[int], Bools]:
    """The predictors that are often enough valid together with the target, and the samples where all of them are."""
    usable: list[int] = []
    training = known
    for predictor in sorted(predictors, key=lambda predictor: -np.count_nonzero(present[predictor] & known)):
        both = training & present[predictor]
        if both.any() and (not usable or both.sum() >= _OVERLAP * (known & present[usable[0]]).sum()):
            usable, training = [*usable, predictor], both
    return sorted(usable), training

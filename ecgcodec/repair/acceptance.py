"""Join a window's estimates, and decide which are good enough to keep."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ecgcodec.arrays import Bools, Floats, Ints
from ecgcodec.repair.choice import estimates, presence
from ecgcodec.repair.estimate import Estimate
from ecgcodec.repair.gaps import CAUSES, CLEAN
from ecgcodec.repair.result import Stretch
from ecgcodec.repair.window import Window

LOWEST_Q1 = 0.3
BAND_RATE_HZ = 50.0
_CLEARLY_OFF = 1.5  # Times the expected error. Recorded samples that are closer to the estimate may be the better ones.
_SAME_CLIPPING_S = 3.0
_SEAM_S = 0.25
_ALL_LOST, _NEVER_SEEN = -1, -2
_REASONS = {
    _ALL_LOST: "no other signal is valid here",
    _NEVER_SEEN: "the lead has too few clean samples to learn from, and no standard leads give it",
}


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
    _close_seams(values, variances * ~np.isin(labels, identities), labels, before, round(_SEAM_S * window.rates[0]))
    stretches, changed = [], np.zeros(length, bool)
    for index in _groups(window, labels):
        label = int(labels[index[0]])
        stretch = _stretch(window, position, index, _REASONS.get(label, ""))
        if label >= 0:
            stretch = _judged(window, stretch, found[label], index, values, variances)
        if not stretch.filled:
            values[index] = np.nan
        changed[index] = stretch.filled or (stretch.cause == "named" and _can_be_invalid(window))
        stretches.append(stretch)
    return stretches, values, changed


def _can_be_invalid(window: Window) -> bool:
    signal = window.header.signals[0]
    return signal.invalid is not None or signal.dtype != "int32"


def _close_seams(values: Floats, variances: Floats, labels: Ints, before: Floats, reach: int) -> None:
    """Where one estimate takes over from another, bend each by its variance to meet the other without a step."""
    edges = np.r_[0, np.flatnonzero(np.diff(labels) | np.diff(np.isnan(values))) + 1, len(values)].tolist()
    if len(before) and edges[1] > 1:
        _bend(values[: min(reach, edges[1])], -_step(np.r_[before, values[:2]], 2 * variances[0]))
    for first, seam, end in zip(edges, edges[1:], edges[2:], strict=False):
        if min(seam - first, end - seam) > 1 and (both := variances[seam - 1] + variances[seam]):
            step = _step(values[seam - 2 : seam + 2], both) / both
            _bend(values[max(first, seam - reach) : seam][::-1], step * variances[seam - 1])
            _bend(values[seam : min(end, seam + reach)], -step * variances[seam])


def _bend(values: Floats, by: float) -> None:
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
    """Whether the recorded samples could rival the estimate. A flat line can if the identities only give it back."""
    if stretch.cause == "flat":
        return estimate.method == "identity"
    return stretch.cause not in ("named", "invalid")


def _judged(
    window: Window, stretch: Stretch, estimate: Estimate, index: Ints, values: Floats, variances: Floats
) -> Stretch:
    """Say how good the estimate at `index` is, and whether it is kept. A clipped peak is kept beyond its rail."""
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

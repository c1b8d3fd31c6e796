"""The six limb leads are sums of any two of them. Each record is tested for that before it is used."""

from collections.abc import Iterator, Sequence

import numpy as np

from ecgcodec.arrays import Bools, Floats
from ecgcodec.header import Header, Signal
from ecgcodec.leads import LIMB_LEADS, LIMB_WEIGHTS, microvolts_per_unit, standard_name
from ecgcodec.repair.result import Estimate

_FEWEST_S = 0.5
_ROUNDING_STEPS = 1.5
_CLOSE = 0.02  # Of the lead's standard deviation. No other estimator comes as close.
_LOOSE, _GAIN_DOUBT = 0.2, 0.5  # Likewise.
_WRONG_PLANE = 9.0
_BROKEN = "the other limb leads do not agree with each other, so the identities may not hold in this record"
_UNTESTED = "only two limb leads are left, so the identities could not be tested"


def limb_positions(signals: Sequence[Signal]) -> list[int]:
    """The limb leads whose names are not ambiguous, and that share the first one's rate and kind of unit."""
    names = [standard_name(signal.name) for signal in signals]
    limbs = [position for position, name in enumerate(names) if name in LIMB_LEADS and names.count(name) == 1]
    kinds = [(signals[position].per_frame, signals[position].step_uv is None) for position in limbs]
    return [position for position, kind in zip(limbs, kinds, strict=True) if kind == kinds[0]]


def lead_vectors(signals: Sequence[Signal]) -> Floats:
    """(leads, 2): each limb lead, in its own unit, as a sum of I and II in microvolts."""
    weights = np.array([LIMB_WEIGHTS[standard_name(signal.name) or ""] for signal in signals])
    return np.asarray(weights / [[microvolts_per_unit(signal.unit) or 1] for signal in signals])


def from_identities(header: Header, leads: list[Floats], wanted: Bools) -> Iterator[Estimate]:
    """Estimates of `leads[0]`, for those `wanted` samples at which two other limb leads are valid.

    Where the lead has clean samples, they must confirm the identity, as it stands or with other gains.
    """
    limbs = limb_positions(header.signals)
    if len(limbs) < 3 or limbs[0]:
        return
    signals = [header.signals[position] for position in limbs]
    rows = np.array([leads[position] for position in limbs])
    valid = ~np.isnan(rows)
    patterns = np.packbits(valid[1:], axis=0)[0]
    for pattern in np.unique(patterns[wanted]):
        index = np.flatnonzero(wanted & (patterns == pattern))
        used = np.flatnonzero(valid[1:, index[0]]) + 1
        if len(used) < 2:
            continue
        own, chosen = [signals[0], *(signals[at] for at in used)], rows[np.r_[0, used]]
        training = valid[0] & valid[used].all(axis=0)
        if training.sum() >= max(_FEWEST_S * header.frame_rate * signals[0].per_frame, 20):
            found = _confirmed(own, chosen[:, training])
        else:
            found = _among_others(own, chosen[1:, valid[used].all(axis=0)])
        if found:
            weights, offset, variance, doubt = found
            values = weights @ chosen[1:, index] + offset
            spread = float(np.nanvar(weights @ chosen[1:]))
            yield Estimate("identity", index, values, np.full(len(index), variance), spread, doubt)


def step_size(signal: Signal) -> float:
    """One stored step in the signal's unit."""
    return 1 / abs(signal.gain) if signal.dtype == "int32" else 0.0


def _confirmed(signals: list[Signal], rows: Floats) -> tuple[Floats, float, float, str] | None:
    """Weights, offset, error variance and doubt, if the other `rows` (leads, samples) give the first."""
    vectors = lead_vectors(signals)
    weights = vectors[0] @ np.linalg.pinv(vectors[1:])
    rounding = _ROUNDING_STEPS * step_size(signals[0])
    if (rows[0] - weights @ rows[1:]).std() > rounding:
        centred = rows - rows.mean(axis=1, keepdims=True)
        products = centred @ centred.T
        ridge = (1e-7 * np.trace(products) + 1e-300) * np.eye(len(weights))
        weights = np.linalg.solve(products[1:, 1:] + ridge, products[1:, 0] + ridge @ weights)
    residuals = rows[0] - weights @ rows[1:]
    if residuals.std() > max(rounding, _CLOSE * np.median(np.abs(rows[0] - np.median(rows[0]))) * 2):
        return None
    return weights, float(residuals.mean()), float(residuals.var()) + step_size(signals[0]) ** 2 / 12, ""


def _among_others(signals: list[Signal], others: Floats) -> tuple[Floats, float, float, str]:
    """The same for a lead that is never seen. How well the `others` (leads, samples) agree stands in for the test."""
    microvolts = np.array([microvolts_per_unit(signal.unit) or 1 for signal in signals])
    vectors, scales = lead_vectors(signals) * microvolts[:, None], microvolts[1:] / microvolts[0]
    others, step, inverse = others * scales[:, None], step_size(signals[0]), np.linalg.pinv(vectors[1:])
    weights = vectors[0] @ inverse
    size = float(np.std(weights @ others))
    if len(others) == 2:
        return weights * scales, 0.0, (_CLOSE * size) ** 2 + step**2 / 4, _UNTESTED
    freedom = others.shape[1] * (len(others) - 2)
    disagreement = float(np.sum((others - vectors[1:] @ inverse @ others) ** 2)) / freedom
    variance, doubt = disagreement * (1 + float(weights @ weights)) + step**2 / 12, ""
    # Leads that lie in a plane, but not in the right one, have wrong gains. So may the missing lead.
    off_plane = float(np.linalg.eigvalsh(others @ others.T)[:-2].sum()) / freedom
    if disagreement > max(_WRONG_PLANE * off_plane, step**2):
        variance, doubt = variance + (_GAIN_DOUBT * size) ** 2, _BROKEN
    elif disagreement > (_LOOSE * size) ** 2 + step**2:
        doubt = _BROKEN
    return weights * scales, 0.0, variance, doubt

"""Electrode geometry: the twelve standard leads are fixed sums of the potentials at nine electrodes."""

from collections.abc import Sequence

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.errors import UsageError
from ecgcodec.header import Signal
from ecgcodec.leads import CHEST_LEADS, LIMB_WEIGHTS, microvolts_per_unit, standard_name

LIMB_ELECTRODES = ("RA", "LA", "LL")
ELECTRODES = LIMB_ELECTRODES + CHEST_LEADS
RIGHT_LEG = "RL"  # The ground. It is part of no lead.
_IEC_CODES = {"R": "RA", "L": "LA", "F": "LL", "N": RIGHT_LEG} | {f"C{lead[1]}": lead for lead in CHEST_LEADS}
_USUAL_RMS_UV = 130.0
_DOMINANCE = 2.5  # Over the third largest electrode. The second may have a fault of its own.
_LEAK = 0.25  # The regression slope of another electrode on it: 0 for an electrode's fault, -0.5 for a channel's.


def electrode_name(name: object, *, ground: bool = False) -> str:
    """The usual spelling of an electrode's name, given in any letter case or by its IEC code."""
    known = (*ELECTRODES, RIGHT_LEG) if ground else ELECTRODES
    text = str(name).strip().upper()
    if (usual := _IEC_CODES.get(text, text)) not in known:
        raise UsageError(f"There is no measuring electrode {name!r}. They are RA, LA, LL and V1 to V6.")
    return usual


def lead_matrix(leads: Sequence[str]) -> Floats:
    """(leads, 9): what a unit potential at each of ELECTRODES adds to each standard lead, in its usual spelling."""
    matrix = np.zeros((len(leads), len(ELECTRODES)))
    for row, lead in zip(matrix, leads, strict=True):
        if lead in LIMB_WEIGHTS:
            one, two = LIMB_WEIGHTS[lead]
            row[:3] = -one - two, one, two
        else:  # A chest lead is measured against Wilson's central terminal, the mean of the limb electrodes.
            row[:3], row[ELECTRODES.index(lead)] = -1 / 3, 1
    return matrix


def swap_matrix(leads: Sequence[str], first: str, second: str) -> Floats | None:
    """(leads, leads): what exchanging two cables does to the leads. It is its own inverse.

    None if the result does not follow from these leads, as for V1 and V2 where V2 is absent.
    """
    matrix = lead_matrix(leads)
    order = list(range(len(ELECTRODES)))
    one, other = ELECTRODES.index(first), ELECTRODES.index(second)
    order[one], order[other] = other, one
    swapped = matrix[:, order]
    mapping = np.zeros((len(leads), len(leads)))
    for row, wanted in zip(mapping, swapped, strict=True):
        # Most leads become another lead or its negative, and copying that one adds no rounding error.
        signs = np.isclose(matrix, wanted).all(axis=1).astype(float) - np.isclose(matrix, -wanted).all(axis=1)
        row[:] = signs if np.count_nonzero(signs) == 1 else (wanted @ np.linalg.pinv(matrix)).round(12)
    return mapping if np.allclose(mapping @ matrix, swapped) else None


def is_one_electrode(signals: Floats, levels: Floats, row: int) -> bool:
    """Whether `signals` (electrodes, samples) lie along one electrode, and not along a heart vector or a single lead.

    They are potentials against the median electrode, and `levels` are their local amplitudes.
    """
    own = signals[row]
    third = np.sort(np.delete(levels, row, axis=0), axis=0)[-2]
    leak = np.sort(np.abs(np.delete(signals, row, axis=0) @ own))[-2]
    return bool(np.median(levels[row] - _DOMINANCE * third) > 0 and leak < _LEAK * (own @ own))


def standard_positions(signals: Sequence[Signal]) -> dict[str, int]:
    """The position of each standard lead that is named once and shares the first one's rate and kind of unit."""
    names = [standard_name(signal.name) for signal in signals]
    found = {name: position for position, name in enumerate(names) if name and names.count(name) == 1}
    kinds = [(signals[position].per_frame, signals[position].step_uv is None) for position in found.values()]
    return {name: position for (name, position), kind in zip(found.items(), kinds, strict=True) if kind == kinds[0]}


def touched_leads(signals: Sequence[Signal], electrode: str) -> dict[int, float]:
    """The position and weight of each standard lead that an electrode is part of."""
    standard = standard_positions(signals)
    weights = lead_matrix(list(standard))[:, ELECTRODES.index(electrode)].tolist()
    return {position: weight for position, weight in zip(standard.values(), weights, strict=True) if weight}


def in_microvolts(signals: Sequence[Signal], leads: Floats) -> tuple[Floats, float]:
    """`leads` (leads, samples) in microvolts, and 1. In an unknown unit: scaled to a usual size, and that factor."""
    if signals[0].step_uv is not None:
        return leads * [[microvolts_per_unit(signal.unit) or 1] for signal in signals], 1.0
    sizes = [float(np.nanstd(lead)) for lead in leads if not np.isnan(lead).all()]
    scale = _USUAL_RMS_UV / (float(np.median(sizes or [1])) or 1)
    return leads * scale, scale


def potentials(names: Sequence[str], leads: Floats) -> Floats:
    """(9, samples): each of ELECTRODES against Wilson's central terminal, from standard `leads` (leads, samples).

    NaN marks a lead's invalid samples, and a potential that the valid leads do not give. The limbs take two limb leads.
    """
    result = np.full((len(ELECTRODES), leads.shape[1]), np.nan)
    limbs = [row for row, name in enumerate(names) if name in LIMB_WEIGHTS]
    for row in set(range(len(names))) - set(limbs):
        result[ELECTRODES.index(names[row])] = leads[row]
    if len(limbs) < 2:
        return result
    matrix, valid = lead_matrix(names)[limbs, :3], ~np.isnan(leads[limbs])
    patterns = np.packbits(valid, axis=0)[0]
    for pattern in np.flatnonzero(np.bincount(patterns)):
        here = patterns == pattern
        used = np.flatnonzero(valid[:, here.argmax()])
        if len(used) >= 2:  # The solution of least norm has a mean of zero, as the central terminal does.
            np.copyto(result[:3], np.linalg.pinv(matrix[used], 1e-9) @ leads[np.take(limbs, used)], where=here)
    return result

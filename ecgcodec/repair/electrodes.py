"""Electrode geometry: the twelve standard leads are fixed sums of the potentials at nine electrodes."""

from collections.abc import Sequence

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.header import Signal
from ecgcodec.leads import CHEST_LEADS, LIMB_WEIGHTS, standard_name

LIMB_ELECTRODES = ("RA", "LA", "LL")
ELECTRODES = LIMB_ELECTRODES + CHEST_LEADS
RIGHT_LEG = "RL"  # The ground. It is part of no lead.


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


def standard_positions(signals: Sequence[Signal]) -> dict[str, int]:
    """The position of each standard lead that is named once and shares the first one's rate and kind of unit."""
    names = [standard_name(signal.name) for signal in signals]
    found = {name: position for position, name in enumerate(names) if name and names.count(name) == 1}
    kinds = [(signals[position].per_frame, signals[position].step_uv is None) for position in found.values()]
    return {name: position for (name, position), kind in zip(found.items(), kinds, strict=True) if kind == kinds[0]}

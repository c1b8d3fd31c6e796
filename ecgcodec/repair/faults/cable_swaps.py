"""Find electrode cables that were swapped. This is a judgement with a probability, so nothing is undone here."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ecgcodec.arrays import Bools, Floats
from ecgcodec.errors import warn
from ecgcodec.leads import CHEST_LEADS, LIMB_LEADS, TWELVE_LEADS, microvolts_per_unit
from ecgcodec.record import Record
from ecgcodec.repair.electrodes import RIGHT_LEG, standard_positions
from ecgcodec.repair.estimators.learned_network import (
    LEAD_VECTORS,
    LOWEST_RATE_HZ,
    RATE_HZ,
    load_network,
    without_baseline,
)
from ecgcodec.repair.faults.swap_network import CHEST_CLASSES, LIMB_CLASSES, inputs, logits, mean_beat, possible
from ecgcodec.repair.filters import at_length, resample, without_holes
from ecgcodec.repair.recording import Recording
from ecgcodec.repair.result import Swap
from ecgcodec.threads import one_blas_thread

LIKELY = 0.5
_EXCERPT_S, _MOST_EXCERPTS = 10.0, 3
_LEAST_VALID = 0.45  # Of an excerpt's samples, for a lead to count. A printout holds the limb leads for half its time.
_FEWEST_CHEST_LEADS = 3
_NOT_CHECKED = "cables were not checked for swaps, which takes"
_NEEDS = (
    f"two limb leads under their standard names and none flat, at {LOWEST_RATE_HZ:g} Hz or more, and two beats",
    f"three of V1 to V6 recorded together, at {LOWEST_RATE_HZ:g} Hz or more, and two beats",
)


@dataclass(frozen=True)
class SwapCheck:
    """The likely `swaps`, and a sentence on the checks that were `skipped`, which is empty if all ran."""

    swaps: list[Swap]
    skipped: str


def find_swaps(record: Record) -> list[Swap]:
    """Find electrode cables that were probably swapped.

    Dextrocardia and some other hearts look like a swap, so check a finding before you undo it.

    Parameters
    ----------
    record : Record
        A recording with standard leads. Of a long one, three excerpts of 10 s are judged. It is not changed.

    Returns
    -------
    list of Swap
        Those with a probability of 0.5 or more, limbs first. Where more than two cables are out of place, several
        swaps share one probability, and are to be undone in the order given.

    Raises
    ------
    UsageError
        If `record` is not a `Record`.
    DataError
        If it has no signals.

    Warns
    -----
    EcgcodecWarning
        If the record lacks the leads to check the limb cables or the chest cables.

    Examples
    --------
    >>> record = ecgcodec.read("data/ptbxl/00001_hr")
    >>> ecgcodec.find_swaps(record)
    []
    >>> crossed = record.physical[:, [0, 1, 2, 3, 4, 5, 7, 6, 8, 9, 10, 11]]
    >>> crossed = ecgcodec.Record.from_array(crossed, fs=500, names=record.names, units="mV")
    >>> [swap.electrodes for swap in ecgcodec.find_swaps(crossed)]
    [('V1', 'V2')]
    """
    check = check_swaps(Recording.of(record))
    if check.skipped:
        warn(check.skipped)
    return check.swaps


def check_swaps(recording: Recording) -> SwapCheck:
    """`find_swaps` for a recording of any length."""
    groups = list(zip(("Limb", "Chest"), _NEEDS, (LIMB_CLASSES, CHEST_CLASSES), probabilities(recording), strict=True))
    swaps = []
    for _, _, classes, chances in groups:
        if chances is not None and chances.max() >= LIKELY:
            pairs = classes[chances.argmax()]
            reversible = not any(RIGHT_LEG in pair for pair in pairs)
            swaps += [Swap(pair, float(chances.max()), reversible) for pair in pairs]
    skipped = [f"{name} {_NOT_CHECKED} {needs}." for name, needs, _, chances in groups if chances is None]
    return SwapCheck(swaps, " ".join(skipped))


def probabilities(recording: Recording) -> tuple[Floats | None, Floats | None]:
    """The probability of each of LIMB_CLASSES and of CHEST_CLASSES, or None for a group that cannot be judged."""
    length = min(max(1, round(_EXCERPT_S * recording.header.frame_rate)), recording.frames)
    count = min(_MOST_EXCERPTS, recording.frames // max(length, 1))
    network, limbs, chest = load_network(__package__, "cable_swaps.npz"), [], []
    with one_blas_thread():
        for excerpt in range(count):
            first = (recording.frames - length) * (2 * excerpt + 1) // (2 * count)
            waves, present = _basis_waves(recording, first, first + length)
            if not present.any() or (summary := mean_beat(waves)) is None:
                continue
            limb_scores, chest_scores = logits(network, *inputs(summary[0][None], summary[1][None], present[None]))
            if present[0]:
                limbs.append(limb_scores[0])
            if present[2:].sum() >= _FEWEST_CHEST_LEADS:
                chest.append(np.where(possible(present), chest_scores[0], -np.inf))
    return _pooled(limbs), _pooled(chest)


def _pooled(scores: list[Floats]) -> Floats | None:
    """Excerpts of one heart are not independent evidence, so their probabilities are averaged."""
    if not scores:
        return None
    odds = np.exp(np.array(scores, np.float64) - np.max(scores, axis=1, keepdims=True))
    return np.asarray((odds / odds.sum(axis=1, keepdims=True)).mean(axis=0))


def _basis_waves(recording: Recording, first: int, end: int) -> tuple[Floats, Bools]:
    """I, II and V1 to V6 (8, samples) at the network's rate and without baseline, and which are present.

    An absent lead is zero, and an invalid sample NaN.
    """
    positions = standard_positions(recording.header.signals)
    count = round((end - first) / recording.header.frame_rate * RATE_HZ)
    waves, present = np.zeros((8, count)), np.zeros(8, bool)
    if not positions or not count or (fs := recording.rate(min(positions.values()))) < LOWEST_RATE_HZ:
        return waves, present
    leads = {
        name: lead * (microvolts_per_unit(recording.header.signals[positions[name]].unit) or 1)
        for name, lead in zip(positions, recording.physical(list(positions.values()), first, end), strict=True)
        if np.isfinite(lead).any()
    }
    flat = {name for name, lead in leads.items() if np.nanmin(lead) == np.nanmax(lead)}
    basis = {2 + at: leads[name] for at, name in enumerate(CHEST_LEADS) if name in leads.keys() - flat}
    # A recorder that computes limb leads from a flat one makes them look like a swap with the right leg.
    if flat.isdisjoint(LIMB_LEADS):
        basis |= enumerate(_first_two_leads({name: lead for name, lead in leads.items() if name in LIMB_LEADS}))
    for at, lead in basis.items():
        if np.mean(~np.isnan(lead)) >= _LEAST_VALID:
            slow = resample(without_holes(lead), fs / RATE_HZ, count)
            waves[at] = without_baseline(np.where(at_length(np.isnan(lead), count), np.nan, slow), RATE_HZ)
            present[at] = True
    return waves, present


def _first_two_leads(limbs: dict[str, Floats]) -> list[Floats]:
    """Leads I and II wherever any two of the limb leads are valid, from the first two that are."""
    if len(limbs) < 2:
        return []
    names = sorted(limbs, key=TWELVE_LEADS.index)
    found = np.full((2, len(limbs[names[0]])), np.nan)
    for pair in combinations(names, 2):
        if (holes := np.isnan(found[0])).any():
            inverse = np.linalg.inv(LEAD_VECTORS[[TWELVE_LEADS.index(name) for name in pair], :2])
            found[:, holes] = inverse @ np.array([limbs[name][holes] for name in pair])
    return list(found)

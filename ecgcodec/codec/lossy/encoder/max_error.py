"""Meet a bound on the largest error.

Least squares spends bits on samples that are well inside the bound, and leaves others outside. So the residual's
values are changed one at a time wherever that lowers bits plus a penalty on error. The penalty starts broad and
narrows to the bound itself, where it is the cost of a correction.
"""

import math
from dataclasses import replace

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.codec.lossy.corrections import Corrections, Seams
from ecgcodec.codec.lossy.encoder.atoms import band_atoms
from ecgcodec.codec.lossy.encoder.descent import descend, fill_slopes
from ecgcodec.codec.lossy.encoder.model_selection import Analysis, Draft
from ecgcodec.codec.lossy.entropy.coefficients import price_values
from ecgcodec.codec.lossy.goal import Leads
from ecgcodec.codec.lossy.payload import Plan
from ecgcodec.codec.lossy.quantiser import step_size
from ecgcodec.codec.lossy.wavelet import forward_in_place

_LOWEST_HZ = 0.5
_COARSEST_LEVEL = 11
# Each round: where the penalty starts as a share of the bound, its bits at the bound, and the bits for passing it.
_SCHEDULE = ((0.5, 1.5, 0), (0.6, 1.5, 0), (0.7, 1.5, 1), (0.8, 1.5, 3), (0.85, 1, 7), (0.95, 0.15, 12))
_CORRECTION_BITS = 14.0


def fit_tube(leads: Leads, analysis: Analysis, tolerances: Floats) -> Plan | None:
    # Samples are whole numbers or lie on a far finer grid than the bound, so rounding adds half a step of room.
    reach = np.floor(tolerances) + 0.499
    draft = analysis.draft(_step(analysis, float((reach / analysis.frame.scales).min())))
    _tighten(leads, draft, reach)
    estimate = draft.plan.estimate(leads.fs)
    seams = Seams.closing(leads, estimate)
    seams.add_to(estimate, leads.fs)
    corrections = Corrections.needed(leads, estimate, tolerances)
    return replace(draft.plan, seams=seams, corrections=corrections) if corrections else None


def _step(analysis: Analysis, bound: float) -> float:
    """The best step is about twice the bound where noise fills the room, and nearer four times on a clean record."""
    sizes = np.minimum(analysis.rough_sizes(), 1.3 * bound)
    noise = math.sqrt(sizes @ sizes / (analysis.samples.shape[1] * len(analysis.frame.scales))) / bound
    return bound * min(1.9 + 1.6 * math.pow(0.19 / max(noise, 0.1), 2.3), 3.8)


def _tighten(leads: Leads, draft: Draft, reach: Floats) -> None:
    """Change the draft's residual values in place."""
    plan, edges, (count, length) = draft.plan, draft.around.edges, leads.samples.shape
    values, slopes = plan.residual.values, plan.estimate(leads.fs)
    slopes -= leads.samples
    errors = np.divide(slopes.T, reach, dtype=np.float32, order="C")
    directions = plan.residual.bases() * step_size(plan.residual.code) @ (plan.frame.axes / reach)
    stiffness = np.zeros(values.shape, np.float32)
    coarsest = min(max(round(math.log2(leads.fs / 2 / _LOWEST_HZ)), 3), _COARSEST_LEVEL, len(edges) - 2)
    for number, (start, at_bound, passing) in enumerate(_SCHEDULE):
        penalty = np.array([start, at_bound / (1 - start) ** 2, passing, _CORRECTION_BITS], np.float32)
        if number % 2 == 0:
            logits = price_values(values, draft.around).logits
        fill_slopes(slopes, errors, penalty)
        forward_in_place(slopes)
        for level in range(coarsest, 0, -1):
            first, end = edges[-level - 1], edges[len(edges) - level]
            along = directions[-level] @ slopes[:, first:end]
            atoms = band_atoms(length, level, count)
            descend(errors.reshape(-1), (values, logits, stiffness, first), along, directions[-level], atoms, penalty)

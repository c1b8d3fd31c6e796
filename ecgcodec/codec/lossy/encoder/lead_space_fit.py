"""Choose the lead space: a scale for each lead, and the leads that two earlier ones give."""

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.codec.lossy.lead_space import MAX_HALVES, UNIT_SCALE, DerivedLead, LeadSpace
from ecgcodec.codec.lossy.quantiser import coarse_index

_SAMPLED = 2000
_ROUNDING_STEPS = 0.6
_NEGLIGIBLE = 0.1  # of a quantiser step
_LARGEST_SHARE = 0.02  # of a lead's variance, that a rule may leave


def fit_lead_space(samples: Floats, steps: Floats) -> LeadSpace:
    """`steps` are about the quantiser steps that each lead will have. Scales follow them, the least being 1."""
    scales = tuple(coarse_index(size) - UNIT_SCALE for size in (steps / steps.min()).tolist())
    return LeadSpace(scales, find_derived(samples, steps))


def find_derived(samples: Floats, steps: Floats) -> tuple[DerivedLead, ...]:
    """Leads that two earlier ones give, but for an offset and for errors that `steps` would not see."""
    some = samples[:, :: max(1, samples.shape[1] // _SAMPLED)]
    some = some - some.mean(axis=1, keepdims=True)
    moments = some @ some.T / some.shape[1]
    first, second = np.nonzero(np.arange(len(samples))[:, None] < np.arange(len(samples)))
    halves, errors = _best_rules(moments, first, second)
    allowed = np.minimum(np.maximum(_ROUNDING_STEPS, _NEGLIGIBLE * steps) ** 2, _LARGEST_SHARE * moments.diagonal())
    errors[(second[:, None] >= np.arange(len(samples))) | ~(errors < allowed)] = np.inf
    found = []
    for lead in np.flatnonzero(np.isfinite(errors).any(axis=0)).tolist():
        if errors[pair := errors[:, lead].argmin(), lead] < np.inf:
            found.append(DerivedLead(lead, int(first[pair]), int(second[pair]), *map(int, halves[:, pair, lead])))
            errors[(first == lead) | (second == lead)] = np.inf
    return tuple(found)


def _best_rules(moments: Floats, a: Ints, b: Ints) -> tuple[Floats, Floats]:
    """For each pair of sources and each lead: the least-squares gains in halves (2, pairs, leads), and their error."""
    aa, ab, bb, ay, by = moments[a, a, None], moments[a, b, None], moments[b, b, None], moments[a], moments[b]
    determinant = np.maximum(aa * bb - ab**2, 1e-9)
    halves = np.rint(2 * np.array([ay * bb - by * ab, by * aa - ay * ab]) / determinant).clip(-MAX_HALVES, MAX_HALVES)
    p, q = halves / 2
    return halves, moments.diagonal() - 2 * (p * ay + q * by) + p * p * aa + 2 * p * q * ab + q * q * bb

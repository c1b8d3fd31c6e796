"""Measure what a payload decodes to, and find the corrections that it needs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Bools, Floats
from ecgcodec.codec.lossy.corrections import MAX_MULTIPLE, MAX_OFFSET, Corrections, EdgeCorrections
from ecgcodec.codec.lossy.goal import Leads
from ecgcodec.codec.lossy.payload import Payload
from ecgcodec.native import Matrix, Out, c_function

_ALL_VALID = np.empty(0, np.bool_)


class Reconstruction(NamedTuple):
    """A payload, the errors (leads, n) of its rounded samples, 0 where invalid, and each lead's squared error."""

    payload: Payload
    errors: Floats
    squared_errors: Floats


def reconstruct(leads: Leads, payload: Payload) -> Reconstruction:
    """Decode a payload that has no corrections, and give it those that make the error zero at each joined edge."""
    estimate, totals = payload.estimate(), np.empty(len(leads.samples))
    if any(leads.joined):
        gaps = np.rint(leads.samples[:, [0, -1]] - estimate[:, [0, -1]]).clip(-MAX_OFFSET, MAX_OFFSET).astype(np.int64)
        first, last = (gaps[: len(gaps) * joined, edge] for edge, joined in enumerate(leads.joined))
        payload = replace(payload, edges=EdgeCorrections((first, last)))
        payload.edges.add_to(estimate, leads.fs)
    _lossy_rounded_errors(estimate, leads.samples, _ALL_VALID if leads.valid is None else leads.valid, totals)
    return Reconstruction(payload, estimate, totals)


def least_corrections(errors: Floats, tolerances: Floats) -> Corrections | None:
    """Those that bring every error (leads, n) within its lead's tolerance, or None if one is too far off."""
    outside = (errors > tolerances[:, None]) | (errors < -tolerances[:, None])
    lead, time = np.divmod(np.flatnonzero(outside), errors.shape[1])
    order = np.argsort(time, kind="stable")
    lead, time = lead[order], time[order]
    quanta = np.floor(tolerances + 0.5).clip(1)
    sizes = np.ceil((np.abs(errors[lead, time]) - tolerances[lead]) / quanta[lead])
    if not sizes.max(initial=0) <= MAX_MULTIPLE:
        return None
    multiples = -np.sign(errors[lead, time]) * sizes
    return Corrections(quanta.astype(np.int64), time * len(errors) + lead, multiples.astype(np.int64))


@c_function
def _lossy_rounded_errors(estimate: Out[Matrix[Floats]], samples: Floats, valid: Bools, totals: Out[Floats]) -> None:
    """Replace each estimate by its error once rounded, and sum each lead's squares. An empty `valid` is all true."""

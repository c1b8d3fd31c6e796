"""Work out how a block was exported, and so what is left to code: its layers, grids and derived leads."""

import math
from collections.abc import Sequence

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.codec.lossless.derived import Relation
from ecgcodec.codec.lossless.encoder.coarse_search import Recovery, choose_rounding
from ecgcodec.codec.lossless.encoder.derived_search import (
    between_indices,
    find_relations,
    residual_bits,
    usual_additions,
)
from ecgcodec.codec.lossless.encoder.grid_search import GridFinder
from ecgcodec.codec.lossless.encoder.segment_search import share_on_segments
from ecgcodec.codec.lossless.encoder.upsampling_search import find_upsamplings
from ecgcodec.codec.lossless.grid import Contexts, Grid
from ecgcodec.codec.lossless.payload import Layer, Structure

_PARITY_BITS = 1.2  # Ties rounded to even leave no more to code than this, if their parity is not used.
_UPSAMPLING_SAVINGS = 2.0  # In bits a sample, when the sources of derived leads are chosen.
_SEGMENT_SAVINGS = 1.5
_SAVINGS_SAMPLES = 8192

Found = dict[int, tuple[Grid, float] | None]


def find_structure(samples: Array) -> Structure:
    """`samples` is (signals, n) int32, with n above zero."""
    varied = np.flatnonzero(samples.min(axis=1) < samples.max(axis=1)).tolist()
    for scheme in find_upsamplings(samples, varied):
        finder = GridFinder()
        chosen = choose_rounding(samples, varied, scheme, finder)
        if chosen and (structure := _upsampled_structure(Recovery(samples, varied, chosen[0], finder), chosen[1])):
            return structure
    finder = GridFinder()
    grids = {lead: finder.find(row) if lead in varied else None for lead, row in enumerate(samples)}
    steps = np.array([found[0].step if found and not found[0].is_partial else 1 for found in grids.values()])
    relations = find_relations(samples, varied, steps, lambda lead: _savings(samples[lead], grids[lead]))
    return Structure(_layer(samples, list(grids), relations, finder, grids))


def _savings(samples: Array, found: tuple[Grid, float] | None) -> float:
    """Roughly the bits a sample that a lead's grid and linear segments save."""
    grid, share = found or (Grid(1, 1, 0, 0), 0)
    return share * math.log2(grid.step) + _SEGMENT_SAVINGS * share_on_segments(grid.indices(samples[:_SAVINGS_SAMPLES]))


def _upsampled_structure(recovery: Recovery, grid: Grid | None) -> Structure | None:
    """The cheap candidates come first: the grid of one lead for all, then the leads that follow from others."""
    samples, varied = recovery.samples, list(recovery.wrong_shares)
    grids: Found = {}
    steps = np.ones(len(samples))
    for lead in varied:
        recovery.try_grid(lead, grid)
        if recovery.is_settled(lead):
            grids[lead] = found = recovery.finder.find(recovery.coarse[lead])
            if found and found[0].step > 1.5 * recovery.steps[lead]:
                recovery.try_grid(lead, found[0])
            steps[lead] = recovery.steps[lead]

    def savings(lead: int) -> float:
        return _UPSAMPLING_SAVINGS + _savings(recovery.coarse[lead], grids[lead]) if lead in grids else 0

    relations = find_relations(samples, varied, steps, savings)
    followers = {relation.lead: relation for relation in relations}
    for lead in sorted(varied, key=followers.__contains__):
        if lead in followers:
            recovery.try_relation(followers[lead])
        if not recovery.is_settled(lead):
            recovery.search(lead)
    leads = recovery.gaining()
    if not leads:
        return None
    inner = [relation for relation in relations if {relation.first, relation.second} <= {*leads}]
    corrections = np.concatenate([recovery.corrections[lead] for lead in leads])
    positions = np.flatnonzero(corrections != 0)
    return Structure(
        _layer(samples, [lead for lead in range(len(samples)) if lead not in leads], relations, GridFinder(), {}),
        _layer(recovery.coarse, leads, inner, recovery.finder, grids),
        recovery.scheme,
        (positions, corrections[positions].astype(np.int64)),
    )


def _layer(
    values: Array, leads: Sequence[int], relations: Sequence[Relation], finder: GridFinder, grids: Found
) -> Layer:
    """Keep the relations that pay. `grids` holds the searches that have been made already."""
    layer = Layer(values, leads)
    followers = {relation.lead: relation for relation in relations}
    for lead in sorted(leads, key=followers.__contains__):
        relation = followers.get(lead)
        bits = _derive(layer, relation, math.inf) if relation else math.inf
        if relation and 0 < bits < _PARITY_BITS:
            bits = min(bits, _derive(layer, relation._replace(by_parity=True), bits))
        if bits and (found := grids[lead] if lead in grids else finder.find(values[lead])):
            _put_on_grid(layer, lead, found[0], relation, bits)
    return layer


def _put_on_grid(layer: Layer, lead: int, grid: Grid, relation: Relation | None, derived_bits: float) -> None:
    """A lead that is derived already, at a finite `derived_bits`, gets the grid only if its indices follow better."""
    indices = grid.indices(layer.values[lead])
    if not grid.is_partial and not np.array_equal(grid.values(indices), layer.values[lead]):
        grid = grid._replace(contexts=Contexts.TAGGED)
    layer.grids[lead], layer.indices[lead] = grid, indices
    if relation and not grid.is_partial:
        steps = [
            layer.grids[source].step if source in layer.grids else 1 for source in (relation.first, relation.second)
        ]
        if _derive(layer, between_indices(relation, grid.step, *steps), derived_bits) < derived_bits:
            return
    if derived_bits < math.inf:
        del layer.grids[lead]


def _derive(layer: Layer, relation: Relation, bits_to_beat: float) -> float:
    """Enter the relation in the layer if its residuals take fewer bits a sample than that. Return those bits."""
    sums = layer.sums(relation)
    samples = layer.coded(relation.lead)
    additions = usual_additions(sums, samples)
    predictions = sums.rounded(additions)
    has_residuals = not np.array_equal(predictions, samples)
    bits = residual_bits(samples, predictions) + 1e-3 if has_residuals else 0.0
    if bits < bits_to_beat:
        layer.relations[relation.lead] = relation._replace(has_residuals=has_residuals)
        layer.additions[relation.lead] = additions
    return bits

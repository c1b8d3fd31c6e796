"""Work out how a block was exported, and so what is left to code: its layers, grids and derived leads."""

import math
from collections.abc import Sequence

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.codec.lossless.derived import Relation
from ecgcodec.codec.lossless.encoder.coarse_search import Recovery, choose_rounding
from ecgcodec.codec.lossless.encoder.derived_search import between_places, find_relations, miss_bits, usual_additions
from ecgcodec.codec.lossless.encoder.grid_search import GridFinder
from ecgcodec.codec.lossless.encoder.segment_search import share_on_lines
from ecgcodec.codec.lossless.encoder.upsampling_search import find_upsamplings
from ecgcodec.codec.lossless.entropy.misses import Contexts
from ecgcodec.codec.lossless.grid import Grid
from ecgcodec.codec.lossless.layer import Layer
from ecgcodec.codec.lossless.payload import Plan

_PARITY_BITS = 1.2  # Ties rounded to even leave no more to code than this, if their parity is not used.
_UPSAMPLED_WORTH = 2.0  # In bits a sample, when the sources of derived leads are chosen.
_LINES_WORTH = 1.5
_WORTH_SAMPLES = 8192

Found = dict[int, tuple[Grid, float] | None]


def plan_exports(samples: Array) -> Plan:
    """`samples` is (signals, n) int32, with n above zero."""
    varied = np.flatnonzero(samples.min(axis=1) < samples.max(axis=1)).tolist()
    for scheme in find_upsamplings(samples, varied):
        finder = GridFinder()
        chosen = choose_rounding(samples, varied, scheme, finder)
        if chosen and (plan := _upsampled_plan(Recovery(samples, varied, chosen[0], finder), chosen[1])):
            return plan
    finder = GridFinder()
    grids = {lead: finder.find(row) if lead in varied else None for lead, row in enumerate(samples)}
    steps = np.array([found[0].step if found and not found[0].is_partial else 1 for found in grids.values()])
    relations = find_relations(samples, varied, steps, lambda lead: _worth(samples[lead], grids[lead]))
    return Plan(_layer(samples, list(grids), relations, finder, grids))


def _worth(samples: Array, found: tuple[Grid, float] | None) -> float:
    """Roughly the bits a sample that a lead's grid and lines save."""
    grid, share = found or (Grid(1, 1, 0, 0), 0)
    return share * math.log2(grid.step) + _LINES_WORTH * share_on_lines(grid.places(samples[:_WORTH_SAMPLES]))


def _upsampled_plan(recovery: Recovery, grid: Grid | None) -> Plan | None:
    """The cheap guesses come first: the grid of one lead for all, then the leads that follow from others."""
    samples, varied = recovery.samples, list(recovery.missed)
    grids: Found = {}
    steps = np.ones(len(samples))
    for lead in varied:
        recovery.try_grid(lead, grid)
        if recovery.is_settled(lead):
            grids[lead] = found = recovery.finder.find(recovery.coarse[lead])
            if found and found[0].step > 1.5 * recovery.steps[lead]:
                recovery.try_grid(lead, found[0])
            steps[lead] = recovery.steps[lead]

    def worth(lead: int) -> float:
        return _UPSAMPLED_WORTH + _worth(recovery.coarse[lead], grids[lead]) if lead in grids else 0

    relations = find_relations(samples, varied, steps, worth)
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
    places = np.flatnonzero(corrections != 0)
    return Plan(
        _layer(samples, [lead for lead in range(len(samples)) if lead not in leads], relations, GridFinder(), {}),
        _layer(recovery.coarse, leads, inner, recovery.finder, grids),
        recovery.scheme,
        (places, corrections[places].astype(np.int64)),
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
    """A lead that is derived already, at a finite `derived_bits`, gets the grid only if its places follow better."""
    places = grid.places(layer.values[lead])
    if not grid.is_partial and not np.array_equal(grid.values(places), layer.values[lead]):
        grid = grid._replace(misses=Contexts.TAGGED)
    layer.grids[lead], layer.places[lead] = grid, places
    if relation and not grid.is_partial:
        steps = [
            layer.grids[source].step if source in layer.grids else 1 for source in (relation.first, relation.second)
        ]
        if _derive(layer, between_places(relation, grid.step, *steps), derived_bits) < derived_bits:
            return
    if derived_bits < math.inf:
        del layer.grids[lead], layer.places[lead]


def _derive(layer: Layer, relation: Relation, bits_to_beat: float) -> float:
    """Enter the relation in the layer if its misses take fewer bits a sample than that. Return those bits."""
    sums = layer.sums(relation, between_places=relation.lead in layer.grids)
    samples = layer.coded(relation.lead)
    additions = usual_additions(sums, samples)
    guesses = sums.rounded(additions)
    misses = not np.array_equal(guesses, samples)
    bits = miss_bits(samples, guesses) + 1e-3 if misses else 0.0
    if bits < bits_to_beat:
        layer.relations[relation.lead], layer.additions[relation.lead] = relation._replace(misses=misses), additions
    return bits

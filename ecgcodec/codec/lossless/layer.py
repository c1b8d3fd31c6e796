"""Leads of one rate: the sources, then the leads derived from them, each perhaps as places on a grid."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossless.derived import DerivedMisses, Relation, Sums
from ecgcodec.codec.lossless.entropy.misses import MissCoder
from ecgcodec.codec.lossless.entropy.rans import Coder, Reader, Writer, require
from ecgcodec.codec.lossless.grid import GRID_LIMITS, Grid
from ecgcodec.codec.lossless.independent_leads import read_sources, write_sources


@dataclass
class Layer:
    """`values` is (signals, n) int32, of which the rows `leads` belong to this layer.

    `places` holds a row for each lead with a grid. `additions` holds each derived lead's table of rounding.
    Only reading fills in `with_lines`.
    """

    values: Array
    leads: Sequence[int]
    grids: dict[int, Grid] = field(default_factory=dict)
    places: dict[int, Array] = field(default_factory=dict)
    relations: dict[int, Relation] = field(default_factory=dict)
    additions: dict[int, Ints] = field(default_factory=dict)
    with_lines: Sequence[int] = ()

    @property
    def sources(self) -> list[int]:
        return [lead for lead in self.leads if lead not in self.relations]

    def coded(self, lead: int) -> Array:
        return self.places[lead] if lead in self.places else np.asarray(self.values[lead])

    def sums(self, relation: Relation, *, between_places: bool) -> Sums:
        row = self.coded if between_places else self.values.__getitem__
        return relation.apply(row(relation.first), row(relation.second))


def write_layer(writer: Writer, layer: Layer, fs: float, beats: Ints | None, tolerances: Sequence[int]) -> None:
    """`tolerances` has an entry for every signal."""
    writer.integers([(lead in layer.grids) + 2 * (lead in layer.relations) for lead in layer.leads])
    writer.table([layer.grids[lead] for lead in layer.leads if lead in layer.grids])
    writer.table([layer.relations[lead].fields() for lead in layer.leads if lead in layer.relations])
    if sources := layer.sources:
        write_sources(
            writer, [layer.coded(lead) for lead in sources], fs, beats, [tolerances[lead] for lead in sources]
        )
    _code_exports(writer, layer)


def read_layer(reader: Reader, values: Array, leads: Sequence[int], known: Sequence[int]) -> Layer:
    """Fill the rows `leads` of `values`. The rows `known` are filled already, and leads may be derived from them."""
    kinds = reader.integers(len(leads), (0, 3))
    gridded = [lead for lead, kind in zip(leads, kinds, strict=True) if kind & 1]
    derived = [lead for lead, kind in zip(leads, kinds, strict=True) if kind & 2]
    layer = Layer(values, leads)
    for lead, fields in zip(gridded, reader.table(len(gridded), GRID_LIMITS), strict=True):
        layer.grids[lead], layer.places[lead] = Grid(*fields), np.zeros(values.shape[1], np.int32)
    for lead, fields in zip(derived, reader.table(len(derived), Relation.limits(len(values))), strict=True):
        layer.relations[lead] = Relation.of_fields(lead, fields)
    sources = layer.sources
    used = {source for relation in layer.relations.values() for source in (relation.first, relation.second)}
    require(used <= {*sources, *known}, "derives a lead from one that is not a source")
    reader.close_section("layout")
    if sources:
        layer.with_lines = list(compress(sources, read_sources(reader, [layer.coded(lead) for lead in sources])))
    _code_exports(reader, layer)
    reader.close_section("rounding")
    return layer


def _code_exports(coder: Coder, layer: Layer) -> None:
    """All that follows the sources. When writing, the layer is complete and ends as it was."""
    misses = MissCoder()
    derived_misses = DerivedMisses(misses, layer.values.shape[1])
    for lead in (*layer.sources, *sorted(layer.relations)):
        if relation := layer.relations.get(lead):
            sums = layer.sums(relation, between_places=lead in layer.grids)
            guesses = sums.rounded(_code_additions(coder, layer.additions.get(lead), int(np.count_nonzero(sums.used))))
            if relation.misses:
                derived_misses.code(coder, lead, sums, guesses, layer.coded(lead))
            elif isinstance(coder, Reader):
                layer.coded(lead)[:] = guesses
        if grid := layer.grids.get(lead):
            if grid.misses:
                grid.code_misses(coder, misses, lead, layer.places[lead], layer.values[lead])
            elif isinstance(coder, Reader):
                layer.values[lead] = grid.values(layer.places[lead])


def _code_additions(coder: Coder, additions: Ints | None, count: int) -> Ints:
    if isinstance(coder, Reader):
        return coder.array(count)
    assert isinstance(coder, Writer) and additions is not None
    coder.integers(additions)
    return additions

"""Write a payload from the outside in: the leads that were upsampled, at their coarse rate, and then all the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Int32s, Ints
from ecgcodec.codec.lossless.decoder import probability_tables
from ecgcodec.codec.lossless.derived import ROUNDING_CASES, Relation, Sums
from ecgcodec.codec.lossless.grid import Grid
from ecgcodec.codec.lossless.independent_leads import IndependentLeads
from ecgcodec.codec.lossless.rans import Writer, list_symbols
from ecgcodec.codec.lossless.upsampling import Upsampling
from ecgcodec.native import Matrix, Out, c_function

Search = Callable[[Sequence[Int32s], float, Sequence[int]], IndependentLeads]
"""From a layer's independent leads, their rate and their tolerances, to their coding."""

_NO_GRID, _NO_RELATION = (0,) * len(Grid._fields), Relation(0, 0, 0, 0, 0)


class Layer:
    """Leads of one rate: the rows `leads` of (signals, n) `values`. Each is independent or derived from two others.

    `indices` has a row for each signal, which counts if it has a grid. So has `additions`, if it has a relation.
    """

    def __init__(self, values: Int32s, leads: Sequence[int]) -> None:
        self.values, self.leads = values, leads
        self.grids: dict[int, Grid] = {}
        self.relations: dict[int, Relation] = {}
        self.indices = np.empty(values.shape, np.int32)
        self.additions = np.zeros((len(values), ROUNDING_CASES), np.int32)

    def coded(self, lead: int) -> Int32s:
        return np.asarray((self.indices if lead in self.grids else self.values)[lead])

    def sums(self, relation: Relation) -> Sums:
        """A derived lead with a grid follows from what is coded of its sources, and any other from their values."""
        row = self.coded if relation.lead in self.grids else self.values.__getitem__
        return relation.apply(row(relation.first), row(relation.second))

    def write(self, writer: Writer, fs: float, tolerances: Sequence[int], search: Search) -> None:
        """`tolerances` has an entry for every signal."""
        writer.integers([(lead in self.grids) + 2 * (lead in self.relations) for lead in self.leads])
        writer.table([self.grids[lead] for lead in self.leads if lead in self.grids])
        writer.table([self.relations[lead].fields() for lead in self.leads if lead in self.relations])
        if independent := [lead for lead in self.leads if lead not in self.relations]:
            search([*map(self.coded, independent)], fs, [tolerances[lead] for lead in independent]).write(writer)
        if self.grids or self.relations:
            writer.pieces.append(self.rounding_symbols())

    def rounding_symbols(self) -> Ints:
        """All that follows the independent leads: additions, and the residuals of relations and grids."""
        layouts = np.array([self._layout(lead) for lead in range(len(self.values))], np.int64)
        rows = sum(bool(grid.contexts) for grid in self.grids.values())
        rows += sum(relation.has_residuals for relation in self.relations.values())
        arrays = probability_tables(), layouts, self.values, self.indices, self.additions
        room = 4 * (rows * self.values.shape[1] + len(self.relations) * ROUNDING_CASES)
        return list_symbols(lambda symbols: _write_rounding(symbols, *arrays), room)

    def _layout(self, lead: int) -> tuple[int, ...]:
        """A LeadLayout of native/src/lossless/layer.h."""
        flags = lead not in self.leads, lead in self.grids, lead in self.relations, False
        return *flags, *self.grids.get(lead, _NO_GRID), *self.relations.get(lead, _NO_RELATION).fields()


@dataclass(frozen=True)
class Structure:
    """How a block was exported.

    `corrections` are the positions, counted through the upsampled leads, at which upsampling is wrong, and by what.
    """

    full: Layer
    coarse: Layer | None = None
    upsampling: Upsampling | None = None
    corrections: tuple[Ints, Ints] = (np.empty(0, np.int64), np.empty(0, np.int64))


def write_payload(structure: Structure, fs: float, tolerances: Sequence[int], search: Search) -> bytes:
    writer, full = Writer(), structure.full
    writer.integers([lead not in full.leads for lead in range(len(full.values))])
    if structure.coarse and (upsampling := structure.upsampling):
        writer.table([upsampling])
        structure.coarse.write(writer, fs * (upsampling.stride / upsampling.period), tolerances, search)
        positions, amounts = structure.corrections
        writer.integers([len(positions)])
        writer.integers(np.diff(positions, prepend=-1) - 1)
        writer.integers(amounts)
    full.write(writer, fs, tolerances, search)
    return writer.finish()


@c_function
def _write_rounding(
    symbols: Out[Ints], tables: Int32s, layouts: Ints, values: Matrix[Int32s], indices: Int32s, additions: Int32s
) -> int:
    """List the symbols of a layer's rounding section, and return their number."""

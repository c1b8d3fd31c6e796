"""The beat model: a mean beat and a few basis vectors, added at each beat with that beat's weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.codec.lossy.beat_context import first_vector_context, mean_context, next_vector_context
from ecgcodec.codec.lossy.beat_times import BeatTimes
from ecgcodec.codec.lossy.entropy.arithmetic import Encoder
from ecgcodec.codec.lossy.entropy.coefficients import Kind, LayerContext, write_layer
from ecgcodec.codec.lossy.lead_basis import LeadBasis
from ecgcodec.codec.lossy.quantiser import COARSE_INDEX_BITS, coarse_size
from ecgcodec.native import Matrix, Out, c_function

IMPLICIT_VECTORS = 2  # The mean's slope shifts a beat by part of a sample, and the mean itself scales it.

_MAX_RANK = 64
_MAX_SHAPE_VALUES = 1 << 23


@dataclass(frozen=True)
class BeatModel:
    """`mean` and each of `vectors` are layers (free axes, width). `weights` has a column for each beat."""

    times: BeatTimes
    basis: LeadBasis
    mean_index: int
    weight_index: int
    mean: Floats
    vectors: tuple[Floats, ...]
    weights: Floats

    @cached_property
    def shapes(self) -> Floats:
        """(1 + IMPLICIT_VECTORS + rank, free axes, width): the mean's waveform, then each vector's at unit length."""
        shapes = np.array([self.mean, *[np.zeros_like(self.mean)] * IMPLICIT_VECTORS, *self.vectors])
        _lossy_make_shapes(shapes.reshape(-1, self.times.width), coarse_size(self.mean_index), self.basis.matrix)
        return shapes

    def add_to(self, out: Floats, sign: float = 1.0) -> None:
        """Add the beats to out (free axes, n)."""
        add_beats(out, self.times, self.shapes, self.weights, coarse_size(self.weight_index), sign)

    def layers(self, fs: float) -> list[tuple[Floats, LayerContext]]:
        layers, context = [(self.mean, mean_context(self.times, fs))], first_vector_context(self.times, fs, self.mean)
        for vector in self.vectors:
            layers.append((vector, context))
            context = next_vector_context(context, vector)
        return [*layers, (self.weights, LayerContext(Kind.WEIGHTS))]

    def write(self, encoder: Encoder, fs: float) -> None:
        self.times.write(encoder)
        self.basis.write(encoder)
        encoder.integers([self.mean_index, self.weight_index], expected=COARSE_INDEX_BITS)
        encoder.integer(len(self.vectors), expected=2)
        for layer in self.layers(fs):
            write_layer(encoder, *layer)


def max_rank(leads: int, times: BeatTimes) -> int:
    return min(_MAX_RANK, len(times.starts), _MAX_SHAPE_VALUES // (leads * times.width))


def add_beats(out: Floats, times: BeatTimes, shapes: Floats, weights: Floats, step: float, sign: float) -> None:
    """At each beat add `sign` times shapes[0] + step * weights[:, beat] @ shapes[1:], under its window, to `out`."""
    _lossy_add_beats(out, times.starts, times.fade, shapes.reshape(-1, times.width), weights, step, sign)


@c_function
def _lossy_make_shapes(shapes: Out[Matrix[Floats]], mean_step: float, basis: Matrix[Floats]) -> None: ...


@c_function
def _lossy_add_beats(
    out: Out[Matrix[Floats]],
    starts: Ints,
    fade: int,
    shapes: Matrix[Floats],
    weights: Matrix[Floats],
    step: float,
    sign: float,
) -> None: ...

"""The beat model: a mean beat and a few basis vectors, laid down at each beat with its own weights."""

from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.codec.lossy.beat_context import basis_sizes, shape_surroundings
from ecgcodec.codec.lossy.beat_times import Timing
from ecgcodec.codec.lossy.entropy.arithmetic import Decoder, Encoder
from ecgcodec.codec.lossy.entropy.coefficients import Kind, Surroundings, plain_surroundings, read_values, write_values
from ecgcodec.codec.lossy.lead_basis import Rotation, add_mixed
from ecgcodec.codec.lossy.lead_space import add_scaled
from ecgcodec.codec.lossy.quantiser import COARSE_CODE_BITS, MAX_COARSE_CODE, coarse_size
from ecgcodec.codec.lossy.wavelet import inverse_in_place
from ecgcodec.jit import inner_kernel, kernel

MAX_RANK = 64
FREE_VECTORS = 2  # The mean's slope shifts a beat by part of a sample, and the mean itself scales it.
_MAX_SHAPE_VALUES = 1 << 23


@dataclass(frozen=True)
class BeatModel:
    """`mean` and each of `basis` are (free axes, width) wavelet values. `weights` is (FREE_VECTORS + rank, beats)."""

    timing: Timing
    rotation: Rotation
    mean_code: int
    weight_code: int
    mean: Ints
    basis: tuple[Ints, ...]
    weights: Ints

    def shapes(self) -> Floats:
        """(1 + FREE_VECTORS + rank, free axes, width): the mean, then vectors of unit length, on the frame's axes."""
        free, width = self.mean.shape
        shapes = np.zeros((1 + FREE_VECTORS + len(self.basis), free, width))
        add_mixed(shapes[0], self.mean, coarse_size(self.mean_code), self.rotation.matrix, 0, width)
        inverse_in_place(shapes[0])
        for index, vector in enumerate(self.basis, 1 + FREE_VECTORS):
            add_mixed(shapes[index], vector, 1.0, self.rotation.matrix, 0, width)
            inverse_in_place(shapes[index])
        _finish_shapes(shapes)
        return shapes

    def add_to(self, out: Floats, sign: float = 1.0) -> None:
        """Add the beats to out (free axes, n)."""
        weights = self.weights.astype(np.float64) * coarse_size(self.weight_code)
        add_beats(out, self.timing.starts, self.timing.fade, self.shapes(), weights, sign)

    def layers(self, fs: float) -> list[tuple[Ints, Surroundings]]:
        layers = [(self.mean, shape_surroundings(self.timing, fs))]
        sizes = np.zeros(self.timing.width, np.int64)
        for vector in self.basis:
            layers.append((vector, shape_surroundings(self.timing, fs, self.mean, sizes)))
            sizes = basis_sizes(sizes, vector)
        return [*layers, (self.weights, weight_surroundings(self.timing))]

    def write(self, encoder: Encoder, fs: float) -> None:
        self.timing.write(encoder)
        self.rotation.write(encoder)
        encoder.integers([self.mean_code, self.weight_code], expected=COARSE_CODE_BITS)
        encoder.integer(len(self.basis), expected=2)
        for layer in self.layers(fs):
            write_values(encoder, *layer)

    @classmethod
    def read(cls, decoder: Decoder, leads: int, free: int, length: int, fs: float) -> "BeatModel":
        timing = Timing.read(decoder, length)
        decoder.close_section("beat times")
        rotation = Rotation.read(decoder, free)
        decoder.close_section("lead bases")
        mean_code, weight_code = decoder.integers(2, MAX_COARSE_CODE, expected=COARSE_CODE_BITS).tolist()
        rank = decoder.integer(most_rank(leads, timing), expected=2)
        mean = read_values(decoder, free, shape_surroundings(timing, fs))
        decoder.close_section("means")
        basis, sizes = [], np.zeros(timing.width, np.int64)
        for _ in range(rank):
            basis.append(read_values(decoder, free, shape_surroundings(timing, fs, mean, sizes)))
            sizes = basis_sizes(sizes, basis[-1])
        decoder.close_section("basis")
        weights = read_values(decoder, FREE_VECTORS + rank, weight_surroundings(timing))
        decoder.close_section("weights")
        return cls(timing, rotation, mean_code, weight_code, mean, tuple(basis), weights)


def most_rank(leads: int, timing: Timing) -> int:
    return min(MAX_RANK, len(timing.starts), _MAX_SHAPE_VALUES // (leads * timing.width))


def weight_surroundings(timing: Timing) -> Surroundings:
    return plain_surroundings(Kind.WEIGHTS, np.array([0, len(timing.starts)]))


@inner_kernel
def fill_window(window: Floats, starts: Ints, beat: int, fade: int, length: int) -> tuple[int, int]:
    """A beat's gain at each place. It fades out as the next fades in. Returns the places that fall in the block."""
    end = len(window) if beat + 1 == len(starts) else min(len(window), starts[beat + 1] - starts[beat] + fade)
    window[:end] = 1.0
    for place in range(fade):
        share = (place + 0.5) / fade
        gain = share * share * (3 - 2 * share)
        window[place] *= gain
        window[end - 1 - place] *= gain
    first = max(0, -starts[beat])
    return first, max(first, min(end, length - starts[beat]))


@kernel
def _finish_shapes(shapes: Floats) -> None:
    width = shapes.shape[2]
    for row in range(shapes.shape[1]):
        mean, slope, copy = shapes[0, row], shapes[1, row, 2:], shapes[2, row]
        for place in range(width - 4):
            slope[place] = 6 * (mean[place + 3] - mean[place + 1]) - (mean[place + 4] - mean[place])
        for place in range(width):
            copy[place] = mean[place]
    for which in range(1, len(shapes)):
        squares, energy = np.zeros(width), 0.0
        for row in range(shapes.shape[1]):
            line = shapes[which, row]
            for place in range(width):
                squares[place] += line[place] * line[place]
        for place in range(width):
            energy += squares[place]
        values = shapes[which].reshape(-1)
        gain = 1 / np.sqrt(energy) if energy > 0 else 0.0
        for index in range(len(values)):
            values[index] *= gain


@kernel
def add_beats(out: Floats, starts: Ints, fade: int, shapes: Floats, weights: Floats, sign: float) -> None:
    """At each beat add shapes[0] + weights[:, beat] @ shapes[1:], under its window, to out (free axes, n)."""
    _lay_beats(out, starts, fade, shapes, weights, sign, np.empty((2, shapes.shape[2])))


@inner_kernel
def _lay_beats(
    out: Floats, starts: Ints, fade: int, shapes: Floats, weights: Floats, sign: float, room: Floats
) -> None:
    window, wave = room[0], room[1]
    for beat in range(len(starts)):
        first, last = fill_window(window, starts, beat, fade, out.shape[1])
        part, gains = wave[first:last], window[first:last]
        for axis in range(shapes.shape[1]):
            mean, line = shapes[0, axis, first:], out[axis, starts[beat] + first :]
            for index in range(len(part)):
                part[index] = mean[index]
            for vector in range(len(weights)):
                add_scaled(part, shapes[1 + vector, axis, first:], weights[vector, beat])
            for index in range(len(part)):
                line[index] += sign * (gains[index] * part[index])

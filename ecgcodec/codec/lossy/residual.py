"""What the models leave: wavelet values under one step, with a lead basis for each group of bands."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.codec.lossy.beat_context import add_beat_hints, wavelet_surroundings
from ecgcodec.codec.lossy.beat_model import BeatModel
from ecgcodec.codec.lossy.entropy.arithmetic import Decoder, Encoder
from ecgcodec.codec.lossy.entropy.coefficients import Kind, Surroundings, read_values, write_values
from ecgcodec.codec.lossy.lead_basis import Rotation, add_mixed
from ecgcodec.codec.lossy.quantiser import MAX_CODE, step_size
from ecgcodec.codec.lossy.wavelet import band_edges, inverse_in_place
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.jit import kernel

_CODE_BITS = 12


@dataclass(frozen=True)
class Residual:
    """`values` is (leads, n). Each of `rotations` holds from its entry in `first_bands` to the next."""

    code: int
    first_bands: tuple[int, ...]
    rotations: tuple[Rotation, ...]
    values: Ints

    def bases(self) -> Floats:
        """(bands, leads, leads): each band's rows as directions on the frame's axes."""
        leads, length = self.values.shape
        bases = np.zeros((len(band_edges(length)) - 1, leads, leads))
        for band, rotation in zip(self.first_bands, self.rotations, strict=True):
            _fill_bases(bases, band, rotation.matrix)
        return bases

    def samples(self) -> tuple[Floats, int]:
        """(leads, n) on the frame's axes, and how many of those, from the first, are not all zero."""
        out = np.zeros(self.values.shape)
        reached = _add_bands(out, self.values, band_edges(self.values.shape[1]), step_size(self.code), self.bases())
        inverse_in_place(out[:reached])
        return out, reached

    def write(self, encoder: Encoder, fs: float, beats: BeatModel | None) -> None:
        encoder.integer(len(self.rotations) - 1, expected=1)
        encoder.integers(np.diff(self.first_bands) - 1, expected=2)
        for rotation in self.rotations:
            rotation.write(encoder)
        encoder.integer(self.code, expected=_CODE_BITS)
        write_values(encoder, self.values, residual_surroundings(self.values.shape[1], fs, self.first_bands, beats))

    @classmethod
    def read(
        cls, decoder: Decoder, leads: int, free: int, length: int, fs: float, beats: BeatModel | None
    ) -> "Residual":
        bands = len(band_edges(length)) - 1
        gaps = decoder.integers(decoder.integer(bands - 1, expected=1), bands, expected=2)
        first_bands = tuple(accumulate((gap + 1 for gap in gaps.tolist()), initial=0))
        if first_bands[-1] >= bands:
            raise DamagedArchiveError("A lossy block has a lead basis for a band that is not there.")
        rotations = tuple(Rotation.read(decoder, free) for _ in first_bands)
        decoder.close_section("lead bases")
        code = decoder.integer(MAX_CODE, expected=_CODE_BITS)
        values = read_values(decoder, leads, residual_surroundings(length, fs, first_bands, beats))
        decoder.close_section("residual")
        return cls(code, first_bands, rotations, values)


@kernel
def _fill_bases(bases: Floats, first_band: int, matrix: Floats) -> None:
    for band in range(first_band, len(bases)):
        for row in range(bases.shape[1]):
            bases[band, row, row] = 1
            for axis in range(len(matrix) if row < len(matrix) else 0):
                bases[band, row, axis] = matrix[row, axis]


@kernel
def _add_bands(out: Floats, values: Ints, edges: Ints, step: float, bases: Floats) -> int:
    """Returns how many of the axes, from the first, may have been reached."""
    reached = 0
    for band in range(len(bases)):
        reached = max(reached, add_mixed(out, values, step, bases[band], edges[band], edges[band + 1]))
    return reached


def residual_surroundings(
    length: int, fs: float, first_bands: tuple[int, ...], beats: BeatModel | None
) -> Surroundings:
    around = wavelet_surroundings(Kind.RESIDUAL, length, fs)
    for band in first_bands:
        around.new_rotation[band] = 1
    if beats:
        add_beat_hints(around, beats.timing, fs, beats.mean, beats.weights)
    return around

"""A narrow line in the spectrum, such as mains hum: a carrier, and its slowly changing size and phase on each axis."""

from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.codec.lossy.entropy.arithmetic import Decoder, Encoder
from ecgcodec.codec.lossy.entropy.coefficients import Kind, Surroundings, plain_surroundings, read_values, write_values
from ecgcodec.codec.lossy.lead_basis import Rotation, add_mixed
from ecgcodec.codec.lossy.quantiser import COARSE_CODE_BITS, MAX_COARSE_CODE, coarse_size
from ecgcodec.codec.lossy.wavelet import band_edges, inverse_in_place
from ecgcodec.jit import kernel

MAX_LINES = 6
PITCH_BITS = 18
MAX_PITCH = 1 << PITCH_BITS + 5
LEAST_HOP_BITS, MOST_HOP_BITS = 4, 23


@dataclass(frozen=True)
class Hum:
    """Each sample turns the carrier by the angle whose half has tangent pitch / 2^PITCH_BITS.

    `values` are wavelet values of the envelopes, which have a point each 2^hop_bits samples. Rows 2r and 2r + 1
    multiply the cosine and the sine on axis r.
    """

    pitch: int
    hop_bits: int
    code: int
    rotation: Rotation
    values: Ints

    def hertz(self, fs: float) -> float:
        return float(np.arctan(self.pitch / (1 << PITCH_BITS)) / np.pi * fs)

    def add_to(self, out: Floats) -> None:
        """Add the line to out (free axes, n)."""
        directions, points = self.rotation.matrix, self.values.shape[1]
        envelopes = np.zeros((2, len(out), points))
        for part, envelope in enumerate(envelopes):
            add_mixed(envelope, self.values[part::2].copy(), coarse_size(self.code), directions, 0, points)
            inverse_in_place(envelope)
        _modulate(out, envelopes, carrier(self.pitch, out.shape[1]), 1 << self.hop_bits)

    def write(self, encoder: Encoder) -> None:
        encoder.integer(self.pitch, expected=PITCH_BITS - 1)
        encoder.integer(self.hop_bits - LEAST_HOP_BITS, expected=3)
        encoder.integer(self.code, expected=COARSE_CODE_BITS - 1)
        self.rotation.write(encoder)
        write_values(encoder, self.values, hum_surroundings(self.values.shape[1]))

    @classmethod
    def read(cls, decoder: Decoder, free: int, length: int) -> "Hum":
        pitch = decoder.integer(MAX_PITCH, expected=PITCH_BITS - 1)
        hop_bits = LEAST_HOP_BITS + decoder.integer(MOST_HOP_BITS - LEAST_HOP_BITS, expected=3)
        code = decoder.integer(MAX_COARSE_CODE, expected=COARSE_CODE_BITS - 1)
        rotation = Rotation.read(decoder, free)
        values = read_values(decoder, 2 * free, hum_surroundings((length - 1 >> hop_bits) + 2))
        return cls(pitch, hop_bits, code, rotation, values)


def hum_surroundings(points: int) -> Surroundings:
    return plain_surroundings(Kind.HUM, band_edges(points), 4)


@kernel
def carrier(pitch: int, length: int) -> Floats:
    """(2, length): the cosine and the sine, by repeated turning."""
    tangent = pitch / (1 << PITCH_BITS)
    cosine, sine = (1 - tangent * tangent) / (1 + tangent * tangent), 2 * tangent / (1 + tangent * tangent)
    waves, a, b = np.empty((2, length)), 1.0, 0.0
    for index in range(length):
        waves[0, index], waves[1, index] = a, b
        a, b = cosine * a - sine * b, sine * a + cosine * b
    return waves


@kernel
def _modulate(out: Floats, envelopes: Floats, waves: Floats, hop: int) -> None:
    ramp = np.arange(min(hop, out.shape[1])).astype(np.float64)
    for point in range(envelopes.shape[2] - 1):
        for part in range(2):
            wave = waves[part, point * hop : (point + 1) * hop]
            for lead in range(len(out)):
                line, level = out[lead, point * hop :], envelopes[part, lead, point]
                slope = (envelopes[part, lead, point + 1] - level) / hop
                for index in range(len(wave)):
                    line[index] += (level + slope * ramp[index]) * wave[index]

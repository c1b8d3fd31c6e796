"""A tone, such as mains hum: a carrier, and slow envelopes of its cosine and its sine on each axis."""

from dataclasses import dataclass

from ecgcodec.arrays import Floats
from ecgcodec.codec.lossy.entropy.arithmetic import Encoder
from ecgcodec.codec.lossy.entropy.coefficients import Kind, LayerContext, write_layer
from ecgcodec.codec.lossy.lead_basis import LeadBasis
from ecgcodec.codec.lossy.quantiser import COARSE_INDEX_BITS, coarse_size
from ecgcodec.native import Matrix, Out, c_function

MAX_TONES = 6
FREQUENCY_BITS = 18
LEAST_HOP_BITS, MOST_HOP_BITS = 4, 23


@dataclass(frozen=True)
class Tone:
    """Each sample rotates the carrier by the angle whose half has tangent frequency_code / 2^FREQUENCY_BITS.

    `envelopes` is a layer of wavelet coefficients, with a point each 2^hop_bits samples. Rows 2r and 2r + 1 multiply
    the cosine and the sine on axis r.
    """

    frequency_code: int
    hop_bits: int
    step_index: int
    basis: LeadBasis
    envelopes: Floats

    @property
    def layer(self) -> tuple[Floats, LayerContext]:
        return self.envelopes, LayerContext(Kind.HUM)

    def add_to(self, out: Floats, sign: float = 1.0) -> None:
        """Add the tone to out (free axes, n)."""
        step = sign * coarse_size(self.step_index)
        _lossy_add_tone(out, self.frequency_code, self.hop_bits, self.envelopes.copy(), step, self.basis.matrix)

    def write(self, encoder: Encoder) -> None:
        encoder.integer(self.frequency_code, expected=FREQUENCY_BITS - 1)
        encoder.integer(self.hop_bits - LEAST_HOP_BITS, expected=3)
        encoder.integer(self.step_index, expected=COARSE_INDEX_BITS - 1)
        self.basis.write(encoder)
        write_layer(encoder, *self.layer)


@c_function
def _lossy_add_tone(
    out: Out[Matrix[Floats]],
    frequency_code: int,
    hop_bits: int,
    envelopes: Out[Matrix[Floats]],
    step: float,
    basis: Floats,
) -> None: ...

"""What the models leave: wavelet coefficients under one step, with a lead basis for each group of bands."""

from dataclasses import dataclass
from itertools import pairwise

from ecgcodec.arrays import Floats
from ecgcodec.codec.lossy.beat_context import with_beats
from ecgcodec.codec.lossy.beat_model import BeatModel
from ecgcodec.codec.lossy.entropy.arithmetic import Encoder
from ecgcodec.codec.lossy.entropy.coefficients import Kind, LayerContext, write_layer
from ecgcodec.codec.lossy.lead_basis import LeadBasis
from ecgcodec.codec.lossy.quantiser import step_size
from ecgcodec.codec.lossy.wavelet import band_edges, inverse_in_place

_STEP_INDEX_BITS = 12


@dataclass(frozen=True)
class Residual:
    """`values` is a layer (leads, n). Each of `bases` holds from its entry in `first_bands` to the next."""

    step_index: int
    first_bands: tuple[int, ...]
    bases: tuple[LeadBasis, ...]
    values: Floats

    def samples(self) -> tuple[Floats, int]:
        """(leads, n) on the lead space's axes, and how many of those, from the first, may be other than zero."""
        out, free = self.values.copy(), len(self.bases[0].matrix)
        used = len(out) if out[free:].any() else free
        for (first, end), basis in zip(group_columns(self.first_bands, out.shape[1]), self.bases, strict=True):
            basis.mix(out[:used], first, end, step_size(self.step_index))
        inverse_in_place(out[:used])
        return out, used

    def write(self, encoder: Encoder, context: LayerContext) -> None:
        encoder.integer(len(self.bases) - 1, expected=1)
        encoder.integers([band - before - 1 for before, band in pairwise(self.first_bands)], expected=2)
        for basis in self.bases:
            basis.write(encoder)
        encoder.integer(self.step_index, expected=_STEP_INDEX_BITS)
        write_layer(encoder, self.values, context)


def group_columns(first_bands: tuple[int, ...], length: int) -> list[tuple[int, int]]:
    """The first column and the end of each group of bands."""
    edges = band_edges(length)
    return list(pairwise([*(edges[band] for band in first_bands), length]))


def residual_context(fs: float, first_bands: tuple[int, ...], beats: BeatModel | None) -> LayerContext:
    context = LayerContext(Kind.RESIDUAL, fs, sum(1 << band for band in first_bands))
    return with_beats(context, beats.times, beats.mean, beats.weights) if beats else context

"""Everything that a lossy payload holds, in the order that it is stored. See docs/format-lossy.md."""

from dataclasses import dataclass
from functools import cached_property

from ecgcodec.arrays import Floats
from ecgcodec.codec.lossy.beat_model import BeatModel
from ecgcodec.codec.lossy.corrections import NO_CORRECTIONS, NO_EDGE_CORRECTIONS, Corrections, EdgeCorrections
from ecgcodec.codec.lossy.entropy.arithmetic import Encoder
from ecgcodec.codec.lossy.entropy.coefficients import LayerContext
from ecgcodec.codec.lossy.hum import Tone
from ecgcodec.codec.lossy.lead_space import LeadSpace
from ecgcodec.codec.lossy.residual import Residual, residual_context

_SPARE_BYTES = 1024


@dataclass(frozen=True)
class Payload:
    """`fs` is not stored: the decoder is told it."""

    fs: float
    space: LeadSpace
    beats: BeatModel | None
    tones: tuple[Tone, ...]
    residual: Residual
    edges: EdgeCorrections = NO_EDGE_CORRECTIONS
    corrections: Corrections = NO_CORRECTIONS

    @property
    def residual_context(self) -> LayerContext:
        return residual_context(self.fs, self.residual.first_bands, self.beats)

    def estimate(self) -> Floats:
        """(leads, n) in stored steps, as the decoder has them before rounding and corrections."""
        out, used = self.residual.samples()
        for model in filter(None, (self.beats, *self.tones)):
            model.add_to(out[: self.space.free])
        self.edges.add_to(self.space.to_leads(out, used), self.fs)
        return out

    @cached_property
    def data(self) -> bytes:
        capacity = self.residual.values.size + _SPARE_BYTES
        while (data := self._write(Encoder(capacity)).finish()) is None:
            capacity *= 4
        return data

    def _write(self, encoder: Encoder) -> Encoder:
        self.space.write(encoder)
        encoder.integer(bool(self.beats))
        if self.beats:
            self.beats.write(encoder, self.fs)
        encoder.integer(len(self.tones))
        for tone in self.tones:
            tone.write(encoder)
        self.residual.write(encoder, self.residual_context)
        self.edges.write(encoder)
        self.corrections.write(encoder, self.residual.values.size)
        return encoder

"""Everything that a lossy payload holds, in the order that it is stored. See docs/format-lossy.md."""

from dataclasses import dataclass

from ecgcodec.arrays import Floats, Ints
from ecgcodec.codec.lossy.beat_model import BeatModel
from ecgcodec.codec.lossy.beat_times import timing_surroundings
from ecgcodec.codec.lossy.corrections import NO_CORRECTIONS, NO_SEAMS, Corrections, Seams
from ecgcodec.codec.lossy.entropy.arithmetic import Decoder, Encoder
from ecgcodec.codec.lossy.entropy.coefficients import Surroundings
from ecgcodec.codec.lossy.hum import MAX_LINES, Hum, hum_surroundings
from ecgcodec.codec.lossy.lead_space import Frame
from ecgcodec.codec.lossy.residual import Residual, residual_surroundings

_USUAL_BYTES = 1 << 20


@dataclass(frozen=True)
class Plan:
    frame: Frame
    beats: BeatModel | None
    hums: tuple[Hum, ...]
    residual: Residual
    seams: Seams = NO_SEAMS
    corrections: Corrections = NO_CORRECTIONS

    def estimate(self, fs: float) -> Floats:
        """(leads, n) in stored steps, before rounding and corrections."""
        out, used = self.residual.samples()
        for layer in filter(None, (self.beats, *self.hums)):
            layer.add_to(out[: self.frame.free])
        self.seams.add_to(self.frame.to_leads(out, max(used, self.frame.free)), fs)
        return out

    def layers(self, fs: float) -> list[tuple[Ints, Surroundings]]:
        """Every array of values that the network codes, for fitting it."""
        length = self.residual.values.shape[1]
        layers = [(hum.values, hum_surroundings(hum.values.shape[1])) for hum in self.hums]
        if beats := self.beats:
            layers += [(beats.timing.misses, timing_surroundings(len(beats.timing.starts))), *beats.layers(fs)]
        return [*layers, (self.residual.values, residual_surroundings(length, fs, self.residual.first_bands, beats))]

    def to_bytes(self, fs: float, capacity: int = _USUAL_BYTES) -> bytes:
        encoder = Encoder(capacity)
        self.frame.write(encoder)
        encoder.integer(bool(self.beats))
        if self.beats:
            self.beats.write(encoder, fs)
        encoder.integer(len(self.hums))
        for hum in self.hums:
            hum.write(encoder)
        self.residual.write(encoder, fs, self.beats)
        self.seams.write(encoder)
        self.corrections.write(encoder, self.residual.values.size)
        return encoder.finish() if encoder.position <= capacity else self.to_bytes(fs, encoder.position)

    @classmethod
    def read(cls, decoder: Decoder, leads: int, length: int, fs: float) -> "Plan":
        frame = Frame.read(decoder, leads)
        decoder.close_section("lead bases")
        beats = BeatModel.read(decoder, leads, frame.free, length, fs) if decoder.integer(1) else None
        hums = tuple(Hum.read(decoder, frame.free, length) for _ in range(decoder.integer(MAX_LINES)))
        decoder.close_section("hum" if hums else "residual")
        residual = Residual.read(decoder, leads, frame.free, length, fs, beats)
        seams = Seams.read(decoder, leads)
        corrections = Corrections.read(decoder, leads, leads * length)
        decoder.close_section("corrections" if len(corrections.places) else "residual")
        decoder.require_end()
        return cls(frame, beats, hums, residual, seams, corrections)

"""Choose a payload's models at one step: which tones, what rank of beat model, which lead bases."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.codec.lossy.beat_model import BeatModel
from ecgcodec.codec.lossy.beat_times import BeatTimes
from ecgcodec.codec.lossy.encoder.beat_fit import BeatFit, mean_beat
from ecgcodec.codec.lossy.encoder.hum_fit import SpectralPeak, find_peaks
from ecgcodec.codec.lossy.encoder.lead_basis_fit import fit_lead_basis
from ecgcodec.codec.lossy.encoder.lead_space_fit import fit_lead_space
from ecgcodec.codec.lossy.entropy.coefficients import LAMBDA, LayerContext, quantise
from ecgcodec.codec.lossy.goal import Leads
from ecgcodec.codec.lossy.hum import Tone
from ecgcodec.codec.lossy.lead_basis import LeadBasis
from ecgcodec.codec.lossy.payload import Payload
from ecgcodec.codec.lossy.quantiser import step_size
from ecgcodec.codec.lossy.residual import Residual, group_columns, residual_context
from ecgcodec.codec.lossy.wavelet import band_edges, forward, forward_in_place

_GROUP_TOPS_HZ = (2.0,)
_LONG_GROUP_TOPS_HZ = (1.0, 4.0, 32.0)
_LONG_S = 30
_ROUGH_COEFFICIENTS = 1 << 14


@dataclass(frozen=True)
class Candidate:
    """Models fitted at one step. `target` holds the residual's coefficients (leads, n) on their lead bases."""

    payload: Payload
    target: Floats
    context: LayerContext
    cost: float  # bits, with error counted as bits

    def at(self, index: int) -> Payload:
        """The same models, with the residual quantised at another step index."""
        if index == self.payload.residual.step_index:
            return self.payload
        values = quantise(self.target, step_size(index), self.context).values
        return replace(self.payload, residual=replace(self.payload.residual, step_index=index, values=values))


class Analysis:
    """What is known of a block's samples whatever the step. `steps` are about those that each lead will have."""

    def __init__(self, leads: Leads, times: BeatTimes | None, steps: Floats) -> None:
        self.fs, self.times, self.space = leads.fs, times, fit_lead_space(leads.samples, steps)
        projected, free = self.space.project(leads.samples), self.space.free
        self._samples, self._rule_errors = projected[:free], forward_in_place(projected[free:])
        self._mean, self._rest = mean_beat(self._samples, times, self.fs) if times else (projected[:0], self._samples)

    @cached_property
    def _peaks(self) -> list[SpectralPeak]:
        return find_peaks(self._rest, self.fs)

    def rough_magnitudes(self) -> tuple[Floats, int]:
        """For guessing a step: the magnitudes of one in so many of the coefficients that a plain mean beat leaves."""
        stride = 1 + self._rest.size // _ROUGH_COEFFICIENTS
        coefficients = forward(self._rest)[:, stride // 2 :: stride].copy()
        whitened = coefficients / (np.linalg.norm(coefficients, axis=0) + 1e-30)
        rotated = np.linalg.eigh(whitened @ whitened.T)[1].T @ coefficients
        return np.ravel(np.abs(rotated, out=rotated)), stride

    def candidate(self, index: int) -> Candidate:
        """The cheapest models at a step index. The rank is cut back for as long as that lowers the cost."""
        step = step_size(index)
        tones = tuple(filter(None, (peak.tone(step) for peak in self._peaks)))
        samples, rest = self._samples, self._rest
        if tones:
            samples = samples.copy()
            for tone in tones:
                tone.add_to(samples, -1.0)
            rest = samples - self._samples
            rest += self._rest
        if not self.times:
            return self._with_models(samples, index, tones, None, 0.0)
        fit = BeatFit(self.times, self._mean, rest, len(self.space.scales), self.fs, step)
        rank = len(fit.full.vectors)
        best = self._with_models(samples, index, tones, *fit.at_rank(rank))
        while rank:
            rank = rank * 2 // 3
            smaller = self._with_models(samples, index, tones, *fit.at_rank(rank), best.payload.residual.bases)
            if smaller.cost >= best.cost:
                return best
            best = smaller
        if fit.surely_pays:
            return best
        return min(best, self._with_models(samples, index, tones, None, 0.0), key=lambda candidate: candidate.cost)

    def _with_models(
        self,
        samples: Floats,
        index: int,
        tones: tuple[Tone, ...],
        beats: BeatModel | None,
        beat_bits: float,
        bases: tuple[LeadBasis, ...] = (),
    ) -> Candidate:
        step, (free, length) = step_size(index), samples.shape
        target = np.concatenate([samples, self._rule_errors])
        coefficients = target[:free]
        if beats:
            beats.add_to(coefficients, -1.0)
        forward_in_place(coefficients)
        first_bands = _first_bands(length, self.fs) if free > 1 else (0,)
        groups = group_columns(first_bands, length)
        bases = bases or tuple(fit_lead_basis(coefficients[:, first:end], step) for first, end in groups)
        for (first, end), basis in zip(groups, bases, strict=True):
            basis.project(coefficients, first, end)
        context = residual_context(self.fs, first_bands, beats)
        values, bits, error = quantise(target, step, context)
        payload = Payload(self.fs, self.space, beats, tones, Residual(index, first_bands, bases, values))
        return Candidate(
            payload, target, context, beat_bits + bits + sum(basis.bits for basis in bases) + error / LAMBDA
        )


def _first_bands(length: int, fs: float) -> tuple[int, ...]:
    """Baseline wander, the heart and muscle noise each spread over the leads in their own way."""
    bands = len(band_edges(length)) - 1
    tops = _LONG_GROUP_TOPS_HZ if length > _LONG_S * fs else _GROUP_TOPS_HZ
    firsts = (bands - round(math.log2(fs / 2 / top)) for top in tops)
    return (0, *(band for band in firsts if 2 < band < bands))

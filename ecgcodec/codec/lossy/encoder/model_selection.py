"""Choose the layers of a plan at one step: which hum, what rank of beat model, which lead bases."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.codec.lossy.beat_model import BeatModel
from ecgcodec.codec.lossy.beat_times import Timing
from ecgcodec.codec.lossy.encoder.beat_cutting import mean_beat
from ecgcodec.codec.lossy.encoder.beat_fit import BeatFit
from ecgcodec.codec.lossy.encoder.hum_fit import find_lines, fit_hum
from ecgcodec.codec.lossy.encoder.lead_basis_fit import fit_rotation
from ecgcodec.codec.lossy.entropy.coefficients import Surroundings, choose_values
from ecgcodec.codec.lossy.hum import Hum
from ecgcodec.codec.lossy.lead_basis import Rotation
from ecgcodec.codec.lossy.lead_space import Frame
from ecgcodec.codec.lossy.payload import Plan
from ecgcodec.codec.lossy.quantiser import ERROR_PER_BIT, step_code, step_size
from ecgcodec.codec.lossy.residual import Residual, residual_surroundings
from ecgcodec.codec.lossy.wavelet import band_edges, forward, forward_in_place

_GROUP_TOPS_HZ = (2.0,)
_LONG_GROUP_TOPS_HZ = (1.0, 4.0, 32.0)
_LONG_S = 30


@dataclass(frozen=True)
class Draft:
    """A plan whose residual can be quantised again. `target` holds its coefficients (leads, n) on the rotated axes."""

    plan: Plan
    target: Floats
    around: Surroundings
    cost: float  # bits, with error counted as bits

    def at(self, code: int) -> Plan:
        if code == self.plan.residual.code:
            return self.plan
        values = choose_values(self.target * (1 / step_size(code)), self.around, ERROR_PER_BIT).values
        return replace(self.plan, residual=replace(self.plan.residual, code=code, values=values))


class Analysis:
    """What is known of a block's samples whatever the step."""

    def __init__(self, samples: Floats, fs: float, frame: Frame, timing: Timing | None) -> None:
        self.fs, self.frame, self.timing = fs, frame, timing
        projected = frame.project(samples)
        self.samples, self._leftovers = projected[: frame.free], forward(projected[frame.free :])
        self._mean, self._rest = mean_beat(self.samples, timing, fs) if timing else (self.samples[:, :0], self.samples)

    @cached_property
    def _lines(self) -> list[tuple[float, float]]:
        return find_lines(self._rest, self.fs)

    def rough_sizes(self) -> Floats:
        """The sizes of the coefficients that are left under a plain mean beat, for guessing a step."""
        coefficients = forward(self._rest)
        evened = coefficients[:, :: 1 + coefficients.shape[1] // 4096].copy()
        evened /= np.linalg.norm(evened, axis=0) + 1e-30
        return np.ravel(np.abs(np.linalg.eigh(evened @ evened.T)[1].T @ coefficients))

    def draft(self, step: float) -> Draft:
        code = step_code(step)
        step = step_size(code)
        hums = tuple(filter(None, (fit_hum(self._rest, self.fs, *line, step) for line in self._lines)))
        samples, rest = self.samples, self._rest
        if hums:
            humming = np.zeros_like(samples)
            for hum in hums:
                hum.add_to(humming)
            samples, rest = samples - humming, rest - humming
        if not self.timing:
            return self._with_model(samples, code, hums, None, 0.0)
        fit = BeatFit(self.timing, self._mean, rest, len(self.frame.scales), self.fs, step)
        rank = len(fit.full.basis)
        best = self._with_model(samples, code, hums, *fit.at_rank(rank))
        while rank:
            rank = rank * 2 // 3
            draft = self._with_model(samples, code, hums, *fit.at_rank(rank), best.plan.residual.rotations)
            if draft.cost >= best.cost:
                return best
            best = draft
        return min(best, self._with_model(samples, code, hums, None, 0.0), key=lambda draft: draft.cost)

    def _with_model(
        self,
        samples: Floats,
        code: int,
        hums: tuple[Hum, ...],
        beats: BeatModel | None,
        bits: float,
        rotations: tuple[Rotation, ...] = (),
    ) -> Draft:
        step, length = step_size(code), samples.shape[1]
        coefficients = samples.copy()
        if beats:
            beats.add_to(coefficients, -1.0)
        forward_in_place(coefficients)
        first_bands = _first_bands(length, self.fs) if self.frame.free > 1 else (0,)
        bounds = [*band_edges(length)[list(first_bands)], length]
        groups = [slice(*pair) for pair in pairwise(bounds)]
        rotations = rotations or tuple(fit_rotation(coefficients[:, group], step) for group in groups)
        target = np.empty((len(self.frame.scales), length))
        target[self.frame.free :] = self._leftovers
        for group, rotation in zip(groups, rotations, strict=True):
            np.matmul(rotation.matrix, coefficients[:, group], out=target[: self.frame.free, group])
        around = residual_surroundings(length, self.fs, first_bands, beats)
        misses = target * (1 / step)
        choice = choose_values(misses, around, ERROR_PER_BIT)
        misses -= choice.values
        bits += choice.bits + sum(rotation.bits for rotation in rotations)
        plan = Plan(self.frame, beats, hums, Residual(code, first_bands, rotations, choice.values))
        return Draft(plan, target, around, bits + float(np.vdot(misses, misses)) / ERROR_PER_BIT)


def _first_bands(length: int, fs: float) -> tuple[int, ...]:
    """Wander, the heart and muscle noise each spread over the leads in their own way."""
    bands = len(band_edges(length)) - 1
    tops = _LONG_GROUP_TOPS_HZ if length > _LONG_S * fs else _GROUP_TOPS_HZ
    firsts = (bands - round(math.log2(fs / 2 / top)) for top in tops)
    return (0, *(band for band in firsts if 2 < band < bands))

"""Recover the integers that leads were upsampled from. A guess is judged by upsampling it again."""

import math
from collections.abc import Sequence

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.codec.lossless.derived import Relation
from ecgcodec.codec.lossless.encoder.derived_search import usual_additions
from ecgcodec.codec.lossless.encoder.grid_search import GridFinder
from ecgcodec.codec.lossless.encoder.upsampling_search import estimate_coarse
from ecgcodec.codec.lossless.entropy.rans import INT32
from ecgcodec.codec.lossless.grid import Grid
from ecgcodec.codec.lossless.upsampling import Curve, Rounding, Upsampling
from ecgcodec.jit import fast_kernel

_SETTLED = 0.005  # A guess that misses fewer samples than this is not improved on.
_TRIAL_SAMPLES = 2048
_TRIAL_LEADS = 4
_FINEST_STEP = 2.4  # The estimates are too noisy to be put on a finer grid.
_BITS_A_SAMPLE = 2.0  # About what a sample that need not be coded saves.
_RESPONSE_REACH = 4
_SWEEPS = 4


class Recovery:
    """The best guess so far at each lead's coarse samples, and what upsampling it leaves to correct."""

    def __init__(self, samples: Array, leads: Sequence[int], scheme: Upsampling, finder: GridFinder) -> None:
        self.samples, self.scheme, self.finder = samples, scheme, finder
        self.coarse = np.zeros((len(samples), scheme.coarse_length(samples.shape[1])), np.int32)
        self.steps = np.ones(len(samples))
        self.missed = dict.fromkeys(leads, 2.0)
        self.corrections: dict[int, Array] = {}
        self._estimates = dict(zip(leads, estimate_coarse(samples[leads], scheme), strict=True))

    def is_settled(self, lead: int) -> bool:
        return self.missed[lead] < _SETTLED

    def gaining(self) -> list[int]:
        """The leads for which the corrections cost less than the coarse rate saves."""
        return [lead for lead, share in self.missed.items() if share < 0.5 and self._gains(lead)]

    def try_grid(self, lead: int, grid: Grid | None) -> None:
        estimate = self._estimate(lead)
        if grid and grid.step >= _FINEST_STEP:
            self._try(lead, grid.values(grid.places(estimate)), grid.step)
        else:
            self._try(lead, _rounded(estimate))

    def try_relation(self, relation: Relation) -> None:
        for choice in (relation, relation._replace(by_parity=True)):
            if not self.is_settled(choice.lead):
                sums = choice.apply(self.coarse[choice.first], self.coarse[choice.second])
                self._try(choice.lead, sums.rounded(usual_additions(sums, self._estimate(choice.lead))))

    def search(self, lead: int) -> Grid | None:
        """Try the lead's own grid, which is returned, or failing that any integers."""
        rounded = _rounded(self._estimate(lead))
        grid = self.finder.find_under_noise(rounded)
        self.try_grid(lead, grid)
        if not self.is_settled(lead):
            self._try(lead, _polished(rounded, self.samples[lead], self.scheme))
        return grid

    def _estimate(self, lead: int) -> Floats:
        """Least squares, less the bias of the rounding. A sample that falls on a coarse one is that one."""
        stride, period, phase, _, rounding = self.scheme
        estimate: Floats = self._estimates[lead] + _bias(rounding, self._estimates[lead]) * (1 - 1 / period)
        first = -phase * pow(stride, -1, period) % period
        exact = self.samples[lead, first::period]
        estimate[(first * stride + phase) // period :: stride][: len(exact)] = exact
        return estimate

    def _try(self, lead: int, coarse: Array, step: float = 1.0) -> None:
        corrections = np.empty_like(self.samples[lead])
        self.scheme.apply(coarse, corrections)
        np.subtract(self.samples[lead], corrections, out=corrections)
        missed = int(np.count_nonzero(corrections != 0)) / len(corrections)
        if missed < self.missed[lead]:
            self.missed[lead], self.corrections[lead] = missed, corrections
            self.coarse[lead], self.steps[lead] = coarse, step

    def _gains(self, lead: int) -> bool:
        """A lead that mostly rests is cheap at any rate, and any curve fits it."""
        if not self.missed[lead]:
            return True
        samples, corrections = self.samples[lead], self.corrections[lead]
        kept, moving = self.scheme.stride / self.scheme.period, float(np.count_nonzero(samples[1:] != samples[:-1]))
        if self.scheme.curve == Curve.HOLD:
            moving /= kept
        saved = (_BITS_A_SAMPLE * (1 - kept) + kept * math.log2(self.steps[lead]) / 2) * moving**2 / len(samples)
        sizes = np.abs(corrections[corrections != 0].astype(np.float64))
        return bool((2.5 + np.log2(sizes**1.5 / self.missed[lead])).sum() < saved)


def choose_rounding(
    samples: Array, leads: Sequence[int], scheme: Upsampling, finder: GridFinder
) -> tuple[Upsampling, Grid | None] | None:
    """The scheme with the rounding that fits a stretch of some lead best, and that lead's grid. None if none gains."""
    start = max(samples.shape[1] - _TRIAL_SAMPLES, 0) // 2 // scheme.period * scheme.period
    best, least = None, 1.0
    for lead in leads[:: -(-len(leads) // _TRIAL_LEADS)]:
        trial = Recovery(samples[lead : lead + 1, start : start + _TRIAL_SAMPLES], [0], scheme, finder)
        for rounding in Rounding:
            trial.scheme, trial.missed[0] = scheme._replace(rounding=rounding), 2.0
            grid = trial.search(0)
            if trial.missed[0] < least and trial.gaining():
                best, least = (trial.scheme, grid), trial.missed[0]
            if trial.is_settled(0):
                return best
    return best


def _bias(rounding: int, values: Floats) -> Floats | float:
    """What the rounding takes off a value, on average."""
    if rounding == Rounding.TOWARDS_ZERO:
        return np.asarray(np.clip(values, -0.5, 0.5))
    return {Rounding.DOWN: 0.5, Rounding.UP: -0.5}.get(Rounding(rounding), 0.0)


def _rounded(estimate: Floats) -> Array:
    return np.asarray(np.clip(np.rint(estimate), *INT32), np.int32)


def _polished(coarse: Array, samples: Array, scheme: Upsampling) -> Array:
    """Without a grid, about one estimate in ten rounds the wrong way. Move those, so that the curve rounds right."""
    scale = 256
    curve = np.empty_like(samples)
    scheme._replace(rounding=Rounding.HALF_UP).apply(coarse * np.int32(scale), curve)
    errors = samples + _bias(scheme.rounding, samples.astype(np.float64)) - curve / scale
    if not np.abs(errors).mean() < 1:
        return coarse
    # The curve through one unit sample, in steps of 1 / period.
    unit, response = (
        np.zeros(6 * _RESPONSE_REACH + 2, np.int32),
        np.empty(6 * _RESPONSE_REACH * scheme.period, np.int32),
    )
    unit[3 * _RESPONSE_REACH] = scale**2
    Upsampling(1, scheme.period, 0, scheme.curve).apply(unit, response)
    polished = coarse.copy()
    _descend(polished, errors, np.split(response / scale**2, 3)[1], *scheme[:3])
    return polished


@fast_kernel
def _descend(coarse: Array, errors: Floats, response: Floats, stride: int, period: int, phase: int) -> None:
    """Move runs of one to three samples by 1 in turn up and down, which the errors show least, while that helps."""
    changes = np.empty((2 * _RESPONSE_REACH + 3) * period)
    for _ in range(_SWEEPS):
        for at in range(len(coarse)):
            first = max(((at - _RESPONSE_REACH) * period - phase) // stride + 1, 0)
            count = min(((at + _RESPONSE_REACH + 2) * period - phase) // stride, len(errors)) - first
            least = 0.0
            for index in range(count):
                least += _excess(errors[first + index])
                changes[index] = 0
            best, best_length = 0, 0
            for length in range(1, min(3, len(coarse) - at) + 1 if least > 0 else 0):
                up = down = 0.0
                for index in range(count):
                    place = (first + index) * stride + phase - (at + length - 1 - _RESPONSE_REACH) * period
                    changes[index] += (length % 2 * 2 - 1) * response[place] if 0 <= place < len(response) else 0.0
                    up += _excess(errors[first + index] - changes[index])
                    down += _excess(errors[first + index] + changes[index])
                if min(up, down) < least:
                    least, best, best_length = min(up, down), 1 if up < down else -1, length
            for moved in range(at, at + best_length):
                coarse[moved] += best
                for index in range(first, first + count):
                    place = index * stride + phase - (moved - _RESPONSE_REACH) * period
                    errors[index] -= best * response[place] if 0 <= place < len(response) else 0.0
                best = -best


@fast_kernel
def _excess(error: float) -> float:
    """How far an error is past what rounding can explain."""
    return max(abs(error) - 0.505, 0.0)

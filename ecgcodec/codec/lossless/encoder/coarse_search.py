"""Recover the integers that leads were upsampled from. A candidate is judged by upsampling it again."""

import math
from collections.abc import Sequence

import numpy as np

from ecgcodec.arrays import Floats, Int32s, Ints
from ecgcodec.codec.lossless.derived import Relation
from ecgcodec.codec.lossless.encoder.derived_search import usual_additions
from ecgcodec.codec.lossless.encoder.grid_search import GridFinder
from ecgcodec.codec.lossless.encoder.upsampling_search import estimate_coarse
from ecgcodec.codec.lossless.grid import INT32, Grid
from ecgcodec.codec.lossless.upsampling import Curve, Rounding, Upsampling
from ecgcodec.native import Out, c_function

_SETTLED = 0.005  # A candidate that needs corrections in a smaller share of the samples is not improved on.
_TRIAL_SAMPLES = 2048
_TRIAL_LEADS = 4
_FINEST_STEP = 2.4  # The estimates are too noisy to be put on a finer grid.
_BITS_A_SAMPLE = 2.0  # About what a sample that need not be coded saves.
_RESPONSE_REACH = 4


class Recovery:
    """The best candidate so far for each lead's coarse samples, and the corrections that upsampling it needs."""

    def __init__(self, samples: Int32s, leads: Sequence[int], scheme: Upsampling, finder: GridFinder) -> None:
        self.samples, self.scheme, self.finder = samples, scheme, finder
        self.coarse = np.zeros((len(samples), scheme.coarse_length(samples.shape[1])), np.int32)
        self.steps = np.ones(len(samples))
        self.wrong_shares = dict.fromkeys(leads, 2.0)
        self.corrections: dict[int, Int32s] = {}
        self._estimates = {lead: estimate_coarse(samples[lead], scheme) for lead in leads}

    def is_settled(self, lead: int) -> bool:
        return self.wrong_shares[lead] < _SETTLED

    def gaining(self) -> list[int]:
        """The leads for which the corrections cost less than the coarse rate saves."""
        return [lead for lead, share in self.wrong_shares.items() if share < 0.5 and self._gains(lead)]

    def try_grid(self, lead: int, grid: Grid | None) -> None:
        estimate = self._estimate(lead)
        if grid and grid.step >= _FINEST_STEP:
            self._try(lead, grid.values(grid.indices(estimate)), grid.step)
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
            self._try(lead, _refined(rounded, self.samples[lead], self.scheme))
        return grid

    def rough_wrong_share(self, scheme: Upsampling) -> float:
        """For the first lead's estimates, merely rounded. That is enough to rank the roundings."""
        samples = scheme.apply(_rounded(self._estimate(0, scheme)), self.samples.shape[1])
        return np.count_nonzero(samples != self.samples[0]) / len(samples)

    def _estimate(self, lead: int, scheme: Upsampling | None = None) -> Floats:
        """Least squares, less the bias of the rounding. A sample that falls on a coarse one is that one."""
        stride, period, phase, _, rounding = scheme or self.scheme
        estimate: Floats = self._estimates[lead] + _bias(rounding, self._estimates[lead]) * (1 - 1 / period)
        first = -phase * pow(stride, -1, period) % period
        exact = self.samples[lead, first::period]
        estimate[(first * stride + phase) // period :: stride][: len(exact)] = exact
        return estimate

    def _try(self, lead: int, coarse: Int32s, step: float = 1.0) -> None:
        corrections = self.samples[lead] - self.scheme.apply(coarse, self.samples.shape[1])
        wrong_share = int(np.count_nonzero(corrections != 0)) / len(corrections)
        if wrong_share < self.wrong_shares[lead]:
            self.wrong_shares[lead], self.corrections[lead] = wrong_share, corrections
            self.coarse[lead], self.steps[lead] = coarse, step

    def _gains(self, lead: int) -> bool:
        """A lead that is mostly flat is cheap at any rate, and any curve fits it."""
        if not self.wrong_shares[lead]:
            return True
        samples, corrections = self.samples[lead], self.corrections[lead]
        kept, moving = self.scheme.stride / self.scheme.period, float(np.count_nonzero(samples[1:] != samples[:-1]))
        if self.scheme.curve == Curve.HOLD:
            moving /= kept
        saved = (_BITS_A_SAMPLE * (1 - kept) + kept * math.log2(self.steps[lead]) / 2) * moving**2 / len(samples)
        sizes = np.abs(corrections[corrections != 0].astype(np.float64))
        return bool((2.5 + np.log2(sizes**1.5 / self.wrong_shares[lead])).sum() < saved)


def choose_rounding(
    samples: Int32s, leads: Sequence[int], scheme: Upsampling, finder: GridFinder
) -> tuple[Upsampling, Grid | None] | None:
    """The scheme with the rounding that fits a stretch of some lead best, and that lead's grid. None if none gains."""
    start = max(samples.shape[1] - _TRIAL_SAMPLES, 0) // 2 // scheme.period * scheme.period
    best, least = None, 1.0
    for lead in leads[:: -(-len(leads) // _TRIAL_LEADS)]:
        trial = Recovery(samples[lead : lead + 1, start : start + _TRIAL_SAMPLES], [0], scheme, finder)
        trial.scheme = min((scheme._replace(rounding=rounding) for rounding in Rounding), key=trial.rough_wrong_share)
        grid = trial.search(0)
        if trial.wrong_shares[0] < least and trial.gaining():
            best, least = (trial.scheme, grid), trial.wrong_shares[0]
        if trial.is_settled(0):
            break
    return best


def _bias(rounding: int, values: Floats) -> Floats | float:
    """What the rounding takes off a value, on average."""
    if rounding == Rounding.TOWARDS_ZERO:
        return np.asarray(np.clip(values, -0.5, 0.5))
    return 0.5 if rounding == Rounding.DOWN else -0.5 if rounding == Rounding.UP else 0.0


def _rounded(estimate: Floats) -> Int32s:
    return np.asarray(np.rint(estimate).clip(*INT32), np.int32)


def _refined(coarse: Int32s, samples: Int32s, scheme: Upsampling) -> Int32s:
    """Without a grid, about one estimate in ten rounds the wrong way. Move those, so that the curve rounds right."""
    scale = 256
    curve = scheme._replace(rounding=Rounding.HALF_UP).apply(coarse * np.int32(scale), len(samples))
    errors = samples + _bias(scheme.rounding, samples.astype(np.float64)) - curve / scale
    if not np.abs(errors).mean() < 1:
        return coarse
    # The curve through one unit sample, in steps of 1 / period.
    unit = np.zeros(6 * _RESPONSE_REACH + 1, np.int32)
    unit[3 * _RESPONSE_REACH] = scale**2
    response = Upsampling(1, scheme.period, 0, scheme.curve).apply(unit, 6 * _RESPONSE_REACH * scheme.period)
    refined = coarse.copy()
    _refine_coarse(np.array(scheme, np.int64), np.split(response / scale**2, 3)[1], refined, errors)
    return refined


@c_function
def _refine_coarse(scheme: Ints, response: Floats, coarse: Out[Int32s], errors: Out[Floats]) -> None:
    """Coordinate descent on how far the errors are past what rounding explains."""

"""Quantise one draft's residual at the step that just meets a bound on squared error or on size."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.codec.lossy.corrections import NO_SEAMS, Seams
from ecgcodec.codec.lossy.encoder.model_selection import Draft
from ecgcodec.codec.lossy.goal import Leads, SquaredError
from ecgcodec.codec.lossy.payload import Plan
from ecgcodec.codec.lossy.quantiser import MAX_CODE, OCTAVE, step_code
from ecgcodec.jit import fast_kernel

_CLOSE = 0.003  # in log2 of the share of the bound that is used
_SLACK = 0.01  # Of the squared error. With more than this unused, values are dropped.
_NEAR_ENOUGH = 0.97  # With less than this used even then, the step codes at these distances are tried too.
_FURTHER = range(-OCTAVE // 8, OCTAVE // 4, 4)
_TRIES = 24
_KEPT = 3  # Each result is as large as the block.
_LEAST_CODE = step_code(0.2)  # Under this step, rounding gives the samples back and the lossless method is smaller.


class Trial:
    """One draft at several steps. A result is a plan and each lead's weighted squared error."""

    def __init__(self, leads: Leads, goal: SquaredError, draft: Draft) -> None:
        self.leads, self.goal, self.draft = leads, goal, draft
        self._results: dict[int, tuple[Plan, Floats]] = {}

    def result(self, code: int) -> tuple[Plan, Floats]:
        if code not in self._results:
            self._results[code] = self._measured(self.draft.at(code))
            if len(self._results) > _KEPT:
                del self._results[next(iter(self._results))]
        return self._results[code]

    def excess(self, code: int) -> float:
        return self._share(self.result(code)[1])

    def trimmed(self, code: int) -> tuple[Plan, Floats]:
        """Error jumps about with the step when values are few. Use up what is left of the bound all the same."""
        best = self._without_ones(code)
        for other in (min(code + shift, MAX_CODE) for shift in _FURTHER):
            if self._share(best[1]) > _NEAR_ENOUGH:
                break
            if self.excess(other) <= 1:
                best = max(best, self._without_ones(other), key=lambda result: self._share(result[1]))
        return best

    def _without_ones(self, code: int) -> tuple[Plan, Floats]:
        """Drop as many of the least needed values as the bound has room for."""
        best = self.result(code)
        if self._share(best[1]) > 1 - _SLACK:
            return best
        plan, values = best[0], best[0].residual.values
        ones = np.flatnonzero(np.abs(values) == 1)
        ones = ones[np.argsort(np.abs(self.draft.target.flat[ones]))]
        fits, too_many = 0, len(ones) + 1
        while too_many - fits > 1 and self._share(best[1]) <= 1 - _SLACK:
            count, fewer = min((fits + too_many) // 2, 4 * fits + 2), values.copy()
            fewer.flat[ones[:count]] = 0
            trial = self._measured(replace(plan, residual=replace(plan.residual, values=fewer), seams=NO_SEAMS))
            best, fits, too_many = (trial, count, too_many) if self._share(trial[1]) <= 1 else (best, fits, count)
        return best

    def _share(self, errors: Floats) -> float:
        return float(errors.max() if self.goal.per_lead else errors.sum())

    def _measured(self, plan: Plan) -> tuple[Plan, Floats]:
        estimate = plan.estimate(self.leads.fs)
        seams = Seams.closing(self.leads, estimate)
        seams.add_to(estimate, self.leads.fs)
        if self.leads.valid is not None:
            estimate[~self.leads.valid] = np.nan
        return replace(plan, seams=seams), _squared_errors(self.leads.samples, estimate) * self.goal.weights**2

    def oversize(self, max_bytes: int, code: int) -> float:
        plan = self.result(code)[0] if any(self.leads.joined) else self.draft.at(code)
        return len(plan.to_bytes(self.leads.fs)) / max_bytes


def land(share: Callable[[int], float], code: int, direction: int) -> int | None:
    """The step code at which `share` comes closest to 1 without passing it. It mostly rises along `direction`."""
    lowest, highest = _LEAST_CODE, min(MAX_CODE, max(code, _LEAST_CODE) + 6 * OCTAVE)
    good: tuple[int, float] | None = None
    bad: tuple[int, float] | None = None
    last, slope = None, 1.0 / OCTAVE
    code = min(max(code, lowest), highest)
    for _ in range(_TRIES):
        here = code, math.log2(max(share(code), 1e-9))
        good, bad = (here, bad) if here[1] <= 0 else (good, here)
        if -_CLOSE < here[1] <= 0 or (good and bad and abs(good[0] - bad[0]) <= 1):
            break
        if last:
            slope = min(max(direction * (here[1] - last[1]) / (here[0] - last[0]), 0.3 * slope), 4.0 / OCTAVE)
        move = -direction * (here[1] + _CLOSE / 2) / slope
        code += int(math.copysign(min(max(abs(round(move)), 1), 2 * OCTAVE), move))
        if good and bad:
            low, high = sorted((good[0], bad[0]))
            code = code if low < code < high else (low + high) // 2
        last, code = here, min(max(code, lowest), highest)
        if code == here[0]:
            break
    return good[0] if good else None


@fast_kernel
def _squared_errors(samples: Floats, estimate: Floats) -> Floats:
    """Of each lead, once the estimate is rounded. A NaN counts as no error."""
    totals = np.zeros(len(samples))
    for lead in range(len(samples)):
        total = 0.0
        for time in range(samples.shape[1]):
            error = np.floor(estimate[lead, time] + 0.5) - samples[lead, time]
            total += error * error if error == error else 0.0
        totals[lead] = total
    return totals

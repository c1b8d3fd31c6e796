"""Rate control: search for the quantiser step at which a payload just meets a bound on squared error or on size."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.beats.detect import detect_beats
from ecgcodec.codec.lossy.beat_times import BeatTimes
from ecgcodec.codec.lossy.corrections import NO_EDGE_CORRECTIONS
from ecgcodec.codec.lossy.encoder.beat_fit import beat_times
from ecgcodec.codec.lossy.encoder.corrections_fit import reconstruct
from ecgcodec.codec.lossy.encoder.max_error import within_max_error
from ecgcodec.codec.lossy.encoder.model_selection import Analysis, Candidate
from ecgcodec.codec.lossy.goal import Goal, Leads, MaxError, Size, SquaredError
from ecgcodec.codec.lossy.payload import Payload
from ecgcodec.codec.lossy.quantiser import MAX_INDEX, OCTAVE, step_index, step_size

_ROUNDS = 4
_CONVERGED = OCTAVE // 6  # A candidate is kept if its residual meets the goal this near the step that it was fitted at.
_REFITS, _FAR = 2, 0.15  # A first guess is corrected so often, while log2 of its share of the bound is further from 0.
_MEAN_ERROR = 3.0  # Quantising the mean adds about this share of error, over the number of beats.
_STEP_OVER_RMS = 3.0
_DEAD_ZONE = 0.62  # A coefficient under this many steps tends to become zero, and a larger one to err by step^2 / 11.
_LEAST_RMS = 0.25  # in stored steps. Rounding alone leaves about this much, and the lossless method is smaller.
_LEAST_INDEX = step_index(0.2)  # Under this step, rounding gives the samples back and the lossless method is smaller.

_CLOSE = 0.006  # in log2 of the share of the bound that is used
_SLACK = 0.01  # Of the squared error. With more than this unused, values are dropped.
_NEAR_ENOUGH = 0.97  # With less than this used even then, the step indices at these distances are tried too.
_FURTHER = range(-OCTAVE // 8, OCTAVE // 4, 4)
_TRIES = 24
_KEPT = 3  # Each result is as large as the block.


def fit_payload(leads: Leads, goal: Goal) -> Payload | None:
    """The smallest payload found that meets the goal."""
    shown = leads.samples[list(leads.show_beats)] if len(leads.show_beats) < len(leads.samples) else leads.samples
    times = beat_times(detect_beats(shown, leads.fs), leads.samples.shape[1], leads.fs)
    if isinstance(goal, MaxError):
        return within_max_error(leads, times, goal.tolerances)
    if isinstance(goal, SquaredError):
        return _within_squared_error(leads, times, goal)
    return _within_size(leads, times, goal)


def _within_squared_error(leads: Leads, times: BeatTimes | None, goal: SquaredError) -> Payload | None:
    count, length = leads.samples.shape
    steps = _STEP_OVER_RMS / goal.weights / math.sqrt(length if goal.per_lead else count * length)
    if steps.max() < _STEP_OVER_RMS * _LEAST_RMS:
        return None
    analysis = Analysis(leads, times, steps)
    allowed = count * length * (steps.min() / _STEP_OVER_RMS) ** 2
    allowed /= 1 + _MEAN_ERROR / len(times.starts) if times else 1
    index = step_index(_step_for_error(*analysis.rough_magnitudes(), allowed))
    best: Payload | None = None
    moves: dict[int, int] = {}
    for round_ in range(_ROUNDS):
        trials, index = _near_bound(leads, goal, analysis, index, _REFITS if round_ == 0 else 0)
        found = _find_step(trials.error_share, index, 1)
        if found is None:
            break
        payload, errors, _ = trials.closest_to_bound(found)
        best = payload if not best or len(payload.data) < len(best.data) else best
        if goal.per_lead and count > 1 and errors.min() < 0.9 and round_ < _ROUNDS - 1:
            # Leads that have room to spare take coarser steps.
            steps = step_size(found) * analysis.space.scales / errors.clip(0.3) ** 0.75
            analysis, index = Analysis(leads, times, steps), step_index(steps.min())
            moves.clear()
        elif abs(found - index) <= _CONVERGED:
            break
        else:
            index = _next_index(moves, index, found)
    return best


def _near_bound(leads: Leads, goal: SquaredError, analysis: Analysis, index: int, refits: int) -> tuple["_Trials", int]:
    """A candidate that is near the bound at its own step, and that step's index. Error grows about as the step does."""
    trials = _Trials(leads, goal, analysis.candidate(index))
    for _ in range(refits):
        if abs(excess := math.log2(max(trials.error_share(index), 1e-9))) < _FAR:
            break
        index = min(max(index - round(min(max(excess, -1), 1) * OCTAVE), _LEAST_INDEX), MAX_INDEX)
        trials = _Trials(leads, goal, analysis.candidate(index))
    return trials, index


def _within_size(leads: Leads, times: BeatTimes | None, goal: Size) -> Payload | None:
    if goal.max_bytes < 1:
        return None
    analysis = Analysis(leads, times, goal.weights.max() / goal.weights)
    magnitudes, stride = analysis.rough_magnitudes()
    index = step_index(1.6 * np.sort(magnitudes)[max(0, len(magnitudes) - 1 - goal.max_bytes // stride)])
    best: _Result | None = None
    moves: dict[int, int] = {}
    for _ in range(2 * _ROUNDS):
        trials = _Trials(leads, SquaredError(goal.weights), analysis.candidate(index))
        found = _find_step(partial(trials.size_share, goal.max_bytes), index, -1)
        if found is None:
            index = min(index + 2 * OCTAVE, MAX_INDEX)
            continue
        result = trials.at(found)
        best = result if not best or result.share < best.share else best
        if abs(found - index) <= _CONVERGED:
            break
        index = _next_index(moves, index, found)
    return best.payload if best else None


class _Result(NamedTuple):
    """A payload, each lead's weighted squared error, and the share of the bound that these use."""

    payload: Payload
    errors: Floats
    share: float


class _Trials:
    """One candidate, with its residual quantised at several steps."""

    def __init__(self, leads: Leads, goal: SquaredError, candidate: Candidate) -> None:
        self._leads, self._goal, self._candidate = leads, goal, candidate
        self._results: dict[int, _Result] = {}

    def at(self, index: int) -> _Result:
        if index not in self._results:
            self._results[index] = self._measure(self._candidate.at(index))
            if len(self._results) > _KEPT:
                del self._results[next(iter(self._results))]
        return self._results[index]

    def error_share(self, index: int) -> float:
        return self.at(index).share

    def size_share(self, max_bytes: int, index: int) -> float:
        payload = self.at(index).payload if any(self._leads.joined) else self._candidate.at(index)
        return len(payload.data) / max_bytes

    def closest_to_bound(self, index: int) -> _Result:
        """With few non-zero coefficients, distortion is not smooth in the step.

        To approach the bound, zero the weakest values of ±1 and try nearby steps.
        """
        best = self._without_weakest(index)
        for other in (min(index + shift, MAX_INDEX) for shift in _FURTHER):
            if best.share > _NEAR_ENOUGH:
                break
            if self.error_share(other) <= 1:
                best = max(best, self._without_weakest(other), key=lambda result: result.share)
        return best

    def _without_weakest(self, index: int) -> _Result:
        """Zero as many values of ±1 as the bound has room for, by bisection."""
        best = self.at(index)
        if best.share > 1 - _SLACK:
            return best
        payload, residual = replace(best.payload, edges=NO_EDGE_CORRECTIONS), best.payload.residual
        ones = np.flatnonzero(np.abs(residual.values) == 1)
        ones = ones[np.argsort(np.abs(self._candidate.target.flat[ones]))]
        fits, too_many = 0, len(ones) + 1
        while too_many - fits > 1 and best.share <= 1 - _SLACK:
            count, fewer = min((fits + too_many) // 2, 4 * fits + 2), residual.values.copy()
            fewer.flat[ones[:count]] = 0
            result = self._measure(replace(payload, residual=replace(residual, values=fewer)))
            best, fits, too_many = (result, count, too_many) if result.share <= 1 else (best, fits, count)
        return best

    def _measure(self, payload: Payload) -> _Result:
        payload, _, squared_errors = reconstruct(self._leads, payload)
        errors = squared_errors * self._goal.weights**2
        return _Result(payload, errors, float(errors.max() if self._goal.per_lead else errors.sum()))


def _find_step(share: Callable[[int], float], index: int, direction: int) -> int | None:
    """The step index at which `share` comes closest to 1 without passing it, by a bracketed secant search.

    The share mostly rises along `direction`.
    """
    lowest, highest = _LEAST_INDEX, min(MAX_INDEX, max(index, _LEAST_INDEX) + 6 * OCTAVE)
    good: tuple[int, float] | None = None
    bad: tuple[int, float] | None = None
    last, slope = None, 1.0 / OCTAVE
    index = min(max(index, lowest), highest)
    for _ in range(_TRIES):
        here = index, math.log2(max(share(index), 1e-9))
        good, bad = (here, bad) if here[1] <= 0 else (good, here)
        if -_CLOSE < here[1] <= 0 or (good and bad and abs(good[0] - bad[0]) <= 1):
            break
        if last:
            slope = min(max(direction * (here[1] - last[1]) / (here[0] - last[0]), 0.3 * slope), 4.0 / OCTAVE)
        move = -direction * (here[1] + _CLOSE / 2) / slope
        index += int(math.copysign(min(max(abs(round(move)), 1), 2 * OCTAVE), move))
        if good and bad:
            low, high = sorted((good[0], bad[0]))
            index = index if low < index < high else (low + high) // 2
        last, index = here, min(max(index, lowest), highest)
        if index == here[0]:
            break
    return good[0] if good else None


def _next_index(moves: dict[int, int], index: int, found: int) -> int:
    """Aim at the candidate that meets the goal at its own step. `moves` keeps how far each one's step had to move."""
    move = moves[index] = found - index
    opposite = [other for other in moves if moves[other] * move < 0]
    if not opposite:
        return min(max(index + min(max(move // 2, -2 * OCTAVE), 2 * OCTAVE), 0), MAX_INDEX)
    other = min(opposite, key=lambda other: abs(other - index))
    return index + round((other - index) * move / (move - moves[other]))


def _step_for_error(magnitudes: Floats, stride: int, allowed: float) -> float:
    """The step at which coefficients leave about the `allowed` squared error. `magnitudes` has one in `stride`."""
    magnitudes, share = np.sort(magnitudes), allowed / stride
    steps = magnitudes / _DEAD_ZONE
    errors = np.cumsum(magnitudes**2) + steps**2 / 11 * np.arange(len(magnitudes))[::-1]
    place = int(np.searchsorted(errors, share))
    step = float(steps[min(place, len(steps) - 1)]) if place else math.sqrt(11 * share / len(magnitudes))
    # These magnitudes leave out the mean beat, which a step anywhere near the whole error would wipe out.
    return min(step, math.sqrt(allowed) / 6)

"""Search for the step at which a plan just meets its goal."""

import math
from functools import partial

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.beats.detect import detect_beats
from ecgcodec.codec.lossy.beat_times import Timing
from ecgcodec.codec.lossy.encoder.beat_cutting import beat_timing
from ecgcodec.codec.lossy.encoder.landing import Trial, land
from ecgcodec.codec.lossy.encoder.max_error import fit_tube
from ecgcodec.codec.lossy.encoder.model_selection import Analysis
from ecgcodec.codec.lossy.goal import Goal, Leads, MaxError, Size, SquaredError
from ecgcodec.codec.lossy.lead_space import Frame, find_derived, scale_codes
from ecgcodec.codec.lossy.quantiser import MAX_CODE, OCTAVE, step_code, step_size

_ROUNDS = 4
_SETTLED = OCTAVE // 6  # A draft is kept if its residual lands this near the step that it was made for.
_STEP_OVER_RMS = 3.0
_DEAD_ZONE = 0.62  # A coefficient under this many steps tends to become zero, and a larger one to err by step^2 / 11.
_LEAST_RMS = 0.25  # in stored steps. Rounding alone leaves about this much, and the lossless method is smaller.


def search(leads: Leads, goal: Goal) -> bytes | None:
    shown = leads.samples[list(leads.show_beats)] if len(leads.show_beats) < len(leads.samples) else leads.samples
    timing = beat_timing(detect_beats(shown, leads.fs), leads.samples.shape[1], leads.fs)
    if isinstance(goal, MaxError):
        analysis = _analysis(leads, timing, goal.tolerances + 0.5)
        plan = fit_tube(leads, analysis, goal.tolerances)
        return plan.to_bytes(leads.fs) if plan else None
    if isinstance(goal, SquaredError):
        return _within_error(leads, timing, goal)
    return _within_size(leads, timing, goal)


def _analysis(leads: Leads, timing: Timing | None, steps: Floats) -> Analysis:
    """`steps` are about the quantiser steps that each lead will have."""
    return Analysis(leads.samples, leads.fs, Frame(scale_codes(steps), find_derived(leads.samples, steps)), timing)


def _within_error(leads: Leads, timing: Timing | None, goal: SquaredError) -> bytes | None:
    count, length = leads.samples.shape
    steps = _STEP_OVER_RMS / goal.weights / math.sqrt(length if goal.per_lead else count * length)
    if steps.max() < _STEP_OVER_RMS * _LEAST_RMS:
        return None
    analysis = _analysis(leads, timing, steps)
    allowed = count * length * (steps.min() / _STEP_OVER_RMS) ** 2
    code = step_code(_step_for_error(np.sort(analysis.rough_sizes()), allowed))
    payloads: list[bytes] = []
    moves: dict[int, int] = {}
    for round_ in range(_ROUNDS):
        draft = analysis.draft(step_size(code))
        trial = Trial(leads, goal, draft)
        landed = land(trial.excess, code, 1)
        if landed is None:
            break
        plan, errors = trial.trimmed(landed)
        payloads.append(plan.to_bytes(leads.fs))
        if goal.per_lead and count > 1 and errors.min() < 0.9 and round_ < _ROUNDS - 1:
            # Leads that have room to spare take coarser steps.
            steps = step_size(landed) * analysis.frame.scales / errors.clip(0.3) ** 0.75
            analysis, code = _analysis(leads, timing, steps), step_code(steps.min())
            moves.clear()
        elif abs(landed - code) <= _SETTLED:
            break
        else:
            code = _next_code(moves, code, landed)
    return min(payloads, key=len, default=None)


def _within_size(leads: Leads, timing: Timing | None, goal: Size) -> bytes | None:
    if goal.max_bytes < 1:
        return None
    steps = 1 / goal.weights
    analysis = _analysis(leads, timing, steps / steps.min())
    sizes = np.sort(analysis.rough_sizes())
    code = step_code(1.6 * sizes[max(0, len(sizes) - 1 - goal.max_bytes)])
    best, least = None, math.inf
    moves: dict[int, int] = {}
    for _ in range(2 * _ROUNDS):
        draft = analysis.draft(step_size(code))
        trial = Trial(leads, SquaredError(goal.weights), draft)
        landed = land(partial(trial.oversize, goal.max_bytes), code, -1)
        if landed is None:
            code = min(code + 2 * OCTAVE, MAX_CODE)
            continue
        plan, errors = trial.result(landed)
        if errors.sum() < least:
            best, least = plan, errors.sum()
        if abs(landed - code) <= _SETTLED:
            break
        code = _next_code(moves, code, landed)
    return best.to_bytes(leads.fs) if best else None


def _next_code(moves: dict[int, int], code: int, landed: int) -> int:
    """Aim at the draft whose residual lands on its own step. `moves` keeps how far each draft's moved."""
    move = moves[code] = landed - code
    opposite = [other for other in moves if moves[other] * move < 0]
    if not opposite:
        return min(max(code + min(max(move // 2, -2 * OCTAVE), 2 * OCTAVE), 0), MAX_CODE)
    other = min(opposite, key=lambda other: abs(other - code))
    return code + round((other - code) * move / (move - moves[other]))


def _step_for_error(sizes: Floats, allowed: float) -> float:
    """The step at which coefficients of these sorted sizes leave about the `allowed` squared error."""
    steps = sizes / _DEAD_ZONE
    errors = np.cumsum(sizes**2) + steps**2 / 11 * np.arange(len(sizes))[::-1]
    place = int(np.searchsorted(errors, allowed))
    step = float(steps[min(place, len(steps) - 1)]) if place else math.sqrt(11 * allowed / len(sizes))
    # These sizes leave out the mean beat, which a step anywhere near the whole error would wipe out.
    return min(step, math.sqrt(allowed) / 6)

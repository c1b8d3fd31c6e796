"""Improve a model's estimate of a lead with the few beats of it that were recorded, as on a printout.

Each beat takes the mean of the recorded beats that match it in the guides: the leads that are valid in both. That mean
and the model are then weighted by their inverse variances, so a beat unlike any recorded one is left to the model.
"""

from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.beats.detect import detect_beats
from ecgcodec.repair.estimators.learned_network import without_baseline
from ecgcodec.repair.filters import cut_cycles, join_cycles, smooth

_BEFORE_S, _LONGEST_AFTER_S = 0.4, 1.2
_QRS_S, _LOCAL_S, _DENOISE_S = 0.07, 0.05, 0.004
_LARGEST_SHIFT_S = 0.008
_MOST_RECORDED = 16
_BASELINE_WIDTH_S, _BASELINE_ROUNDS = 0.35, 2
# A recorded beat's error, as a share of the lead's power: at best, and for each unit of mismatch in the guides.
_FLOOR, _QRS_FACTOR, _LOCAL_FACTOR = 0.025, 0.5, 0.25
_SHARPNESS = 1.5  # Over 1, since the errors of recorded beats that all match badly do not average out.


@dataclass(frozen=True, eq=False)
class _Matches:
    """How each beat compares with those at the positions `recorded` among `beats`.

    `shifts` (beats, recorded) are in samples. `mismatch` (beats, recorded, width) is relative to the guides' power, and
    infinite where the recorded beat lacks the sample.
    """

    beats: Ints
    recorded: Ints
    before: int
    shifts: Floats
    mismatch: Floats

    def mean(self, lead: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """For each sample, the mean of the recorded beats of `lead` under `weights`, and their mean mismatch."""
        width = weights.shape[2]
        cycles, slopes = np.nan_to_num(
            cut_cycles(np.array([lead, np.gradient(lead)]), self.beats[self.recorded], self.before, width - self.before)
        ).transpose(1, 0, 2)
        values = np.einsum("brw,rw->bw", weights, cycles) + np.einsum("brw,br,rw->bw", weights, self.shifts, slopes)
        mismatch = (weights * np.nan_to_num(self.mismatch, posinf=0)).sum(axis=1)
        total = weights.sum(axis=1)
        rows = np.stack([values, mismatch, total], axis=1) / (total[:, None] + 1e-300)
        values, mismatch, total = join_cycles(rows, self.beats, self.before, len(lead))
        total[total < 0.01] = np.nan
        return values / total, mismatch / total


def with_own_beats(
    target: Floats, guides: Floats, values: Floats, variances: Floats, fs: float
) -> tuple[Floats, Floats]:
    """New `values` (samples,), and the recorded beats' share in each. No beat is its own source.

    `target` (samples,), `guides` (leads, samples) and the model's `values` and `variances` are NaN where unknown.
    """
    matches = _match(without_baseline(guides, fs), target, fs)
    if matches is None:
        return values, np.zeros(len(values))
    weights = matches.mismatch**-_SHARPNESS
    waves = without_baseline(target, fs)
    for _ in range(_BASELINE_ROUNDS):  # A filter alone takes part of the beats at a short stretch's ends for baseline.
        waves = waves - np.nan_to_num(smooth(waves - matches.mean(waves, weights)[0], _BASELINE_WIDTH_S * fs))
    weights[matches.recorded, np.arange(len(matches.recorded))] = 0
    means, mismatch = matches.mean(waves, weights)
    own_variances = mismatch * np.nanvar(waves)
    model_variances = smooth(variances, _BASELINE_WIDTH_S * fs)
    shares = np.where(np.isnan(values), 1, model_variances / (model_variances + own_variances + 1e-300))
    shares[np.isnan(means)] = 0
    return np.where(shares > 0, shares * means, 0) + np.where(shares < 1, (1 - shares) * values, 0), shares


def _match(guides: Floats, target: Floats, fs: float) -> _Matches | None:
    beats = detect_beats(guides, fs)
    if len(beats) < 2:
        return None
    interval = round(np.median(np.diff(beats)))
    beats = np.r_[beats[0] - interval, beats, beats[-1] + interval]  # Their T and P waves may lie within the record.
    before, after = round(_BEFORE_S * fs), round(min(0.9 * np.diff(beats).max(), _LONGEST_AFTER_S * fs))
    known = ~np.isnan(cut_cycles((np.gradient(target) + guides[0])[None], beats, before, after)[:, 0])
    recorded = np.argsort(-known.sum(axis=1), kind="stable")[: min(_MOST_RECORDED, known.any(axis=1).sum())]
    if not len(recorded):
        return None
    guides = np.where(np.isnan(guides), np.nan, smooth(guides, _DENOISE_S * fs))
    cycles, slopes = (cut_cycles(rows, beats, before, after) for rows in (guides, np.gradient(guides, axis=1)))
    qrs, power = slice(before - round(_QRS_S * fs), before + round(_QRS_S * fs)), np.nanvar(guides, axis=1).sum()
    qrs_power = np.median(np.nan_to_num(cycles[1:-1, :, qrs].var(axis=2).sum(axis=1))) + 1e-3 * power
    shifts, mismatch = np.zeros((len(beats), len(recorded))), np.empty((len(beats), len(recorded), before + after))
    for column, source in enumerate(recorded):
        both = ~np.isnan(cycles + slopes[source])
        difference, slope = np.where(both, cycles - cycles[source], 0), np.where(both, slopes[source], 0)
        shift = (difference * slope).sum(axis=(1, 2)) / ((slope**2).sum(axis=(1, 2)) + 1e-300)
        shifts[:, column] = shift.clip(-_LARGEST_SHIFT_S * fs, _LARGEST_SHIFT_S * fs)
        difference -= shifts[:, column, None, None] * slope
        difference -= both * difference.sum(axis=2, keepdims=True) / both.sum(axis=2, keepdims=True).clip(1)
        local = smooth((difference**2).sum(axis=1), _LOCAL_S * fs).clip(0) / power
        shape = difference[..., qrs].var(axis=2).sum(axis=1, keepdims=True) / qrs_power
        mismatch[:, column] = np.where(known[source], _FLOOR + _QRS_FACTOR * shape + _LOCAL_FACTOR * local, np.inf)
    return _Matches(beats, recorded, before, shifts, mismatch)

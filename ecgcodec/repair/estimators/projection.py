"""Repair by principal components of heart cycles (Petrolis et al., Computing in Cardiology 2010).

Cycles of 640 ms around each R wave (after it, for pressure, pleth and impedance) are set side by side, and their
principal components are taken from the clean ones. A damaged cycle is projected on the components with the lost lead
left out of both, and each coefficient is scaled up by its ratio of full to partial projection on the clean cycles.

Departures from the paper:
- It takes the plain mean of the ratios, which blows up where a partial coefficient is near zero. Here each cycle's
  ratio is weighted by its squared partial coefficient, which makes the mean the least-squares slope, and the result
  is kept between 0 and 4.
- Signals in other units are scaled to the lost lead's size, so that the choice of unit does not set the components.
- The rank is the lowest PRESS, not a bend in its curve.
"""

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.beats.pca import Components, principal_components
from ecgcodec.beats.press import best_rank, press_curve
from ecgcodec.repair.estimators.fit_data import FOLDS, FitData
from ecgcodec.repair.filters import cut_cycles, join_cycles, without_holes
from ecgcodec.repair.result import Projection

CYCLE_S = 0.64
_BEFORE_R_S = 0.24
_FEWEST_CYCLES = 3
_MOST_CYCLES = 200
_MOST_COMPONENTS = 12
_LARGEST_RATIO = 4.0


def project(data: FitData, target: Floats, predictors: Floats, rank: int | None) -> tuple[Floats, Projection] | None:
    """A held-out estimate (samples,) of `target` from `predictors`. None if too few cycles are clean.

    They are the signals of `data`, with or without their baselines. Without `rank`, PRESS chooses it.
    """
    width = max(2, round(CYCLE_S * data.fs))
    before = round(_BEFORE_R_S * data.fs)
    lead_in = _lead_in(data, data.target_is_ecg, before)
    lost = cut_cycles(target[None], data.beats, lead_in, width - lead_in)[:, 0]
    clean = np.flatnonzero(~np.isnan(lost).any(axis=1))
    clean = np.sort(clean[np.argsort(data.distance_s[data.beats[clean]], kind="stable")[:_MOST_CYCLES]])
    if len(clean) < _FEWEST_CYCLES:
        return None
    others = _predictor_cycles(data, predictors, width, before, clean, float(lost[clean].std()))
    rows = np.hstack([others[clean], lost[clean]])
    curve = np.empty(0)
    if rank is None:
        pieces = len(data.predictors) + 1
        curve = press_curve(rows, _MOST_COMPONENTS, pieces=pieces)
        rank = best_rank(curve)
    components = principal_components(rows, rank)
    cycles, ratios = _restore(components, rows, others)
    folds = data.folds[data.beats[clean]]
    for fold in range(FOLDS):
        if 0 < (held := folds == fold).sum() < len(held):
            cycles[clean[held]] = _restore(principal_components(rows[~held], rank), rows[~held], others[clean[held]])[0]
    estimate = join_cycles(cycles[:, None], data.beats, lead_in, len(target), delay=before - lead_in)[0]
    return estimate, Projection(len(ratios), tuple(ratios.tolist()), tuple(curve[np.isfinite(curve)].tolist()))


def _lead_in(data: FitData, is_ecg: bool, before: int) -> int:
    """How long before the beat's mark a cycle starts. Without ECG the mark is a pulse, about `before` after its R."""
    return (before if is_ecg else 0) + (0 if data.ecg.any() else before)


def _predictor_cycles(data: FitData, predictors: Floats, width: int, before: int, clean: Ints, size: float) -> Floats:
    """The predictors' cycles side by side: (beats, predictors * width). Each kind of signal takes the target's size."""
    parts = []
    for predictor, is_ecg in zip(predictors, data.ecg, strict=True):
        lead_in = _lead_in(data, is_ecg, before)
        parts.append(
            cut_cycles(without_holes(predictor)[None], data.beats, lead_in, width - lead_in, outside=None)[:, 0]
        )
    sizes = np.array([part[clean].std() for part in parts])
    if data.ecg.any():
        sizes[data.ecg] = np.sqrt(np.mean(sizes[data.ecg] ** 2))
    return np.hstack([part * (size / (own or 1)) for part, own in zip(parts, sizes, strict=True)])


def _restore(components: Components, rows: Floats, others: Floats) -> tuple[Floats, Floats]:
    """The lost lead's cycles from `others`, and the ratios, which are taken from the clean `rows`."""
    kept = others.shape[1]
    mean, basis = components.mean, components.basis
    full, partial = components.weights(rows), (rows[:, :kept] - mean[:kept]) @ basis[:, :kept].T
    energy = (partial**2).sum(axis=0) + 1e-300
    ratios = np.clip((full * partial).sum(axis=0) / energy, 0, _LARGEST_RATIO)
    return ((others - mean[:kept]) @ basis[:, :kept].T * ratios) @ basis[:, kept:] + mean[kept:], ratios

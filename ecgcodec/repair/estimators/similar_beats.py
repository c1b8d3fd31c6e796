"""A lead's waves from the clean beats that look most alike in the other signals: kernel ridge regression on beats."""

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.repair.estimators.fit_data import FOLDS, FitData
from ecgcodec.repair.filters import cut_cycles, join_cycles, smooth

_FEWEST_BEATS = 5
_MOST_BEATS = 600
_BEFORE_S = 0.35
_NOISE = 0.3  # The noise variance of the kernel regression, where the kernel of two identical beats is 1.
_MEMORY_S = 60.0


def from_similar_beats(data: FitData, waves: Floats, weights: Floats) -> Floats | None:
    """Held-out estimates of each of `waves` (rows, samples), or None where too few beats are clean."""
    beats = data.beats
    if len(beats) <= _FEWEST_BEATS:
        return None
    intervals = np.diff(beats)
    before = round((_BEFORE_S if data.ecg.any() else 0.6) * data.fs)
    after = round(min(np.percentile(intervals, 95), 1.5 * data.fs) * 0.85)
    usable = cut_cycles(data.known[None], beats, before // 2, after // 2, outside=0)[:, 0].all(axis=1)
    clean = np.flatnonzero(usable & (weights[beats] > 0))
    clean = np.sort(clean[np.argsort(data.distance_s[beats[clean]], kind="stable")[:_MOST_BEATS]])
    if len(clean) < _FEWEST_BEATS:
        return None
    kernel = _kernel(data, clean)
    noise = _NOISE / np.maximum(weights[beats[clean]] / weights[beats[clean]].mean(), 1e-3)
    inverse = np.linalg.inv(kernel[clean] + np.diag(noise))
    cycles = cut_cycles(np.where(data.known, waves, np.nan), beats[clean], before, after).reshape(len(clean), -1)
    holes = np.isnan(cycles)
    mean = np.where(holes, 0, cycles).T @ (1 / noise) / np.maximum(~holes.T @ (1 / noise), 1e-9)
    cycles = np.where(holes, 0, cycles - mean)
    duals = inverse @ cycles
    estimates = kernel @ duals
    for fold in range(FOLDS):
        held = np.flatnonzero(data.folds[beats[clean]] == fold)
        if 0 < len(held) < len(clean):
            estimates[clean[held]] = cycles[held] - np.linalg.solve(inverse[np.ix_(held, held)], duals[held])
    return join_cycles((estimates + mean).reshape(len(beats), len(waves), -1), beats, before, len(data.target))


def _kernel(data: FitData, clean: Ints) -> Floats:
    """The similarity (beats, clean beats) in QRS shape, in the whole cycle, in rhythm and in time."""
    beats, fs = data.beats, data.fs
    qrs = _distances(_shapes(data, 0.08, 0.1, 0.008), clean)
    cycle = _distances(_shapes(data, 0.3, 0.5, 0.03), clean)
    intervals = np.diff(beats)
    around = np.log(np.pad(intervals, 2, constant_values=np.median(intervals)))
    rhythm = _distances(np.column_stack([0.5 * around[:-3], around[1:-2], around[2:-1]]), clean, least=0.01)
    apart = np.abs(beats[:, None] - beats[clean]).astype(np.float32) / np.float32(fs)
    distances = 0.05 * (qrs + cycle) + 0.02 * rhythm if data.target_is_ecg else 0.05 * cycle + 0.1 * rhythm
    return np.asarray(np.exp(-np.sqrt(distances)) * (1 + 0.3 * np.exp(-apart / _MEMORY_S)), np.float64)


def _shapes(data: FitData, before_s: float, after_s: float, step_s: float) -> Floats:
    step = max(1, round(step_s * data.fs))
    sources = np.array([smooth(source, step / 2) for source in data.sources])
    offsets = np.arange(-round(before_s * data.fs), round(after_s * data.fs) + 1, step)
    shapes = sources[:, np.clip(data.beats[:, None] + offsets, 0, sources.shape[1] - 1)]
    shapes -= shapes.mean(axis=2, keepdims=True)
    return np.asarray(shapes.transpose(1, 0, 2).reshape(len(data.beats), -1))


def _distances(rows: Floats, clean: Ints, least: float = 1e-12) -> Floats:
    """Squared distances (rows, clean rows), in units of the typical one."""
    rows = (rows - rows[clean].mean(axis=0)).astype(np.float32)
    sizes = np.einsum("ij,ij->i", rows, rows)
    distances = np.maximum(sizes[:, None] + sizes[clean] - 2 * rows @ rows[clean].T, 0)
    sample = clean[:: max(1, len(clean) // 50)]
    return np.asarray(distances / max(float(np.median(distances[sample])), least))

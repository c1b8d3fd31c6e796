"""Fit the beat model: the windows, the mean, basis vectors for as long as they seem to pay, and the weights."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ecgcodec.arrays import Array, Float32s, Floats, Ints
from ecgcodec.beats.pca import leading_vectors
from ecgcodec.codec.lossy.beat_context import first_vector_context, mean_context, next_vector_context
from ecgcodec.codec.lossy.beat_model import IMPLICIT_VECTORS, BeatModel, add_beats, max_rank
from ecgcodec.codec.lossy.beat_times import MAX_BEATS, BeatTimes, median
from ecgcodec.codec.lossy.encoder.lead_basis_fit import fit_lead_basis, rough_bits
from ecgcodec.codec.lossy.entropy.coefficients import Kind, LayerContext, quantise
from ecgcodec.codec.lossy.quantiser import coarse_index, coarse_size
from ecgcodec.codec.lossy.wavelet import band_edges, forward, forward_in_place
from ecgcodec.native import Matrix, Out, c_function

_FEWEST_BEATS = 3
_LEAD_IN_S, _LEAD_IN_SHARE = 0.3, 0.36
_WIDTH_S, _WIDTH_SHARE = 1.0, 0.98
_FADE_S = 0.04
_LONGEST_SMOOTHING_S = 1.5

_MEAN_STEP, _VECTOR_STEP = 1.1, 1.2  # Times the residual's step, for the error that they spread over all the beats.
_BASELINE_SHARE = 0.6  # of a beat: anything slower is left to the residual
_RIDGE = 0.02
_PATIENCE = 3  # The search for vectors ends after this many in a row that do not pay.
_DEAD_ZONE = 0.7
_WEIGHT_BITS = 0.9  # A little under their rough cost, since the rank is then cut back by real cost.
# Error matters less where the residual is coded anyway: half as much under noise of this variance.
_KNEE = 0.1
_VARIANCE_OVER_MEDIAN = 2.2
_MEAN_EMPHASIS = 0.5  # So the mean's step grows, as this power of the emphasis under it falls.
_SAMPLED_BEATS = 32
_SURE_PAYBACK = 3.0  # A mean that seems to save this many times its bits is not compared with having no beat model.


def beat_times(positions: Ints, length: int, fs: float) -> BeatTimes | None:
    """Windows around the beats at `positions`, unless they are too few, too many or too close for a model."""
    if not _FEWEST_BEATS <= len(positions) <= MAX_BEATS:
        return None
    intervals = np.diff(positions)
    usual = float(median(intervals))
    lead_in = int(min(_LEAD_IN_S * fs, _LEAD_IN_SHARE * usual))
    fade = max(1, int(min(_FADE_S * fs, intervals.min(), usual / 4)))
    width = int(min(_WIDTH_S * fs, _WIDTH_SHARE * usual + fade, length))
    return BeatTimes(positions - lead_in, width, lead_in, fade) if width > lead_in + fade else None


def mean_beat(samples: Floats, times: BeatTimes, fs: float) -> tuple[Floats, Floats]:
    """The mean beat (axes, width), near zero at its ends, and the samples without it. Outliers count for less."""
    count = len(times.starts)
    mean, rest, weights = np.zeros((len(samples), times.width)), samples.copy(), np.ones(count)
    for is_refinement in (False, True):
        beats, windows = _cut_beats(rest, times, fs, 1.0)
        flat = beats.reshape(count, -1)
        if is_refinement:
            distances = np.vecdot(flat, flat)
            weights = 1 / np.maximum(distances / (3 * median(distances) + 1e-30), 1)
        change = (weights @ flat).reshape(mean.shape) / (weights @ windows + 0.05)
        change -= change[:, times.fade // 2 : times.fade + 1].mean(axis=1, keepdims=True)
        add_beats(rest, times, change, np.zeros((0, count)), 0.0, -1.0)
        mean += change
    return mean, rest


class BeatFit:
    """The model at one step. `rest` (free axes, n) is the recording without `mean` (free axes, width)."""

    def __init__(self, times: BeatTimes, mean: Floats, rest: Floats, leads: int, fs: float, step: float) -> None:
        self._fs, count = fs, len(times.starts)
        mean_step, weight_index = _MEAN_STEP * step / math.sqrt(count), coarse_index(step)
        coefficients = forward(mean)
        basis = fit_lead_basis(coefficients, mean_step)
        coefficients = basis.matrix @ coefficients
        beats = _on_basis(basis.matrix / coarse_size(weight_index), _cut_beats(rest, times, fs, _BASELINE_SHARE)[0])
        self._emphasis = (1 / np.sqrt(1 + _noise_variances(beats, times.width) / _KNEE)).astype(np.float32)
        under_mean = self._emphasis[np.abs(coefficients.ravel()) > mean_step]
        mean_index = coarse_index(mean_step / ((under_mean.sum() + 1) / (len(under_mean) + 1)) ** _MEAN_EMPHASIS)
        values, mean_bits, _ = quantise(coefficients, coarse_size(mean_index), mean_context(times, fs))
        model = BeatModel(times, basis, mean_index, weight_index, values, (), np.zeros((IMPLICIT_VECTORS, count)))
        self._bits = [times.bits + basis.bits + mean_bits]  # at each rank, without the weights
        self.full = replace(model, vectors=self._vectors(model, beats.T.copy(), max_rank(leads, times)))
        some = beats[:: 1 + count // _SAMPLED_BEATS]
        with_mean = some + (coefficients.ravel() / coarse_size(weight_index)).astype(np.float32)
        saved_bits = float(rough_bits(with_mean) - rough_bits(some)) * count / len(some)
        self.surely_pays = saved_bits > _SURE_PAYBACK * self._bits[0]
        vectors = _on_basis(basis.matrix, self.full.shapes[1:].copy()) * self._emphasis
        self._gram = vectors.astype(np.float64) @ vectors.T
        self._projections = (vectors * self._emphasis) @ beats.T

    def at_rank(self, rank: int) -> tuple[BeatModel, float]:
        """The model with its first `rank` vectors, and its bits."""
        count = IMPLICIT_VECTORS + rank
        gram = self._gram[:count, :count]
        ridge = np.diag(_RIDGE * gram.diagonal() + 1e-9)
        target = (1 + _RIDGE) * np.linalg.solve(gram + ridge, self._projections[:count])
        weights, bits, _ = quantise(target, 1.0, LayerContext(Kind.WEIGHTS))
        return replace(self.full, vectors=self.full.vectors[:rank], weights=weights), self._bits[rank] + bits

    def _vectors(self, model: BeatModel, left: Float32s, most: int) -> tuple[Floats, ...]:
        """Quantised principal components of left (coefficients, beats), in steps, from which each is taken in turn."""
        emphasis = self._emphasis
        for vector in _on_basis(model.basis.matrix, model.shapes[1:].copy()):
            _deflate(left, np.where(np.abs(vector) > 1e-3, vector, 0), emphasis, 0.0)
        vectors: list[Floats] = []
        context, failures = first_vector_context(model.times, self._fs, model.mean), 0
        weighted: Array = left * emphasis[:, None]
        for weights in leading_vectors(weighted, min(most, left.shape[1] - 1))[0]:
            vector = left @ weights.astype(np.float32)
            # Where noise is dense, error costs less, so a vector that lies there is coded more coarsely.
            vector *= np.linalg.norm(vector * emphasis**2) / (np.linalg.norm(vector * emphasis) + 1e-30)
            values, bits, _ = quantise(vector.reshape(model.mean.shape).astype(np.float64), _VECTOR_STEP, context)
            if _deflate(left, values.ravel(), emphasis, bits):
                vectors.append(values)
                self._bits.append(self._bits[-1] + bits)
                context, failures = next_vector_context(context, values), 0
            elif (failures := failures + 1) == _PATIENCE:
                break
        return tuple(vectors)


def _cut_beats(samples: Floats, times: BeatTimes, fs: float, share: float) -> tuple[Floats, Floats]:
    """The beats (beats, axes, width) under their windows (beats, width), less a baseline over `share` of a beat."""
    reach = max(1, int(share * min(times.median_interval, _LONGEST_SMOOTHING_S * fs) / 2))
    count = len(times.starts)
    beats, windows = np.empty((count, len(samples), times.width)), np.zeros((count, times.width))
    _lossy_cut_beats(samples, reach, times.starts, times.fade, windows, beats)
    return beats, windows


def _on_basis(matrix: Floats, beats: Floats) -> Float32s:
    """(count, free axes * width): wavelet coefficients on a lead basis. `beats` is overwritten."""
    forward_in_place(beats.reshape(-1, beats.shape[2]))
    return (matrix.astype(np.float32) @ beats.astype(np.float32)).reshape(len(beats), -1)


def _noise_variances(coefficients: Float32s, width: int) -> Floats:
    """For each column of (beats, free axes * width), the variance that its band has away from any one wave."""
    some = coefficients[:: 1 + len(coefficients) // _SAMPLED_BEATS].reshape(-1, coefficients.shape[1] // width, width)
    by_axis, edges = some.transpose(1, 0, 2), band_edges(width)
    bands = (by_axis[:, :, first : end : 1 + (end - first) // 16] for first, end in pairwise(edges))
    sizes = [median(np.abs(band).reshape(len(band), -1)) for band in bands]
    return np.repeat(_VARIANCE_OVER_MEDIAN * np.square(sizes).T, np.diff(edges), axis=1).ravel()


def _deflate(left: Float32s, vector: Array, emphasis: Array, bits: float) -> bool:
    """Take a vector out of left (coefficients, beats) if that seems to save more than `bits` and the weights' cost."""
    kept = np.flatnonzero(vector)
    if not len(kept):
        return False
    unit = (vector[kept] / np.linalg.norm(vector[kept])).astype(np.float32)
    before = left[kept]
    probe = unit * emphasis[kept] ** 2
    weights = probe / (probe @ unit) @ before
    weights[np.abs(weights) < _DEAD_ZONE] = 0
    after = before - unit[:, None] * weights
    pays = rough_bits(before) - rough_bits(after) > bits + _WEIGHT_BITS * rough_bits(weights)
    if pays:
        left[kept] = after
    return bool(pays)


@c_function
def _lossy_cut_beats(
    samples: Matrix[Floats], reach: int, starts: Ints, fade: int, windows: Out[Matrix[Floats]], beats: Out[Floats]
) -> None:
    """The baseline is two passes of a moving mean over the samples within `reach`."""

"""Fit the beat model at one step: the mean, then basis vectors for as long as they seem to pay, then the weights."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.beats.pca import leading_vectors
from ecgcodec.codec.lossy.beat_context import basis_sizes, shape_surroundings
from ecgcodec.codec.lossy.beat_model import FREE_VECTORS, BeatModel, most_rank, weight_surroundings
from ecgcodec.codec.lossy.beat_times import Timing
from ecgcodec.codec.lossy.encoder.beat_cutting import cut_beats, without_baseline
from ecgcodec.codec.lossy.encoder.lead_basis_fit import fit_rotation, rough_bits
from ecgcodec.codec.lossy.entropy.arithmetic import Encoder
from ecgcodec.codec.lossy.entropy.coefficients import choose_values
from ecgcodec.codec.lossy.quantiser import ERROR_PER_BIT, coarse_code, coarse_size
from ecgcodec.codec.lossy.wavelet import band_edges, forward

_MEAN_STEP = _SHAPE_STEP = 1.2  # Times the residual's step, for the error that they spread over all the beats.
_BASELINE_SHARE = 0.6  # of a beat: anything slower is left to the residual
_RIDGE = 0.02
_PATIENCE = 3  # The search for vectors ends after this many in a row that do not pay.
_DEAD_ZONE = 0.7
_WEIGHT_BITS = 0.9  # A little under their rough cost, since the rank is then cut back by real cost.
# Error matters less where the residual is coded anyway: half as much under noise of this variance.
_KNEE = 0.1
_VARIANCE_OVER_MEDIAN = 2.2


class BeatFit:
    """`rest` (free axes, n) is the recording without `mean` (free axes, width). Inside, all is in steps."""

    def __init__(self, timing: Timing, mean: Floats, rest: Floats, leads: int, fs: float, step: float) -> None:
        self.fs, count = fs, len(timing.starts)
        mean_code, weight_code = coarse_code(_MEAN_STEP * step / math.sqrt(count)), coarse_code(step)
        step = coarse_size(weight_code)
        coefficients = forward(mean)
        rotation = fit_rotation(coefficients, coarse_size(mean_code))
        axes = rotation.matrix
        target = axes @ coefficients / coarse_size(mean_code)
        values = choose_values(target, shape_surroundings(timing, fs), ERROR_PER_BIT).values
        no_weights = np.zeros((FREE_VECTORS, count), np.int64)
        model = BeatModel(timing, rotation, mean_code, weight_code, values, (), no_weights)
        beats = cut_beats(without_baseline(rest, timing, fs, _BASELINE_SHARE), timing)
        beats /= step
        left = _on_basis(model, beats)
        self._trust = (1 / np.sqrt(1 + _noise(left, timing.width) / _KNEE)).astype(np.float32)
        left = np.ascontiguousarray(left.T, np.float32)
        self.full = replace(model, basis=self._basis(model, left.copy(), most_rank(leads, timing)))
        vectors = _on_basis(model, self.full.shapes()[1:]) * self._trust
        self._gram, self._projections = vectors @ vectors.T, (vectors * self._trust).astype(np.float32) @ left

    def at_rank(self, rank: int) -> tuple[BeatModel, float]:
        """The model with its first `rank` vectors, and its bits."""
        count = FREE_VECTORS + rank
        gram = self._gram[:count, :count]
        ridge = np.diag(_RIDGE * np.diag(gram) + 1e-9)
        target = np.ascontiguousarray((1 + _RIDGE) * np.linalg.solve(gram + ridge, self._projections[:count]))
        weights = choose_values(target, weight_surroundings(self.full.timing), ERROR_PER_BIT).values
        model, counter = replace(self.full, basis=self.full.basis[:rank], weights=weights), Encoder()
        model.write(counter, self.fs)
        return model, counter.bits

    def _basis(self, model: BeatModel, left: Array, most: int) -> tuple[Ints, ...]:
        count, (free, width) = left.shape[1], model.mean.shape
        for vector in _on_basis(model, model.shapes()[1:]):
            _deflate(left, np.where(np.abs(vector) > 1e-3, vector, 0), self._trust, 0.0)
        basis: list[Ints] = []
        sizes, misses = np.zeros(width, np.int64), 0
        for weights in leading_vectors(left * self._trust[:, None], min(most, count - 1))[0]:
            vector = left @ weights.astype(np.float32)
            # Where noise is dense, error costs less, so a vector that lies there is coded more coarsely.
            vector *= np.linalg.norm(vector * self._trust**2) / (np.linalg.norm(vector * self._trust) + 1e-30)
            target = vector.reshape(free, width).astype(np.float64) / _SHAPE_STEP
            choice = choose_values(target, shape_surroundings(model.timing, self.fs, model.mean, sizes), ERROR_PER_BIT)
            if _deflate(left, choice.values.ravel(), self._trust, choice.bits):
                basis.append(choice.values)
                sizes, misses = basis_sizes(sizes, choice.values), 0
            elif (misses := misses + 1) == _PATIENCE:
                break
        return tuple(basis)


def _on_basis(model: BeatModel, beats: Floats) -> Floats:
    """(count, free axes * width): wavelet coefficients on the model's lead basis."""
    coefficients = forward(beats.reshape(-1, beats.shape[2])).reshape(beats.shape)
    return (model.rotation.matrix @ coefficients).reshape(len(beats), -1)


def _noise(coefficients: Floats, width: int) -> Floats:
    """For each column of (beats, free axes * width), the variance that its band has away from any one wave."""
    some = np.abs(coefficients[:: 1 + len(coefficients) // 32]).reshape(-1, coefficients.shape[1] // width, width)
    edges = band_edges(width)
    sizes = [np.median(some[:, :, a : b : 1 + (b - a) // 16], axis=(0, 2)) for a, b in pairwise(edges)]
    return np.repeat(_VARIANCE_OVER_MEDIAN * np.square(sizes).T, np.diff(edges), axis=1).ravel()


def _deflate(left: Array, vector: Array, trust: Array, bits: float) -> bool:
    """Take a vector out of left (values, beats) if that seems to save more than `bits` and the weights' cost."""
    kept = np.flatnonzero(vector)
    if not len(kept):
        return False
    unit = (vector[kept] / np.linalg.norm(vector[kept])).astype(np.float32)
    before = left[kept]
    probe = unit * trust[kept] ** 2
    weights = probe / (probe @ unit) @ before
    weights[np.abs(weights) < _DEAD_ZONE] = 0
    after = before - np.outer(unit, weights)
    pays = rough_bits(before) - rough_bits(after) > bits + _WEIGHT_BITS * rough_bits(weights)
    if pays:
        left[kept] = after
    return bool(pays)

"""The neural network that estimates all twelve leads from any of them, in frames of 2.56 s at 100 Hz.

The known leads first give the Gaussian conditional mean of the others, under one covariance for all hearts. A small
convolutional U-Net corrects that, both by waves of its own and by lead weights that change along the beat. It also sees
the frame's lead covariances. `benchmarks/train_leads.py` trains it through this same code.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from ecgcodec.arrays import Array, Float32s, Floats
from ecgcodec.leads import CHEST_LEADS, LIMB_WEIGHTS, TWELVE_LEADS
from ecgcodec.repair.filters import smooth

RATE_HZ, LOWEST_RATE_HZ = 100.0, 40.0
FRAME = 256
POOL = 4  # Samples to a step of the fine level, and its steps to one of the coarse level.
BASIS_LEADS = ("I", "II", *CHEST_LEADS)
# (12, 8): each standard lead as a sum of BASIS_LEADS.
LEAD_VECTORS = np.array(
    [[*LIMB_WEIGHTS.get(name, (0, 0)), *(name == chest for chest in CHEST_LEADS)] for name in TWELVE_LEADS], np.float64
)
_BASELINE_WIDTH_S = 0.5
_EIGENVALUE_FLOOR = 0.003
_UPPER, _ABOVE = np.triu_indices(8), np.triu_indices(8, 1)

Tensor = Any  # A numpy array, or in training a torch tensor.


def without_baseline(leads: Floats, fs: float) -> Floats:
    """A zero-phase high-pass at 0.5 Hz along the last axis. NaN stays NaN."""
    for _ in range(2):
        baselines = smooth(leads, _BASELINE_WIDTH_S * fs)
        leads = leads - np.where(np.isnan(baselines), leads, baselines)  # A few lone samples are all baseline.
    return leads


def projector(vectors: Floats, root: Floats) -> Floats:
    """(8, 8): the projection on what leads with these `vectors` (leads, 8) show of the whitened basis leads.

    `root` is the symmetric square root of the basis leads' covariance.
    """
    seen = vectors @ root
    return np.asarray(np.linalg.pinv(seen, 1e-6) @ seen)


def covariance_features(white: Array, projectors: Array) -> Float32s:
    """(frames, 164), from whitened leads (frames, samples, 8) of unit power and their `projectors` (frames, 8, 8).

    These are the projector, the matrix logarithms of the covariances of the leads and of their slopes, and the
    antisymmetric covariances at two lags, which tell which way the heart's vector turns.
    """
    count = white.shape[1]
    slopes = white[:, 1:] - white[:, :-1]
    features = [projectors[:, *_UPPER]]
    for rows in (white, slopes):
        covariances = rows.mT @ rows / count + np.eye(8) - projectors
        values, vectors = np.linalg.eigh(covariances)
        logarithms = vectors * np.log(values.clip(0) + _EIGENVALUE_FLOOR)[:, None] @ vectors.mT
        features.append(logarithms[:, *_UPPER])
    for lag in (1, 4):
        lagged = white[:, lag:].mT @ white[:, :-lag] / count
        features.append(np.arcsinh(8 * (lagged - lagged.mT)[:, *_ABOVE]) / 2)
    return np.concatenate(features, axis=1, dtype=np.float32)


def unit_power(white: Array, projectors: Array) -> tuple[Float32s, Float32s]:
    """Whitened frames (frames, samples, 8) at a power of 1 in each known dimension, and their scales (frames, 1, 1)."""
    powers = np.einsum("fsl,fsl->f", white, white) / (white.shape[1] * np.trace(projectors, axis1=1, axis2=2))
    scales = np.sqrt(powers + 1e-30).astype(np.float32)[:, None, None]
    return (white / scales).astype(np.float32, copy=False), scales


@dataclass(frozen=True)
class Network:
    """Named `weights`, and the layers that use them. Training overrides the two operations that torch spells apart."""

    weights: Mapping[str, Tensor]

    def activate(self, values: Tensor) -> Tensor:
        """The SiLU function."""
        return values * (0.5 + 0.5 * np.tanh(0.5 * values))

    def with_neighbours(self, steps: Tensor) -> Tensor:
        """(frames, steps, 3 * width): each step between the one before and the one after, with zeros at the ends."""
        padded = np.pad(steps, ((0, 0), (1, 1), (0, 0)))
        return np.concatenate([padded[:, :-2], steps, padded[:, 2:]], axis=2)

    def dense(self, name: str, values: Tensor) -> Tensor:
        flat = values.reshape(-1, values.shape[-1]) @ self.weights[name] + self.weights[f"{name}.bias"]
        return flat.reshape(*values.shape[:-1], -1)

    def block(self, name: str, steps: Tensor) -> Tensor:
        """A residual convolution over three steps."""
        hidden = self.activate(self.dense(f"{name}.in", self.with_neighbours(steps)))
        return steps + self.dense(f"{name}.out", hidden)

    def conditioned(self, name: str, steps: Tensor, context: Tensor) -> Tensor:
        """Scale and shift each channel by the frame's `context` (Perez et al. 2018, FiLM)."""
        return steps * (1 + self.dense(f"{name}.gain", context)) + self.dense(f"{name}.shift", context)

    def estimate(self, white: Tensor, companded: Tensor, features: Tensor) -> tuple[Tensor, Tensor]:
        """The basis leads (frames, FRAME, 8), and the log of each standard lead's error (frames, FRAME / POOL, 12).

        The arguments are those that `inputs` returns.
        """
        frames, steps = len(white), FRAME // POOL
        context = self.activate(self.dense("context.2", self.activate(self.dense("context.1", features[:, None]))))
        fine = self.dense("embed", self.with_neighbours(companded.reshape(frames, steps, -1)))
        fine = self.block("encode.2", self.block("encode.1", self.conditioned("encode", fine, context)))
        coarse = self.dense("down", fine.reshape(frames, steps // POOL, -1))
        coarse = self.block("coarse.2", self.block("coarse.1", coarse))
        context = context + self.activate(self.dense("pool", self.activate(coarse).mean(1)[:, None]))
        coarse = self.block("coarse.3", self.conditioned("coarse", coarse, context))
        fine = self.conditioned("decode", fine, context) + self.dense("up", coarse).reshape(fine.shape)
        fine = self.block("decode.2", self.block("decode.1", fine))
        lead_weights = self.dense("lead_weights", fine).reshape(frames, steps, 8, 8)
        mixed = (white.reshape(frames, steps, POOL, 8) @ lead_weights).reshape(white.shape)
        linear = white @ (self.weights["root"] + self.dense("frame_weights", context).reshape(frames, 8, 8))
        return linear + mixed + self.dense("waves", fine).reshape(white.shape), self.dense("errors", fine)


def inputs(white: Float32s, projectors: Array, root: Array) -> tuple[Float32s, Float32s, Float32s]:
    """The arguments of `Network.estimate` for frames of unit power. Companding lifts the P and T waves."""
    leads = white @ root.astype(np.float32)
    return white, np.concatenate([white, np.arcsinh(4 * leads)], axis=2), covariance_features(white, projectors)


@cache
def load_network(package: str, name: str) -> Network:
    """The weights in a package's file, where they are stored at half precision."""
    with files(package).joinpath(name).open("rb") as file, np.load(file, allow_pickle=False) as stored:
        return Network({key: stored[key].astype(np.float32) for key in stored.files if key != "credit"})

"""The classifier of cable swaps: a small neural network on a record's mean beat and lead covariances.

Limb cables and chest cables are classified apart, so one swap of each kind can be found at once.
`benchmarks/train_swaps.py` trains it through this same code.
"""

from itertools import combinations, pairwise

import numpy as np

from ecgcodec.arrays import Array, Bools, Float32s, Floats
from ecgcodec.beats.detect import detect_beats
from ecgcodec.leads import CHEST_LEADS
from ecgcodec.repair.estimators.learned_network import LEAD_VECTORS, RATE_HZ, Network, Tensor
from ecgcodec.repair.filters import cut_cycles

# Each class is a series of exchanges which, made in order, put the cables right. The first class is no swap.
Exchanges = tuple[tuple[str, str], ...]
LIMB_CLASSES: tuple[Exchanges, ...] = (
    (),
    (("RA", "LA"),),
    (("RA", "LL"),),
    (("LA", "LL"),),
    (("RA", "LA"), ("RA", "LL")),
    (("RA", "LL"), ("RA", "LA")),
    (("RA", "RL"),),
    (("LA", "RL"),),
    (("RA", "RL"), ("LA", "LL")),
)
CHEST_CLASSES: tuple[Exchanges, ...] = (
    (),
    *((pair,) for pair in combinations(CHEST_LEADS, 2)),
    (("V1", "V6"), ("V2", "V5"), ("V3", "V4")),
)
NEIGHBOURS = np.array([bool(pairs) and pairs[0] in pairwise(CHEST_LEADS) for pairs in CHEST_CLASSES])
# How often each class is taken to happen. Training folds these into the weights.
LIMB_PRIORS = np.array([0.965, 0.015, 0.006, 0.006, 0.001, 0.001, 0.003, 0.002, 0.001])
CHEST_PRIORS = np.r_[0.9445, np.where(NEIGHBOURS, 0.01, 0.0005)[1:]]
BEFORE, AFTER = 32, 48  # Samples of the mean beat around the QRS complex.
STEPS = 10
_FEWEST_BEATS = 2
_TYPICAL = 2.0  # Times the median distance from the median beat. Beats farther off are ectopic or noisy.
_EIGENVALUE_FLOOR = 1e-4
_UPPER = np.triu_indices(8)


def mean_beat(waves: Floats) -> tuple[Floats, Floats] | None:
    """The mean typical beat (samples, 8) of `waves` (8, samples) at RATE_HZ, and the covariance (8, 8) around it.

    None if too few beats are whole and valid.
    """
    beats = cut_cycles(waves, detect_beats(waves[np.nan_to_num(waves).any(axis=1)], RATE_HZ), BEFORE, AFTER)
    beats = beats[~np.isnan(beats).any(axis=(1, 2))].mT
    if len(beats) < _FEWEST_BEATS:
        return None
    distances = ((beats - np.median(beats, axis=0)) ** 2).sum(axis=(1, 2))
    beats = beats[distances <= _TYPICAL * np.median(distances)]
    mean = beats.mean(axis=0)
    residuals = (beats - mean).reshape(-1, 8)
    return mean, residuals.T @ residuals / len(residuals)


def inputs(beats: Array, residuals: Array, present: Bools) -> tuple[Float32s, Float32s]:
    """The network's steps (records, STEPS, width) and features (records, count), which do not depend on the scale.

    `beats` and `residuals` are stacks of what `mean_beat` returns. `present` (records, 8) marks the leads that count.
    """
    count, both = len(beats), present[:, :, None] & present[:, None]
    beats = beats * present[:, None]
    power = (beats**2).sum(axis=(1, 2), keepdims=True) / (beats.shape[1] * present.sum(axis=1)[:, None, None]) + 1e-30
    beats, absent = beats / np.sqrt(power), np.eye(8) * ~both
    slopes = np.diff(beats, axis=1)
    features = [present]
    for covariances in (beats.mT @ beats / beats.shape[1], slopes.mT @ slopes / beats.shape[1], residuals / power):
        covariances = covariances * both + absent
        values, vectors = np.linalg.eigh(covariances)
        values = values.clip(0) + _EIGENVALUE_FLOOR
        logarithms, precisions = (vectors * each[:, None] @ vectors.mT for each in (np.log(values), 1 / values))
        sizes = np.sqrt(np.diagonal(precisions, axis1=1, axis2=2))
        partial_correlations = precisions / (sizes[:, None] * sizes[:, :, None])
        limb_powers = np.einsum("li,rij,lj->rl", LEAD_VECTORS[:3], covariances, LEAD_VECTORS[:3]).clip(0)
        features += [logarithms[:, *_UPPER] / 2, partial_correlations[:, *_UPPER], np.log(limb_powers + 1e-4) / 2]
    # Companding lifts the P wave, and second differences across the chest show a lead that is out of its place.
    level = beats - np.median(beats, axis=1, keepdims=True)
    bends = np.diff(beats[..., 2:], 2) * (present[:, None, 2:-2] & present[:, None, 3:-1] & present[:, None, 4:])
    rows = [beats / 2, np.arcsinh(6 * level @ LEAD_VECTORS[[0, 1, 2, *range(6, 12)]].T) / 2, np.arcsinh(3 * bends)]
    steps = np.concatenate(rows, axis=2, dtype=np.float32).reshape(count, STEPS, -1)
    places = np.broadcast_to(3 * np.eye(STEPS), (count, STEPS, STEPS))
    return np.concatenate([steps, places], axis=2, dtype=np.float32), np.concatenate(features, 1, dtype=np.float32)


def logits(network: Network, steps: Tensor, features: Tensor) -> tuple[Tensor, Tensor]:
    """Scores (records, classes) of LIMB_CLASSES and of CHEST_CLASSES, from what `inputs` returns."""
    context = network.activate(network.dense("context.1", features[:, None]))
    steps = network.conditioned("beat", network.dense("embed", steps), context)
    steps = network.block("beat.2", network.block("beat.1", steps))
    pooled = network.dense("pool", network.activate(steps).mean(1)) + network.dense("context.2", context[:, 0])
    return network.dense("limbs", network.activate(pooled)), network.dense("chest", network.activate(pooled))


def possible(present: Bools) -> Bools:
    """(..., classes): the CHEST_CLASSES that involve only leads which are `present` (..., 8)."""
    involved = np.array([[any(lead in pair for pair in pairs) for pairs in CHEST_CLASSES] for lead in CHEST_LEADS])
    return np.asarray(~(~present[..., 2:] @ involved))

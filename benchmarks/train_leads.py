"""Train the network that estimates missing leads, and write its weights into the package.

    python benchmarks/train_leads.py ptbxl100.h5

The archive holds PTB-XL records 501 to 12,500 at 100 Hz. Every twelfth is held out. docs/missing-leads.md has more.
"""

import sys
from pathlib import Path

import numpy as np
import torch
from training import TorchNetwork, augmented, electrode_noise, initial_weights, load_records, save, train

from ecgcodec.arrays import Array, Float32s, Floats
from ecgcodec.repair.estimators import learned_network
from ecgcodec.repair.estimators.learned_network import FRAME, LEAD_VECTORS, POOL, Tensor, inputs, projector, unit_power

STEPS, BATCH = 8000, 64
RATE, DECAY = 3e-3, 0.2
FINE, COARSE, CONTEXT = 64, 112, 128
OUTPUTS = ("lead_weights", "frame_weights", "waves", "errors")
AMPLITUDE_WEIGHT, ERROR_WEIGHT = 0.6, 0.03
CHEST = range(6, 12)
# Sets of known leads, as positions among the twelve, on which the held-out records are scored.
TASKS = {
    "one chest lead": [[0, 1, *(lead for lead in CHEST if lead != lost)] for lost in CHEST],
    "I, II, V2": [[0, 1, 7]],
    "I, II": [[0, 1]],
    "II": [[1]],
}


def layer_shapes() -> dict[str, tuple[int, int]]:
    shapes = {"context.1": (164, CONTEXT), "context.2": (CONTEXT, CONTEXT), "pool": (COARSE, CONTEXT)}
    shapes |= {"embed": (3 * POOL * 16, FINE), "down": (POOL * FINE, COARSE), "up": (COARSE, POOL * FINE)}
    for level, width, hidden, blocks in (("encode", FINE, 96, 2), ("coarse", COARSE, 160, 3), ("decode", FINE, 96, 2)):
        shapes |= {f"{level}.gain": (CONTEXT, width), f"{level}.shift": (CONTEXT, width)}
        for block in range(1, blocks + 1):
            shapes |= {f"{level}.{block}.in": (3 * width, hidden), f"{level}.{block}.out": (hidden, width)}
    return shapes | dict(zip(OUTPUTS, [(FINE, 64), (CONTEXT, 64), (FINE, POOL * 8), (FINE, 12)], strict=True))


def covariance_root(records: Float32s) -> Floats:
    """The symmetric root of the mean lead covariance, with each record at a power of 1."""
    covariances = (records.mT @ records).astype(np.float64)
    values, vectors = np.linalg.eigh((8 * covariances / np.einsum("nii->n", covariances)[:, None, None]).mean(axis=0))
    return np.asarray(vectors * np.sqrt(values) @ vectors.T)


def known_leads(random: np.random.Generator) -> list[int]:
    """A random set of known leads. The sets that devices record come up most."""
    kind = random.random()
    if kind < 0.28:
        return [0, 1]
    if kind < 0.52:
        return [0, 1, 7 if random.random() < 0.65 else int(random.choice(CHEST))]
    if kind < 0.74:
        return TASKS["one chest lead"][random.integers(6)]
    if kind < 0.81:
        return [int(random.integers(2 if random.random() < 0.7 else 12))]
    limbs = [[0, 1], [0, 1], [0, 1], [1], [int(random.integers(6))], []][random.integers(6)]
    return limbs + sorted(random.choice(CHEST, random.integers(1, 6 if len(limbs) == 2 else 7), replace=False).tolist())


class Trainer:
    def __init__(self, training: Float32s, held_out: Float32s) -> None:
        self.training, self.held_out, self.random = training, held_out, np.random.default_rng(0)
        self.root = covariance_root(training)
        self.weights = initial_weights(layer_shapes(), (".out", ".gain", ".shift", *OUTPUTS))
        self.network = TorchNetwork({**self.weights, "root": torch.tensor(self.root, dtype=torch.float32)})
        self.projectors: dict[tuple[int, ...], Floats] = {}

    def run(self, seen: Float32s, truth: Float32s, known: list[list[int]]) -> tuple[Tensor, Tensor, Tensor, Array]:
        """The estimates and the truth (frames, 12, samples), the log errors, and which leads were hidden."""
        for leads in {*map(tuple, known)} - self.projectors.keys():
            self.projectors[leads] = projector(LEAD_VECTORS[list(leads)], self.root)
        projectors = np.array([self.projectors[tuple(leads)] for leads in known])
        white, scales = unit_power(seen @ (np.linalg.inv(self.root) @ projectors).astype(np.float32), projectors)
        estimate, errors = self.network.estimate(*map(torch.from_numpy, inputs(white, projectors, self.root)))
        hidden = np.abs(LEAD_VECTORS @ self.root @ (np.eye(8) - projectors)).sum(axis=2) > 1e-6
        vectors = torch.tensor(LEAD_VECTORS, dtype=torch.float32)
        return vectors @ estimate.mT, vectors @ torch.from_numpy(truth / scales).mT, errors.mT, hidden

    def loss(self) -> Tensor:
        """One minus the correlation, the relative absolute error, and the Laplace likelihood of the stated error."""
        truth = augmented(self.training, BATCH, FRAME, self.random)
        for frame in truth[: BATCH // 16]:  # Short records, and holes in the known leads.
            start = self.random.integers(-FRAME // 2, FRAME)
            frame[max(start, 0) : max(start + self.random.integers(FRAME * 2 // 3), 0)] = 0
        seen = truth + electrode_noise(truth.shape, self.random) * (truth != 0)
        estimate, target, log_errors, hidden = self.run(seen, truth, [known_leads(self.random) for _ in truth])
        shares = hidden * np.repeat([0.5, 1], 6)
        shares /= np.sqrt(shares.sum(axis=1, keepdims=True))
        residual = (estimate - target).abs()
        amplitude = residual.mean(2) / (target.std(2) + 0.3)
        by_step = residual.detach().reshape(BATCH, 12, -1, POOL).mean(3) + 1e-3
        likelihood = (log_errors + by_step * torch.exp(-log_errors)).mean(2)
        losses = 1 - correlation(estimate, target) + AMPLITUDE_WEIGHT * amplitude + ERROR_WEIGHT * likelihood
        return (losses * torch.tensor(shares / shares.sum(), dtype=torch.float32)).sum()

    def report(self) -> str:
        """Mean correlations of hidden chest leads in one frame of each held-out record."""
        frames, scores = self.held_out[:, 300 : 300 + FRAME], []
        for name, sets in TASKS.items():
            estimate, target, _, hidden = self.run(frames, frames, [sets[at % len(sets)] for at in range(len(frames))])
            scores.append(f"{name} {correlation(estimate, target)[:, 6:].numpy()[hidden[:, 6:]].mean():.4f}")
        return "; ".join(scores)

    def fit(self, steps: int, path: Path) -> None:
        def checkpoint() -> str:
            save(path, self.weights, root=self.root)
            return self.report()

        train(self.weights, self.loss, checkpoint, steps=steps, rate=RATE, decay=DECAY, outputs=OUTPUTS)


def correlation(first: Tensor, second: Tensor) -> Tensor:
    first, second = first - first.mean(2, keepdim=True), second - second.mean(2, keepdim=True)
    return (first * second).sum(2) / ((first * first).sum(2) * (second * second).sum(2) + 1e-4).sqrt()


if __name__ == "__main__":
    Trainer(*load_records(Path(sys.argv[1]))).fit(STEPS, Path(learned_network.__file__).with_name("learned.npz"))

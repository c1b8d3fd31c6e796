"""Train and calibrate the classifier of cable swaps, and write its weights into the package.

    python benchmarks/train_swaps.py ptbxl100.h5

The swaps are simulated on the records of `train_leads.py`, whose held-out twelfth sets the temperature.
"""

import sys
from pathlib import Path

import numpy as np
import torch
from training import TorchNetwork, initial_weights, load_records, placements, save, train

from ecgcodec.arrays import Bools, Float32s, Floats, Ints
from ecgcodec.leads import CHEST_LEADS
from ecgcodec.repair.electrodes import ELECTRODES, RIGHT_LEG, lead_matrix
from ecgcodec.repair.estimators.learned_network import BASIS_LEADS, Tensor
from ecgcodec.repair.faults import swap_network
from ecgcodec.repair.faults.swap_network import (
    AFTER,
    BEFORE,
    CHEST_CLASSES,
    CHEST_PRIORS,
    LIMB_CLASSES,
    LIMB_PRIORS,
    NEIGHBOURS,
    Exchanges,
    inputs,
    logits,
    mean_beat,
    possible,
)

STEPS, BATCH = 2000, 192
RATE, DECAY = 4e-3, 0.3
WIDTH, HIDDEN, CONTEXT = 64, 96, 160
OUTPUTS = ("limbs", "chest")
# How often each class is drawn in training.
DRAWN = (np.array([46, 13, 11, 16, 4, 4, 2, 2, 2]) / 100, np.r_[0.35, np.where(NEIGHBOURS, 0.097, 0.015)[1:]])
CALIBRATION_ROUNDS = 12


def layer_shapes() -> dict[str, tuple[int, int]]:
    steps, features = inputs(np.ones((1, BEFORE + AFTER, 8)), np.ones((1, 8, 8)), np.ones((1, 8), bool))
    shapes = {"context.1": (features.shape[1], CONTEXT), "context.2": (CONTEXT, CONTEXT), "pool": (WIDTH, CONTEXT)}
    shapes |= {"embed": (steps.shape[2], WIDTH), "beat.gain": (CONTEXT, WIDTH), "beat.shift": (CONTEXT, WIDTH)}
    for block in (1, 2):
        shapes |= {f"beat.{block}.in": (3 * WIDTH, HIDDEN), f"beat.{block}.out": (HIDDEN, WIDTH)}
    return shapes | {"limbs": (CONTEXT, len(LIMB_CLASSES)), "chest": (CONTEXT, len(CHEST_CLASSES))}


def cable_order(pairs: Exchanges) -> Ints:
    """For each cable, the place that it is on, when `pairs` would put them right. The right leg is last."""
    names, order = [*ELECTRODES, RIGHT_LEG], np.arange(len(ELECTRODES) + 1)
    for pair in reversed(pairs):
        places = [names.index(name) for name in pair]
        order[places] = order[places[::-1]]
    return order


ORDERS = [np.array([cable_order(pairs) for pairs in classes]) for classes in (LIMB_CLASSES, CHEST_CLASSES)]
LEADS = lead_matrix(BASIS_LEADS)


def swap_maps(limbs: Ints, chest: Ints, random: np.random.Generator) -> Floats:
    """Maps (count, 8, 8) of the basis leads. The right leg is at nearly the potential of the left."""
    count, potentials = len(limbs), np.linalg.pinv(LEADS)
    spreads = (
        np.exp(random.uniform(np.log(0.005), np.log(0.06), (count, 1, 1))) * np.r_[1, 1, [0.15] * len(CHEST_LEADS)]
    )
    right_leg = potentials[ELECTRODES.index("LL")] + spreads * random.standard_normal((count, 1, 8))
    places = np.concatenate([np.broadcast_to(potentials, (count, *potentials.shape)), right_leg], axis=1)
    orders = np.take_along_axis(ORDERS[0][limbs], ORDERS[1][chest], axis=1)[:, :-1]
    return np.asarray((LEADS @ np.take_along_axis(places, orders[:, :, None], axis=1)).mT)


def summaries(records: Float32s) -> tuple[Floats, Floats]:
    found = [summary for record in records if (summary := mean_beat(record.T.astype(np.float64))) is not None]
    return np.array([beat for beat, _ in found]), np.array([residual for _, residual in found])


class Trainer:
    def __init__(self, training: tuple[Floats, Floats], held_out: tuple[Floats, Floats]) -> None:
        self.training, self.held_out, self.random = training, held_out, np.random.default_rng(0)
        self.weights = initial_weights(layer_shapes(), (".out", ".gain", ".shift", *OUTPUTS))

    def scores(
        self, beats: Floats, residuals: Floats, present: Bools, random: np.random.Generator, noise_mv: Floats | float
    ) -> list[tuple[Tensor, Tensor]]:
        """Swap each record's cables at random. For limbs and for chest, the scores and the true classes."""
        limbs, chest = (random.choice(len(shares), len(beats), p=shares) for shares in DRAWN)
        allowed = possible(present)
        chest *= allowed[np.arange(len(beats)), chest]
        maps = swap_maps(limbs, chest, random)
        beats = beats @ maps + noise_mv / 3 * random.standard_normal(beats.shape, np.float32)
        arguments = inputs(beats, maps.mT @ residuals @ maps + noise_mv**2 * np.eye(8), present)
        limb_scores, chest_scores = logits(TorchNetwork(self.weights), *map(torch.from_numpy, arguments))
        with_limbs = torch.from_numpy(present[:, 0])
        return [
            (limb_scores[with_limbs], torch.from_numpy(limbs)[with_limbs]),
            (chest_scores.masked_fill(torch.from_numpy(~allowed), -1e4), torch.from_numpy(chest)),
        ]

    def loss(self) -> Tensor:
        """On beats that are stretched, shifted and filtered, with other gains, noise, and some leads absent."""
        random, index = self.random, np.arange(BEFORE + AFTER)
        chosen, maps = random.integers(len(self.training[0]), size=BATCH), placements(BATCH, random)
        maps[: BATCH // 8, :, 2:] *= np.exp(random.normal(0, 0.2, (BATCH // 8, 1, 6)))
        times = (index - BEFORE) * np.exp(random.uniform(-0.1, 0.1)) + BEFORE + random.normal(0, 1.2)
        offsets = times.clip(0, index[-1])[:, None] - index
        kernel = np.sinc(offsets * min(random.uniform(0.7, 1.2), 1)) * np.sinc(offsets / 6) * (np.abs(offsets) < 6)
        beats = kernel / kernel.sum(axis=1, keepdims=True) @ self.training[0][chosen] @ maps
        residuals = maps.mT @ self.training[1][chosen] @ maps * np.exp(random.normal(0, 0.5, (BATCH, 1, 1)))
        present = random.random((BATCH, 8)) >= random.choice([0, 0.25, 0.7, 1], (BATCH, 1), p=[0.8, 0.1, 0.04, 0.06])
        present[:, :2] = (random.random((BATCH, 1)) > 0.04) | (present[:, 2:].sum(axis=1, keepdims=True) < 3)
        noise_mv = np.exp(random.normal(np.log(0.003), 0.9, (BATCH, 1, 1)) + random.normal(0, 0.4, (BATCH, 1, 8)))
        pairs = self.scores(beats, residuals, present, random, noise_mv)
        return sum(torch.nn.functional.cross_entropy(*pair) for pair in pairs)

    def held_out_scores(self, rounds: int) -> list[tuple[Tensor, Tensor]]:
        beats, residuals = (np.tile(values, (rounds, 1, 1)) for values in self.held_out)
        return self.scores(beats, residuals, np.ones((len(beats), 8), bool), np.random.default_rng(1), 0.0)

    def report(self) -> str:
        losses = (torch.nn.functional.cross_entropy(*pair) for pair in self.held_out_scores(1))
        return "held-out loss of limbs {:.3f} and chest {:.3f}".format(*losses)

    def calibrate(self) -> None:
        """Fold into each output layer the temperature with the least held-out loss, and the step to the priors."""
        pairs = self.held_out_scores(CALIBRATION_ROUNDS)
        for name, (scores, classes), drawn, prior in zip(
            OUTPUTS, pairs, DRAWN, (LIMB_PRIORS, CHEST_PRIORS), strict=True
        ):
            factors = np.arange(0.5, 1.5, 0.02)  # Held-out records are few, so the correction is bounded.
            factor = factors[np.argmin([torch.nn.functional.cross_entropy(scores * each, classes) for each in factors])]
            self.weights[name].mul_(factor)
            self.weights[f"{name}.bias"].mul_(factor).add_(torch.from_numpy(np.log(prior / drawn)))
            print(f"{name}: temperature {1 / factor:.2f}")

    def fit(self, steps: int, path: Path) -> None:
        train(self.weights, self.loss, self.report, steps=steps, rate=RATE, decay=DECAY, outputs=OUTPUTS)
        with torch.no_grad():
            self.calibrate()
        save(path, self.weights)


if __name__ == "__main__":
    trainer = Trainer(*map(summaries, load_records(Path(sys.argv[1]))))
    trainer.fit(STEPS, Path(swap_network.__file__).with_name("cable_swaps.npz"))

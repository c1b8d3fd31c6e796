"""What the two training scripts share: the PTB-XL records, their augmentation, and the optimiser. Needs torch."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import torch

import ecgcodec
from ecgcodec.arrays import Array, Float32s
from ecgcodec.repair.estimators.learned_network import BASIS_LEADS, RATE_HZ, Network, Tensor, without_baseline

CREDIT = "Trained on PTB-XL (Wagner et al. 2020, CC BY 4.0), from PhysioNet (Goldberger et al. 2000)."
HELD_OUT_EVERY = 12
_WARM_UP, _STEADY = 0.02, 0.3  # Shares of the steps: the learning rate rises, holds, and then falls to zero.
_MOMENTUM = 0.9
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)


class TorchNetwork(Network):
    def activate(self, values: Tensor) -> Tensor:
        return torch.nn.functional.silu(values)

    def with_neighbours(self, steps: Tensor) -> Tensor:
        return _Neighbours.apply(steps)


class _Neighbours(torch.autograd.Function):
    """A gradient written out, since that of slices fills three arrays with zeros."""

    @staticmethod
    def forward(_: object, steps: Tensor) -> Tensor:
        padded = torch.nn.functional.pad(steps, (0, 0, 1, 1))
        return torch.cat([padded[:, :-2], steps, padded[:, 2:]], 2)

    @staticmethod
    def backward(_: object, *gradients: Tensor) -> Tensor:
        before, own, after = gradients[0].chunk(3, 2)
        total = own.clone()
        total[:, :-1] += before[:, 1:]
        total[:, 1:] += after[:, :-1]
        return total


def load_records(archive_path: Path) -> tuple[Float32s, Float32s]:
    """Training and held-out records (records, 1000, 8) in mV without baseline. Those with a flat lead are dropped."""
    training, held_out = [], []
    with ecgcodec.open_archive(archive_path) as archive:
        for name in archive.names:
            leads = archive.read(name, leads=BASIS_LEADS).physical.T
            if (leads.std(axis=1) > 0).all():
                waves = without_baseline(leads, RATE_HZ).T.astype(np.float32)
                (training if int(name[:5]) % HELD_OUT_EVERY else held_out).append(waves)
    return np.array(training), np.array(held_out)


def augmented(records: Float32s, count: int, length: int, random: np.random.Generator) -> Float32s:
    """`count` random stretches (count, length, 8), at another heart rate and bandwidth, with electrodes moved a bit."""
    speed, cutoff = np.exp(random.uniform(-0.12, 0.12)), random.uniform(0.7, 1.15)
    span = int(length * speed) + 8
    offsets = np.arange(length)[:, None] * speed + 3 + random.random() - np.arange(span)
    near = np.abs(offsets) < 6
    kernel = np.zeros(offsets.shape, np.float32)
    kernel[near] = np.sinc(offsets[near] * min(cutoff, 1, 1 / speed)) * np.sinc(offsets[near] / 6)
    chosen, starts = random.integers(len(records), size=count), random.integers(records.shape[1] - span, size=count)
    stretches = np.array([records[at, start : start + span] for at, start in zip(chosen, starts, strict=True)])
    return np.asarray(kernel / kernel.sum(axis=1, keepdims=True) @ stretches @ placements(count, random))


def placements(count: int, random: np.random.Generator) -> Float32s:
    """Maps (count, 8, 8) of the basis leads that turn the frontal axis, slide the chest electrodes and change gains."""
    maps = np.tile(np.eye(8), (count, 1, 1))
    turn = np.array([[1, 2], [-2, -1]]) / np.sqrt(3)  # A quarter turn of the heart's vector, seen in I and II.
    maps[:, :2, :2] += random.normal(0, 0.1, (count, 1, 1)) * turn + random.normal(0, 0.04, (count, 2, 2))
    slides = random.normal(0, 0.1, (count, 1, 1))
    maps[:, 2:, 2:] += slides * np.gradient(np.eye(6), axis=0).T
    maps[:, :, 2:] *= np.exp(random.normal(0, 0.12, (count, 1, 1)) + random.normal(0, 0.025, (count, 1, 6)))
    return maps.astype(np.float32)


def electrode_noise(shape: tuple[int, ...], random: np.random.Generator) -> Float32s:
    """White noise in mV for stretches of `shape`: mostly slight, and now and then strong in one lead."""
    levels = np.exp(random.normal(np.log(0.002), 1.0, (shape[0], 1, 1)) + random.normal(0, 0.6, (shape[0], 1, 8)))
    return np.asarray(random.standard_normal(shape, np.float32) * levels.astype(np.float32))


def initial_weights(shapes: Mapping[str, tuple[int, int]], silent: tuple[str, ...]) -> dict[str, Tensor]:
    """Dense layers of these shapes. Those whose names end in one of `silent` start at zero."""
    torch.set_num_threads(1)
    torch.manual_seed(0)
    weights = {}
    for name, shape in shapes.items():
        weights[name] = torch.zeros(shape) if name.endswith(silent) else torch.randn(shape) / shape[0] ** 0.5
        weights[f"{name}.bias"] = torch.zeros(shape[1])
    return {name: values.requires_grad_() for name, values in weights.items()}


def train(
    weights: Mapping[str, Tensor],
    loss: Callable[[], Tensor],
    report: Callable[[], str],
    *,
    steps: int,
    rate: float,
    decay: float,
    outputs: tuple[str, ...],
) -> None:
    """Minimise `loss` by Muon (Jordan et al. 2024), and by Adam for the biases and the layers named in `outputs`."""
    hidden = [values for name, values in weights.items() if values.ndim == 2 and name not in outputs]
    others = [values for name, values in weights.items() if values.ndim == 1 or name in outputs]
    adam, momenta = torch.optim.AdamW(others, betas=(0.9, 0.98), fused=True), [torch.zeros_like(w) for w in hidden]
    for step in range(steps):
        now = rate * min((step + 1) / (_WARM_UP * steps), 1, (1 - step / steps) / (1 - _STEADY))
        loss().backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 1.0)
        adam.param_groups[0]["lr"] = now / 3
        adam.step()
        with torch.no_grad():
            for values, momentum in zip(hidden, momenta, strict=True):
                momentum.lerp_(values.grad, 1 - _MOMENTUM)
                update = _orthogonalised(values.grad.lerp(momentum, _MOMENTUM))
                values.mul_(1 - now * decay).sub_(update, alpha=0.2 * now * max(values.shape) ** 0.5)
            for values in weights.values():
                values.grad = None
            if (step + 1) % (steps // 10) == 0:
                print(f"step {step + 1}, {time.process_time():.0f} s: {report()}", flush=True)


def _orthogonalised(matrix: Tensor) -> Tensor:
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    linear, cubic, quintic = _NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(4):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic), matrix, beta=linear)
    return matrix


def save(path: Path, weights: Mapping[str, Tensor], **tables: Array) -> None:
    halves = {name: values.detach().numpy().astype(np.float16) for name, values in weights.items()}
    np.savez_compressed(path, allow_pickle=False, **halves, **tables, credit=np.array(CREDIT))

"""A small convolutional network that gives diagnoses from 10 s at 100 Hz. It judges the codec, and needs torch."""

import numpy as np
import torch
from common import CACHE
from scipy.signal import resample_poly
from torch import nn

from ecgcodec.arrays import Bools, Float32s
from ecgcodec.record import Record

FS, SAMPLES = 100, 1000
LEADS = (0, 1, 6, 7, 8, 9, 10, 11)  # I, II and the chest. The other four are sums of I and II.
EPOCHS, BATCH, RATE, DECAY = 16, 64, 4e-3, 0.05
_CROP = 896
_WIDTHS = (24, 32, 48, 48, 64, 64)


def inputs(record: Record) -> Float32s:
    """(LEADS, SAMPLES) in mV. Nothing is filtered out but each lead's median. An invalid sample is 0."""
    leads = np.ma.masked_invalid(record.physical.T[list(LEADS)])
    centred = np.ma.filled(leads - np.ma.median(leads, axis=1, keepdims=True), 0)
    return resample_poly(centred, FS, round(record.fs), axis=1).astype(np.float32)


class Network(nn.Module):
    def __init__(self, labels: int) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for before, after in zip((len(LEADS), *_WIDTHS), _WIDTHS, strict=False):
            layers += [nn.Conv1d(before, after, 7, stride=2, padding=3, bias=False), nn.BatchNorm1d(after), nn.ReLU()]
        self.body = nn.Sequential(*layers)
        self.head = nn.Sequential(nn.Dropout(0.2), nn.Linear(2 * _WIDTHS[-1], labels))

    def forward(self, leads: torch.Tensor) -> torch.Tensor:
        features = self.body(leads)
        return self.head(torch.cat([features.mean(2), features.amax(2)], 1))


@CACHE.cache
def trained(records: Float32s, labels: Bools, seed: int) -> Network:
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    network, leads, targets = Network(labels.shape[1]), torch.tensor(records), torch.tensor(labels).float()
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, RATE, total_steps=EPOCHS * (len(leads) // BATCH))
    for _ in range(EPOCHS):
        for batch in torch.randperm(len(leads)).split(BATCH)[: len(leads) // BATCH]:
            first = int(torch.randint(SAMPLES - _CROP, ()))
            logits = network(leads[batch, :, first : first + _CROP])
            optimiser.zero_grad()
            nn.functional.binary_cross_entropy_with_logits(logits, targets[batch]).backward()
            optimiser.step()
            schedule.step()
    return network.eval()


def scores(network: Network, records: Float32s) -> Float32s:
    """(records, labels) logits."""
    with torch.no_grad():
        return torch.cat([network(batch) for batch in torch.tensor(records).split(256)]).numpy()

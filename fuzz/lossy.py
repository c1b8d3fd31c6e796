"""Seeds for the lossy decoder: made-up beats with hum and a derived lead, under each kind of bound."""

import struct
from collections.abc import Iterator

import numpy as np

from ecgcodec.codec import lossy
from ecgcodec.codec.lossy.goal import Leads, MaxError, SquaredError

RATES = (500.0, 100.0)  # The first of those in lossy.c.


def made_up(count: int, length: int, fs: float) -> np.ndarray:
    rng, time = np.random.default_rng([count, length]), np.arange(length) / fs
    since_beat, beat = time % 0.7, time // 0.7
    qrs, t_wave = (np.exp(-(((since_beat - centre) / width) ** 2)) for centre, width in ((0.2, 0.02), (0.45, 0.06)))
    waves = np.array([900 * qrs, 300 * t_wave * np.cos(2 * beat), 60 * np.sin(2 * np.pi * 0.31 * fs * time)])
    samples = np.rint(rng.normal(size=(count, len(waves))) @ waves + rng.laplace(0, 4, (count, length)))
    if count > 2:
        samples[2] = samples[1] - samples[0]
    return samples


def seeds() -> Iterator[bytes]:
    for count, length, rate in ((1, 1, 0), (24, 5, 0), (2, 70, 1), (1, 4000, 1), (4, 900, 1), (6, 2500, 0)):
        samples = made_up(count, length, RATES[rate])
        for goal in (MaxError(20.0 + 5 * np.arange(count)), SquaredError(np.full(count, 0.1 / samples.size**0.5))):
            joined = (isinstance(goal, MaxError),) * 2
            if payload := lossy.encode(Leads(samples, RATES[rate], None, joined, tuple(range(count))), goal):
                yield struct.pack("<BHB", count - 1, length - 1, rate) + payload

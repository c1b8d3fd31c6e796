"""The waveform that each wavelet coefficient stands for."""

from functools import lru_cache

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossy.wavelet import band_edges, inverse_in_place
from ecgcodec.jit import inner_kernel

_NEAR_EDGE = 4  # Coefficients further than this from both ends of a band have one waveform, shifted.
_FAINT = 0.006

# A level; the waveforms of that band of a short stand-in, each sample once for every lead; where each is not faint.
Atoms = tuple[int, Array, Ints, Ints]


def band_atoms(length: int, level: int, leads: int) -> Atoms:
    """For the band that has one coefficient for each 2^level samples."""
    return _atoms(min(length, length % (1 << level) + (2 * _NEAR_EDGE + 1 << level)), level, leads)


@lru_cache(maxsize=24)
def _atoms(length: int, level: int, leads: int) -> Atoms:
    start, end = band_edges(length)[-level - 1 :][:2]
    waves = inverse_in_place(np.eye(end - start, length, start))
    strong = np.abs(waves) > _FAINT * np.abs(waves).max(axis=1, keepdims=True)
    repeated = np.repeat(waves.astype(np.float32), leads, axis=1)
    return level, repeated, strong.argmax(axis=1), length - strong[:, ::-1].argmax(axis=1)


@inner_kernel
def atom_of(index: int, count: int, stand_ins: int) -> int:
    """Which of the stand-in's waveforms coefficient `index` of `count` has, shifted by the difference in index."""
    return max(min(index, _NEAR_EDGE), index - (count - stand_ins))

"""One curve over all leads that rises to about 1 at a typical QRS complex."""

from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Bools, Floats
from ecgcodec.jit import fast_kernel

LARGEST_STEP = 1e100  # A difference past this, or NaN, touches an invalid sample.
_FILTER_WIDTH_S = 0.015  # The Gaussian's standard deviation. Its second derivative passes about 9 to 22 Hz.
_SMOOTHING_S = 0.14
_BLOCK_S = 1.5
_LEVEL_BLOCKS = 7
_LOWEST_LEVEL = 0.04  # Of a lead's usual QRS energy, so that the noise in a long pause is not taken for beats.
_HIGHEST_CLARITY = 300.0
_SUSPECT_GROWTH = 1.5
_FLAT = 1e-5  # Of a lead's QRS energy. A lead that is quieter than this between beats is likely off.
_DROWNING_GROWTH, _DROWNED_CLARITY = 30.0, 8.0
_TINY = 1e-200


@dataclass(frozen=True)
class Strength:
    """`curve` (samples,) is the QRS amplitude relative to nearby beats, and `floor` (samples,) its level between them.

    `scales` (signals, blocks) brings the leads to one size, and makes the noisy ones smaller. Each lead has one
    scale throughout, but 0 in those of the equal blocks of time where noise drowns it.
    """

    curve: Floats
    floor: Floats
    scales: Floats


def qrs_strength(leads: Floats, fs: float) -> Strength:
    """Filter, square and smooth each of `leads` (signals, samples), then add them up by how clear each is nearby."""
    energy = _qrs_energy(leads, _slope_taps(fs), _smoothing_taps(fs))
    length = energy.shape[1]
    block = length // max(1, int(length / (_BLOCK_S * fs)))
    blocks = energy[:, : length - length % block].reshape(len(leads), -1, block)
    peaks, quiet = blocks.max(axis=2), _middle(blocks[:, :, :: max(1, block // 32)])
    level = _running_median(peaks)
    usual = np.array([[_middle(row[row > 0]) if row.any() else 0.0] for row in level])
    level = np.maximum(level, _LOWEST_LEVEL * usual)
    padded = np.concatenate([quiet[:, :1], quiet, quiet[:, -1:]], axis=1)
    noise = np.maximum(np.maximum(padded[:, :-2], padded[:, 2:]), quiet)
    trust = _trust(peaks, quiet, noise, level, usual)
    weights = trust / (trust.sum(axis=0) + _TINY) / (level + _TINY)
    curve = np.sqrt(_blend(energy, weights, block))
    centres = (np.arange(blocks.shape[1]) + 0.5) * block
    floor = np.interp(np.arange(length), centres, np.sqrt((weights * quiet).sum(axis=0)))
    return Strength(curve, floor, _scales(trust, usual) * ~_drowned(noise, level))


def _trust(peaks: Floats, quiet: Floats, noise: Floats, level: Floats, usual: Floats) -> Floats:
    """Each lead's say in each block: little if it is noisy nearby, flat, or suddenly large as artefacts are."""
    clarity = level / (np.maximum(noise, level / _HIGHEST_CLARITY) + _TINY)
    alive = np.clip(quiet / (_FLAT * level + _TINY), _FLAT, 1)
    sudden = np.maximum(1, peaks / (_SUSPECT_GROWTH * level + _TINY) * (level > 0))
    lasting = np.maximum(1, level / (_SUSPECT_GROWTH * usual + _TINY))
    return np.asarray(clarity**2 * alive / (sudden * lasting))


def _scales(trust: Floats, usual: Floats) -> Floats:
    """Gentler than `trust`, since even a noisy lead helps to place a beat that is known to be there."""
    clarity = np.sqrt(trust)
    return np.asarray(np.sqrt((clarity / (clarity.sum(axis=0) + _TINY)).mean(axis=1, keepdims=True) / (usual + _TINY)))


def _drowned(noise: Floats, level: Floats) -> Bools:
    """Where a lead is far noisier than at its best, and hardly shows its beats, while another lead is not."""
    best = np.sort(noise, axis=1)[:, noise.shape[1] // 8, None]
    drowned = (noise > _DROWNING_GROWTH * best) & (level < _DROWNED_CLARITY * noise)
    return np.asarray(drowned & ((noise > 0) & ~drowned).any(axis=0))


def _slope_taps(fs: float) -> Floats:
    time = np.arange(-int(3.5 * _FILTER_WIDTH_S * fs) - 1, int(3.5 * _FILTER_WIDTH_S * fs) + 1) + 0.5
    time /= _FILTER_WIDTH_S * fs
    return np.asarray(time * np.exp(-0.5 * time**2))


def _smoothing_taps(fs: float) -> Floats:
    return np.hanning(2 * round(_SMOOTHING_S * fs / 2) + 3)[1:-1].copy()


def _middle(values: Floats) -> Floats:
    """The upper median along the last axis. On short rows, sorting is several times quicker than `np.median`."""
    return np.sort(values, axis=-1)[..., values.shape[-1] // 2]


def _running_median(peaks: Floats) -> Floats:
    count = peaks.shape[1]
    width = min(_LEVEL_BLOCKS, count)
    starts = np.clip(np.arange(count) - width // 2, 0, count - width)
    return _middle(peaks[:, starts[:, None] + np.arange(width)])


@fast_kernel
def shrink(leads: Floats, factor: int) -> Floats:
    """The mean of each run of `factor` samples."""
    means = np.empty((leads.shape[0], leads.shape[1] // factor))
    for lead in range(means.shape[0]):
        for index in range(means.shape[1]):
            total = 0.0
            for offset in range(factor):
                total += leads[lead, np.uint64(index * factor + offset)]
            means[lead, index] = total / factor
    return means


@fast_kernel
def _add_filtered(padded: Floats, taps: Floats, out: Floats) -> None:
    for tap in range(len(taps)):
        shifted, weight = padded[tap:], taps[tap]
        for index in range(len(out)):
            out[index] += weight * shifted[index]


@fast_kernel
def _qrs_energy(leads: Floats, slope_taps: Floats, smoothing_taps: Floats) -> Floats:
    """Filtering the differences, with those at invalid samples set to zero, leaves no step at a gap's edges."""
    length = leads.shape[1]
    energy = np.zeros(leads.shape)
    for lead in range(leads.shape[0]):
        steps = np.zeros(length + len(slope_taps))
        for index in range(1, length):
            step = leads[lead, index] - leads[lead, index - 1]
            steps[index + len(slope_taps) // 2 - 1] = step if abs(step) < LARGEST_STEP else 0.0
        squares = np.zeros(length + len(smoothing_taps))
        _add_filtered(steps, slope_taps, squares[len(smoothing_taps) // 2 : len(smoothing_taps) // 2 + length])
        for index in range(len(squares)):
            squares[index] *= squares[index]
        _add_filtered(squares, smoothing_taps, energy[lead])
    return energy


@fast_kernel
def _blend(energy: Floats, weights: Floats, block: int) -> Floats:
    """Sum the leads, with weights (signals, blocks) that slide from the centre of one block to the next."""
    total = np.zeros(energy.shape[1])
    last = weights.shape[1] - 1
    for lead in range(energy.shape[0]):
        for index in range(-1, last + 2):
            first = index * block + block // 2
            start = weights[lead, min(max(index, 0), last)]
            slope = (weights[lead, min(index + 1, last)] - start) / block
            for sample in range(max(first, 0), min(first + block, len(total))):
                total[sample] += (start + slope * (sample - first)) * energy[lead, sample]
    return total

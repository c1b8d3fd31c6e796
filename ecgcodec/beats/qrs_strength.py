"""One curve over all leads that rises to about 1 at a typical QRS complex."""

from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Bools, Floats
from ecgcodec.native import Matrix, Out, c_function

_FILTER_WIDTH_S = 0.015  # The Gaussian's standard deviation. Its second derivative passes about 9 to 22 Hz.
_SMOOTHING_S = 0.14
_BLOCK_S = 1.5
_LEVEL_BLOCKS = 7
_LOWEST_LEVEL = 0.04  # Of a lead's usual QRS energy, so that the noise in a long pause is not taken for beats.
_HIGHEST_SNR = 300.0
_SUSPECT_GROWTH = 1.5
_FLAT = 1e-5  # Of a lead's QRS energy. A lead that is quieter than this between beats is likely off.
_NOISE_GROWTH, _LOWEST_SNR = 30.0, 8.0
_TINY = 1e-200


@dataclass(frozen=True)
class Strength:
    """`curve` (samples,) is the QRS amplitude relative to nearby beats, and `floor` (samples,) its level between them.

    `scales` (signals, blocks) brings the leads to one size, and makes the noisy ones smaller. Each lead has one
    scale throughout, but 0 in those of the equal blocks of time where noise masks its beats.
    """

    curve: Floats
    floor: Floats
    scales: Floats


def qrs_strength(leads: Floats, fs: float) -> Strength:
    """Filter, square and smooth each of `leads` (signals, samples), then sum them, weighted by their local SNR."""
    energy = np.empty(leads.shape)
    _qrs_energy(leads, _slope_taps(fs), _smoothing_taps(fs), energy)
    length = leads.shape[1]
    block = length // max(1, int(length / (_BLOCK_S * fs)))
    blocks = energy[:, : length - length % block].reshape(len(leads), -1, block)
    peaks, quiet = blocks.max(axis=2), _upper_median(blocks[:, :, :: max(1, block // 32)])
    level = _running_median(peaks)
    usual = np.array([[_upper_median(row[row > 0]) if row.any() else 0.0] for row in level])
    level = np.maximum(level, _LOWEST_LEVEL * usual)
    padded = np.concatenate([quiet[:, :1], quiet, quiet[:, -1:]], axis=1)
    noise = np.maximum(np.maximum(padded[:, :-2], padded[:, 2:]), quiet)
    reliability = _reliability(peaks, quiet, noise, level, usual)
    weights = reliability / (reliability.sum(axis=0) + _TINY) / (level + _TINY)
    total = np.zeros(length)
    _add_weighted_leads(energy, weights, block, total)
    centres = (np.arange(blocks.shape[1]) + 0.5) * block
    floor = np.interp(np.arange(length), centres, np.sqrt((weights * quiet).sum(axis=0)))
    return Strength(np.sqrt(total), floor, _scales(reliability, usual) * ~_is_masked(noise, level))


def _reliability(peaks: Floats, quiet: Floats, noise: Floats, level: Floats, usual: Floats) -> Floats:
    """Each lead's weight in each block: low if it is noisy nearby, flat, or suddenly large as artefacts are."""
    snr = level / (np.maximum(noise, level / _HIGHEST_SNR) + _TINY)
    alive = np.clip(quiet / (_FLAT * level + _TINY), _FLAT, 1)
    sudden = np.maximum(1, peaks / (_SUSPECT_GROWTH * level + _TINY) * (level > 0))
    lasting = np.maximum(1, level / (_SUSPECT_GROWTH * usual + _TINY))
    return np.asarray(snr**2 * alive / (sudden * lasting))


def _scales(reliability: Floats, usual: Floats) -> Floats:
    """Gentler than `reliability`, since even a noisy lead helps to place a beat that is known to be there."""
    snr = np.sqrt(reliability)
    return np.asarray(np.sqrt((snr / (snr.sum(axis=0) + _TINY)).mean(axis=1, keepdims=True) / (usual + _TINY)))


def _is_masked(noise: Floats, level: Floats) -> Bools:
    """Where a lead is far noisier than at its best, and hardly shows its beats, while another lead is not."""
    best = np.sort(noise, axis=1)[:, noise.shape[1] // 8, None]
    masked = (noise > _NOISE_GROWTH * best) & (level < _LOWEST_SNR * noise)
    return np.asarray(masked & ((noise > 0) & ~masked).any(axis=0))


def _slope_taps(fs: float) -> Floats:
    time = np.arange(-int(3.5 * _FILTER_WIDTH_S * fs) - 1, int(3.5 * _FILTER_WIDTH_S * fs) + 1) + 0.5
    time /= _FILTER_WIDTH_S * fs
    return np.asarray(time * np.exp(-0.5 * time**2))


def _smoothing_taps(fs: float) -> Floats:
    return np.hanning(2 * round(_SMOOTHING_S * fs / 2) + 3)[1:-1].copy()


def _upper_median(values: Floats) -> Floats:
    """The upper median along the last axis. On short rows, sorting is several times quicker than `np.median`."""
    return np.sort(values, axis=-1)[..., values.shape[-1] // 2]


def _running_median(peaks: Floats) -> Floats:
    count = peaks.shape[1]
    width = min(_LEVEL_BLOCKS, count)
    starts = np.clip(np.arange(count) - width // 2, 0, count - width)
    return _upper_median(peaks[:, starts[:, None] + np.arange(width)])


def downsample(leads: Floats, factor: int) -> Floats:
    """The mean of each run of `factor` samples of `leads` (signals, samples)."""
    means = np.empty((len(leads), leads.shape[1] // factor))
    _downsample(leads, factor, means)
    return means


@c_function
def _downsample(leads: Matrix[Floats], factor: int, means: Out[Matrix[Floats]]) -> None: ...


@c_function
def _qrs_energy(leads: Matrix[Floats], slope_taps: Floats, smoothing_taps: Floats, energy: Out[Floats]) -> None:
    """Filter the differences, square, and smooth. Those at invalid samples count as 0, so a gap leaves no step."""


@c_function
def _add_weighted_leads(energy: Matrix[Floats], weights: Matrix[Floats], block: int, total: Out[Floats]) -> None:
    """Add the leads to `total`, with weights (signals, blocks) interpolated between the centres of the blocks."""

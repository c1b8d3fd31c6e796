"""Find narrow lines in what the mean beat leaves, and fit those that seem worth their bits."""

import math

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.codec.lossy.encoder.lead_basis_fit import fit_rotation
from ecgcodec.codec.lossy.entropy.arithmetic import Encoder
from ecgcodec.codec.lossy.entropy.coefficients import choose_values
from ecgcodec.codec.lossy.hum import (
    LEAST_HOP_BITS,
    MAX_LINES,
    MOST_HOP_BITS,
    PITCH_BITS,
    Hum,
    carrier,
    hum_surroundings,
)
from ecgcodec.codec.lossy.quantiser import ERROR_PER_BIT, coarse_code, coarse_size
from ecgcodec.codec.lossy.wavelet import forward

_LOWEST_HZ = 12.0
_HIGHEST_SHARE = 0.48
_LINE_HZ = 0.25
_FLOOR_CELLS = 16
_PROMINENCE = 4.0
_LEAST_ENERGY = 20.0  # in squared steps
_PAYBACK = 1.5


def find_lines(rest: Floats, fs: float) -> list[tuple[float, float]]:
    """The frequency and the energy of each line that stands out in rest (axes, n), strongest first."""
    from scipy.fft import next_fast_len, rfft

    length = rest.shape[1]
    if length < 4 * fs or fs * _HIGHEST_SHARE < 2 * _LOWEST_HZ:
        return []
    padded = next_fast_len(length, real=True)
    spectrum = rfft(rest.astype(np.float32), padded).view(np.float32)
    power = np.einsum("ij,ij->j", spectrum, spectrum).reshape(-1, 2).sum(axis=1) * (2 / padded)
    cell = max(1, round(_LINE_HZ / 2 * padded / fs))
    cells = power[: len(power) // cell * cell].reshape(-1, cell).sum(axis=1, dtype=np.float64)
    cells = np.convolve(cells, np.ones(3), "same")
    groups = cells[: len(cells) // _FLOOR_CELLS * _FLOOR_CELLS].reshape(-1, _FLOOR_CELLS)
    floor = np.repeat(np.median(groups, axis=1), _FLOOR_CELLS)
    excess = np.where(groups.ravel() > _PROMINENCE * floor, groups.ravel() - floor, 0)
    excess[: round(_LOWEST_HZ / fs * padded / cell)] = excess[round(_HIGHEST_SHARE * padded / cell) :] = 0
    lines: list[tuple[float, float]] = []
    while len(lines) < MAX_LINES and excess.max() > 0:
        best = int(excess.argmax())
        bins = np.arange((best - 1) * cell, (best + 2) * cell)
        lines.append((float(np.average(bins, weights=power[bins] / power[bins].max())) * fs / padded, excess[best]))
        excess[max(0, best - _FLOOR_CELLS) : best + _FLOOR_CELLS] = 0
    return lines


def fit_hum(rest: Floats, fs: float, hertz: float, energy: float, step: float) -> Hum | None:
    if energy < _LEAST_ENERGY * step**2:
        return None
    pitch = round(math.tan(math.pi * hertz / fs) * (1 << PITCH_BITS))
    hop_bits = min(max(round(math.log2(fs)), LEAST_HOP_BITS), MOST_HOP_BITS)
    coefficients = forward(_envelopes(rest, pitch, 1 << hop_bits))
    code = coarse_code(step / math.sqrt(1 << hop_bits - 1))
    by_axis = coefficients.reshape(len(rest), -1)
    rotation = fit_rotation(by_axis, coarse_size(code))
    target = (rotation.matrix @ by_axis).reshape(coefficients.shape) / coarse_size(code)
    values = choose_values(target, hum_surroundings(target.shape[1]), ERROR_PER_BIT).values
    hum, counter = Hum(pitch, hop_bits, code, rotation, values), Encoder()
    hum.write(counter)
    removed = min(np.sum(target**2 - (target - values) ** 2), energy / step**2)
    return hum if removed > _PAYBACK * ERROR_PER_BIT * counter.bits else None


def _envelopes(rest: Floats, pitch: int, hop: int) -> Floats:
    """(2 * axes, points): the envelopes that, joined by straight lines, come closest to the samples."""
    from scipy.linalg import solveh_banded

    free, length = rest.shape
    spans = (length - 1) // hop + 1
    waves, rise = carrier(pitch, length), np.arange(length) % hop / hop
    probes = np.concatenate([waves * (1 - rise), waves * rise])
    sums, gram = np.zeros((spans + 1, free, 2)), np.zeros((2, spans + 1))
    for span in range(spans):
        part = slice(span * hop, (span + 1) * hop)
        sums[span : span + 2] += (rest[:, part] @ probes[:, part].T).reshape(free, 2, 2).transpose(1, 0, 2)
    edges = np.arange(spans) * hop
    gram[1, :-1] += np.add.reduceat((1 - rise) ** 2, edges)
    gram[1, 1:] += np.add.reduceat(rise**2, edges)
    gram[0, 1:] = np.add.reduceat(rise * (1 - rise), edges)
    # A little stiffness settles a last point that few samples reach.
    gram[1] += 0.02 * hop * np.r_[1, np.full(spans - 1, 2), 1]
    gram[0, 1:] -= 0.02 * hop
    return np.asarray(solveh_banded(gram / 2, sums.reshape(spans + 1, -1)).T)

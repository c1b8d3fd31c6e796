"""Find tones in what the mean beat leaves, and fit those that seem worth their bits."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.codec.lossy.beat_times import median
from ecgcodec.codec.lossy.encoder.lead_basis_fit import fit_lead_basis
from ecgcodec.codec.lossy.entropy.arithmetic import Encoder
from ecgcodec.codec.lossy.entropy.coefficients import LAMBDA, Kind, LayerContext, quantise
from ecgcodec.codec.lossy.hum import FREQUENCY_BITS, LEAST_HOP_BITS, MAX_TONES, MOST_HOP_BITS, Tone
from ecgcodec.codec.lossy.quantiser import coarse_index, coarse_size
from ecgcodec.codec.lossy.wavelet import forward
from ecgcodec.native import Matrix, Out, c_function

_SHORTEST_S = 4
_LOWEST_HZ = 12.0
_HIGHEST_SHARE = 0.48  # of the sampling rate
_TONE_WIDTH_HZ = 0.25
_FLOOR_CELLS = 16
_PROMINENCE = 4.0
_LEAST_ENERGY = 20.0  # in squared steps
_PAYBACK = 2.0
_SMOOTHING = 0.02  # A penalty on an envelope's slope, which settles a last point that few samples reach.


@dataclass(frozen=True)
class SpectralPeak:
    """A frequency that stands out in `rest` (axes, n), and its energy above the floor."""

    rest: Floats
    fs: float
    hertz: float
    energy: float

    def tone(self, step: float) -> Tone | None:
        """The peak quantised to suit the residual's `step`, unless that would not pay."""
        if self.energy < _LEAST_ENERGY * step**2:
            return None
        index = coarse_index(step / math.sqrt(1 << self._hop_bits - 1))
        by_axis, own_step = self._coefficients.reshape(len(self.rest), -1), coarse_size(index)
        basis = fit_lead_basis(by_axis, own_step)
        target = (basis.matrix @ by_axis).reshape(self._coefficients.shape)
        envelopes = quantise(target, own_step, LayerContext(Kind.HUM))
        tone, counter = Tone(self._frequency_code, self._hop_bits, index, basis, envelopes.values), Encoder()
        tone.write(counter)
        removed = min(np.vdot(target, target) / own_step**2 - envelopes.error, self.energy / step**2)
        return tone if removed > _PAYBACK * LAMBDA * counter.bits else None

    @property
    def _frequency_code(self) -> int:
        return round(math.tan(math.pi * self.hertz / self.fs) * (1 << FREQUENCY_BITS))

    @property
    def _hop_bits(self) -> int:
        return min(max(round(math.log2(self.fs)), LEAST_HOP_BITS), MOST_HOP_BITS)

    @cached_property
    def _coefficients(self) -> Floats:
        return forward(_envelopes(self.rest, self._frequency_code, self._hop_bits))


def find_peaks(rest: Floats, fs: float) -> list[SpectralPeak]:
    """The narrow peaks in the spectrum of rest (axes, n), strongest first."""
    if rest.shape[1] < _SHORTEST_S * fs or fs * _HIGHEST_SHARE < 2 * _LOWEST_HZ:
        return []
    padded = _fast_length(rest.shape[1])
    power = _power_spectrum(rest, padded)
    cell = max(1, round(_TONE_WIDTH_HZ / 2 * padded / fs))
    cells = power[: len(power) // cell * cell].reshape(-1, cell).sum(axis=1, dtype=np.float64)
    cells = np.convolve(cells, np.ones(3), "same")[: len(cells) // _FLOOR_CELLS * _FLOOR_CELLS]
    floor = np.repeat(median(cells.reshape(-1, _FLOOR_CELLS)), _FLOOR_CELLS)
    excess = np.where(cells > _PROMINENCE * floor, cells - floor, 0)
    excess[: round(_LOWEST_HZ / fs * padded / cell)] = excess[round(_HIGHEST_SHARE * padded / cell) :] = 0
    peaks: list[SpectralPeak] = []
    while len(peaks) < MAX_TONES and excess[best := int(excess.argmax())] > 0:
        bins = np.arange((best - 1) * cell, (best + 2) * cell)
        weights = power[bins].astype(np.float64)
        peaks.append(SpectralPeak(rest, fs, float(bins @ weights / weights.sum()) * fs / padded, excess[best]))
        excess[max(0, best - _FLOOR_CELLS) : best + _FLOOR_CELLS] = 0
    return peaks


def _fast_length(length: int) -> int:
    """The least length from `length` up that has no prime factor over 5."""
    odd_parts = (3**threes * 5**fives for threes in range(6) for fives in range(6))
    return int(min(odd << ((length - 1) // odd).bit_length() for odd in odd_parts))


def _power_spectrum(rows: Floats, padded: int) -> Floats:
    """Summed over the rows."""
    samples = np.zeros((len(rows), padded), np.float32)
    samples[:, : rows.shape[1]] = rows
    spectrum = np.fft.rfft(samples, norm="ortho").view(np.float32)
    squares = np.einsum("ij,ij->j", spectrum, spectrum)
    return np.asarray(2 * (squares[::2] + squares[1::2]))


def _envelopes(rest: Floats, frequency_code: int, hop_bits: int) -> Floats:
    """(2 * axes, points): the envelopes that, interpolated linearly, come closest to the samples."""
    (free, length), hop = rest.shape, 1 << hop_bits
    spans = (length - 1) // hop + 1
    sums = np.zeros((spans + 1, 2 * free))
    _lossy_demodulate(rest, frequency_code, hop_bits, sums)
    ramps = np.array([np.arange(hop, 0, -1), np.arange(hop)]) / hop
    last, smoothing = ramps[:, : (length - 1) % hop + 1], _SMOOTHING * hop * np.array([[1, -1], [-1, 1]])
    grams = (np.array([*[ramps @ ramps.T] * (spans - 1), last @ last.T]) + smoothing) / 2
    diagonal = np.append(grams[:, 0, 0], 0) + np.append(0, grams[:, 1, 1])
    return _solve_tridiagonal(diagonal.tolist(), grams[:, 0, 1].tolist(), sums).T


def _solve_tridiagonal(diagonal: list[float], beside: list[float], rows: Floats) -> Floats:
    """The Thomas algorithm for a symmetric matrix, in place."""
    for at, coupling in enumerate(beside):
        diagonal[at + 1] -= coupling**2 / diagonal[at]
        rows[at + 1] -= coupling / diagonal[at] * rows[at]
    rows /= np.array(diagonal)[:, None]
    for at in reversed(range(len(beside))):
        rows[at] -= beside[at] / diagonal[at] * rows[at + 1]
    return rows


@c_function
def _lossy_demodulate(samples: Matrix[Floats], frequency_code: int, hop_bits: int, sums: Out[Floats]) -> None:
    """For each point and axis, add the samples' products with the cosine and the sine under that point's triangle."""

"""Meet a max-error (L-infinity) bound, by coordinate descent on the residual's values.

Least squares spends bits on samples that are well inside the bound, and leaves others outside. So values are changed
by one step at a time wherever that lowers bits plus a penalty on error. The penalty starts broad and narrows to the
bound itself, where it is the cost of a correction.
"""

import math
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from ecgcodec.arrays import Float32s, Floats, Int16s, Ints
from ecgcodec.codec.lossy.beat_times import BeatTimes
from ecgcodec.codec.lossy.encoder.corrections_fit import least_corrections, reconstruct
from ecgcodec.codec.lossy.encoder.model_selection import Analysis
from ecgcodec.codec.lossy.entropy.coefficients import nonzero_logits
from ecgcodec.codec.lossy.entropy.context_model import LOGIT_LIMIT, LOGIT_ONE
from ecgcodec.codec.lossy.goal import Leads
from ecgcodec.codec.lossy.payload import Payload
from ecgcodec.codec.lossy.quantiser import step_index, step_size
from ecgcodec.codec.lossy.wavelet import band_edges, inverse_in_place
from ecgcodec.native import Matrix, Out, c_function

_LOWEST_HZ = 0.5
_COARSEST_LEVEL = 11
_LATE_LEVELS = 2  # The coarsest levels take longest, and gain nothing from the first round.
# Each round: where the penalty starts as a share of the bound, its bits at the bound, and the bits for passing it.
_SCHEDULE = ((0.5, 1.5, 0), (0.6, 1.5, 0), (0.7, 1.5, 1), (0.8, 1.5, 3), (0.85, 1, 7), (0.95, 0.15, 12))
_CORRECTION_BITS = 14.0
_NEIGHBOUR_BITS = 0.7  # A value that is not zero also makes the zeros around it dearer.
_MARGIN = 0.998  # The descent keeps errors in 16 bits, which drift a little from the true ones.
_FAINT = 0.006  # of a synthesis function's peak. Its tails are cut below this.

# As in native/src/lossy/encoder/descent.c.
_BOUND, _WAVE_ONE, _LANES = 2048, 1 << 14, 16
_LARGEST_ERROR = 8 * _BOUND
_RATED_SIZES = 8
_NEAR_EDGE = 4  # Coefficients further than this from both ends of a band have one synthesis function, shifted.


def within_max_error(leads: Leads, times: BeatTimes | None, tolerances: Floats) -> Payload | None:
    # Samples are whole numbers or lie on a far finer grid than the bound, so rounding adds half a step of room.
    bounds = (np.floor(tolerances) + 0.5) * _MARGIN
    payload = _least_squares(leads, Analysis(leads, times, tolerances + 0.5), bounds)
    _descend(leads, payload, bounds)
    payload, errors, _ = reconstruct(leads, payload)
    corrections = least_corrections(errors, tolerances)
    return replace(payload, corrections=corrections) if corrections else None


def _least_squares(leads: Leads, analysis: Analysis, bounds: Floats) -> Payload:
    bound = float((bounds / analysis.space.scales).min())
    return analysis.candidate(step_index(_step(analysis, bound, leads.samples.size))).payload


def _step(analysis: Analysis, bound: float, samples: int) -> float:
    """The best step is about twice the bound where noise fills the room, and nearer four times on a clean record."""
    magnitudes, stride = analysis.rough_magnitudes()
    np.minimum(magnitudes, 1.3 * bound, out=magnitudes)
    noise = math.sqrt(stride * magnitudes @ magnitudes / samples) / bound
    return bound * min(1.9 + 1.6 * math.pow(0.19 / max(noise, 0.1), 2.3), 3.8)


def _descend(leads: Leads, payload: Payload, bounds: Floats) -> None:
    """Change the residual's values in place."""
    values, context, (count, length) = payload.residual.values, payload.residual_context, leads.samples.shape
    gradient, errors = payload.estimate(), np.zeros((count, length + _LANES), np.int16)
    for row, samples, bound, fixed_point in zip(gradient, leads.samples, bounds, errors, strict=True):
        row -= samples
        row *= _BOUND / bound
        fixed_point[:length] = np.rint(row.clip(-_LARGEST_ERROR, _LARGEST_ERROR, out=row), out=row)
    directions, curvatures = _band_directions(payload) / bounds, np.zeros(values.shape, np.float32)
    coarsest = min(max(round(math.log2(leads.fs / 2 / _LOWEST_HZ)), 3), _COARSEST_LEVEL, len(directions) - 1)
    for number, (start, at_bound, passing) in enumerate(_SCHEDULE):
        gain = at_bound / (1 - start) ** 2
        width = math.sqrt((_CORRECTION_BITS - passing) / gain)
        if number % 2 == 0:
            logits = nonzero_logits(values, context)
        _lossy_penalty_gradient(errors, start, gain, passing, gradient)
        for level in range(coarsest - _LATE_LEVELS * (number == 0), 0, -1):
            waves, spans = synthesis_functions(length, level)
            band = directions[-level], level, waves, spans
            _lossy_descend(errors, values, logits, curvatures, gradient, _rates(), start, gain, passing, width, *band)


def _band_directions(payload: Payload) -> Floats:
    """(bands, rows, leads): what a value of 1 adds to each lead's wavelet coefficient."""
    residual, axes, free = payload.residual, payload.space.axes, payload.space.free
    directions = np.tile(axes, (len(band_edges(residual.values.shape[1])) - 1, 1, 1))
    for band, basis in zip(residual.first_bands, residual.bases, strict=True):
        directions[band:, :free] = basis.matrix @ axes[:free]
    return directions * step_size(residual.step_index)


def synthesis_functions(length: int, level: int) -> tuple[Int16s, Ints]:
    """The waveforms of one level's coefficients in a short row that has the same ends, and each start and span."""
    return _synthesis_functions(min(length, length % (1 << level) + (2 * _NEAR_EDGE + 1 << level)), level)


@lru_cache(maxsize=4 * _COARSEST_LEVEL)
def _synthesis_functions(length: int, level: int) -> tuple[Int16s, Ints]:
    first, end = band_edges(length)[-level - 1 :][:2]
    waves = inverse_in_place(np.eye(end - first, length, first))
    strong = np.abs(waves) > _FAINT * np.abs(waves).max(axis=1, keepdims=True)
    starts, ends = strong.argmax(axis=1), length - strong[:, ::-1].argmax(axis=1)
    padded = np.zeros((len(waves), length + _LANES), np.int16)
    padded[:, :length] = np.rint(waves * _WAVE_ONE)
    return padded, np.column_stack([starts, -((starts - ends) // _LANES) * _LANES])


@cache
def _rates() -> Floats:
    """About the bits of each magnitude, by the logit that it is not zero: a geometric law with that much off zero."""
    likely = 1 / (1 + np.exp(-np.arange(-LOGIT_LIMIT, LOGIT_LIMIT + 1) / LOGIT_ONE))
    further = np.clip(likely**2, 0.08, 0.97)[:, None]
    rates = 1 - np.log2(likely[:, None] * (1 - further) * further ** (np.arange(_RATED_SIZES + 1) - 1.0))
    rates[:, 0] = -np.log2(1 - likely) - _NEIGHBOUR_BITS
    return np.asarray(rates)


@c_function
def _lossy_penalty_gradient(
    errors: Int16s, start: float, gain: float, passing: float, gradient: Out[Matrix[Floats]]
) -> None:
    """The wavelet coefficients of the penalty's derivative. `errors` are shares of the bound."""


@c_function
def _lossy_descend(
    errors: Out[Int16s],
    values: Out[Matrix[Floats]],
    logits: Int16s,
    curvatures: Out[Float32s],
    gradient: Floats,
    rates: Floats,
    start: float,
    gain: float,
    passing: float,
    width: float,
    directions: Floats,
    level: int,
    waves: Matrix[Int16s],
    spans: Ints,
) -> None:
    """One pass over the band of one level, which keeps `errors` up to date."""

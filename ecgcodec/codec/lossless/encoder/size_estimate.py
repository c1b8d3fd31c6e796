"""Estimate the coded size from a few short windows, so that a caller can tell whether coding is worth a try.

The estimate is biased low: one too high would lose a smaller coding, and one too low only costs time.
"""

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.codec.lossless.encoder.upsampling_search import find_upsamplings

_WINDOWS = 24
_WINDOW = 32
_ORDER = 6
_ROUNDING_VARIANCE = 0.6
_BIAS = 0.72  # Earlier beats, other leads and longer filters, which the estimate leaves out, save up to about this.
_LOOSE_BIAS = 0.53
_UPSAMPLED_BIAS = 0.47  # The coarse samples mostly have a grid or segments, which would take long to find.
_UPSAMPLING_LEADS = 5  # One more than the limb leads that may have been derived afterwards.


def estimate_bits(samples: Array, tolerance: Array) -> float:
    """For (signals, n) int32 samples, each within its `tolerance`."""
    signals, n = samples.shape
    if n < 2 * _WINDOW:
        return 0.0
    starts = np.linspace(0, n - _WINDOW, min(_WINDOWS, n // _WINDOW)).astype(np.int64)
    windows = samples[:, starts[:, None] + np.arange(_WINDOW)].astype(np.float64)
    values = windows.reshape(signals, -1)
    steps = np.maximum(2.0 * tolerance + 1, _grid_steps(values[:, ::2]))
    sizes = _residual_sizes(np.diff(np.rint(windows / steps[:, None, None])))
    bits = _laplace_bits(sizes).mean(axis=1)
    if tolerance.any():  # No export is undone then, and a derived lead is only cheaper than the others.
        return float(_LOOSE_BIAS * n * bits @ np.where(_is_independent(values, np.ones(signals)), 1, 0.5))
    roughest = np.argsort(-bits)[:_UPSAMPLING_LEADS].tolist()
    bias = _BIAS
    if found := find_upsamplings(samples, roughest):
        bias *= _UPSAMPLED_BIAS * found[0].stride / found[0].period
    return float(bias * n * bits @ _is_independent(values, steps))


def _laplace_bits(sizes: Floats) -> Floats:
    """The entropy of a two-sided geometric distribution with this mean size."""
    root = np.sqrt(1 + sizes**2)
    return np.asarray(np.log2(sizes + root) + sizes * np.log2((1 + root) / (sizes + 1e-12)))


def _grid_steps(values: Floats) -> Floats:
    """The lower quartile of the gaps between each lead's distinct values."""
    gaps = np.sort(np.diff(np.sort(values)))
    repeats = np.count_nonzero(gaps == 0, axis=1)
    return np.asarray(np.maximum(gaps[np.arange(len(gaps)), (3 * repeats + gaps.shape[1] - 1) // 4], 1))


def _residual_sizes(differences: Floats) -> Floats:
    """(signals, windows): the mean residual of a short linear predictor, fitted so that each window counts alike."""
    sizes = np.abs(differences).mean(axis=2) + 0.1
    scaled, count = differences / sizes[:, :, None], differences.shape[2] - _ORDER
    lagged = np.stack([scaled[:, :, lag : lag + count] for lag in range(_ORDER + 1)], axis=1)
    lagged = lagged.reshape(len(differences), _ORDER + 1, -1)
    column = np.linalg.inv(lagged @ lagged.transpose(0, 2, 1) + 1e-9 * np.eye(_ORDER + 1))[:, -1:]
    residuals = (column / column[:, :, -1:]) @ lagged
    return np.asarray(np.abs(residuals).reshape(*sizes.shape, count).mean(axis=2) * sizes)


def _is_independent(values: Floats, steps: Floats) -> Array:
    """Whether more than rounding is left of each lead once the leads before it have explained what they can."""
    centred = values - values.mean(axis=1, keepdims=True)
    gram = centred @ centred.T / values.shape[1]
    gram += np.diag(1e-3 + 1e-9 * gram.diagonal())
    left = np.linalg.cholesky(gram).diagonal() ** 2
    return np.asarray(left > np.minimum(_ROUNDING_VARIANCE * steps**2, gram.diagonal() / 20))

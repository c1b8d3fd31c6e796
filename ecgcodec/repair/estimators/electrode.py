"""Estimate the noise on one electrode from the other electrodes, and from what the noisy one still holds.

The blend predicts the electrode's potential. Its residual is noise plus prediction error. A Wiener filter that varies
over time and frequency tells the two apart: where the noise is weaker than the error, the recorded samples are kept.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ecgcodec.arrays import Bools, Floats
from ecgcodec.repair.estimators.blend import Blend, blend
from ecgcodec.repair.estimators.fit_data import FitData
from ecgcodec.repair.estimators.kriging import Kriging
from ecgcodec.repair.filters import at_length, resample, smooth, without_holes

_ENOUGH_CLEAN_S = 2.0
_LIKELY_MEAN = 2.5  # In standard deviations. A mean this far off is half noise.
_LEAST_EDGE_S = 0.4
_MARGIN_S, _GUARD_S = 0.4, 0.03
_AGREES, _ABRUPT = 3.0, 7.0
_QRS_WIDTH_S = 0.05
_ARCH_SHARE = 0.6  # Of the slow error's variance: the part that has one sign throughout a span.
_FIT_RATE_HZ = 250.0  # The fit runs at this rate, or at up to twice it.
_BAND_EDGES_S = (0.003, 0.008, 0.02, 0.05, 0.125, 0.3)  # A band is the difference of means of two of these widths.
_NOISE_WIDTHS, _LEAST_NOISE_WIDTH_S = 3.0, 0.1  # Over which a band's noise power is measured.
_INFLATION, _UNTESTED_INFLATION = 1.2, 2.5  # On the RMS error. Calibrated on PTB-XL.
_USUAL_SHARE, _USUAL_FLOOR_UV = 0.15, 10.0  # The RMS error in a band, where no clean samples show it.


@dataclass(frozen=True, eq=False)
class Noise:
    """The `values` of the noise and the `variances` of their errors, and the `spread` (variance) of the potential.

    `shares` are those of the blend. `is_tested` is False if there were too few clean samples to measure the error on.
    """

    values: Floats
    variances: Floats
    spread: float
    shares: dict[str, float]
    is_tested: bool


def estimate_noise(
    target: Floats, predictors: Floats, chest: Bools, span: slice, clean: Bools, fs: float, *, is_off: bool
) -> Noise:
    """The noise in `target[span]`. `target` (samples,) and `predictors` (signals, samples) are in microvolts.

    `chest` (signals,) marks the predictors that share the target's drift, and `clean` (samples,) where all are sound.
    Since the noise is in the target alone, it does not bias a fit. So where little is clean, the fit uses `span` too.
    An electrode that `is_off` holds nothing of the heart, so all of its residual is noise.
    """
    wanted = np.zeros(len(target), bool)
    wanted[span] = True
    is_tested = bool(clean.sum() >= _ENOUGH_CLEAN_S * fs)
    step = max(1, int(fs / _FIT_RATE_HZ))
    count = len(target) // step
    rows = np.array([resample(without_holes(row), step, count) for row in (target, *predictors)])
    rows[0, at_length(~(clean if is_tested else clean | wanted), count)] = np.nan
    fit = blend(FitData(fs / step, rows[0], rows[1:], at_length(wanted, count), np.ones(len(chest), bool), True, chest))
    estimate = resample(fit.estimate, 1 / step, len(target))
    residuals, waves = target - estimate, _envelopes(_bands(estimate, fs)[:-1], fs)
    if is_tested:
        level, priors = _measured_prior(residuals, waves, fit, span, clean, fs)
    else:
        level, priors = _assumed_prior(residuals, waves, predictors, span, clean, fs)
    values = residuals[span] - level
    values, variances = (values, priors.sum(axis=0)) if is_off else _wiener(values, priors, fs)
    variances *= (_INFLATION if is_tested else _UNTESTED_INFLATION) ** 2
    return Noise(values, variances, float(estimate[span].var()), fit.shares, is_tested)


def _measured_prior(
    residuals: Floats, waves: Floats, fit: Blend, span: slice, clean: Bools, fs: float
) -> tuple[Floats, Floats]:
    """The prediction error's mean (samples,) and variance (bands, samples) in `span`, from the clean samples."""
    weights, errors = at_length(fit.weights, len(clean)), np.where(clean, residuals, np.nan)
    priors = _band_variances(_bands(errors, fs)[:-1], waves, weights * clean)[:, span]
    usual = np.average(fit.ensemble_variance, weights=fit.weights)
    excess = smooth(at_length(fit.ensemble_variance, len(clean)), _QRS_WIDTH_S * fs)[span] - 2 * usual
    level, total = Kriging(errors, weights, fs, fit.drivers).across(span.start, span.stop)
    scores = (residuals[span] - level) / np.sqrt(total + priors.sum(axis=0))
    first, last = (
        _clean_margin(scores, fs) * (span.start > 0),
        _clean_margin(scores[::-1], fs) * (span.stop < len(clean)),
    )
    if first or last:
        core = slice(first, len(scores) - last)
        errors[span], level[:], total[:] = residuals[span], residuals[span], 0
        errors[span][core] = np.nan
        level[core], total[core] = Kriging(errors, weights, fs, fit.drivers).across(
            span.start + first, span.stop - last
        )
    slow = np.maximum(total - priors.sum(axis=0).mean(), 0.1 * total)
    return level, np.vstack([priors * (1 + np.maximum(excess, 0) / priors.sum(axis=0)), slow])


def _clean_margin(scores: Floats, fs: float) -> int:
    """How many samples at a span's start are clean, by the `scores` of their residuals in standard deviations.

    They shorten the way that the kriging has to go. Only an abrupt onset shows them: noise that fades in would pass for
    drift, and the kriging would carry its slope on.
    """
    widest, guard = min(round(_MARGIN_S * fs), len(scores) // 4), max(1, round(_GUARD_S * fs))
    onset = int(np.append(np.abs(scores[:widest]) < _AGREES, False).argmin())
    is_abrupt = guard < onset < widest and np.abs(scores[onset : onset + guard]).max() > _ABRUPT
    return onset - guard if is_abrupt else 0


def _assumed_prior(
    residuals: Floats, waves: Floats, predictors: Floats, span: slice, clean: Bools, fs: float
) -> tuple[Floats, Floats]:
    """The same where little is clean: a usual share of the waves, and the drift of the other electrodes."""
    level = np.full(len(clean), residuals[span].mean())
    if clean.sum() > _LEAST_EDGE_S * fs:
        level = without_holes(smooth(np.where(clean, residuals, np.nan), _QRS_WIDTH_S * fs))
    drift = np.median([without_holes(row).var() for row in smooth(predictors, _BAND_EDGES_S[-1] * fs)])
    priors = np.vstack([_USUAL_SHARE**2 * waves[:, span], np.full(span.stop - span.start, drift)])
    return level[span], priors + _USUAL_FLOOR_UV**2


def _bands(values: Floats, fs: float) -> Floats:
    """(bands, ...): `values` split into frequency bands that add up to them, the highest first. NaN stays NaN."""
    means = [values, *(smooth(values, width_s * fs) + 0 * values for width_s in _BAND_EDGES_S), 0 * values]
    return np.array([fine - coarse for fine, coarse in pairwise(means)])


def _envelopes(bands: Floats, fs: float) -> Floats:
    return np.array(
        [smooth(band**2, max(2 * width_s, 0.015) * fs) for band, width_s in zip(bands, _BAND_EDGES_S, strict=True)]
    )


def _band_variances(errors: Floats, waves: Floats, weights: Floats) -> Floats:
    """The error's variance in each band (bands, samples): a floor, and a share of the estimate's own amplitude there.

    Both are fitted on the held-out `errors`. So the variance is highest in the QRS complex and in large ectopic beats.
    """
    variances = np.empty(errors.shape)
    for row, error, envelope in zip(variances, np.nan_to_num(errors), waves, strict=True):
        shape = envelope / (np.average(envelope, weights=weights) + 1e-12)
        (spread, joint), usual = np.cov(shape, error**2, aweights=weights)[0], np.average(error**2, weights=weights)
        share = np.clip(joint / (spread * usual + 1e-12), 0.05, 0.9)
        row[:] = usual * (1 - share + share * shape) + 1e-6
    return variances


def _wiener(residuals: Floats, priors: Floats, fs: float) -> tuple[Floats, Floats]:
    """The noise in `residuals` (samples,) whose error has the variances `priors`, and the variance that is left.

    The mean is a band of its own, since noise such as a muscle's has none. Its error is an arch, pinned at the edges.
    """
    arch = np.sqrt(_ARCH_SHARE * priors[-1])
    score = residuals.mean() / (arch.mean() + 1e-12)
    kept = 1 / (1 + (score / _LIKELY_MEAN) ** 4)
    bands = _bands(residuals - kept * score * arch, fs)
    priors = np.vstack([priors[:-1], priors[-1] * (1 - 0.7 * kept * _ARCH_SHARE)])
    noise, left = np.zeros(len(residuals)), np.zeros(len(residuals))
    for band, prior, width_s in zip(bands, priors, (*_BAND_EDGES_S, 2 * _BAND_EDGES_S[-1]), strict=True):
        width = max(_NOISE_WIDTHS * width_s, _LEAST_NOISE_WIDTH_S) * fs
        power = np.maximum(smooth(band**2 - prior, width), 0.1 * smooth(prior, width))
        gain = power / (power + prior + 1e-12)
        noise += gain * band
        left += gain * prior
    return noise, left

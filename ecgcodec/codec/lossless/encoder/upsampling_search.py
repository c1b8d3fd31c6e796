"""Tell from the samples whether they were interpolated from a lower rate, and estimate the samples at that rate.

Upsampled samples have fewer degrees of freedom than their number. So a short window has a null space, in which it
holds nothing but rounding noise, and that differs for each ratio, phase and curve.
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import combinations_with_replacement

import numpy as np

from ecgcodec.arrays import Float32s, Floats, Int32s, Ints
from ecgcodec.codec.lossless.upsampling import Curve, Upsampling
from ecgcodec.native import Matrix, Out, c_function

_WINDOW = 64
_WINDOWS = 5
_CANDIDATE_WINDOWS = 40
_FEWEST_SAMPLES = 4 * _WINDOW
_VOTERS = 12
_AGREEING = 3
_MAX_PERIOD = 25
_BANDS = 4
_SMOOTHING = 1e-6
# Every ratio with a period up to 10, and those from 360 Hz and 400 Hz to 500 Hz and 1000 Hz.
_RATIOS = sorted(
    [(stride, period) for period in range(2, 11) for stride in range(1, period) if math.gcd(stride, period) == 1]
    + [(9, 25), (18, 25)],
    key=lambda ratio: ratio[0] / ratio[1],
)


def find_upsamplings(samples: Int32s, leads: Sequence[int]) -> list[Upsampling]:
    """The likeliest ways in which some of `leads` were upsampled, best first. Their rounding is still open."""
    n = samples.shape[1]
    if n < _FEWEST_SAMPLES or not len(leads):
        return []
    starts = np.linspace(0, n - _WINDOW, min(_CANDIDATE_WINDOWS, 2 * n // _WINDOW)).astype(np.int64)
    times = starts[:, None] + np.arange(_WINDOW)
    votes: Counter[Upsampling] = Counter()
    candidates = samples[np.array(leads[:: -(-len(leads) // _VOTERS)])[:, None, None], times].astype(np.float64)
    roughness = np.abs(np.diff(candidates, 2)).sum(axis=2)
    # Rough windows tell the most. The very roughest is left out, as it may be a glitch.
    chosen = np.argsort(-roughness, axis=1, kind="stable")[:, 1 : _WINDOWS + 1]
    for own, own_roughness, own_chosen in zip(candidates, roughness, chosen, strict=True):
        if own_roughness[own_chosen[-1]] >= _WINDOW / 4 and (
            scheme := _best_match(own[own_chosen], starts[own_chosen])
        ):
            votes[scheme] += 1
            if votes[scheme] >= _AGREEING:
                break
    return sorted(votes, key=lambda one: (votes[one], one.stride / one.period), reverse=True)[:2]


def _best_match(windows: Floats, starts: Ints) -> Upsampling | None:
    padded = np.zeros((_WINDOWS, 2 * _WINDOW), np.float32)
    padded[:, :_WINDOW] = windows - windows[:, :1]
    tests, directions = _tests()
    if not (match := _match_upsampling(padded, starts, tests, directions)):
        return None
    test, phase = divmod(match - 1, _MAX_PERIOD)
    stride, period, curve = tests[test, :3].tolist()
    return Upsampling(stride, period, phase, curve)


def _basis(scheme: Upsampling, n: int) -> tuple[Ints, Floats]:
    """Each sample as four weights on coefficients, and the first of those. Coefficient k + 1 is at coarse sample k."""
    first, phases = np.divmod(np.arange(n) * scheme.stride + scheme.phase, scheme.period)
    u = phases / scheme.period
    v, zero = 1 - u, np.zeros(n)
    if scheme.curve == Curve.SPLINE:
        return first, np.array([v**3, 4 - 3 * u**2 * (1 + v), 4 - 3 * v**2 * (1 + u), u**3]).T / 6
    if scheme.curve == Curve.CONVOLUTION:
        early, late = -u * v**2 / 2, -v * u**2 / 2
        return first, np.array([early, v - 2 * early + late, u + early - 2 * late, late]).T
    return first, np.array([zero, v, u, zero] if scheme.curve == Curve.LINEAR else [zero, zero + 1, zero, zero]).T


@cache
def _tests() -> tuple[Ints, Float32s]:
    """For each test its stride, period, curve and range of rows, and in those rows a basis of its null space.

    The window starts on a coarse sample. Its first samples are skipped to reach that phase.
    """
    tests, rows, used = [], [], 0
    for stride, period in _RATIOS:
        length = _WINDOW - period + 1
        for curve in Curve:
            first, weights = _basis(Upsampling(stride, period, 0, curve), length)
            matrix = np.zeros((length, first[-1] + 4))
            matrix[np.arange(length)[:, None], first[:, None] + np.arange(4)] = weights
            # Rounding down or up lowers or lifts all but the samples that fall on a coarse one.
            matrix = np.column_stack([matrix[:, matrix.any(axis=0)], np.arange(length) % period == 0])
            null = np.linalg.qr(matrix, mode="complete")[0][:, matrix.shape[1] :].T
            if len(null) >= 3:
                tests.append((stride, period, curve, used, used + len(null)))
                rows.append(np.pad(null, ((0, 0), (0, period - 1))))
                used += len(null)
    return np.array(tests, np.int64), np.concatenate(rows).astype(np.float32)


def estimate_coarse(samples: Int32s, scheme: Upsampling) -> Floats:
    """The coarse samples whose curve passes nearest to one lead's `samples`, by least squares."""
    first, weights, factor = _normal_equations(scheme._replace(rounding=0), len(samples))
    solved = np.empty(len(factor))
    _fit_curve(samples, first, weights, factor, solved)
    return np.convolve(solved, [1 / 6, 4 / 6, 1 / 6], "valid") if scheme.curve == Curve.SPLINE else solved[1:-1]


@lru_cache(maxsize=2)
def _normal_equations(scheme: Upsampling, n: int) -> tuple[Ints, Floats, Floats]:
    """The basis, and the factor of its banded Gram matrix.

    A slight pull between neighbours settles the coefficients at both ends, which the samples leave open.
    """
    first, weights = _basis(scheme, n)
    size = scheme.coarse_length(n) + 2
    bands = np.zeros((size, _BANDS))
    for column, row in combinations_with_replacement(range(_BANDS), 2):
        bands[:, row - column] += np.bincount(first + column, weights[:, column] * weights[:, row], size)
    for left in (0, 1, 2, size - 4, size - 3, size - 2):
        bands[left : left + 2, 0] += _SMOOTHING
        bands[left, 1] -= _SMOOTHING
    _factor_banded(bands)
    return first, np.ascontiguousarray(weights), bands


@c_function
def _match_upsampling(windows: Float32s, starts: Ints, tests: Ints, directions: Matrix[Float32s]) -> int:
    """1 + test * _MAX_PERIOD + phase for the best fit at the lowest ratio that fits at all, or 0."""


@c_function
def _factor_banded(bands: Matrix[Out[Floats]]) -> None:
    """Factor in place a symmetric matrix whose rows here are its columns from the diagonal down."""


@c_function
def _fit_curve(samples: Int32s, first: Ints, weights: Floats, factor: Floats, coefficients: Out[Floats]) -> None:
    """Solve the normal equations."""

"""Tell from the samples whether they were interpolated from a lower rate, and estimate the samples at that rate.

Upsampled samples have fewer degrees of freedom than their number. So a short window has directions in which it holds
nothing but rounding noise, and they differ for each ratio, phase and curve.
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.codec.lossless.upsampling import Curve, Upsampling
from ecgcodec.jit import fast_kernel

_WINDOW = 64
_WINDOWS = 5
_CANDIDATE_WINDOWS = 40
_FEWEST_SAMPLES = 4 * _WINDOW
_VOTERS = 12
_AGREEING = 3
_NOISE = 0.125  # Rounding leaves a variance of 1/12, and a little more when its direction goes by the sign.
_SMOOTHING = 1e-6
# Every ratio with a period up to 10, and those from 360 Hz and 400 Hz to 500 Hz and 1000 Hz.
_RATIOS = sorted(
    [(stride, period) for period in range(2, 11) for stride in range(1, period) if math.gcd(stride, period) == 1]
    + [(9, 25), (18, 25)],
    key=lambda ratio: ratio[0] / ratio[1],
)


def find_upsamplings(samples: Array, leads: Sequence[int]) -> list[Upsampling]:
    """The likeliest ways in which some of `leads` were upsampled, best first. Their rounding is still open."""
    n = samples.shape[1]
    if n < _FEWEST_SAMPLES or not len(leads):
        return []
    starts = np.linspace(0, n - _WINDOW, min(_CANDIDATE_WINDOWS, 2 * n // _WINDOW)).astype(np.int64)
    times = starts[:, None] + np.arange(_WINDOW)
    tests, directions = _tests()
    votes: Counter[Upsampling] = Counter()
    for lead in leads[:: -(-len(leads) // _VOTERS)]:
        test, phase = _vote(samples[lead, times], starts, tests, directions)
        if test >= 0:
            stride, period, curve = tests[test, :3].tolist()
            votes[Upsampling(stride, period, phase, curve)] += 1
            if max(votes.values()) >= _AGREEING:
                break
    return sorted(votes, key=lambda one: (votes[one], one.stride / one.period), reverse=True)[:2]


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
def _tests() -> tuple[Ints, Array]:
    """For each test its stride, period, curve and range of rows, and in those rows the empty directions of a window
    that starts on a coarse sample. A window's first samples are skipped to reach that phase."""
    tests, rows, used = [], [], 0
    for stride, period in _RATIOS:
        length = _WINDOW - period + 1
        for curve in Curve:
            first, weights = _basis(Upsampling(stride, period, 0, curve), length)
            matrix = np.zeros((length, first[-1] + 4))
            matrix[np.arange(length)[:, None], first[:, None] + np.arange(4)] = weights
            # Rounding down or up lowers or lifts all but the samples that fall on a coarse one.
            matrix = np.column_stack([matrix[:, matrix.any(axis=0)], np.arange(length) % period == 0])
            empty = np.linalg.qr(matrix, mode="complete")[0][:, matrix.shape[1] :].T
            if len(empty) >= 3:
                tests.append((stride, period, curve, used, used + len(empty)))
                rows.append(np.pad(empty, ((0, 0), (0, period - 1))))
                used += len(empty)
    return np.array(tests, np.int64), np.concatenate(rows).astype(np.float32)


@fast_kernel
def _vote(candidates: Array, starts: Ints, tests: Ints, directions: Array) -> tuple[int, int]:
    """The test and phase that fit best at the lowest ratio that fits at all, or -1. One window may fail.

    Rough windows tell the most. The very roughest is left out, as it may be a glitch.
    """
    roughness = np.zeros(len(candidates))
    for window in range(len(candidates)):
        for index in range(_WINDOW - 2):
            row = candidates[window]
            roughness[window] += abs(float(row[index]) - 2.0 * row[index + 1] + row[index + 2])
    windows, origins = np.zeros((_WINDOWS, 2 * _WINDOW), np.float32), np.zeros(_WINDOWS, np.int64)
    for rank in range(-1, _WINDOWS):
        roughest = 0
        for window in range(len(candidates)):
            roughest = window if roughness[window] > roughness[roughest] else roughest
        if roughness[roughest] < _WINDOW / 4:
            return -1, 0
        roughness[roughest], origins[rank] = 0, starts[roughest]
        for index in range(_WINDOW):
            windows[rank, index] = float(candidates[roughest, index]) - float(candidates[roughest, 0])
    best, best_phase, least = -1, 0, _NOISE
    for test in range(len(tests)):
        stride, period, first, stop = tests[test, 0], tests[test, 1], tests[test, 3], tests[test, 4]
        if best >= 0 and (tests[best, 0] != stride or tests[best, 1] != period):
            break
        for aligned in range(period):
            total, failed = 0.0, 0
            for rank in range(_WINDOWS):
                shifted, energy = windows[rank, (aligned - origins[rank]) % period :], 0.0
                for direction in range(first, stop):
                    along, weights = np.float32(0), directions[direction]
                    for index in range(_WINDOW):
                        along += weights[index] * shifted[index]
                    energy += float(along * along)
                    if energy > _NOISE * (8 + 1.5 * (direction - first)):
                        energy, failed = 0.0, failed + 1
                        break
                total += energy
                if failed > 1:
                    break
            noise = total / ((stop - first) * (_WINDOWS - failed)) + 0.02 * failed
            if failed <= 1 and noise < least:
                best, best_phase, least = test, -aligned * stride % period, noise
    return best, best_phase


def estimate_coarse(samples: Array, scheme: Upsampling) -> Floats:
    """The coarse rows whose curves pass nearest to the rows of `samples`, by least squares."""
    from scipy.linalg import cho_solve_banded

    transposed, factor = _normal_equations(scheme, samples.shape[1])
    sums = np.array([transposed @ row for row in samples.astype(np.float64)])
    solved = cho_solve_banded((factor, True), sums.T, overwrite_b=True, check_finite=False).T
    if scheme.curve == Curve.SPLINE:
        return np.asarray((solved[:, :-2] + 4 * solved[:, 1:-1] + solved[:, 2:]) / 6)
    return np.asarray(solved[:, 1:-1])


@lru_cache(maxsize=2)
def _normal_equations(scheme: Upsampling, n: int) -> tuple[Array, Floats]:
    """A slight pull between neighbours settles the coefficients at both ends, which the samples leave open."""
    from scipy.linalg import cholesky_banded
    from scipy.sparse import csr_array

    first, weights = _basis(scheme, n)
    size = scheme.coarse_length(n) + 2
    basis = csr_array((weights.ravel(), (first[:, None] + np.arange(4)).ravel(), 4 * np.arange(n + 1)), (n, size))
    normal = basis.T @ basis
    bands = np.array([np.pad(normal.diagonal(band), (0, band)) for band in range(4)])
    for left in (0, 1, 2, size - 4, size - 3, size - 2):
        bands[0, left : left + 2] += _SMOOTHING
        bands[1, left] -= _SMOOTHING
    return basis.T.tocsr(), cholesky_banded(bands, lower=True)

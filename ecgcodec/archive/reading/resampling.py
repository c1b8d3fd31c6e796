"""Change the sampling rate of a window with a polyphase low-pass filter."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy.signal import firwin, resample_poly

from ecgcodec.arrays import Bools, Floats

# The filter of scipy's resample_poly: a Kaiser-windowed sinc, this many periods of the lower rate to each side.
_HALF_WIDTH = 10
_KAISER_BETA = 5.0
_FEWEST_PHASES, _MOST_PHASES = 1000, 200_000


def filter_reach_s(old_fs: float, new_fs: float) -> float:
    """How far to each side of a new sample the filter looks."""
    return _HALF_WIDTH / min(old_fs, new_fs)


def resample(rows: Floats, old_fs: float, new_fs: float, first: int, length: int) -> Floats:
    """(signals, length) at the new rate, from sample `first` of (signals, n) on.

    Past the ends of `rows`, each is continued by its reflection. A new sample next to an invalid one is invalid.
    """
    if not length:
        return rows[:, :0]
    # A ratio with as many phases as there are samples is off by less than one sample at the end.
    ratio = Fraction(new_fs / old_fs).limit_denominator(min(max(rows.shape[1], _FEWEST_PHASES), _MOST_PHASES))
    up, down = ratio.as_integer_ratio() if ratio else (1, round(old_fs / new_fs))
    if up == down and first + length <= rows.shape[1]:
        return rows[:, first : first + length]
    invalid = np.isnan(rows)
    filled = np.array([_without_gaps(row, gaps) for row, gaps in zip(rows, invalid, strict=True)])
    means = filled.mean(axis=1, keepdims=True)  # Each phase's gain is a little off 1, which would ripple on an offset.
    reach = _HALF_WIDTH * max(up, down) // up + 2
    before = -(first + reach) % down + reach  # So that a new sample falls on `first`.
    padded = np.pad(filled - means, ((0, 0), (before, reach + down // up)), "reflect", reflect_type="odd")
    start = (before + first) // down * up
    filtered = resample_poly(padded, up, down, axis=1, window=_low_pass(max(up, down, 2)))
    result: Floats = filtered[:, start : start + length] + means
    if invalid.any():
        times = np.minimum(first + np.arange(length) * down / up, rows.shape[1] - 1)
        result[invalid[:, np.floor(times).astype(int)] | invalid[:, np.ceil(times).astype(int)]] = np.nan
    return result


def _without_gaps(row: Floats, gaps: Bools) -> Floats:
    if not gaps.any():
        return row
    known = np.flatnonzero(~gaps)
    return np.interp(np.arange(len(row)), known, row[known]) if len(known) else np.zeros(len(row))


@lru_cache(8)
def _low_pass(factor: int) -> Floats:
    return np.asarray(firwin(2 * _HALF_WIDTH * factor + 1, 1 / factor, window=("kaiser", _KAISER_BETA)))

"""Fit a recording to EDF's terms: limits of eight characters, integers of 16 or 24 bits, and whole data records."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.errors import DataError
from ecgcodec.formats.conversion import Extent
from ecgcodec.formats.edf.header import LIMIT_FIELDS, Raw
from ecgcodec.formats.packing import STORAGES
from ecgcodec.formats.text import plain_number
from ecgcodec.header import Header, Signal

_WIDTH = 8
_MOST_RECORDS = 10**_WIDTH - 1
_SEARCHED_STEPS = 1 << 16
_NEGLIGIBLE_STEPS = 1e-3
_SHORTEST_RECORD_S, _LONGEST_RECORD_S = 0.05, 10


@dataclass(frozen=True)
class Fit:
    """A signal as it is written, its header fields, and the most that a value moves, in its unit."""

    signal: Signal
    fields: Raw
    error: float = 0.0


def spans_format(signal: Signal, extent: Extent, format: int) -> bool:
    """Whether a signal's integers, and one more for its invalid samples, are few enough for a sample format."""
    low, high = extent.ends
    return signal.dtype == "int32" and high - low + bool(extent.invalid) < 1 << format


def fit_signal(name: str, signal: Signal, extent: Extent, format: int) -> Fit:
    """Keep the integers if they fit, and otherwise spread the values over all that the format has."""
    lowest, highest = STORAGES[format].invalid, STORAGES[format].highest
    low, high = extent.ends
    if spans_format(signal, extent, format):
        low -= bool(extent.invalid)
        shift = 0 if lowest <= low and high <= highest else lowest - int(low)
        signal = replace(signal, baseline=signal.baseline + shift)
        bottom = _best_limit(signal, np.arange(max(lowest, low + shift - _SEARCHED_STEPS), low + shift + 1))
        top = _best_limit(signal, np.arange(min(highest, high + shift + _SEARCHED_STEPS), high + shift - 1, -1))
        if bottom[0] < top[0] and (error := max(bottom[2], top[2])) < 0.5:
            fields = _fields(bottom[1], top[1], bottom[0], top[0])
            moved = error / abs(signal.gain) if error > _NEGLIGIBLE_STEPS else 0.0
            return Fit(replace(signal, minimum=bottom[0], maximum=top[0], invalid=bottom[0]), fields, moved)
        signal = replace(signal, baseline=signal.baseline - shift)
    ends = (np.array(extent.ends) - signal.baseline) / signal.gain
    margin = max(np.ptp(ends) / highest, 1e-6)
    limits = _written(np.array([ends.min() - margin, ends.max() + margin]), np.array([-0.5, 0.5]))
    if not np.isfinite(limits).all():
        peak = np.abs(ends).max()
        raise DataError(f"{name}: lead {signal.name!r} reaches {peak:g}, which EDF cannot hold. Use wfdb, csv or npy.")
    gain = float((highest - lowest) / np.ptp(limits))
    fitted = Signal(signal.name, signal.unit, gain, lowest - limits[0] * gain, lowest + 1, highest, lowest)
    return Fit(fitted, _fields(limits[0], limits[1], lowest, highest), 0.5 / gain)


def record_length(header: Header, frames: int, usual: int | None) -> tuple[int, Decimal, bool]:
    """Frames in a data record, its duration, and whether that gives the rate exactly.

    The records are about a second long and, if there is a way, end where the recording pauses and where it stops.
    """
    rate = Fraction(header.frame_rate).limit_denominator(10**6)
    fewest = -(-frames // _MOST_RECORDS)
    most = math.ceil(rate * (1 if rate.denominator == 1 else _LONGEST_RECORD_S))
    lengths = np.arange(max(fewest, 1), max(most, fewest, usual or 1) + 1)
    durations = lengths / float(rate)
    errors = np.abs(_written(durations) / durations - 1)
    exact = lengths[errors < 1e-12] if (errors < 1e-12).any() else lengths[[np.nanargmin(errors)]]
    pauses = math.gcd(*(frame for frame, _ in header.breaks))
    shortest = min(_SHORTEST_RECORD_S * float(rate), frames)
    choices = (
        exact[(math.gcd(frames, pauses) % exact == 0) & (exact >= (0 if pauses else shortest))],
        exact[pauses % exact == 0],
        exact,
    )
    found = next(choice for choice in choices if len(choice))
    length = usual if usual is not None and usual in found else int(found[np.argmin(np.abs(found - float(rate)))])
    duration = _written(np.array([length / float(rate)]))[0]
    return length, Decimal(plain_number(duration)), math.isclose(length / duration, header.frame_rate, rel_tol=1e-9)


def _best_limit(signal: Signal, stored: Array) -> tuple[int, float, float]:
    """The first integer whose physical value is best written in eight characters, that value, and its error."""
    physical = (stored - signal.baseline) / signal.gain
    written = _written(physical)
    errors = np.nan_to_num(np.abs(written - physical) * abs(signal.gain), nan=np.inf)
    best = np.argmin(np.maximum(errors, 1e-7))
    return int(stored[best]), float(written[best]), float(errors[best])


def _written(values: Floats, bias: Floats | float = 0.0) -> Floats:
    """Values rounded to eight characters, or NaN where they need more. A bias of a half rounds up."""
    digits = np.floor(np.log10(np.maximum(np.abs(values), 1))) + 1 + (values < 0)
    scale = 10.0 ** np.maximum(_WIDTH - 1 - digits, 0)
    rounded = np.rint(values * scale + bias) / scale
    return np.where((rounded < 10**_WIDTH) & (rounded > -(10 ** (_WIDTH - 1))), rounded + 0.0, np.nan)


def _fields(*limits: float) -> Raw:
    return {field: plain_number(limit).encode() for field, limit in zip(LIMIT_FIELDS, limits, strict=True)}

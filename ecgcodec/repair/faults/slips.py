"""Slipped leads: a lead that is shifted in time against the others.

The other leads predict a sound lead best at no lag. They predict a slipped one far better at the lag of its slip.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.repair.filters import best_spans, smooth

_FEWEST_LEADS = 5
_WINDOW_S, _SHORTEST_SLIP_S = 2.5, 1.5
_MOST_INVALID = 0.2
_SEARCH_RATE_HZ = 200.0
_BAND_S = 0.02  # Less a mean of this width, a lead is mostly its QRS complexes, which fix the time best.
_LEAST_SHIFT_S, _MOST_SHIFT_S = 0.0075, 1.0
_SUSPECT = 0.04  # The share of a lead's power that the others leave unexplained at no lag.
_FITS = 0.3  # The same, at the lag of a slip.
_GAIN = 4.0  # The least ratio of the two.
_RIDGE = 1e-4
_END_S = 1.5  # A slip shows only in beats, so one that comes this close to an end is taken to reach it.
_SPAN_COST = 0.2  # Of what moving gains in the first window.
_QRS_S = 0.1
_MOST_SLIPS = 3


def can_find_slips(leads: Floats, fs: float) -> bool:
    return leads.shape[1] >= _WINDOW_S * fs and len(_usable(leads)) >= _FEWEST_LEADS


def _usable(leads: Floats) -> Ints:
    return np.flatnonzero(np.isnan(leads).mean(axis=1) < _MOST_INVALID)


def slips(leads: Floats, fs: float) -> Iterator[tuple[int, int, int, int]]:
    """Row, first sample, end and delay in samples of each slip in `leads` (leads, samples), NaN where invalid."""
    rows = _usable(leads)
    waves = np.nan_to_num(leads[rows] - smooth(leads[rows], _BAND_S * fs))
    waves /= np.sqrt(np.mean(waves**2, axis=1, keepdims=True)) + 1e-300
    for _ in range(_MOST_SLIPS):
        confirmed = (_confirmed(waves, fs, *candidate) for candidate in _candidates(waves, fs)[:_MOST_SLIPS])
        if not (slip := next(filter(None, confirmed), None)):
            return
        row, first, end, delay = slip
        yield int(rows[row]), first, end, delay
        waves[row, first:end] = np.nan_to_num(moved_back(waves[row, first:end], delay))


def moved_back(values: Floats, delay: int) -> Floats:
    """`values` (samples,) earlier by `delay` samples, which may be negative, and NaN where none are left."""
    padded = np.pad(values, abs(delay), constant_values=np.nan)
    return padded[abs(delay) + delay :][: len(values)]


def _candidates(waves: Floats, fs: float) -> list[tuple[int, slice, int]]:
    """Row, window and delay wherever a short window fits far better at a lag. The greatest gain comes first."""
    step = max(1, int(fs / _SEARCH_RATE_HZ))
    coarse = smooth(waves, step / 2)[:, ::step] if step > 1 else waves
    length, reach = coarse.shape[1], round(_MOST_SHIFT_S * fs / step)
    padded = np.pad(coarse, ((0, 0), (reach, reach)))
    edges = np.linspace(0, length, int(waves.shape[1] / (_WINDOW_S * fs)) + 1).astype(int).tolist()
    found = []
    for first, end in pairwise(edges):
        window = coarse[:, first:end]
        products = window @ window.T + _RIDGE * (end - first) * np.eye(len(window))
        precision = np.linalg.inv(products)
        suspects = np.flatnonzero(1 / (np.diag(precision) * np.diag(products)) > _SUSPECT).tolist()
        size = 1 << (end - first + 2 * reach).bit_length()
        spectra = np.fft.rfft(window, size).conj() if suspects else window
        for row in suspects:
            around = padded[row, first : end + 2 * reach]
            cross = np.fft.irfft(spectra * np.fft.rfft(around, size))[:, : 2 * reach + 1]
            without = precision - np.outer(precision[row], precision[row]) / precision[row, row]
            sums = np.r_[0, np.cumsum(around**2)]
            powers = sums[end - first :] - sums[: 2 * reach + 1] + _RIDGE * (end - first)
            unexplained = 1 - (cross * (without @ cross)).sum(axis=0) / powers
            best = int(unexplained.argmin())
            gain = unexplained[reach] / max(unexplained[best], _RIDGE)
            if gain > _GAIN / 2 and unexplained[best] < _FITS:
                found.append((-gain, row, first * step, end * step, (best - reach) * step))
    return [(row, slice(first, end), delay) for _, row, first, end, delay in sorted(found)]


def _confirmed(waves: Floats, fs: float, row: int, window: slice, delay: int) -> tuple[int, int, int, int] | None:
    """Grow a candidate to the span that fits better when moved, and settle its delay on the whole of that."""
    lead, others = waves[row], np.delete(waves, row, axis=0)
    predicted = _predicted(others, np.nan_to_num(moved_back(lead, delay)), window)
    gains = np.nan_to_num((lead - predicted) ** 2 - (moved_back(lead, delay) - predicted) ** 2)
    first, end = _extent(gains, window, round(_END_S * fs) + abs(delay))
    if end - first < _SHORTEST_SLIP_S * fs + abs(delay):
        return None

    def unexplained(by: int) -> float:
        moved, part = np.nan_to_num(moved_back(lead, by)), slice(max(first, -by), min(end, len(lead) - by))
        return float(np.sum((moved - _predicted(others, moved, part))[part] ** 2) / (np.sum(moved[part] ** 2) + 1e-300))

    step = max(1, int(fs / _SEARCH_RATE_HZ))
    least, delay = min((unexplained(by), by) for by in range(delay - step, delay + step + 1))
    if abs(delay) < _LEAST_SHIFT_S * fs or least > _FITS or unexplained(0) < max(_GAIN * least, _SUSPECT):
        return None
    # A sound lead under an artefact fits better a beat away too, but it still has its beats in place.
    in_place = lead[first:end] @ predicted[first:end] / (predicted[first:end] @ predicted[first:end] + 1e-300)
    if abs(delay) > _QRS_S * fs and in_place > 0.5:
        return None
    # In the lead as it was recorded, the slipped samples lie later by the delay.
    return row, max(0, first + min(delay, 0)), min(len(lead), end + max(delay, 0)), delay


def _extent(gains: Floats, window: slice, reach: int) -> tuple[int, int]:
    """The span around `window` in which moving gains. It is taken on to an end within `reach`, unless that loses."""
    cost = _SPAN_COST * max(float(gains[window].sum()), 1e-300)
    spans = best_spans(gains, cost)
    spans = spans[(spans[:, 0] < window.stop) & (spans[:, 1] > window.start)]
    if not len(spans):
        return 0, 0
    first, end = int(spans[0, 0]), int(spans[-1, 1])
    first = 0 if first < reach and gains[:first].sum() > -cost / 2 else first
    return first, len(gains) if end > len(gains) - reach and gains[end:].sum() > -cost / 2 else end


def _predicted(others: Floats, lead: Floats, part: slice) -> Floats:
    """The regression of `lead` on `others` (leads, samples) that is fitted on `part`."""
    seen = others[:, part]
    products = seen @ seen.T + _RIDGE * (seen.shape[1] + 1) * np.eye(len(seen))
    return np.asarray(np.linalg.solve(products, seen @ lead[part]) @ others)

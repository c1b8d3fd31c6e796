"""Noise in a single lead: what one ECG lead shows that neither its other beats nor the other leads explain.

An ectopic beat is unlike the other beats too, but it is so in all leads at once.
"""

from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Bools, Floats, Ints
from ecgcodec.beats.detect import detect_beats
from ecgcodec.repair.filters import at_length, cut_cycles, merge, resample, running_rms, runs, smooth, without_holes

RATE_HZ = 125.0
SHORTEST_RECORD_S = 3.0
_QUICK_S, _WIDE_S = 0.08, 1.0  # Less a mean of these widths, a lead keeps what is above about 2 Hz, or 0.2 Hz.
_LEVEL_S = 0.2
_CYCLE_S = (0.24, 0.44)
_QUIET = 0.2
_JOIN_S, _SPREAD_S = 0.7, 1.0
_LONG_S, _BRIEF_S = 1.8, 0.8
_BRIEF_FACTOR = 4.0
_MANY_LEADS = 4
_ALL_DEVIATE = 3.0
# A stretch starts and ends at these multiples of the lead's quiet level, and must keep up the last.
_RISE, _FADE, _KEPT_RISE = 1.8, 1.4, 2.2
# It must reach these shares of the lead's size, above 2 Hz and in all, and this multiple of the other leads' deviation.
_QUICK_SHARE, _WIDE_SHARE, _OVER_OTHERS = 0.12, 0.45, 2.0


@dataclass(frozen=True, eq=False)
class _Leads:
    """Arrays (leads, samples) at RATE_HZ, 0 where invalid.

    `residual` is `fast` less the most similar beats. `deviation` is its running RMS, NaN where invalid.
    `sizes` (leads,) is each lead's RMS where it is lowest.
    """

    valid: Bools
    wide: Floats
    fast: Floats
    residual: Floats
    deviation: Floats
    sizes: Floats


def noisy_spans(leads: Floats, fs: float, limbs: Bools) -> tuple[list[Ints], Floats]:
    """Spans (count, 2) of noise in each of `leads` (leads, samples), which share a unit and are NaN where invalid.

    `limbs` (leads,) marks the limb leads: they share electrodes, so they may not predict each other. The second
    result (leads, samples at RATE_HZ) is how unlike its other beats each lead is.
    """
    found = [np.empty((0, 2), np.int64)] * len(leads)
    count = int(leads.shape[1] * RATE_HZ / fs)
    usable = np.flatnonzero(np.count_nonzero(~np.isnan(leads), axis=1) >= SHORTEST_RECORD_S * fs)
    deviation = np.full((len(leads), count), np.nan)
    if len(usable) < 2:
        return found, deviation
    seen = _prepare(leads[usable], fs, count)
    deviation[usable] = seen.deviation
    for lead, position in enumerate(usable.tolist()):
        others = np.flatnonzero(~limbs[usable] if limbs[position] else np.arange(len(usable)) != lead)
        spans = _noise_in(seen, lead, others) if len(others) else found[position]
        found[position] = np.rint(spans * (leads.shape[1] / count)).astype(np.int64)
    return found, deviation


def _prepare(leads: Floats, fs: float, count: int) -> _Leads:
    valid = np.array([~at_length(np.isnan(lead), count) for lead in leads])
    rows = np.where(valid, [resample(without_holes(lead), fs / RATE_HZ, count) for lead in leads], np.nan)
    wide, fast = (np.nan_to_num(rows - smooth(rows, width * RATE_HZ)) for width in (_WIDE_S, _QUICK_S))
    beats = detect_beats(rows, RATE_HZ)
    residual = np.array([_unlike_other_beats(row, beats) for row in fast]) * valid
    deviation = np.where(valid, _level(residual, _LEVEL_S), np.nan)
    sizes = np.array([_quiet(row[own]) for row, own in zip(_level(wide, 0.5), valid, strict=True)])
    return _Leads(valid, wide, fast, residual, deviation, np.maximum(sizes, 0.7 * np.median(sizes) + 1e-30))


def _level(values: Floats, width_s: float) -> Floats:
    return running_rms(values, width_s * RATE_HZ)


def _quiet(levels: Floats) -> float:
    rank = int(_QUIET * len(levels))
    return float(np.partition(levels, rank)[rank]) + 1e-30 if len(levels) else 1e-30


def _unlike_other_beats(lead: Floats, beats: Ints) -> Floats:
    """The lead less, in each cycle, the mean of the two other cycles that are most like it."""
    if len(beats) < 3:
        return lead
    before, after = (round(seconds * RATE_HZ) for seconds in _CYCLE_S)
    cycles = cut_cycles(lead[None], beats, before, after, outside=0)[:, 0]
    distances = np.einsum("ij,ij->i", cycles, cycles) - 2 * cycles @ cycles.T
    np.fill_diagonal(distances, np.inf)
    shifts = beats[np.argsort(distances, axis=1)[:, :2]] - beats[:, None]
    index = np.arange(len(lead))
    own = np.searchsorted(beats[:-1] + 0.65 * np.diff(beats), index)
    return np.asarray(lead - lead.take(index + shifts[own].T, mode="clip").mean(axis=0))


def _unexplained(rows: Floats, lead: int, others: Ints, valid: Bools) -> Floats:
    """The running RMS of what a regression on `others` leaves of a lead. Noisy stretches get little weight."""
    target, sources, weights = rows[lead], rows[others], valid.astype(np.float64)
    for _ in range(3):
        weighted = sources * weights
        products = weighted @ sources.T
        products += (1e-3 * np.trace(products) / len(others) + 1e-300) * np.eye(len(others))
        level = _level((target - np.linalg.solve(products, weighted @ target) @ sources) * valid, _LEVEL_S)
        weights = valid / (1 + (level / _quiet(level[valid])) ** 2)
    return level


def _noise_in(seen: _Leads, lead: int, others: Ints) -> Ints:
    valid, size, deviation = seen.valid[lead], seen.sizes[lead], np.nan_to_num(seen.deviation[lead])
    around = _across_leads(np.delete(seen.deviation, lead, axis=0), 0.5)
    # With few leads to compare, a beat that is large in one of them looks more like noise.
    strictness = 1 if len(seen.valid) >= _MANY_LEADS else 2
    over_others = strictness * _OVER_OTHERS
    if (
        np.count_nonzero((deviation > _QUICK_SHARE * size) & (deviation > over_others * around))
        < _BRIEF_S * RATE_HZ / 2
    ):
        return np.empty((0, 2), np.int64)
    level = np.minimum.reduce(
        [deviation, *(_unexplained(rows, lead, others, valid) for rows in (seen.fast, seen.residual))]
    )
    quiets = np.array([_quiet(row[own]) for row, own in zip(seen.deviation, seen.valid, strict=True)])
    rise = level / min(_quiet(level[valid]), 1.5 * float(np.median(quiets)))
    shared = np.sqrt(np.fmax(_across_leads(seen.deviation / quiets[:, None], 0.3), 1))
    wide = _unexplained(seen.wide, lead, others, valid)
    kept = []
    for first, end in merge(runs(rise > _RISE * shared), _JOIN_S * RATE_HZ).tolist():
        part = slice(first, end)
        # Where all leads deviate, as in a run of ectopic beats, noise must stand out from every predictor.
        widespread = np.median(shared[part]) ** 2 > _ALL_DEVIATE
        rival = np.nan_to_num(seen.deviation[others, part]).max(axis=0) if widespread else around[part]
        factor = 1 if end - first >= _LONG_S * RATE_HZ else _BRIEF_FACTOR
        # A beat that is cut off by an end is unlike the others anyway, so brief noise does not count there.
        shortest_s = _BRIEF_S if first > 0 and end < len(valid) else _LONG_S
        if (
            end - first >= shortest_s * RATE_HZ
            and np.median(rise[part]) > _KEPT_RISE
            and np.median(level[part]) > strictness * factor * _QUICK_SHARE * size
            and np.mean(wide[part] ** 2) > factor * (_WIDE_SHARE * size) ** 2
            and np.median(deviation[part]) > factor**0.5 * over_others * np.median(rival)
        ):
            kept.append(_spread(rise > _FADE * shared, first, end))
    return merge(np.array(kept, np.int64).reshape(-1, 2), _JOIN_S * RATE_HZ)


def _across_leads(levels: Floats, quantile: float) -> Floats:
    """A quantile at each sample of the `levels` (leads, samples) that are not NaN. NaN where all are."""
    ranks = (quantile * np.count_nonzero(~np.isnan(levels), axis=0)).astype(int)
    return np.asarray(np.take_along_axis(np.sort(levels, axis=0), ranks[None], axis=0)[0])


def _spread(raised: Bools, first: int, end: int) -> tuple[int, int]:
    """Noise fades in and out, so a stretch takes in what is still `raised` next to it."""
    reach = round(_SPREAD_S * RATE_HZ)
    before, after = raised[max(first - reach, 0) : first][::-1], raised[end : end + reach]
    return first - int(np.append(before, False).argmin()), end + int(np.append(after, False).argmin())

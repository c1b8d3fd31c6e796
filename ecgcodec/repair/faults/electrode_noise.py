"""Faults of one electrode: noise, baseline jumps and a lead-off. Each lies along one known direction in lead space.

An electrode's innovation is what a regression on the other electrodes and on the median beat leaves of its potential.
A fault raises one electrode's innovation. An ectopic or paced beat departs from the median beat at many electrodes.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecgcodec.arrays import Bools, Floats, Ints
from ecgcodec.beats.detect import detect_beats
from ecgcodec.repair.electrodes import ELECTRODES, is_one_electrode
from ecgcodec.repair.faults.jumps import Jump, displaced_spans, find_jumps
from ecgcodec.repair.faults.noise import SHORTEST_RECORD_S
from ecgcodec.repair.filters import (
    best_spans,
    cut_cycles,
    mask_of,
    merge,
    resample,
    running_rms,
    runs,
    smooth,
    without_holes,
)

_FEWEST_ELECTRODES = 6
_RATE_HZ = 125.0
_LIMBS = 3
_LONGEST_HOLE_S = 0.1  # An electrode with more invalid samples than this is left out.
_BASELINE_S, _TOP_BAND_S = 0.15, 0.006  # Less a mean of these widths, a signal keeps what is above 2 Hz, or 40 Hz.
_LEVEL_S, _DEPARTURE_S = 0.064, 0.032
_QRS_S, _LEAST_QRS = 0.06, 0.25
_CYCLE_S = (0.4, 0.7)
_QUIET_QUANTILE = 0.2
_FLOOR_UV, _RIDGE_UV = 2.0, 5.0
# A span's level is over this multiple of the electrode's quiet level, allowing for what all electrodes show.
_RISE, _COMMON_POWER, _SPAN_COST_S = 1.9, 0.8, 0.45
_SHORTEST_NOISE_S = 1.4
_MEDIAN_UV, _RMS_UV = 38.0, 65.0  # The least innovation that is a fault.
_OVER_OTHERS, _SUSPECT = 3.0, 4.0
_REPEATING_S, _MOST_REPETITION = (0.08, 0.4), 0.7
# Waves of atrial fibrillation and flutter last, do not follow the beats, and may show at one of these alone.
ATRIAL_ELECTRODES, _ATRIAL_UV = ("V1", "LL"), 90.0
_END_S = 0.5  # A span that comes this close to an end is taken to reach it.
_BLUR_S = 0.35  # How far the filters spread a jump.


Kind = Literal["noise", "jump", "repeating"]  # The last is no fault.


@dataclass(frozen=True, eq=False)
class _Evidence:
    """The `beats` of all shapes, and arrays (electrodes, samples) in microvolts at _RATE_HZ.

    `departures` are the waves less the median beat, against the median electrode. `levels` is the running RMS of the
    innovations at all frequencies above the baseline, and `offsets` is the innovations with the baseline.
    """

    beats: Ints
    departures: Floats
    departure_levels: Floats
    levels: Floats
    offsets: Floats


def usable_electrodes(potentials: Floats, fs: float) -> Ints:
    """The rows of `potentials` (9, samples) that can be checked: the limbs and enough of the chest, or else none."""
    valid = ~np.isnan(potentials)
    rows = np.flatnonzero(np.count_nonzero(valid[0] & ~valid, axis=1) <= _LONGEST_HOLE_S * fs)
    enough = len(rows) >= _FEWEST_ELECTRODES and valid[0].sum() >= SHORTEST_RECORD_S * fs
    return rows if enough else rows[:0]


def electrode_spans(potentials: Floats, rows: Ints, fs: float) -> tuple[list[tuple[int, Ints, Kind]], bool]:
    """Electrode, spans (count, 2) and kind of each fault, and whether all else is so quiet that no lead can be noisy.

    `potentials` (9, samples) are in microvolts, NaN where invalid, and `rows` are its `usable_electrodes`.
    """
    valid = ~np.isnan(potentials[0])
    evidence = _evidence(np.array([without_holes(np.where(valid, row, np.nan)) for row in potentials[rows]]), fs)
    scale, quiet = len(valid) / evidence.levels.shape[1], _quiet(evidence.levels)
    relative = evidence.levels / quiet
    rises = relative / np.maximum(np.sort(relative, axis=0)[len(rows) // 3], 1) ** _COMMON_POWER
    suspect = (rises > _RISE) | (evidence.levels > _SUSPECT * _across(evidence.levels))
    found: list[tuple[int, Ints, Kind]] = []
    for row in np.flatnonzero(evidence.levels.max(axis=1) > _RMS_UV).tolist():
        jumps = find_jumps(evidence.offsets, row, _RATE_HZ)
        lasting_uv = _ATRIAL_UV if ELECTRODES[rows[row]] in ATRIAL_ELECTRODES else _MEDIAN_UV
        noise, repeating = _noise(evidence, row, rises[row], jumps, lasting_uv)
        jumps = [jump for jump in jumps if not mask_of(noise, rises.shape[1])[jump.at]]
        displaced, free = displaced_spans(evidence.offsets[row], jumps, _RATE_HZ), valid
        kinds: dict[Kind, Ints] = {"noise": noise, "jump": displaced, "repeating": repeating}
        for kind, spans in kinds.items():
            mask = mask_of(np.rint(spans * scale).astype(np.int64), len(valid))
            found.append((int(rows[row]), runs(mask & free), kind))
            free = free & ~mask
    sustained = smooth(suspect.astype(np.float64), _SHORTEST_NOISE_S * _RATE_HZ / 4) > 0.75
    return [each for each in found if len(each[1])], not sustained.any()


def detached_electrode(potentials: Floats, span: slice, pair: tuple[int, int], fs: float) -> int | None:
    """Which of a `pair` of limb electrodes came off, given that the lead between them is flat in `span`.

    The direction that best explains the span, in the metric of the rest of the record, decides. None if the rest is
    too short, or if the best direction is the recorder's channel, which leaves the chest leads as they were.
    """
    rows = usable_electrodes(potentials, fs)
    rest = ~np.isnan(potentials[0])
    rest[span] = False
    if not len(rows) or rest.sum() < SHORTEST_RECORD_S * fs / 2:
        return None
    waves = np.nan_to_num(potentials[rows] - smooth(potentials[rows], _BASELINE_S * fs))
    waves -= waves.mean(axis=0)
    precision = np.linalg.inv(np.cov(waves[:, rest]) + _RIDGE_UV**2 * np.eye(len(rows)))
    electrodes = np.eye(len(rows))[list(pair)]
    channels = electrodes - (np.arange(len(rows)) < _LIMBS) / _LIMBS
    directions = np.vstack([electrodes - 1 / len(rows), channels])
    filters = directions @ precision
    best = int(np.argmax((filters @ waves[:, span]).var(axis=1) / (filters * directions).sum(axis=1)))
    return pair[best] if best < len(pair) else None


def _evidence(potentials: Floats, fs: float) -> _Evidence:
    count = int(potentials.shape[1] * _RATE_HZ / fs)
    coarse = np.array([resample(row, fs / _RATE_HZ, count) for row in potentials])
    # Each electrode is in only two of these differences, so a bad one leaves the others to show the beats.
    beats = detect_beats(coarse - np.roll(coarse, 1, axis=0), _RATE_HZ)
    baselines = smooth(coarse, _BASELINE_S * _RATE_HZ)
    waves = coarse - baselines
    every_beat, beats = _sorted_beats(waves, beats)
    template = _median_beat(waves, beats)
    departures = waves - template
    departures -= _across(departures)
    innovations = _innovations(waves, template, running_rms(departures, 2 * _LEVEL_S * _RATE_HZ))
    top = _top_band_powers(potentials, fs, count) if fs > 1.5 * _RATE_HZ else 0
    levels, departure_levels = (
        np.sqrt(smooth(rows**2 + top, width_s * _RATE_HZ) + _FLOOR_UV**2)
        for rows, width_s in ((innovations, _LEVEL_S), (departures, _DEPARTURE_S))
    )
    baselines -= _median_beat(baselines - smooth(baselines, _RATE_HZ), beats)
    middles = np.median(baselines[:, ::8], axis=1, keepdims=True)
    offsets = innovations + baselines - _across(baselines - middles) - _across(middles)
    return _Evidence(every_beat, departures, departure_levels, levels, offsets)


def _across(rows: Floats) -> Floats:
    """The median across electrodes."""
    return np.asarray(np.sort(rows, axis=0)[len(rows) // 2])


def _quiet(levels: Floats) -> Floats:
    rank = int(_QUIET_QUANTILE * levels.shape[1])
    return np.maximum(np.partition(levels, rank)[:, rank, None], _FLOOR_UV)


def _sorted_beats(waves: Floats, beats: Ints) -> tuple[Ints, Ints]:
    """The beats that show at most electrodes, as a step at one does not, and those that are like the median beat."""
    if len(beats) < 3:
        return beats, beats
    reach = round(_QRS_S * _RATE_HZ)
    complexes = cut_cycles(waves - _across(waves), beats, reach, reach, outside=0)
    median = np.sort(complexes, axis=0)[len(beats) // 2]
    gains = (complexes * median).sum(axis=2) / ((median**2).sum(axis=1) + _FLOOR_UV)
    sizes = np.median(complexes.std(axis=2), axis=1)
    return beats[sizes > _LEAST_QRS * np.median(sizes)], beats[np.median(gains, axis=1) > _LEAST_QRS]


def _median_beat(waves: Floats, beats: Ints) -> Floats:
    """`waves` (electrodes, samples) with each beat replaced by the median of all beats."""
    if len(beats) < 3:
        return np.zeros(waves.shape)
    before, after = (round(seconds * _RATE_HZ) for seconds in _CYCLE_S)
    cycles = np.sort(cut_cycles(waves, beats, before, after, outside=None), axis=0)
    median = (cycles[len(beats) // 2] + cycles[(len(beats) - 1) // 2]) / 2
    index = np.arange(waves.shape[1])
    nearest = beats[np.searchsorted(beats[:-1] + 0.65 * np.diff(beats), index)]
    return np.asarray(median.take(index - nearest + before, axis=1, mode="clip"))


def _innovations(waves: Floats, template: Floats, levels: Floats) -> Floats:
    """Iteratively reweighted least squares, in which each electrode's noisy samples get little weight.

    With the covariance S and an electrode's direction a, the filter of least variance that passes a is S^-1 a, scaled.
    """
    count = len(waves)
    rows = np.vstack([waves - waves.mean(axis=0), template - template.mean(axis=0)])
    directions = np.eye(count, 2 * count) - np.repeat([1 / count, 0], count)
    for _ in range(2):
        weights = 1 / (1 + (levels / _quiet(levels) / 2) ** 2)
        covariances = np.array([(rows * own) @ rows.T / own.sum() for own in weights])
        covariances += _ridge(covariances[0])
        filters = np.linalg.solve(covariances, directions[..., None])[..., 0]
        innovations = filters / (filters * directions).sum(axis=1, keepdims=True) @ rows
        levels = running_rms(innovations, 2 * _LEVEL_S * _RATE_HZ)
    return np.asarray(innovations)


def _ridge(covariance: Floats) -> Floats:
    return np.asarray((_RIDGE_UV**2 + 1e-9 * np.trace(covariance)) * np.eye(len(covariance)))


def _top_band_powers(potentials: Floats, fs: float, count: int) -> Floats:
    """The squared innovations of the band that _RATE_HZ loses, where muscle noise and mains hum lie."""
    top = potentials - smooth(potentials, _TOP_BAND_S * fs)
    top -= top.mean(axis=0)
    covariance = top @ top.T / top.shape[1]
    filters = np.linalg.inv(covariance + _ridge(covariance))
    filters -= filters.mean(axis=1, keepdims=True)
    edges = (np.arange(count) * (fs / _RATE_HZ)).astype(int)
    sums = np.add.reduceat((filters / np.diag(filters)[:, None] @ top) ** 2, edges, axis=1)
    return np.asarray(sums / np.diff(edges, append=top.shape[1]))


def _noise(evidence: _Evidence, row: int, rise: Floats, jumps: list[Jump], lasting_uv: float) -> tuple[Ints, Ints]:
    """The spans in which `rise`, the electrode's level over the expected one, shows a fault, and those that repeat."""
    levels = evidence.levels[row]
    reach = round(_BLUR_S * _RATE_HZ)
    apart = ~mask_of(np.array([(at - reach, at + reach) for at, _ in jumps], np.int64).reshape(-1, 2), len(levels))
    spans = best_spans(np.log(rise / _RISE).clip(-1, 1), _SPAN_COST_S * _RATE_HZ)
    # An electrode that never falls below `lasting_uv` has no rise of its own, so it is held against the others.
    if _quiet(levels[None]) > lasting_uv:
        others = _across(np.delete(evidence.levels, row, axis=0))
        over = np.log(levels / others / _RISE).clip(-1, 1)
        spans = np.vstack([spans, best_spans(over, 2 * _SPAN_COST_S * _RATE_HZ)])
    spans = spans[np.diff(spans)[:, 0] >= _SHORTEST_NOISE_S * _RATE_HZ]
    repeats = np.array([_repetition(evidence, row, slice(*span)) > _MOST_REPETITION for span in spans], bool)
    kept = [span for span in spans[~repeats].tolist() if _is_noise(evidence, row, slice(*span), apart)]
    ends = np.array([[0, 0], [len(levels), len(levels)]])
    joined = merge(np.vstack([ends, *kept]), _END_S * _RATE_HZ)
    return np.asarray(joined[joined[:, 0] < joined[:, 1]]), spans[repeats]


def _is_noise(evidence: _Evidence, row: int, span: slice, apart: Bools) -> bool:
    """`apart` (samples,) is False next to jumps, which raise the level too."""
    levels = evidence.levels[row, span]
    if apart[span].mean() < 0.3:
        return False
    others = _across(np.delete(evidence.levels[:, span], row, axis=0))
    return bool(
        np.median(levels[apart[span]]) > _MEDIAN_UV
        and np.mean(levels**2) > _RMS_UV**2
        and np.median(levels / others) > _OVER_OTHERS
        and is_one_electrode(evidence.departures[:, span], evidence.departure_levels[:, span], row)
        and _shows_between_beats(evidence, row, span)
    )


def _shows_between_beats(evidence: _Evidence, row: int, span: slice) -> bool:
    """A pacing spike that differs from beat to beat spreads through the baseline filter, but adds no detail there."""
    departures = evidence.departures[:, span]
    details = running_rms(departures - smooth(departures, _DEPARTURE_S * _RATE_HZ), _DEPARTURE_S * _RATE_HZ)
    has_detail = np.median(details[row] - 2 * _across(details)) > _RIDGE_UV
    return bool(has_detail or np.quantile(evidence.departure_levels[row, span], 0.25) > _RMS_UV)


def _repetition(evidence: _Evidence, row: int, span: slice) -> float:
    """The median correlation of one electrode's departures from each beat in `span` to the next.

    A change that repeats with the beat, such as an ST shift under one electrode, may be the heart's.
    """
    before, after = (round(seconds * _RATE_HZ) for seconds in _REPEATING_S)
    beats, departures = evidence.beats, evidence.departures[row]
    inside = beats[(beats >= span.start) & (beats < span.stop - after // 2)]
    if len(inside) < 2:
        return 0.0
    cycles = np.diff(cut_cycles(smooth(departures, 2)[None], inside, before, after, outside=None)[:, 0])
    powers = (cycles[1:] ** 2 + cycles[:-1] ** 2).sum(axis=1) / 2 + _FLOOR_UV
    return float(np.median((cycles[1:] * cycles[:-1]).sum(axis=1) / powers))

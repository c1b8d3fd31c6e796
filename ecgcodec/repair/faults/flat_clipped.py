"""Faults that show as samples that do not move: flat lines and clipping."""

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.repair.filters import merge, runs

_LOWEST_RATE_HZ = 20.0  # Slower signals, such as saturation or temperature, stand still as a matter of course.
_FLAT_ECG_S, _FLAT_OTHER_S = 0.6, 2.0
_FEWEST_STEPS = 12  # A wave that is lower than this has a level top from rounding alone.
_SMALLEST_HEIGHT, _SMALLEST_FALL = 0.15, 0.03  # Of the signal's range nearby.
_SHORTEST_CLIP_S = 0.006
_LONG_CLIP_S = 0.04
_EXTREME_S = 0.2
_SHOULDER_S = 0.012
_SHARP = 2.0
_SAME_STRETCH_S = 2.5
_SHORTEST_STRETCH_S = 1.4
_MARGIN_S = 1.0


def flat_spans(values: Floats, fs: float, *, is_ecg: bool) -> Ints:
    """Spans (count, 2) in which a signal (samples,) keeps one value for longer than a live one does."""
    if fs < _LOWEST_RATE_HZ:
        return np.empty((0, 2), np.int64)
    spans = _level_spans(values)
    lengths = np.diff(spans)[:, 0]
    shortest = (_FLAT_ECG_S if is_ecg else _FLAT_OTHER_S) * fs
    brief = lengths < shortest
    # A signal that is often level for a moment is coarse, or a trend. Only a far longer standstill is a fault in it.
    if lengths[brief & (lengths > shortest / 10)].sum() > 0.3 * (len(values) - lengths[~brief].sum()):
        shortest *= 3
    return np.asarray(spans[lengths >= shortest])


def clipped_spans(values: Floats, fs: float) -> list[tuple[int, int, tuple[float, float]]]:
    """First sample, end, and low and high rail of each stretch in which a signal's peaks are cut off level."""
    steps = np.abs(np.diff(values))
    steps = steps[steps > 0]
    if fs < _LOWEST_RATE_HZ or not len(steps):
        return []
    step = float(np.partition(steps, len(steps) // 50)[len(steps) // 50])
    found, levels = [], _level_spans(values)
    levels = levels[levels[:, 1] - levels[:, 0] >= max(3, _SHORTEST_CLIP_S * fs)]
    for sign in (1, -1):
        for first, end, rail in _cut_off(sign * values, levels, fs, step):
            found.append((first, end, (-np.inf, rail) if sign > 0 else (-rail, np.inf)))
    return found


def _level_spans(values: Floats) -> Ints:
    return np.asarray(runs(np.asarray(values[1:] == values[:-1])) + np.array([0, 1]))


def _cut_off(values: Floats, levels: Ints, fs: float, step: float) -> list[tuple[int, int, float]]:
    """Clipping from above: level tops with sharp corners, several at one height or a long one."""
    tops = _level_tops(values, levels, fs, step)
    if not len(tops):
        return []
    found = []
    for rail in np.unique(values[tops[:, 0]]).tolist():
        own = tops[values[tops[:, 0]] == rail]
        for first, end in merge(own, _SAME_STRETCH_S * fs).tolist():
            lengths = np.diff(own[(own[:, 0] >= first) & (own[:, 1] <= end)])
            enough = lengths.max() >= _LONG_CLIP_S * fs or (len(lengths) > 1 and lengths.sum() >= 10)
            first, end = _widened(values, first, end, rail, round(_MARGIN_S * fs))
            # A small wave may have a level top by chance, but then the next beat passes it.
            if (
                enough
                and end - first >= min(_SHORTEST_STRETCH_S * fs, len(values))
                and not (values[first:end] > rail).any()
            ):
                found.append((first, end, rail))
    return found


def _level_tops(values: Floats, spans: Ints, fs: float, step: float) -> Ints:
    """Those level `spans` that are the highest nearby, and whose sides fall faster than a round top's would."""
    levels, halves = values[spans[:, 0]], (spans[:, 1] - spans[:, 0]) / 2
    reach, near = max(2, round(_SHOULDER_S * fs)), round(_EXTREME_S * fs)
    falls = levels - values.take(spans + np.array([-reach, reach - 1]), mode="clip").max(axis=1)
    # A parabola that stays within one step over the span has fallen this far at the shoulders.
    sharp = np.flatnonzero(falls > _SHARP * step * ((halves + reach) / halves) ** 2).tolist()
    kept = [at for at in sharp if not (values[max(spans[at, 0] - near, 0) : spans[at, 1] + near] > levels[at]).any()]
    spans, levels, falls = spans[kept], levels[kept], falls[kept]
    if not kept:
        return spans
    # The baseline between beats is level too, and may be a lead's lowest. A clipped top stands well away from it.
    around = values.take(spans[:, :1] + np.linspace(-_MARGIN_S * fs, _MARGIN_S * fs, 201).astype(int), mode="clip")
    around = np.where(np.isnan(around), levels[:, None], around)
    ranges, heights = levels - around.min(axis=1), levels - np.median(around, axis=1)
    stands_out = (heights > _SMALLEST_HEIGHT * ranges) & (heights > _FEWEST_STEPS * step)
    stands_out |= (np.diff(spans)[:, 0] > _EXTREME_S * fs) & (ranges > _FEWEST_STEPS * step)
    return np.asarray(spans[stands_out & (falls > _SMALLEST_FALL * ranges)])


def _widened(values: Floats, first: int, end: int, rail: float, margin: int) -> tuple[int, int]:
    """The clipping may have begun any time after the last wave that passed the rail."""
    low, high = max(first - margin, 0), min(end + margin, len(values))
    before, after = np.flatnonzero(values[low:first] > rail), np.flatnonzero(values[end:high] > rail)
    return (low + int(before[-1]) + 1 if len(before) else low), (end + int(after[0]) if len(after) else high)

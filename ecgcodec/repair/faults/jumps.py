"""Baseline jumps: abrupt steps in one electrode's potential, as when its contact with the skin changes."""

from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.repair.electrodes import is_one_electrode
from ecgcodec.repair.filters import merge, runs, smooth

_LEAST_UV = 380.0
_EDGE_S = 0.032  # Most of a jump happens within this time of its middle.
_ABRUPT = 0.7
_SETTLED_S = 0.6  # Longer than the ST segment and T wave of an ectopic beat.
_LONGEST_S = 10.0
_RECOVERED = 0.03  # Of the jump.


class Jump(NamedTuple):
    at: int
    size_uv: float


def find_jumps(offsets: Floats, row: int, fs: float) -> list[Jump]:
    """The jumps of one electrode. `offsets` (electrodes, samples) are the potentials less the heart's part, in uV."""
    edge, settled = round(_EDGE_S * fs), round(_SETTLED_S * fs)
    steps = np.pad(offsets[row, 2 * edge :] - offsets[row, : -2 * edge], edge)
    jumps = []
    for first, end in merge(runs(np.abs(steps) > _ABRUPT * _LEAST_UV), edge).tolist():
        at = round(np.average(np.arange(first, end), weights=steps[first:end] ** 2))
        if end - first > 5 * edge or not settled <= at < len(steps) - settled:
            continue
        before, after = offsets[:, at - settled : at - edge], offsets[:, at + edge : at + settled]
        sizes = np.median(after[:, : settled // 3], axis=1) - np.median(before[:, -settled // 3 :], axis=1)
        size = float(sizes[row])
        if abs(size) > _LEAST_UV and (steps[first:end] / size).max() > _ABRUPT:
            apart = np.quantile(after[row] / size, 0.05) - np.quantile(before[row] / size, 0.95)
            if apart > 0.2 and is_one_electrode(sizes[:, None], np.abs(sizes[:, None]), row):
                jumps.append(Jump(at, size))
    return jumps


def displaced_spans(offsets: Floats, jumps: list[Jump], fs: float) -> Ints:
    """The spans (count, 2) in which `jumps` hold one electrode's `offsets` (samples,) away from their baseline."""
    edge, settled, last = round(_EDGE_S * fs), round(_SETTLED_S * fs), len(offsets) - 1
    spans = [(0, 0)]
    for at, size in jumps:
        if at < spans[-1][1]:
            continue
        before, after = np.median(offsets[at - settled : at - edge]), np.median(offsets[at + edge : at + settled])
        if abs(after) < abs(before) / 2:  # A jump towards zero ends a displacement that began unseen.
            spans.append((last - _end(offsets[::-1], Jump(last - at, -size), [], fs) + 1, at + 2 * edge))
        else:
            spans.append((at - 2 * edge, _end(offsets, Jump(at, size), jumps, fs)))
    return merge(np.array(spans[1:], np.int64).reshape(-1, 2))


def _end(offsets: Floats, jump: Jump, jumps: list[Jump], fs: float) -> int:
    """Where the baseline is back, or jumps back. One that stays away is followed for a while only."""
    edge, first = round(_EDGE_S * fs), jump.at + round(_EDGE_S * fs)
    level = np.median(offsets[jump.at - round(_SETTLED_S * fs) : jump.at - edge])
    left = smooth(offsets[first : jump.at + round(_LONGEST_S * fs)] - level, edge) / jump.size_uv
    end = first + int(np.append(left < _RECOVERED, True).argmax())
    # Drift may cross the old level by chance, so a jump back by as much counts even after that.
    back = [at for at, size in jumps if 0 < at - jump.at < len(left) and -1.4 < size / jump.size_uv < -0.6]
    return (back[0] if back else end) + 2 * edge

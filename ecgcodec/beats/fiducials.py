"""The detector run through a long recording, with one fiducial point for each shape of beat from start to end."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgcodec.arrays import Floats, Ints
from ecgcodec.beats.align import HALF_WINDOW_S, REACH_S, SLOPE_SPAN_S
from ecgcodec.beats.detect import SAME_BEAT_S, detect_families
from ecgcodec.beats.recording import Block

_SAME_SHAPE = 0.85
_MOST_SHAPES = 32


class Tracker:
    """Finds the beats of a recording's blocks, given in order.

    The detector marks each family's largest deflection, which may be the R wave in one block and the S wave in the
    next. So a family that was met before is moved to the point that it had then.
    """

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._half, self._reach = max(1, round(HALF_WINDOW_S * fs)), max(1, round(REACH_S * fs))
        self._shapes: list[Floats] = []
        self._last_s = -np.inf

    def times_s(self, block: Block) -> Floats:
        """The times of the beats in the block's own samples, to a fraction of a sample."""
        found, families = detect_families(block.leads, self._fs)
        positions = found.astype(np.float64)
        for family in np.unique(families[families >= 0]):
            windows = self._slopes(block.leads, found[families == family])
            mean = windows.mean(axis=0)
            positions[families == family] += self._lag(mean) + _fractions(windows, mean)
        times_s = (block.first + np.sort(np.clip(positions, 0, block.leads.shape[1] - 1))) / self._fs
        # Two blocks may place a beat on different sides of their edge, so each looks a little way back.
        after_s = max(self._last_s + SAME_BEAT_S, block.low / self._fs - SAME_BEAT_S)
        times_s = times_s[(times_s > after_s) & (times_s < block.high / self._fs)]
        self._last_s = times_s.max(initial=self._last_s)
        return times_s

    def _slopes(self, leads: Floats, positions: Ints) -> Floats:
        """(beats, leads, samples): differences around each position, wide enough to slide a shape along."""
        span = max(1, round(SLOPE_SPAN_S * self._fs))
        around = positions[:, None] + np.arange(-self._half - self._reach, self._half + self._reach + 1) - span // 2
        slopes = leads.take(around + span, axis=1, mode="clip") - leads.take(around, axis=1, mode="clip")
        return np.where(np.isnan(slopes), 0, slopes).transpose(1, 0, 2)

    def _lag(self, mean: Floats) -> int:
        """How far to move a family so that it lines up with the known shape most like it. A new shape is learnt."""
        slid = sliding_window_view(mean, 2 * self._half + 1, axis=1).transpose(1, 0, 2).reshape(2 * self._reach + 1, -1)
        slid = slid / (np.linalg.norm(slid, axis=1, keepdims=True) + 1e-200)
        if self._shapes:
            correlations = (slid @ np.transpose(self._shapes)).max(axis=1)
            if correlations.max() >= _SAME_SHAPE:
                return int(correlations.argmax()) - self._reach
        if len(self._shapes) < _MOST_SHAPES:
            self._shapes.append(slid[self._reach])
        return 0


def _fractions(windows: Floats, mean: Floats) -> Floats:
    """Each beat's delay within a sample: a beat that is d late differs from the mean by -d times the mean's slope."""
    slope = np.gradient(mean, axis=1)
    delays = (np.sum(mean * slope) - np.einsum("blt,lt->b", windows, slope)) / (np.sum(slope**2) + 1e-200)
    return np.asarray(np.clip(delays, -0.75, 0.75))

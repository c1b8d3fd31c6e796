"""Heart cycles, and the running mean of earlier cycles that the predictor draws on."""

from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossless.entropy.rans import Reader, Writer, require, wrapped
from ecgcodec.jit import inner_kernel, kernel

MARGIN = 64  # Zeros on both sides of each row of history, so that no tap needs a test.
AHEAD = 2
LONGEST_RUN = 1024
START, STOP, IN_QRS, PHASE = range(4)  # Columns of the runs.

_BEFORE_BEAT_S = 0.28
_QRS_S = (-0.05, 0.06)
_SPAN_S = 1.2
_SHORTEST_CYCLE = 8
_MEMORY_BITS = 4  # The mean is kept this much finer than the history.
_SLOPE_LIMIT = 1 << 25
_GAIN_BITS = 12
_FIRST_GAIN, _LEAST_GAIN = 2730, 160


@dataclass(frozen=True)
class Cycles:
    """Where each cycle starts, perhaps before the first sample. `span` and `qrs` count samples from there."""

    starts: Ints
    span: int = 0
    qrs: tuple[int, int] = (0, 0)

    @classmethod
    def around(cls, beats: Ints, fs: float, n: int) -> "Cycles":
        before = min(round(_BEFORE_BEAT_S * fs), n)
        beats = np.unique(beats[(beats >= 0) & (beats < n)])
        beats = beats[np.diff(beats, prepend=-_SHORTEST_CYCLE) >= _SHORTEST_CYCLE]
        first, last = (min(max(before + round(edge * fs), 0), 2 * n) for edge in _QRS_S)
        return cls(beats.astype(np.int64) - before, min(round(_SPAN_S * fs), 2 * n), (first, last))

    def write(self, writer: Writer) -> None:
        writer.integers([len(self.starts)])
        if len(self.starts):
            writer.integers([self.starts[0], self.span, *self.qrs])
            writer.table(np.diff(self.starts)[:, None])

    @classmethod
    def read(cls, reader: Reader, n: int) -> "Cycles":
        count = reader.integers(1, (0, n // _SHORTEST_CYCLE + 1))[0]
        if not count:
            return cls(np.empty(0, np.int64))
        first, span, qrs_start, qrs_stop = reader.integers(4, (-n, 2 * n))
        starts = np.add.accumulate([first, *(gap for (gap,) in reader.table(count - 1, [(_SHORTEST_CYCLE, n)]))])
        require(span >= 0 and 0 <= qrs_start <= qrs_stop and starts[-1] < n, "has beats outside its samples")
        return cls(starts, span, (qrs_start, qrs_stop))

    def runs(self, n: int) -> Ints:
        """(runs, 4): stretches that lie in one cycle, and all inside or all outside its QRS window."""
        runs = np.empty((3 * len(self.starts) + n // LONGEST_RUN + 2, 4), np.int64)
        return runs[: _split(self.starts, *self.qrs, n, runs)]


@kernel
def _split(starts: Ints, qrs_start: int, qrs_stop: int, n: int, runs: Ints) -> int:
    origin = -4 * n  # So early that its mean and its window are long past.
    at = count = upcoming = 0
    while at < n:
        while upcoming < len(starts) and starts[upcoming] <= at:
            origin = starts[upcoming]
            upcoming += 1
        phase, stop = at - origin, min(at + LONGEST_RUN, starts[upcoming] if upcoming < len(starts) else n)
        if phase < qrs_stop:
            stop = min(stop, origin + (qrs_start if phase < qrs_start else qrs_stop))
        runs[count, START], runs[count, STOP], runs[count, PHASE] = at, stop, phase
        runs[count, IN_QRS] = qrs_start <= phase < qrs_stop
        at, count = stop, count + 1
    return count


def empty_memory(span: int) -> Array:
    """(2, span) int32: at each phase the mean slope, and the share that the next cycle will have in it."""
    memory = np.zeros((2, span), np.int32)
    memory[1] = _FIRST_GAIN
    return memory


@inner_kernel
def recall(memory: Array, run: Ints, means: Array) -> None:
    """Lay the mean of earlier cycles along a run and a little past it."""
    known, out = memory[0, run[PHASE] :], means[MARGIN + run[START] : MARGIN + run[STOP] + AHEAD]
    for index in range(len(out)):
        out[index] = 0
    for index in range(min(len(known), len(out))):
        out[index] = known[index] >> _MEMORY_BITS


@inner_kernel
def remember(memory: Array, run: Ints, slopes: Array) -> None:
    """The gain falls about as one over the number of cycles. Nothing wraps, but saying so keeps the vectors int32."""
    means, gains = memory[0, run[PHASE] :], memory[1, run[PHASE] :]
    seen = slopes[MARGIN + run[START] : MARGIN + run[STOP]]
    for index in range(min(len(means), len(seen))):
        gain, slope = int(gains[index]), min(max(int(seen[index]), -_SLOPE_LIMIT), _SLOPE_LIMIT)
        means[index] += wrapped((slope << _MEMORY_BITS) - int(means[index])) * gain >> _GAIN_BITS
        gains[index] = max(gain - (wrapped(gain * gain * 5) >> _GAIN_BITS + 3), _LEAST_GAIN)

"""Where the beats are: each interval is predicted from the ones before it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.codec.lossy.entropy.arithmetic import Encoder
from ecgcodec.codec.lossy.entropy.coefficients import Kind, LayerContext, write_layer
from ecgcodec.native import Out, c_function

MAX_BEATS = 1 << 17

_TAPS = 4
_TAP_ONE = 8
_MAX_TAP = 16
_FEW_BEATS = 40  # With fewer than this, one tap is all that pays.


@dataclass(frozen=True)
class BeatTimes:
    """Beat windows of `width` samples begin at `starts`, `lead_in` samples before the beat. Each fades in and out."""

    starts: Ints
    width: int
    lead_in: int
    fade: int

    @cached_property
    def median_interval(self) -> int:
        return int(median(np.diff(self.starts)))

    @cached_property
    def _prediction(self) -> tuple[list[int], Floats]:
        """The taps, and the residuals that they leave."""
        intervals, taps = np.diff(self.starts), np.zeros(_TAPS, np.int64)
        features, from_median = np.empty((len(intervals), 1 + _TAPS), np.int64), intervals.copy()
        _lossy_interval_residuals(from_median, self.median_interval, taps, features)
        fitted = _fit_taps(features[:, 1 : 1 + (_TAPS if len(intervals) >= _FEW_BEATS else 1)], from_median)
        taps[: len(fitted)] = fitted
        _lossy_interval_residuals(intervals, self.median_interval, taps, features)
        return taps[: np.flatnonzero(taps).max(initial=-1) + 1].tolist(), intervals[None].astype(np.float64)

    @property
    def layer(self) -> tuple[Floats, LayerContext]:
        return self._prediction[1], LayerContext(Kind.INTERVALS)

    @cached_property
    def bits(self) -> float:
        counter = Encoder()
        self.write(counter)
        return counter.bits

    def write(self, encoder: Encoder) -> None:
        taps = self._prediction[0]
        encoder.integer(len(self.starts) - 2, expected=4)
        encoder.integers([self.width, self.starts[0] + self.width, self.median_interval], expected=9)
        encoder.integers([self.lead_in, self.fade], expected=6)
        encoder.integer(len(taps), expected=1)
        encoder.integers(taps, expected=2, signed=True)
        write_layer(encoder, *self.layer)


def median(values: Array) -> Floats:
    """Along the last axis. On short rows this takes a tenth of the time of numpy's, which also imports numpy.ma."""
    ordered, count = np.sort(values), values.shape[-1]
    return np.asarray((ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2, np.float64)


def _fit_taps(deviations: Ints, wanted: Ints) -> Floats:
    """Least squares, reweighted so that ectopic beats count for little."""
    rows, taps = deviations.astype(np.float64), np.zeros(deviations.shape[1])
    for _ in range(4):
        residuals = np.abs(wanted - rows @ taps)
        weighted = rows.T / (residuals**2 + 2 * median(residuals) ** 2 + 1)
        taps = np.linalg.solve(weighted @ rows + np.eye(len(taps)), weighted @ wanted)
    return np.asarray(np.rint(taps * _TAP_ONE).clip(-_MAX_TAP, _MAX_TAP))


@c_function
def _lossy_interval_residuals(intervals: Out[Ints], first_median: int, taps: Ints, features: Out[Ints]) -> None:
    """Replace each interval by its residual. `features` gets the recent median, and the deviations that taps weigh."""

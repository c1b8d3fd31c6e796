"""Where the beats are: each interval is predicted from the ones before it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgcodec.arrays import Ints
from ecgcodec.codec.lossy.entropy.arithmetic import Decoder, Encoder
from ecgcodec.codec.lossy.entropy.coefficients import Kind, Surroundings, plain_surroundings, read_values, write_values
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.jit import inner_kernel, kernel

MAX_BEATS = 1 << 17

_HISTORY = 7
_TAPS = 4
_TAP_SHIFT = 3
_MAX_TAP = 16
_USUAL_BITS = 9
_ODD_SHIFT = 3  # An interval further than an eighth from the median is odd, and predicts nothing.
_FEW_BEATS = 40


@dataclass(frozen=True)
class Timing:
    """Beat windows of `width` samples begin at `starts`, `lead_in` samples before the beat. Each fades in and out."""

    starts: Ints
    width: int
    lead_in: int
    fade: int

    @cached_property
    def _coded(self) -> tuple[int, Ints, Ints]:
        intervals = np.diff(self.starts)
        usual = int(np.median(intervals))
        features = np.zeros((len(intervals), _TAPS + 1), np.int64)
        _predict(intervals.copy(), usual, np.zeros(0, np.int64), features, False)
        taps = _fit_taps(features[:, 1:], intervals - features[:, 0])
        _predict(intervals, usual, taps, features, False)
        return usual, taps, intervals

    @property
    def misses(self) -> Ints:
        return self._coded[2][None]

    def write(self, encoder: Encoder) -> None:
        usual, taps, _ = self._coded
        encoder.integer(len(self.starts) - 2, expected=4)
        encoder.integers([self.width, self.starts[0] + self.width, usual], expected=_USUAL_BITS)
        encoder.integers([self.lead_in, self.fade], expected=_USUAL_BITS - 3)
        encoder.integer(len(taps), expected=1)
        encoder.integers(taps, expected=2, signed=True)
        write_values(encoder, self.misses, timing_surroundings(len(self.starts)))

    @classmethod
    def read(cls, decoder: Decoder, length: int) -> "Timing":
        count = decoder.integer(min(length, MAX_BEATS - 2), expected=4) + 2
        width, first, usual = decoder.integers(3, 2 * length, expected=_USUAL_BITS).tolist()
        lead_in, fade = decoder.integers(2, width, expected=_USUAL_BITS - 3).tolist()
        taps = decoder.integers(decoder.integer(_TAPS, expected=1), _MAX_TAP, expected=2, signed=True)
        intervals = read_values(decoder, 1, timing_surroundings(count))[0]
        starts = _starts(first - width, intervals, usual, taps, fade, length)
        if not (width <= length and first > 0 and fade > 0 and len(starts)):
            raise DamagedArchiveError("A lossy block has beats that are out of order or outside it.")
        return cls(starts, width, lead_in, fade)


def timing_surroundings(beats: int) -> Surroundings:
    return plain_surroundings(Kind.TIMING, np.array([0, beats - 1]))


def _fit_taps(history: Ints, wanted: Ints) -> Ints:
    """Least squares, reweighted so that ectopic beats count for little."""
    rows = history[:, : _TAPS if len(wanted) >= _FEW_BEATS else 1].astype(np.float64)
    taps = np.zeros(rows.shape[1])
    for _ in range(4):
        misses = np.abs(wanted - rows @ taps)
        weighted = rows.T / (misses**2 + 2 * np.median(misses) ** 2 + 1)
        taps = np.linalg.solve(weighted @ rows + np.eye(len(taps)), weighted @ wanted)
    return np.trim_zeros(np.rint(taps * (1 << _TAP_SHIFT)).clip(-_MAX_TAP, _MAX_TAP).astype(np.int64), "b")


@kernel
def _starts(first: int, misses: Ints, usual: int, taps: Ints, fade: int, length: int) -> Ints:
    """Empty if two are closer than `fade`, or one is past the end."""
    _predict(misses, usual, taps, np.empty((len(misses), _TAPS + 1), np.int64), True)
    starts, sound = np.full(len(misses) + 1, first), True
    for index in range(len(misses)):
        starts[index + 1] = starts[index] + misses[index]
        sound &= misses[index] >= fade and starts[index + 1] < length
    return starts if sound else starts[:0]


@inner_kernel
def _median(values: Ints) -> int:
    for value in values:
        below = above = 0
        for other in values:
            below += int(other < value)
            above += int(other > value)
        if max(below, above) <= len(values) // 2:
            break
    return int(value)


@kernel
def _predict(values: Ints, usual: int, taps: Ints, features: Ints, reading: bool) -> None:
    """Turn intervals into misses in place, or back. `features` gets each median, and the last intervals less it."""
    recent = np.full(_HISTORY, usual, np.int64)
    for index in range(len(values)):
        middle = features[index, 0] = _median(recent)
        total = 1 << _TAP_SHIFT - 1
        for tap in range(_TAPS):
            away = recent[tap] - middle
            features[index, tap + 1] = away if abs(away) <= middle >> _ODD_SHIFT else 0
            if tap < len(taps):
                total += taps[tap] * features[index, tap + 1]
        expected = middle + (total >> _TAP_SHIFT)
        interval = min(max(values[index] + expected, 0), 1 << 30) if reading else values[index]
        values[index] = interval if reading else interval - expected
        for place in range(_HISTORY - 1, 0, -1):
            recent[place] = recent[place - 1]
        recent[0] = interval

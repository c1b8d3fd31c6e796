"""The description of a recording and of each of its signals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Literal

import numpy as np

from ecgcodec.arrays import Array, Bools, Floats, Int32s
from ecgcodec.errors import DataError, UsageError, warn
from ecgcodec.leads import microvolts_per_unit
from ecgcodec.native import Out, c_function

_NOTICED_S = 0.01


@dataclass(frozen=True)
class Signal:
    """What one signal's stored values mean: physical = (stored - baseline) / gain.

    An int32 signal marks invalid samples with `invalid`. `minimum` and `maximum` are the range that its format can
    hold, with the marker left out: new values are kept inside it. A float signal holds values that sit on no integer
    grid, and any value of it that is not finite is invalid. An empty `unit` is an unknown one.
    """

    name: str
    unit: str = ""
    gain: float = 1.0
    baseline: float = 0.0
    minimum: int = -32767
    maximum: int = 32767
    invalid: int | None = None
    per_frame: int = 1
    dtype: Literal["int32", "float32", "float64"] = "int32"

    @cached_property
    def step_uv(self) -> float | None:
        """Microvolts in one stored step, or None if the signal is not a voltage."""
        microvolts = microvolts_per_unit(self.unit)
        return None if microvolts is None else microvolts / abs(self.gain)

    def is_valid(self, stored: Array) -> Bools:
        if self.dtype != "int32":
            return np.asarray(np.isfinite(stored))
        return np.ones(stored.shape, bool) if self.invalid is None else np.asarray(stored != self.invalid)

    def to_physical(self, stored: Array, out: Floats | None = None) -> Floats:
        """Stored values in the signal's unit, as float64 with NaN where invalid."""
        physical = np.empty(stored.shape) if out is None else out
        if self.dtype == "int32" and stored.dtype == np.int32 and physical.flags.carray:
            _calibrate(stored, self.baseline, self.gain, math.nan if self.invalid is None else self.invalid, physical)
        else:
            physical[...] = stored
            physical -= self.baseline
            physical /= self.gain
            physical[~self.is_valid(stored)] = np.nan
        return physical

    def to_stored(self, physical: Floats) -> Array:
        """The nearest values that the signal can hold. NaN becomes the invalid marker."""
        stored = physical * self.gain + self.baseline
        if self.dtype != "int32":
            return stored.astype(self.dtype)
        stored = np.clip(np.rint(stored), self.minimum, self.maximum)
        missing = np.isnan(stored)
        if missing.any():
            if self.invalid is None:
                raise DataError(f"Lead {self.name!r} has invalid samples, and its format has no way to mark them.")
            stored[missing] = self.invalid
        return stored.astype(np.int32)


@dataclass(frozen=True)
class Header:
    """All that is known of a recording but its samples and their number.

    Time is counted in frames, and each signal has `per_frame` samples in one. `start` is an ISO 8601 date and time,
    a time alone, or empty. Each of `breaks` is (frame, onset_s): the recording was paused before that frame, and went
    on `onset_s` seconds after it began. Times given to ecgcodec count recorded samples and leave the pauses out.
    """

    frame_rate: float
    signals: tuple[Signal, ...]
    comments: tuple[str, ...] = ()
    start: str = ""
    breaks: tuple[tuple[int, float], ...] = ()

    @property
    def names(self) -> list[str]:
        return [signal.name for signal in self.signals]

    @cached_property
    def frame_samples(self) -> int:
        """Samples in one frame, over all signals."""
        return sum(signal.per_frame for signal in self.signals)

    def frame_range(self, frames: int, start_s: float | None, seconds: float | None) -> tuple[int, int]:
        """First frame and end frame of a stretch of a recording that has `frames`. A late end is cut short.

        Start and length are rounded to whole frames, of which a stretch has at least one.
        """
        if start_s is not None and not 0 <= start_s < math.inf:
            raise UsageError(f"The start must be 0 seconds or later, not {start_s:g}.")
        if seconds is not None and not seconds > 0:
            raise UsageError(f"The length must be more than 0 seconds, not {seconds:g}.")
        start = (start_s or 0) * self.frame_rate
        if start_s and start >= frames * (1 - 1e-15):
            raise DataError(f"The record lasts {frames / self.frame_rate:g} s, so nothing starts at {start_s:g} s.")
        length = frames if seconds is None else min(seconds * self.frame_rate, frames)
        first = min(round(start), max(frames - 1, 0))
        end = min(frames, first + max(round(length), 1))
        fastest = max((signal.per_frame for signal in self.signals), default=1)
        moved = max(abs(first - start), abs(end - min(start + length, frames)))
        if moved > max(2 / fastest, _NOTICED_S * self.frame_rate):
            warn(
                f"The start and length were rounded to steps of {1 / self.frame_rate:g} s, "
                "the shortest time that holds whole samples of all the record's signals."
            )
        return first, end

    def select(self, positions: Sequence[int]) -> "Header":
        return replace(self, signals=tuple(self.signals[position] for position in positions))

    def cut(self, first: int, end: int) -> "Header":
        """The header of frames `first` to `end`, with its start time and breaks moved to match."""
        if not self.breaks and not (first and self.start):
            return self
        frame, onset_s = max((pause for pause in self.breaks if pause[0] <= first), default=(0, 0.0))
        offset_s = onset_s + (first - frame) / self.frame_rate
        breaks = tuple((frame - first, onset_s - offset_s) for frame, onset_s in self.breaks if first < frame < end)
        return replace(self, start=_later(self.start, offset_s), breaks=breaks)


def _later(start: str, seconds: float) -> str:
    if not start or not seconds:
        return start
    dated = "T" in start
    try:
        moved = datetime.fromisoformat(start if dated else f"2000-01-01T{start}") + timedelta(seconds=seconds)
    except (ValueError, OverflowError):
        return ""
    return moved.isoformat() if dated else moved.time().isoformat()


@c_function
def _calibrate(stored: Int32s, baseline: float, gain: float, invalid: float, physical: Out[Floats]) -> None:
    """Write `(stored - baseline) / gain`, and NaN for each sample that equals `invalid`."""

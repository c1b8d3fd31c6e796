"""The matrix that a plain SVD factors: a record cut into rows, and put together again.

A row covers `width` frames from its start, with the signals side by side. lead-svd has a row for each frame.
"""

from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.beats.detect import detect_beats
from ecgcodec.beats.selection import ecg_leads
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.header import Header, Signal
from ecgcodec.record import Record

_BEFORE_BEAT = 0.35  # Of the usual interval between beats, so that rows meet between the T wave and the P wave.
_WIDEST_ROW = 1.3
_USUAL_INTERVAL_S = 1.0
_LONGEST_INTERVAL_S = 2.0
_NOT_FINITE = (np.nan, np.inf, -np.inf)


@dataclass(frozen=True)
class RowLayout:
    """`starts` (rows,) are rising frame numbers, the first at or before 0. A row is used until the next one starts."""

    starts: Ints
    width: int
    frames: int

    @classmethod
    def of_frames(cls, frames: int) -> "RowLayout":
        return cls(np.arange(frames), 1, frames)

    @classmethod
    def of_beats(cls, record: Record) -> "RowLayout":
        """A row for each beat, and further rows for whatever those do not reach."""
        frames, rate = record.frames, record.header.frame_rate
        if not frames:
            return cls.of_frames(0)
        found = detect_beats(record.physical.T[ecg_leads(record.signals)], record.fs)
        beats = np.unique(found // round(record.fs / rate))
        usual = np.median(np.diff(beats)) if len(beats) > 1 else _USUAL_INTERVAL_S * rate
        usual = min(usual, _LONGEST_INTERVAL_S * rate, frames)
        starts = beats - int(_BEFORE_BEAT * usual) if len(beats) else np.zeros(1, np.int64)
        starts = starts[max(0, int(np.searchsorted(starts, 0, "right")) - 1) :]
        ends = np.append(starts[1:], frames)
        width = max(1, min(int((ends - starts).max()), int(_WIDEST_ROW * usual)))
        lead_in = np.arange(starts[0] - width, -width, -width)[::-1]
        rest = [np.arange(start, end, width) for start, end in zip(starts, ends, strict=True)]
        return cls(np.concatenate([lead_in, *rest]), width, frames)

    def cut(self, record: Record) -> Floats:
        """The rows (rows, width * frame samples) in physical units, NaN where invalid.

        Outside the stretch that it is used for, a row holds its nearest value, which costs the least rank.
        """
        parts = []
        for position, signal in enumerate(record.signals):
            first, end = self.starts[:, None] * signal.per_frame, self._ends[:, None] * signal.per_frame
            samples = np.clip(first + np.arange(self.width * signal.per_frame), 0, end - 1)
            parts.append(record.lead(position)[samples])
        return np.concatenate(parts, axis=1) if parts else np.empty((len(self.starts), 0))

    def join(self, rows: Floats, header: Header) -> list[Floats]:
        """Each signal's samples, from the rows."""
        edges = np.cumsum([0, *(self.width * signal.per_frame for signal in header.signals)])
        frame = self.starts[:, None] + np.arange(self.width)
        used = (frame >= 0) & (frame < self._ends[:, None])
        return [
            rows[:, edges[position] : edges[position + 1]][np.repeat(used, signal.per_frame, axis=1)]
            for position, signal in enumerate(header.signals)
        ]

    def covers_every_frame(self) -> bool:
        if not len(self.starts):
            return not self.frames
        if not -self.width < self.starts.min() <= 0 or self.starts.max() >= self.frames:
            return False
        spans = self._ends - self.starts
        return bool(spans.min() > 0 and spans.max() <= self.width)

    @property
    def _ends(self) -> Ints:
        return np.append(self.starts, self.frames)[1:]


def invalid_runs(record: Record) -> Ints:
    """(runs, 4): signal, first sample, end sample, and 0 for the marker or NaN, 1 for +inf, 2 for -inf."""
    runs = [np.empty((0, 4), np.int64)]
    for position, (signal, stored) in enumerate(zip(record.signals, record.samples, strict=True)):
        kinds = np.where(signal.is_valid(stored), -1, np.isposinf(stored) + 2 * np.isneginf(stored))
        edges = np.flatnonzero(np.diff(kinds, prepend=-1, append=-1))
        found = np.column_stack([np.full_like(edges[1:], position), edges[:-1], edges[1:], kinds[edges[:-1]]])
        runs.append(found[found[:, 3] >= 0])
    return np.concatenate(runs)


def mark_invalid(samples: list[Array], signals: tuple[Signal, ...], runs: Ints) -> None:
    """Write the `invalid_runs` into `samples`. They must be in order, which also bounds the work."""
    reached = (0, 0)
    for position, first, end, kind in runs.tolist():
        fits = reached <= (position, first) and position < len(signals) and 0 <= first < end <= len(samples[position])
        if not fits or not 0 <= kind < len(_NOT_FINITE):
            raise DamagedArchiveError("A run of invalid samples is out of order or outside the record.")
        marker = signals[position].invalid if signals[position].dtype == "int32" else _NOT_FINITE[kind]
        if marker is None:
            raise DamagedArchiveError("A run of invalid samples lies in a signal that has no marker for them.")
        samples[position][first:end] = marker
        reached = (position, end)

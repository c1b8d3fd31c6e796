"""Pattern vectors: each beat's band-passed waveform, on a grid of times that does not depend on the sampling rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.beats.fiducials import Tracker
from ecgcodec.beats.recording import Block, Progress, Recording
from ecgcodec.errors import DataError, UsageError

DEFAULT_BAND_HZ = (1.0, 40.0)
DEFAULT_WINDOW_MS = 280.0
WINDOW_RANGE_MS = (20.0, 2000.0)
BAND_RANGE_HZ = (0.01, 500.0)
_POINTS_PER_CYCLE = 6  # At the top of the band.
_PADDING_S = 2.0
_HIGHEST_EDGE = 0.45  # Of the sampling rate.


@dataclass(frozen=True)
class Window:
    """How a beat is cut: the pass band, and a stretch centred on the fiducial point. A low edge of 0 is no edge."""

    band_hz: tuple[float, float] = DEFAULT_BAND_HZ
    window_ms: float = DEFAULT_WINDOW_MS

    def __post_init__(self) -> None:
        (low, high), (lowest, highest), (shortest, longest) = self.band_hz, BAND_RANGE_HZ, WINDOW_RANGE_MS
        if not ((low == 0 or lowest <= low) and low < high and 1 <= high <= highest):
            raise UsageError(
                f"--band must rise from 0, or at least {lowest:g}, to between 1 and {highest:g} Hz, "
                f"not {low:g}-{high:g}."
            )
        if not shortest <= self.window_ms <= longest:
            raise UsageError(f"--window-ms must be from {shortest:g} to {longest:g}, not {self.window_ms:g}.")

    @classmethod
    def of(cls, band_hz: Sequence[float] | None, window_ms: float | None) -> "Window":
        if band_hz is not None and len(band_hz) != 2:
            raise UsageError(f"The band is a low and a high edge in Hz, not {band_hz!r}.")
        low, high = DEFAULT_BAND_HZ if band_hz is None else band_hz
        return cls((float(low), float(high)), DEFAULT_WINDOW_MS if window_ms is None else float(window_ms))

    @property
    def offsets_s(self) -> Floats:
        half_s = self.window_ms / 2000
        return np.linspace(-half_s, half_s, 2 * max(1, round(half_s * _POINTS_PER_CYCLE * self.band_hz[1])) + 1)


@lru_cache
def band_pass(band_hz: tuple[float, float], fs: float) -> Floats:
    """A third-order Butterworth filter as (sections, 6), without any edge that the rate `fs` makes needless."""
    from scipy.signal import butter

    low, high = band_hz
    if low >= _HIGHEST_EDGE * fs:
        raise DataError(f"A record sampled at {fs:g} Hz holds nothing above {low:g} Hz. Choose a lower --band.")
    edges = ((low, "highpass"), (high, "lowpass"))
    filters = [butter(3, edge, kind, fs=fs, output="sos") for edge, kind in edges if 0 < edge < _HIGHEST_EDGE * fs]
    return np.concatenate(filters or [[[1.0, 0, 0, 1, 0, 0]]])


def cut_beats(
    recording: Recording,
    times_s: Floats | None,
    band_hz: tuple[float, float],
    offsets_s: Floats,
    progress: Progress | None = None,
) -> tuple[Floats, Array]:
    """The beats' times, detected unless given, and their patterns: (beats, leads, offsets) float32, NaN where invalid.

    Given times must be sorted and lie within the recording.
    """
    fs, tracker, sections = recording.fs, Tracker(recording.fs), band_pass(band_hz, recording.fs)
    times, patterns = [np.empty(0)], [np.empty((0, len(recording.positions), len(offsets_s)), np.float32)]
    for block in recording.blocks():
        if times_s is None:
            times.append(tracker.times_s(block))
        else:
            high_s = np.inf if block.high == recording.end * recording.per_frame else block.high / fs
            low_s = block.low / fs if len(times) > 1 else -np.inf
            times.append(times_s[slice(*np.searchsorted(times_s, [low_s, high_s]))])
        if len(times[-1]):
            patterns.append(_cut_block(block, (times[-1][:, None] + offsets_s) * fs - block.first, sections, fs))
        if progress:
            progress(block.high / recording.per_frame - recording.first, recording.end - recording.first)
    return np.concatenate(times), _drain(patterns)


def _cut_block(block: Block, places: Floats, sections: Floats, fs: float) -> Array:
    """Filter both ways, which delays nothing, and read each lead at the fractional samples `places` by cubic spline."""
    from scipy.ndimage import map_coordinates
    from scipy.signal import sosfiltfilt

    length = block.leads.shape[1]
    patterns = np.empty((len(places), len(block.leads), places.shape[1]), np.float32)
    nearest = np.clip(np.rint(places).astype(np.int64), 0, length - 1)
    inside = np.abs(places - nearest) <= 1
    padding = min(length - 1, round(_PADDING_S * fs))
    filtered = sosfiltfilt(sections, [interpolate_gaps(lead) for lead in block.leads], padtype="even", padlen=padding)
    for position, lead in enumerate(block.leads):
        values = map_coordinates(filtered[position], places[None], mode="nearest")
        patterns[:, position] = np.where(inside & ~np.isnan(lead[nearest]), values, np.nan)
    return patterns


def interpolate_gaps(lead: Floats) -> Floats:
    """A lead with straight lines across its invalid samples, so that a filter does not ring at them."""
    missing = np.isnan(lead)
    if not missing.any() or missing.all():
        return lead
    filled = lead.copy()
    filled[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), lead[~missing])
    return filled


def _drain(parts: list[Array]) -> Array:
    """`np.concatenate` that frees each part as it goes, so that the whole is never held twice."""
    edges = np.cumsum([0, *map(len, parts)])
    whole = np.empty((edges[-1], *parts[0].shape[1:]), parts[0].dtype)
    for first, end in pairwise(edges):
        whole[first:end] = parts.pop(0)
    return whole

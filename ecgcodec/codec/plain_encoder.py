"""Factor a record for a plain SVD method, and choose the rank."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.beats.detect import detect_beats
from ecgcodec.beats.pca import fill_with_means, principal_components
from ecgcodec.beats.press import choose_rank
from ecgcodec.beats.selection import ecg_leads
from ecgcodec.codec.plain import Method, RowLayout, check_plain_options, decode_plain, require_plain_size
from ecgcodec.errors import DataError, warn
from ecgcodec.metrics import ErrorSums, error_sums
from ecgcodec.quality import Quality
from ecgcodec.record import Record
from ecgcodec.threads import one_blas_thread

_BEFORE_BEAT = 0.35  # Of the usual interval between beats, so that rows meet between the T wave and the P wave.
_WIDEST_ROW = 1.3
_USUAL_INTERVAL_S = 1.0
_LONGEST_INTERVAL_S = 2.0
_PRESS_PIECES = 8
_FLOAT32_STEPS = 1 << 18  # Past this many steps from zero, float32 may miss a stored value even at full rank.


@dataclass(frozen=True)
class PlainModel:
    """The arrays to store, each signal's errors from decoding them, and whether the samples come back exactly."""

    datasets: dict[str, Array]
    errors: tuple[ErrorSums, ...]

    @property
    def rank(self) -> int:
        return len(self.datasets["basis"])

    @property
    def exact(self) -> bool:
        return not any(lead.max_error for lead in self.errors)


def encode_plain(
    record: Record,
    *,
    method: Method,
    rank: int | Literal["press"] | None,
    quality: Quality,
    max_bytes: int | None = None,
) -> PlainModel:
    """Factor a record at the rank given, at the rank that PRESS finds, or else at a rank that just meets `quality`.

    For the measure "cr", `max_bytes` is the room for the arrays' values.
    """
    check_plain_options(method, rank, quality)
    require_plain_size(record.header, record.frames)
    quality.require_units(record.signals)
    with one_blas_thread():
        factors = _Factors(record, method, quality)
        if rank == "press":
            return factors.model(factors.rank_by_press())
    if rank is not None:
        if rank > factors.full_rank:
            warn(f"Record {record.name!r} has rank {factors.full_rank} at most, which is used in place of {rank}.")
        return factors.model(min(rank, factors.full_rank))
    if max_bytes is not None:
        return _best_that_fits(factors, max_bytes)
    return _smallest_that_holds(factors, quality)


class _Factors:
    """A record's matrix at full rank, from which the model of any rank is cut."""

    def __init__(self, record: Record, method: Method, quality: Quality) -> None:
        self.record, self.method = record, method
        layout = _beat_layout(record) if method == "beat-svd" else RowLayout.of_frames(record.frames)
        widths = [layout.width * signal.per_frame for signal in record.signals]
        scales = np.repeat(_error_scales(record, quality), widths)
        self.rows = fill_with_means(_cut_rows(layout, record)) / scales
        components = principal_components(self.rows, len(self.rows))
        self.full_rank = len(components.basis)
        dtype = np.float32 if _fits_float32(record) else np.float64
        self.basis = (components.basis * scales).astype(dtype)
        self.weights = components.weights(self.rows).astype(dtype)
        self.fixed = {"means": (components.mean * scales).astype(dtype)}
        if method == "beat-svd":
            self.fixed["starts"] = layout.starts.astype(np.int32)
        if len(runs := _invalid_runs(record)):
            self.fixed["invalid"] = runs.astype(np.int32)

    def datasets(self, rank: int) -> dict[str, Array]:
        return {**self.fixed, "basis": self.basis[:rank], "weights": self.weights[:, :rank]}

    def model(self, rank: int) -> PlainModel:
        datasets = {name: np.ascontiguousarray(values) for name, values in self.datasets(rank).items()}
        restored = decode_plain(self.method, datasets, self.record.header, self.record.frames)
        return PlainModel(datasets, tuple(map(error_sums, self.record.signals, self.record.samples, restored)))

    def rank_by_press(self) -> int:
        """At least 1: two unlike leads do not predict each other, but nobody wants them stored as flat lines."""
        rank = choose_rank(self.rows, pieces=_PRESS_PIECES if self.method == "beat-svd" else None)
        return min(max(rank, 1), self.full_rank)


def _smallest_that_holds(factors: _Factors, quality: Quality) -> PlainModel:
    """Double the rank until the bound holds, then bisect. The rank below the result breaks the bound."""

    def holds(rank: int) -> bool:
        return quality.holds(factors.model(rank).errors)

    low, high = 0, min(1, factors.full_rank)
    while not holds(high):
        if high == factors.full_rank:
            raise DataError(
                f"{factors.method} cannot store record {factors.record.name!r} as asked ({quality}), even at full "
                "rank, because its float samples round differently. Use --method auto, or give --rank."
            )
        low, high = high + 1, min(2 * high, factors.full_rank)
    return factors.model(bisect_left(range(high), True, low, key=holds))


def _best_that_fits(factors: _Factors, max_bytes: int) -> PlainModel:
    def size(rank: int) -> int:
        return sum(values.nbytes for values in factors.datasets(rank).values())

    lowest = min(1, factors.full_rank)
    if size(lowest) > max_bytes:
        raise DataError(
            f"Nothing fits: {factors.method} needs {size(lowest):,} bytes for record {factors.record.name!r} at rank "
            f"{lowest}, and there is room for {max(max_bytes, 0):,}. Ask for a lower --cr, or use --method auto."
        )
    return factors.model(bisect_right(range(factors.full_rank + 1), max_bytes, key=size) - 1)


def _error_scales(record: Record, quality: Quality) -> Floats:
    """For each signal, the error in its own unit that matters as much as 1 mV does in the pool of voltages.

    The SVD minimises errors over these, so that no unit outweighs another. Millivolt leads are left as they are.
    """
    sums = list(map(error_sums, record.signals, record.samples, record.samples))
    size = "energy" if quality.measure == "prd" else "spread"
    voltages = [lead for lead in sums if lead.is_voltage]
    pool_uv = math.sqrt(sum(getattr(lead, size) for lead in voltages) / max(sum(lead.count for lead in voltages), 1))
    scales = []
    for signal, lead in zip(record.signals, sums, strict=True):
        step = 1 / abs(signal.gain)
        own_size = math.sqrt(getattr(lead, size) / max(lead.count, 1))
        if signal.step_uv is not None:
            alone = quality.per_lead and not quality.in_microvolts and own_size
            scales.append(1000 * step / signal.step_uv * (own_size / pool_uv if alone else 1))
        elif quality.in_microvolts:
            scales.append(1000 * step / 2 / max(quality.value, 1))  # It has to round to the value that it had.
        else:
            scales.append(1000 * (own_size or step) / (pool_uv or 1000))
    return np.array(scales)


def _fits_float32(record: Record) -> bool:
    return all(
        signal.dtype == "int32"
        and 1e-12 < abs(signal.gain) < 1e12
        and np.abs(stored[signal.is_valid(stored)] - float(signal.baseline)).max(initial=0) <= _FLOAT32_STEPS
        for signal, stored in zip(record.signals, record.samples, strict=True)
    )


def _beat_layout(record: Record) -> RowLayout:
    """A row for each beat, and further rows for whatever those do not reach."""
    frames, rate = record.frames, record.header.frame_rate
    if not frames:
        return RowLayout.of_frames(0)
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
    return RowLayout(np.concatenate([lead_in, *rest]), width, frames)


def _cut_rows(layout: RowLayout, record: Record) -> Floats:
    """The rows (rows, width * frame samples) in physical units, NaN where invalid.

    Outside the stretch that it is used for, a row holds its nearest value, which costs the least rank.
    """
    parts = []
    for position, signal in enumerate(record.signals):
        first, end = layout.starts[:, None] * signal.per_frame, layout.ends[:, None] * signal.per_frame
        samples = np.clip(first + np.arange(layout.width * signal.per_frame), 0, end - 1)
        parts.append(record.lead(position)[samples])
    return np.concatenate(parts, axis=1) if parts else np.empty((len(layout.starts), 0))


def _invalid_runs(record: Record) -> Ints:
    """(runs, 4): signal, first sample, end sample, and 0 for the marker or NaN, 1 for +inf, 2 for -inf."""
    runs = [np.empty((0, 4), np.int64)]
    for position, (signal, stored) in enumerate(zip(record.signals, record.samples, strict=True)):
        kinds = np.where(signal.is_valid(stored), -1, np.isposinf(stored) + 2 * np.isneginf(stored))
        edges = np.flatnonzero(np.diff(kinds, prepend=-1, append=-1))
        found = np.column_stack([np.full_like(edges[1:], position), edges[:-1], edges[1:], kinds[edges[:-1]]])
        runs.append(found[found[:, 3] >= 0])
    return np.concatenate(runs)

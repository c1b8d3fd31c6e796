"""The plain SVD methods: uncoded means, basis and weights, with `weights @ basis + means` in physical units.

lead-svd follows Mathur and Bissa, "Combined Principal Component Analysis and Compression of 12-Lead Electrocardiogram
signal using Singular Value Decomposition". beat-svd does the same to a matrix with one aligned beat in each row.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.beats.pca import fill_with_means, principal_components
from ecgcodec.beats.press import choose_rank
from ecgcodec.codec.plain_rows import RowLayout, invalid_runs, mark_invalid
from ecgcodec.errors import DamagedArchiveError, DataError, UsageError, warn
from ecgcodec.header import Header, Signal
from ecgcodec.metrics import ErrorSums, error_sums
from ecgcodec.native import Matrix, Out, c_function
from ecgcodec.quality import Quality
from ecgcodec.record import Record
from ecgcodec.threads import one_blas_thread

Method = Literal["lead-svd", "beat-svd"]
METHODS = ("lead-svd", "beat-svd")
# A record is factored whole, in memory, in a time that grows faster than its length.
MAX_PLAIN_SAMPLES = 1 << 24
# Rows overlap, so a dataset can hold more values than the record has samples.
MAX_DATASET_VALUES = 4 * MAX_PLAIN_SAMPLES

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


def decode_plain(method: str, datasets: Mapping[str, Array], header: Header, frames: int) -> tuple[Array, ...]:
    """A record's samples from its stored arrays, which are untrusted."""
    require_plain_size(header, frames)
    means, basis, weights = (_dataset(datasets, *shape, "f") for shape in (("means", 1), ("basis", 2), ("weights", 2)))
    layout = RowLayout.of_frames(frames)
    if method == "beat-svd":
        width = len(means) // max(header.frame_samples, 1)
        layout = RowLayout(_dataset(datasets, "starts", 1, "i"), max(width, 1), frames)
    count, length = len(layout.starts), layout.width * header.frame_samples
    rank = min(len(basis), count, length)
    fits = (means.shape, basis.shape, weights.shape) == ((length,), (rank, length), (count, rank))
    runs = _dataset(datasets, "invalid", 2, "i") if "invalid" in datasets else np.empty((0, 4), np.int64)
    if not fits or runs.shape[1] != 4 or count * length > MAX_DATASET_VALUES or not layout.covers_every_frame():
        raise DamagedArchiveError(f"The {method} datasets do not have the shapes that the record's header calls for.")
    rows = np.empty((count, length))
    _expand_rows(weights, basis, means, rows)
    if not np.isfinite(rows).all():
        raise DamagedArchiveError(f"The {method} datasets give values that are not finite.")
    with np.errstate(over="ignore"):
        samples = list(map(Signal.to_stored, header.signals, layout.join(rows, header)))
    mark_invalid(samples, header.signals, runs)
    return tuple(samples)


def check_plain_options(method: str, rank: int | str | None, quality: Quality) -> None:
    if method not in METHODS:
        raise UsageError(f"There is no plain method {method!r}. The choices are {' and '.join(METHODS)}.")
    if rank is None:
        return
    if rank != "press" and not (isinstance(rank, int | np.integer) and rank > 0):
        raise UsageError(f"--rank must be a whole number above 0, or press, not {rank!r}.")
    if quality.measure != "lossless":
        raise UsageError(f"Give --rank or a bound ({quality}), not both: a bound chooses the rank.")


def require_plain_size(header: Header, frames: int) -> None:
    if frames * header.frame_samples > MAX_PLAIN_SAMPLES:
        raise DataError(
            f"The plain SVD methods take up to {MAX_PLAIN_SAMPLES:,} samples a record, not "
            f"{frames * header.frame_samples:,}. Choose a part with --seconds or --leads, or use --method auto."
        )


class _Factors:
    """A record's matrix at full rank, from which the model of any rank is cut."""

    def __init__(self, record: Record, method: Method, quality: Quality) -> None:
        self.record, self.method = record, method
        layout = RowLayout.of_beats(record) if method == "beat-svd" else RowLayout.of_frames(record.frames)
        widths = [layout.width * signal.per_frame for signal in record.signals]
        scales = np.repeat(_error_scales(record, quality), widths)
        self.rows = fill_with_means(layout.cut(record)) / scales
        components = principal_components(self.rows, len(self.rows))
        self.full_rank = len(components.basis)
        dtype = np.float32 if _fits_float32(record) else np.float64
        self.basis = (components.basis * scales).astype(dtype)
        self.weights = components.weights(self.rows).astype(dtype)
        self.fixed = {"means": (components.mean * scales).astype(dtype)}
        if method == "beat-svd":
            self.fixed["starts"] = layout.starts.astype(np.int32)
        if len(runs := invalid_runs(record)):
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


def _dataset(datasets: Mapping[str, Array], name: str, dimensions: int, kind: str) -> Array:
    values = datasets.get(name)
    if values is None or values.ndim != dimensions or values.dtype.kind != kind or values.itemsize not in (4, 8):
        raise DamagedArchiveError(f"The dataset {name!r} is missing, or of the wrong type or shape.")
    return np.asarray(values, np.float64 if kind == "f" else np.int64)


@c_function
def _expand_rows(weights: Matrix[Floats], basis: Floats, means: Floats, rows: Out[Floats]) -> None:
    """`means + weights @ basis`, adding one rounded product at a time so that every machine gets the same bits."""

"""The plain SVD methods: uncoded means, basis and weights, with `weights @ basis + means` in physical units.

lead-svd follows Mathur and Bissa, "Combined Principal Component Analysis and Compression of 12-Lead Electrocardiogram
signal using Singular Value Decomposition". beat-svd does the same to a matrix with one aligned beat in each row.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.errors import DamagedArchiveError, DataError, UsageError
from ecgcodec.header import Header, Signal
from ecgcodec.native import Matrix, Out, c_function
from ecgcodec.quality import Quality

Method = Literal["lead-svd", "beat-svd"]
METHODS = ("lead-svd", "beat-svd")
# A record is factored whole, in memory, in a time that grows faster than its length.
MAX_PLAIN_SAMPLES = 1 << 24
# Rows overlap, so a dataset can hold more values than the record has samples.
MAX_DATASET_VALUES = 4 * MAX_PLAIN_SAMPLES

_NOT_FINITE = (np.nan, np.inf, -np.inf)


@dataclass(frozen=True)
class RowLayout:
    """The rows of the factored matrix. Each covers `width` frames from its start, with the signals side by side.

    `starts` (rows,) are rising frame numbers, the first at or before 0. A row is used until the next one starts.
    """

    starts: Ints
    width: int
    frames: int

    @classmethod
    def of_frames(cls, frames: int) -> "RowLayout":
        return cls(np.arange(frames), 1, frames)

    def join(self, rows: Floats, header: Header) -> list[Floats]:
        """Each signal's samples, from the rows."""
        edges = np.cumsum([0, *(self.width * signal.per_frame for signal in header.signals)])
        frame = self.starts[:, None] + np.arange(self.width)
        used = (frame >= 0) & (frame < self.ends[:, None])
        return [
            rows[:, edges[position] : edges[position + 1]][np.repeat(used, signal.per_frame, axis=1)]
            for position, signal in enumerate(header.signals)
        ]

    def covers_every_frame(self) -> bool:
        if not len(self.starts):
            return not self.frames
        if not -self.width < self.starts.min() <= 0 or self.starts.max() >= self.frames:
            return False
        spans = self.ends - self.starts
        return bool(spans.min() > 0 and spans.max() <= self.width)

    @property
    def ends(self) -> Ints:
        return np.append(self.starts, self.frames)[1:]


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
    _mark_invalid(samples, header.signals, runs)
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


def _mark_invalid(samples: list[Array], signals: tuple[Signal, ...], runs: Ints) -> None:
    """Write the runs of invalid samples into `samples`. They must be in order, which also bounds the work."""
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


def _dataset(datasets: Mapping[str, Array], name: str, dimensions: int, kind: str) -> Array:
    values = datasets.get(name)
    if values is None or values.ndim != dimensions or values.dtype.kind != kind or values.itemsize not in (4, 8):
        raise DamagedArchiveError(f"The dataset {name!r} is missing, or of the wrong type or shape.")
    return np.asarray(values, np.float64 if kind == "f" else np.int64)


@c_function
def _expand_rows(weights: Matrix[Floats], basis: Floats, means: Floats, rows: Out[Floats]) -> None:
    """`means + weights @ basis`, adding one rounded product at a time so that every machine gets the same bits."""

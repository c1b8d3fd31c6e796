"""The choice between k-means and the online algorithms."""

import math
from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.beats.algorithms import ALGORITHMS, DEFAULT_ALGORITHM
from ecgcodec.beats.groups import by_size
from ecgcodec.beats.kmeans import MAX_CLUSTERS, kmeans_clusters, timing_features
from ecgcodec.beats.online import online_clusters
from ecgcodec.beats.patterns import cut_beats
from ecgcodec.beats.qrs_vectors import STRIP_OFFSETS_S
from ecgcodec.beats.recording import Recording
from ecgcodec.errors import DataError, UsageError

_USUAL_HEIGHT_MV = 1.5  # What a typical beat of unknown unit is taken to be.


@dataclass(frozen=True)
class KMeansSorter:
    clusters: int | None
    timing: bool

    def __str__(self) -> str:
        return "k-means on shape and timing" if self.timing else "k-means on shape"

    def sort(self, shapes: Floats, intervals_s: Floats) -> Ints:
        """`shapes` are the weights over a typical beat's RMS."""
        features = np.column_stack([shapes, timing_features(intervals_s)]) if self.timing else shapes
        return by_size(kmeans_clusters(features, self.clusters))


@dataclass(frozen=True)
class OnlineSorter:
    number: int
    threshold: float

    def __str__(self) -> str:
        return f"online algorithm {self.number} at threshold {self.threshold:g}"

    def sort(self, recording: Recording, times_s: Floats, band_hz: tuple[float, float]) -> Ints:
        algorithm = ALGORITHMS[self.number]
        if len(recording.positions) < algorithm.representation.leads:
            raise DataError(f"Algorithm {self.number} takes two leads, and there is only {recording.names[0]!r}.")
        leads = recording.select(recording.positions[: algorithm.representation.leads])
        strips = cut_beats(leads, times_s, band_hz, STRIP_OFFSETS_S)[1]
        if leads.unit:
            strips /= 1000
        elif len(strips):
            strips *= _USUAL_HEIGHT_MV / (np.median(np.ptp(np.nan_to_num(strips[:, 0]), axis=1)) or 1)
        return by_size(online_clusters(strips, algorithm, self.threshold))


def choose_sorter(
    method: str | None, clusters: int | None, timing: bool, algorithm: int | None, threshold: float | None
) -> KMeansSorter | OnlineSorter:
    """Without a `method`, an `algorithm` or a `threshold` asks for the online one."""
    tuned_online = algorithm is not None or threshold is not None
    if method not in (None, "kmeans", "online"):
        raise UsageError(f"There is no clustering method {method!r}. The choices are kmeans and online.")
    if method == "kmeans" or not (method or tuned_online):
        if tuned_online:
            raise UsageError("--algorithm and --threshold belong to --method online, not to kmeans.")
        if clusters is not None and not (isinstance(clusters, int | np.integer) and 1 <= clusters <= MAX_CLUSTERS):
            raise UsageError(f"--clusters must be a whole number from 1 to {MAX_CLUSTERS}, not {clusters!r}.")
        return KMeansSorter(clusters, timing)
    if clusters is not None:
        raise UsageError("The online algorithms take no --clusters. A higher --threshold gives fewer.")
    number = DEFAULT_ALGORITHM if algorithm is None else algorithm
    if number not in ALGORITHMS:
        raise UsageError(f"There is no algorithm {number!r}. The choices are 2 to 12 and 15 to 32.")
    if threshold is not None and not 0 < threshold < math.inf:
        raise UsageError(f"--threshold must be above 0, not {threshold:g}.")
    return OnlineSorter(number, ALGORITHMS[number].threshold if threshold is None else threshold)

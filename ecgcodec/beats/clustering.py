"""Clustering beats by k-means or an online algorithm, and which beats are dominant, other or noisy."""

import math
from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Array, Bools, Floats, Ints
from ecgcodec.beats.basis import subsample
from ecgcodec.beats.online import ALGORITHMS, DEFAULT_ALGORITHM, online_clusters
from ecgcodec.beats.patterns import cut_beats
from ecgcodec.beats.qrs_vectors import STRIP_OFFSETS_S
from ecgcodec.beats.recording import Recording
from ecgcodec.errors import DataError, UsageError

MAX_CLUSTERS = 200
_FIRST_CLUSTERS = 25
_SAME_CLUSTER = 0.4  # Of a typical beat's RMS: the widest that the centres merged into one cluster may lie.
_FITTED_BEATS = 50_000
_ITERATIONS = 30
_INTERVAL_RANGE_S = (0.2, 3.0)
_NEARBY_INTERVALS = 17
# How much a log ratio of intervals counts, beside a change of shape as large as a typical beat.
_BEFORE, _AFTER, _RATE = 1.5, 0.7, 1.3

KINDS = ("dominant", "other", "noisy")
_SAME_SHAPE = 0.92
_SAME_SIZE = 2.0
_FURTHEST_SHIFT, _SHIFTS = 0.2, 16  # Of the window. Annotations may mark one shape at its R wave or at its S wave.
_NOISY_GROWTH = 3.0
_NOISY_SHARE = 0.15  # Of a typical beat's RMS. In a very clean record, three times the usual residual is still clean.
_WHOLE = 0.9
_CHUNK_BEATS = 2048

_USUAL_HEIGHT_MV = 1.5  # What a typical beat of unknown unit is taken to be.


def timing_features(intervals_s: Floats) -> Floats:
    """(beats, 3): the intervals before and after each beat against those nearby, and those against the record's.

    `intervals_s` (beats,) is the time since the beat before, or NaN.
    """
    from scipy.ndimage import uniform_filter1d

    logs = np.log(np.clip(intervals_s, *_INTERVAL_RANGE_S))
    known = ~np.isnan(logs)
    if not known.any():
        return np.zeros((len(logs), 3))
    logs = np.where(known, logs - np.median(logs[known]), 0)
    nearby = uniform_filter1d(logs, _NEARBY_INTERVALS)
    before = np.where(known, logs - nearby, 0)
    return np.column_stack([_BEFORE * before, _AFTER * np.append(before[1:], 0), _RATE * nearby])


def kmeans_clusters(features: Floats, count: int | None) -> Ints:
    """A cluster number for each row of `features`, which are in units of a typical beat's RMS.

    Without a `count`, k-means makes 25 clusters and those with close centres are merged. Asking k-means for fewer
    would lose the rare shapes, since it gains more by splitting the commonest one.
    """
    from scipy.cluster.hierarchy import fcluster, linkage

    centres, clusters = _kmeans(features, count or _FIRST_CLUSTERS)
    if count is None and len(centres) > 1:
        clusters = fcluster(linkage(centres, "complete"), _SAME_CLUSTER, "distance")[clusters]
    return np.asarray(clusters, np.int64)


def _kmeans(features: Floats, count: int) -> tuple[Floats, Ints]:
    """The centres, and each row's. With no more different rows than `count`, each is a centre."""
    distinct, clusters = np.unique(features.round(6), axis=0, return_inverse=True)
    if len(distinct) <= count:
        return distinct, clusters.ravel()
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # Threads add up in any order, and the clusters would differ from run to run.
        model = KMeans(count, n_init=1, max_iter=_ITERATIONS, random_state=0).fit(subsample(features, _FITTED_BEATS))
        return model.cluster_centers_, model.predict(features)


def by_size(clusters: Ints) -> Ints:
    """The clusters numbered from 1, largest first."""
    _, codes, counts = np.unique(clusters, return_inverse=True, return_counts=True)
    return np.asarray(np.argsort(np.argsort(-counts, kind="stable"))[codes] + 1)


def cluster_shapes(patterns: Array, clusters: Ints) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of clusters 1, 2...: each (clusters, leads, points), NaN if never valid."""
    counts, sums, squares = np.zeros((3, clusters.max(initial=0), *patterns.shape[1:]))
    for cluster in range(len(counts)):
        members = np.flatnonzero(clusters == cluster + 1)
        for first in range(0, len(members), _CHUNK_BEATS):
            part = patterns[members[first : first + _CHUNK_BEATS]].astype(np.float64)
            counts[cluster] += np.sum(~np.isnan(part), axis=0)
            sums[cluster] += np.nansum(part, axis=0)
            squares[cluster] += np.nansum(part**2, axis=0)
    counts[counts == 0] = np.nan
    return sums / counts, np.sqrt(np.maximum(squares / counts - (sums / counts) ** 2, 0))


def beat_kinds(clusters: Ints, means: Floats, residuals: Floats, valid_shares: Floats, size: float) -> Array:
    """One of KINDS for each beat. `size` is a typical beat's RMS.

    A beat is noisy if part of it is missing, or if its residual is far above both the record's and its cluster's.
    """
    if not len(clusters):
        return np.array([], str)
    residuals = np.nan_to_num(residuals)
    in_cluster = np.array([np.median(residuals[clusters == cluster + 1]) for cluster in range(len(means))])
    usual = np.maximum(np.median(residuals), np.minimum(in_cluster, _NOISY_SHARE * size))[clusters - 1]
    noisy = residuals > np.maximum(_NOISY_GROWTH * usual, _NOISY_SHARE * size)
    noisy |= valid_shares <= _WHOLE * np.median(valid_shares)
    dominant = _dominant_clusters(means, np.bincount(clusters - 1))[clusters - 1]
    return np.array(KINDS)[np.where(noisy, 2, np.where(dominant, 0, 1))]


def _dominant_clusters(means: Floats, counts: Ints) -> Bools:
    """One shape often fills several clusters. Take the largest of the biggest such family, and all that resemble it."""
    means, points = np.nan_to_num(means), means.shape[2]
    alike = np.eye(len(means), dtype=bool)
    for lag in np.unique(np.linspace(0, _FURTHEST_SHIFT * points, _SHIFTS).astype(int)):
        early, late = (part.reshape(len(means), -1) for part in (means[..., : points - lag], means[..., lag:]))
        one, other = np.linalg.norm(early, axis=1)[:, None], np.linalg.norm(late, axis=1)
        same_size = np.maximum(one, other) < _SAME_SIZE * np.minimum(one, other)
        alike |= same_size & (early @ late.T >= _SAME_SHAPE * one * other)
    alike |= alike.T
    return np.asarray(alike[np.argmax(counts * alike[np.argmax(alike @ counts)])])


@dataclass(frozen=True)
class KMeansClusterer:
    clusters: int | None
    timing: bool

    def __str__(self) -> str:
        return "k-means on shape and timing" if self.timing else "k-means on shape"

    def cluster(self, shapes: Floats, intervals_s: Floats) -> Ints:
        """`shapes` are the weights over a typical beat's RMS."""
        features = np.column_stack([shapes, timing_features(intervals_s)]) if self.timing else shapes
        return by_size(kmeans_clusters(features, self.clusters))


@dataclass(frozen=True)
class OnlineClusterer:
    number: int
    threshold: float

    def __str__(self) -> str:
        return f"online algorithm {self.number} at threshold {self.threshold:g}"

    def cluster(self, recording: Recording, times_s: Floats, band_hz: tuple[float, float]) -> Ints:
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


def choose_clusterer(
    method: str | None, clusters: int | None, timing: bool, algorithm: int | None, threshold: float | None
) -> KMeansClusterer | OnlineClusterer:
    """Without a `method`, an `algorithm` or a `threshold` asks for the online one."""
    tuned_online = algorithm is not None or threshold is not None
    if method not in (None, "kmeans", "online"):
        raise UsageError(f"There is no clustering method {method!r}. The choices are kmeans and online.")
    if method == "kmeans" or not (method or tuned_online):
        if tuned_online:
            raise UsageError("--algorithm and --threshold belong to --method online, not to kmeans.")
        if clusters is not None and not (isinstance(clusters, int | np.integer) and 1 <= clusters <= MAX_CLUSTERS):
            raise UsageError(f"--clusters must be a whole number from 1 to {MAX_CLUSTERS}, not {clusters!r}.")
        return KMeansClusterer(clusters, timing)
    if clusters is not None:
        raise UsageError("The online algorithms take no --clusters. A higher --threshold gives fewer.")
    number = DEFAULT_ALGORITHM if algorithm is None else algorithm
    if number not in ALGORITHMS:
        raise UsageError(f"There is no algorithm {number!r}. The choices are 2 to 12 and 15 to 32.")
    if threshold is not None and not 0 < threshold < math.inf:
        raise UsageError(f"--threshold must be above 0, not {threshold:g}.")
    return OnlineClusterer(number, ALGORITHMS[number].threshold if threshold is None else threshold)

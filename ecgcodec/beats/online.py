"""Online threshold clustering: each beat joins the nearest cluster, or starts a new one if none is near enough."""

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.beats.algorithms import ALGORITHMS, Algorithm
from ecgcodec.beats.qrs_vectors import qrs_vectors
from ecgcodec.native import Matrix, Out, c_function

MOST_CLUSTERS = 400  # After these, a beat joins the nearest however far it is, so time stays in step with length.
_FIRST_PASS = 4  # The algorithm whose clusters stand in for the beat types, where variances within types are needed.
_TINY = 1e-12
_PLAIN, _SUMS, _RATIOS, _CORRELATION = range(4)


def online_clusters(strips: Array, algorithm: Algorithm, threshold: float | None = None) -> Ints:
    """A cluster number for each of the `strips` that `qrs_vectors` describes."""
    return cluster_vectors(prepared_vectors(strips, algorithm), algorithm, threshold)


def prepared_vectors(strips: Array, algorithm: Algorithm) -> Floats:
    """The algorithm's vectors, (beats, shifts, length), in standard deviations if it normalises by variance."""
    vectors = qrs_vectors(strips, algorithm.representation, wiggling="w" in algorithm.codes)
    if algorithm.normalisation != "variance" or not len(vectors):
        return vectors
    overall = vectors[:, 0].var(axis=0) + _TINY
    variances = overall
    if {"c", "d"} & set(algorithm.codes):
        within = _variance_within(vectors[:, 0], cluster_vectors(vectors / np.sqrt(overall), ALGORITHMS[_FIRST_PASS]))
        variances = within if "c" in algorithm.codes else overall
        if "d" in algorithm.codes:
            fisher_ratios = np.maximum(overall - within, _TINY) / within
            variances = variances * fisher_ratios.mean() / fisher_ratios
    return np.asarray(vectors / np.sqrt(variances))


def _variance_within(rows: Floats, clusters: Ints) -> Floats:
    means = np.array([rows[clusters == cluster].mean(axis=0) for cluster in range(clusters.max() + 1)])
    return np.asarray(np.mean((rows - means[clusters]) ** 2, axis=0) + _TINY)


def cluster_vectors(vectors: Floats, algorithm: Algorithm, threshold: float | None = None) -> Ints:
    form = _CORRELATION if algorithm.similarity == "correlation" else _PLAIN
    if algorithm.normalisation == "magnitude":
        form = _RATIOS if "r" in algorithm.codes else _SUMS
    beat_share = 0.0 if "1" in algorithm.codes else 1.0
    limit = float(algorithm.threshold if threshold is None else threshold)
    beats, shifts, length = vectors.shape
    clusters, metric = np.empty(beats, np.int64), (form, algorithm.similarity == "L2", beat_share)
    _cluster_online(
        vectors.reshape(-1, length), shifts, *metric, "a" in algorithm.codes, limit, MOST_CLUSTERS, clusters
    )
    return clusters


@c_function
def _cluster_online(
    vectors: Matrix[Floats],
    shifts: int,
    form: int,
    is_l2: bool,
    beat_share: float,
    averaging: bool,
    threshold: float,
    most_clusters: int,
    clusters: Out[Ints],
) -> None:
    """The distance is 1 minus the cosine, or L1 or L2: plain, over the vectors' magnitudes, or element-wise."""

"""Online threshold clustering: each beat joins the nearest cluster, or starts a new one if none is near enough.

The algorithms are Table 1 of Rappaport, Gillick, Moody and Mark, "QRS morphology classification: quantitative
evaluation of different strategies", Computers in Cardiology, 1982. The paper does not describe its 1, 13 and 14.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.beats.qrs_vectors import Representation, qrs_vectors
from ecgcodec.native import Matrix, Out, c_function

FEATURES_8, FEATURES_16 = Representation(1), Representation(2)
SAMPLES_45, SAMPLES_46 = Representation(1, 45), Representation(2, 23, 2)
SAMPLES_12, SAMPLES_5 = Representation(1, 12, 5), Representation(1, 5, 9)

MOST_CLUSTERS = 400  # After these, a beat joins the nearest however far it is, so time stays in step with length.
_FIRST_PASS = 4  # The algorithm whose clusters stand in for the beat types, where variances within types are needed.
_TINY = 1e-12
_PLAIN, _SUMS, _RATIOS, _CORRELATION = range(4)


@dataclass(frozen=True)
class Algorithm:
    """`codes` are the paper's letters:

    a, a cluster is the average of its beats and not its first; w, wiggling; s, one ratio of sums; r, a sum of ratios;
    2, both vectors normalise; 1, the cluster's alone; o, overall variances; c, those within clusters; d, variances
    changed by how well each element tells clusters apart.

    `threshold` gives about 20 clusters a record on MIT-BIH, where the paper's curves level off.
    """

    representation: Representation
    similarity: Literal["L1", "L2", "correlation"]
    normalisation: Literal["none", "variance", "magnitude"]
    codes: str
    threshold: float


DEFAULT_ALGORITHM = 19
ALGORITHMS = {
    2: Algorithm(FEATURES_8, "L2", "none", "", 0.83),
    3: Algorithm(FEATURES_8, "L2", "none", "a", 0.78),
    4: Algorithm(FEATURES_8, "L2", "variance", "or", 3.7),
    5: Algorithm(FEATURES_8, "L2", "variance", "odr", 3.1),
    6: Algorithm(FEATURES_8, "L2", "variance", "cr", 8.8),
    7: Algorithm(FEATURES_8, "L2", "variance", "car", 8.4),
    8: Algorithm(FEATURES_8, "L2", "variance", "cdr", 8.5),
    9: Algorithm(FEATURES_8, "L1", "magnitude", "s2", 0.14),
    10: Algorithm(FEATURES_8, "L1", "magnitude", "s1", 0.27),
    11: Algorithm(FEATURES_8, "L1", "magnitude", "r2", 0.19),
    12: Algorithm(FEATURES_8, "L1", "magnitude", "r1", 0.36),
    15: Algorithm(FEATURES_16, "L2", "none", "", 1.5),
    16: Algorithm(FEATURES_16, "L2", "variance", "or", 6.6),
    17: Algorithm(FEATURES_16, "L2", "variance", "wr", 6.1),
    18: Algorithm(SAMPLES_45, "L1", "magnitude", "s2", 0.23),
    19: Algorithm(SAMPLES_45, "L1", "magnitude", "as2", 0.22),
    20: Algorithm(SAMPLES_45, "L1", "magnitude", "ws2", 0.21),
    21: Algorithm(SAMPLES_45, "L1", "magnitude", "was2", 0.19),
    22: Algorithm(SAMPLES_12, "L1", "magnitude", "s2", 0.24),
    23: Algorithm(SAMPLES_5, "L1", "magnitude", "s2", 0.23),
    24: Algorithm(SAMPLES_45, "L1", "magnitude", "as1", 0.41),
    25: Algorithm(SAMPLES_45, "correlation", "none", "", 0.06),
    26: Algorithm(SAMPLES_45, "correlation", "none", "a", 0.052),
    27: Algorithm(SAMPLES_12, "correlation", "none", "", 0.069),
    28: Algorithm(SAMPLES_5, "correlation", "none", "", 0.051),
    29: Algorithm(SAMPLES_46, "L1", "magnitude", "s2", 0.28),
    30: Algorithm(FEATURES_8, "L2", "magnitude", "s2", 0.14),
    31: Algorithm(FEATURES_8, "L2", "magnitude", "as2", 0.14),
    32: Algorithm(SAMPLES_45, "L2", "magnitude", "s2", 0.22),
}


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

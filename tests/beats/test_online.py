import numpy as np
import pytest
from scipy.spatial.distance import cosine

from ecgcodec import DataError, analyse_beats
from ecgcodec.beats.online import ALGORITHMS, MOST_CLUSTERS, cluster_vectors, online_clusters, prepared_vectors
from ecgcodec.beats.qrs_vectors import STRIP_OFFSETS_S
from ecgcodec.beats.scoring import cluster_names


def l1(vector):
    return np.abs(vector).sum()


l2 = np.linalg.norm
FORMULAS = {
    2: lambda beat, centre: l2(beat - centre),
    10: lambda beat, centre: l1(beat - centre) / l1(centre),
    12: lambda beat, centre: np.mean(np.abs(beat - centre) / (np.abs(centre) + 0.05 * np.abs(centre).mean())),
    19: lambda beat, centre: l1(beat - centre) / (l1(beat) + l1(centre)),
    26: cosine,
    32: lambda beat, centre: l2(beat - centre) / (l2(beat) + l2(centre)),
}


@pytest.mark.parametrize("number", FORMULAS)
def test_clusters_are_those_of_the_formula(number):
    rows, algorithm = np.random.default_rng(number).normal(1, 0.35, (80, 4)), ALGORITHMS[number]
    members, expected = [], []
    for row in rows:
        centres = [np.mean(each, axis=0) if "a" in algorithm.codes else each[0] for each in members]
        distances = [FORMULAS[number](row, centre) for centre in centres]
        expected.append(int(np.argmin([*distances, algorithm.threshold])))
        members += [[]] if expected[-1] == len(members) else []
        members[expected[-1]].append(row)
    assert 1 < len(members) < 60
    assert cluster_vectors(rows[:, None], algorithm).tolist() == expected


def test_every_numbered_algorithm_of_the_table_is_there():
    assert set(ALGORITHMS) == set(range(2, 33)) - {13, 14}


@pytest.mark.parametrize("number", ALGORITHMS)
def test_every_algorithm_parts_wide_beats_from_narrow_ones(ectopy, number):
    made = ectopy(seconds=30)
    clusters, wide = analyse_beats(made.record, algorithm=number).clusters, made.labels == "V"
    assert (cluster_names(clusters, wide) == wide).all()
    assert clusters.max() < len(clusters) / 2


def test_samples_begin_55_ms_before_the_largest_peak_of_either_sign():
    strip = np.arange(len(STRIP_OFFSETS_S)) / 1000
    peak = np.searchsorted(STRIP_OFFSETS_S, 0.01)
    strip[peak] = -1
    for number, length, stride in ((18, 45, 1), (22, 12, 5), (23, 5, 9)):
        vector = prepared_vectors(strip[None, None], ALGORITHMS[number])[0, 0]
        np.testing.assert_array_equal(vector, strip[peak - 20 :: stride][:length])


def test_the_features_of_a_triangle_are_its_geometry():
    triangle = 1.5 * np.maximum(0, 1 - np.abs(STRIP_OFFSETS_S) / 0.05)  # 1.5 mV high and 100 ms wide.
    height, centroid, width, st_slope, _, signed_area, area, duration = prepared_vectors(
        -triangle[None, None], ALGORITHMS[2]
    )[0, 0]
    measured = height, centroid, width, st_slope, signed_area, area, duration
    np.testing.assert_allclose(measured, (1.5, -0.5, 1, 0, -0.75, 0.75, 1), atol=0.005)


def test_wiggling_joins_beats_whose_largest_sample_differs():
    strips = np.tile(np.exp(-0.5 * (STRIP_OFFSETS_S / 0.008) ** 2), (2, 1, 1))
    strips[1, 0, strips[1, 0].argmax() + 2] = 1.01
    assert [online_clusters(strips, ALGORITHMS[number], 0.1).tolist() for number in (18, 20)] == [[0, 1], [0, 0]]


def test_noise_makes_no_more_than_the_most_clusters():
    noise = np.random.default_rng(0).normal(size=(1000, 1, 45))
    assert cluster_vectors(noise, ALGORITHMS[19]).max() + 1 == MOST_CLUSTERS


def test_a_two_lead_algorithm_refuses_one_lead(ectopy):
    with pytest.raises(DataError, match="two leads"):
        analyse_beats(ectopy(names=("II",)).record, algorithm=29)

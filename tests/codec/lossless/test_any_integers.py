"""Whatever the integers, they come back exactly, or within the tolerance."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from synthetic_exports import with_segments

from ecgcodec.codec import lossless

pytestmark = pytest.mark.filterwarnings("error")

LOWEST, HIGHEST = -(2**31), 2**31 - 1
RATES = st.sampled_from([0.01, 1.0, 62.5, 360.0, 1000.0, 44100.0, 1e6])
LENGTHS = st.sampled_from([1, 2, 15, 16, 17, 63, 64, 255, 256, 257, 1023, 1025, 3000])


def lead_of(kind, rng, n, peak, earlier):
    walk = np.cumsum(rng.normal(0, 1, n))
    walk *= peak / np.abs(walk).max()
    return {
        "noise": lambda: rng.integers(-peak, peak, n),
        "walk": lambda: walk,
        "constant": lambda: np.full(n, rng.integers(-peak, peak)),
        "extremes": lambda: rng.choice([-peak, peak - 1], n),
        "spikes": lambda: np.where(rng.random(n) < 0.02, rng.integers(-peak, peak, n), 0),
        "invalid": lambda: np.where(rng.random(n) < 0.05, -peak, walk / 8),
        "clipped": lambda: np.clip(4 * walk, -peak, peak - 1),
        "sine": lambda: peak * np.sin(np.arange(n) * rng.uniform(0, 3)),
        "grid": lambda: np.rint(np.rint(walk / (step := peak ** rng.random())) * step),
        "held": lambda: np.repeat(rng.integers(-peak, peak, n), 3)[:n],
        "line": lambda: np.interp(np.arange(n) * 0.75, np.arange(n), rng.integers(-peak, peak, n)),
        "segments": lambda: with_segments(np.rint(walk), tolerance=peak / 8),
        "derived": lambda: earlier[-1] - earlier[0] / 2 if earlier else walk,
    }[kind]()


@st.composite
def blocks(draw):
    rng, n = np.random.default_rng(draw(st.integers(0, 2**32))), draw(LENGTHS)
    names = [
        "noise",
        "walk",
        "constant",
        "extremes",
        "spikes",
        "invalid",
        "clipped",
        "sine",
        "grid",
        "held",
        "line",
        "segments",
        "derived",
        "derived",
    ]
    leads = []
    for kind, bits in draw(
        st.lists(st.tuples(st.sampled_from(names), st.sampled_from([2, 8, 12, 16, 24, 31, 32])), min_size=1, max_size=6)
    ):
        leads.append(np.clip(np.rint(lead_of(kind, rng, n, 2 ** (bits - 1), leads)), LOWEST, HIGHEST))
    return np.array(leads, np.int32)


def round_trip(samples, fs=500.0, **options):
    data = lossless.encode(samples, fs, **options)
    decoded = lossless.decode(data, *samples.shape)
    assert decoded.dtype == np.int32 and decoded.shape == samples.shape
    return data, decoded


@settings(max_examples=100)
@given(arrays(np.int32, array_shapes(min_dims=2, max_dims=2, min_side=0, max_side=40)))
def test_any_small_array_comes_back(samples):
    assert np.array_equal(round_trip(samples)[1], samples)


@settings(max_examples=150)
@given(blocks(), RATES)
def test_any_mix_of_leads_comes_back_and_is_described(samples, fs):
    original = samples.copy()
    data, decoded = round_trip(samples, fs)
    assert np.array_equal(decoded, original) and np.array_equal(samples, original)
    sections, _ = lossless.describe(data, *samples.shape, "abcdef"[: len(samples)])
    assert sum(sections.values()) == len(data) and min(sections.values()) >= 0
    assert lossless.estimate_bytes(samples, fs) >= 0


@settings(max_examples=100)
@given(blocks(), st.data())
def test_any_tolerance_holds(samples, choices):
    bounds = st.sampled_from([0, 1, 2, 7, 1000, 2**20, 2**28, 2**31, 2**32])
    tolerance = np.array([choices.draw(bounds) for _ in samples])
    decoded = round_trip(samples, tolerance=tolerance)[1]
    assert (np.abs(decoded.astype(np.int64) - samples).max(axis=1) <= tolerance).all()
    assert lossless.estimate_bytes(samples, 500.0, tolerance) >= 0


@given(blocks(), RATES, st.lists(st.integers(0, 4000), max_size=50))
def test_beats_may_be_anywhere(samples, fs, beats):
    found = np.unique(np.array(beats, np.int64) % samples.shape[1])
    with patch("ecgcodec.codec.lossless.encoder.predictor_search.detect_beats", return_value=found):
        assert np.array_equal(round_trip(samples, fs)[1], samples)


def test_256_signals_in_any_memory_order_come_back():
    samples = np.cumsum(np.random.default_rng(0).integers(-9, 10, (300, 256)), axis=0).astype(np.int32).T
    samples[200] = samples[199] - samples[190]
    samples.flags.writeable = False
    data, decoded = round_trip(samples)
    assert np.array_equal(decoded, samples)
    assert lossless.describe(data, 256, 300, [str(lead) for lead in range(256)])[1][0].count("derived") == 1


@pytest.mark.parametrize("bits", [1, 8, 12, 16, 24, 32])
def test_white_noise_barely_grows(bits):
    samples = np.random.default_rng(bits).integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (3, 5000)).astype(np.int32)
    assert len(round_trip(samples)[0]) <= 1.002 * samples.size * bits / 8 + 32


@pytest.mark.parametrize("deviation", [2, 30, 1000, 1e6])
def test_gaussian_noise_takes_about_its_entropy(deviation):
    samples = np.rint(np.random.default_rng(0).normal(0, deviation, (2, 20000))).astype(np.int32)
    entropy = np.log2(2 * np.pi * np.e * (deviation**2 + 1 / 12)) / 2
    assert entropy < 8 * len(round_trip(samples)[0]) / samples.size < entropy + 0.08


def test_constant_signals_cost_almost_nothing():
    assert len(round_trip(np.full((12, 100_000), -32768, np.int32))[0]) <= 12


def test_a_lead_that_falls_off_stops_costing():
    samples = np.cumsum(np.random.default_rng(0).integers(-50, 51, (2, 2000)), axis=1).astype(np.int32)
    longer = np.pad(samples, ((0, 0), (0, 200_000)), mode="edge")
    assert len(round_trip(longer)[0]) < 1.15 * len(round_trip(samples)[0])

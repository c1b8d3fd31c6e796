"""The stages of the lossy method, each against an independent answer."""

import numpy as np
import pytest
import pywt
from core import page_lossy
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgcodec.codec.lossy.beat_times import BeatTimes, median
from ecgcodec.codec.lossy.entropy.arithmetic import Encoder
from ecgcodec.codec.lossy.quantiser import MAX_INDEX, step_index, step_size
from ecgcodec.codec.lossy.wavelet import forward, inverse_in_place


@given(st.integers(1, 600))
def test_the_wavelet_undoes_itself(length):
    rows = np.random.default_rng(length).normal(size=(2, length))
    assert np.allclose(inverse_in_place(forward(rows)), rows, atol=1e-9)
    assert np.array_equal(inverse_in_place(rows.copy()), page_lossy.invert_wavelet(rows))


def test_the_wavelet_is_cdf_9_7():
    row = np.random.default_rng(0).normal(size=512)
    details = pywt.dwt(row, "bior4.4", "reflect")[1]
    assert np.allclose(forward(row[None])[0, 256:], -details[2:-2], atol=1e-9)


def test_steps_rise_and_are_their_own_nearest():
    sizes = [step_size(index) for index in range(MAX_INDEX + 1)]
    assert [step_index(size) for size in sizes] == list(range(MAX_INDEX + 1))
    assert (sizes[0], sizes[2048]) == (2**-8, 1)


@pytest.mark.parametrize("count", [1, 2, 7, 16])
def test_the_median_is_numpys(count):
    values = np.random.default_rng(count).normal(size=(3, count))
    assert np.array_equal(median(values), np.median(values, axis=1))


@settings(max_examples=40)
@given(st.lists(st.integers(5, 900) | st.integers(400, 440), min_size=1, max_size=80), st.integers(-99, 500))
def test_any_rhythm_comes_back(intervals, first):
    encoder = Encoder(4096)
    BeatTimes(np.cumsum([first, *intervals]), 100, 30, 5).write(encoder)
    stream = page_lossy.Stream(encoder.finish())
    count, (width, end, usual), margins = stream.number(4) + 2, stream.list(3, 9), stream.list(2, 6)
    taps = stream.signed(stream.number(1), 2)
    residuals = page_lossy.read_layer(stream, page_lossy.INTERVALS, 1, count - 1)[0].tolist()
    assert (end - width, margins) == (first, [30, 5])
    assert list(page_lossy.intervals_of(residuals, usual, taps)) == intervals

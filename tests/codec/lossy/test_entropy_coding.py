"""What the C encoder writes, read by the decoder that was made from the format page."""

import numpy as np
import pytest
from core import page_layers
from core.page_stream import Stream
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgcodec.codec import lossy
from ecgcodec.codec.lossy.entropy.arithmetic import Encoder
from ecgcodec.codec.lossy.entropy.coefficients import Kind, LayerContext, quantise, trace_layer, write_layer
from ecgcodec.codec.lossy.entropy.context_model import parse_model
from ecgcodec.errors import DamagedArchiveError

RESIDUAL, OCTAVE = LayerContext(Kind.RESIDUAL, 500.0), 7


def written(values):
    encoder = Encoder(1 << 18)
    write_layer(encoder, values, RESIDUAL)
    return encoder.finish()


@given(st.lists(st.integers(-(2**59), 2**59), max_size=50), st.integers(0, 40))
def test_integers_come_back(values, expected):
    encoder = Encoder(4096)
    encoder.integers(values, expected=expected, signed=True)
    stream = Stream(encoder.finish())
    assert stream.signed(len(values), expected) == values
    stream.finish()


def test_an_encoder_without_room_still_counts():
    small, large = Encoder(3), Encoder(99)
    for encoder in (small, large):
        encoder.integers(range(40))
    assert small.finish() is None
    assert small.bits == large.bits == pytest.approx(8 * len(large.finish()), abs=16)


@settings(max_examples=25)
@given(st.integers(1, 4), st.integers(1, 300), st.sampled_from([0.005, 0.1, 1]), st.sampled_from([1, 30, 2**50]))
def test_any_layer_comes_back(rows, length, density, size):
    rng = np.random.default_rng(length)
    values = rng.integers(-size, size + 1, (rows, length)) * (rng.random((rows, length)) < density)
    stream = Stream(written(values.astype(float)))
    assert np.array_equal(page_layers.read_layer(stream, page_layers.RESIDUAL, rows, length, OCTAVE), values)


def test_gaussian_coefficients_cost_close_to_their_entropy():
    target = np.random.default_rng(0).normal(0, 6, (4, 8000))
    values, bits, _ = quantise(target, 2.0, RESIDUAL, multiplier=0.0)
    assert np.array_equal(values, np.rint(target / 2))
    assert bits / target.size == pytest.approx(np.log2(3 * np.sqrt(2 * np.pi * np.e)), rel=0.06)


def test_quantising_reports_the_real_bits_and_error():
    target = np.random.default_rng(0).laplace(size=(3, 2000)) * np.geomspace(5, 0.01, 2000)
    values, bits, error = quantise(target, 1.5, RESIDUAL)
    assert bits == pytest.approx(8 * len(written(values)), abs=16)
    assert error == pytest.approx(np.sum((target / 1.5 - values) ** 2))
    assert np.count_nonzero(values) < np.count_nonzero(np.rint(target / 1.5))


def test_a_trace_holds_the_inputs_that_the_page_gives(monkeypatch):
    values, seen = np.random.default_rng(0).choice([-300.0, -2, 1, 7], (3, 40)), []
    sign_inputs = page_layers.SubbandRow.sign_inputs

    def noted(row, i):
        seen.append([*row.bias, *row.inputs(i), *sign_inputs(row, i)])
        return sign_inputs(row, i)

    monkeypatch.setattr(page_layers.SubbandRow, "sign_inputs", noted)
    page_layers.read_layer(Stream(written(values)), page_layers.RESIDUAL, *values.shape, OCTAVE)
    trace = trace_layer(values, RESIDUAL)
    assert np.array_equal(np.c_[trace[:, :13] @ page_layers.BAND_INPUTS, trace[:, 13:-1]], seen)
    assert sorted(trace[:, -1]) == sorted(values.ravel())


@pytest.mark.parametrize("text", [b"", b'{"band_inputs": [[1, 2]]}', b'{"band_inputs": [[99999999999' + b", 1" * 999])
def test_weights_that_are_missing_or_too_large_are_refused(text):
    with pytest.raises(ValueError, match="lossy_parse_model"):
        parse_model(text)


@pytest.mark.parametrize(("leads", "length"), [(0, 4), (25, 4), (2, 0), (2, 2**22 + 1), (24, 2**62)])
def test_a_shape_past_the_limits_is_refused(leads, length):
    with pytest.raises(DamagedArchiveError):
        lossy.describe(bytes.fromhex("e610f3fd92d44b0aec7345"), leads, length, 500.0)

"""The stages of the lossy method, each against an independent answer."""

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from synthetic import ecg, heartbeats

from ecgcodec.codec import lossy
from ecgcodec.codec.lossy.beat_context import wavelet_surroundings
from ecgcodec.codec.lossy.beat_times import Timing
from ecgcodec.codec.lossy.encoder.atoms import atom_of, band_atoms
from ecgcodec.codec.lossy.encoder.lead_basis_fit import fit_rotation
from ecgcodec.codec.lossy.entropy import lanes
from ecgcodec.codec.lossy.entropy.arithmetic import Decoder, Encoder
from ecgcodec.codec.lossy.entropy.coefficients import Kind, choose_values, read_values, write_values
from ecgcodec.codec.lossy.goal import Leads, MaxError, SquaredError
from ecgcodec.codec.lossy.lead_space import Frame, find_derived
from ecgcodec.codec.lossy.payload import Plan
from ecgcodec.codec.lossy.quantiser import MAX_CODE, step_code, step_size
from ecgcodec.codec.lossy.wavelet import band_edges, forward, inverse_in_place
from ecgcodec.jit import kernel


def coded(samples, rms=10.0, fs=500.0):
    leads = Leads(np.ascontiguousarray(samples.T, float), fs, show_beats=tuple(range(samples.shape[1])))
    payload = lossy.encode(leads, SquaredError(np.full(samples.shape[1], 1 / rms / np.sqrt(samples.size))))
    return payload, Plan.read(Decoder(payload), samples.shape[1], len(samples), fs)


@given(st.lists(st.integers(-(2**59), 2**59), max_size=50), st.integers(0, 40))
def test_integers_come_back(values, expected):
    encoder = Encoder(4096)
    encoder.integers(values, expected=expected, signed=True)
    decoder = Decoder(encoder.finish())
    assert decoder.integers(len(values), 2**59, expected=expected, signed=True).tolist() == values
    decoder.require_end()


@given(st.integers(1, 5), st.integers(1, 700), st.sampled_from([0.002, 0.1, 1]), st.sampled_from([1, 30, 2**50]))
def test_any_layer_comes_back(rows, length, density, size):
    rng = np.random.default_rng(length)
    values = rng.integers(-size, size + 1, (rows, length)) * (rng.random((rows, length)) < density)
    around, encoder = wavelet_surroundings(Kind.RESIDUAL, length, 500), Encoder(1 << 18)
    write_values(encoder, values, around)
    assert np.array_equal(read_values(Decoder(encoder.finish()), rows, around), values)


def test_a_layer_stops_where_its_payload_ends():
    values = read_values(Decoder(b"\x90\x00"), 1, wavelet_surroundings(Kind.RESIDUAL, 1 << 18, 500))
    assert 0 < np.count_nonzero(values) < 50


def test_gaussian_coefficients_cost_close_to_their_entropy():
    target = np.random.default_rng(0).normal(0, 3, (4, 8000))
    choice = choose_values(target, wavelet_surroundings(Kind.RESIDUAL, 8000, 500), 0.0)
    assert np.array_equal(choice.values, np.rint(target))
    assert choice.bits / target.size == pytest.approx(np.log2(3 * np.sqrt(2 * np.pi * np.e)), rel=0.06)


def test_the_compiled_lanes_agree_with_numpy_even_where_they_wrap():
    @kernel
    def both(weights, bias, out):
        lanes.mix(weights, (200, -32768, 32767, -5), bias, -16383, 16383, out[0])
        return lanes.dot(weights, 1, out[0])

    for top in (50, 32767):
        plain = np.random.default_rng(top).integers(-top, top, (4, lanes.LANES))
        weights, bias = lanes.paired(plain).reshape(4, -1), np.arange(lanes.LANES, dtype=np.int32)
        out, expected = np.zeros((2, 1, lanes.LANES), np.int16)
        lanes.mix(weights, (200, -32768, 32767, -5), bias, -16383, 16383, expected[0])
        assert both(weights, bias, out) == lanes.dot(weights, 1, expected[0])
        assert np.array_equal(out, expected)
        assert np.array_equal(
            out[0], ((np.array([200, -32768, 32767, -5]) @ plain + bias).astype(np.int32) >> 6).clip(-16383, 16383)
        )


@given(st.integers(1, 600))
def test_the_wavelet_undoes_itself(length):
    rows = np.random.default_rng(length).normal(size=(2, length))
    assert np.allclose(inverse_in_place(forward(rows)), rows, atol=1e-9)


def test_the_wavelet_is_cdf_9_7():
    row = np.random.default_rng(0).normal(size=512)
    details = pywt.dwt(row, "bior4.4", "reflect")[1]
    assert np.allclose(forward(row[None])[0, 256:], -details[2:-2], atol=1e-9)


@pytest.mark.parametrize(("length", "level"), [(5000, 1), (5000, 5), (4097, 8), (777, 9), (30, 2)])
def test_atoms_are_what_the_inverse_wavelet_makes_of_one_coefficient(length, level):
    _, waves, first, end = band_atoms(length, level, 1)
    start, stop = band_edges(length)[-level - 1 :][:2]
    for index in {*range(min(7, stop - start)), *range(max(0, stop - start - 7), stop - start)}:
        atom, made = atom_of(index, stop - start, len(waves)), np.zeros(length)
        made[(index - atom << level) + first[atom] : (index - atom << level) + end[atom]] = waves[
            atom, first[atom] : end[atom]
        ]
        truth = inverse_in_place(np.eye(1, length, start + index))[0]
        assert np.abs(made - truth).max() < 0.01 * np.abs(truth).max()


def test_step_codes_rise_and_are_their_own_nearest():
    sizes = [step_size(code) for code in range(MAX_CODE + 1)]
    assert [step_code(size) for size in sizes] == list(range(MAX_CODE + 1))
    assert (sizes[0], sizes[2048]) == (2**-8, 1)


def test_a_lead_basis_is_orthonormal_and_parts_sparse_sources():
    rng = np.random.default_rng(0)
    mixing = np.linalg.qr(rng.normal(size=(4, 4)))[0]
    matrix = fit_rotation(mixing @ (rng.normal(0, 20, (4, 1000)) * (rng.random((4, 1000)) < 0.2)), 1.0).matrix
    assert np.allclose(matrix @ matrix.T, np.eye(4))
    assert np.abs(matrix @ mixing).max(axis=1).min() > 0.995


def test_derived_leads_are_found_in_any_order_and_leave_nothing_on_the_last_axes():
    samples = (
        ecg(leads=12).digital.T[[4, 0, 3, 1, 5, 2, 6, 7]] * np.array([[1], [1], [-1], [1], [1], [1], [1], [1]]) + 0.0
    )
    frame = Frame((0, 3, 0, 16, 0, 0, 5, 0), find_derived(samples, np.full(8, 20)))
    assert frame.free == 4
    projected = frame.project(samples)
    assert np.abs(projected[4:]).max() < 2
    assert np.allclose(frame.to_leads(projected, 8), samples)


@given(st.lists(st.integers(5, 900), min_size=1, max_size=80), st.integers(-99, 500))
def test_any_rhythm_comes_back(intervals, first):
    starts, encoder = np.cumsum([first, *intervals]), Encoder(4096)
    Timing(starts, 100, 30, 5).write(encoder)
    assert np.array_equal(Timing.read(Decoder(encoder.finish()), max(starts[-1] + 1, 900)).starts, starts)


def test_the_beat_model_takes_a_repeating_beat_and_is_left_out_of_noise():
    samples, beats = heartbeats(seconds=60)
    payload, plan = coded(1000 * samples)
    assert np.ptp(plan.beats.timing.starts - beats * 500) < 2
    assert len(payload) < 3 * len(coded(1000 * samples[:5000])[0])
    assert coded(np.random.default_rng(0).normal(0, 100, (5000, 2)))[1].beats is None


@pytest.mark.parametrize("hertz", [16.7, 50.03, 60, 150])
def test_hum_is_coded_apart_for_a_few_bytes(hertz):
    samples = 1000 * heartbeats(seconds=30)[0]
    hum = np.sin(2 * np.pi * hertz * np.arange(len(samples))[:, None] / 500 + [0, 1, 2]) * [40, 25, 60]
    payload, plan = coded(samples + hum)
    assert [round(line.hertz(500), 1) for line in plan.hums] == [round(hertz, 1)]
    assert len(payload) < len(coded(samples)[0]) + 120


def test_a_largest_error_costs_far_less_than_rounding_finely_enough_for_it():
    samples = ecg(leads=12, noise_uv=7).digital
    leads = Leads(np.ascontiguousarray(samples.T, float), 500.0, show_beats=tuple(range(12)))
    payload, _ = coded(samples, rms=6.5)
    assert np.abs(lossy.decode(payload, np.array([[-32767, 32767]] * 12), 5000, 500.0) - samples.T).max() > 25
    assert len(lossy.encode(leads, MaxError(np.full(12, 25.0)))) < len(payload)

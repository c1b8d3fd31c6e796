"""The lossy encoder finds the structure that a made-up signal was given."""

import numpy as np
import pytest
from synthetic import ecg, heartbeats

from ecgcodec.codec import lossy
from ecgcodec.codec.lossy.encoder.lead_basis_fit import fit_lead_basis
from ecgcodec.codec.lossy.encoder.lead_space_fit import find_derived
from ecgcodec.codec.lossy.encoder.max_error import synthesis_functions
from ecgcodec.codec.lossy.encoder.rate_control import fit_payload
from ecgcodec.codec.lossy.goal import Leads, MaxError, SquaredError
from ecgcodec.codec.lossy.lead_space import LeadSpace
from ecgcodec.codec.lossy.wavelet import band_edges, inverse_in_place


def leads_of(samples):
    return Leads(np.ascontiguousarray(samples.T, float), 500.0, show_beats=tuple(range(samples.shape[1])))


def fitted(samples, rms=10.0):
    return fit_payload(leads_of(samples), SquaredError(np.full(samples.shape[1], 1 / rms / np.sqrt(samples.size))))


@pytest.mark.parametrize(("length", "level"), [(5000, 1), (5000, 5), (4097, 8), (777, 9), (30, 2)])
def test_a_synthesis_function_is_what_the_inverse_wavelet_makes_of_one_coefficient(length, level):
    waves, spans = synthesis_functions(length, level)
    first, end = band_edges(length)[-level - 1 :][:2]
    count = end - first
    for index in {*range(min(7, count)), *range(max(0, count - 7), count)}:
        wave, made = max(min(index, 4), index - (count - len(waves))), np.zeros(length + 16)
        start, span = spans[wave]
        made[(index - wave << level) + start :][:span] = waves[wave, start : start + span] / 2**14
        truth = inverse_in_place(np.eye(1, length, first + index))[0]
        assert np.abs(made[:length] - truth).max() < 0.01 * np.abs(truth).max()


def test_a_lead_basis_is_orthonormal_and_separates_sparse_sources():
    rng = np.random.default_rng(0)
    mixing = np.linalg.qr(rng.normal(size=(4, 4)))[0]
    matrix = fit_lead_basis(mixing @ (rng.normal(0, 20, (4, 1000)) * (rng.random((4, 1000)) < 0.2)), 1.0).matrix
    assert np.allclose(matrix @ matrix.T, np.eye(4))
    assert np.abs(matrix @ mixing).max(axis=1).min() > 0.995


def test_derived_leads_are_found_in_any_order_and_leave_nothing_on_the_last_axes():
    samples = ecg(leads=12).digital.T[[4, 0, 3, 1, 5, 2, 6, 7]] * np.array([1.0, 1, -1, 1, 1, 1, 1, 1])[:, None]
    space = LeadSpace((0, 3, 0, 16, 0, 0, 5, 0), find_derived(samples, np.full(8, 20)))
    assert space.free == 4
    projected = space.project(samples)
    assert np.abs(projected[4:]).max() < 2
    assert np.allclose(space.to_leads(projected, 8), samples)


def test_the_beat_model_takes_a_repeating_beat_and_is_left_out_of_noise():
    samples, beats = heartbeats(seconds=60)
    payload = fitted(1000 * samples)
    assert np.ptp(payload.beats.times.starts - beats * 500) < 2
    assert len(payload.data) < 3 * len(fitted(1000 * samples[:5000]).data)
    assert fitted(np.random.default_rng(0).normal(0, 100, (5000, 2))).beats is None


@pytest.mark.parametrize("hertz", [16.7, 50.03, 60, 150])
def test_hum_is_coded_apart_for_a_few_bytes(hertz):
    samples = 1000 * heartbeats(seconds=30)[0]
    hum = np.sin(2 * np.pi * hertz * np.arange(len(samples))[:, None] / 500 + [0, 1, 2]) * [40, 25, 60]
    payload = fitted(samples + hum)
    found = [np.arctan(tone.frequency_code / 2**18) / np.pi * 500 for tone in payload.tones]
    assert found == pytest.approx([hertz], abs=0.05)
    assert len(payload.data) < len(fitted(samples).data) + 120
    sections, findings = lossy.describe(payload.data, 3, len(samples), 500.0)
    assert findings == (f"hum at {hertz:.0f} Hz",)
    assert sum(sections.values()) == len(payload.data) and 0 < sections["hum"] < 120


def test_a_largest_error_costs_far_less_than_rounding_finely_enough_for_it():
    samples = ecg(leads=12, noise_uv=7).digital
    data = fitted(samples, rms=6.5).data
    assert np.abs(lossy.decode(data, np.array([[-32767, 32767]] * 12), 5000, 500.0) - samples.T).max() > 25
    assert len(lossy.encode(leads_of(samples), MaxError(np.full(12, 25.0)))) < len(data)

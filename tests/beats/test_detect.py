import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from synthetic import heartbeats
from wfdb.processing import compare_annotations

from ecgcodec.beats.detect import detect_beats
from ecgcodec.beats.scoring import BEAT_SYMBOLS, pair_beats
from ecgcodec.beats.selection import ecg_leads
from ecgcodec.header import Signal


def assert_finds(leads, fs, beats_s, within_s=0.04):
    np.testing.assert_allclose(detect_beats(leads.T, fs) / fs, beats_s, atol=within_s, rtol=0)


@pytest.mark.parametrize("fs", [100, 128, 239, 250, 360, 500, 1000, 2000, 8000])
@pytest.mark.parametrize("leads", [1, 12])
def test_every_beat_is_found_and_aligned_to_the_sample_at_any_rate(fs, leads):
    signal, beats_s = heartbeats(seconds=20, fs=fs, leads=leads)
    assert_finds(signal, fs, beats_s)
    assert np.ptp(detect_beats(signal.T, fs) - beats_s * fs) <= max(1.5, fs / 1000)


@pytest.mark.parametrize("scale", [-1, 1e-6, -4096])
def test_polarity_unit_and_offset_change_nothing(scale):
    leads = heartbeats()[0].T
    np.testing.assert_array_equal(detect_beats(scale * (leads + 5), 500), detect_beats(leads, 500))


@pytest.mark.parametrize("fault", ["invalid", "flat", "noise"])
@pytest.mark.parametrize("stretch", [slice(None), slice(3100, 7300), slice(0, 11000)])
def test_one_good_lead_is_enough(fault, stretch):
    signal, beats_s = heartbeats(seconds=30, leads=2)
    noise = np.random.default_rng(0).normal(0, 2, len(signal))[stretch]
    signal[stretch, 0] = {"invalid": np.nan, "flat": 0.0, "noise": noise}[fault]
    assert_finds(signal, 500, beats_s)
    offsets = detect_beats(signal.T, 500) - 500 * beats_s
    assert np.sum(np.abs(offsets - np.median(offsets)) > 1.5) <= 1  # The one beat that the fault's edge cuts.


@pytest.mark.parametrize("end_s", [14, 45])
def test_a_gap_in_all_leads_loses_only_the_beats_inside_it(end_s):
    signal, beats_s = heartbeats(seconds=60)
    first, end = (beats_s[np.searchsorted(beats_s, time_s)] + 0.45 for time_s in (10, end_s))
    signal[round(500 * first) : round(500 * end)] = np.nan
    assert_finds(signal + 3, 500, beats_s[(beats_s < first) | (beats_s > end)])


def test_beats_after_a_noisy_start_are_still_aligned():
    signal, beats_s = heartbeats(seconds=120)
    signal[:20_000] = np.random.default_rng(0).standard_t(1.5, (20_000, 3)) / 10
    found = detect_beats(signal.T, 500)
    assert np.ptp(found[found > 500 * 50] - 500 * beats_s[beats_s > 50]) <= 1.5


@pytest.mark.parametrize("per_minute", [25, 240])
def test_slow_and_fast_rhythms_are_followed(per_minute):
    beats_s = np.arange(0.5, 29.6, 60 / per_minute)
    pulses = np.exp(-0.5 * ((np.arange(7500)[:, None] / 250 - beats_s) / 0.02) ** 2).sum(axis=1, keepdims=True)
    assert_finds(np.rint(200 * pulses), 250, beats_s)


@pytest.mark.parametrize("fs", [250, 360, 1000])
@pytest.mark.parametrize("kind", ["flat", "invalid", "noise", "hum"])
def test_a_signal_with_no_heart_in_it_has_no_beats(kind, fs):
    noise = np.random.default_rng(1).normal(size=(2, 30 * fs))
    hum = np.sin(2 * np.pi * 50 * np.arange(30 * fs) / fs) + noise / 100
    assert not len(detect_beats({"flat": 0 * noise, "invalid": np.nan * noise, "noise": noise, "hum": hum}[kind], fs))


@pytest.mark.filterwarnings("error")
@given(arrays(float, st.tuples(st.integers(0, 3), st.integers(0, 900))), st.sampled_from([1, 40, 100, 360, 2000]))
def test_any_values_give_rising_positions_inside_the_record(leads, fs):
    found = detect_beats(leads, fs)
    assert (np.diff(found, prepend=-1, append=leads.shape[1]) > 0).all()


def test_hard_mit_bih_records_score_above_99_5_percent_by_wfdbs_own_comparison(data):
    counts = np.zeros(3)
    for name in ("104", "108", "114", "200", "203", "208", "222", "228"):
        path = str(data / "mitdb" / name)
        marks = wfdb.rdann(path, "atr")
        found = detect_beats(wfdb.rdsamp(path)[0].T, 360)
        score = compare_annotations(marks.sample[np.isin(marks.symbol, BEAT_SYMBOLS)], found, 54)
        counts += score.tp, score.fn, score.fp
    assert counts[1:].max() < 0.005 * counts[0]


def test_a_found_beat_pairs_with_the_nearer_reference_only():
    pairs = pair_beats(np.array([1.0, 1.2, 2.0, 3.0, 4.0]), np.array([1.12, 2.16, 2.85, 3.9, 4.05]))
    assert pairs.tolist() == [-1, 0, -1, 2, 4]


def test_only_signals_that_may_be_ecg_are_searched():
    named = [("II", "mV"), ("ABP", "mmHg"), ("RESP", "mV"), ("ECG2", "NU"), ("vx", "mV"), ("EEG Fpz", "uV"), ("a", "")]
    assert ecg_leads([Signal(*each) for each in named]) == [0, 3, 4, 6]

"""The statistics and the measurements behind the advice on bounds, against independent answers."""

import numpy as np
import pytest
import wfdb
from sklearn.metrics import roc_auc_score
from synthetic import ecg, heartbeats, record_of

from ecgcodec.formats import read_annotations
from ecgcodec.formats.wfdb.annotations import Annotations


def numbers(text):
    words = text.replace("\N{MINUS SIGN}", "-").translate(str.maketrans("()±", "   ")).split()
    return [float(word) for word in words if word != "to"]


def test_bias_and_limits_are_those_of_a_normal_law(script):
    differences = np.append(np.random.default_rng(0).normal(-3, 10, 2500), np.nan)
    mean = np.nanmean(differences)
    assert numbers(script("agreement").bias(differences)) == pytest.approx([mean, mean - 0.39, mean + 0.39], abs=0.1)
    assert numbers(script("agreement").limits(differences)) == pytest.approx([-22.6, 1, 16.6, 1], abs=1.1)


def test_auroc_is_scikit_learns(script):
    rng = np.random.default_rng(0)
    labels = rng.random((300, 3)) < [0.5, 0.1, 0.03]
    before, after = (np.round(gain * labels + rng.normal(size=labels.shape), 1) for gain in (2, 1))
    assert script("agreement").auroc(after, labels) == pytest.approx(roc_auc_score(labels, after, average=None))
    change, low, high = numbers(script("agreement").auroc_change(before[None], after[None], labels))
    assert change == pytest.approx(roc_auc_score(labels, after) - roc_auc_score(labels, before), abs=1e-4)
    assert low < change < high < 0


def test_marked_beats_have_the_points_that_wfdb_reads(script, data):
    marks = wfdb.rdann(str(data / "ludb" / "10"), "ii")
    assert "".join(marks.symbol[:15]) == "(N)(t)(p)(N)(t)"
    beats = script("intervals").marked_beats(read_annotations(data / "ludb" / "10", "ii"), 500)
    assert len(beats) == marks.symbol.count("N")
    assert np.isnan(beats[0, 0])
    assert beats[1].tolist() == (2 * marks.sample[[6, 9, 11, 14]]).tolist()


def test_t_waves_without_an_onset_and_u_waves_are_read_as_the_qt_database_marks_them(script):
    symbols = tuple("(p)(N)t)u)(A)(t)(u)(p)(N)t)")
    marks = Annotations(100 + 10 * np.arange(len(symbols)), symbols)
    beats = script("intervals").marked_beats(marks, 250, slice(100, 300))
    np.testing.assert_array_equal(beats, [[0, 120, 200, 280], [np.nan, 400, 480, 600]])
    assert script("intervals").intervals_ms(beats).tolist() == [120, 80, 180]


def test_controls_are_what_their_names_say(script):
    treatments, record = script("treatments").TREATMENTS, ecg()
    assert 1000 * np.std(treatments["Control: 10 µV of noise"](record).physical - record.physical) == pytest.approx(
        10, 0.03
    )
    tones = record_of(np.rint(1000 * np.sin(2 * np.pi * np.arange(5000)[:, None] / 500 * [10, 40, 100])))
    gains = treatments["Control: 40 Hz filter"](tones).physical[500:-500].std(axis=0) / tones.physical.std(axis=0)
    assert gains == pytest.approx([1, 0.5, 0], abs=0.01)


def test_fibrillatory_waves_are_told_from_the_beats(script):
    millivolts, beats_s = heartbeats(leads=1)
    added = 50 * np.sin(2 * np.pi * 5.6 * np.arange(5000) / 500)  # Out of step with the beats.
    beats, f_waves = np.rint(500 * beats_s).astype(int), script("small_features").f_waves
    assert np.corrcoef(f_waves(1000 * millivolts[:, 0] + added, beats), added)[0, 1] > 0.85
    assert f_waves(1000 * millivolts[:, 0], beats).std() < 5


def test_notches_q_waves_and_criteria_are_read_from_drawn_complexes(script):
    features = script("small_features")
    qrs = np.array([0, -70, 0, 500, 420, 900, 0, -300, -180, -400, 0.0])
    assert [(at, size) for at, size, is_notch in features.turns(qrs) if is_notch] == [(8, 120), (4, -80)]
    assert features.q_depth(qrs) == 70
    assert np.isnan(features.q_depth(np.array([0, 120, -500, 600.0])))
    amplitudes = np.array([100 * np.arange(12), -200 * np.arange(12), np.full(12, 90), np.zeros(12)])
    margins = [each[0] for each in features.margins(amplitudes, is_female=True)]
    assert margins == [1100 + 1200 - 3500, 400 + 1600 - 2000, 500 - 1500, -10, -140]


def test_the_error_that_repeats_with_each_beat_is_told_from_noise(script):
    record, beats_s = ecg(seconds=60), heartbeats(seconds=60)[1]
    time = np.arange(record.frames)[:, None] / 500
    repeated = np.exp(-0.5 * ((time - beats_s - 0.2) / 0.02) ** 2).sum(axis=1, keepdims=True) * np.ones(3)
    noise = np.random.default_rng(0).normal(0, 0.3, repeated.shape)
    assert np.std(script("interval_causes").beat_locked(record, repeated + noise) - repeated) < 0.05

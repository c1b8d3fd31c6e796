from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from synthetic import ecg, heartbeats, record_of

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning, Record, UsageError, repair_leads
from ecgcodec.errors import collect_warnings
from ecgcodec.header import Header, Signal
from ecgcodec.metrics import q1, q2
from ecgcodec.repair import window

INVALID = -32768


def quietly(*arguments, **options):
    with collect_warnings():
        return repair_leads(*arguments, **options)


def overwritten(record, gaps, value):
    samples = [stored.copy() for stored in record.samples]
    for lead, start_s, end_s in gaps:
        part = samples[lead][round(start_s * record.rates[lead]) : round(end_s * record.rates[lead])]
        part[:] = value(len(part)) if callable(value) else value
    return replace(record, samples=tuple(samples))


def both(record, result, lead, start_s, end_s):
    part = slice(round(start_s * record.rates[lead]), round(end_s * record.rates[lead]))
    return record.lead(lead)[part], result.record.lead(lead)[part]


def test_scores_follow_their_definitions():
    truth = np.array([1.0, -1.0, 1.0, -1.0, np.nan])
    assert q1(truth, truth / 2) == pytest.approx(0.75)
    assert q2(truth, truth / 2) == pytest.approx(1)
    assert q1(truth, -truth) == q2(truth, -truth) == q1(truth, np.full(5, np.nan)) == 0


@pytest.mark.parametrize("method", ["auto", "projection"])
@pytest.mark.parametrize("gap", [(0, 0, 4), (1, 12, 16), (3, 26, 30)])
def test_a_gap_anywhere_is_filled_and_nothing_else_changes(gap, method):
    record = ecg(seconds=30, leads=4, fs=250)
    broken = overwritten(record, [gap], 0)
    result = repair_leads(broken, [gap], method=method)
    assert q1(*both(record, result, *gap)) > 0.8
    assert np.array_equal(overwritten(result.record, [gap], 0).digital, broken.digital)
    assert np.array_equal(broken.digital, overwritten(record, [gap], 0).digital)
    (stretch,) = result.stretches
    assert (stretch.position, stretch.start_s, stretch.end_s, stretch.filled) == (*gap, True)


@pytest.mark.parametrize("method", ["auto", "projection"])
@pytest.mark.parametrize("fs", [360, 1000])
def test_hidden_samples_never_reach_the_repair(method, fs):
    record = ecg(seconds=12, leads=12, fs=fs)
    gaps = [(1, 2, 5), (7, 3, 6.5), (8, 9, 12), (10, 0, 12)]
    noise = lambda count: np.random.default_rng(0).integers(-30000, 30000, count)  # noqa: E731
    versions = [record, *(overwritten(record, gaps, value) for value in (0, INVALID, noise))]
    first, *others = (quietly(version, gaps, method=method) for version in versions)
    for other in others:
        assert np.array_equal(other.record.digital, first.record.digital)
        assert other.stretches == first.stretches


def test_an_estimate_meets_both_edges_and_itself_without_a_step():
    signals, _ = heartbeats(seconds=30, leads=4, noise_uv=1)
    signals[:, 0] += 0.5 * np.sin(0.4 * np.arange(len(signals)) / 500)
    record = record_of(np.rint(1000 * signals))
    result = quietly(record, [(0, 10.1, 20.1), (1, 14.1, 16.1)])
    steps = np.diff(result.record.lead(0) - record.lead(0))
    assert np.abs(steps[[5049, 7049, 8049, 10049]]).max() < 0.02


def test_a_limb_lead_comes_from_the_identities_whatever_the_names_and_order():
    record = ecg(leads=12).select([5, 4, 0, 1, 2, 3])
    names = ["AVF", "avl", "Lead I", "ECG II", "iii", "aVR"]
    signals = tuple(replace(signal, name=name) for signal, name in zip(record.signals, names, strict=True))
    record = replace(record, header=replace(record.header, signals=signals))
    result = repair_leads(record, ["aVF", ("II", 2, 4)])
    assert {stretch.method for stretch in result.stretches} == {"identity"}
    assert np.abs(result.record.digital - record.digital).max() <= 1


def test_identities_are_tested_before_they_are_used():
    digital = ecg(leads=12, seconds=20).digital.copy()
    digital[:, :6] = digital[:, :6] * [1, 2, 3, 1, 2, 1]
    digital[:, 5] = ecg(leads=3, seconds=20, noise_uv=20).digital[:, 2]
    record = record_of(digital[:, [0, 1, 2, 3, 6, 7]], names=["I", "II", "III", "aVR", "V1", "V2"])
    other_gains = repair_leads(record, [("III", 5, 8)])
    assert np.abs(other_gains.record.digital - record.digital).max() <= 3
    unrelated = record_of(digital[:, [0, 1, 5, 6, 7]], names=["I", "II", "aVF", "V1", "V2"])
    assert quietly(unrelated, [("aVF", 5, 8)]).stretches[0].method == "blend"
    with pytest.warns(EcgcodecWarning, match="do not agree"):
        whole = repair_leads(record, ["III"])
    assert whole.stretches[0].expected_error > 0.02


def test_an_absent_standard_lead_is_added_last():
    record = ecg(leads=12)
    with pytest.warns(EcgcodecWarning) as caught:
        result = repair_leads(record.select("I,II,V1,V2,V4"), ["avf", "v3"])
    assert result.record.names == ["I", "II", "V1", "V2", "V4", "aVF", "V3"]
    assert np.abs(result.record.lead("aVF") - record.lead("aVF")).max() < 0.0011
    assert [stretch.method for stretch in result.stretches] == ["identity", "model"]
    assert any("other people's hearts" in str(warning.message) for warning in caught)


def test_leads_in_different_units_give_the_same_repair():
    record = ecg(leads=12)
    signals = [replace(one, unit="uV", gain=1.0) if at % 2 else one for at, one in enumerate(record.signals)]
    mixed = replace(record, header=replace(record.header, signals=tuple(signals)))
    gaps = [("II", 1, 3), ("V2", 6, 8), "V5"]
    assert np.abs(quietly(mixed, gaps).record.digital - quietly(record, gaps).record.digital).max() <= 1


def test_signals_at_other_rates_are_repaired_at_their_own():
    leads, beats = heartbeats(seconds=60, leads=2)
    time = np.arange(60 * 125) / 125
    pressure = 80 + 40 * np.exp(-0.5 * ((time[:, None] - beats - 0.3) / 0.08) ** 2).sum(axis=1)
    signals = (*(Signal(name, "mV", 1000.0, per_frame=4) for name in ("II", "V")), Signal("ABP", "mmHg", 100.0))
    samples = tuple(signal.to_stored(values) for signal, values in zip(signals, (*leads.T, pressure), strict=True))
    record, gaps = Record(Header(125.0, signals), samples), [(2, 40, 50), (0, 10.002, 15)]
    result = repair_leads(overwritten(record, gaps, 0), gaps)
    assert [len(stored) for stored in result.record.samples] == [30000, 30000, 7500]
    assert min(q1(*both(record, result, *gap)) for gap in gaps) > 0.85


def test_nothing_crosses_a_pause():
    record = ecg(seconds=40, fs=250)
    record = replace(record, header=replace(record.header, breaks=((5000, 900.0),)))
    result = repair_leads(record, [(0, 17, 23)])
    assert [(stretch.start_s, stretch.end_s) for stretch in result.stretches] == [(17, 20), (20, 23)]
    other_side = overwritten(record, [(lead, 20, 40) for lead in range(3)], lambda count: np.arange(count) % 700)
    assert np.array_equal(quietly(other_side, [(0, 17, 23)]).record.digital[:5000], result.record.digital[:5000])
    assert result.record.header.breaks == record.header.breaks


def test_where_all_leads_are_lost_they_stay_invalid():
    record = overwritten(ecg(seconds=20), [(0, 5, 9), (1, 6, 7), (2, 6, 7)], INVALID)
    for gaps in (None, [(0, 5, 9)]):
        with pytest.warns(EcgcodecWarning, match="6-7 s was not repaired: no other signal is valid"):
            result = repair_leads(record, gaps)
        assert np.array_equal(np.flatnonzero(np.isnan(result.record.lead(0))), np.arange(3000, 3500))


def test_a_gap_that_nothing_predicts_is_filled_only_if_named():
    digital = ecg(seconds=20).digital.copy()
    digital[:, 0] = np.random.default_rng(0).normal(0, 100, len(digital))
    digital[4000:5000, 0] = INVALID
    record = record_of(digital, names=["EMG", "II", "V"])
    with pytest.warns(EcgcodecWarning, match="not repaired: the other signals predict it poorly"):
        found = repair_leads(record)
    assert np.array_equal(found.record.digital, digital)
    assert not found.record.comments
    with pytest.warns(EcgcodecWarning, match="filled, but the other signals predict it poorly"):
        named = repair_leads(record, [("EMG", 8, 10)])
    assert not np.isnan(named.record.physical).any()
    assert named.stretches[0].expected_error == pytest.approx(0.12, rel=0.2)


def test_a_faulty_helper_or_teacher_is_kept_out_of_a_named_repair():
    record = ecg(seconds=30, leads=5)
    broken = overwritten(record, [(1, 19, 26), (0, 5, 15)], 3000)
    assert q1(*both(record, repair_leads(broken, [(0, 20, 25)]), 0, 20, 25)) > 0.9


def test_a_gap_longer_than_a_window_is_one_stretch_without_steps(monkeypatch):
    monkeypatch.setattr(window, "_CONTEXT_S", 40.0)
    record = ecg(seconds=140, leads=4, fs=250, noise_uv=1)
    result = repair_leads(overwritten(record, [(0, 60, 140)], 0), [(0, 60, None)])
    truth, estimate = both(record, result, 0, 60, 140)
    assert (result.stretches[0].start_s, result.stretches[-1].end_s) == (60, 140)
    assert len(result.stretches) < 5
    assert q1(truth, estimate) > 0.85
    assert np.abs(np.diff(estimate - truth)[3999::4000]).max() < 0.02


def test_many_scattered_invalid_samples_are_all_filled():
    record = ecg(seconds=60, fs=250)
    digital = record.digital.copy()
    digital[7::11, 0] = INVALID
    result = repair_leads(record_of(digital, fs=250))
    assert np.abs(result.record.digital - record.digital).max() < 60
    assert len(result.stretches) > 1300
    assert len(result.record.comments) == 1001


def test_the_projection_reports_its_ratios_and_press_curve():
    record = ecg(seconds=40, leads=4, fs=250)
    chosen = repair_leads(record, [(0, 30, 35)], method="projection", rank="press").stretches[0].projection
    assert chosen.rank == len(chosen.ratios) > 0
    assert chosen.press[chosen.rank] == pytest.approx(min(chosen.press), rel=2e-3)
    assert all(0 <= ratio <= 4 for ratio in chosen.ratios)
    given_rank = repair_leads(record, [(0, 30, 35)], method="projection", rank=2).stretches[0].projection
    assert (given_rank.rank, given_rank.press) == (2, ())


def test_the_projection_says_when_it_has_too_few_cycles():
    with pytest.warns(EcgcodecWarning, match="too few heart cycles"):
        result = repair_leads(ecg(seconds=4), [(0, 1.2, 3.2)], method="projection")
    assert result.stretches[0].method == "blend"


def test_the_mark_of_an_estimate_survives_compression(tmp_path):
    repaired = repair_leads(ecg(seconds=20), [("ecg1", 5, 7.5)]).record
    assert repaired.comments[0].startswith("Estimate made by ecgcodec, not measured: ECG1 5-7.5 s, method blend")
    ecgcodec.compress(repaired, tmp_path / "a.h5", max_error_uv=25)
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        assert repaired.comments[0] in archive.read("record").comments


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"gaps": [("ECG0", 3, 2)]}, UsageError, "end after"),
        ({"gaps": [("ECG0", float("nan"), 2)]}, UsageError, "start at 0 s"),
        ({"gaps": [("ECG0", 3)]}, UsageError, "A gap is"),
        ({"gaps": ("ECG0", 3.0, 4.0)}, UsageError, "list of gaps"),
        ({"gaps": ("ECG0", 1, 2)}, UsageError, "list of gaps"),
        ({"gaps": (0, np.int64(1), np.int64(2))}, UsageError, "list of gaps"),
        ({"gaps": {"ECG0": (1, 2)}}, UsageError, "list of gaps"),
        ({"gaps": [("ECG0", 11, 12)]}, DataError, "lasts 10 s"),
        ({"gaps": [("ECG0", 1, 1.0001)]}, DataError, "no sample"),
        ({"gaps": [("X", 1, 2)]}, DataError, "no lead 'X'"),
        ({"gaps": ["V3"]}, DataError, "Only other standard leads"),
        ({"method": "best"}, UsageError, "auto and projection"),
        ({"rank": 2}, UsageError, "goes with"),
        ({"method": "projection", "rank": 0}, UsageError, "1 or more"),
    ],
)
def test_bad_requests_name_their_cause(options, error, words):
    with pytest.raises(error, match=words):
        repair_leads(ecg(), **options)


@st.composite
def odd_requests(draw):
    fs = draw(st.sampled_from([0.5, 10.0, 50.0, 128.0, 500.0, 4000.0]))
    length = draw(st.sampled_from([1, 3, 7, 20, 70, 400, 3000]))
    names = draw(st.lists(st.sampled_from(["I", "II", "III", "aVR", "V1", "V2", "V3", "ABP"]), min_size=1, max_size=6))
    assume(not length == len(names) == 3)  # from_array refuses a square array as ambiguous.
    random = np.random.default_rng(draw(st.integers(0, 99)))
    beats = heartbeats(seconds=6, leads=1)[0][:length, 0]
    shapes = [beats, beats, np.zeros(length), random.normal(0, 1, length), np.full(length, np.nan), np.arange(length)]
    shapes += [np.where(random.random(length) < 0.3, np.nan, beats), beats.clip(0, 0.1), 1e9 * beats]
    columns = [shapes[draw(st.integers(0, len(shapes) - 1))] * random.uniform(0.5, 1) for _ in names]
    record = Record.from_array(np.column_stack(columns), fs=fs, names=names, units=draw(st.sampled_from(["mV", ""])))
    gap = st.tuples(st.integers(0, len(names) - 1), st.integers(0, length - 1), st.integers(1, length))
    gaps = draw(st.none() | st.lists(gap, min_size=1, max_size=3))
    return record, gaps and [(lead, first / fs, (first + count) / fs) for lead, first, count in gaps]


@pytest.mark.filterwarnings("error")
@settings(max_examples=150)
@given(odd_requests(), st.sampled_from(["auto", "projection"]))
def test_any_record_is_repaired_or_explained(request, method):
    record, gaps = request
    result = quietly(record, gaps, method=method)
    expected = record.physical.copy()
    for stretch in result.stretches:
        part = slice(round(stretch.start_s * record.fs), round(stretch.end_s * record.fs)), stretch.position
        expected[part] = result.record.physical[part]
        if stretch.filled:
            assert np.isfinite(stretch.expected_error)
            assert stretch.cause == "clipped" or np.isfinite(expected[part]).all()
        else:
            assert stretch.reason
    assert np.array_equal(result.record.physical, expected, equal_nan=True)

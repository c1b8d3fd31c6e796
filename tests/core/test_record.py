"""The record type, the error figures and the bounds, against the formulas."""

import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic import ecg
from threadpoolctl import threadpool_info, threadpool_limits

from ecgcodec.errors import DataError, EcgcodecWarning, UsageError, collect_warnings
from ecgcodec.header import Header, Signal
from ecgcodec.metrics import error_sums, figures
from ecgcodec.quality import Quality
from ecgcodec.record import Record
from ecgcodec.threads import one_blas_thread


def test_physical_values_follow_gain_and_baseline_and_are_nan_where_invalid():
    signals = (Signal("a", "mV", 200, 24, invalid=-2048), Signal("b", "uV", -2), Signal("c", dtype="float32"))
    stored = (np.int32([224, -2048, 24]), np.int32([-2048, 0, 3]), np.float32([1.5, np.inf, np.nan]))
    expected = [[1, 1024, 1.5], [np.nan, 0, np.nan], [0, -1.5, np.nan]]
    np.testing.assert_array_equal(np.transpose(list(map(Signal.to_physical, signals, stored))), expected)
    np.testing.assert_array_equal(Record(Header(100, signals), stored).physical, expected)


def test_select_takes_leads_in_any_case_and_names_the_choices():
    record = ecg(leads=12)
    part = record.select("v1,AVR", start_s=2, seconds=0.5)
    assert np.array_equal(part.digital, record.digital[1000:1250, [6, 3]])
    with pytest.raises((DataError, UsageError), match=r"V9.*V6"):
        record.select(["V9"])
    with pytest.raises(DataError, match="lasts 10 s"):
        record.select(start_s=10)


@pytest.mark.parametrize(
    ("start_s", "seconds", "expected", "warned"),
    [(2, 3, (2, 5), 0), (8, 99, (8, 10), 0), (1.3, 2, (1, 3), 1), (2, 0.4, (2, 3), 1), (9.7, None, (9, 10), 1)],
)
def test_a_slow_signal_moves_a_stretch_only_with_a_warning(start_s, seconds, expected, warned):
    header = Header(1, (Signal("II", per_frame=250), Signal("SpO2")))
    with collect_warnings() as messages:
        assert header.frame_range(10, start_s, seconds) == expected
    assert ["rounded to steps of 1 s" in message for message in messages] == [True] * warned


@given(st.sampled_from([1 / 60, 1, 128, 360]), st.floats(0, 0.999), st.floats(1e-9, 1e4))
def test_a_stretch_at_one_rate_is_never_empty_and_needs_no_warning(fs, share, seconds):
    with collect_warnings() as messages:
        first, end = Header(fs, (Signal("II"),)).frame_range(100, share * 100 / fs, seconds)
    assert 0 <= first < end <= 100
    assert not messages


def test_a_microvolt_bound_says_when_it_applies_to_no_signal():
    with pytest.warns(EcgcodecWarning, match="'adu' stays exact"):
        Quality("max_error_uv", 25).require_units([Signal("II", "adu")])
    with collect_warnings() as messages:
        Quality("max_error_uv", 25).require_units([Signal("II", "mV"), Signal("ABP", "mmHg")])
    assert not messages


@given(st.integers(0, 50), st.integers(0, 400))
def test_figures_follow_their_formulas_however_a_record_is_cut(seed, cut):
    rng = np.random.default_rng(seed)
    signals = (Signal("a", "mV", 200, 1024, invalid=0), Signal("b", "V", -1e6, 7, invalid=0))
    before = rng.integers(0, 90, (2, 400)) + np.arange(400) // 100 * 1000
    after = before + rng.integers(-3, 4, before.shape)
    sums = [
        error_sums(signal, old[:cut], new[:cut]) + error_sums(signal, old[cut:], new[cut:])
        for signal, old, new in zip(signals, before, after, strict=True)
    ]
    x, y = (np.where(before == 0, np.nan, (rows - [[1024], [7]]) * [[5], [-1]]) for rows in (before, after))
    found, squared = figures(sums), np.nansum((x - y) ** 2)
    assert found.prd == pytest.approx(100 * np.sqrt(squared / np.nansum(x**2)))
    assert found.prdn == pytest.approx(100 * np.sqrt(squared / np.nansum((x.T - np.nanmean(x, axis=1)) ** 2)))
    assert found.rms_uv == pytest.approx(np.sqrt(np.nanmean((x - y) ** 2)))
    assert found.max_error_uv == pytest.approx(15)


def test_huge_floats_give_figures_and_no_overflow():
    values = np.array([1e300, -3e300, 2e300])
    sums = error_sums(Signal("a", "mV", dtype="float64"), values, values)
    assert figures([sums + sums]).prd == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rms_uv": 0}, "above 0"),
        ({"prd": float("nan")}, "above 0"),
        ({"prdn": 2, "cr": 9}, "one bound"),
        ({"per_lead": True}, "needs a bound"),
    ],
)
def test_a_senseless_bound_is_refused(options, words):
    with pytest.raises(UsageError, match=words):
        Quality.from_options(**options)


def test_a_pooled_bound_can_hold_where_a_per_lead_bound_does_not():
    zeros = np.zeros(10, np.int32)
    sums = [error_sums(Signal("a", "uV"), zeros, zeros + error) for error in (1, 7)]
    assert [Quality("rms_uv", *bound).holds(sums) for bound in ((5,), (4.99,), (5, True), (7, True))] == [1, 0, 0, 1]


def test_threads_that_overlap_leave_the_blas_limit_as_it_was():
    def threads():
        return max(pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"])

    entered, leave = threading.Event(), threading.Event()

    def other():
        with one_blas_thread():
            entered.set()
            leave.wait()

    with threadpool_limits(2):
        worker = threading.Thread(target=other)
        with one_blas_thread():
            worker.start()
            entered.wait()
            during = threads()
        leave.set()
        worker.join()
        assert (during, threads()) == (1, 2)

"""Amplitudes, the ST level and pacing spikes in the report."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import ecg, heartbeats, record_of

import ecgcodec
from ecgcodec.bench.readings import SPIKES, Change, Changes
from ecgcodec.bench.waves import find_spikes, find_waves
from ecgcodec.comparison.alignment import Recording, pair_up


def changes(original, other):
    found = Changes()
    found.measure(pair_up(*(Recording("r", each.header, each.frames, each.cut) for each in (original, other))))
    return found.summary()


def paced(height_uv, *, fs=500.0):
    millivolts, beats_s = heartbeats(fs=fs)
    digital, times = np.rint(1000 * millivolts), np.rint(fs * (beats_s - 0.07)).astype(int)
    digital[times, 1] += height_uv
    return digital, times


def test_amplitudes_are_those_that_were_drawn():
    time = np.arange(5000) / 500
    beats = np.arange(200, 4800, 400)
    drawn = ((0, 0.008, 1000), (0.035, 0.008, -400), (0.26, 0.04, 300))
    lead = sum(
        size * np.exp(-0.5 * ((time - beat / 500 - at) / width) ** 2) for beat in beats for at, width, size in drawn
    )
    lead += 80 * sum(np.interp(time - beat / 500, [0.03, 0.06, 0.45, 0.5], [0, 1, 1, 0]) for beat in beats)
    leads = 700 + lead[None]
    found = find_waves(leads, beats, 500).amplitudes(leads)
    assert np.median(found[:, 0], axis=1) == pytest.approx([1000, -385, 80, 380], abs=6)


@pytest.mark.parametrize(("unit", "gain"), [("mV", 1000.0), ("uV", 1.0), ("V", 1e6)])
def test_a_change_of_the_st_level_alone_is_reported_as_that(unit, gain):
    millivolts, beats_s = heartbeats()
    digital = np.rint(1000 * millivolts)
    raised = digital.copy()
    for beat in np.rint(500 * beats_s).astype(int):
        raised[beat + 35 : beat + 75] += 40
    found = changes(*(record_of(each, unit=unit, gain=gain) for each in (digital, raised)))
    assert found["ST level"] == Change(found["R wave"].count, 40, 40, 40)
    assert found["R wave"].largest_uv == found["S wave"].largest_uv == 0
    assert found["R wave"].count >= 3 * (len(beats_s) - 1)
    assert SPIKES not in found


@pytest.mark.parametrize("fs", [250.0, 500.0, 1000.0])
def test_spikes_are_found_where_they_were_put_and_their_loss_is_measured(fs):
    digital, times = paced(-600, fs=fs)
    lead, time = find_spikes(digital.T, fs)
    assert (lead.tolist(), time.tolist()) == ([1] * len(times), times.tolist())
    found = changes(record_of(digital, fs=fs), record_of(paced(-450, fs=fs)[0], fs=fs))
    assert found[SPIKES] == Change(len(times), 150, 150, 150)


def test_real_spikes_are_found_in_paced_records_and_r_waves_are_not_taken_for_them(data):
    def spikes(name):
        record = ecgcodec.read(data / name)
        return len(find_spikes(1.0 * record.digital.T, record.fs)[0])

    assert min(map(spikes, ["ludb/45", "ludb/90", "ludb/95", "ptbxl/00143_hr"])) >= 20
    assert not any(spikes(f"ptbxl/{number:05}_hr") for number in range(1, 30))


def test_signals_that_are_no_ecg_are_not_read():
    record = record_of(paced(900)[0], names=["ABP", "Resp", "Pleth"])
    assert changes(record, replace(record, samples=tuple(row + 1 for row in record.samples))) == {}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    fs=st.sampled_from([50.0, 90.0, 128.0, 360.0, 2000.0]),
    seconds=st.sampled_from([0.02, 0.7, 1.5, 6.0]),
    gap=st.tuples(st.floats(0, 1), st.floats(0, 1)),
    error=st.integers(0, 30),
)
def test_no_reading_moves_by_more_than_twice_the_largest_error(fs, seconds, gap, error):
    digital = ecg(fs=fs, seconds=seconds).digital.copy()
    other = digital + np.random.default_rng(0).integers(-error, error + 1, digital.shape)
    for side in (digital, other):
        side[slice(*(round(share * len(side)) for share in gap)), 0] = -32768
    found = changes(record_of(digital, fs=fs), record_of(other, fs=fs))
    assert all(change.largest_uv <= 2 * error for change in found.values())
    assert found or seconds < 6 or fs < 90


def test_the_report_has_the_readings_of_each_bound(cli, tmp_path):
    digital, times = paced(700)
    ecgcodec.write(record_of(digital), tmp_path / "paced.hea")
    done = cli("bench", tmp_path / "paced.hea", "-o", tmp_path / "out", "--prdn", 9, "--rank", 1, "--no-peers")
    assert done.exit_code == 0, done.stderr
    rows = json.loads((tmp_path / "out/results.json").read_text())["settings"]
    found = {row["setting"]: row["changes"] for row in rows if row["method"] == "ecgcodec"}
    assert found["lossless"] == {}
    assert found["max error 25 uV"][SPIKES]["count"] == len(times)
    assert 0 < found["max error 25 uV"]["ST level"]["largest_uv"] <= 50 < found["PRDN 9%"]["R wave"]["largest_uv"]
    assert f"Pacing spike ({len(times)})" in (tmp_path / "out/index.html").read_text(encoding="utf-8")
    assert "ST level" in done.stdout

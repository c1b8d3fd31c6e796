import tracemalloc

import numpy as np
import pytest
from hospital_checks import microvolts, read_back
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from synthetic_hospital import START, ishne, made_up_rows

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning

ROWS = made_up_rows(3)


def test_a_real_file_reads_as_its_layout_says(data):
    file = (data / "hospital/ishne/holter.ecg").read_bytes()
    record = ecgcodec.read(data / "hospital/ishne/holter.ecg")
    assert (record.names, record.fs, record.header.start) == (["#0", "#1", "#2"], 128, "2019-08-09T10:05:00")
    assert np.allclose(record.physical, np.frombuffer(file[522:], "<i2").reshape(-1, 3) * 2441e-6)


@pytest.mark.parametrize("declared", [1000, 3000, 6000, 0, -9])
def test_the_size_may_count_one_lead_all_leads_bytes_or_nothing(declared):
    record = read_back(ishne(ROWS, declared=declared, text=b"odd"))
    assert (record.names, record.fs, record.header.start) == (["I", "II", "III"], 500, START)
    assert np.allclose(microvolts(record), 2.5 * ROWS)


@given(arrays(np.int16, st.tuples(st.integers(1, 12), st.integers(1, 30))), st.binary(max_size=9))
def test_any_samples_come_back(rows, text):
    record = read_back(ishne(rows, text=text))
    assert np.array_equal(record.digital.T, rows)
    assert np.array_equal(np.isnan(record.physical.T), rows == -32768)


def test_a_step_that_is_not_given_leaves_the_unit_unknown():
    assert read_back(ishne(ROWS, step_nv=-9)).units == [""] * 3


@pytest.mark.parametrize(
    ("file", "message"),
    [
        (ishne(ROWS).replace(b"MADE-UP", b"RENAMED"), "fails its CRC"),
        (ishne(ROWS) + bytes(20), "last 20 bytes are kept"),
        (ishne(ROWS, declared=3000) + bytes(20), "last 20 bytes are kept"),
        (ishne(ROWS, declared=500), "All are read"),
    ],
    ids=range(4),
)
def test_doubts_are_warnings(file, message):
    with pytest.warns(EcgcodecWarning, match=message):
        assert np.array_equal(read_back(file).digital.T, ROWS)


def test_a_cut_file_is_refused_or_salvaged():
    with pytest.raises(DataError, match="cut short in its ISHNE header"):
        read_back(ishne(ROWS)[:300])
    with pytest.raises(DataError, match=r"holds 998 frames.*1,000 samples.*--salvage"):
        read_back(ishne(ROWS)[:-7])
    with pytest.warns(EcgcodecWarning, match="998 whole frames"):
        assert np.array_equal(read_back(ishne(ROWS)[:-7], salvage=True).digital.T, ROWS[:, :998])


def test_a_part_of_two_days_is_read_without_the_rest(tmp_path):
    frames = 48 * 3600 * 500
    with (tmp_path / "a.ecg").open("wb") as file:
        file.write(ishne(ROWS, declared=frames)[:522])
        file.seek(522 + 6 * (frames - 1000))
        file.write(ishne(ROWS)[522:])
    tracemalloc.start()
    record = ecgcodec.read(tmp_path / "a.ecg", start_s=48 * 3600 - 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(record.digital.T, ROWS)
    assert record.header.start == "2021-03-06T05:06:05"
    assert peak < 5 << 20

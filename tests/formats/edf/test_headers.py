"""EDF headers that are damaged or unusual, and fields that a copy has no room for."""

import warnings
from dataclasses import replace
from itertools import accumulate

import edfio
import numpy as np
import pytest
from restoring import nudged, restored
from synthetic import ecg

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning
from ecgcodec.formats import open_source
from ecgcodec.formats.edf.header import MAIN_FIELDS, SIGNAL_FIELDS

SAMPLES = ecg(fs=250, leads=2, seconds=4).digital


def edf_bytes(leads=2):
    signals = [edfio.EdfSignal(SAMPLES[:, at] * 1.0, 250, physical_range=(-32768, 32767)) for at in range(leads)]
    return edfio.Edf(signals).to_bytes()


def patched(data, at, field):
    return data[:at] + field + data[at + len(field) :]


def saved(folder, data):
    (folder / "r.edf").write_bytes(data)
    return folder / "r.edf"


@pytest.mark.parametrize("count", [b"4 ", b"-1"])
@pytest.mark.parametrize("leads", [1, 2])
@pytest.mark.parametrize("by", [-2, -1, 1, 2, 9])
def test_a_field_of_the_wrong_length_is_refused_wherever_it_stands(tmp_path, leads, by, count):
    data = patched(edf_bytes(leads), 236, count)
    for end in accumulate([*MAIN_FIELDS.values(), *(size for size in SIGNAL_FIELDS.values() for _ in range(leads))]):
        shifted = data[: end + min(by, 0)] + b" " * by + data[end:]
        with warnings.catch_warnings(action="ignore"), pytest.raises(DataError, match="header"):
            ecgcodec.read(saved(tmp_path, shifted))


@pytest.mark.parametrize(("stated", "padding"), [(b"770", b"\r\n"), (b"999", b""), (b"   ", b"")])
def test_the_size_of_the_file_says_where_the_samples_begin(tmp_path, stated, padding):
    data = patched(edf_bytes(), 184, stated)
    path = saved(tmp_path, data[:768] + padding + data[768:])
    assert np.array_equal(ecgcodec.read(path).physical, SAMPLES)
    assert restored(open_source(path), tmp_path / "out") == {"r.edf": path.read_bytes()}


def test_a_header_size_that_the_file_does_not_settle_is_said(tmp_path):
    with pytest.warns(EcgcodecWarning) as caught:
        ecgcodec.read(saved(tmp_path, patched(edf_bytes(), 184, b"770")[:-500]))
    assert "gives its size as 770 bytes" in str(caught[0].message)


def test_bdf_samples_under_an_edf_header_are_refused(tmp_path):
    with pytest.raises(DataError, match="size of BDF"):
        ecgcodec.read(saved(tmp_path, edf_bytes() + bytes(SAMPLES.size)))


@pytest.mark.parametrize("version", [b"1       ", b"        ", b"0.0     ", b"0\xa0      "])
def test_an_odd_version_is_read_if_the_rest_is_sound(tmp_path, version):
    assert np.array_equal(ecgcodec.read(saved(tmp_path, patched(edf_bytes(), 0, version))).physical, SAMPLES)


@pytest.mark.parametrize(("at", "field"), [(8, "patient"), (88, "recording")])
def test_a_field_that_is_cut_to_make_edf_plus_is_named(tmp_path, at, field):
    record = ecgcodec.read(saved(tmp_path, patched(edf_bytes(), at, b"words " * 13 + b"12")))
    assert b"words 12" in ecgcodec.write(nudged(record), tmp_path / "whole.edf")[0].read_bytes()
    with pytest.warns(EcgcodecWarning, match=f"{field} field has no room"):
        ecgcodec.write(record.select(start_s=0.5, seconds=2), tmp_path / "part.edf")


def test_a_part_past_midnight_gets_the_next_day_in_any_year(tmp_path):
    data = patched(patched(edf_bytes(), 88, b"Startdate 31-DEC-1970 X X X"), 168, b"31.12.7023.59.59")
    with warnings.catch_warnings(action="ignore"):
        (path,) = ecgcodec.write(ecgcodec.read(saved(tmp_path, data), start_s=2), tmp_path / "part.edf")
        assert ecgcodec.read(path).header.start == "1971-01-01T00:00:01"


@pytest.mark.parametrize("name", ["r.edf", "r.hea"])
def test_a_time_zone_that_is_lost_is_named(tmp_path, name):
    record = ecg()
    with pytest.warns(EcgcodecWarning, match=r"time zone of the start, \+09:00"):
        ecgcodec.write(
            replace(record, header=replace(record.header, start="2024-03-05T10:00:00+09:00")), tmp_path / name
        )


def test_a_jump_in_a_file_marked_as_continuous_is_said(tmp_path):
    data = ecgcodec.write(ecg(seconds=4), tmp_path / "sound.edf")[0].read_bytes()
    with pytest.warns(EcgcodecWarning, match="jump in time at 3 s"):
        ecgcodec.read(saved(tmp_path, data.replace(b"+3\x14\x14", b"+9\x14\x14")))


def test_in_a_folder_an_odd_version_stays_exact_under_a_bound(tmp_path):
    (tmp_path / "in").mkdir()
    path = saved(tmp_path / "in", patched(edf_bytes(), 0, b"1"))
    with pytest.warns(EcgcodecWarning, match="--convert"):
        ecgcodec.compress(path.parent, tmp_path / "a.h5", prdn=9, jobs=1)
    assert ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out").paths[0].read_bytes() == path.read_bytes()

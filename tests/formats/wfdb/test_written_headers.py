"""Headers that we write, against wfdb-python and the rules of the WFDB C library.

Neither Debian nor conda-forge has that library. The rules here are those of `readheader` and `setbasetime` in its
lib/signal.c, and of header(5).
"""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from restoring import nudged
from synthetic import record_of

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning

RECORD = record_of([[1, 2], [3, 4]])
NAMES = st.text(st.characters(exclude_categories=["Cs", "Cc"], exclude_characters="/."), min_size=1, max_size=50)


def assert_c_library_accepts(path):
    lines = path.read_bytes().splitlines(keepends=True)
    assert max(map(len, lines)) <= 255
    name, count, rate, _, *start = lines[0].decode().split()
    assert name == path.stem and re.fullmatch(r"[\w-]+", name, re.ASCII) and float(rate) > 0
    if len(start) == 1:
        hours, minutes, seconds = map(float, start[0].split(":"))
        assert round(1000 * (3600 * hours + 60 * minutes + seconds)) > 0
    for line in lines[1 : int(count) + 1]:
        file, _, gain, *numbers = line.decode().split()[:8]
        assert path.with_name(file).is_file()
        assert all(abs(int(number)) < 2**31 for number in [re.search(r"\((.*?)\)", gain)[1], *numbers])
    assert all(line.startswith(b"#") for line in lines[int(count) + 1 :])


@given(
    name=NAMES | st.sampled_from(["rest+stress", "a.b", "x" * 200]),
    lead=st.text(max_size=300),
    comment=st.text(max_size=20) | st.just("words and ü " * 60),
    start=st.sampled_from(["", "00:00:00", "00:00:00.000300", "00:00:01", "2024-03-05T00:00:00"]),
    baseline=st.sampled_from([0, -3, 0.5, 1e12]),
)
def test_every_header_is_one_that_both_libraries_take(tmp_path_factory, name, lead, comment, start, baseline):
    signals = (replace(RECORD.signals[0], name=lead, baseline=baseline), RECORD.signals[1])
    record = replace(RECORD, header=replace(RECORD.header, signals=signals, comments=(comment,), start=start))
    path = tmp_path_factory.mktemp("header") / name
    with warnings.catch_warnings(action="ignore"):
        header = ecgcodec.write(record, path)[-1]
        assert_c_library_accepts(header)
        assert wfdb.rdrecord(str(header.with_suffix("")), physical=False).d_signal[:, 1].tolist() == [2, 4]
    assert np.allclose(ecgcodec.read(path).physical, record.physical)


def test_a_changed_name_is_said(tmp_path):
    with pytest.warns(EcgcodecWarning, match=r"written as rest_stress_\w{8}\."):
        ecgcodec.write(RECORD, tmp_path / "rest+stress")


def test_a_header_that_misnames_its_record_is_not_copied_under_a_new_name(tmp_path):
    ecgcodec.write(RECORD, tmp_path / "r")
    (tmp_path / "r.hea").write_text("other" + (tmp_path / "r.hea").read_text()[1:])
    assert_c_library_accepts(ecgcodec.write(ecgcodec.read(tmp_path / "r"), tmp_path / "new")[-1])


@pytest.mark.parametrize("gain", [" 0", " 0/mV", ""])
def test_an_uncalibrated_signal_stays_so_or_a_warning_says_what_was_assumed(tmp_path, gain):
    (tmp_path / "r.hea").write_text(f"r 2 500 2\nr.dat 16{gain}\nr.dat 16 200\n")
    (tmp_path / "r.dat").write_bytes(bytes(8))
    record = nudged(ecgcodec.read(tmp_path / "r"))
    lines = ecgcodec.write(record, tmp_path / "copy")[-1].read_text().splitlines()
    assert [line.split()[2] for line in lines[1:3]] == ["0(0)/mV", "200(0)/mV"]
    with pytest.warns(EcgcodecWarning, match="uncalibrated"):
        ecgcodec.write(record, tmp_path / "copy.csv")


def test_checksums_that_are_all_zero_were_not_computed(tmp_path):
    (tmp_path / "r.dat").write_bytes(b"\1\0\2\0")
    (tmp_path / "r.hea").write_text("r 2 500 1\nr.dat 16 200 16 0 1 0 0 I\nr.dat 16 200 16 0 2 0 0 II\n")
    ecgcodec.read(tmp_path / "r")
    (tmp_path / "r.hea").write_text("r 2 500 1\nr.dat 16 200 16 0 1 1 0 I\nr.dat 16 200 16 0 2 0 0 II\n")
    with pytest.warns(EcgcodecWarning, match="checksum"):
        ecgcodec.read(tmp_path / "r")


@pytest.mark.parametrize(
    "header",
    [
        f"r 1 250 {10**12}\n~ 0\n",
        "r 2 250 50000\ns.dat 16\n~ 0x2000000\n",
        f"r/2 1 250\ns 50000\n~ {10**12}\n",
    ],
)
def test_endless_samples_with_no_file_are_refused(tmp_path, header):
    (tmp_path / "s.hea").write_text("s 1 250 50000\ns.dat 16\n")
    (tmp_path / "s.dat").write_bytes(bytes(100_000))
    (tmp_path / "r.hea").write_text(header.replace("2 250 50000", "2 0.1 50000"))
    with pytest.raises(DataError, match=r"samples.* and the limit is"):
        ecgcodec.read(tmp_path / "r", seconds=10)

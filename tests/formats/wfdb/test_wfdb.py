"""WFDB records, against wfdb's reader where it is right and the specification where it is not."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from restoring import lossy_copy, nudged, restored

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning
from ecgcodec.formats import find_records, open_source
from ecgcodec.formats.packing import STORAGES

LINE = "r.dat 16 200/mV 16 0 1 10 0 I"
PACKED = [format for format, storage in STORAGES.items() if not storage.is_flac]


def made(folder, header=f"r 1 500 4\n{LINE}\n", samples=(1, 2, 3, 4), name="r"):
    (folder / f"{name}.hea").write_bytes(header if isinstance(header, bytes) else header.encode())
    (folder / f"{name}.dat").write_bytes(samples if isinstance(samples, bytes) else np.array(samples, "<i2").tobytes())
    return folder / name


def assert_same_bytes(path, folder, **options):
    source = open_source(path, **options)
    expected = {file.name: file.read_bytes() for file in source.files if file not in source.kept}
    assert restored(source, folder / "exact", frames_a_block=7 if source.frames < 999 else 9999) == expected


def test_invalid_samples_are_nan_and_come_back(tmp_path):
    path = made(tmp_path, "r 2 500 2\nr.dat 16 200\nr.dat 16 200\n", [1, -32768, -32768, -32768])
    record = ecgcodec.read(path)
    assert np.array_equal(record.physical, [[0.005, np.nan], [np.nan, np.nan]], equal_nan=True)
    assert lossy_copy(record, tmp_path / "copy").digital.tolist() == [[2, -32768], [-32768, -32768]]
    assert_same_bytes(path, tmp_path)


def test_leads_with_one_name_or_none_are_known_by_position(tmp_path):
    path = made(tmp_path, "r 4 500 1\nr.dat 16 200 16 0 1 1 0 ECG\nr.dat 16 200 16 0 2 2 0 ECG\nr.dat 16\nr.dat 16\n")
    record = ecgcodec.read(path)
    assert record.names == lossy_copy(record, tmp_path / "copy").names == ["ECG", "ECG", "#2", "#3"]
    assert ecgcodec.read(path, leads="#1,#3").digital.tolist() == [[2, 4]]
    with pytest.raises(DataError, match="#0 or #1"):
        ecgcodec.read(path, leads="ecg")


def test_names_keep_their_order_and_match_by_meaning(tmp_path):
    names = ["aVF", "AVR", "Lead II", "MLII"]
    path = made(tmp_path, "r 4 500 1\n" + "".join(f"r.dat 16 1 16 0 {n} {n} 0 {x}\n" for n, x in enumerate(names, 1)))
    assert ecgcodec.read(path).names == names
    assert ecgcodec.read(path, leads="ii,avr,mlii").digital.tolist() == [[3, 2, 4]]


@pytest.mark.parametrize(
    ("header", "fs", "gain"),
    [
        ("r 1\nr.dat 16\n", 250, 200),
        ("r 1 500\nr.dat 16 0\n", 500, 200),
        ("r 1 500/25(3) 4\nr.dat 16 1e2(0)\n", 500, 100),
        (f"another-name.v2 1 500.0 4 1:2:3.5 31/12/1999\n{LINE}", 500, 200),
        (f"# first\r\n\r\n  r\t1\t500\t4\r\n#{{name}}\r\n{LINE}  \r\n\x1a", 500, 200),
        (f"\ufeffr 1 500 4\n{LINE}\n", 500, 200),
        (f"r 1 500 4\n{LINE}\n".encode("utf-16"), 500, 200),
        (f"r 1 500 4\n{LINE.replace('r.dat', 'physiobank/database/R.DAT')}\n", 500, 200),
    ],
)
def test_optional_fields_and_odd_spellings(tmp_path, header, fs, gain):
    record = ecgcodec.read(made(tmp_path, header))
    assert (record.fs, record.units, record.lead(0).tolist()) == (fs, ["mV"], [n / gain for n in (1, 2, 3, 4)])
    assert_same_bytes(tmp_path / "r", tmp_path)


def test_a_date_that_makes_no_sense_is_a_warning(tmp_path):
    path = made(tmp_path, f"r 1 500 4 05-Feb-2020 11:39:16\n{LINE}\n")
    with pytest.warns(EcgcodecWarning, match="did not understand the start '05-Feb-2020"):
        assert ecgcodec.read(path).frames == 4
        assert_same_bytes(path, tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_microvolts_are_not_volts(tmp_path, encoding):
    record = ecgcodec.read(made(tmp_path, f"r 1 500 4\n{LINE}\n".replace("mV", "µV").encode(encoding)))
    assert (record.units, record.signals[0].step_uv) == (["uV"], 0.005)
    assert_same_bytes(tmp_path / "r", tmp_path)
    assert wfdb.rdheader(str(ecgcodec.write(nudged(record), tmp_path / "copy")[0].with_suffix(""))).units == ["uV"]


def test_each_signal_keeps_its_rate(tmp_path):
    record = ecgcodec.read(made(tmp_path, "r 2 500 2\nr.dat 16x2 1\nr.dat 16 1\n", [1, 2, 7, 3, 4, 8]))
    assert (record.rates, record.lead(0).tolist(), record.lead(1).tolist()) == ([1000, 500], [1, 2, 3, 4], [7, 8])
    assert lossy_copy(record, tmp_path / "copy").rates == [1000, 500]


def test_skew_is_applied_once(tmp_path):
    path = made(tmp_path, "r 2 500 3\nr.dat 16 1\nr.dat 16:1 1\n", [1, 9, 2, 1, 3, 2])
    record = ecgcodec.read(path)
    assert np.array_equal(record.physical, [[1, 1], [2, 2], [3, np.nan]], equal_nan=True)
    assert np.array_equal(lossy_copy(record, tmp_path / "copy").physical, record.physical + 1, equal_nan=True)
    assert_same_bytes(path, tmp_path)


def test_segments_keep_their_calibration_and_gaps_are_invalid(tmp_path):
    made(tmp_path, "a 1 500 2\na.dat 16 100/mV 16 0 1 3 0 II\n", [1, 2], "a")
    made(tmp_path, "b 1 500 2\nb.dat 16 2(1)/uV 16 0 3 8 0 II\n", [3, 5], "b")
    (tmp_path / "m.hea").write_text("m/3 1 500 5\na 2\n~ 1\nb 2\n")
    assert np.allclose(ecgcodec.read(tmp_path / "m").lead("II"), [0.01, 0.02, np.nan, 0.001, 0.002], equal_nan=True)
    assert [path.name for path in find_records(tmp_path)] == ["a.hea", "b.hea"]


def test_a_short_file_is_named_with_both_sizes_and_can_be_salvaged(tmp_path):
    path = made(tmp_path, "r 2 500 2\nr.dat 212\nr.dat 212\n", bytes([1, 0, 2, 3, 0]))
    with pytest.raises(DataError, match=r"r\.dat holds 5 bytes, but r\.hea declares 2 frames \(6 bytes\).*--salvage"):
        ecgcodec.read(path)
    with pytest.warns(EcgcodecWarning, match="1 whole frames"):
        assert ecgcodec.read(path, salvage=True).digital.tolist() == [[1, 2]]


def test_a_wrong_checksum_warns_and_a_changed_record_gets_a_right_one(tmp_path):
    ecgcodec.read(made(tmp_path, f"r 1 500 4\n{LINE.replace(' 10 ', ' -65526 ')}\n"))
    with pytest.warns(EcgcodecWarning, match="sums to 10, not 11"):
        record = ecgcodec.read(made(tmp_path, f"r 1 500 4\n{LINE.replace(' 10 ', ' 11 ')}\n"))
    lossy_copy(record, tmp_path / "copy")
    header = wfdb.rdheader(str(tmp_path / "copy"))
    assert (header.checksum, header.init_value) == ([14], [2])
    assert header.comments == ["Lossy copy made by ecgcodec: max error 5 uV"]


@pytest.mark.parametrize("format", [format for format in STORAGES if format != 8])
def test_each_format_holds_its_extremes(tmp_path, format):
    highest = STORAGES[format].highest
    values = np.array([highest, -highest, 0, -1, -highest - 1, 1, highest], np.int32)
    record = ecgcodec.read(made(tmp_path, f"r 1 500\nr.dat {format if format < 500 else 16}\n", b""))
    signal = replace(record.signals[0], minimum=-highest, maximum=highest, invalid=-highest - 1)
    origin = replace(record.origin, envelope=b'{"stored":[".dat",%d,0,0]}\n' % format)
    ecgcodec.write(
        replace(record, header=replace(record.header, signals=(signal,)), samples=(values,), origin=origin),
        tmp_path / "x",
    )
    theirs = wfdb.rdrecord(str(tmp_path / "x"), physical=False)
    assert (theirs.fmt, theirs.d_signal[:, 0].tolist()) == ([str(format)], values.tolist())
    assert ecgcodec.read(tmp_path / "x").samples[0].tolist() == values.tolist()
    assert np.flatnonzero(np.isnan(ecgcodec.read(tmp_path / "x").lead(0))).tolist() == [4]


def test_format_8_adds_up_past_16_bits(tmp_path):
    path = made(tmp_path, "r 1 500 600\nr.dat 8 1 8 0 -5\n", bytes([127] * 600))
    assert ecgcodec.read(path, start_s=1).samples[0].tolist() == [127 * n - 5 for n in range(501, 601)]
    assert_same_bytes(path, tmp_path)


@given(st.sampled_from(PACKED), st.binary(max_size=90), st.integers(1, 3), st.integers(0, 5), st.integers(0, 2))
def test_any_signal_file_comes_back_with_its_prologue_padding_and_tail(tmp_path, format, data, signals, offset, skew):
    frames = max(STORAGES[format].samples_in(len(data) - offset) // signals - 1, 1)
    lines = "".join(f"r.dat {format}:{skew * position}+{offset}\n" for position in range(signals))
    path = made(tmp_path, f"r {signals} 500 {frames}\n{lines}", data + bytes(20))
    assert_same_bytes(path, tmp_path / f"{format}-{len(data)}")


@pytest.mark.parametrize("name", ["my record", "a.b.c", "心電図", "-r"])
@pytest.mark.parametrize("suffix", [".hea", ".HEA"])
def test_any_path_works(tmp_path, name, suffix):
    folder = tmp_path / "a folder.v2"
    folder.mkdir()
    made(folder)
    header = (folder / "r.hea").rename(folder / (name + suffix))
    assert ecgcodec.read(folder / name).name == ecgcodec.read(header).name == name
    assert_same_bytes(header, tmp_path)
    with warnings.catch_warnings(action="ignore"):
        assert lossy_copy(ecgcodec.read(header), tmp_path / name).digital.ravel().tolist() == [2, 3, 4, 5]
    assert wfdb.rdsamp(str(next(tmp_path.glob("*.dat")).with_suffix("")))[0].shape == (4, 1)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("", "no record line"),
        ("r 2 500 4\nr.dat 16\n", "declares 2 signals, but 1 lines follow"),
        ("r 1 fast 4\nr.dat 16\n", "line 1: 'fast' stands where the sampling rate belongs"),
        ("r 1 500 4\nr.dat 17\n", "line 2: 17 is not a storage format"),
        ("r 1 500 4\nother.dat 16\n", "'other.dat', which is missing"),
        ("r 1 0 4\nr.dat 16\n", "rate of 0 Hz"),
        ("r 1 2e6 4\nr.dat 16\n", "at most 1,000,000"),
        ("r 99999999 500 4\n", "limit is 1,024"),
        ("r 1 500 4\nr.dat 16x999999999999\n", "rate of"),
        ("r 1 500 999999999999999\n~ 0\n", "limit is"),
        ("#" * (17 << 20), "limit is 16,777,216"),
    ],
    ids=range(11),
)
def test_a_bad_header_is_refused_with_its_cause(tmp_path, header, message):
    with pytest.raises(DataError, match=message):
        ecgcodec.read(made(tmp_path, header))


def test_every_sample_record_agrees_with_wfdb_and_comes_back(data, tmp_path):
    compared = 0
    for path in sorted((data / "wfdb-samples").rglob("*.hea")):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            source = pickle.loads(pickle.dumps(open_source(path)))
            if not source.frames:
                continue
            record = ecgcodec.read(path)
            if source.same_bytes:
                assert_same_bytes(path, tmp_path / path.stem)
            try:
                theirs = wfdb.rdrecord(str(path.with_suffix("")), smooth_frames=False).e_p_signal
            except (ValueError, IndexError, TypeError):
                continue
        for position, expected in enumerate(theirs):
            assert np.allclose(record.lead(position), expected, rtol=1e-12, atol=0, equal_nan=True), path
        compared += 1
    assert compared >= 40


def test_the_challenge_2010_header_that_wfdb_refuses(data, tmp_path):
    from scipy.io import loadmat

    record = ecgcodec.read(data / "challenge2010" / "a11m")
    assert np.array_equal(record.digital, loadmat(data / "challenge2010" / "a11m.mat")["val"].T)
    assert_same_bytes(data / "challenge2010" / "a11m", tmp_path)
    copy = lossy_copy(record, tmp_path / "copy")
    assert np.array_equal(loadmat(tmp_path / "copy.mat")["val"].T, copy.digital)

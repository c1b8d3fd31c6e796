import warnings

import numpy as np
import pytest
from hospital_checks import biosig, microvolts, read_back
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from synthetic_hospital import EIGHT, START, default_code, made_up_rows, own_code, scp, switching_code

from ecgcodec import DataError, EcgcodecWarning

ROWS = made_up_rows()
CODES = [None, default_code, own_code, switching_code]
# Kind, first sample, fiducial, last sample. Only beats of kind 0 were subtracted.
ZONES = [(0, 101, 110, 150), (1, 0, 300, 0), (0, 581, 600, 640)]


def test_a_real_file_reads_as_biosig_reads_it(data, tmp_path):
    path = data / "hospital/scp/ecgtoolkit_example.scp"
    record = read_back(path.read_bytes())
    assert (record.names, record.header.start) == ([*EIGHT, "III", "aVR", "aVL", "aVF"], "2002-11-22T09:10:00")
    assert np.allclose(microvolts(record), biosig(path, tmp_path))


def test_a_real_file_gets_its_reference_beats_back(data):
    """The sums are ECGDataKit 2.0.3's. BioSig gives this file's residual alone, at a quarter of its size."""
    record = read_back((data / "hospital/scp/wfdb_test.scp").read_bytes())
    assert (tuple(record.names), record.signals[0].step_uv) == (EIGHT, 5)
    assert (record.digital.sum(axis=0) % 65536).tolist() == [42692, 8852, 19048, 18028, 16920, 14068, 15936, 14956]


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("code", CODES)
def test_codings_read_as_biosig_reads_them(code, order, tmp_path):
    (path := tmp_path / "a.scp").write_bytes(scp(ROWS, code=code, order=order))
    record = read_back(path.read_bytes())
    assert (tuple(record.names), record.fs, record.header.start) == (EIGHT, 500, START)
    assert np.allclose(microvolts(record), 5 * ROWS)
    if code in (None, default_code):  # BioSig hangs on a file with its own tables.
        assert np.allclose(biosig(path, tmp_path), 5 * ROWS)
    assert code is switching_code or len(record.origin.envelope) < 800


@given(
    arrays(np.int16, st.tuples(st.integers(1, 3), st.integers(1, 40))),
    st.sampled_from(CODES),
    st.integers(0, 2),
    st.sampled_from("01"),
)
def test_any_samples_come_back(rows, code, order, fill):
    assert np.array_equal(read_back(scp(rows.astype(int), code=code, order=order, fill=fill)).digital.T, rows)


@pytest.mark.parametrize("step_nv", [5000, 20000, 7500])
def test_reference_beats_are_added_at_their_own_step(step_nv):
    beat = ROWS[:, 200:260]
    expected = ROWS * step_nv / 1000
    expected[:, 100:150] += 5 * beat[:, 10:60]
    expected[:, 580:640] += 5 * beat
    assert np.allclose(microvolts(read_back(scp(ROWS, beat=beat, zones=ZONES, step_nv=step_nv))), expected)


def test_leads_that_were_recorded_in_turn_are_invalid_elsewhere():
    record = read_back(scp([[1, 2], [3, 4]], firsts=[1, 3]))
    assert np.array_equal(microvolts(record), [[5, 10, np.nan, np.nan], [np.nan, np.nan, 15, 20]], equal_nan=True)


def test_a_lead_of_more_than_65535_bytes_is_read():
    rows = np.tile(ROWS[:2], 40)
    assert np.array_equal(read_back(scp(rows, code=None, order=0)).digital.T, rows)


def test_a_wrong_crc_is_a_warning_that_names_the_section():
    with pytest.warns(EcgcodecWarning, match=r"CRC of section 1 \(patient data\) fails"):
        assert np.array_equal(read_back(scp(ROWS).replace(b"MADE-UP", b"RENAMED")).digital.T, ROWS)


def test_a_file_that_is_cut_after_its_samples_can_be_salvaged(data):
    cut = (data / "hospital/scp/ecgtoolkit_example.scp").read_bytes()[:-10]
    with pytest.raises(DataError, match=r"cut short in SCP-ECG section 7.*--salvage"):
        read_back(cut)
    with pytest.warns(EcgcodecWarning, match="12 whole leads"):
        assert read_back(cut, salvage=True).frames == 5000


@pytest.mark.parametrize(
    ("file", "message"),
    [
        (scp(ROWS, bimodal=1), "bimodal compression"),
        (scp(ROWS)[:-100], r"section 6 \(rhythm data\) is cut short"),
        (scp(ROWS)[:100], r"section 0 \(pointers\) is cut short"),
        (scp(ROWS)[:-40] + b"\xff" * 40, r"holds only \d+ of the 1,000 samples of lead V6"),
        (scp(ROWS, beat=ROWS[:, :30], zones=ZONES), "zone from sample 101"),
        (scp(ROWS, firsts=[1] * 7 + [2**31]), "limit"),
    ],
    ids=range(6),
)
def test_refusals_name_the_part(file, message):
    warnings.filterwarnings("ignore", ".*CRC")
    with pytest.raises(DataError, match=message):
        read_back(file)

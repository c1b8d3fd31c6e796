import re

import numpy as np
import pytest
import sierraecg
from hospital_checks import microvolts, read_back
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from synthetic_hospital import START, TWELVE, limb_residuals, made_up_rows, sierra

from ecgcodec import DataError

ROWS = made_up_rows(12)


def oracle(path):
    return np.array([lead.samples for lead in sierraecg.read_file(str(path)).leads])


@pytest.mark.parametrize("name", ["129DYPRG.XML", "3191723_ZZDEMOPTONLY_1-04_orig.xml", "repbeats_example.xml"])
def test_real_files_read_as_sierraecg_reads_them(data, name):
    path = data / "hospital/sierra" / name
    record = read_back(path.read_bytes())
    assert (tuple(record.names), record.fs) == (TWELVE, 500)
    assert np.allclose(microvolts(record), 5 * oracle(path))


@pytest.mark.parametrize("version", ["1.03", "1.04", "1.04.01", "1.04.02"])
@pytest.mark.parametrize("coding", ["XLI", "Base64", "Plain"])
def test_versions_and_codings(version, coding):
    record = read_back(sierra(ROWS, version=version, coding=coding))
    assert (tuple(record.names), record.header.start) == (TWELVE, START)
    assert np.allclose(microvolts(record), 5 * ROWS)
    assert len(record.origin.envelope) < 3500


def test_the_made_up_files_are_ones_that_sierraecg_reads(tmp_path):
    (tmp_path / "a.xml").write_text(sierra(ROWS))
    assert np.array_equal(oracle(tmp_path / "a.xml"), ROWS)


def test_residuals_that_a_decompressor_left_become_leads():
    assert np.array_equal(read_back(sierra(limb_residuals(ROWS), coding="Base64")).digital.T, ROWS)


@given(arrays(np.int16, st.tuples(st.just(12), st.integers(3, 40))))
def test_any_samples_come_back(rows):
    assert np.array_equal(read_back(sierra(rows.astype(int))).digital.T, rows)


def test_another_choice_of_lzw_codes_comes_back():
    assert np.array_equal(read_back(sierra(ROWS, most_codes=300)).digital.T, ROWS)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (">1.04<", ">2.00<", "version '2.00'"),
        ('"XLI"', '"ZIP"', "compression 'ZIP'"),
        ('"Base64" c', '"Hex" c', "dataencoding 'Hex'"),
        ("<signaloffset>0", "<signaloffset>9", "signaloffset"),
        ("I II III aVR aVL", "aVL I aVR II III", "another order"),
        ('durationperchannel="2000"', 'durationperchannel="1e12"', "limit"),
        (r'(resolution="5">(.*\n){20})[^<]*', r"\1", r"lead number \d is cut short"),
        ("parsedwaveforms", "other", "no parsedwaveforms"),
    ],
)
def test_refusals_name_the_part(old, new, message):
    with pytest.raises(DataError, match=message):
        read_back(re.sub(old, new, sierra(ROWS)))

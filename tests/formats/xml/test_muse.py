import base64
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hospital_checks import microvolts, read_back
from synthetic_hospital import made_up_rows, muse

from ecgcodec import DataError, EcgcodecWarning

ROWS = made_up_rows(3, 0.5)
TEXT = muse(ROWS, medians=False)


def with_field(name, value):
    return re.sub(f"<{name}>[^<]*", f"<{name}>{value}", TEXT)


def test_real_files_read_as_a_plain_xml_parser_finds_them(data):
    for path in (data / "hospital/muse/example1.xml", data / "hospital/muse/example2.xml"):
        leads = ElementTree.parse(path).findall("Waveform[WaveformType='Rhythm']/LeadData")
        rows = [np.frombuffer(base64.b64decode(lead.findtext("WaveFormData")), "<i2") for lead in leads]
        record = read_back(path.read_bytes())
        assert (record.names, record.fs) == ([lead.findtext("LeadID") for lead in leads], 500)
        assert np.allclose(microvolts(record), np.array(rows) * 4.88)


@pytest.mark.parametrize(
    ("name", "value", "step_uv"),
    [
        ("LeadAmplitudeUnitsPerBit", "4,88", 4.88),
        ("LeadAmplitudeUnitsPerBit", "-10", -10),
        ("LeadAmplitudeUnits", "MILLIVOLTS", 4880),
    ],
)
def test_calibration(name, value, step_uv):
    assert np.allclose(microvolts(read_back(with_field(name, value))), ROWS * step_uv)


def test_the_rate_has_an_exponent():
    assert read_back(with_field("SampleExponent", 1)).fs == 5000


def test_an_export_with_few_fields_is_read():
    text = re.sub(r"<(WaveformType|Sample(Type|Exponent)|Lead\w*(Total|CRC32|Size))>.*\n", "", TEXT)
    assert np.array_equal(read_back(text).digital.T, ROWS)


def test_lost_samples_and_short_or_empty_leads_are_invalid():
    physical = read_back(muse([[1, -32768, 3], [4], []], medians=False)).physical
    assert np.isnan(physical).T.tolist() == [[False, True, False], [False, True, True], [True, True, True]]


@pytest.mark.parametrize(
    ("date", "start"),
    [
        ("03-04-2021", "2021-03-04"),
        ("23-04-2021", "2021-04-23"),
        ("03.04.2021", "2021-04-03"),
        ("2021-03-04", "2021-03-04"),
    ],
)
def test_dates(date, start):
    assert read_back(with_field("AcquisitionDate", date)).header.start == f"{start}T05:06:07"


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("LeadDataCRC32", "12345", "rhythm lead .* fails its CRC"),
        ("LeadSampleCountTotal", "251", "Its CRC holds"),
        ("LeadOff", "TRUE", "as off"),
        ("FirstSampleBaseline", "7", "not applied"),
        ("AcquisitionDate", "03/04/2021", "has no date"),
    ],
)
def test_doubts_are_warnings(name, value, message):
    with pytest.warns(EcgcodecWarning, match=message):
        assert np.array_equal(read_back(with_field(name, value)).digital.T, ROWS)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("WaveformType", "Median", "no Waveform of the type Rhythm"),
        ("SampleType", "MULTIPLEX_SAMPLES", "uses MUSE's SampleType 'MULTIPLEX_SAMPLES'"),
        ("LeadTimeOffset", "2500", "uses a LeadTimeOffset"),
        ("LeadOffsetFirstSample", "4", "uses a LeadOffsetFirstSample"),
        ("LeadSampleSize", "1", "uses a LeadSampleSize"),
        ("WaveFormData", "AAAAAAAA", "lead I holds 6 bytes, but declares 250 samples"),
        ("WaveFormData", "AA*A", "WaveFormData of rhythm lead I is not Base64"),
        ("SampleBase", "", "SampleBase is missing"),
        ("LeadAmplitudeUnitsPerBit", "high", "'high', not a number"),
    ],
)
def test_refusals_name_the_part(name, value, message):
    with pytest.raises(DataError, match=message):
        read_back(with_field(name, value))

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hospital_checks import microvolts, read_back
from synthetic_hospital import START, aecg, made_up_rows, sequence_set

from ecgcodec import DataError, EcgcodecWarning

ROWS = made_up_rows(2, 1)
TEXT = aecg(ROWS)


def test_a_real_file_reads_as_a_plain_xml_parser_finds_it(data):
    path = data / "hospital/aecg/subject1_0.xml"
    record = read_back(path.read_bytes())
    assert (record.names[-4:], record.fs, record.header.start) == (
        ["III", "aVR", "aVL", "aVF"],
        500,
        "2002-11-22T09:10:00",
    )
    digits = ElementTree.parse(path).findall("{*}component/{*}series/{*}component//{*}digits")
    assert np.allclose(microvolts(record), 2.5 * np.array([each.text.split() for each in digits], float))


def test_origin_and_scale_may_have_different_units():
    text = TEXT.replace('"0" unit="uV"', '"0.101" unit="mV"')
    assert np.allclose(microvolts(read_back(text)), 101 + 2.5 * ROWS)


@pytest.mark.parametrize(
    ("increment", "rate"), [('"2" unit="ms"', 500), ('"0.00277778" unit="s"', 360), ('"0.003" unit="s"', 1000 / 3)]
)
def test_rates(increment, rate):
    assert read_back(TEXT.replace('"0.002" unit="s"', increment)).fs == pytest.approx(rate, rel=1e-12)


@pytest.mark.parametrize(
    ("head", "start"),
    [('value="20210304050607.250-0500"', START + ".250000"), ('value="1500" unit="ms"', "2021-03-04T05:06:08.500000")],
)
def test_absolute_and_relative_starts(head, start):
    assert read_back(aecg(ROWS, sequence_set(ROWS, head=head))).header.start == start


def test_sequence_sets_share_one_time_line():
    """Two columns of a printout, with a gap between them, and a rhythm strip that repeats one of their leads."""
    sets = sequence_set(ROWS[:, :100], ["I", "II"])
    sets += sequence_set(ROWS[:1, 250:350], ["V1"], head='value="20210304050607.5"')
    record = read_back(aecg(ROWS, sets + sequence_set(ROWS[1:], ["II"])))
    expected = np.full((3, 500), np.nan)
    expected[0, :100], expected[1], expected[2, 250:350] = ROWS[0, :100], ROWS[1], ROWS[0, 250:350]
    assert record.names == ["I", "II", "V1"]
    assert np.allclose(microvolts(record), 2.5 * expected, equal_nan=True)


def test_the_lowest_16_bit_value_is_invalid_only_if_it_cannot_be_a_measurement():
    text = aecg([[1, -32768]])
    assert np.isnan(read_back(text).physical[1, 0])
    assert read_back(text.replace('"2.5"', '"0.25"')).physical[1, 0] == -8192


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (re.sub(r"(?s)<component><series>.*</series></component>", r"\g<0>\g<0>", TEXT), "2 rhythm series"),
        (aecg(ROWS, sequence_set(ROWS) + sequence_set(ROWS).replace('"0.002"', '"0.001"')), "another rate"),
        (aecg([ROWS[0], ROWS[1, :-1]]), "differ in length"),
    ],
    ids=["series", "rates", "lengths"],
)
def test_what_the_record_lacks_is_named(text, message):
    with pytest.warns(EcgcodecWarning, match=message):
        assert read_back(text).digital.shape == (500, 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<digits>", "<digits>1.5 ", "lead I has '1.5' among its samples"),
        ("<digits>", "<digits>4294967296 ", "past 32 bits"),
        ('"2.5"', '"0"', "scale of lead I is 0"),
        ("<increment", "<digits>1 2</digits><increment", "list of times"),
        ('unit="s"', 'unit="beats"', "unit of time 'beats'"),
        ("RHYTHM", "REPRESENTATIVE_BEAT", "no RHYTHM series"),
        ("<derivation>", sequence_set(ROWS, head='value="20310304050607"') + "<derivation>", "limit"),
    ],
    ids=range(7),
)
def test_refusals_name_the_part(old, new, message):
    with pytest.raises(DataError, match=message):
        read_back(TEXT.replace(old, new))

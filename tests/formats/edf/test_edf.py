"""EDF, EDF+ and BDF, against edfio."""

import datetime
from dataclasses import replace

import edfio
import numpy as np
import pytest
from restoring import lossy_copy, nudged, restored
from synthetic import ecg, heartbeats

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning, Record
from ecgcodec.formats import NoSignalsError, open_source

WAVES = heartbeats(seconds=4)[0]
NOTES = [
    edfio.EdfAnnotation(0.5, None, "Größe"),
    edfio.EdfAnnotation(1.25, 2, "AF"),
    edfio.EdfAnnotation(3.9, None, "V"),
]


def made(folder, *, bdf=False, annotations=NOTES, **options):
    signal, file = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    signals = [
        signal(WAVES[:, 0], 500, label="ECG II", physical_dimension="mV", prefiltering="HP:0.05Hz"),
        signal(WAVES[::4, 1] * 1000, 125, label="V1", physical_dimension="uV", transducer_type="AgCl"),
    ]
    recording = edfio.Recording(startdate=datetime.date(2021, 3, 12))
    options = {"starttime": datetime.time(23, 59, 58), "patient": edfio.Patient(code="P1")} | options
    path = folder / ("r.bdf" if bdf else "r.edf")
    file(signals, annotations=annotations, recording=recording, **options).write(path)
    return path


def edited(path, old, new):
    assert len(old) == len(new) and old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    return path


def theirs(path):
    return (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path)


def assert_same_bytes(path, folder):
    assert restored(open_source(path), folder / "exact", frames_a_block=77) == {path.name: path.read_bytes()}


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize("annotations", [None, NOTES])
def test_values_and_rates_are_edfio_s_and_the_bytes_come_back(tmp_path, bdf, annotations):
    path = made(tmp_path, bdf=bdf, annotations=annotations)
    record = ecgcodec.read(path)
    assert (record.names, record.units, record.rates) == (["ECG II", "V1"], ["mV", "uV"], [500, 125])
    assert record.header.start == "2021-03-12T23:59:58"
    for position, signal in enumerate(theirs(path).signals):
        assert np.array_equal(record.samples[position], signal.digital)
        assert np.allclose(record.lead(position), signal.data, rtol=0, atol=1e-9)
    assert np.array_equal(ecgcodec.read(path, start_s=0.8, seconds=1.6).lead("V1"), record.lead("V1")[100:300])
    assert_same_bytes(path, tmp_path)


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize("annotations", [None, NOTES])
def test_a_lossy_copy_keeps_its_fields_and_annotations_and_is_marked(tmp_path, bdf, annotations):
    path = made(tmp_path, bdf=bdf, annotations=annotations)
    record = ecgcodec.read(path)
    copy = lossy_copy(record, path.with_stem("copy"))
    assert copy.header == nudged(record).header
    before, after = theirs(path), theirs(path.with_stem("copy"))
    assert (after.annotations, after.reserved, after.startdate) == (
        before.annotations,
        before.reserved,
        before.startdate,
    )
    assert (after.patient.code, after.signals[1].transducer_type, after.data_record_duration) == ("P1", "AgCl", 1)
    assert b"Lossy copy made by ecgcodec: max error 5 uV" in path.with_stem("copy").read_bytes()[:1024]
    assert np.array_equal(after.signals[0].digital, nudged(record).samples[0])


def test_a_part_has_its_own_start_and_the_annotations_that_touch_it(tmp_path):
    (path,) = ecgcodec.write(ecgcodec.read(made(tmp_path), leads="V1", start_s=2.4, seconds=1.2), tmp_path / "part")
    part = theirs(path)
    assert (part.startdate, part.starttime) == (datetime.date(2021, 3, 13), datetime.time(0, 0, 0, 400_000))
    assert [(round(note.onset, 6), note.duration, note.text) for note in part.annotations] == [(-1.15, 2, "AF")]
    assert np.array_equal(part.signals[0].digital, theirs(tmp_path / "r.edf").signals[1].digital[300:450])


def test_an_unknown_count_or_a_cut_last_record_gives_the_whole_records(tmp_path):
    path = made(tmp_path, annotations=None)
    path.write_bytes(path.read_bytes()[:-50])
    for message in ("declares 4 records", "does not say how many"):
        with pytest.warns(EcgcodecWarning, match=f"{message}.* 3 whole records are read, and 1,200 bytes are left"):
            assert ecgcodec.read(path).seconds == 3
            assert_same_bytes(path, tmp_path)
        path.write_bytes(path.read_bytes()[:236] + b"-1      " + path.read_bytes()[244:])


def test_a_gap_keeps_its_onsets(tmp_path):
    path = edited(made(tmp_path), b"EDF+C", b"EDF+D")
    edited(edited(path, b"+3\x14\x14", b"+8\x14\x14"), b"+2\x14\x14", b"+7\x14\x14")
    record = ecgcodec.read(path)
    assert record.header.breaks == ((250, 7.0),)
    assert_same_bytes(path, tmp_path)
    assert lossy_copy(record, tmp_path / "copy.edf").header.breaks == ((250, 7.0),)
    assert theirs(tmp_path / "copy.edf").reserved == "EDF+D"
    assert record.select(start_s=3).header.start == "2021-03-13T00:00:06"
    with pytest.warns(EcgcodecWarning) as said:
        ecgcodec.write(record, tmp_path / "copy.hea")
    assert all(any(word in str(each.message) for each in said) for word in ("pauses", "annotations"))


def test_a_day_of_onsets_costs_next_to_nothing(tmp_path):
    signal = edfio.EdfSignal(np.arange(20_000) % 7.0, 2, label="II")
    edfio.Edf([signal], annotations=[], data_record_duration=0.5).write(tmp_path / "r.edf")
    assert len(open_source(tmp_path / "r.edf").envelope()) < 768 + 400
    assert_same_bytes(tmp_path / "r.edf", tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "unit"),
    [(b"uV ", b"\xb5V ", "uV"), (b"uV ", "µV".encode(), "uV"), (b"uV ", b"uV\0", "uV"), (b"uV", b"  ", ""),
     (b"12.03.21", b"yy.yy.yy", "uV"), (b"23.59.58", b"  noon  ", "uV")],
)  # fmt: skip
def test_fields_that_break_the_rules_do_not_block_the_samples(tmp_path, old, new, unit):
    expected = ecgcodec.read(made(tmp_path)).physical
    record = ecgcodec.read(edited(tmp_path / "r.edf", old, new))
    assert record.units[1] == unit
    assert np.array_equal(record.physical, expected)
    assert_same_bytes(tmp_path / "r.edf", tmp_path)
    assert np.array_equal(lossy_copy(record, tmp_path / "copy.edf").digital, nudged(record).digital)


@pytest.mark.parametrize("flat", [True, False])
def test_equal_limits(tmp_path, flat):
    values = np.full(100, 5.0) if flat else np.linspace(5, 6, 100)
    signal = edfio.EdfSignal(values, 100, label="II", physical_dimension="mV", physical_range=(5, 6))
    edfio.Edf([signal]).write(path := tmp_path / "r.edf")
    edited(path, b"5       6       ", b"5       5,0     ")
    if flat:
        assert (ecgcodec.read(path).lead(0).tolist(), ecgcodec.read(path).units) == ([5] * 100, ["mV"])
        assert_same_bytes(path, tmp_path)
        return
    with pytest.warns(EcgcodecWarning, match="equal limits"):
        assert (ecgcodec.read(path).lead(0).tolist(), ecgcodec.read(path).units) == (signal.digital.tolist(), [""])
        assert_same_bytes(path, tmp_path)


def test_samples_past_their_declared_limits_and_an_upside_down_range(tmp_path):
    signal = edfio.EdfSignal(np.linspace(-1, 1, 100), 100, label="II", digital_range=(-900, 900))
    edfio.Edf([signal]).write(path := tmp_path / "r.edf")
    edited(path, b"-1      1       -900    900 ", b"1       -1      -100    100 ")
    assert np.allclose(ecgcodec.read(path).lead(0), -signal.digital / 100)
    assert_same_bytes(path, tmp_path)


@pytest.mark.parametrize(("gain", "baseline"), [(200, 1024), (2000, 0), (1206, -7), (0.8, 0), (-200, 0), (1, 40_000)])
def test_integers_are_converted_exactly(tmp_path, gain, baseline):
    record = ecg(seconds=2.5, name="r")
    signals = tuple(replace(signal, gain=gain, baseline=baseline) for signal in record.signals)
    record = replace(record, header=replace(record.header, signals=signals, comments=("Age: 42", "x" * 500)))
    (path,) = ecgcodec.write(record, tmp_path / "r", format="edf")
    after = np.array([signal.data for signal in theirs(path).signals]).T
    assert np.allclose(after, record.physical, rtol=0, atol=1e-3 / abs(gain))
    assert ecgcodec.read(path).comments == record.comments


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.arange(1009.0), {}, r"padded with 491 frames \(0.982 s\)"),
        (np.sqrt(np.arange(500.0)), {}, "moved by up to 0.00017 mV"),
        (np.where(np.arange(500) < 3, np.nan, 1), {}, "The 3 of lead 'II' have its digital minimum"),
        (np.arange(500.0) * 1001, {}, "the file is BDF"),
        (np.arange(500.0), {"names": ["a name of twenty letters"]}, "cannot hold the label"),
    ],
    ids=range(5),
)
def test_what_edf_cannot_hold_is_said(tmp_path, values, options, message):
    record = Record.from_array(values, **{"fs": 500, "names": ["II"], "units": "mV"} | options)
    with pytest.warns(EcgcodecWarning, match=message):
        (path,) = ecgcodec.write(record, tmp_path / "r", format="edf")
    assert np.nanmax(np.abs(theirs(path).signals[0].data[: len(values)] - values)) < 0.00018


def test_bad_files_are_refused_with_the_cause(tmp_path):
    whole = made(tmp_path).read_bytes()
    for data, message in [
        (whole[:100], "holds 100 bytes"),
        (whole[:600], "header of its 3 signals takes 1,024"),
        (whole[:252] + b"9999" + whole[256:], "limit is 1,024"),
        (whole[:244] + b"0       " + whole[252:], "no rate"),
        (whole.replace(b"500     125 ", b"many    125 "), "'many' as the samples a record of 'ECG II'"),
        (whole.replace(b"500     125 ", b"99999999125 "), "the limit is 67,108,864"),
        (b"not EDF" * 100, "does not begin as an EDF"),
    ]:
        (tmp_path / "bad.edf").write_bytes(data)
        with pytest.raises(DataError, match=message):
            ecgcodec.read(tmp_path / "bad.edf")


def test_a_file_of_annotations_alone_is_no_record(data):
    with pytest.raises(NoSignalsError, match="annotations and no signals"):
        ecgcodec.read(data / "wfdb-samples" / "test_edfann.edf")

"""A part holds that part alone, however it was cut and whatever it came from."""

import json
import warnings
import zlib
from contextlib import suppress
from dataclasses import replace

import edfio
import numpy as np
import pydicom
import pytest
from pydicom import examples
from synthetic import ecg

import ecgcodec
from ecgcodec import EcgcodecWarning
from ecgcodec.formats import embedded_annotations
from ecgcodec.formats.envelope import Envelope
from ecgcodec.record import Origin

SECRET = "Zq7secret"
PART = {"leads": [0], "start_s": 2, "seconds": 3}
SAMPLES = ecg(fs=100, leads=2).digital


def write_edf(path, notes, *, samples=SAMPLES, fs=100, labels=("II", SECRET), **options):
    limits = {"physical_range": (-32768, 32767), "physical_dimension": "uV"}
    signals = [
        edfio.EdfSignal(column * 1.0, fs, label=label, transducer_type=f"electrode {label} {at}", **limits)
        for at, (column, label) in enumerate(zip(samples.T, labels, strict=True))
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*note) for note in notes], **options).write(path)
    return path


def notes_in(path):
    return [tuple(note) for note in edfio.read_edf(path).annotations]


def edf(folder):
    return write_edf(folder / "r.edf", [(3, None, "inside"), (3, None, f"off@@{SECRET}"), (8, None, SECRET)])


def wfdb(folder):
    (folder / "r.hea").write_text(f"r 2 100 1000\nr.dat 16 200 16 0 0 0 0 II\nr.dat 16 0 12 5 0 0 0 {SECRET}\n")
    (folder / "r.dat").write_bytes(SAMPLES.astype("<i2").tobytes() + SECRET.encode())
    return folder / "r.hea"


def dicom(folder):
    dataset = pydicom.dcmread(examples.get_path("waveform"))
    dataset.WaveformSequence[0].ChannelDefinitionSequence[1].ChannelLabel = SECRET
    dataset.WaveformSequence[1].MultiplexGroupLabel = SECRET
    dataset.WaveformAnnotationSequence[-1].UnformattedTextValue = SECRET
    dataset.private_block(0x0011, "maker", create=True).add_new(1, "LO", SECRET)
    dataset.save_as(folder / "r.dcm")
    return folder / "r.dcm"


def table(folder):
    rows = "".join(f"{at / 100},{a},{b},{SECRET * (at == 900)}\n" for at, (a, b) in enumerate(SAMPLES))
    (folder / "r.csv").write_text(f"# The second channel is {SECRET}\ntime (s),II,{SECRET},event\n{rows}")
    return folder / "r.csv"


def array(folder):
    np.save(folder / "r.npy", SAMPLES)
    with (folder / "r.npy").open("ab") as file:
        file.write(SECRET.encode())
    return folder / "r.npy"


def everything_in(record):
    """The text of a record's header and envelope, with what is deflated inflated."""
    envelope = Envelope(record.origin.envelope)
    found = [repr(record.header).encode(), record.origin.envelope]
    for index in range(len(envelope.fields.get("blobs", []))):
        with suppress(zlib.error):
            found.append(zlib.decompress(envelope.blob(index), -15))
    return b"".join(found)


def cut_by_compress(source, path):
    ecgcodec.compress(source, path, fs=100, jobs=1, **PART)


def cut_by_read(source, path):
    ecgcodec.compress(ecgcodec.read(source, fs=100, **PART), path, jobs=1)


def cut_twice_in_memory(source, path):
    ecgcodec.compress(ecgcodec.read(source, fs=100).select([1, 0], start_s=1), path, leads=[1], start_s=1, seconds=3)


def cut_from_an_archive(source, path):
    ecgcodec.compress(source, path.with_name("whole.h5"), fs=100, jobs=1)
    with ecgcodec.open_archive(path.with_name("whole.h5")) as archive:
        ecgcodec.compress(archive.read("r", **PART), path, jobs=1)


@pytest.mark.parametrize("cut", [cut_by_compress, cut_by_read, cut_twice_in_memory, cut_from_an_archive])
@pytest.mark.parametrize("make", [edf, wfdb, dicom, table, array])
def test_neither_an_archive_of_a_part_nor_its_files_hold_the_rest(tmp_path, make, cut):
    warnings.simplefilter("ignore")
    source = make(tmp_path)
    whole = ecgcodec.read(source, fs=100)
    assert SECRET.encode() in everything_in(whole)
    cut(source, tmp_path / "a.h5")
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        assert SECRET.encode() not in everything_in(archive.read("r"))
    paths = ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out", jobs=1).paths
    assert not any(SECRET.encode() in path.read_bytes() for path in paths)
    restored = ecgcodec.read(tmp_path / "out" / source.name, fs=100)
    assert np.array_equal(restored.physical, whole.select(**PART).physical)
    if make is edf:
        assert notes_in(paths[0]) == [(1, None, "inside")]


@pytest.mark.parametrize("clock", [b"00.00.00", b"no time "])
def test_a_part_of_the_second_day_has_that_day_s_annotations(tmp_path, clock):
    notes = [(3630, None, "first day"), (89970, 30, "over"), (89990, 20, "running"), (90040, None, "second day")]
    options = {"samples": np.zeros((93600, 1)), "fs": 1, "labels": ["II"], "data_record_duration": 60}
    data = write_edf(tmp_path / "r.edf", notes, **options).read_bytes()
    (tmp_path / "r.edf").write_bytes(data[:176] + clock + data[184:])
    (path,) = ecgcodec.write(ecgcodec.read(tmp_path / "r.edf", start_s=90000, seconds=120), tmp_path / "part.edf")
    assert notes_in(path) == [(-10, 20, "running"), (40, None, "second day")]


def test_a_part_whose_place_was_not_recorded_is_placed_by_its_start(tmp_path):
    part = ecgcodec.read(edf(tmp_path), start_s=2.5, seconds=3, leads="II")
    (path,) = ecgcodec.write(replace(part, origin=Origin("edf", part.origin.envelope)), tmp_path / "part.edf")
    assert notes_in(path) == [(0.5, None, "inside")]


def test_of_two_leads_with_one_name_the_chosen_one_keeps_its_fields(tmp_path):
    source = write_edf(tmp_path / "r.edf", [], labels=("ECG", "ECG"))
    (path,) = ecgcodec.write(ecgcodec.read(source, leads="#1"), tmp_path / "part.edf")
    assert [signal.transducer_type for signal in edfio.read_edf(path).signals] == ["electrode ECG 1"]


def test_compress_names_what_a_part_of_a_table_leaves_out(tmp_path):
    with pytest.warns(EcgcodecWarning, match="does not hold the source's column 'event'"):
        ecgcodec.compress(table(tmp_path), tmp_path / "a.h5", seconds=2, jobs=1)


def test_the_base_counter_moves_with_the_part(tmp_path):
    header = wfdb(tmp_path)
    header.write_text(header.read_text().replace("2 100 1000", "2 100/50(7) 1000"))
    with pytest.warns(EcgcodecWarning, match="lacks the source's 9 bytes after the last frame"):
        ecgcodec.write(ecgcodec.read(header, start_s=2), tmp_path / "part")
    assert (tmp_path / "part.hea").read_text().startswith("part 2 100/50(107) 800\n")
    assert json.loads(ecgcodec.read(tmp_path / "part").origin.envelope.splitlines()[0])["uncalibrated"] == [SECRET]


def test_the_marks_of_estimates_follow_the_part():
    mark, lost = "Estimate made by ecgcodec, not measured: {} s, method blend", "Lost to damage in an archive: {} s"
    comments = (
        "Age: 4-5 s",
        *map(mark.format, ["ECG0 1-3.5", "ECG1 2-4", "ECG0 0-2", "ECG0 4.25-9"]),
        lost.format("0 s to 3"),
    )
    record = ecg()
    record = replace(record, header=replace(record.header, comments=comments))
    assert record.select().comments == list(comments)
    expected = ["Age: 4-5 s", mark.format("ECG0 0-1.5"), mark.format("ECG0 2.25-3"), lost.format("0 s to 1")]
    assert record.select(**PART).comments == expected


def test_the_annotations_inside_a_part_are_listed_in_its_own_time(tmp_path):
    part = ecgcodec.read(edf(tmp_path), leads="II", start_s=2.5)
    assert embedded_annotations(part.origin, "r", part.header, part.frames) == [(0.5, "inside"), (5.5, SECRET)]

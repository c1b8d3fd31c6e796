"""Parts, edits and later additions, where two features meet."""

from dataclasses import replace

import numpy as np
import pytest
import wfdb
from pydicom import examples
from synthetic import ecg

import ecgcodec
from ecgcodec import EcgcodecWarning
from ecgcodec.waveform import is_named_otherwise

RECORD = ecg(fs=250, leads=2)


def test_a_part_moves_the_pauses_that_a_wfdb_header_lists(tmp_path):
    header = replace(RECORD.header, start="2024-01-01T10:00:00", breaks=((500, 62.0), (1500, 126.0), (2400, 200.0)))
    with pytest.warns(EcgcodecWarning, match="pauses"):
        ecgcodec.write(replace(RECORD, header=header), tmp_path / "whole")
    ecgcodec.write(ecgcodec.read(tmp_path / "whole", start_s=4, seconds=4), tmp_path / "part")
    part = wfdb.rdheader(str(tmp_path / "part"))
    assert (str(part.base_time), part.comments) == ("10:01:04", ["Paused before frame 500; went on at 62 s"])


@pytest.mark.parametrize("bound", [{}, {"prdn": 5}])
def test_a_stretch_of_a_folder_cuts_no_list_of_peaks(tmp_path, bound):
    (tmp_path / "in").mkdir()
    peaks = np.cumsum(np.random.default_rng(0).integers(180, 220, 3000))
    np.save(tmp_path / "in/peaks.npy", peaks)
    np.save(tmp_path / "in/signal.npy", RECORD.physical)
    with pytest.warns(EcgcodecWarning, match=r"whole.*peaks\.npy"):
        ecgcodec.compress(tmp_path / "in", tmp_path / "a.h5", fs=250, start_s=2, jobs=1, **bound)
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    assert np.array_equal(np.load(tmp_path / "out/peaks.npy"), peaks)
    assert np.load(tmp_path / "out/signal.npy").shape == (2000, 2)


@pytest.mark.parametrize("name", ["physical", "digital"])
def test_an_edit_that_is_not_stored_gets_a_warning(tmp_path, name):
    record = replace(RECORD)
    getattr(record, name)[5] += 1
    with pytest.warns(EcgcodecWarning, match=f"`{name}` is a copy"):
        ecgcodec.write(record, tmp_path / "r")
    with pytest.warns(EcgcodecWarning, match=f"`{name}` is a copy"):
        ecgcodec.compress(record, tmp_path / "a.h5", jobs=1)


def test_an_appended_stack_replaces_its_file_only_by_force(tmp_path):
    (tmp_path / "in").mkdir()
    stack = np.stack([RECORD.digital[:500], RECORD.digital[500:1000]])
    np.save(tmp_path / "in/set.npy", stack)
    ecgcodec.compress(tmp_path / "in", tmp_path / "a.h5", jobs=1)
    arguments = tmp_path / "in/set.npy", tmp_path / "a.h5"
    with pytest.raises(ecgcodec.DataError, match=r"both have 'set\.npy'"):
        ecgcodec.compress(*arguments, fs=250, append=True, jobs=1)
    ecgcodec.compress(*arguments, fs=250, append=True, force=True, jobs=1)
    (path,) = ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out").paths
    assert np.array_equal(np.load(path), stack)


def test_an_array_that_replaces_a_longer_one_leaves_none_of_its_records(tmp_path):
    stack = np.stack([RECORD.digital + at for at in range(4)])
    arguments = {"inputs": tmp_path / "set.npy", "output": tmp_path / "a.h5", "fs": 250, "jobs": 1}
    np.save(tmp_path / "set.npy", stack)
    ecgcodec.compress(**arguments)
    np.save(tmp_path / "set.npy", stack[:1:-1])
    with pytest.warns(ecgcodec.EcgcodecWarning, match="removed.*set/2.*set/3"):
        ecgcodec.compress(**arguments, append=True, force=True)
    (path,) = ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out").paths
    assert np.array_equal(np.load(path), stack[:1:-1])


@pytest.mark.parametrize(("seconds", "is_warned"), [(2, True), (None, False)])
def test_annotations_that_are_appended_to_a_part_get_a_warning(tmp_path, recwarn, seconds, is_warned):
    ecgcodec.write(RECORD, tmp_path / "in/r.hea")
    ecgcodec.compress(tmp_path / "in", tmp_path / "a.h5", seconds=seconds, jobs=1)
    (tmp_path / "later").mkdir()
    wfdb.wrann("r", "atr", np.array([10, RECORD.frames - 1]), ["N", "V"], write_dir=str(tmp_path / "later"))
    ecgcodec.write(RECORD, tmp_path / "later/other.hea")
    ecgcodec.compress(tmp_path / "later", tmp_path / "a.h5", append=True, jobs=1)
    assert any("only a part of those was stored: r.atr" in str(each.message) for each in recwarn) == is_warned


def test_the_usual_names_of_motion_sensors_and_trends_are_no_waveforms():
    assert all(map(is_named_otherwise, ["ax", "a_y", "Gz", "ACCELX", "accl_x", "IMU1", "Pitch", "PULSE", "ABPMean"]))
    assert not any(map(is_named_otherwise, ["aVR", "aVF", "X", "vx", "ABP", "Pleth", "ECG A", "AI", "ch1"]))


def test_an_edf_file_keeps_many_losses_in_their_order(tmp_path):
    marks = tuple(f"Lossy copy made by ecgcodec: {loss}" for loss in ("max error 20 uV", "max error 21 uV", "CR 8") * 3)
    record = RECORD
    for count, mark in enumerate(marks, 1):
        record = replace(record, header=replace(record.header, comments=(*record.comments, mark)))
        record = ecgcodec.read(ecgcodec.write(record, tmp_path / f"{count}.edf")[0])
        assert record.header.comments == marks[:count]


def test_a_named_ecg_is_coded_lossily_whatever_its_file_is_called(tmp_path):
    ecgcodec.write(RECORD, tmp_path / "in/motion.csv")
    assert not ecgcodec.compress(tmp_path / "in", tmp_path / "a.h5", max_error_uv=25, jobs=1).records[0].exact


def test_a_second_repair_keeps_the_annotations_of_the_first(tmp_path, cli):
    ecgcodec.write(ecg(fs=100, leads=12), tmp_path / "0/r")
    for number, stretch in enumerate(["V2:5-6", "V3:1-2"]):
        arguments = "--lead", stretch, "--method", "projection", "--rank", 5
        assert not cli("repair", tmp_path / f"{number}/r", "-o", tmp_path / str(number + 1), *arguments).exit_code
    found = ecgcodec.formats.read_annotations(tmp_path / "2/r", "repair")
    assert list(zip(found.frames, found.channels, strict=True)) == [(100, 8), (199, 8), (500, 7), (599, 7)]


def test_a_noisy_column_that_is_named_as_an_ecg_is_coded_lossily(tmp_path):
    ecgcodec.write(ecg(fs=250, leads=1, noise_uv=90), tmp_path / "in/r.csv")
    assert not ecgcodec.compress(tmp_path / "in", tmp_path / "a.h5", max_error_uv=25, jobs=1).records[0].exact


def test_median_beats_that_stay_swapped_get_a_warning(tmp_path, cli):
    result = cli("repair", examples.get_path("waveform"), "-o", tmp_path, "--swap", "RA:LA")
    assert (result.exit_code, "not undone in the file's other waveforms" in result.stderr) == (0, True)

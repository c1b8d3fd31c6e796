"""A 3-D array is one record for each first index, and comes back as one array."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from array_files import SAVERS, saved
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import ecg

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning
from ecgcodec.formats.array import stored, writer

STACK = np.stack([ecg(seconds=1.2, leads=2, seed=seed).digital for seed in range(11)]) / 1000
OPTIONS = {"fs": 500, "units": "mV", "jobs": 1}


@pytest.fixture
def small_windows(monkeypatch):
    for module in (stored, writer):
        monkeypatch.setattr(module, "WINDOW_BYTES", 4 * STACK[0].nbytes)


def saved_stack(folder, stack=STACK):
    folder.mkdir(exist_ok=True)
    np.save(folder / "train.npy", stack)
    return folder / "train.npy"


def restored(folder, **options):
    return ecgcodec.decompress(folder / "a.h5", folder / "out", force=True, **options).paths


@pytest.mark.parametrize(
    "stack",
    [STACK, STACK.astype(">f2"), np.asfortranarray(STACK), np.rint(STACK * 1000).astype("<i2").transpose(0, 2, 1)],
    ids=range(4),
)
def test_a_stack_comes_back_with_its_own_bytes(tmp_path, small_windows, stack):
    path = saved_stack(tmp_path, stack)
    summary = ecgcodec.compress(path, tmp_path / "a.h5", **OPTIONS)
    assert (summary.files, summary.input_bytes) == (0, path.stat().st_size)
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        assert sorted(archive.names) == sorted(f"train/{index}" for index in range(11))
        expected = stack[10] if stack.shape == STACK.shape else stack[10].T
        assert archive.read("train/10").physical.tolist() == expected.tolist()
    assert ecgcodec.read(path, dataset="10", fs=500).physical.tolist() == expected.tolist()
    assert {file.name: file.read_bytes() for file in restored(tmp_path)} == {path.name: path.read_bytes()}


@pytest.mark.parametrize("name", [name for name in SAVERS if name != "v4.mat"])
def test_a_stack_in_a_container_comes_back_as_the_same_array(tmp_path, small_windows, name):
    path = saved(tmp_path, name, x=STACK[:6], y=np.arange(100))
    with pytest.warns(EcgcodecWarning, match="other items") as warnings:
        ecgcodec.compress(path, tmp_path / "a.h5", dataset="x", **OPTIONS)
    assert len(warnings) == 1
    (file,) = restored(tmp_path)
    assert np.array_equal(np.load(file), STACK[:6])
    assert np.array_equal(ecgcodec.read(path, dataset="x/5", fs=500).physical, STACK[5])
    with pytest.raises(DataError, match="'x/0' to 'x/5'"):
        ecgcodec.read(path, dataset="x/6", fs=500)


def test_a_lossy_stack_keeps_its_bound_its_mark_and_what_is_no_waveform(tmp_path):
    stack = STACK[:4].copy()
    stack[1, :, 1] = np.arange(600) / 500
    stack[2] = 0
    with pytest.warns(EcgcodecWarning, match="'#1' of train/1"):
        ecgcodec.compress(saved_stack(tmp_path, stack), tmp_path / "a.h5", max_error_uv=25, **OPTIONS)
    (file,) = restored(tmp_path)
    errors = np.abs(np.load(file) - stack).max(axis=1)
    assert errors.max() <= 0.025 + 1e-12
    assert (errors > 0).tolist() == [[True, True], [True, False], [False, False], [True, True]]
    assert ecgcodec.read(file, dataset="0", fs=500).comments == ["Lossy copy made by ecgcodec: max error 25 uV"]


def test_parts_of_a_stack(tmp_path):
    path = saved_stack(tmp_path, STACK[:3])
    ecgcodec.compress(path, tmp_path / "a.h5", leads="#1", **OPTIONS)
    assert np.array_equal(np.load(*restored(tmp_path, start_s=1)), STACK[:3, 500:, 1:])
    (file,) = restored(tmp_path, records="train/2")
    assert (file, np.load(file).tolist()) == (tmp_path / "out/train/2.npy", STACK[2, :, 1:].tolist())
    assert [file.name for file in restored(tmp_path, format="csv")] == ["0.csv", "1.csv", "2.csv"]


def test_in_a_folder_a_stack_changes_only_on_request(tmp_path):
    path = saved_stack(tmp_path / "in", STACK[:3])
    for options in ({}, {"max_error_uv": 25}):
        summary = ecgcodec.compress(path.parent, tmp_path / "a.h5", force=True, **options, **OPTIONS)
        assert "--convert" in summary.uncoded[0].reason
        assert [file.read_bytes() for file in restored(tmp_path)] == [path.read_bytes()]
        with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
            assert (list(archive.files), archive.read_file("train.npy")) == (["train.npy"], path.read_bytes())
    ecgcodec.compress(path.parent, tmp_path / "a.h5", max_error_uv=25, convert=True, force=True, **OPTIONS)
    assert 0 < np.abs(np.load(*restored(tmp_path)) - STACK[:3]).max() <= 0.025 + 1e-12


def test_a_stack_with_one_bad_record_is_stored_as_it_is_from_a_folder(tmp_path):
    stack = np.rint(STACK[:3] * 1000).astype(np.int64)
    stack[1, 5, 0] = 2**40
    path = saved_stack(tmp_path / "in", stack)
    summary = ecgcodec.compress(path.parent, tmp_path / "a.h5", convert=True, **OPTIONS)
    assert ([each.name for each in summary.uncoded], summary.records) == (["train.npy"], ())
    assert [file.read_bytes() for file in restored(tmp_path)] == [path.read_bytes()]
    with pytest.raises(DataError, match="past 32 bits"):
        ecgcodec.compress(path, tmp_path / "b.h5", **OPTIONS)


@pytest.mark.parametrize("name", ["packed.npz", "v7.mat", "chunked.hdf5"])
def test_one_record_is_read_without_the_rest(tmp_path, monkeypatch, name):
    monkeypatch.setattr(stored, "WINDOW_BYTES", 1 << 19)
    stack = np.tile(STACK, (100, 1, 1))
    path = saved(tmp_path, name, x=stack)
    ecgcodec.read(path, dataset="x/0", fs=500)
    tracemalloc.start()
    record = ecgcodec.read(path, dataset="x/1000", fs=500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(record.physical, stack[1000])
    assert peak < stack.nbytes / 3


def test_a_frozen_archive_of_a_stack_gives_its_file_back(tmp_path):
    """Nothing regenerates these files, which hold made-up samples."""
    frozen = Path(__file__).parents[1] / "frozen"
    (file,) = ecgcodec.decompress(frozen / "stack.h5", tmp_path).paths
    assert (file.name, file.read_bytes()) == ("stack.npy", (frozen / "stack.npy").read_bytes())


@settings(max_examples=15)
@given(st.sampled_from(["<f2", ">f4", "<f8", "u1", ">i4"]), st.booleans(), st.binary(min_size=1, max_size=240))
def test_any_bits_come_back(tmp_path, dtype, fortran, data):
    stack = np.frombuffer((data * 240)[: 30 * np.dtype(dtype).itemsize], dtype).reshape(3, 5, 2)
    path = saved_stack(tmp_path, np.asfortranarray(stack) if fortran else stack)
    ecgcodec.compress(path, tmp_path / "a.h5", force=True, **OPTIONS)
    assert [file.read_bytes() for file in restored(tmp_path)] == [path.read_bytes()]


def test_a_stack_is_compared_record_by_record(tmp_path):
    path = saved(tmp_path, "plain.npz", x=STACK[:3], y=STACK[3:5])
    with pytest.warns(EcgcodecWarning, match="other items"):
        summary = ecgcodec.compress(path, tmp_path / "a.h5", dataset="x", max_error_uv=25, **OPTIONS)
    comparison = ecgcodec.compare(path, tmp_path / "a.h5", dataset="x", fs=500, units="mV")
    assert len(comparison.records) == 3
    assert comparison.figures.rms_uv == pytest.approx(summary.figures.rms_uv)

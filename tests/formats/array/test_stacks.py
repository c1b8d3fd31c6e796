"""A 3-D array is one record for each first index, and comes back as one array."""

import tracemalloc

import numpy as np
import pytest
from array_files import SAVERS, saved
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

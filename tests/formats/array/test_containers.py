"""Arrays in .npz, MATLAB and HDF5 files, against what numpy, scipy and h5py wrote."""

import io
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from array_files import SAVERS, saved
from hypothesis import given
from hypothesis import strategies as st
from synthetic import ecg

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning
from ecgcodec.formats.array import inflater

MV = ecg(seconds=2).digital / 1000


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize(
    "array", [MV, MV.T, np.asfortranarray(MV, "<f4"), np.rint(MV[:, 0] * 1000).astype("<i2")], ids=range(4)
)
def test_the_chosen_array_is_read_with_the_rate_beside_it(tmp_path, name, array):
    path = saved(tmp_path, name, other=MV * 2, ecg=array, fs=500.0)
    expected = array.T if array.shape == MV.T.shape else array.reshape(len(MV), -1)
    record = ecgcodec.read(path, dataset="ecg")
    assert (record.fs, record.physical.tolist()) == (500, expected.tolist())
    assert ecgcodec.read(path, dataset="ecg", start_s=1, seconds=0.1).physical.tolist() == expected[500:550].tolist()
    for dataset, problem in ((None, "several arrays"), ("ekg", "no array of numbers named 'ekg'")):
        with pytest.raises(DataError, match=rf"{problem}.*--dataset.*'other' \(1000, 3\)"):
            ecgcodec.read(path, dataset=dataset)


def test_nested_arrays_are_named_by_their_paths(tmp_path):
    trials = np.array([MV * 2, "skipped", MV * 4], object)
    variables = {"ECG": {"sex": "F", "data": MV.T, "Fs": 500, "z": MV * 1j}, "trials": trials, "fs": 250}
    scipy.io.savemat(path := tmp_path / "a.mat", variables, do_compression=True)
    for dataset, factor, fs in (("ECG/data", 1, 500), ("ECG.data", 1, 500), ("trials/2", 4, 250)):
        record = ecgcodec.read(path, dataset=dataset)
        assert (record.fs, record.physical.tolist()) == (fs, (MV * factor).tolist())
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("visit/ecg", data=MV).attrs.update({"units": "mV", "leads": ["I", "II", "III"]})
        file["visit"].attrs["sampling_rate"] = 500
        file["elsewhere"] = h5py.ExternalLink("other.h5", "ecg")
    for dataset in (None, "/visit/ecg"):
        record = ecgcodec.read(path, dataset=dataset)
        assert (record.fs, record.units) == (500, ["mV"] * 3)


def test_matlab_may_store_doubles_as_smaller_integers(tmp_path):
    counts = np.rint(MV * 1000).astype("<i2")
    data = bytearray(saved(tmp_path, "v6.mat", val=counts).read_bytes())
    data[144] = 6  # The class becomes double, and the values stay 16-bit integers.
    (tmp_path / "v6.mat").write_bytes(data)
    assert scipy.io.loadmat(tmp_path / "v6.mat", mat_dtype=True)["val"].dtype == np.float64
    assert ecgcodec.read(tmp_path / "v6.mat", fs=500).physical.tolist() == counts.tolist()


@pytest.mark.parametrize("name", SAVERS)
def test_a_cut_file_is_refused(tmp_path, name):
    path = saved(tmp_path, name, ecg=MV)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(DataError, match=r"cut short|truncated"):
        ecgcodec.read(path, fs=500)


@pytest.mark.parametrize("name", ["plain.npz", "packed.npz", "v7.mat", "chunked.hdf5"])
def test_a_checksum_that_the_file_has_is_compared(tmp_path, name):
    path = saved(tmp_path, name, ecg=np.random.default_rng(0).integers(-(2**15), 2**15, (9000, 2), "<i2"))
    data = bytearray(path.read_bytes())
    data[len(data) * 2 // 3] ^= 1
    path.write_bytes(data)
    with pytest.raises(DataError, match=r"damaged|cannot be read"):
        ecgcodec.read(path, fs=500)


def test_an_array_far_larger_than_its_file_is_refused(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("ecg", (10**10, 2), "<f8", chunks=(1000, 2))
    with pytest.raises(DataError, match="past the limit"):
        ecgcodec.read(path, fs=500)


def test_objects_in_an_npz_are_never_unpickled(tmp_path):
    np.savez(path := tmp_path / "a.npz", notes=np.array([{"a": 1}] * 20), ecg=MV)
    assert ecgcodec.read(path, fs=500).frames == len(MV)
    with pytest.raises(DataError, match="no array of numbers named 'notes'"):
        ecgcodec.read(path, fs=500, dataset="notes")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_LZMA) as packed:
        np.save(buffer := io.BytesIO(), MV)
        packed.writestr("ecg.npy", buffer.getvalue())
    with pytest.raises(DataError, match="compressed otherwise"):
        ecgcodec.read(path, fs=500)


@given(st.lists(st.tuples(st.integers(0, 30_000), st.integers(0, 5000)), max_size=8))
def test_a_deflated_stream_is_read_from_any_position(tmp_path, monkeypatch, reads):
    for name in ("_CHECKPOINT_BYTES", "_INPUT_BYTES", "_PIECE_BYTES"):
        monkeypatch.setattr(inflater, name, 700)
    data = MV.tobytes()
    (tmp_path / "stream").write_bytes(b"head" + zlib.compress(data) + b"tail")
    stream = inflater.Inflater(tmp_path / "stream", 4, zlib.MAX_WBITS)
    assert [stream.read(at, size) for at, size in reads] == [data[at : at + size] for at, size in reads]


@pytest.mark.parametrize("name", ["packed.npz", "v7.mat", "chunked.hdf5"])
def test_an_archive_holds_the_chosen_array_or_else_the_file(tmp_path, name):
    (folder := tmp_path / "in").mkdir()
    path, stem = saved(folder, name, ecg=MV, age=61), name.partition(".")[0]

    def restored(inputs, **options):
        ecgcodec.compress(inputs, tmp_path / "a.h5", fs=500, units="mV", force=True, jobs=1, **options)
        (written,) = ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out", force=True).paths
        return written

    with pytest.warns(EcgcodecWarning, match=r"lacks the source's other items \('age'\)"):
        chosen, lossy = np.load(restored(path, dataset="ecg")), restored(folder, max_error_uv=25, convert=True)
    assert np.array_equal(chosen, MV)
    assert lossy.name == f"{stem}.npy"
    assert 0 < np.abs(np.load(lossy) - MV).max() <= 0.025 + 1e-12
    with pytest.warns(EcgcodecWarning, match="--dataset"):
        assert restored(path).read_bytes() == path.read_bytes()
    assert restored(folder).read_bytes() == path.read_bytes()
    assert restored(folder, max_error_uv=25).read_bytes() == path.read_bytes()
    summary = ecgcodec.compress(folder, tmp_path / "b.h5", max_error_uv=25)
    assert "--convert" in summary.uncoded[0].reason

"""Zarr finds the codec by its entry point, so these tests never import it."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr
from synthetic import ecg

import ecgcodec

FROZEN = Path(__file__).parents[1] / "archive" / "frozen"
MICROVOLTS = ecg(leads=3, seconds=16).digital.reshape(4, 2000, 3)


def codec(**configuration):
    return {"name": "ecgcodec", "configuration": {"fs": 500, "units": "uV", **configuration}}


def created(shape, chunks, dtype="int16", store=None, shards=None, compressors=None, **configuration):
    options = {"serializer": codec(**configuration), "compressors": compressors, "shards": shards}
    return zarr.create_array({} if store is None else store, shape=shape, chunks=chunks, dtype=dtype, **options)


def test_the_frozen_array_decodes_to_its_hash():
    digest = hashlib.sha256(zarr.open_array(FROZEN / "array.zarr", mode="r")[:].tobytes()).hexdigest()
    assert digest == json.loads((FROZEN / "hashes.json").read_bytes())["array.zarr"]


@pytest.mark.parametrize("dtype", ["int8", "uint16", "int16", "int32", "float32", "float64"])
@pytest.mark.parametrize("chunks", [(3, 700, 2), (2, 2, 700), (700, 3), (700,)])
def test_lossless_gives_the_same_bytes(dtype, chunks):
    values = MICROVOLTS[:, :900].transpose(0, 2, 1) if chunks[-2:] == (2, 700) else MICROVOLTS[:, :900]
    values = (values[0, :, 0] if len(chunks) == 1 else values[0] if len(chunks) == 2 else values).astype(dtype)
    if values.dtype.kind == "f":
        values /= 1000
        values.flat[:3] = np.nan, -np.inf, -0.0
    array = created(values.shape, chunks, dtype)
    array[:] = values
    assert array[:].tobytes() == values.tobytes()


@pytest.mark.parametrize("shards", [None, (4, 2000, 3)])
def test_writing_in_pieces_never_adds_error_to_error(shards):
    array = created(MICROVOLTS.shape, (2, 2000, 3), shards=shards, max_error_uv=25)
    for at in range(3):
        array[at] = MICROVOLTS[at]
    first = array[0]
    for start in range(0, 2000, 500):
        array[3, start : start + 500] = MICROVOLTS[3, start : start + 500]
    array.oindex[1, :, [0]] = MICROVOLTS[1][:, [0]]
    assert np.array_equal(array[0], first)
    assert 20 < np.abs(array[:] - MICROVOLTS).max() <= 25


def test_padding_does_not_dilute_an_average():
    array = created((2100, 3), (2000, 3), rms_uv=10)
    array[:] = values = MICROVOLTS.reshape(-1, 3)[:2100]
    error = array[:] - values
    assert 9 < np.sqrt(np.mean(error[:2000] ** 2)) <= 10
    assert np.sqrt(np.mean(error[2000:] ** 2)) <= 10


def test_beside_a_compressor_a_bound_is_kept_with_a_warning():
    array = created(MICROVOLTS.shape, (4, 2000, 3), compressors="auto", max_error_uv=25)
    with pytest.warns(ecgcodec.EcgcodecWarning, match="compressors=None"):
        array[:] = MICROVOLTS
    assert 20 < np.abs(array[:] - MICROVOLTS).max() <= 25


def test_xarray_writes_and_reads_it(tmp_path):
    dataset = xarray.Dataset({"ecg": (("record", "time", "lead"), MICROVOLTS / 1000)})
    encoding = {"serializer": codec(units="mV", max_error_uv=25), "compressors": None, "chunks": (1, 2000, 3)}
    dataset.to_zarr(tmp_path, encoding={"ecg": encoding}, consolidated=False)
    assert 0.02 < abs(xarray.open_zarr(tmp_path, consolidated=False) - dataset).ecg.values.max() <= 0.025 + 1e-12
    assert sum(path.stat().st_size for path in (tmp_path / "ecg/c").rglob("*") if path.is_file()) < MICROVOLTS.size / 4


def test_damage_and_wrong_options_are_refused(tmp_path):
    array = created((2000, 3), (2000, 3), store=tmp_path)
    array[:] = MICROVOLTS[0]
    chunk = tmp_path / "c/0/0"
    chunk.write_bytes(chunk.read_bytes()[:-9] + bytes(9))
    with pytest.raises(ecgcodec.DamagedArchiveError):
        array[:]
    for words, options in (("units", {"units": "", "rms_uv": 5}), ("int64", {"dtype": "int64"}), ("cr", {"cr": 9})):
        with pytest.raises(ecgcodec.UsageError, match=words):
            created((9, 3), (9, 3), **options)

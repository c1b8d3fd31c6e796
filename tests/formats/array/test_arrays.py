"""Records made of arrays, and .npy files."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from restoring import lossy_copy, nudged, restored
from synthetic import ecg

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning, Record, UsageError
from ecgcodec.adc_gain import GainSearch
from ecgcodec.formats import open_source

STEPS = ecg(seconds=3).digital


def saved(folder, array):
    np.save(folder / "r.npy", array)
    return folder / "r.npy"


@pytest.mark.parametrize("gain", [1, 200, 1000, 2000, 1206, 204.8, 1e6])
def test_floats_on_a_grid_become_its_integers(gain):
    record = Record.from_array(STEPS / gain, fs=500, names=["I", "II", "V1"], units="mV")
    assert [signal.gain for signal in record.signals] == [gain] * 3
    assert np.array_equal(record.digital, STEPS)
    assert (record.fs, record.names, record.units) == (500, ["I", "II", "V1"], ["mV"] * 3)


@given(
    st.sampled_from(["f8", "f4", "f2", "i2", "u4"]).flatmap(
        lambda dtype: arrays(dtype, st.tuples(st.integers(3, 40), st.just(2)))
    )
)
def test_physical_values_are_always_those_given(array):
    expected = np.where(np.isfinite(array), array, np.nan).astype(np.float64)
    assert np.array_equal(Record.from_array(array, fs=1).physical, expected, equal_nan=True)


def test_a_record_does_not_change_with_its_array():
    array = np.sqrt(np.abs(STEPS))
    record, expected = Record.from_array(array, fs=500), array.copy()
    array[:] = 0
    assert np.array_equal(record.physical, expected)


def test_masks_and_data_frames():
    masked = Record.from_array(np.ma.masked_equal([1, 2, 3], 2), fs=1)
    assert np.array_equal(masked.lead(0), [1, np.nan, 3], equal_nan=True)
    assert Record.from_array(pd.DataFrame(STEPS, columns=["I", "II", "V1"]), fs=500).names == ["I", "II", "V1"]


def test_a_gain_is_refined_as_blocks_come():
    search = GainSearch()
    for block, gain in ((np.zeros(5), 1), (STEPS[:, 0] / 200, 200), (STEPS[:, 0] / 8, 200), (np.array([0.001]), 1000)):
        search.add(block)
        assert search.gain == gain
    search.add(np.array([np.pi]))
    assert search.gain is None


def test_the_orientation_is_found_or_refused(tmp_path):
    assert np.array_equal(Record.from_array(STEPS.T, fs=500).digital, STEPS)
    assert Record.from_array(np.zeros((2, 3)), fs=500, names=["I", "II"]).frames == 3
    for shape in ((12, 12), (8, 12), (1, 12)):
        with pytest.raises(DataError, match="not clear which axis is time"):
            Record.from_array(np.zeros(shape), fs=500)
        with pytest.raises(DataError, match="not clear which axis is time"):
            ecgcodec.read(saved(tmp_path, np.zeros(shape)), fs=500)


@pytest.mark.parametrize(
    ("array", "options", "error", "message"),
    [
        (np.zeros((2, 50, 3)), {}, DataError, "one recording"),
        (np.zeros((2000, 1025), np.int8), {}, DataError, "1,024"),
        (np.array(["a"]), {}, DataError, "integers, or floats"),
        (np.array([2**60]), {}, DataError, "cannot hold exactly"),
        (STEPS, {"fs": 0}, UsageError, "above 0"),
        (STEPS, {"names": ["I", "II"]}, UsageError, "does not fit 2 names"),
        (STEPS, {"names": ["I", "II", "V1"], "units": ["mV"]}, UsageError, "1 units"),
    ],
    ids=range(7),
)
def test_a_bad_array_is_refused(array, options, error, message):
    with pytest.raises(error, match=message):
        Record.from_array(array, **{"fs": 500} | options)


@pytest.mark.parametrize("dtype", ["<i2", ">i2", "<u2", "<i8", "<f2", "<f4", "<f8", ">f8"])
@pytest.mark.parametrize(
    "layout", [np.ascontiguousarray, np.asfortranarray, np.transpose, lambda a: a.T.copy(), lambda a: a[:, 0]]
)
def test_a_file_comes_back_in_its_type_and_layout(tmp_path, dtype, layout):
    values = (STEPS / 200 if "f" in dtype else STEPS + 5000).astype(dtype)
    path = saved(tmp_path, layout(values))
    record = ecgcodec.read(path, fs=500, units="5uV")
    assert np.allclose(record.physical, 5 * values[:, : len(record.names)].astype(float), rtol=1e-15, atol=0)
    assert restored(open_source(path, fs=500, units="5uV"), tmp_path / "exact") == {"r.npy": path.read_bytes()}
    copy = lossy_copy(record, tmp_path / "copy.npy", fs=500, units="5uV")
    assert copy.comments == nudged(record).comments
    assert np.allclose(copy.physical, nudged(record).physical, rtol=1e-15, atol=0)
    after = np.load(tmp_path / "copy.npy")
    assert (after.shape, after.dtype) == (layout(values).shape, "<f4" if dtype == "<f2" else dtype)


@given(
    st.sampled_from(["f8", "f4", "f2", "i4"]).flatmap(
        lambda dtype: arrays(dtype, st.tuples(st.integers(3, 40), st.just(2)))
    )
)
def test_any_file_comes_back_to_the_bit(tmp_path, array):
    path = saved(tmp_path, array)
    assert restored(open_source(path, fs=1), tmp_path / "exact", frames_a_block=7) == {"r.npy": path.read_bytes()}


def test_bad_files_are_refused_with_the_cause(tmp_path):
    with pytest.raises(DataError, match="--fs"):
        ecgcodec.read(saved(tmp_path, STEPS))
    for array, message in (
        (np.array([{}]), "plain array"),
        (np.zeros(3, "i2,i2"), "plain array"),
        (np.array([2**40, 0]), "32 bits"),
    ):
        with pytest.raises(DataError, match=message):
            ecgcodec.read(saved(tmp_path, array), fs=500)
    for layout, frames in ((np.ascontiguousarray, 1499), (np.asfortranarray, 1497)):
        path = saved(tmp_path, layout(STEPS))
        path.write_bytes(path.read_bytes()[:-9])
        with pytest.raises(DataError, match="--salvage"):
            ecgcodec.read(path, fs=500)
        with pytest.warns(EcgcodecWarning, match="whole frames"):
            assert np.array_equal(ecgcodec.read(path, fs=500, salvage=True).digital, STEPS[:frames])

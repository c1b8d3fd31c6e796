import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from synthetic import ecg

from ecgcodec.codec.float_grid import join_floats, split_floats
from ecgcodec.errors import DamagedArchiveError

STEPS = ecg(leads=1).samples[0].astype(np.int64)
EXPORTS = {
    "divided": (STEPS / 200, 8),
    "multiplied": (STEPS * 0.005, 8),
    "odd step": (STEPS * 0.00488, 8),
    "odd gain": (STEPS / 1206, 8),
    "volts": (STEPS * 1e-6, 8),
    "narrowed": ((STEPS / 1000).astype(np.float32), 8),
    "single precision": (STEPS.astype(np.float32) * np.float32(0.00488), 8),
    "widened": ((STEPS / 200).astype(np.float32).astype(np.float64), 8),
    "two steps": (STEPS / 200 * 1000, 400),
    "half a step off": ((STEPS + 0.5) * (6400 / 65535), 800),
    "mean taken out": (STEPS / 200 - (STEPS / 200).mean(), 800),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_its_integers_and_comes_back_to_the_bit(export):
    values, most_bytes = EXPORTS[export]
    indices, side = split_floats(values)
    assert np.array_equal(np.diff(indices), np.diff(STEPS))
    assert len(side) <= most_bytes
    assert join_floats(indices, side, values.dtype.name).tobytes() == values.tobytes()


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_negative_zeros_infinities_and_each_kind_of_nan_come_back(dtype):
    values = (STEPS / 200).astype(dtype)
    values[:100], values[200:205] = np.nan, [-0.0, np.inf, -np.inf, -np.nan, 0.0]
    values.view(f"i{values.itemsize}")[50] += 5
    indices, side = split_floats(values)
    assert len(side) < 100
    assert join_floats(indices, side, dtype).tobytes() == values.tobytes()


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_filtered_values_are_on_no_grid(dtype):
    assert split_floats(np.random.default_rng(0).normal(size=5000).astype(dtype)) is None


@given(st.sampled_from(["float32", "float64"]).flatmap(lambda dtype: arrays(dtype, st.integers(0, 300))))
def test_any_floats_come_back_or_are_declined(values):
    split = split_floats(values)
    assert split is None or join_floats(*split, values.dtype.name).tobytes() == values.tobytes()


def test_damaged_side_bytes_give_an_error_or_an_array():
    values = (STEPS + 0.5) * (6400 / 65535)
    values[7] = np.nan
    indices, side = split_floats(values)
    refused = 0
    for position in range(len(side)):
        with pytest.raises(DamagedArchiveError):
            join_floats(indices, side[:position], "float64")
        try:
            flipped = side[:position] + bytes([side[position] ^ 0x55]) + side[position + 1 :]
            assert join_floats(indices, flipped, "float64").shape == values.shape
        except DamagedArchiveError:
            refused += 1
    assert refused

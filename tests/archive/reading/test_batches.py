import pickle
from dataclasses import replace

import numpy as np
import pytest
import synthetic
import wfdb
from archives import block_offset, flip

import ecgcodec
from ecgcodec import DamagedArchiveError, DataError, Record, UsageError
from ecgcodec.header import Header, Signal
from ecgcodec.leads import TWELVE_LEADS


@pytest.fixture
def store(tmp_path):
    def store(records, **options):
        ecgcodec.compress(records, tmp_path / "a.h5", jobs=1, **options)
        return ecgcodec.open_archive(tmp_path / "a.h5")

    return store


def tones(fs, seconds, *frequencies, offset=0.0):
    time = np.arange(round(fs * seconds)) / fs
    return offset + sum(np.sin(2 * np.pi * frequency * time) for frequency in frequencies)


def record_of_mv(values, fs):
    return synthetic.record_of(np.nan_to_num(np.rint(1000 * values), nan=-32768)[:, None], fs=fs)


@pytest.mark.parametrize("jobs", [1, 3])
def test_a_batch_is_what_wfdb_reads(jobs, data, store):
    paths = sorted((data / "ptbxl").glob("*.hea"))[:4]
    order = [3, 0, 1, 3, 2]
    batch = store(paths).read_many([paths[at].stem for at in order], jobs=jobs)
    expected = np.array([wfdb.rdsamp(str(paths[at].with_suffix("")))[0] for at in order], np.float32)
    assert batch.dtype == np.float32 and batch.flags.c_contiguous
    assert np.array_equal(batch, expected)


@pytest.mark.parametrize("dtype", ["float16", "float32", np.float64])
def test_each_record_has_its_own_start_and_invalid_samples_are_nan(dtype, store):
    record = synthetic.ecg(seconds=6)
    record.samples[1][1490:1510] = -32768
    archive = store(record, block_s=1)
    batch = archive.read_many(["record"] * 2, leads=[2, "ecg1"], start_s=np.array([2.5, 0]), seconds=1.2, dtype=dtype)
    expected = np.array([record.physical[first : first + 600, [2, 1]] for first in (1250, 0)], dtype)
    assert np.array_equal(batch, expected, equal_nan=True) and np.isnan(batch).sum() == 20


def test_leads_are_matched_by_meaning_and_limb_leads_derived(store):
    full = synthetic.ecg(seconds=2, leads=12)
    digital = full.digital
    archive = store(
        {
            "eight": synthetic.record_of(digital[:, [0, 1, *range(6, 12)]], names=["I", "II", *TWELVE_LEADS[6:]]),
            "odd": synthetic.record_of(digital[:, ::-1], names=[f"Lead {name.upper()}" for name in TWELVE_LEADS[::-1]]),
            "uv": synthetic.record_of(
                digital[:, [2, 1, *range(6, 12)]], names=["III", "II", *TWELVE_LEADS[6:]], gain=1, unit="uV"
            ),
            "full": full,
        }
    )
    batch = archive.read_many(archive.names, leads=TWELVE_LEADS, units="uV")
    assert np.abs(batch - digital).max() <= 0.501
    assert np.array_equal(*archive.read_many(["full", "odd"]))


@pytest.mark.parametrize(("old", "new"), [(500, 100), (360, 250), (257, 500), (128, 500)])
def test_resampling_keeps_the_passband_and_an_offset_and_does_not_alias(old, new, store):
    above = [0.49 * old] if new < old else []
    archive = store(record_of_mv(tones(old, 6, 3, 21, *above, offset=9), old))
    whole = archive.read_many(["record"], fs=new)[0, :, 0]
    window = archive.read_many(["record"], start_s=2, seconds=1, fs=new)[0, :, 0]
    expected = tones(new, 6, 3, 21, offset=9)
    assert whole.shape == expected.shape
    assert np.abs(whole - expected)[new // 5 : -new // 5].max() < 0.01
    assert np.abs(window - expected[2 * new : 3 * new]).max() < 0.01


def test_resampling_neither_spreads_a_gap_nor_rings_at_the_ends(store):
    values = tones(500, 2, 1, offset=5)
    values[500:550] = np.nan
    result = store(record_of_mv(values, 500)).read_many(["record"], fs=100)[0, :, 0]
    assert np.array_equal(np.isnan(result), np.isnan(values[::5]))
    assert np.nanmax(np.abs(result - values[::5])) < 0.005


def test_signals_of_several_rates_and_floats(store):
    signals = (Signal("II", "mV", per_frame=4, dtype="float64"), Signal("ABP", "mmHg", dtype="float64"))
    record = Record(Header(50.0, signals), (tones(200, 4, 2), tones(50, 4, 1, offset=90)))
    archive = store(record)
    assert np.array_equal(archive.read_many(["record"], dtype=float)[0], record.physical)
    expected = np.c_[1000 * tones(100, 4, 2), tones(100, 4, 1, offset=90)]
    assert np.allclose(archive.read_many(["record"], fs=100, units="uV")[0, 30:-30], expected[30:-30], atol=[3, 0.01])


@pytest.mark.parametrize(
    ("other", "options", "way_out"),
    [
        (synthetic.ecg(seconds=3), {}, "seconds="),
        (synthetic.ecg(seconds=1), {"seconds": 2}, "fewer seconds="),
        (synthetic.ecg(seconds=4, fs=250), {}, "fs="),
        (synthetic.ecg(seconds=2, leads=4), {}, "leads="),
        (synthetic.ecg(seconds=2, leads=2), {"leads": "ECG2"}, "no lead 'ECG2'.*leads="),
        (synthetic.record_of(np.zeros((1000, 3)), unit="uV"), {}, "units="),
        (synthetic.record_of(np.zeros((1000, 3)), unit=""), {"units": "mV"}, "no unit"),
    ],
)
def test_a_record_that_does_not_fit_is_named_with_the_way_out(other, options, way_out, store):
    archive = store({"first": synthetic.ecg(seconds=2), "second": other})
    with pytest.raises(DataError, match=f"Record 'second'.*{way_out}"):
        archive.read_many(archive.names, **options)


def test_wrong_options_and_damage_are_explained(store, tmp_path):
    archive = store({name: synthetic.ecg(seconds=9, noise_uv=99) for name in "abc"})
    for options in ({"dtype": "int16"}, {"units": "mmHg"}, {"fs": 0}, {"leads": []}, {"start_s": [1]}, {"jobs": 0}):
        with pytest.raises(UsageError):
            archive.read_many(["a", "b"], **options)
    flip(tmp_path / "a.h5", block_offset(tmp_path / "a.h5", "c") + 9)
    with pytest.raises(DamagedArchiveError, match="'c' cannot be read"):
        archive.read_many(archive.names, jobs=2)


def test_a_record_from_an_archive_follows_changes_to_its_samples_and_header(store):
    record = pickle.loads(pickle.dumps(store(synthetic.ecg(seconds=1)).read("record")))
    record.samples[0][:2] = 500, -32768
    assert np.array_equal(record.physical[:2, 0], [0.5, np.nan], equal_nan=True)
    halved = replace(record.header, signals=tuple(replace(signal, gain=2000) for signal in record.signals))
    assert replace(record, header=halved).physical[0, 0] == 0.25

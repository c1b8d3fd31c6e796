"""The promise of a block, measured with the formulas on what really decodes."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import ecg, heartbeats, record_of

import ecgcodec
from ecgcodec.codec import lossy
from ecgcodec.codec.block import decode_block, describe_block, sample_check
from ecgcodec.codec.block_encoder import encode_block
from ecgcodec.errors import DamagedArchiveError, DataError, EcgcodecError
from ecgcodec.header import Header, Signal
from ecgcodec.quality import Quality
from ecgcodec.record import Record

BOUNDS = [("max_error_uv", 25), ("rms_uv", 10), ("prdn", 5), ("prd", 4)]


def round_trip(record, quality, **options):
    data = encode_block(record, quality, **options).data
    return data, replace(record, samples=decode_block(data, record.header, record.frames))


def measured(measure, before, after, axis=None):
    """From physical values in mV."""
    error = after - before
    if measure == "max_error_uv":
        return 1000 * np.nanmax(np.abs(error), axis=axis)
    if measure == "rms_uv":
        return 1000 * np.sqrt(np.nanmean(error**2, axis=axis))
    reference = before - np.nanmean(before, axis=0) if measure == "prdn" else before
    return 100 * np.sqrt(np.nansum(error**2, axis=axis) / np.nansum(reference**2, axis=axis))


def described(data, record):
    return describe_block(data, record.header, record.frames)


@pytest.mark.parametrize(("measure", "bound"), BOUNDS)
@pytest.mark.parametrize(("leads", "fs"), [(1, 128), (3, 360), (12, 500), (2, 2000)])
def test_a_bound_holds_and_is_nearly_used_up(measure, bound, leads, fs):
    record = ecg(leads=leads, fs=fs, seconds=12)
    data, restored = round_trip(record, Quality(measure, bound))
    assert 0.98 * bound <= measured(measure, record.physical, restored.physical) <= bound * (1 + 1e-9)
    assert described(data, record).method == "lossy"


@pytest.mark.parametrize(("measure", "bound"), BOUNDS[1:])
def test_per_lead_holds_on_each_lead_and_wastes_little_on_the_large_ones(measure, bound):
    record = record_of(np.rint(heartbeats(leads=4, seconds=15, noise_uv=25)[0] * [600, 1000, 1500, 3000]))
    errors = measured(measure, record.physical, round_trip(record, Quality(measure, bound, True))[1].physical, axis=0)
    assert 0.98 * bound <= errors.max() <= bound * (1 + 1e-9)
    assert errors.min() > 0.8 * bound


@pytest.mark.parametrize("name", ["ptbdb/patient002/s0015lre", "mitdb/203", "ludb", "icu"])
@pytest.mark.parametrize(("measure", "bound"), BOUNDS[:3])
def test_bounds_hold_on_real_records(data, name, measure, bound):
    path = data / name if "/" in name else sorted((data / name).rglob("*.hea"))[0]
    record = ecgcodec.read(path, seconds=20)
    restored = round_trip(record, Quality(measure, bound))[1]
    volts = np.array([unit == "mV" for unit in record.units])
    error = measured(measure, record.physical[:, volts], restored.physical[:, volts])
    assert 0.8 * bound <= error <= bound * (1 + 1e-9)


@pytest.mark.parametrize(("prdn", "share"), [(15, 0.98), (30, 0.98), (60, 0.9)])
def test_a_loose_bound_on_a_signal_far_from_zero_is_used_up(data, prdn, share):
    """At 60 there is hardly a residual left to coarsen."""
    record = ecgcodec.read(data / "mitdb/201", seconds=300)
    coded, restored = round_trip(record, Quality("prdn", prdn))
    assert share * prdn <= measured("prdn", record.physical, restored.physical) <= prdn
    assert len(coded) < record.digital.size / 100


def test_signals_that_are_not_voltages_stay_exact_under_microvolts_and_hold_a_percentage_alone():
    record = ecg(leads=3)
    pressure = replace(record.signals[2], name="ABP", unit="mmHg", gain=10)
    record = replace(record, header=replace(record.header, signals=(*record.signals[:2], pressure)))
    restored = round_trip(record, Quality("rms_uv", 20))[1]
    assert [np.array_equal(*pair) for pair in zip(record.samples, restored.samples, strict=True)] == [
        False,
        False,
        True,
    ]
    restored = round_trip(record, Quality("prdn", 5))[1]
    for columns in (slice(0, 2), slice(2, 3)):
        assert 4.9 <= measured("prdn", record.physical[:, columns], restored.physical[:, columns]) <= 5


def test_each_lead_has_the_bound_in_its_own_gain_and_at_its_own_rate():
    fast, slow = heartbeats(leads=2)[0], heartbeats(leads=1, fs=250)[0]
    signals = (Signal("I", "mV", 200, per_frame=2), Signal("II", "uV", 4, per_frame=2), Signal("V1", "mV", -1000))
    stored = (fast[:, 0] * 200, fast[:, 1] * 4000, slow[:, 0] * -1000)
    record = Record(Header(250, signals), tuple(np.rint(values).astype(np.int32) for values in stored))
    restored = round_trip(record, Quality("max_error_uv", 25))[1]
    largest = np.array([np.abs(a - b).max() for a, b in zip(record.samples, restored.samples, strict=True)])
    assert (largest <= [5, 100, 25]).all() and (largest >= [5, 90, 23]).all()


@pytest.mark.parametrize(("measure", "bound"), BOUNDS)
def test_invalid_samples_stay_invalid_and_no_other_becomes_so(measure, bound):
    digital = ecg().digital.clip(-600, 700) - 32767 + 600
    digital[1000:1700, 0] = digital[:30] = digital[-1, 2] = -32768
    record = record_of(digital)
    restored = round_trip(record, Quality(measure, bound if measure != "prd" else 0.03))[1]
    assert np.array_equal(np.isnan(restored.physical), digital == -32768)
    assert 0 < measured(measure, record.physical, restored.physical) <= bound * (1 + 1e-9)


@pytest.mark.parametrize(("measure", "bound"), BOUNDS)
@pytest.mark.parametrize("joined", [(True, False), (False, True), (True, True)])
def test_a_joined_edge_has_no_error(measure, bound, joined):
    record = ecg(seconds=4)
    restored = round_trip(record, Quality(measure, bound), joined=joined)[1]
    edges = np.array([0, -1])[list(joined)]
    assert np.array_equal(restored.digital[edges], record.digital[edges])
    assert 0.9 * bound <= measured(measure, record.physical, restored.physical) <= bound * (1 + 1e-9)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_floats_are_exact_without_a_bound_and_small_with_one(dtype):
    values = heartbeats()[0].astype(dtype)
    values[:, 1] = np.rint(values[:, 1] * 200) * values.dtype.type(0.005)
    values[40:50, :2] = np.nan
    record = Record(Header(500, tuple(Signal(name, "mV", dtype=dtype) for name in "abc")), tuple(values.T.copy()))
    exact, restored = round_trip(record, Quality())
    assert np.array(restored.samples).tobytes() == values.T.tobytes()
    data, restored = round_trip(record, Quality("max_error_uv", 25))
    assert 23 <= measured("max_error_uv", record.physical, restored.physical) <= 25
    assert np.array_equal(np.isnan(restored.physical), np.isnan(values))
    assert len(data) < len(exact) / 20


def test_a_size_is_met_closely_and_more_bytes_buy_less_error():
    record, errors = ecg(leads=12), []
    for size in (60, 400, 4000):
        data, restored = round_trip(record, Quality("cr", 1), max_bytes=size)
        assert 0.9 * size <= len(data) <= size
        errors.append(measured("rms_uv", record.physical, restored.physical))
    assert errors[0] > 2 * errors[1] > 2.5 * errors[2]
    assert encode_block(record, Quality("cr", 1), max_bytes=100_000).exact
    with pytest.raises(DataError, match="Nothing of record fits"):
        encode_block(record, Quality("cr", 1), max_bytes=3)


def test_a_bound_of_a_step_or_less_goes_to_the_predictor():
    record = ecg(noise_uv=20)
    assert described(encode_block(record, Quality("max_error_uv", 1)).data, record).method == "near-lossless"
    assert encode_block(record, Quality("max_error_uv", 0.9)).exact
    assert encode_block(record, Quality("rms_uv", 0.01)).exact


def test_verification_catches_a_method_that_breaks_its_promise(monkeypatch):
    honest = lossy.encode
    monkeypatch.setattr(
        lossy, "encode", lambda leads, goal: honest(leads, replace(goal, tolerances=goal.tolerances + 1))
    )
    with pytest.raises(EcgcodecError, match="did not decode as promised"):
        encode_block(ecg(), Quality("max_error_uv", 15))


def test_sections_add_up_to_the_block():
    record = ecg(leads=12, seconds=30)
    data = encode_block(record, Quality("max_error_uv", 15)).data
    sections = described(data, record).sections
    assert sum(sections.values()) == len(data)
    assert {"lead bases", "beat times", "means", "weights", "residual", "corrections"} <= set(sections)


def test_threads_decode_into_the_rows_of_a_callers_batch():
    record = ecg(leads=3, seconds=4)
    blocks = [encode_block(record, quality) for quality in (Quality(), Quality("max_error_uv", 20))] * 4
    batch = np.zeros((len(blocks), 3, record.frames), np.int32)
    with ThreadPoolExecutor(4) as threads:
        rows = list(
            threads.map(lambda one, out: decode_block(one.data, record.header, record.frames, out=out), blocks, batch)
        )
    assert np.array_equal(batch, [block.samples for block in blocks]) and np.array_equal(batch[0], record.samples)
    assert np.shares_memory(rows[0][0], batch)
    with pytest.raises(ValueError, match="decode_block"):
        decode_block(blocks[0].data, record.header, record.frames, out=batch[0, :2])


def test_a_block_of_every_type_has_the_check_of_the_format_page():
    """An odd number of int32 samples comes first, so that the float64 ones are not aligned in the buffer."""
    wave = np.rint(200 * heartbeats(leads=1)[0][:301, 0])
    samples = wave.astype(np.int32), wave / 200, np.sqrt(wave + 5000), np.repeat(wave, 2).astype(np.float32) / 7
    samples[1][5:9] = np.nan
    header = Header(500, tuple(Signal("x", per_frame=len(row) // 301, dtype=row.dtype.name) for row in samples))
    data = encode_block(Record(header, samples), Quality()).data
    words = np.frombuffer(b"".join(row.tobytes() for row in samples), "<u4").tolist()
    mixed = [(word ^ at * 0x9E3779B1) * 0x85EBCA6B % 2**32 for at, word in enumerate(words)]
    total = sum(each ^ each >> 15 for each in mixed) % 2**32
    check = (total ^ total >> 16) & 0xFFFF
    decoded = decode_block(data, header, 301, check=check)
    assert [row.tobytes() for row in decoded] == [row.tobytes() for row in samples]
    assert all(row.flags.aligned for row in decoded) and sample_check(samples) == check
    with pytest.raises(DamagedArchiveError, match="did not decode to what was stored"):
        decode_block(data, header, 301, check=check ^ 1)


@st.composite
def odd_records(draw):
    length = draw(st.sampled_from([1, 2, 3, 5, 17, 64, 301, 1500]))
    leads, top = draw(st.sampled_from([1, 2, 3, 7, 26])), 2 ** draw(st.sampled_from([7, 11, 15, 23, 31])) - 1
    fs, rng = draw(st.sampled_from([0.1, 50, 250, 1e6])), np.random.default_rng(draw(st.integers(0, 99)))
    shapes = {
        "noise": lambda: rng.uniform(-1, 1, length),
        "walk": lambda: rng.normal(0, 0.02, length).cumsum(),
        "rails": lambda: np.sign(np.sin(np.arange(length) / 30 + 0.1)),
        "pulses": lambda: np.exp(-((np.arange(length) % 170 - 60.0) ** 2) / 20),
        "flat": lambda: np.full(length, 0.3),
    }
    kinds = draw(st.lists(st.sampled_from(sorted(shapes)), min_size=1, max_size=3))
    stored = np.rint(top * np.clip([shapes[kinds[lead % len(kinds)]]() for lead in range(leads)], -1, 1))
    stored[rng.random(stored.shape) < draw(st.sampled_from([0, 0, 0.1, 0.9]))] = -top - 1
    gains = rng.choice(draw(st.sampled_from([[1000], [200, 1e5]])), leads)
    signals = tuple(Signal(f"ECG{lead}", "mV", gains[lead], 0, -top, top, -top - 1) for lead in range(leads))
    return Record(Header(fs, signals), tuple(stored.astype(np.int32)))


@settings(max_examples=150)
@given(odd_records(), st.sampled_from(BOUNDS), st.sampled_from([0.1, 1, 30, 1e9]), st.booleans(), st.booleans())
def test_any_bound_holds_on_any_samples(record, bound, factor, per_lead, joined):
    measure, value = bound[0], bound[1] * factor
    restored = round_trip(record, Quality(measure, value, per_lead), joined=(joined, joined))[1]
    assert np.array_equal(np.isnan(restored.physical), np.isnan(record.physical))
    changed = np.nan_to_num(restored.physical - record.physical).any(axis=0)
    if changed.any():
        columns = changed if per_lead else ~np.isnan(record.physical).all(axis=0)
        errors = measured(measure, record.physical[:, columns], restored.physical[:, columns], 0 if per_lead else None)
        assert np.max(errors) <= value * (1 + 1e-6)

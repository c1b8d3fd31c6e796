from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic import ecg, heartbeats, record_of

from ecgcodec.codec.plain import MAX_PLAIN_SAMPLES, METHODS, decode_plain
from ecgcodec.codec.plain_encoder import encode_plain
from ecgcodec.errors import DamagedArchiveError, DataError, EcgcodecWarning, UsageError
from ecgcodec.header import Header, Signal
from ecgcodec.quality import Quality
from ecgcodec.record import Record

both_methods = pytest.mark.parametrize("method", METHODS)


def round_trip(record, method, *, rank=None, max_bytes=None, **bound):
    model = encode_plain(record, method=method, rank=rank, quality=Quality.from_options(**bound), max_bytes=max_bytes)
    return model, replace(record, samples=decode_plain(method, model.datasets, record.header, record.frames))


def product(model):
    return model.datasets["weights"] @ model.datasets["basis"] + model.datasets["means"]


def bedside_record():
    """Two leads with a gap, and a pressure at half their rate."""
    leads = ecg(leads=2, seconds=20)
    leads.samples[0][900:1500] = -32768
    pressure = np.rint(900 + 300 * np.sin(np.arange(5000) / 30)).astype(np.int32)
    signals = (*(replace(signal, per_frame=2) for signal in leads.signals), Signal("ABP", "mmHg", 10.0))
    return Record(Header(250.0, signals), (*leads.samples, pressure))


@pytest.mark.parametrize("rank", [1, 2, 5])
def test_lead_svd_errs_no_more_than_numpys_svd(rank):
    record = ecg(leads=12)
    model, _ = round_trip(record, "lead-svd", rank=rank)
    best = np.linalg.norm(np.linalg.svd(record.physical - record.physical.mean(axis=0), compute_uv=False)[rank:])
    assert np.linalg.norm(product(model) - record.physical) == pytest.approx(best, rel=1e-4)


def test_beat_svd_has_one_aligned_beat_a_row_with_the_leads_side_by_side():
    record, beats = ecg(seconds=20), heartbeats(seconds=20)[1]
    model, _ = round_trip(record, "beat-svd")
    starts, rows = model.datasets["starts"], product(model)
    row_of_beat = np.searchsorted(starts, 500 * beats) - 1
    assert len(set(row_of_beat)) == len(beats)
    assert np.ptp(500 * beats - starts[row_of_beat]) <= 1.5
    used = record.physical[starts[3] : starts[4]]
    np.testing.assert_allclose(rows[3].reshape(3, -1).T[: len(used)], used, atol=5e-4)


@both_methods
@given(st.integers(0, 700), st.integers(1, 4), st.integers(1, 31), st.integers(0, 99))
def test_any_integers_come_back_exactly_with_no_rank_and_no_bound(method, frames, leads, bits, seed):
    digital = np.random.default_rng(seed).integers(1 - 2**bits, 2**bits, (leads, frames)).astype(np.int32)
    signals = tuple(Signal(f"s{lead}", "mV", 200.0, 7.0, 1 - 2**31, 2**31 - 1) for lead in range(leads))
    model, restored = round_trip(Record(Header(100.0, signals), tuple(digital)), method)
    np.testing.assert_array_equal(restored.samples, digital)
    assert model.exact


@both_methods
def test_a_rank_past_full_gives_the_record_back_with_a_warning(method):
    record = bedside_record()
    with pytest.warns(EcgcodecWarning, match="at most"):
        _, restored = round_trip(record, method, rank=10_000)
    np.testing.assert_array_equal(restored.digital, record.digital)


@both_methods
@pytest.mark.parametrize("per_lead", [False, True])
@pytest.mark.parametrize(("measure", "bound"), [("max_error_uv", 40), ("rms_uv", 10), ("prdn", 8), ("prd", 8)])
def test_a_bound_holds_on_the_decoded_values_and_fails_a_rank_lower(method, measure, bound, per_lead):
    record = ecg(leads=12, seconds=20)
    original = 1000 * record.physical

    def worst(samples):
        error, axis = np.array(samples).T - original, 0 if per_lead else None
        rms, centred = np.sqrt(np.mean(error**2, axis=axis)), original - original.mean(axis=0)
        percent = 100 * rms / np.sqrt(np.mean((centred if measure == "prdn" else original) ** 2, axis=axis))
        return np.max({"max_error_uv": np.abs(error), "rms_uv": rms}.get(measure, percent))

    model, restored = round_trip(record, method, per_lead=per_lead, **{measure: bound})
    fewer = model.datasets | {"basis": model.datasets["basis"][:-1], "weights": model.datasets["weights"][:, :-1]}
    assert worst(restored.samples) <= bound + 1e-9 < worst(decode_plain(method, fewer, record.header, record.frames))


@both_methods
def test_a_microvolt_bound_keeps_gaps_and_other_signals_exact(method):
    record = bedside_record()
    _, restored = round_trip(record, method, max_error_uv=50)
    np.testing.assert_array_equal(restored.samples[2], record.samples[2])
    np.testing.assert_allclose(restored.physical, record.physical, atol=0.05 + 1e-9, rtol=0, equal_nan=True)


def test_leads_in_different_voltage_units_weigh_alike():
    record = ecg()
    signals = (replace(record.signals[0], unit="uV", gain=1.0), *record.signals[1:])
    mixed = replace(record, header=replace(record.header, signals=signals))
    restored = [round_trip(each, "lead-svd", rank=2)[1].digital for each in (record, mixed)]
    np.testing.assert_allclose(*restored, atol=1)


@both_methods
def test_floats_keep_their_infinities_and_are_refused_where_they_must_be_exact(method):
    values = heartbeats()[0].T.copy()
    values[0, 5:9] = np.nan, np.inf, np.inf, -np.inf
    record = Record(Header(500.0, (Signal("I", "mV", dtype="float64"),) * 3), tuple(values))
    np.testing.assert_allclose(round_trip(record, method, max_error_uv=30)[1].samples, values, atol=0.03, rtol=0)
    with pytest.raises(DataError, match="even at full rank"):
        round_trip(record, method)


def test_press_finds_the_number_of_sources_behind_noisy_leads():
    rng = np.random.default_rng(0)
    digital = 300 * rng.normal(size=(4000, 4)) @ rng.normal(size=(4, 12)) + rng.normal(0, 20, (4000, 12))
    assert round_trip(record_of(np.rint(digital)), "lead-svd", rank="press")[0].rank == 4


@both_methods
def test_a_byte_budget_gets_the_highest_rank_that_fits(method):
    record = ecg(leads=12)
    size = sum(values.nbytes for values in round_trip(record, method, rank=3)[0].datasets.values())
    assert [round_trip(record, method, cr=2, max_bytes=room)[0].rank for room in (size - 1, size)] == [2, 3]
    with pytest.raises(DataError, match="Nothing fits"):
        round_trip(record, method, cr=500, max_bytes=240)


@pytest.mark.parametrize("options", [{"rank": 0}, {"rank": 2.5}, {"rank": "best"}, {"rank": 2, "prdn": 2}])
def test_a_bad_rank_is_a_usage_error(options):
    with pytest.raises(UsageError, match="--rank"):
        round_trip(ecg(), "lead-svd", **options)


def test_a_record_past_the_limit_is_refused():
    record = Record(Header(500.0, (Signal("I", "mV"),)), (np.broadcast_to(np.int32(0), MAX_PLAIN_SAMPLES + 1),))
    with pytest.raises(DataError, match="--seconds"):
        round_trip(record, "beat-svd", rank=2)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("means", lambda values: values[:-1]),
        ("means", lambda values: values * np.nan),
        ("basis", lambda values: values[:-1]),
        ("basis", lambda values: values.astype(np.int32)),
        ("weights", lambda values: values[1:]),
        ("weights", lambda values: None),
        ("starts", lambda values: values[::-1]),
        ("starts", lambda values: values + 1000),
        ("starts", lambda values: values // 2),
        ("invalid", lambda values: values[:, :3]),
        ("invalid", lambda values: values * 100),
        ("invalid", lambda values: values - np.array([1, 0, 0, 0])),
        ("invalid", lambda values: values + np.array([2, 0, 0, 0])),
    ],
)
def test_damaged_datasets_are_refused(name, damage):
    record = bedside_record()
    datasets = round_trip(record, "beat-svd", rank=3)[0].datasets
    with pytest.raises(DamagedArchiveError):
        decode_plain("beat-svd", datasets | {name: damage(datasets[name])}, record.header, record.frames)

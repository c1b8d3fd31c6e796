"""Faults are put on electrode potentials, and the leads are made from those by their definitions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly
from synthetic import ecg, record_of

import ecgcodec
from ecgcodec import DataError, EcgcodecWarning, UsageError, find_faults, repair_leads
from ecgcodec.leads import TWELVE_LEADS
from ecgcodec.repair.filters import smooth

pytestmark = pytest.mark.filterwarnings("ignore::ecgcodec.EcgcodecWarning")
NAMES = ["RA", "LA", "LL", "V1", "V2", "V3", "V4", "V5", "V6"]
EIGHT = "I,II,V1,V2,V3,V4,V5,V6"
SPAN = slice(2000, 3500)


def disturbed(record, electrode, noise_uv, span=SPAN):
    ra, la, ll, *chest = np.outer(np.array(NAMES) == electrode, noise_uv)
    limbs = [la - ra, ll - ra, ll - la, ra - (la + ll) / 2, la - (ra + ll) / 2, ll - (ra + la) / 2]
    digital = record.digital.astype(float)
    digital[span] += np.transpose([*limbs, *(each - (ra + la + ll) / 3 for each in chest)])
    return record_of(np.rint(digital), fs=record.fs, names=TWELVE_LEADS)


def motion(count=1500, seed=0, width=12):
    noise = smooth(np.random.default_rng(seed).normal(size=count), width)
    return 400 * noise / noise.std()


def rms_uv(record, truth, span=SPAN):
    return np.sqrt(np.mean((record.digital - truth.digital)[span] ** 2.0))


def listed(record):
    return [(one.electrode, one.cause, round(one.start_s), round(one.end_s)) for one in find_faults(record)]


@pytest.fixture
def real(data):
    return record_of(ecgcodec.read(data / "ptbxl" / "00001_hr").digital, names=TWELVE_LEADS)


@pytest.mark.parametrize("leads", [None, EIGHT])
@pytest.mark.parametrize("electrode", ["RA", "LA", "LL", "V3"])
def test_a_loose_electrode_is_one_finding_and_every_lead_is_mended(real, electrode, leads):
    noisy, truth = disturbed(real, electrode, motion()).select(leads), real.select(leads)
    assert listed(noisy) == [(electrode, "noise", 4, 7)]
    result = repair_leads(noisy)
    assert rms_uv(result.record, truth) < 0.15 * rms_uv(noisy, truth)
    spoilt = [name for name in truth.names if (noisy.lead(name) != truth.lead(name)).any()]
    assert [stretch.lead for stretch in result.stretches] == list(find_faults(noisy)[0].leads) == spoilt
    assert len(result.record.comments) == len(spoilt)
    changed = np.flatnonzero((result.record.digital != noisy.digital).any(axis=1)) / 500
    assert result.stretches[0].start_s <= changed.min() < changed.max() < result.stretches[0].end_s


def test_the_repaired_limb_leads_keep_the_identities(real):
    one, two, three = repair_leads(disturbed(real, "LL", motion())).record.digital[:, :3].T
    assert np.abs(two - one - three).max() <= 3


@pytest.mark.parametrize(
    ("noise", "cause", "left"),
    [
        (np.random.default_rng(0).normal(0, 150, 1500), "noise", 0.15),
        (300 * np.sin(2 * np.pi * 60 * np.arange(1500) / 500), "noise", 0.1),
        (np.full(1500, -1000), "jump", 0.05),
    ],
)
def test_muscle_noise_hum_and_jumps_are_mended(real, noise, cause, left):
    noisy = disturbed(real, "LA", noise)
    assert listed(noisy) == [("LA", cause, 4, 7)]
    assert rms_uv(repair_leads(noisy).record, real) < left * rms_uv(noisy, real)


def test_a_jump_back_to_zero_blames_the_time_before_it(real):
    assert listed(disturbed(real, "V2", np.full(1500, 1500), slice(0, 1500))) == [("V2", "jump", 0, 3)]


def test_the_band_that_the_noise_spares_is_kept_as_recorded(real):
    slow = 400 * np.sin(2 * np.pi * 1.3 * np.arange(1500) / 500) * np.hanning(1500)
    errors = repair_leads(disturbed(real, "V1", slow), electrodes=[("V1", 4, 7)]).record.lead("V1") - real.lead("V1")
    blind = repair_leads(real, [("V1", 4, 7)]).record.lead("V1") - real.lead("V1")
    assert np.diff(errors[SPAN]).std() < 0.5 * np.diff(blind[SPAN]).std()


@pytest.mark.parametrize("leads", [None, EIGHT])
def test_an_arm_electrode_that_floats_to_the_leg_is_off(real, leads):
    floating = disturbed(real, "RA", real.digital[SPAN, 1] + np.random.default_rng(0).normal(0, 2, 1500)).select(leads)
    assert listed(floating) == [("RA", "off", 4, 7)]
    errors = repair_leads(floating).record.lead("II") - real.lead("II")
    assert np.abs(errors).max() < 0.35 * np.abs(real.lead("II")[SPAN]).max()


def test_leads_that_a_recorder_blanks_together_are_one_electrode_off(real):
    digital = real.digital.copy()
    digital[SPAN, np.arange(12) != 1] = -32768
    blanked = record_of(digital, names=TWELVE_LEADS)
    assert listed(blanked) == [("LA", "off", 4, 7)]
    result = repair_leads(blanked, find_faults(blanked))
    assert {(stretch.electrode, stretch.cause) for stretch in result.stretches} == {("LA", "off")}
    assert np.corrcoef(result.record.lead("V5")[SPAN], real.lead("V5")[SPAN])[0, 1] > 0.9


@pytest.mark.parametrize("pair", [("RA", "LL"), ("LA", "V2"), ("V4", "V5")])
def test_two_electrodes_at_once(real, pair):
    noisy = disturbed(disturbed(real, pair[0], motion()), pair[1], motion(seed=1))
    assert sorted(listed(noisy)) == sorted((name, "noise", 4, 7) for name in pair)
    assert rms_uv(repair_leads(noisy).record, real) < 0.2 * rms_uv(noisy, real)


def test_noise_throughout_is_reduced_with_a_warning(real):
    noisy = disturbed(real, "RA", motion(5000), slice(None))
    with pytest.warns(EcgcodecWarning, match="electrode RA 0-10 s was filled, but .* too few clean samples"):
        result = repair_leads(noisy)
    assert rms_uv(result.record, real, slice(None)) < 0.3 * rms_uv(noisy, real, slice(None))


@pytest.mark.parametrize("electrode", ["V2", "V5", "LL"])
def test_a_passing_st_shift_under_one_electrode_is_left(real, electrode):
    beats = ecgcodec.find_beats(real)
    offsets_s = (np.arange(5000)[:, None] - beats[(beats > 1500) & (beats < 3400)]) / 500
    shift = 400 * np.exp(-0.5 * ((offsets_s - 0.18) / 0.08) ** 4).sum(axis=1)
    assert find_faults(disturbed(real, electrode, shift, slice(None))) == []


@pytest.mark.parametrize("axis", [(0.6, 1, 0, -0.3, -0.4, -0.3, 0, 0.1, 0.2), (0, 0, 1, 0.3, 0.2, 0, -0.1, -0.3, -0.3)])
def test_a_run_of_wide_beats_that_points_at_one_electrode_is_left(real, axis):
    phases, record = np.arange(1500) % 210 / 500, real
    wave = 1500 * np.exp(-0.5 * ((phases - 0.1) / 0.03) ** 2) - 700 * np.exp(-0.5 * ((phases - 0.28) / 0.05) ** 2)
    for electrode, weight in zip(NAMES, axis, strict=True):
        record = disturbed(record, electrode, weight * wave)
    assert find_faults(record) == []


def test_coarse_fibrillation_waves_in_v1_are_left(real):
    phase = 2 * np.pi * np.cumsum(6 + motion(5000, width=100) / 400) / 500
    assert find_faults(disturbed(real, "V1", 110 * np.sin(phase), slice(None))) == []


def test_a_long_fault_is_whole_across_blocks_and_pieces():
    truth, span = ecg(leads=12, seconds=130, fs=125), slice(5000, 11250)
    noisy = disturbed(truth, "LL", motion(6250, width=3), span)
    assert listed(noisy) == [("LL", "noise", 40, 90)]
    errors = repair_leads(noisy).record.digital[:, 5] - truth.digital[:, 5]
    assert errors[span].std() < 70
    assert np.abs(np.diff(errors)).max() < 100


def test_units_do_not_matter(real):
    noisy = disturbed(real, "RA", motion())
    expected = repair_leads(noisy).record.digital
    mixed = [replace(one, unit="uV", gain=1.0) if at % 2 else one for at, one in enumerate(noisy.signals)]
    unknown = [replace(one, unit="", gain=7.0) for one in noisy.signals]
    for signals, tolerance in ((mixed, 1), (unknown, 30)):
        other = replace(noisy, header=replace(noisy.header, signals=tuple(signals)))
        assert np.abs(repair_leads(other).record.digital - expected).max() <= tolerance


def test_a_named_electrode_needs_no_chest_leads(real):
    noisy, truth = disturbed(real, "LL", motion()).select(range(6)), real.select(range(6))
    result = repair_leads(noisy, electrodes=[("f", 4, 7)])
    assert {(stretch.electrode, stretch.cause) for stretch in result.stretches} == {("LL", "named")}
    assert rms_uv(result.record, truth) < 0.2 * rms_uv(noisy, truth)


def test_a_named_electrode_that_cannot_be_mended_keeps_its_samples():
    record = ecg(leads=12).select("II,V1")
    with pytest.warns(EcgcodecWarning, match="electrode LL 2-4 s was not repaired"):
        assert np.array_equal(repair_leads(record, electrodes=[("LL", 2, 4)]).record.digital, record.digital)


def test_limb_leads_that_break_the_identities_are_not_taken_for_electrodes(real):
    digital = disturbed(real, "LL", motion()).digital * [1, 1.4, 2.1, 0.7, 1.7, 0.5, 1, 1, 1, 1, 1, 1]
    result = repair_leads(record_of(np.rint(digital), names=TWELVE_LEADS))
    assert "LL" not in {stretch.electrode for stretch in result.stretches}
    assert "loose electrodes" in result.unchecked


@pytest.mark.parametrize(
    ("electrodes", "error", "words"),
    [
        (["RL"], UsageError, "no measuring electrode 'RL'"),
        (("LL", 3, 6), UsageError, "list of electrodes"),
        ([("LL", 6, 3)], UsageError, "end after"),
        ([("LL", 20, 30)], DataError, "lasts 10 s"),
        (["V3"], DataError, "part of no lead"),
    ],
)
def test_a_bad_electrode_request_names_its_cause(electrodes, error, words):
    with pytest.raises(error, match=words):
        repair_leads(ecg(leads=12).select("I,II,V1"), electrodes=electrodes)


def test_real_noise_at_other_rates_is_mended_within_its_band(data):
    noise, left, held = ecgcodec.read(data / "nstdb" / "em", seconds=100).digital[:, 0], [], []
    for count, path in enumerate(sorted((data / "ptbxl").glob("*.hea"))[60:78]):
        fs = (100, 250, 1000)[count // 6]
        truth = record_of(
            np.rint(resample_poly(ecgcodec.read(path).physical * 1000, fs, 500)), fs=fs, names=TWELVE_LEADS
        )
        burst, span = resample_poly(noise[1800 * count :] * 1.0, fs, 360)[fs : 4 * fs], slice(4 * fs, 7 * fs)
        noisy = disturbed(truth, NAMES[count % 9], 400 * (burst - burst.mean()) / burst.std(), span)
        result = repair_leads(noisy)
        left.append(rms_uv(result.record, truth, span) / rms_uv(noisy, truth, span))
        for one in result.stretches[:1]:
            errors = (result.record.physical - truth.physical)[
                round(one.start_s * fs) : round(one.end_s * fs), one.position
            ]
            held.append(np.mean(np.abs(errors) < 2 * one.band[np.arange(len(errors)) * len(one.band) // len(errors)]))
    assert np.percentile(left, 80) < 0.15
    assert 0.88 < np.mean(held) < 0.99

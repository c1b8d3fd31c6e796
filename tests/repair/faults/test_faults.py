import numpy as np
import pytest
from synthetic import ecg, heartbeats, record_of

from ecgcodec import EcgcodecWarning, find_faults, repair_leads
from ecgcodec.leads import TWELVE_LEADS
from ecgcodec.repair.filters import smooth


def twelve(digital):
    return record_of(np.rint(digital), names=TWELVE_LEADS)


def with_derived_limbs(digital):
    one, two = digital[:, 0], digital[:, 1]
    digital[:, 2:6] = np.transpose([two - one, -(one + two) / 2, one - two / 2, two - one / 2])
    return twelve(digital)


def motion(count, size):
    noise = smooth(np.random.default_rng(1).normal(size=count), 10)
    return noise * size / noise.std()


def listed(record):
    return [(fault.lead, fault.cause, round(fault.start_s), round(fault.end_s)) for fault in find_faults(record)]


@pytest.fixture
def digital():
    return ecg(leads=12, seconds=20).digital.astype(float)


@pytest.mark.parametrize("fs", [100, 360, 1000])
def test_a_clean_record_has_no_faults(fs):
    assert find_faults(ecg(leads=12, fs=fs, seconds=20)) == []


def test_invalid_and_flat_stretches_are_found_to_the_sample(digital):
    digital[1000:1003, 7] = -32768
    digital[4000:5500, 2] = 5000
    found = [(fault.lead, fault.cause, fault.start_s, fault.end_s) for fault in find_faults(twelve(digital))]
    assert found == [("V2", "invalid", 2, 2.006), ("III", "flat", 8, 11)]


def test_a_fault_is_whole_across_the_blocks_that_are_read():
    digital = ecg(seconds=200, fs=250).digital.copy()
    digital[12500:40000, 1] = 0
    assert listed(record_of(digital, fs=250)) == [("ECG1", "flat", 50, 160)]


def test_a_slow_signal_may_stand_still():
    assert find_faults(record_of(np.repeat([[97], [98], [97]], 200, axis=0), fs=1, names=["SpO2"], unit="%")) == []


def test_only_the_clipped_samples_are_replaced(digital):
    truth, rail = digital[:, 8].copy(), round(0.4 * np.abs(digital[:, 8]).max())
    digital[3000:7000, 8] = truth[3000:7000].clip(-rail, rail)
    result = repair_leads(twelve(digital))
    assert {(stretch.lead, stretch.cause) for stretch in result.stretches} == {("V3", "clipped")}
    repaired = result.record.samples[8]
    assert np.array_equal(repaired[np.abs(digital[:, 8]) != rail], truth[np.abs(digital[:, 8]) != rail])
    assert np.abs(repaired - truth).max() < 0.1 * rail


def test_noise_in_one_chest_lead_is_found_and_repaired(digital):
    truth = digital[:, 9].copy()
    digital[3000:6000, 9] += motion(3000, truth.std())
    ((lead, cause, start, end),) = listed(twelve(digital))
    assert (lead, cause) == ("V4", "noise")
    assert 5 <= start <= 6 and 12 <= end <= 13
    assert np.std(repair_leads(twelve(digital)).record.samples[9][3000:6000] - truth[3000:6000]) < 0.3 * truth.std()


def test_a_limb_lead_that_contradicts_the_others_is_named(digital):
    digital[:, 3] *= -1
    assert listed(twelve(digital)) == [("aVR", "identity", 0, 20)]
    assert np.abs(repair_leads(twelve(digital)).record.samples[3] + digital[:, 3]).max() <= 1


def test_wrong_gains_on_all_limb_leads_blame_none(digital):
    digital[:, :6] *= [1, 1.4, 2.1, 0.7, 1.7, 0.5]
    assert find_faults(twelve(digital)) == []


def test_noise_in_a_recorders_channel_is_no_electrodes(digital):
    digital[3000:6000, 0] += motion(3000, 400)
    assert {fault[:2] for fault in listed(with_derived_limbs(digital))} == {
        (lead, "noise") for lead in ("I", "III", "aVR", "aVL", "aVF")
    }


def test_leads_computed_from_a_flat_one_do_not_bring_it_back(digital):
    truth = digital[:, 0].copy()
    digital[3000:5000, 0] = 0
    result = repair_leads(with_derived_limbs(digital))
    causes = {stretch.lead: stretch.cause for stretch in result.stretches}
    assert causes == {"I": "flat"} | dict.fromkeys(["III", "aVR", "aVL", "aVF"], "derived")
    assert np.std(result.record.samples[0][3000:5000] - truth[3000:5000]) < 0.3 * truth.std()


def test_ectopic_beats_in_all_leads_are_no_fault():
    signals, beats = heartbeats(seconds=20, leads=12)
    time, random = np.arange(len(signals)) / 500, np.random.default_rng(0)
    for beat in (*beats[8:12], beats[17]):
        wave = np.exp(-0.5 * ((time - beat) / 0.05) ** 2) - 0.5 * np.exp(-0.5 * ((time - beat - 0.25) / 0.08) ** 2)
        signals += np.outer(wave, random.normal(0, 1.2, 12))
    assert find_faults(with_derived_limbs(1000 * signals)) == []


def test_a_standstill_of_all_leads_is_never_painted_over(digital):
    digital[3000:6000] = 0
    with pytest.warns(EcgcodecWarning):
        result = repair_leads(twelve(digital))
    assert not any(stretch.filled for stretch in result.stretches)
    assert np.array_equal(result.record.digital, digital)


def test_found_faults_can_be_passed_on_as_gaps(digital):
    digital[3000:4000, [7, 9]] = 0
    faults = find_faults(twelve(digital))
    result = repair_leads(twelve(digital), faults[:1])
    assert [(stretch.lead, stretch.cause) for stretch in result.stretches] == [("V2", "flat")]
    assert not result.record.samples[9][3000:4000].any()

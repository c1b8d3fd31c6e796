"""Floors on real records. docs/repair.md has the full figures."""

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

import ecgcodec
from ecgcodec.metrics import q1

pytestmark = pytest.mark.filterwarnings("ignore::ecgcodec.EcgcodecWarning")


@pytest.fixture
def ptbxl(data):
    return sorted((data / "ptbxl").glob("*.hea"))


def test_the_default_beats_the_projection_and_knows_its_error(ptbxl):
    scores, honest = [], []
    for count, path in enumerate(ptbxl[:24]):
        record, lead = ecgcodec.read(path), 6 + count % 6
        results = [ecgcodec.repair_leads(record, [(lead, 7.5, 10)], method=way) for way in ("auto", "projection")]
        truth, (auto, projected) = record.lead(lead)[3750:], (each.record.lead(lead)[3750:] for each in results)
        scores.append([q1(truth, auto), q1(truth, projected)])
        honest.append(np.sqrt(np.mean((truth - auto) ** 2)) / max(one.expected_error for one in results[0].stretches))
    auto, projected = np.mean(scores, axis=0)
    assert auto > max(projected, 0.85)
    assert np.mean(np.array(honest) < 2) >= 0.9
    assert np.median(honest) > 0.4


def test_the_challenge_record_is_found_and_repaired(data):
    record = ecgcodec.read(data / "challenge2010" / "a11m", start_s=400)
    (fault,) = (fault for fault in ecgcodec.find_faults(record) if fault.lead == "ABP")
    assert (fault.cause, fault.start_s, fault.end_s) == ("flat", 170, 200)
    truth = record.signals[0].to_physical(np.loadtxt(data / "challenge2010" / "a11.missing"))
    assert q1(truth, ecgcodec.repair_leads(record, [fault]).record.lead("ABP")[-len(truth) :]) > 0.97


def test_leads_that_are_flat_throughout_are_filled(data):
    result = ecgcodec.repair_leads(ecgcodec.read(data / "challenge2021" / "JS20008"))
    assert all(stretch.filled for stretch in result.stretches if stretch.lead == "V4")
    assert result.record.lead("V4").std() > 0.1


def test_wrong_gains_show_in_the_error_of_a_whole_limb_lead(data):
    ratios = []
    for count, path in enumerate(sorted((data / "ludb").glob("*.hea"))):
        record = ecgcodec.read(path, leads=range(6))
        result = ecgcodec.repair_leads(record, [count % 6])
        error = np.sqrt(np.mean((result.record.lead(count % 6) - record.lead(count % 6)) ** 2))
        ratios.append(error / max(stretch.expected_error for stretch in result.stretches))
    assert np.mean(np.array(ratios) < 2) >= 0.9


def test_a_run_of_ventricular_beats_is_no_fault(data):
    assert ecgcodec.find_faults(ecgcodec.read(data / "ptbdb" / "patient049" / "s0173lre", seconds=60)) == []


def test_a_whole_chest_lead_is_close_in_hearts_that_the_model_never_saw(ptbxl):
    high_pass, correlations = butter(2, 0.5, "high", fs=500, output="sos"), []
    for count, path in enumerate(ptbxl[-24:]):
        record, lead = ecgcodec.read(path), 6 + count % 6
        estimate = ecgcodec.repair_leads(record, [lead]).record.lead(lead)
        correlations.append(np.corrcoef(sosfiltfilt(high_pass, [record.lead(lead), estimate]))[0, 1])
    assert np.mean(correlations) > 0.93

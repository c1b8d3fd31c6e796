"""A pooled bound does not erase a lead without a word."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic
from archives import notices

import ecgcodec


def beside_an_ecg(name, values, unit, gain):
    record = synthetic.record_of(np.c_[synthetic.ecg(seconds=10, leads=1).digital, np.rint(values)], names=["II", name])
    signals = (record.signals[0], replace(record.signals[1], unit=unit, gain=gain))
    return replace(record, header=replace(record.header, signals=signals))


def own_prdn(record, tmp_path, **bound):
    with notices() as said:
        summary = ecgcodec.compress(record, tmp_path / "a.h5", **bound)
    restored = ecgcodec.open_archive(tmp_path / "a.h5").read("record").physical
    errors = np.linalg.norm(restored - record.physical, axis=0)
    return 100 * errors / np.linalg.norm(record.physical - record.physical.mean(axis=0), axis=0), summary, said.text


WAVE = 2000 * np.sin(np.arange(5000) / 160)


@pytest.mark.parametrize("bound", [{"prdn": 2}, {"prd": 2}, {"cr": 10}])
@pytest.mark.parametrize(
    ("name", "values", "unit", "gain"),
    [("belt", WAVE, "V", 1000), ("belt", WAVE, "mV", 100), ("trigger", 5000 * (WAVE > 0), "V", 1000)],
)
def test_an_ecg_beside_a_far_larger_voltage_keeps_its_own_bound(bound, name, values, unit, gain, tmp_path):
    prdn, summary, said = own_prdn(beside_an_ecg(name, values, unit, gain), tmp_path, **bound)
    assert prdn[0] < 3 and "per-lead" not in said
    measure, value = next(iter(bound.items()))
    assert summary.cr >= value if measure == "cr" else getattr(summary.figures, measure) <= value


@pytest.mark.parametrize("bound", [{"prdn": 8}, {"prd": 8}, {"rms_uv": 20}, {"cr": 60}])
def test_a_lead_that_is_lost_all_the_same_is_named(bound, tmp_path):
    faint = synthetic.ecg(seconds=10, leads=1, noise_uv=200, seed=3).digital[:, 0] / 50
    prdn, _, said = own_prdn(beside_an_ecg("V1", faint, "mV", 1000), tmp_path, **bound)
    assert prdn[1] > 50 and f"V1 of record (PRDN {prdn[1]:.0f}%)" in said and "--per-lead" in said


def test_like_leads_get_no_notice(tmp_path):
    assert not own_prdn(synthetic.ecg(seconds=10), tmp_path, prdn=3)[2]

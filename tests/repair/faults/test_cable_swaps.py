"""Swaps are made here from the definitions of the leads, apart from the package's own geometry."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly
from synthetic import ecg

import ecgcodec
from ecgcodec import EcgcodecWarning, Record, UsageError, find_swaps
from ecgcodec.leads import CHEST_LEADS, TWELVE_LEADS


@pytest.fixture(scope="module")
def hearts(data):
    return [ecgcodec.read(path).physical for path in sorted((data / "ptbxl").glob("*.hea"))[:20]]


def swapped(samples, *pairs):
    at = {"RA": 0 * samples[:, 0], "LA": samples[:, 0], "LL": samples[:, 1], "RL": samples[:, 1] - 0.02 * samples[:, 0]}
    at |= {name: samples[:, 6 + index] + samples[:, :2].sum(axis=1) / 3 for index, name in enumerate(CHEST_LEADS)}
    for one, other in pairs:
        at[one], at[other] = at[other], at[one]
    right, left, leg = at["RA"], at["LA"], at["LL"]
    limbs = [left - right, leg - right, leg - left, right - (left + leg) / 2, left - (right + leg) / 2]
    chest = [at[name] - (right + left + leg) / 3 for name in CHEST_LEADS]
    return np.column_stack([*limbs, leg - (right + left) / 2, *chest])


def as_record(samples, fs=500):
    return Record.from_array(samples.round(3), fs=fs, names=TWELVE_LEADS, units="mV")


def named(record):
    return [swap.electrodes for swap in find_swaps(record)]


@pytest.mark.parametrize(
    ("pairs", "floor"),
    [
        ([], 0.95),
        ([("RA", "LA")], 0.9),
        ([("RA", "LL")], 0.9),
        ([("V1", "V2")], 0.8),
        ([("V4", "V5")], 0.7),
        ([("V2", "V5")], 0.9),
        ([("RA", "LA"), ("V1", "V3")], 0.8),
        ([("V1", "V6"), ("V2", "V5"), ("V3", "V4")], 0.9),
    ],
    ids=str,
)
def test_swaps_are_named_and_nothing_else(hearts, pairs, floor):
    assert np.mean([named(as_record(swapped(samples, *pairs))) == pairs for samples in hearts]) >= floor


@pytest.mark.parametrize("arm", ["RA", "LA"])
def test_a_swap_with_the_right_leg_is_named_as_not_reversible(hearts, arm):
    (swap,) = find_swaps(as_record(swapped(hearts[0], (arm, "RL"))))
    assert (swap.electrodes, swap.reversible) == ((arm, "RL"), False)
    assert 0.5 <= swap.probability <= 1


def test_rotated_cables_come_in_the_order_that_undoes_them(hearts):
    wrong = [swapped(samples, ("RA", "LA"), ("LA", "LL")) for samples in hearts]
    undone = [swapped(samples, *named(as_record(samples))) for samples in wrong]
    assert np.mean([np.abs(one - other).max() < 0.01 for one, other in zip(undone, hearts, strict=True)]) >= 0.6


def test_the_rate_unit_length_and_stored_leads_do_not_matter(hearts):
    samples = swapped(hearts[0], ("RA", "LL"), ("V1", "V2"))
    record = as_record(samples)
    mixed = [replace(one, unit="uV", gain=one.gain / 1000) if at % 2 else one for at, one in enumerate(record.signals)]
    versions = [
        as_record(resample_poly(samples, 128, 500), 128),
        as_record(np.tile(samples, (7, 1))),
        as_record(samples[:1700]),
        replace(record, header=replace(record.header, signals=tuple(mixed))),
        record.select("V6,V5,V4,V3,V2,V1,aVF,III"),
        record.select("I,II,V1,V2,V3,V4,V6"),
    ]
    assert [named(version) for version in versions] == [[("RA", "LL"), ("V1", "V2")]] * len(versions)


def test_a_loose_electrode_is_no_swap(hearts):
    noisy = [samples.copy() for samples in hearts]
    for turn, samples in enumerate(noisy):
        samples[1000:2500, 6 + turn % 6] += 0.5 * np.sin(np.arange(1500) / 40)
    assert sum(bool(named(as_record(samples))) for samples in noisy) <= 1


def test_a_dead_limb_lead_is_not_blamed_on_the_right_leg(hearts):
    samples = hearts[0].copy()
    samples[:, 1] = 0
    with pytest.warns(EcgcodecWarning, match="^Limb cables were not checked"):
        assert find_swaps(as_record(swapped(samples))) == []


def test_limb_leads_alone_are_checked_and_the_rest_is_said(hearts):
    with pytest.warns(EcgcodecWarning, match="^Chest cables were not checked"):
        assert named(as_record(swapped(hearts[0], ("RA", "LA"))).select(range(6))) == [("RA", "LA")]


@pytest.mark.parametrize(
    "record",
    [
        ecg(leads=3),
        ecg(leads=12, seconds=0.5),
        ecg(leads=12, fs=20),
        ecg(leads=12).cut(0, 1),
        as_record(np.zeros((5000, 12))),
        as_record(np.full((5000, 12), np.nan)),
    ],
    ids=["unknown leads", "short", "slow", "one frame", "flat", "invalid"],
)
def test_a_record_that_cannot_be_checked_says_so(record):
    with pytest.warns(EcgcodecWarning, match="Limb cables were not checked.*Chest cables were not checked"):
        assert find_swaps(record) == []


def test_an_array_is_refused():
    with pytest.raises(UsageError, match="Expected a Record"):
        find_swaps(np.zeros((5000, 12)))

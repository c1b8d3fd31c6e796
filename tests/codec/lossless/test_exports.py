"""An export is undone from the samples alone, so the block is about as small as what went into the exporter."""

import numpy as np
import pytest
from synthetic_exports import (
    CURVES,
    ROUNDINGS,
    microvolts,
    smoothed_after_rounding,
    upsampled,
    with_limb_leads,
    with_segments,
)

from ecgcodec.codec import lossless

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2"]
LEADS = microvolts(leads=4, seconds=8.0)


def coded(samples, fs=500.0, names=NAMES):
    """The size and the findings, once the round trip is checked."""
    samples = np.asarray(samples, np.int32)
    data = lossless.encode(samples, fs)
    assert np.array_equal(lossless.decode(data, *samples.shape), samples)
    assert lossless.estimate_bytes(samples, fs) <= 1.5 * len(data)
    return len(data), lossless.describe(data, *samples.shape, names[: len(samples)])[1]


@pytest.mark.parametrize("seed", range(5))
def test_nothing_is_found_where_nothing_was_done(seed):
    assert coded(np.rint(microvolts(leads=8, seconds=8.0, seed=seed, noise_uv=2.0 + 3 * seed)))[1] == ()


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_limb_leads_cost_almost_nothing_in_any_order_and_rounding(rounding):
    sources = np.rint(LEADS)
    order = np.random.default_rng(len(rounding)).permutation(8)
    size, findings = coded(with_limb_leads(sources, ROUNDINGS[rounding])[order], names=[NAMES[at] for at in order])
    assert size < 1.02 * coded(sources)[0] + 100
    assert len(findings) == 1 and findings[0].count(",") == 3 and "derived from" in findings[0]


def test_limb_leads_are_named():
    assert coded(with_limb_leads(np.rint(LEADS), np.trunc))[1] == ("III, aVR, aVL, aVF: derived from I and II",)


def test_limb_leads_that_were_rounded_one_by_one_cost_under_a_bit_each():
    size, _ = coded(np.rint(with_limb_leads(LEADS, np.asarray)))
    assert size < coded(np.rint(LEADS))[0] + 4 * LEADS.shape[1] / 8


def test_limb_leads_with_gains_and_baselines_of_their_own_are_found():
    gains, baselines = np.array([[1, 0.9, 0.77, 0.83, 0.6, 0.95, 1, 1]]).T, 100 * np.arange(8)[:, None]
    size, findings = coded(np.rint(with_limb_leads(LEADS, np.asarray) * gains + baselines))
    assert "derived from" in findings[0] and findings[0].count(",") == 3
    assert size < coded(np.rint(LEADS))[0] + 4 * LEADS.shape[1] / 8


@pytest.mark.parametrize("broken", [slice(1000, 1600), slice(0, None, 150)])
def test_a_limb_lead_that_is_wrong_in_places_is_still_derived(broken):
    samples = with_limb_leads(np.rint(LEADS), np.trunc)
    intact = coded(samples)[0]
    samples[4, broken] = samples[4, broken] // 2 + 100
    size, findings = coded(samples)
    assert findings[0].count(",") == 3 and "aVL, aVF: derived" in findings[0] and size < 1.07 * intact


def test_a_copy_of_a_lead_is_free():
    lead = np.rint(LEADS[:1])
    size, findings = coded(np.vstack([lead, -lead]))
    assert findings == ("II: derived from I",) and size < coded(lead)[0] + 30


@pytest.mark.parametrize("rounding", ["half even", "down", "towards zero"])
@pytest.mark.parametrize("step", [1.25, 1.5, 2, 2.44, 2.5, 3.0517578125, 4.88, np.pi, 16.0037, 256, 1000.1])
def test_a_grid_costs_almost_nothing(step, rounding):
    indices = np.rint(LEADS[:2] / 3)
    size, findings = coded(ROUNDINGS[rounding](indices * step))
    assert [float(finding.split()[-2]) for finding in findings] == [pytest.approx(step, 1e-3)] * len(findings) != []
    assert size < 1.05 * coded(indices)[0]


def test_each_lead_may_have_a_grid_of_its_own_or_none():
    indices = np.rint(LEADS / 3)
    size, findings = coded(np.rint(indices * [[4.88], [1], [10], [4.88]] + [[0], [0], [1024], [-77]]))
    assert findings == ("I, aVR: on a grid of 4.88 steps", "III: on a grid of 10 steps")
    assert size < 1.02 * coded(indices)[0]


@pytest.mark.parametrize(("stray", "growth"), [(slice(0, None, 97), 1.06), (slice(1000, 2000), 1.4)])
@pytest.mark.parametrize("step", [4.88, 5, 16])
def test_a_grid_that_holds_only_some_samples_is_still_used(step, stray, growth):
    indices = np.rint(LEADS / 3)
    samples = np.rint(indices * step)
    samples[:, stray] = np.rint(LEADS / 3 * step)[:, stray]
    size, findings = coded(samples)
    assert all(f"grid of {step:g} steps" in finding for finding in findings) and findings
    assert size < growth * coded(indices)[0]


def test_a_grid_under_a_smoothing_filter_is_found():
    _, findings = coded(smoothed_after_rounding(microvolts(seconds=8.0, noise_uv=1.0), 10))
    assert findings == ("all leads: partly on a grid of 10 steps",)


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(("stride", "period"), [(1, 2), (1, 4), (2, 5), (2, 3), (3, 4), (4, 5), (5, 6), (18, 25)])
def test_upsampling_from_a_grid_costs_almost_nothing(stride, period, curve):
    coarse = 5 * np.rint(LEADS[:3, :2000] / 5)
    size, findings = coded(upsampled(coarse, stride, period, curve, phase=stride - 1), 500 * period / stride)
    assert findings[0].startswith(f"all leads: upsampled from {stride}/{period} of the rate")
    assert size < 1.04 * coded(coarse)[0]


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize(
    ("stride", "period", "curve", "step"), [(1, 2, "linear", 1), (1, 3, "spline", 1), (4, 5, "spline", 4.88)]
)
def test_upsampling_is_undone_under_any_rounding(stride, period, curve, step, rounding):
    coarse = np.rint(step * np.rint(LEADS[:2, :3000] / step))
    size, _ = coded(upsampled(coarse, stride, period, curve, ROUNDINGS[rounding]), 500 * period / stride)
    assert size < 1.05 * coded(coarse)[0]


@pytest.mark.parametrize("curve", ["linear", "spline"])
@pytest.mark.parametrize(("stride", "period"), [(2, 5), (2, 3), (4, 5)])
def test_upsampling_is_undone_without_a_grid(stride, period, curve):
    coarse = np.rint(LEADS[:2, :2000])
    size, findings = coded(upsampled(coarse, stride, period, curve), 500 * period / stride)
    assert findings[0].startswith(f"all leads: upsampled from {stride}/{period} of the rate")
    assert size < 1.05 * coded(coarse)[0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("derived_first", [True, False])
def test_limb_leads_may_be_derived_before_or_after_upsampling(derived_first, seed):
    coarse = 5 * np.rint(LEADS / 5)
    if derived_first:
        samples = upsampled(with_limb_leads(coarse, np.trunc), 4, 5, "spline")
    else:
        samples = with_limb_leads(upsampled(coarse, 4, 5, "spline"), np.trunc)
    assert coded(np.random.default_rng(seed).permutation(samples), 625.0)[0] < 1.04 * coded(coarse)[0]


def test_upsampling_may_fit_only_some_leads_and_some_samples():
    coarse = 5 * np.rint(LEADS[:2, :3201] / 5)
    samples = np.vstack([np.rint(LEADS[2]), upsampled(coarse, 4, 5, "spline"), np.zeros(4000)])
    samples[1, 2000:2040] = 3000
    samples[2, 123::500] += 77
    size, findings = coded(samples, 625.0)
    assert findings[0] == "II, III: upsampled from 4/5 of the rate by a cubic spline"
    assert size < 1.12 * (coded(coarse)[0] + coded(samples[:1])[0])


@pytest.mark.parametrize("rounding", ["away", "nearest", "towards"])
@pytest.mark.parametrize("lengths", [(22, 18, 14, 10, 6, 4), (32, 16, 8), range(30, 3, -1)])
def test_segments_that_a_recorder_drew_are_found(lengths, rounding):
    indices = np.rint(microvolts(seconds=8.0, noise_uv=4.0) / 5)
    size, findings = coded([with_segments(lead, rounding, lengths) for lead in indices])
    assert findings == ("all leads: drawn as straight lines between kept samples",)
    assert size < 0.4 * coded(indices)[0]


def test_the_two_leads_with_segments_are_taken_as_the_sources():
    two, three = (with_segments(lead) for lead in np.rint(microvolts(leads=2, seconds=8.0, noise_uv=4.0) / 5))
    size, findings = coded(upsampled(with_limb_leads(5 * np.array([two - three, two]), np.trunc), 4, 5, "spline"), 625)
    assert "I, aVR, aVL, aVF: derived from II and III" in findings and size < 1.1 * coded([two, three])[0]


def test_upsampling_is_found_in_a_long_block_cut_at_any_sample():
    coarse = 5 * np.rint(microvolts(leads=2, seconds=60.0) / 5)
    assert coded(upsampled(coarse, 4, 5, "spline")[:, 7:-3], 625.0)[0] < 1.01 * coded(coarse)[0]

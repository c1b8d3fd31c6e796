"""The model of other hearts, on PTB-XL records that it was not trained on. docs/missing-leads.md has the figures."""

from importlib.resources import files

import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfiltfilt
from synthetic import ecg

import ecgcodec
from ecgcodec import EcgcodecWarning, Record
from ecgcodec.leads import TWELVE_LEADS
from ecgcodec.repair.estimators.learned import estimate_leads

pytestmark = pytest.mark.filterwarnings("ignore::ecgcodec.EcgcodecWarning")
LEADS = np.arange(12)
PRINTOUT = (np.arange(5000)[:, None] // 1250 == LEADS // 3) | (LEADS == 1)


@pytest.fixture(scope="module")
def hearts(data):
    high_pass, paths = butter(2, 0.5, "high", fs=500, output="sos"), sorted((data / "ptbxl").glob("*.hea"))[:10]
    return [sosfiltfilt(high_pass, ecgcodec.read(path).physical, axis=0).round(3) for path in paths]


def repaired(truth, known, fs=500):
    return ecgcodec.repair_leads(
        Record.from_array(np.where(known, truth, np.nan), fs=fs, names=TWELVE_LEADS, units="mV")
    )


def correlation(one, other):
    return np.corrcoef(one, other)[0, 1]


@pytest.mark.parametrize(
    ("known", "floor"),
    [(LEADS != 9, 0.96), (np.isin(LEADS, [0, 1, 7]), 0.92), (LEADS < 2, 0.87), (LEADS == 1, 0.8), (PRINTOUT, 0.97)],
    ids=["no V4", "I, II and V2", "I and II", "II", "printout"],
)
def test_invalid_leads_are_filled_closely_and_within_their_band(hearts, known, floor):
    known, correlations, covered = np.broadcast_to(known, (5000, 12)), [], []
    for truth in hearts:
        result = repaired(truth, known)
        estimate = result.record.physical
        assert np.isfinite(estimate).all()
        for lead in 6 + np.flatnonzero(~known[:, 6:].all(axis=0)):
            correlations.append(correlation(truth[~known[:, lead], lead], estimate[~known[:, lead], lead]))
        for stretch in (stretch for stretch in result.stretches if stretch.method == "model"):
            errors = (estimate - truth)[round(500 * stretch.start_s) : round(500 * stretch.end_s), stretch.position]
            covered += list(
                np.abs(errors) <= 2 * stretch.band[np.arange(len(errors)) * len(stretch.band) // len(errors)]
            )
    assert np.mean(correlations) > floor
    assert 0.88 < np.mean(covered) < 0.99


def test_every_estimate_is_marked_and_warned_of(hearts):
    with pytest.warns(EcgcodecWarning, match="other people's hearts"):
        result = repaired(hearts[0], np.isin(LEADS, [0, 1, 7]))
    assert [stretch.lead for stretch in result.stretches if stretch.method == "model"] == ["V1", "V3", "V4", "V5", "V6"]
    assert sum("not measured" in comment for comment in result.record.comments) == 9


@pytest.mark.parametrize("fs", [100, 128, 360, 1000])
def test_the_rate_hardly_matters(hearts, fs):
    leads = hearts[0].T[[0, 1, 7]]
    expected = resample_poly(estimate_leads(leads, ["I", "II", "V2"], 500, ["V4"])[0][0], fs, 500)
    found = estimate_leads(resample_poly(leads, fs, 500, axis=1), ["I", "II", "V2"], fs, ["V4"])[0][0]
    assert correlation(found, expected) > 0.99


def test_the_unit_and_the_choice_of_two_limb_leads_do_not_matter(hearts):
    one, two = hearts[1].T[:2]
    values, variances = estimate_leads(np.array([one, two]), ["I", "II"], 500)
    scaled, scaled_variances = estimate_leads(1000 * np.array([two - one, two]), ["III", "II"], 500)
    assert np.abs(scaled / 1000 - values).max() < 0.01
    assert scaled_variances / 1e6 == pytest.approx(variances, rel=0.2)
    assert values[5] == pytest.approx(two - one / 2)
    assert not variances[:6].any()


@pytest.mark.parametrize("samples", [1, 3, 40, 600])
def test_a_record_shorter_than_a_frame_is_filled(hearts, samples):
    values, variances = estimate_leads(hearts[0].T[:2, :samples], ["I", "II"], 500)
    assert values.shape == (12, samples)
    assert np.isfinite(values + variances).all()


def test_a_hole_or_a_standstill_in_the_known_leads_gets_no_beats(hearts):
    leads = hearts[0].T[:2].copy()
    leads[0, :500], leads[:, 2000:4000] = np.nan, 0
    values = estimate_leads(leads, ["I", "II"], 500)[0]
    assert np.array_equal(np.isnan(values).any(axis=0), np.arange(5000) < 500)
    assert np.abs(values[:, 2400:3600]).max() < 0.02


def test_flat_leads_give_nothing():
    result = repaired(np.ones((5000, 12)), LEADS < 2)
    assert np.isnan(result.record.physical[:, 6:]).all()


def test_detail_above_the_networks_band_is_kept(hearts):
    high_pass, correlations = butter(4, 60, "high", fs=500, output="sos"), []
    for truth in hearts:
        estimate = repaired(truth, LEADS != 10).record.lead("V5")
        correlations.append(correlation(*sosfiltfilt(high_pass, [truth[:, 10], estimate])))
    assert np.mean(correlations) > 0.7


def test_one_recorded_beat_corrects_a_heart_unlike_any_other():
    truth = ecg(leads=12).physical
    known = np.tile(LEADS < 6, (5000, 1))
    without = repaired(truth, known).record.lead("V2")
    known[:600, 7] = True
    with_one = repaired(truth, known).record.lead("V2")
    errors = [np.std((estimate - truth[:, 7])[1000:]) for estimate in (without, with_one)]
    assert errors[1] < errors[0] / 2


def test_an_ectopic_beat_is_not_painted_over_with_recorded_ones(hearts):
    truth = hearts[0].copy()
    peak = 900 + int(truth[900:1400, 1].argmax())
    truth[peak - 40 : peak + 40] = -1.5 * np.hanning(80)[:, None] * truth[peak]
    result = repaired(truth, PRINTOUT).record.lead("V5")
    assert truth[peak, 10] < -0.5
    assert result[peak] < 0


def test_the_weights_stay_under_two_megabytes():
    folder = files("ecgcodec.repair")
    sizes = [len(folder.joinpath(name).read_bytes()) for name in ("estimators/learned.npz", "faults/cable_swaps.npz")]
    assert sum(sizes) < 2_000_000

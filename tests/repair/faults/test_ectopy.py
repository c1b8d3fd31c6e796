"""Nothing that the heart did is taken for a fault and replaced."""

from dataclasses import replace

import numpy as np
import pytest
import wfdb

import ecgcodec
from ecgcodec.repair.filters import smooth

pytestmark = pytest.mark.filterwarnings("ignore::ecgcodec.EcgcodecWarning")
# Ventricular ectopic beats, fibrillation, flutter, infarction and ST elevation, in SNOMED CT.
DIAGNOSES = {"17338001", "164889003", "164890007", "164865005", "164931005"}


@pytest.mark.parametrize("name", ["104", "200", "207", "217"])
def test_ventricular_and_paced_beats_keep_their_samples(data, name):
    record, marks = ecgcodec.read(data / "mitdb" / name, seconds=120), wfdb.rdann(str(data / "mitdb" / name), "atr")
    beats = marks.sample[np.isin(marks.symbol, list("V/f!F")) & (marks.sample < record.frames)]
    assert len(beats) > 20
    assert np.array_equal(ecgcodec.repair_leads(record).record.digital[beats], record.digital[beats])


def test_noise_in_one_of_two_leads_is_still_repaired_in_a_regular_rhythm(data):
    truth = ecgcodec.read(data / "mitdb" / "103", seconds=40)
    noise, lead = smooth(np.random.default_rng(0).normal(size=1800), 6), truth.lead(0)
    lead[7200:9000] += 0.8 * noise / noise.std()
    noisy = replace(truth, samples=(truth.signals[0].to_stored(lead), truth.samples[1]))
    assert np.std((ecgcodec.repair_leads(noisy).record.lead(0) - truth.lead(0))[7200:9000]) < 0.2


def test_arrhythmias_and_infarcts_are_not_taken_for_noise(data):
    """These records do have baseline jumps and noisy chest electrodes. A heart would show in the limbs, or in V1."""
    with ecgcodec.open_archive(data.parent / "packed" / "chapman.h5") as archive:
        labelled = [
            record
            for record in map(archive.read, list(archive.names)[:200])
            if any(code in " ".join(record.comments) for code in DIAGNOSES)
        ]
    noise = [fault for record in labelled for fault in ecgcodec.find_faults(record) if fault.cause == "noise"]
    assert len(labelled) > 40
    assert not [fault for fault in noise if fault.position < 6]
    assert not [fault for fault in noise if fault.electrode == "V1" and fault.end_s - fault.start_s > 3]

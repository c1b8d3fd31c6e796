"""Loose electrodes and slipped leads: how often they are found, what is left of them, and what is harmed."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from common import markdown_table, print_figures, records
from databases import chapman, snomed_codes
from held_out import quietly

import ecgcodec
from ecgcodec.arrays import Floats
from ecgcodec.leads import CHEST_LEADS
from ecgcodec.record import Record
from ecgcodec.repair.electrodes import ELECTRODES, LIMB_ELECTRODES, potentials, touched_leads
from ecgcodec.repair.filters import resample
from ecgcodec.repair.pipeline import Request, screen
from ecgcodec.repair.recording import Recording

TRIALS = 36
EIGHT = ("I", "II", *CHEST_LEADS)
LIMBS, CHEST = [[name] for name in LIMB_ELECTRODES], [[name] for name in CHEST_LEADS]
PAIRS = [[name, ELECTRODES[(at + step) % 9]] for step in (1, 2, 3, 4) for at, name in enumerate(ELECTRODES)]
# The name, the electrodes in turn, the kind of fault, its size in mV, its length in seconds, and the leads stored.
CASES = (
    ("Motion, limb", LIMBS, "em", 0.4, 3, None),
    ("Motion, chest", CHEST, "em", 0.4, 3, None),
    ("Motion, limb, eight leads", LIMBS, "em", 0.4, 3, EIGHT),
    ("Motion that fades in and out, limb", LIMBS, "faded", 0.4, 3, None),
    ("Motion, two electrodes", PAIRS, "em", 0.4, 3, None),
    ("Motion throughout, limb", LIMBS, "em", 0.4, 10, None),
    ("Muscle, limb, 0.2 mV", LIMBS, "ma", 0.2, 3, None),
    ("Jump of 1 mV and back, limb", LIMBS, "jump", 1.0, 3, None),
    ("Arm electrode off", LIMBS[:2], "off", 0.0, 3, None),
)
# SNOMED CT codes in the headers.
DIAGNOSES = {
    "Ventricular ectopic beats": {"17338001", "251180001"},
    "Atrial ectopic beats": {"284470004", "251173003"},
    "Atrial fibrillation": {"164889003"},
    "Atrial flutter": {"164890007"},
    "Infarction, Q waves or ST elevation": {"164865005", "164917005", "164931005"},
    "Bundle branch block": {"59118001", "164909002"},
}


@cache
def trial_records(data: Path) -> dict[str, list[Record]]:
    ptbxl = [ecgcodec.read(path) for path in records(data, "ptbxl")[-TRIALS:]]
    return {"PTB-XL": ptbxl, "Chapman": chapman(data)[:TRIALS]}


@cache
def real_noise(data: Path, name: str) -> Floats:
    return ecgcodec.read(data / "nstdb" / name).physical.T


def disturbed(record: Record, electrode: str, span: slice, millivolts: Floats) -> Record:
    samples = list(record.samples)
    for position, weight in touched_leads(record.signals, electrode).items():
        lead = record.lead(position)
        lead[span] += weight * millivolts
        samples[position] = record.signals[position].to_stored(lead)
    return replace(record, samples=tuple(samples))


def fault(data: Path, record: Record, electrode: str, span: slice, kind: str, size: float, seed: int) -> Floats:
    """What is added to the electrode's potential. An arm that is off takes the potential of the left leg."""
    count, random = span.stop - span.start, np.random.default_rng(seed)
    if kind == "jump":
        return np.full(count, size * random.choice([-1, 1]))
    if kind == "off":
        found = potentials(("I", "II"), record.physical[span, :2].T)
        return found[2] - found[ELECTRODES.index(electrode)] + random.normal(0, 0.002, count)
    source = real_noise(data, "ma" if kind == "ma" else "em")[random.integers(2)]
    step = 360 / record.fs
    length = max(2, math.ceil(step)) * count
    noise = resample(source[random.integers(len(source) - length) :][:length], step, count)
    noise = size * (noise - noise.mean()) / noise.std()
    return noise * np.minimum(1, 5 * np.hanning(count)) if kind == "faded" else noise


def trial(
    data: Path, truth: Record, names: Sequence[str], kind: str, size: float, seconds: float, seed: int
) -> list[float]:
    """Whether all were found, the RMS error in uV before and after, and the share of samples within the band."""
    first = round(np.random.default_rng(seed).uniform(0.15, 0.85) * (truth.seconds - seconds) * truth.fs)
    span, noisy = slice(first, first + round(seconds * truth.fs)), truth
    for count, name in enumerate(names):
        noisy = disturbed(noisy, name, span, fault(data, truth, name, span, kind, size, 2 * seed + count))
    result = quietly(noisy)
    errors, held = result.record.physical - truth.physical, []
    own = [one for one in result.stretches if one.electrode in names and one.band is not None]
    own = [one for one in own if one.start_s * truth.fs < span.stop and one.end_s * truth.fs > span.start]
    for one in own:
        part = errors[round(one.start_s * truth.fs) : round(one.end_s * truth.fs), one.position]
        held.append(np.mean(np.abs(part) <= 2 * one.band[np.arange(len(part)) * len(one.band) // len(part)]))
    before, after = (1000 * np.sqrt(np.nanmean(each[span] ** 2)) for each in (noisy.physical - truth.physical, errors))
    return [{one.electrode for one in own} == set(names), before, after, np.mean(held) if held else np.nan]


def noise(data: Path) -> str:
    rows = []
    for title, turns, kind, size, seconds, leads in CASES:
        for database, own in trial_records(data).items():
            found, before, after, held = np.transpose(
                [
                    trial(data, record.select(leads), turns[at % len(turns)], kind, size, seconds, at)
                    for at, record in enumerate(own)
                ]
            )
            errors = (f"{value:.0f}" for value in (np.median(before), *np.percentile(after, [50, 80])))
            rows.append([title, database, f"{found.mean():.0%}", *errors, f"{np.nanmean(held):.0%}"])
    headings = ["Fault", "Records", "Mended", "Before, µV", "After, median", "80th percentile", "Within the band"]
    return markdown_table(headings, rows, left=2)


def slips(data: Path) -> str:
    rows, both = [], [record for own in trial_records(data).values() for record in own]
    for delay_ms, leads in ((10, None), (40, None), (300, None), (40, EIGHT)):
        errors = []
        for at, record in enumerate(each.select(leads) for each in both):
            position, delay = at % len(record.names), round(delay_ms * record.fs / 1000) * (-1) ** (at // 12)
            samples = list(record.samples)
            samples[position] = np.roll(samples[position], delay)
            faults = ecgcodec.find_faults(replace(record, samples=tuple(samples)))
            shifts = [one.shift_s * record.fs for one in faults if one.shift_s and one.position == position]
            errors.append(abs(round(shifts[0]) - delay) if shifts else np.inf)
        rows.append(
            [f"{delay_ms} ms", len(record.names), *(f"{np.mean(np.array(errors) <= most):.0%}" for most in (1, 0))]
        )
    return markdown_table(["Slip", "Leads", "Found, to within a sample", "To the sample"], rows)


def untouched(data: Path) -> str:
    results = []
    for record in chapman(data):
        codes = snomed_codes(record)
        faults = ecgcodec.find_faults(record)
        # A lead that is flat throughout is rightly filled, and is no test of these checks.
        faults = [one for one in faults if one.electrode or one.cause in ("noise", "slipped")]
        repaired = quietly(record, list(faults)).record
        changed = np.mean(np.abs(repaired.physical - record.physical) > 0.025)
        results.append((codes, any(one.electrode in LIMB_ELECTRODES for one in faults), bool(faults), changed))
    rows = []
    for name, wanted in (*DIAGNOSES.items(), ("All", set())):
        limb, some, changed = np.transpose([figures for codes, *figures in results if codes & wanted or not wanted])
        rows.append([name, len(limb), int(some.sum()), int(limb.sum()), f"{changed.mean():.2%}"])
    return markdown_table(
        ["Untouched Chapman records", "Count", "With a finding", "In a limb electrode", "Samples changed"], rows
    )


def speed(data: Path) -> str:
    def milliseconds(job: Callable[[Record], object], record: Record) -> float:
        spans = []
        for _ in range(2):
            began = time.process_time()
            job(record)
            spans.append(time.process_time() - began)
        return 1000 * min(spans)

    clean, span = trial_records(data)["PTB-XL"][:20], slice(2000, 3500)
    noisy = [disturbed(each, "LL", span, fault(data, each, "LL", span, "em", 0.4, at)) for at, each in enumerate(clean)]
    jobs: dict[str, tuple[Callable[[Record], object], list[Record]]] = {
        "`find_faults`": (ecgcodec.find_faults, clean),
        "Screening, with cable swaps": (lambda each: screen(Recording.of(each), Request(), lambda share: None), clean),
        "Screening and repair of a loose electrode": (quietly, noisy),
    }
    rows = []
    for name, (job, own) in jobs.items():
        times = [milliseconds(job, record) for record in own]
        rows.append([name, f"{np.median(times):.0f}", f"{max(times):.0f}"])
    return markdown_table(["10 s of twelve leads at 500 Hz", "Median processor time, ms", "Longest"], rows)


def tables(data: Path) -> str:
    return "\n\n".join(part(data) for part in (noise, slips, untouched, speed))


if __name__ == "__main__":
    print_figures(noise, slips, untouched, speed)

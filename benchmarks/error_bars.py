"""For each kind of repair, the share of the true samples that lie within twice the expected error."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from common import markdown_table, print_figures
from held_out import FS, PATTERNS, SAMPLES, as_record, chapman, ptbxl, quietly, recorded

import ecgcodec
from ecgcodec.arrays import Floats
from ecgcodec.leads import TWELVE_LEADS
from ecgcodec.record import Record
from ecgcodec.repair.electrodes import lead_matrix
from ecgcodec.repair.filters import at_length, resample
from ecgcodec.repair.result import RepairResult

RECORDS = 24
NOISE_MV, NOISE_SAMPLES = 0.4, 3 * FS
# A trial damages a record and repairs it. It returns the result, and where (samples, 12) the damage was.
Trial = Callable[[Floats, np.random.Generator], tuple[RepairResult, Floats]]


def gap(leads: range, method: str, truth: Floats, random: np.random.Generator) -> tuple[RepairResult, Floats]:
    length, lead = round(FS * np.exp(random.uniform(np.log(0.2), np.log(4)))), int(random.choice(leads))
    first, damage = int(random.integers(SAMPLES - length)), np.zeros(truth.shape)
    damage[first : first + length, lead] = 1
    return quietly(as_record(truth), [(lead, first / FS, (first + length) / FS)], method), damage


def clipped(truth: Floats, random: np.random.Generator) -> tuple[RepairResult, Floats]:
    damaged = truth.copy()
    part = damaged[1500:4000, random.integers(6, 12)]
    reach = np.abs(part - np.median(part)).max() / 2
    part[:] = part.clip(np.median(part) - reach, np.median(part) + reach)
    return quietly(as_record(damaged)), damaged - truth


def loose(electrodes: range, noise: Floats, truth: Floats, random: np.random.Generator) -> tuple[RepairResult, Floats]:
    burst, damage = noise[random.integers(len(noise) - NOISE_SAMPLES) :][:NOISE_SAMPLES], np.zeros(truth.shape)
    burst = NOISE_MV * (burst - burst.mean()) / burst.std()
    damage[random.integers(FS, 6 * FS) :][:NOISE_SAMPLES] = np.outer(
        burst, lead_matrix(TWELVE_LEADS)[:, random.choice(electrodes)]
    )
    return quietly(as_record(truth + damage)), damage


def missing(pattern: str, truth: Floats, random: np.random.Generator) -> tuple[RepairResult, Floats]:
    known = recorded(pattern, int(random.integers(6)))
    return quietly(as_record(np.where(known, truth, np.nan))), 1.0 * ~known


def trials(data: Path) -> dict[str, Trial]:
    noise = ecgcodec.read(data / "nstdb" / "em").lead(0)
    noise = resample(noise, 360 / FS, len(noise) * FS // 360)
    return {
        "A gap of 0.2 to 4 s in a chest lead": partial(gap, range(6, 12), "auto"),
        "The same, by projection": partial(gap, range(6, 12), "projection"),
        "Clipped peaks": clipped,
        "A loose limb electrode": partial(loose, range(3), noise),
        "A loose chest electrode": partial(loose, range(3, 9), noise),
        **{f"Recorded: {pattern[0].replace('A', 'a')}{pattern[1:]}": partial(missing, pattern) for pattern in PATTERNS},
    }


def error_ratios(records: list[Record], trial: Trial) -> Floats:
    """(2, samples): each repaired sample's error over the stretch's `band` there, and over its `expected_error`."""
    random, ratios = np.random.default_rng(0), []
    for record in records:
        result, damage = trial(record.physical, random)
        errors = np.abs(result.record.physical - record.physical)
        for stretch in result.stretches:
            if stretch.band is not None and stretch.expected_error and stretch.method != "identity":
                place = slice(round(stretch.start_s * FS), round(stretch.end_s * FS)), stretch.position
                bands = np.array(
                    [at_length(stretch.band, len(errors[place])), np.full(len(errors[place]), stretch.expected_error)]
                )
                ratios.append((errors[place] / (bands + 1e-12))[:, damage[place] != 0])
    return np.hstack(ratios)


def tables(data: Path) -> str:
    sets = (ptbxl(data)[0][:RECORDS], chapman(data)[:RECORDS])
    rows = []
    for name, trial in trials(data).items():
        shares = np.array([(error_ratios(records, trial) <= 2).mean(axis=1) for records in sets])
        rows.append([name, *(f"{share:.1%}" for share in shares.T.ravel())])
    headings = [f"{bar}, {name}" for bar in ("`band`", "`expected_error`") for name in ("PTB-XL", "Chapman")]
    return markdown_table(["Repair", *headings], rows)


if __name__ == "__main__":
    print_figures(tables)

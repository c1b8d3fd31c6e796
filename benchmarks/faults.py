"""How many damaged seconds `find_faults` finds, and how many sound ones it flags."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import markdown_table, print_figures, records

import ecgcodec
from ecgcodec.arrays import Bools, Floats
from ecgcodec.errors import collect_warnings
from ecgcodec.formats import read_annotations
from ecgcodec.leads import TWELVE_LEADS
from ecgcodec.record import Record
from ecgcodec.repair import find_faults
from ecgcodec.repair.filters import resample
from ecgcodec.repair.result import Fault

KINDS = {"flat": "Flat", "clipped": "Clipped", "em": "Electrode motion, 0 dB", "ma": "Muscle noise, 0 dB"}
# The name, the seconds read, the trials of each kind in a record, and the shortest and longest damage in seconds.
DATABASES = {"ptbdb": ("PTB", 38, 4, (3, 10)), "ptbxl": ("PTB-XL", 10, 1, (2, 5))}
MITDB_SECONDS, ECTOPIC_SECONDS = 300, 600
CHALLENGE_2011_LEADS = ("I", "II", "III", "aVR", "aVF", "aVL", *TWELVE_LEADS[6:])  # As the identities show.


def damaged(record: Record, lead: int, first: int, end: int, kind: str, noise: Floats) -> Record:
    """`noise` is at 360 Hz. At 0 dB it has the variance of the lead."""
    values = record.lead(lead)
    part = values[first:end]
    if kind == "flat":
        part[:] = part[0]
    elif kind == "clipped":
        middle = np.median(part)
        reach = np.abs(part - middle).max() / 2
        part[:] = part.clip(middle - reach, middle + reach)
    else:
        noise = resample(noise, 360 / record.fs, len(part))
        part += (noise - noise.mean()) * (values.std() / noise.std())
    samples = list(record.samples)
    samples[lead] = record.signals[lead].to_stored(values)
    return replace(record, samples=tuple(samples))


def covered(record: Record, faults: Iterable[Fault]) -> Floats:
    """(leads, whole seconds): the share of each second that is flagged."""
    rate, seconds = round(record.fs), int(record.seconds)
    mask = np.zeros((len(record.signals), seconds * rate), bool)
    for fault in faults:
        rows = [record.names.index(lead) for lead in fault.leads] or [fault.position]
        mask[rows, round(fault.start_s * rate) : round(fault.end_s * rate)] = True
    return np.asarray(mask.reshape(len(mask), seconds, rate).mean(axis=2))


def found_seconds(data: Path, database: str, kind: str) -> tuple[Bools, Bools]:
    """For each damaged second, whether half of it or more was flagged in its lead, and whether that is a chest lead."""
    _, seconds, trials, (shortest, longest) = DATABASES[database]
    noise = ecgcodec.read(data / "nstdb" / (kind if kind in ("em", "ma") else "em")).physical.T
    random = np.random.default_rng(list(KINDS).index(kind))
    found, chest = [], []
    for path in records(data, database):
        record = ecgcodec.read(path, leads=TWELVE_LEADS, seconds=seconds)
        rate = round(record.fs)
        for _ in range(trials):
            lead, length = int(random.integers(12)), int(random.integers(shortest, longest + 1))
            start = int(random.integers(seconds - length + 1))
            part = noise[random.integers(2), random.integers(noise.shape[1] - 360 * longest) :]
            trial = damaged(record, lead, start * rate, (start + length) * rate, kind, part[: 360 * length])
            found += list(covered(trial, find_faults(trial))[lead, start : start + length] >= 0.5)
            chest += [lead >= 6] * length
    return np.array(found), np.array(chest)


def damage(data: Path) -> str:
    results = {kind: [found_seconds(data, database, kind) for database in DATABASES] for kind in KINDS}
    groups = {KINDS[kind]: own for kind, own in results.items()}
    groups["All"] = [tuple(np.hstack(parts)) for parts in zip(*results.values(), strict=True)]
    rows = []
    for name, own in groups.items():
        found, chest = np.hstack(own)
        rows.append([name, *(f"{part.mean():.1%}" for part in (own[0][0], own[1][0], found[~chest], found[chest]))])
    return markdown_table(["Damaged seconds found", "PTB", "PTB-XL", "Limb leads", "Chest leads"], rows)


def untouched(data: Path) -> str:
    rows = []
    names = {"ptbdb": "PTB", "ptbxl": "PTB-XL", "ludb": "LUDB", "challenge2021": "Georgia, Chapman", "mitdb": "MIT-BIH"}
    for database, name in names.items():
        flagged = []
        for path in records(data, database):
            record = ecgcodec.read(path, seconds=MITDB_SECONDS)
            flagged.append(covered(record, find_faults(record)) > 0)
        mask = np.hstack(flagged)
        rows.append([name, f"{mask.shape[1]:,}", f"{mask.mean():.2%}", f"{mask.any(axis=0).mean():.2%}"])
    return markdown_table(["Untouched records", "Seconds", "Flagged, lead by lead", "Flagged in any lead"], rows)


def ectopic(data: Path) -> str:
    names = {"N": "Normal", "V": "Ventricular", "F": "Fusion", "A": "Atrial", "/": "Paced", "!": "Ventricular flutter"}
    counts = {symbol: np.zeros(3, int) for symbol in names}
    for path in records(data, "mitdb"):
        record, marks = ecgcodec.read(path, seconds=ECTOPIC_SECONDS), read_annotations(path, "atr")
        with collect_warnings():
            stretches = ecgcodec.repair_leads(record).stretches
        for frame, symbol in zip(marks.frames.tolist(), marks.symbols, strict=True):
            if frame < record.frames and symbol in counts:
                around = [each for each in stretches if each.start_s <= frame / record.fs < each.end_s]
                counts[symbol] += 1, bool(around), any(each.filled for each in around)
    rows = [[names[symbol], *(f"{count:,}" for count in own)] for symbol, own in counts.items()]
    return markdown_table(["MIT-BIH beats", "Count", "Inside a fault", "Replaced"], rows)


def challenge2011(data: Path) -> str:
    folder, rows = data / "challenge2011", []
    for label in ("acceptable", "unacceptable"):
        shares = []
        for name in (folder / f"RECORDS-{label}").read_text().split():
            values = np.loadtxt(folder / f"{name}.txt", delimiter=",")[:, 1:] / 200
            record = Record.from_array(values, fs=500, names=CHALLENGE_2011_LEADS, units="mV")
            shares.append(covered(record, find_faults(record)).mean(axis=1))
        worst = np.max(shares, axis=1)
        rows.append([label.capitalize(), len(worst), (worst > 0).sum(), (worst > 0.5).sum(), f"{np.mean(shares):.1%}"])
    return markdown_table(["Graded", "Records", "With a fault", "With a lead over half lost", "Samples flagged"], rows)


def tables(data: Path) -> str:
    return "\n\n".join(part(data) for part in (damage, untouched, ectopic, challenge2011))


if __name__ == "__main__":
    print_figures(damage, untouched, ectopic, challenge2011)

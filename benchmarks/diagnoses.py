"""What each bound, control and repair does to a classifier's diagnoses, and what training on lossy records does."""

import csv
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from agreement import auroc, auroc_change
from classifier import Network, inputs, scores, trained
from common import markdown_table, on_all_cores, print_figures
from databases import chapman, packed, snomed_codes
from electrodes import disturbed, fault
from held_out import PATTERNS, quietly, recorded
from training import HELD_OUT_EVERY
from treatments import ORIGINAL, TREATMENTS, with_added

import ecgcodec
from ecgcodec.arrays import Bools, Float32s, Floats
from ecgcodec.leads import CHEST_LEADS
from ecgcodec.record import Record
from ecgcodec.repair.electrodes import LIMB_ELECTRODES

# SNOMED CT codes. The two databases code right bundle branch block differently.
LABELS = {
    "Atrial fibrillation": {"164889003"},
    "Sinus tachycardia": {"427084000"},
    "Sinus bradycardia": {"426177001"},
    "Atrial ectopic beats": {"284470004"},
    "First-degree AV block": {"270492004"},
    "Right bundle branch block": {"713427006", "713426002", "59118001"},
    "Left bundle branch block": {"164909002"},
    "Left axis deviation": {"39732003"},
    "Abnormal Q wave": {"164917005"},
    "Abnormal T wave": {"164934002", "59931005"},
}
# By ecg_id. The test records include all that the repair's networks were not trained on.
SPLITS = {
    "test": lambda number: number % 4 == 0,
    "thresholds": lambda number: number % 12 == 1,
    "training": lambda number: number % 4 and number % 12 != 1,
}
TRAINED_ON = (ORIGINAL, "`--max-error-uv 25`", "`--rms-uv 10`", "`--prdn 9`")
SEEDS = range(3)
FAULT_S, NOISE_MV = (3, 6), 0.4


class Labelled(NamedTuple):
    records: list[Record]
    labels: Bools

    @classmethod
    def of(cls, records: list[Record], codes: Iterable[set[str]]) -> "Labelled":
        return cls(records, np.array([[bool(own & wanted) for wanted in LABELS.values()] for own in codes]))


@cache
def ptbxl(data: Path, split: str, every: int = 1) -> Labelled:
    with packed(data, "ptbxl-labels.csv").open() as file:
        codes = {int(row["ecg_id"]): set(row["snomed_codes"].split()) for row in csv.DictReader(file)}
    with ecgcodec.open_archive(packed(data, "ptbxl100.h5")) as archive:
        numbers = {name: int(name[:5]) for name in archive.names}
        chosen = {name: at for name, at in numbers.items() if at in codes and SPLITS[split](at) and at % every == 0}
        return Labelled.of(list(map(archive.read, chosen)), map(codes.get, chosen.values()))


def test_sets(data: Path, every: int = 1) -> dict[str, Labelled]:
    return {
        "PTB-XL": ptbxl(data, "test", every),
        "Chapman": Labelled.of(chapman(data), map(snomed_codes, chapman(data))),
    }


def _treated(name: str, record: Record) -> Float32s:
    return inputs(record if name == ORIGINAL else TREATMENTS[name](record))


def treated(records: list[Record], name: str) -> Float32s:
    return np.array(on_all_cores(partial(_treated, name), records))


@cache
def networks(data: Path, name: str) -> list[Network]:
    training = ptbxl(data, "training")
    return on_all_cores(partial(trained, treated(training.records, name), training.labels), SEEDS)


class Judge(NamedTuple):
    """A network, and for each label the threshold with the best F1 on records kept for that."""

    network: Network
    thresholds: Floats

    @classmethod
    def of(cls, data: Path, seed: int = 0) -> "Judge":
        network, known = networks(data, ORIGINAL)[seed], ptbxl(data, "thresholds")
        logits = scores(network, treated(known.records, ORIGINAL))
        order = np.argsort(-logits, axis=0)
        hits = np.take_along_axis(known.labels, order, axis=0).cumsum(axis=0)
        best = (hits / (np.arange(1, len(hits) + 1)[:, None] + hits[-1])).argmax(axis=0)
        return cls(network, np.take_along_axis(logits, order, axis=0)[best, np.arange(len(best))])

    def read(self, records: Float32s) -> Floats:
        """(records, labels): a diagnosis is given from 0 up."""
        return scores(self.network, records) - self.thresholds


def changes(title: str, labels: Bools, readings: Mapping[str, Floats]) -> str:
    before, rows = readings[ORIGINAL], []
    for name, after in readings.items():
        changed = (after >= 0) != (before >= 0)
        shares = f"{changed.mean():.2%}", f"{changed.any(axis=1).mean():.1%}", f"{changed[before >= 0].mean():.1%}"
        cells = [auroc_change(before[None], after[None], labels), *shares] if name != ORIGINAL else [""] * 4
        rows.append([name, f"{np.nanmean(auroc(after, labels)):.4f}", *cells])
    headings = ["AUROC", "Change (95% CI)", "Decisions changed", "Records with one changed", "Diagnoses withdrawn"]
    return markdown_table([f"{title}, {len(labels):,} records", *headings], rows)


def by_label(data: Path) -> str:
    judge, columns = Judge.of(data), []
    for known in test_sets(data).values():
        before, after = (judge.read(treated(known.records, name)) for name in TRAINED_ON[:2])
        columns.append(known.labels.sum(axis=0))
        columns += [[f"{area:.3f}" for area in auroc(logits, known.labels)] for logits in (before, after)]
    headings = [each for name in test_sets(data) for each in (f"{name}: records", "AUROC", "At 25 µV")]
    return markdown_table(["Diagnosis", *headings], zip(LABELS, *columns, strict=True))


def bounds(data: Path) -> str:
    judge, other_judge, parts = Judge.of(data), Judge.of(data, 1), []
    for title, known in test_sets(data).items():
        readings = {name: judge.read(treated(known.records, name)) for name in (ORIGINAL, *TREATMENTS)}
        readings["Control: trained from another seed"] = other_judge.read(treated(known.records, ORIGINAL))
        parts.append(changes(title, known.labels, readings))
    return "\n\n".join(parts)


def training(data: Path) -> str:
    columns = []
    for known in test_sets(data).values():
        records = treated(known.records, ORIGINAL)
        logits = [np.array([scores(network, records) for network in networks(data, name)]) for name in TRAINED_ON]
        areas = [[auroc(own, known.labels).mean() for own in seeds] for seeds in logits]
        columns.append([f"{np.mean(own):.4f} ({min(own):.4f} to {max(own):.4f})" for own in areas])
        columns.append(["", *(auroc_change(logits[0], own, known.labels) for own in logits[1:])])
    headings = [each for name in test_sets(data) for each in (f"AUROC on {name} originals", "Change (95% CI)")]
    return markdown_table(["Trained on", *headings], zip(TRAINED_ON, *columns, strict=True))


def _without(record: Record, hidden: Bools) -> Record:
    return with_added(record, np.where(hidden, np.nan, 0))


def _span(record: Record) -> slice:
    return slice(*(round(seconds * record.fs) for seconds in FAULT_S))


def _gap(_: Path, record: Record, turn: int) -> Record:
    hidden = np.zeros(record.physical.shape, bool)
    hidden[_span(record), 6 + turn % 6] = True
    return _without(record, hidden)


def _loose(electrodes: tuple[str, ...], data: Path, record: Record, turn: int) -> Record:
    name, span = electrodes[turn % len(electrodes)], _span(record)
    return disturbed(record, name, span, fault(data, record, name, span, "em", NOISE_MV, turn))


def _missing(pattern: str, _: Path, record: Record, turn: int) -> Record:
    known = recorded(pattern, turn)
    return _without(record, ~known[:: len(known) // record.frames])


FAULTS: dict[str, Callable[[Path, Record, int], Record]] = {
    "3 s of a chest lead lost": _gap,
    "A loose limb electrode": partial(_loose, LIMB_ELECTRODES),
    "A loose chest electrode": partial(_loose, CHEST_LEADS),
    **{f"Recorded: {each[0].replace('A', 'a')}{each[1:]}": partial(_missing, each) for each in PATTERNS},
}


def _damaged_and_repaired(data: Path, name: str, case: tuple[int, Record]) -> list[Float32s]:
    damaged = FAULTS[name](data, case[1], case[0])
    return [inputs(damaged), inputs(quietly(damaged).record)]


def repairs(data: Path) -> str:
    judge, parts = Judge.of(data), []
    for title, known in test_sets(data, HELD_OUT_EVERY).items():
        readings = {ORIGINAL: judge.read(treated(known.records, ORIGINAL))}
        for name in FAULTS:
            both = np.array(on_all_cores(partial(_damaged_and_repaired, data, name), enumerate(known.records)))
            readings |= {name: judge.read(both[:, 0]), f"{name}, **repaired**": judge.read(both[:, 1])}
        parts.append(changes(title, known.labels, readings))
    return "\n\n".join(parts)


if __name__ == "__main__":
    print_figures(by_label, bounds, training, repairs)

"""How many simulated cable swaps are found, how many untouched records are accused, and what the probability means."""

import time
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import wfdb
from common import markdown_table, print_figures, records
from held_out import as_record, chapman, ptbxl

import ecgcodec
from ecgcodec.arrays import Floats
from ecgcodec.errors import collect_warnings
from ecgcodec.leads import CHEST_LEADS, TWELVE_LEADS
from ecgcodec.record import Record
from ecgcodec.repair.electrodes import ELECTRODES, RIGHT_LEG, lead_matrix
from ecgcodec.repair.faults.swap_network import CHEST_CLASSES, CHEST_PRIORS, LIMB_CLASSES, LIMB_PRIORS, Exchanges
from ecgcodec.repair.result import Swap

CHAPMAN_RECORDS = 60
LEADS = lead_matrix(TWELVE_LEADS)
LEG_DIFFERENCE = 0.03  # The right leg's potential beside the left's, as a share of lead I.
KINDS: dict[str, list[Exchanges]] = {
    "None": [()],
    **{f"{one} and {other}": [((one, other),)] for one, other in (("RA", "LA"), ("RA", "LL"), ("LA", "LL"))},
    "Three limb cables rotated": list(LIMB_CLASSES[4:6]),
    "An arm and the right leg": list(LIMB_CLASSES[6:8]),
    **{f"{one} and {other}": [((one, other),)] for one, other in pairwise(CHEST_LEADS)},
    "Other chest cables": [pairs for pairs in CHEST_CLASSES[1:] if pairs[0] not in pairwise(CHEST_LEADS)],
}
PRIORS = dict(zip(CHEST_CLASSES, CHEST_PRIORS, strict=True)) | dict(zip(LIMB_CLASSES, LIMB_PRIORS, strict=True))
PRIORS[()] = LIMB_PRIORS[0] * CHEST_PRIORS[0]
PROBABILITY_EDGES = (0.5, 0.7, 0.9, 0.99, 1.0)


def miswired(samples: Floats, pairs: Exchanges) -> Floats:
    """Twelve leads (samples, 12) as they would be recorded by cables that `pairs` would put right."""
    potentials = dict(zip(ELECTRODES, np.linalg.pinv(LEADS) @ samples.T, strict=True))
    potentials[RIGHT_LEG] = potentials["LL"] - LEG_DIFFERENCE * samples[:, 0]
    for one, other in reversed(pairs):
        potentials[one], potentials[other] = potentials[other], potentials[one]
    return np.asarray(LEADS @ [potentials[name] for name in ELECTRODES]).T


def quietly(record: Record) -> list[Swap]:
    with collect_warnings():
        return ecgcodec.find_swaps(record)


@cache
def outcomes(data: Path, database: str, kind: str) -> list[tuple[Exchanges, list[Swap]]]:
    """For each record, the swap that was made and what was found."""
    chosen = ptbxl(data)[1] if database == "PTB-XL" else chapman(data)[: None if kind == "None" else CHAPMAN_RECORDS]
    made = [KINDS[kind][turn % len(KINDS[kind])] for turn in range(len(chosen))]
    return [(pairs, quietly(as_record(miswired(one.physical, pairs)))) for one, pairs in zip(chosen, made, strict=True)]


def found(data: Path) -> str:
    def share(database: str, kind: str) -> str:
        right = [tuple(swap.electrodes for swap in swaps) == made for made, swaps in outcomes(data, database, kind)]
        return f"{np.mean(right):.1%}"

    rows = [[kind, share("PTB-XL", kind), share("Chapman", kind)] for kind in KINDS]
    return markdown_table(["Cables swapped", "Answer exactly right, PTB-XL", "Chapman"], rows)


def calibration(data: Path) -> str:
    """Each kind of swap is weighted by its prior, as in a collection where that share of the records have it."""
    reports = []
    for kind, classes in KINDS.items():
        results = outcomes(data, "Chapman", kind)
        weight = sum(PRIORS[pairs] for pairs in classes) / len(results)
        reports += [(swap.probability, swap.electrodes in made, weight) for made, swaps in results for swap in swaps]
    stated, right, weights = np.transpose(reports)
    rows = []
    for low, high in pairwise(PROBABILITY_EDGES):
        inside = weights * ((stated > low) & (stated <= high))
        means = (f"{np.average(values, weights=inside):.3f}" for values in (stated, right))
        rows.append([f"{low:g} to {high:g}", f"{inside.sum() / weights.sum():.0%}", *means])
    return markdown_table(["Probability", "Share of findings", "Mean stated", "Right"], rows)


def others(data: Path) -> str:
    rows = []
    for name, database in (("PTB", "ptbdb"), ("LUDB", "ludb")):
        accused = [bool(quietly(ecgcodec.read(path))) for path in records(data, database)]
        rows.append([name, len(accused), sum(accused)])
    return markdown_table(["Untouched records", "Count", "Called swapped"], rows)


def speed(data: Path) -> str:
    paths, spans = records(data, "ptbxl")[:20], []
    loaded = [ecgcodec.read(path) for path in paths]
    for job, items in ((ecgcodec.find_swaps, loaded), (wfdb.rdsamp, [str(path.with_suffix("")) for path in paths])):
        job(items[0])
        began = time.process_time()
        for item in items:
            job(item)
        spans.append((time.process_time() - began) / len(items))
    return (
        f"The check of a 10-second record takes {1000 * spans[0]:.1f} ms of processor time, "
        f"which is {spans[0] / spans[1]:.1f} times what wfdb takes to read it."
    )


if __name__ == "__main__":
    print_figures(found, calibration, others, speed)

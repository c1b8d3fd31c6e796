"""Fit the model that gives a standard lead that is missing throughout, and write it into the package.

    python benchmarks/fit_leads.py DATA

The last 50 PTB-XL records are left out. `benchmarks/repair.py` reports the model on them.
"""

import json
import sys
from pathlib import Path

import numpy as np
from common import records

import ecgcodec
from ecgcodec.arrays import Floats
from ecgcodec.repair.estimators import population
from ecgcodec.repair.estimators.population import (
    FLOOR,
    MODEL_LEADS,
    MODEL_RATE_HZ,
    at_no_lag,
    lagged_waves,
    type_shares,
)
from ecgcodec.repair.filters import resample

HELD_OUT = 50
SECONDS = 10
TYPES = 10
ROUNDS = 15
SHARPNESS = 3.0
SCALE = 2000
CREDIT = (
    "Fitted by benchmarks/fit_leads.py on PTB-XL (Wagner et al. 2020), the PTB Diagnostic ECG Database (Bousseljot et "
    "al. 1995), and Georgia and Chapman records of the PhysioNet Challenge 2021 (Reyna et al. 2021), all from "
    "PhysioNet (Goldberger et al. 2000)."
)


def training_records(data: Path) -> list[Path]:
    """LUDB is left out, since its header gains do not give true voltages."""
    return [*records(data, "ptbxl")[:-HELD_OUT], *records(data, "ptbdb"), *records(data, "challenge2021")]


def covariance(path: Path) -> Floats | None:
    """Of a record's lagged leads, at a mean power of 1. None if a lead is flat or has invalid samples."""
    record = ecgcodec.read(path, leads=MODEL_LEADS, seconds=SECONDS)
    if not (record.physical.std(axis=0) > 0).all():
        return None
    count = round(record.seconds * MODEL_RATE_HZ)
    waves, _ = lagged_waves(np.array([resample(lead, record.fs / MODEL_RATE_HZ, count) for lead in record.physical.T]))
    products = waves @ waves.T
    return np.asarray(products / np.diag(at_no_lag(products)).mean())


def fit(covariances: Floats) -> Floats:
    """Cluster the records' covariances softly. Tyler's weights keep an odd record from pulling a type its way."""
    instant, weights = at_no_lag(covariances), np.ones(len(covariances))
    for _ in range(ROUNDS):
        usual = np.average(instant, axis=0, weights=weights) + FLOOR * np.eye(len(MODEL_LEADS))
        weights = 1 / np.einsum("ij,nji->n", np.linalg.inv(usual), instant)
    weights /= weights.mean()
    overall = np.average(covariances, axis=0, weights=weights)
    shares = np.random.default_rng(0).dirichlet(np.full(TYPES, 0.3), len(covariances))
    for _ in range(ROUNDS):
        members = shares.T * weights
        types = (np.tensordot(members, covariances, 1) + overall) / (members.sum(axis=1) + 1)[:, None, None]
        shares = np.array([type_shares(at_no_lag(types), seen, SHARPNESS) for seen in instant])
    return np.asarray(types)


def model_text(data: Path) -> str:
    covariances = [found for found in map(covariance, training_records(data)) if found is not None]
    factors = np.linalg.cholesky(fit(np.array(covariances)))
    triangles = np.rint(SCALE * factors[:, np.tri(factors.shape[1], dtype=bool)]).astype(int)
    model = {"credit": CREDIT, "records": len(covariances), "scale": SCALE, "types": triangles.tolist()}
    return json.dumps(model, separators=(",", ":")) + "\n"


if __name__ == "__main__":
    Path(population.__file__).with_name(population.MODEL_FILE).write_text(model_text(Path(sys.argv[1])), "utf-8")

"""Fit the lossy method's context model: `python benchmarks/fit_network.py DATA OUT.json [ROUNDS]`.

The weights in the package's network.json are part of format 1 and must never be replaced. This script shows how
they were made, and would make the tables of a later method. Each round codes every second record of each database with
the weights so far, and then fits the weights to the values that were chosen. The other records are never seen.
"""

import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import records
from scipy.special import expit

import ecgcodec
from ecgcodec.arrays import Array
from ecgcodec.codec.block_encoder import encode_block
from ecgcodec.codec.lossy.encoder import rate_control
from ecgcodec.codec.lossy.entropy.coefficients import Kind, trace_layer
from ecgcodec.codec.lossy.entropy.context_model import model_weights, parse_model
from ecgcodec.quality import Quality
from ecgcodec.record import Record

CREDIT = "Fitted on every second record of PTB, PTB-XL, MIT-BIH Arrhythmia, LUDB and Challenge 2021 (PhysioNet)."
BOUNDS = [
    Quality(*bound)
    for bound in (
        ("max_error_uv", 25), ("rms_uv", 10), ("prdn", 2), ("max_error_uv", 50), ("rms_uv", 2.5),
        ("max_error_uv", 25), ("prdn", 6), ("max_error_uv", 10), ("prdn", 1),
    )
]  # fmt: skip
# Each database, and how many of the bounds each of its records is coded at.
DATABASES = {"ptbxl": 3, "ptbdb": 4, "mitdb": 2, "ludb": 2, "challenge2021": 2}
LONGEST_S = 600
MOST_ROWS_A_LAYER = 16_000
QUIET_SHARE = 0.1
# As in ecgcodec/native/src/lossy/context_model.h.
BAND_INPUTS, INPUTS, HIDDEN, SIZE_OUTPUTS, SIGN_INPUTS = 13, 18, 32, 12, 10
INPUT_ONE, WEIGHT_ONE = 64, 256
FEATURES = BAND_INPUTS + INPUTS
BATCH, EPOCHS, RATE = 1024, 10, 0.006


def traces(data: Path, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """Rows of inputs and values, and how many coded values each stands for."""
    for database, count in DATABASES.items():
        for index, path in enumerate(records(data, database)[::2]):
            record = ecgcodec.read(path, seconds=LONGEST_S)
            for bound in range(count * index, count * (index + 1)):
                yield from block_traces(record, BOUNDS[bound % len(BOUNDS)], rng)
            if database == "ptbxl" and index % 4 == 0:
                yield from block_traces(with_noise(record.select(seconds=5), rng), BOUNDS[index % 2], rng)


def with_noise(record: Record, rng: np.random.Generator) -> Record:
    """Without such records the probabilities are poor wherever white noise is far above the step."""
    size = 10 ** rng.uniform(1, 3)
    return replace(
        record,
        samples=tuple(row + rng.normal(0, size, len(row)).astype(np.int32) for row in record.samples[:3]),
        header=record.header.select(range(3)),
    )


def block_traces(record: Record, quality: Quality, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    fit, payloads = rate_control.fit_payload, []

    def fit_and_keep(leads, goal):
        payloads.append(fit(leads, goal))
        return payloads[-1]

    with patch.object(rate_control, "fit_payload", fit_and_keep):
        block = encode_block(record, quality).data
    for payload in payloads:
        if payload and payload.data in block:  # Otherwise another method was smaller.
            layers = [tone.layer for tone in payload.tones]
            if payload.beats:
                layers += [payload.beats.times.layer, *payload.beats.layers(payload.fs)]
            layers.append((payload.residual.values, payload.residual_context))
            yield from (thinned(trace_layer(*layer), rng) for layer in layers)


def thinned(trace: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    quiet = (trace[:, -1] == 0) & (trace[:, BAND_INPUTS + 3] < 16) & (trace[:, BAND_INPUTS + 8] < 16)
    chance = np.where(quiet, QUIET_SHARE, 1.0)
    kept = rng.random(len(trace)) < chance * MOST_ROWS_A_LAYER / max(chance.sum(), MOST_ROWS_A_LAYER)
    return trace[kept], (1 / chance[kept]).astype(np.float32)


def size_targets(sizes: Array) -> tuple[Array, Array]:
    """For each size output, how often it is asked, and how often the answer is yes."""
    octave = np.frexp(np.maximum(sizes, 1))[1] - 1
    ranks = np.where(sizes < 4, sizes, 2 * octave + (sizes >> np.maximum(octave - 1, 0) & 1))[:, None]
    beyond = ranks - np.arange(SIZE_OUTPUTS)
    most = np.r_[np.ones(SIZE_OUTPUTS - 1), 1000]
    return np.clip(beyond + 1, 0, most).astype(np.float32), np.clip(beyond, 0, most).astype(np.float32)


def gradients(weights: list[Array], rows: Array, counts: Array) -> tuple[float, list[Array]]:
    """The bits that the rows cost, and the gradient of that for each table."""
    first, second, agreement = weights
    inputs = rows[:, :-1].astype(np.float32) / INPUT_ONE
    features, sign_inputs, signs = inputs[:, :FEATURES], inputs[:, FEATURES:], np.sign(rows[:, -1]).astype(np.float32)
    asked, yes = size_targets(np.abs(rows[:, -1]))
    hidden = np.maximum(features @ first, 0)
    hidden[:, -1] = 1
    outputs = hidden @ second
    agree = signs * np.einsum("ij,ij->i", sign_inputs, outputs[:, SIZE_OUTPUTS:])
    larger = expit(outputs[:, :SIZE_OUTPUTS] + agree[:, None] * agreement).clip(1e-6, 1 - 1e-6)
    right = expit(agree).clip(1e-6)
    bits = -counts @ (
        (yes * np.log2(larger) + (asked - yes) * np.log2(1 - larger)).sum(axis=1) + np.abs(signs) * np.log2(right)
    )
    by_size = (asked * larger - yes) * counts[:, None]
    by_sign_logit = signs * (by_size @ agreement + (right - 1) * counts)
    by_output = np.concatenate([by_size, by_sign_logit[:, None] * sign_inputs], axis=1)
    by_agreement = agree @ by_size
    by_agreement[0] = 0  # The sign is not known until the value is known not to be zero.
    by_hidden = by_output @ second.T * (hidden > 0)
    return float(bits), [features.T @ by_hidden, hidden.T @ by_output, by_agreement]


def train(rows: Array, counts: Array, rng: np.random.Generator, epochs: int = EPOCHS) -> dict[str, object]:
    """Adam from a random start, with a rate that falls to nothing."""
    outputs = SIZE_OUTPUTS + SIGN_INPUTS
    start = [rng.normal(0, 0.2, (FEATURES, HIDDEN)), rng.normal(0, 0.05, (HIDDEN, outputs))]
    weights = [table.astype(np.float32) for table in (*start, np.zeros(SIZE_OUTPUTS))]
    means, squares = ([np.zeros_like(table) for table in weights] for _ in range(2))
    batches = len(rows) // BATCH
    for epoch in range(epochs):
        total = 0.0
        for number, batch in enumerate(rng.permutation(len(rows))[: batches * BATCH].reshape(batches, -1)):
            done = epoch * batches + number + 1
            bits, derivatives = gradients(weights, rows[batch], counts[batch])
            total += bits
            rate = RATE * (1 - done / (epochs * batches)) * (1 - 0.999**done) ** 0.5
            for table, mean, square, derivative in zip(weights, means, squares, derivatives, strict=True):
                mean += 0.1 * (derivative - mean)
                square += 0.001 * (derivative**2 - square)
                table -= rate * mean / (np.sqrt(square) + 1e-6)
        print(f"epoch {epoch + 1}: {total / 8:,.0f} bytes", file=sys.stderr)
    first, second, agreement = (np.rint(table * WEIGHT_ONE).astype(int) for table in weights)
    first[:, -1] = WEIGHT_ONE * (np.arange(FEATURES) < len(Kind))  # The last unit is always 1.
    return {
        "credit": CREDIT,
        "band_inputs": first[:BAND_INPUTS].tolist(),
        "inputs": first[BAND_INPUTS:].tolist(),
        "sizes": second.T[:SIZE_OUTPUTS].tolist(),
        "signs": second.T[SIZE_OUTPUTS:].tolist(),
        "agreement": agreement.tolist(),
    }


def as_json(tables: dict[str, object]) -> str:
    return json.dumps(tables).replace("], ", "],\n ").replace('", "', '",\n "') + "\n"


def main(data: Path, out: Path, rounds: int) -> None:
    rng = np.random.default_rng(0)
    for _ in range(rounds):
        rows, counts = map(np.concatenate, zip(*traces(data, rng), strict=True))
        text = as_json(train(rows, counts, rng))
        out.write_text(text, encoding="utf-8")
        model_weights()[:] = parse_model(text.encode())


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]) if sys.argv[3:] else 1)

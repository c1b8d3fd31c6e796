"""Run a peer on a record, searched to the same bound that ecgcodec keeps, and proven the same way."""

import math
import os
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.bench.peers import XZ, LosslessPeer, LossyPeer, Streams
from ecgcodec.errors import DataError
from ecgcodec.metrics import ErrorSums, error_sums, figures
from ecgcodec.quality import Quality
from ecgcodec.record import Record

MAX_TRIES = 16
CLOSE_ENOUGH = 0.99  # A search ends with the error, or the tolerance, within 1% of the most that is allowed.
NEARBY = (0.94, 0.97, 1.03)  # On whole-number samples, size and error are jagged in the tolerance, so look around.


@dataclass(frozen=True)
class Coded:
    """Size, errors by position of the signal, and the processor time of one encode and one decode."""

    size: int
    errors: dict[int, ErrorSums]
    encode_s: float
    decode_s: float

    def __add__(self, other: "Coded") -> "Coded":
        times = self.encode_s + other.encode_s, self.decode_s + other.decode_s
        return Coded(self.size + other.size, self.errors | other.errors, *times)


NOTHING = Coded(0, {}, 0.0, 0.0)
_ONE_PROGRAM = threading.Lock()  # The system adds up the time of all programs run, whichever thread ran them.


def processor_s() -> float:
    """This thread's processor time so far, counting the programs that this process has run."""
    times = os.times()
    return time.thread_time() + times.children_user + times.children_system


def run_peer(peer: LosslessPeer | LossyPeer, record: Record, quality: Quality) -> Coded:
    """The peer's smallest output that keeps `quality`.

    As in ecgcodec, voltages share a bound, and any other signal is exact under a microvolt bound (by xz here) and held
    to a percent bound alone. A lossy peer is not charged for saying which samples are invalid.
    """
    positions = range(len(record.signals))
    if isinstance(peer, LosslessPeer):
        return _exact(peer, record, positions)
    quality.require_units(record.signals)
    voltages = [position for position in positions if record.signals[position].step_uv]
    others = [position for position in positions if position not in voltages]
    pools = [voltages] if quality.in_microvolts else [voltages, *([position] for position in others)]
    exact = _exact(XZ, record, others) if quality.in_microvolts else NOTHING
    return sum((_bounded(peer, record, pool, quality) for pool in pools if pool), exact)


def _exact(peer: LosslessPeer, record: Record, positions: Sequence[int]) -> Coded:
    errors = {at: error_sums(record.signals[at], record.samples[at], record.samples[at]) for at in positions}
    rows = [np.ascontiguousarray(record.samples[at]).view(np.int32) for at in positions]  # Floats go as their bits.
    total = Coded(0, errors, 0.0, 0.0)
    for length in {len(row) for row in rows} - {0}:
        samples = np.array([row for row in rows if len(row) == length])
        with _ONE_PROGRAM:
            began = processor_s()
            streams = peer.encode(samples)
            encoded = processor_s()
            restored = peer.decode(streams, samples.shape)
            total += Coded(sum(map(len, streams)), {}, encoded - began, processor_s() - encoded)
        if not np.array_equal(restored, samples):
            raise DataError(f"{peer.name} did not give back the same samples.")
    return total


def _bounded(peer: LossyPeer, record: Record, pool: list[int], quality: Quality) -> Coded:
    signals, originals = [record.signals[at] for at in pool], [record.samples[at] for at in pool]
    steps = [signal.step_uv or 1 / abs(signal.gain) for signal in signals]
    values = np.concatenate(
        [_filled(row, signal.is_valid(row)) * step for signal, row, step in zip(signals, originals, steps, strict=True)]
    ).astype(np.float32)
    ends = np.cumsum([len(row) for row in originals])

    def attempt(encode: Callable[[Array, float], Streams], tolerance: float) -> Coded:
        began = time.thread_time()
        streams = encode(values, tolerance)
        encoded = time.thread_time()
        rows = np.split(peer.decode(streams, len(values), tolerance), ends[:-1])
        decode_s = time.thread_time() - encoded
        errors = {
            at: error_sums(signal, original, np.rint(row / step) if signal.dtype == "int32" else row / step)
            for at, signal, original, row, step in zip(pool, signals, originals, rows, steps, strict=True)
        }
        return Coded(sum(map(len, streams)), errors, encoded - began, decode_s)

    sums = [error_sums(signal, row, row) for signal, row in zip(signals, originals, strict=True)]
    start = max(_rms_allowed(sums, quality), min(steps) / 8) / peer.rms_per_tolerance
    found = [coded for encode in peer.encoders for coded in _search(attempt, encode, start, quality)]
    if not found:
        raise DataError(f"{peer.name} cannot reach {quality}.")
    return min(found, key=lambda coded: coded.size)


def _filled(stored: Array, valid: Array) -> Array:
    """Float64 values with invalid stretches bridged, so that they cost a peer next to nothing."""
    if valid.all() or not valid.any():
        return np.where(valid, stored, 0.0)
    return np.interp(np.arange(len(stored)), np.flatnonzero(valid), stored[valid])


def _rms_allowed(sums: list[ErrorSums], quality: Quality) -> float:
    if quality.in_microvolts:
        return quality.value * (0.3 if quality.measure == "max_error_uv" else 1)
    reference = sum(lead.spread if quality.measure == "prdn" else lead.energy for lead in sums)
    return quality.value / 100 * math.sqrt(reference / max(sum(lead.count for lead in sums), 1))


def _search(
    attempt: Callable[[Callable[[Array, float], Streams], float], Coded],
    encode: Callable[[Array, float], Streams],
    tolerance: float,
    quality: Quality,
) -> list[Coded]:
    """The attempts that kept the bound.

    Each scales the tolerance by how far the last error was from the bound, or halves the bracket if that leaves it.
    """
    kept, low, high = [], 0.0, math.inf
    for _ in range(MAX_TRIES):
        coded = attempt(encode, tolerance)
        leads = list(coded.errors.values())
        share = getattr(figures(leads), quality.measure) / quality.value
        if quality.holds(leads):
            kept.append(coded)
            low = tolerance
        else:
            high = tolerance
        # A max error moves in whole steps, so reaching the bound does not show that the tolerance can grow no more.
        reached = low == tolerance and share >= CLOSE_ENOUGH and quality.measure != "max_error_uv"
        if reached or low >= CLOSE_ENOUGH * high:
            break
        change = min(max((1 + CLOSE_ENOUGH) / 2 / max(share, 1e-9), 1 / 8), 8) ** 1.2
        tolerance *= max(change, 1.008) if low == tolerance else min(change, 0.992)
        if not low < tolerance < high:
            tolerance = math.sqrt(low * high)
    nearby = [attempt(encode, low * factor) for factor in NEARBY if low]
    return kept + [coded for coded in nearby if quality.holds(list(coded.errors.values()))]

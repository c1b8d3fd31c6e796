"""The default lossy method: lead bases, a beat model, hum, a wavelet residual and corrections, entropy coded.

The decoder is in native/src/lossy. The modules beside this one write each section, and are loaded only to encode.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from ecgcodec.arrays import Array, Int16s, Int32s, Ints
from ecgcodec.codec.lossy.entropy.context_model import model_weights
from ecgcodec.native import Matrix, Out, c_function

if TYPE_CHECKING:
    from ecgcodec.codec.lossy.goal import Goal, Leads

__all__ = ["decode", "describe", "encode", "model_weights"]

_SECTIONS = ("lead bases", "beat times", "means", "basis", "weights", "hum", "residual", "corrections")
_MAX_FACTS = 15
_FREQUENCY_ONE = 1 << 18


def encode(leads: "Leads", goal: "Goal") -> bytes | None:
    """None if this method cannot meet the goal."""
    from ecgcodec.codec.lossy.encoder.rate_control import fit_payload

    payload = fit_payload(leads, goal)
    return payload.data if payload else None


def decode(payload: bytes, ranges: Array, length: int, fs: float) -> Int32s:
    """(leads, length) stored values, each lead within its row of `ranges` (leads, 2)."""
    samples = np.empty((len(ranges), length), np.int32)
    _lossy_decode(payload, model_weights(), fs, ranges.T.astype(np.int32), samples)
    return samples


def describe(payload: bytes, leads: int, length: int, fs: float) -> tuple[dict[str, int], tuple[str, ...]]:
    """The bytes in each section, and what the encoder found."""
    facts = np.zeros(_MAX_FACTS, np.int64)
    count = _lossy_describe(payload, model_weights(), fs, leads, length, facts)
    derived, *frequency_codes = facts[len(_SECTIONS) : count].tolist()
    findings = [f"hum at {math.atan(code / _FREQUENCY_ONE) / math.pi * fs:.0f} Hz" for code in frequency_codes]
    if derived:
        findings.append(f"{derived} derived lead{'s' * (derived > 1)}")
    return {name: size for name, size in zip(_SECTIONS, facts.tolist(), strict=False) if size}, tuple(findings)


@c_function
def _lossy_decode(payload: bytes, model: Int16s, fs: float, ranges: Int32s, samples: Out[Matrix[Int32s]]) -> None: ...


@c_function
def _lossy_describe(payload: bytes, model: Int16s, fs: float, leads: int, length: int, facts: Out[Ints]) -> int: ...

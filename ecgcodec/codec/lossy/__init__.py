"""The default lossy method: lead bases, a beat model, hum, a wavelet residual and corrections, entropy coded."""

from collections import Counter

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossy.entropy.arithmetic import Decoder
from ecgcodec.codec.lossy.goal import MAX_LEADS, Goal, Leads
from ecgcodec.codec.lossy.payload import Plan
from ecgcodec.errors import DamagedArchiveError


def encode(leads: Leads, goal: Goal) -> bytes | None:
    """None if this method cannot meet the goal."""
    from ecgcodec.codec.lossy.encoder.rate_control import search

    return search(leads, goal)


def decode(payload: bytes, ranges: Ints, length: int, fs: float) -> Array:
    """(leads, length) int32, each lead within its row of `ranges` (leads, 2)."""
    plan = _read(Decoder(payload), len(ranges), length, fs)
    return plan.corrections.rounded(plan.estimate(fs), ranges)


def describe(payload: bytes, leads: int, length: int, fs: float) -> tuple[dict[str, int], tuple[str, ...]]:
    """The bytes in each section, and what the encoder found."""
    decoder = Decoder(payload)
    plan = _read(decoder, leads, length, fs)
    sections, start = Counter({"residual": 1}), 0
    for name, end in decoder.section_ends:
        sections[name] += int(end) - start
        start = int(end)
    findings = [f"hum at {hum.hertz(fs):.0f} Hz" for hum in plan.hums]
    if derived := len(plan.frame.derived):
        findings.append(f"{derived} derived lead{'s' * (derived > 1)}")
    return dict(sections), tuple(findings)


def _read(decoder: Decoder, leads: int, length: int, fs: float) -> Plan:
    if leads > MAX_LEADS or length < 1:
        raise DamagedArchiveError(f"A lossy block cannot hold {leads} leads of {length} samples.")
    return Plan.read(decoder, leads, length, fs)

"""Split a block's signals into parts, turn the user's bound into each part's goal, and keep its smallest coding."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

import numpy as np

from ecgcodec.codec.block import Method
from ecgcodec.codec.block_group import Group, may_fit
from ecgcodec.codec.lossy.goal import MAX_LEADS, Goal, MaxError, Size, SquaredError
from ecgcodec.codec.parts import GRID_BITS, Part, pack_parts
from ecgcodec.errors import DataError
from ecgcodec.metrics import ErrorSums, error_sums
from ecgcodec.quality import ROUNDING, Quality
from ecgcodec.record import Record

_MAX_EXACT_SIGNALS = 256
_SAFETY = 1 - 1e-9  # The proof adds squared errors up in another order than the search does.
_SHARING_PRDN = 5.0
# Under a relative bound, voltages this many times smaller than the next are pooled apart, unless they are mere noise.
_POOL_GAP = 8.0
_NOISE_UV = 20.0
_BITS_UNIT = "boolean"  # BDF's Status channel holds trigger bits, which no bound makes sense of.


def choose_parts(
    record: Record, quality: Quality, max_bytes: int | None, joined: tuple[bool, bool], keep_exact: Collection[int] = ()
) -> list[Part]:
    everything = range(len(record.signals))
    if quality.measure == "lossless":
        return _exact_parts(record, everything)
    sums = [error_sums(signal, stored, stored) for signal, stored in zip(record.signals, record.samples, strict=True)]
    free = [at for at in everything if at not in keep_exact and _may_change(record, at, sums[at], quality)]
    parts = _exact_parts(record, sorted(set(everything) - set(free)))
    pools = _pools(sums, quality, keep_exact)
    groups = [Group(record, positions, joined) for positions in _grouped(record, free, MAX_LEADS, pools)]
    if quality.measure == "cr":
        return _parts_that_fit(record, parts, groups, sums, pools, max_bytes or 0)
    parts += [part for group in groups for part in group.smallest(_goal(group, quality, sums, free, pools))]
    if len(parts) > 1 and (whole := _exact_within(record, len(pack_parts(parts)))):
        return whole
    return parts


def _exact_parts(record: Record, positions: Iterable[int]) -> list[Part]:
    return [part for group in _grouped(record, positions, _MAX_EXACT_SIGNALS) for part in Group(record, group).exact()]


def _exact_within(record: Record, size: int) -> list[Part] | None:
    """The whole block without loss, if that takes no more than `size` bytes."""
    groups = [Group(record, group) for group in _grouped(record, range(len(record.signals)), _MAX_EXACT_SIGNALS)]
    if not may_fit(sum(group.exact_estimate() for group in groups), size):
        return None
    parts = [part for group in groups for part in group.exact()]
    return parts if len(pack_parts(parts)) <= size else None


def _pools(sums: Sequence[ErrorSums], quality: Quality, keep_exact: Collection[int]) -> list[int]:
    """For each signal, the number of the pool whose bound it shares, or 0 if it is no voltage or no waveform.

    A large signal would otherwise allow an error that erases a small one. If each pool meets the bound, so do all.
    """
    pools = [int(lead.is_voltage and at not in keep_exact) for at, lead in enumerate(sums)]
    if quality.in_microvolts or quality.per_lead:
        return pools
    powers = [(lead.energy if quality.measure == "prd" else lead.spread) / max(lead.count, 1) for lead in sums]
    falling = sorted((at for at, pool in enumerate(pools) if pool), key=lambda at: -powers[at])
    for larger, smaller in pairwise(falling):
        pools[smaller] = pools[larger] + (_NOISE_UV**2 < powers[smaller] < powers[larger] / _POOL_GAP**2)
    return pools


def _grouped(record: Record, positions: Iterable[int], most: int, pools: Sequence[int] = ()) -> list[list[int]]:
    alike = defaultdict(list)
    for position in positions:
        signal = record.signals[position]
        alike[signal.per_frame, signal.dtype, pools[position] if pools else 0].append(position)
    return [piece.tolist() for group in alike.values() for piece in np.array_split(group, math.ceil(len(group) / most))]


def _may_change(record: Record, position: int, sums: ErrorSums, quality: Quality) -> bool:
    """Whether a signal can gain from loss, and every method can keep the promise on it."""
    signal, stored = record.signals[position], record.samples[position]
    if not 0 < sums.spread < math.inf or (quality.in_microvolts and signal.step_uv is None):
        return False
    if signal.unit.casefold() == _BITS_UNIT:
        return False
    values = stored if sums.count == len(stored) else stored[signal.is_valid(stored)]
    if signal.dtype == "int32":
        lowest, highest = signal.minimum, signal.maximum
        marker_inside = signal.invalid is not None and lowest <= signal.invalid <= highest
        step = 1.0
        if marker_inside or values.min() < lowest or values.max() > highest:
            return False
    else:
        largest = float(np.abs(values).max())
        step = largest * 2.0 ** (2 - GRID_BITS[signal.dtype])
        if not 2**-100 < largest < 2**100:
            return False
    return quality.measure != "max_error_uv" or step * (signal.step_uv or 0) <= quality.value * ROUNDING


def _goal(group: Group, quality: Quality, sums: Sequence[ErrorSums], free: Sequence[int], pools: Sequence[int]) -> Goal:
    if quality.measure == "max_error_uv":
        tolerances = np.minimum(quality.value / group.steps, 2**32)
        return MaxError(np.floor(tolerances * math.sqrt(ROUNDING)) if group.dtype == "int32" else tolerances * _SAFETY)
    return _squared_goal(group, quality, sums, free, pools)


def _squared_goal(
    group: Group, quality: Quality, sums: Sequence[ErrorSums], free: Sequence[int], pools: Sequence[int]
) -> SquaredError:
    allowed = np.array([_allowed(lead, quality) for lead in sums]) * _SAFETY
    own = allowed[list(group.positions)]
    if quality.per_lead or group.signals[0].step_uv is None:
        return SquaredError(group.steps / np.sqrt(own), per_lead=True)
    # What the signals of the pool that stay exact leave of its bound goes to the others.
    pooled = np.array(pools) == pools[group.positions[0]]
    spare = allowed[pooled].sum() / allowed[[position for position in free if pooled[position]]].sum()
    return SquaredError(group.steps / math.sqrt(own.sum() * spare))


def _allowed(lead: ErrorSums, quality: Quality) -> float:
    """The squared error that one lead brings to the bound."""
    value = min(max(quality.value, 1e-30), 1e30)
    if quality.measure == "rms_uv":
        return lead.count * value**2
    return (lead.spread if quality.measure == "prdn" else lead.energy) * (value / 100) ** 2


def _parts_that_fit(
    record: Record,
    fixed: list[Part],
    groups: list[Group],
    sums: Sequence[ErrorSums],
    pools: Sequence[int],
    max_bytes: int,
) -> list[Part]:
    """Several groups share the bytes as they would at one PRDN, and each passes on what it leaves."""
    if whole := _exact_within(record, max_bytes):
        return whole
    free = [position for group in groups for position in group.positions]
    goals = [_squared_goal(group, Quality("prdn", _SHARING_PRDN), sums, free, pools) for group in groups]
    trials = [group.smallest(goal) for group, goal in zip(groups, goals, strict=True)] if len(groups) > 1 else []
    shares = [len(pack_parts(trial)) for trial in trials] or [1]
    empty = [Part(Method.LOSSY, group.positions, b"", group.runs, group.exponents) for group in groups]
    # A payload's length takes up to three more bytes than an empty one's, in each part but the last.
    room = max_bytes - len(pack_parts(fixed + empty)) - 3 * max(len(groups) - 1, 0)
    parts = list(fixed)
    for index, (group, goal) in enumerate(zip(groups, goals, strict=True)):
        part = group.lossy(Size(goal.weights, room * shares[index] // sum(shares[index:])))
        if part is None:
            break
        parts.append(part)
        room -= len(part.payload)
    if not groups or len(parts) < len(fixed) + len(groups):
        raise DataError(f"Nothing of {record.name} fits in the {max(max_bytes, 0):,} bytes that --cr leaves. Lower it.")
    return parts

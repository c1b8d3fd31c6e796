"""Split a block's signals into parts, turn the user's bound into each part's goal, and keep its smallest coding."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.beats.selection import ecg_leads
from ecgcodec.codec import lossless, lossy
from ecgcodec.codec.block import Method
from ecgcodec.codec.float_grid import split_floats
from ecgcodec.codec.lossy.goal import MAX_LEADS, Goal, Leads, MaxError, Size, SquaredError
from ecgcodec.codec.parts import GRID_BITS, Part, fill_invalid, float_bits, invalid_runs, pack_parts, validity
from ecgcodec.errors import DataError
from ecgcodec.metrics import ErrorSums, error_sums
from ecgcodec.quality import ROUNDING, Quality
from ecgcodec.record import Record

_MAX_EXACT_SIGNALS = 256
_ESTIMATE_MARGIN = 1.25  # A method is tried in full unless its estimate is this far above the best size so far.
_ESTIMATE_SLACK_BYTES = 64
_SAFETY = 1 - 1e-9  # Verification adds squared errors up in another order than the search does.
_SHARING_PRDN = 5.0
# Under a relative bound, voltages this many times smaller than the next are pooled apart, unless they are mere noise.
_POOL_GAP = 8.0
_NOISE_UV = 20.0
_BITS_UNIT = "boolean"  # BDF's Status channel holds trigger bits, which no bound makes sense of.


class _Group:
    """Signals of one rate and type, and each way to code them. `rows` is (signals, n), with its gaps filled."""

    def __init__(self, record: Record, positions: Sequence[int], joined: tuple[bool, bool] = (False, False)) -> None:
        self.positions, self.joined = tuple(positions), joined
        self.signals = [record.signals[position] for position in positions]
        self.fs = record.header.frame_rate * self.signals[0].per_frame
        self.dtype = self.signals[0].dtype
        self.rows = np.array([record.samples[position] for position in positions], self.dtype)
        self.valid = validity(self.signals, self.rows)
        self.runs = invalid_runs(self.valid)
        self._floats = self.rows[:0] if self.dtype == "int32" else self.rows.copy()
        fill_invalid(self.rows, self.valid)

    @cached_property
    def exponents(self) -> tuple[int, ...]:
        """With loss, floats are coded on the finest grid of powers of two that their type and an int32 can hold."""
        if self.dtype == "int32":
            return ()
        return tuple((np.frexp(np.abs(self.rows).max(axis=1))[1] - GRID_BITS[self.dtype] + 1).tolist())

    @property
    def steps(self) -> Floats:
        """One coded step of each signal, in the unit of its error sums."""
        return np.ldexp([signal.step_uv or 1 / abs(signal.gain) for signal in self.signals], self.exponents or 0)

    @cached_property
    def _integers(self) -> list[tuple[Part, Array]]:
        """Parts that lack only their payload, and the integers that make each exact."""
        if self.dtype == "int32":
            return [(Part(Method.EXACT, self.positions, b"", self.runs), self.rows)]
        splits = {
            row: split for row, floats in enumerate(self._floats) if len(floats) and (split := split_floats(floats))
        }
        found = []
        if splits:
            indices, sides = zip(*splits.values(), strict=True)
            found.append(
                (
                    Part(Method.GRID, tuple(self.positions[row] for row in splits), b"", side_information=sides),
                    np.array(indices),
                )
            )
        if others := [row for row in range(len(self.rows)) if row not in splits]:
            part = Part(Method.EXACT, tuple(self.positions[row] for row in others), b"")
            found.append((part, float_bits(self._floats[others])))
        return found

    def exact(self) -> list[Part]:
        return [replace(part, payload=lossless.encode(integers, self.fs)) for part, integers in self._integers]

    def exact_estimate(self) -> int:
        return sum(lossless.estimate_bytes(integers, self.fs) for _, integers in self._integers)

    def lossy(self, goal: Goal) -> Part | None:
        samples = self.rows.astype(np.float64)
        if self.exponents:
            samples = np.ldexp(samples, -np.array(self.exponents)[:, None])
        payload = lossy.encode(Leads(samples, self.fs, self.valid, self.joined, tuple(ecg_leads(self.signals))), goal)
        return None if payload is None else Part(Method.LOSSY, self.positions, payload, self.runs, self.exponents)

    def smallest(self, goal: Goal) -> list[Part]:
        """Of the methods that meet the goal, the one that takes the fewest bytes, and on a tie the more exact."""
        best = self.lossy(goal)
        if isinstance(goal, MaxError) and self.dtype == "int32":
            tolerance = goal.tolerances.astype(np.int64)
            if not best or _may_fit(lossless.estimate_bytes(self.rows, self.fs, tolerance), len(best.payload)):
                payload = lossless.encode(self.rows, self.fs, tolerance=tolerance)
                if not best or len(payload) < len(best.payload):
                    best = Part(Method.NEAR, self.positions, payload, self.runs)
        if not best:
            return self.exact()
        if not _may_fit(self.exact_estimate(), len(best.payload)):
            return [best]
        return min(self.exact(), [best], key=lambda parts: len(pack_parts(parts)))


def _may_fit(estimate: int, size: int) -> bool:
    return estimate <= _ESTIMATE_MARGIN * size + _ESTIMATE_SLACK_BYTES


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
    groups = [_Group(record, positions, joined) for positions in _grouped(record, free, MAX_LEADS, pools)]
    if quality.measure == "cr":
        return _parts_that_fit(record, parts, groups, sums, pools, max_bytes or 0)
    parts += [part for group in groups for part in group.smallest(_goal(group, quality, sums, free, pools))]
    if len(parts) > 1 and (whole := _exact_within(record, len(pack_parts(parts)))):
        return whole
    return parts


def _exact_parts(record: Record, positions: Iterable[int]) -> list[Part]:
    return [part for group in _grouped(record, positions, _MAX_EXACT_SIGNALS) for part in _Group(record, group).exact()]


def _exact_within(record: Record, size: int) -> list[Part] | None:
    """The whole block without loss, if that takes no more than `size` bytes."""
    groups = [_Group(record, group) for group in _grouped(record, range(len(record.signals)), _MAX_EXACT_SIGNALS)]
    if not _may_fit(sum(group.exact_estimate() for group in groups), size):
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


def _goal(
    group: _Group, quality: Quality, sums: Sequence[ErrorSums], free: Sequence[int], pools: Sequence[int]
) -> Goal:
    if quality.measure == "max_error_uv":
        tolerances = np.minimum(quality.value / group.steps, 2**32)
        return MaxError(np.floor(tolerances * math.sqrt(ROUNDING)) if group.dtype == "int32" else tolerances * _SAFETY)
    return _squared_goal(group, quality, sums, free, pools)


def _squared_goal(
    group: _Group, quality: Quality, sums: Sequence[ErrorSums], free: Sequence[int], pools: Sequence[int]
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
    groups: list[_Group],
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

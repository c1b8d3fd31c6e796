"""Signals of one rate and type, and each way to code them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.beats.selection import ecg_leads
from ecgcodec.codec import lossless, lossy
from ecgcodec.codec.block import Method
from ecgcodec.codec.float_grid import split_floats
from ecgcodec.codec.lossy.goal import Goal, Leads, MaxError
from ecgcodec.codec.parts import GRID_BITS, Part, fill_invalid, float_bits, invalid_runs, pack_parts, validity
from ecgcodec.record import Record

_ESTIMATE_MARGIN = 1.25  # A method is tried in full unless its estimate is this far above the best size so far.
_ESTIMATE_SLACK_BYTES = 64


class Group:
    """`rows` is (signals, n), with its gaps filled."""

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
            if not best or may_fit(lossless.estimate_bytes(self.rows, self.fs, tolerance), len(best.payload)):
                payload = lossless.encode(self.rows, self.fs, tolerance=tolerance)
                if not best or len(payload) < len(best.payload):
                    best = Part(Method.NEAR, self.positions, payload, self.runs)
        if not best:
            return self.exact()
        if not may_fit(self.exact_estimate(), len(best.payload)):
            return [best]
        return min(self.exact(), [best], key=lambda parts: len(pack_parts(parts)))


def may_fit(estimate: int, size: int) -> bool:
    return estimate <= _ESTIMATE_MARGIN * size + _ESTIMATE_SLACK_BYTES

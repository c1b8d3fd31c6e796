"""What fault finding and repair report."""

from dataclasses import dataclass, field
from typing import Literal

from ecgcodec.arrays import Floats, Ints
from ecgcodec.record import Record

Cause = Literal["named", "invalid", "flat", "clipped", "noise", "identity", "derived"]


@dataclass(frozen=True)
class Fault:
    """A stretch of one lead that is not to be believed. `position` counts the record's signals from 0.

    In a clipped stretch only the samples at or beyond `rails`, a low and a high level in the lead's unit, are lost.
    """

    lead: str
    position: int
    start_s: float
    end_s: float
    cause: Cause
    rails: tuple[float, float] | None = None


@dataclass(frozen=True)
class Projection:
    """The components used, each one's ratio of full to partial coefficient, and PRESS from 0 components up.

    `press` is empty when the rank was given.
    """

    rank: int
    ratios: tuple[float, ...]
    press: tuple[float, ...]


@dataclass(frozen=True)
class Stretch:
    """What became of a stretch of one lead. If it was `filled`, its samples are an estimate and not a measurement.

    `expected_error` is the likely RMS error in `unit`, and `band` is the same at even steps from start to end.
    `weights` gives each estimator's share of a blend. `reason` says why a stretch was left, or is to be doubted.
    """

    lead: str
    position: int
    start_s: float
    end_s: float
    cause: Cause
    unit: str
    filled: bool
    method: Literal["identity", "blend", "projection", "model"] | None = None
    expected_error: float | None = None
    expected_q1: float | None = None
    reason: str = ""
    weights: dict[str, float] = field(default_factory=dict)
    projection: Projection | None = None
    band: Floats | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class RepairResult:
    """The repaired record, and its stretches in order of time."""

    record: Record
    stretches: tuple[Stretch, ...]


@dataclass(frozen=True, eq=False)
class Estimate:
    """`values` and the `variances` of their errors, at the sorted sample positions `index` of the window's target.

    `spread` is the variance that the lead itself is likely to have there. `doubt` is for the user to read.
    """

    method: Literal["identity", "blend", "projection", "model"]
    index: Ints
    values: Floats
    variances: Floats
    spread: float
    doubt: str = ""
    shares: dict[str, float] = field(default_factory=dict)
    projection: Projection | None = None

"""What fault finding and repair report."""

from dataclasses import dataclass, field
from typing import Literal

from ecgcodec.arrays import Floats, Ints
from ecgcodec.record import Record

Cause = Literal["named", "invalid", "flat", "clipped", "noise", "identity", "derived"]


@dataclass(frozen=True)
class Fault:
    """A faulty stretch of one lead.

    Attributes
    ----------
    lead : str
        The lead's name.
    position : int
        Its place among the record's signals, from 0.
    start_s, end_s : float
        The stretch, in seconds from the start of the record.
    cause : str
        `invalid`, `flat`, `clipped`, `noise`, `identity`, `derived`, or `named` for a gap that the caller named.
    rails : tuple of float or None
        In a clipped stretch, a low and a high level in the lead's unit. Only the samples at or beyond them are lost.
    """

    lead: str
    position: int
    start_s: float
    end_s: float
    cause: Cause
    rails: tuple[float, float] | None = None


@dataclass(frozen=True)
class Swap:
    """Two cables that were probably exchanged.

    Attributes
    ----------
    electrodes : tuple of str
        Two of `RA`, `LA`, `LL` and `V1` to `V6`, or a limb electrode and `RL`. A swap with `RL` cannot be undone.
    probability : float
        From 0 to 1.
    """

    electrodes: tuple[str, str]
    probability: float


@dataclass(frozen=True)
class Projection:
    """How the projection method estimated a stretch.

    Attributes
    ----------
    rank : int
        The number of principal components used.
    ratios : tuple of float
        Each component's ratio of full to partial coefficient.
    press : tuple of float
        PRESS from 0 components up. Empty when the rank was given.
    """

    rank: int
    ratios: tuple[float, ...]
    press: tuple[float, ...]


@dataclass(frozen=True)
class Stretch:
    """What became of a stretch of one lead. If it was `filled`, its samples are an estimate and not a measurement.

    Attributes
    ----------
    lead, position, start_s, end_s, cause
        As in `Fault`.
    unit : str
        The lead's unit, which is that of `expected_error` and `band`.
    filled : bool
        Whether the samples were replaced.
    method : str or None
        `identity`, `blend`, `projection` or `model`. None if there was no estimate.
    expected_error : float or None
        The likely RMS error.
    expected_q1 : float or None
        One less the squared expected error over the lead's usual variance: 1 is perfect, and 0 is a level line.
    reason : str
        Why the stretch was left, or is in doubt. Otherwise empty.
    weights : dict of str to float
        Each estimator's share of a blend.
    projection : Projection or None
        Details of the projection method.
    band : numpy.ndarray or None
        The likely RMS error at even steps from start to end, about 50 a second.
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
    """What `repair_leads` returns.

    Attributes
    ----------
    record : Record
        The repaired copy, with a comment that marks each estimate.
    stretches : tuple of Stretch
        What became of each faulty stretch, in order of time.
    """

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

"""What fault finding and repair report."""

from dataclasses import dataclass, field
from typing import Literal

from ecgcodec.arrays import Floats, Ints
from ecgcodec.record import Record

Cause = Literal["named", "invalid", "flat", "clipped", "noise", "identity", "derived", "jump", "off", "slipped"]


@dataclass(frozen=True)
class Fault:
    """A faulty stretch of one lead, or of one electrode and so of all the leads that it is part of.

    Attributes
    ----------
    lead : str
        The lead's name. For an electrode, the lead in which it weighs most.
    position : int
        Its place among the record's signals, from 0.
    start_s, end_s : float
        The stretch, in seconds from the start of the record.
    cause : str
        `invalid`, `flat`, `clipped`, `noise`, `jump`, `off`, `slipped`, `identity` or `derived`, or `named` for a
        stretch that the caller named.
    rails : tuple of float or None
        In a clipped stretch, a low and a high level in the lead's unit. Only the samples at or beyond them are lost.
    electrode : str or None
        `RA`, `LA`, `LL` or `V1` to `V6`, if the fault is an electrode's.
    leads : tuple of str
        The leads that the electrode is part of. Empty for a fault of one lead.
    shift_s : float or None
        How late a slipped lead is against the others, in seconds. Negative if it is early.
    """

    lead: str
    position: int
    start_s: float
    end_s: float
    cause: Cause
    rails: tuple[float, float] | None = None
    electrode: str | None = None
    leads: tuple[str, ...] = ()
    shift_s: float | None = None


@dataclass(frozen=True)
class Swap:
    """Two electrodes whose cables were probably exchanged.

    Attributes
    ----------
    electrodes : tuple of str
        Two of `RA`, `LA`, `LL` and `RL`, or two of `V1` to `V6`.
    probability : float
        How likely the swap is, in a collection where few records have one.
    reversible : bool
        Whether `repair_leads` can undo it. A swap with the right leg cannot be: one limb was never measured.
    """

    electrodes: tuple[str, str]
    probability: float
    reversible: bool = True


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
        `identity`, `blend`, `projection`, `model`, or `shift` for samples that were only moved. None if there
        was no estimate.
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
    electrode, shift_s
        As in `Fault`. An electrode's fault gives one stretch for each lead that it is part of.
    """

    lead: str
    position: int
    start_s: float
    end_s: float
    cause: Cause
    unit: str
    filled: bool
    method: Literal["identity", "blend", "projection", "model", "shift"] | None = None
    expected_error: float | None = None
    expected_q1: float | None = None
    reason: str = ""
    weights: dict[str, float] = field(default_factory=dict)
    projection: Projection | None = None
    band: Floats | None = field(default=None, repr=False, compare=False)
    electrode: str | None = None
    shift_s: float | None = None


@dataclass(frozen=True)
class RepairResult:
    """What `repair_leads` returns.

    Attributes
    ----------
    record : Record
        The repaired copy, with a comment that marks each estimate.
    stretches : tuple of Stretch
        What became of each faulty stretch, in order of time.
    swaps : tuple of Swap
        The cables that still seem swapped. Like `unchecked`, it is filled only when the faults are looked for.
    unchecked : str
        Which checks could not run, and what they take. Empty if all ran.
    """

    record: Record
    stretches: tuple[Stretch, ...]
    swaps: tuple[Swap, ...] = ()
    unchecked: str = ""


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

"""A whole repair: undo swaps, find or check the faults, undo slips, repair electrodes, and then single leads."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import UsageError, warn
from ecgcodec.record import Record
from ecgcodec.repair.acceptance import repair_window
from ecgcodec.repair.electrode_repair import repair_electrodes
from ecgcodec.repair.electrodes import LIMB_ELECTRODES, touched_leads
from ecgcodec.repair.faults.cable_swaps import check_swaps
from ecgcodec.repair.faults.ectopy import sparing_ectopic_beats
from ecgcodec.repair.faults.scan import scan
from ecgcodec.repair.filters import runs
from ecgcodec.repair.gaps import ElectrodeGap, FaultMap, Gap, resolve_electrodes, resolve_gaps
from ecgcodec.repair.marks import comments, describe_swap, joined, warn_of_doubts
from ecgcodec.repair.recording import Recording
from ecgcodec.repair.result import Cause, Fault, RepairResult, Stretch, Swap
from ecgcodec.repair.undo import Pair, checked_swaps, undo_slips, undo_swap
from ecgcodec.repair.window import windows
from ecgcodec.threads import one_blas_thread

METHODS = ("auto", "projection")
Rank = int | Literal["press"] | None
Progress = Callable[[float, float], None]


@dataclass(frozen=True)
class Request:
    """The arguments of `repair_leads`. With neither `gaps` nor `electrodes`, the faults are looked for."""

    gaps: Iterable[Gap] | None = None
    electrodes: Iterable[ElectrodeGap] | None = None
    swaps: Iterable[Pair] = ()
    method: str = "auto"
    rank: Rank = None


@dataclass(frozen=True)
class Screening:
    """The `faults` that were found or named, the likely `swaps`, and which checks could not run."""

    faults: list[Fault]
    swaps: tuple[Swap, ...] = ()
    unchecked: str = ""


def find_faults(record: Record) -> list[Fault]:
    """Find invalid samples, flat lines, clipping, loose electrodes, slipped leads and contradictory limb leads.

    Parameters
    ----------
    record : Record
        The recording to check, from `read`, an archive or `Record.from_array`. It is not changed.

    Returns
    -------
    list of Fault
        In order of time. An electrode's fault is one item, however many leads it spoils. `repair_leads` takes the list
        as `gaps`. For swapped cables, see `find_swaps`.

    Raises
    ------
    UsageError
        If `record` is not a `Record`.
    DataError
        If it has no signals.

    Examples
    --------
    >>> faults = ecgcodec.find_faults(ecgcodec.read("data/challenge2010/a11m", start_s=400))
    >>> [(fault.cause, fault.start_s, fault.end_s) for fault in faults if fault.lead == "ABP"]
    [('flat', 170.0, 200.0)]
    """
    with one_blas_thread():
        return scan(Recording.of(record))[0]


def repair_leads(
    record: Record,
    gaps: Iterable[Gap] | None = None,
    *,
    method: str = "auto",
    rank: Rank = None,
    swaps: Iterable[Pair] | None = None,
    electrodes: Iterable[ElectrodeGap] | None = None,
) -> RepairResult:
    """Estimate lost stretches of leads from the other signals. What is filled in is an estimate, not a measurement.

    Parameters
    ----------
    record : Record
        The recording. It is not changed.
    gaps : iterable, optional
        Each is `(lead, start_s, end_s)`, a `Fault`, or a lead alone for all of it. A lead is a name or a position, and
        one of the twelve standard leads is added if the record lacks it. With neither `gaps` nor `electrodes`,
        `find_faults` finds them.
    method : {"auto", "projection"}
        A blend of estimators, or only the projection on principal components.
    rank : int or "press", optional
        The projection's number of components. By default PRESS chooses it.
    swaps : iterable, optional
        Cables to exchange before anything else, in order. Each is a pair such as `("RA", "LA")`, or a `Swap`. Pass
        `gaps=[]` to do only that. No swap is undone unasked.
    electrodes : iterable, optional
        Noisy electrodes, each `(electrode, start_s, end_s)` or a name alone: `RA`, `LA`, `LL` or `V1` to `V6`. Every
        lead that one is part of is repaired. Unlike a gap's, the recorded samples are used where they are good.

    Returns
    -------
    RepairResult
        In its `record`, only a swap changes a sample outside the gaps, and a comment marks each change. Its
        `stretches` give each one's method and expected error, or why it was left.

    Raises
    ------
    UsageError
        If an argument is malformed, or a swap is with the right leg.
    DataError
        If a gap names a lead or a time that the record does not have, or its leads cannot give a swap.

    Warns
    -----
    EcgcodecWarning
        If a stretch was left, its estimate is in doubt, or cables seem swapped.

    Examples
    --------
    >>> record = ecgcodec.read("data/ptbxl/00001_hr")
    >>> result = ecgcodec.repair_leads(record, gaps=[("V2", 6.0, 9.0)])
    >>> [(stretch.lead, stretch.method, stretch.filled) for stretch in result.stretches]
    [('V2', 'blend', True)]
    """
    request = Request(gaps, electrodes, () if swaps is None else swaps, method, rank)
    repaired, stretches, screening = repair_recording(Recording.of(record), request)
    for swap in screening.swaps:
        warn(describe_swap(swap))
    whole = replace(record, header=repaired.header, samples=repaired.read(0, repaired.frames).samples)
    return RepairResult(whole, stretches, screening.swaps, screening.unchecked)


def screen(recording: Recording, request: Request, progress: Callable[[float], None]) -> tuple[Recording, Screening]:
    """The recording with the swaps undone and any named lead added, and the faults to repair in it."""
    for first, second in checked_swaps(request.swaps):
        recording = undo_swap(recording, first, second)
    if request.gaps is None and request.electrodes is None:
        with one_blas_thread():
            faults, unchecked = scan(recording, progress)
        cables = check_swaps(recording)
        return recording, Screening(faults, tuple(cables.swaps), f"{unchecked} {cables.skipped}".strip())
    electrodes = resolve_electrodes(recording, () if request.electrodes is None else request.electrodes)
    recording, gaps = resolve_gaps(recording, () if request.gaps is None else request.gaps)
    return recording, Screening([*electrodes, *gaps])


def repair_recording(
    recording: Recording, request: Request, progress: Progress = lambda done, total: None
) -> tuple[Recording, tuple[Stretch, ...], Screening]:
    """`repair_leads` for a recording of any length. Only the new samples are held in memory."""
    rank, projection = checked_rank(request.method, request.rank), request.method == "projection"
    named = request.gaps is not None or request.electrodes is not None
    recording, screening = screen(recording, request, lambda share: progress(share, 3))
    slips = [fault for fault in screening.faults if fault.cause == "slipped"]
    of_electrodes = [fault for fault in screening.faults if fault.electrode]
    of_leads = [fault for fault in screening.faults if not fault.electrode and fault.cause != "slipped"]
    # The projection is a method for single leads, and a chest electrode is part of only one.
    singles = [fault for fault in of_electrodes if projection and fault.electrode not in LIMB_ELECTRODES]
    with one_blas_thread():
        recording, moved, ends = undo_slips(recording, slips)
        recording, cleaned, left = repair_electrodes(
            recording,
            [fault for fault in of_electrodes if fault not in singles],
            [*of_leads, *singles, *(replace(end, cause="named") for end in ends)],
            screen=named,
            progress=lambda share: progress(1 + share, 3),
        )
        indirect = [*ends, *singles, *left]
        gaps = [*of_leads, *(gap for fault in indirect for gap in _as_gaps(recording, fault))]
        patches, filled = _repair_gaps(recording, gaps, named, projection, rank, lambda share: progress(2 + share, 3))
    stretches = joined([*moved, *cleaned, *(_attributed(stretch, indirect) for stretch in filled)], recording)
    warn_of_doubts(stretches)
    return _patched(recording, patches, comments(stretches)), stretches, screening


def _as_gaps(recording: Recording, fault: Fault) -> list[Fault]:
    """The gaps in single leads that stand for the end of a slip, or for an electrode that is repaired lead by lead."""
    if not fault.electrode:
        return [replace(fault, cause="named")]
    # Noisy samples still hold the heart, so they are kept where no estimate is better.
    cause: Cause = "invalid" if fault.cause == "off" else "noise"
    positions = touched_leads(recording.header.signals, fault.electrode)
    return [Fault(recording.header.names[at], at, fault.start_s, fault.end_s, cause) for at in positions]


def _attributed(stretch: Stretch, faults: list[Fault]) -> Stretch:
    """The stretch with the cause and electrode of the fault that `_as_gaps` made it from, if any."""
    middle_s = (stretch.start_s + stretch.end_s) / 2
    for fault in faults:
        if fault.start_s < middle_s < fault.end_s and stretch.lead in (fault.leads or [fault.lead]):
            return replace(stretch, cause=fault.cause, electrode=fault.electrode, shift_s=fault.shift_s)
    return stretch


def _repair_gaps(
    recording: Recording,
    gaps: list[Fault],
    named: bool,
    projection: bool,
    rank: int | None,
    progress: Callable[[float], None],
) -> "tuple[dict[int, _Patches], list[Stretch]]":
    """Estimate each lead's gaps, window by window."""
    fault_map = FaultMap(recording.header, gaps)
    stretches: list[Stretch] = []
    patches: dict[int, _Patches] = {}
    for count, position in enumerate(fault_map.spans):
        signal, own = recording.header.signals[position], patches.setdefault(position, _Patches([], []))
        pauses = {first * signal.per_frame for first, _ in recording.segments()}
        last, end = np.empty(0), -1
        for window in windows(recording, fault_map, position, screen=named):
            before = last if window.first == end and end not in pauses and len(last) == 2 else np.empty(0)
            found, values, changed = repair_window(window, position, before, projection=projection, rank=rank)
            stretches += found if named else [sparing_ectopic_beats(window, each, changed) for each in found]
            for first, stop in runs(changed).tolist():
                own.firsts.append(window.first + first)
                own.stored.append(signal.to_stored(values[first:stop]))
            last, end = values[-2:], window.first + len(values)
            progress((count + end / (recording.frames * signal.per_frame)) / len(fault_map.spans))
    return patches, stretches


def checked_rank(method: str, rank: Rank) -> int | None:
    """The projection's number of components, or None for PRESS to choose."""
    if method not in METHODS:
        raise UsageError(f"There is no repair method {method!r}. The methods are {' and '.join(METHODS)}.")
    if rank is not None and method != "projection":
        raise UsageError("--rank goes with --method projection.")
    if rank is None or rank == "press":
        return None
    if not isinstance(rank, int | np.integer) or rank < 1:
        raise UsageError(f"The rank must be 1 or more, or 'press', not {rank!r}.")
    return int(rank)


@dataclass(frozen=True)
class _Patches:
    """Runs of one signal's new stored values in order of time, and the sample at which each starts."""

    firsts: list[int]
    stored: list[Array]

    def laid_on(self, old: Array, first: int) -> Array:
        """A copy of the samples `old`, which start at sample `first`, with the new values in place."""
        new = old.copy()
        low, high = np.searchsorted(self.firsts, [first, first + len(old)])
        for at in range(max(low - 1, 0), high):
            start = self.firsts[at] - first
            values = self.stored[at][max(-start, 0) : len(old) - start]
            new[max(start, 0) :][: len(values)] = values
        return new


def _patched(recording: Recording, patches: dict[int, _Patches], notes: list[str]) -> Recording:
    header = replace(recording.header, comments=(*recording.header.comments, *notes))

    def read(first: int, end: int) -> Record:
        block = recording.read(first, end)
        samples = list(block.samples)
        for position, own in patches.items():
            samples[position] = own.laid_on(samples[position], first * header.signals[position].per_frame)
        return replace(block, header=header.cut(first, end), samples=tuple(samples))

    return Recording(header, recording.frames, read)

"""A whole repair: find or check the gaps, estimate each lead window by window, and lay the result into the samples."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ecgcodec.arrays import Array
from ecgcodec.errors import DataError, UsageError
from ecgcodec.record import Record
from ecgcodec.repair.acceptance import repair_window
from ecgcodec.repair.faults.scan import scan
from ecgcodec.repair.filters import runs
from ecgcodec.repair.gaps import FaultMap, Gap, resolve_gaps
from ecgcodec.repair.marks import comments, joined, warn_of_doubts
from ecgcodec.repair.recording import Recording
from ecgcodec.repair.result import Fault, RepairResult, Stretch
from ecgcodec.repair.window import windows
from ecgcodec.threads import one_blas_thread

METHODS = ("auto", "projection")
Rank = int | Literal["press"] | None
Progress = Callable[[float, float], None]


def find_faults(record: Record) -> list[Fault]:
    """Find invalid samples, flat lines, clipping, electrode noise, and limb leads that contradict the others.

    Parameters
    ----------
    record : Record
        The recording to check, from `read`, an archive or `Record.from_array`. It is not changed.

    Returns
    -------
    list of Fault
        In order of time. `repair_leads` takes the list as `gaps`.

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
        return scan(_recording(record))


def repair_leads(
    record: Record, gaps: Iterable[Gap] | None = None, *, method: str = "auto", rank: Rank = None
) -> RepairResult:
    """Estimate lost stretches of leads from the other signals. What is filled in is an estimate, not a measurement.

    Parameters
    ----------
    record : Record
        The recording. It is not changed.
    gaps : iterable, optional
        Each is `(lead, start_s, end_s)`, a `Fault`, or a lead alone for all of it. A lead is a name or a position, and
        one of the twelve standard leads is added if the record lacks it. By default `find_faults` finds them.
    method : {"auto", "projection"}
        A blend of estimators, or only the projection on principal components.
    rank : int or "press", optional
        The projection's number of components. By default PRESS chooses it.

    Returns
    -------
    RepairResult
        In its `record`, no sample outside the gaps differs, and a comment marks each estimate. Its `stretches` give
        each one's method and expected error, or why it was left.

    Raises
    ------
    UsageError
        If an argument is malformed.
    DataError
        If a gap names a lead or a time that the record does not have.

    Warns
    -----
    EcgcodecWarning
        If a stretch was left, or its estimate is in doubt.

    Examples
    --------
    >>> record = ecgcodec.read("data/ptbxl/00001_hr")
    >>> result = ecgcodec.repair_leads(record, gaps=[("V2", 6.0, 9.0)])
    >>> [(stretch.lead, stretch.method, stretch.filled) for stretch in result.stretches]
    [('V2', 'blend', True)]
    """
    repaired, stretches = repair_recording(_recording(record), gaps, method=method, rank=rank)
    samples = repaired.read(0, repaired.frames).samples
    return RepairResult(replace(record, header=repaired.header, samples=samples), stretches)


def repair_recording(
    recording: Recording,
    gaps: Iterable[Gap] | None,
    *,
    method: str = "auto",
    rank: Rank = None,
    progress: Progress = lambda done, total: None,
) -> tuple[Recording, tuple[Stretch, ...]]:
    """`repair_leads` for a recording of any length. Only the new samples are held in memory."""
    components = checked_rank(method, rank)
    if gaps is None:
        with one_blas_thread():
            faults, done = scan(recording, lambda share: progress(share / 2, 1)), 0.5
    else:
        (recording, faults), done = resolve_gaps(recording, gaps), 0.0
    fault_map = FaultMap(recording.header, faults)
    stretches: list[Stretch] = []
    patches: dict[int, _Patches] = {}
    with one_blas_thread():
        for count, position in enumerate(fault_map.spans):
            signal, own = recording.header.signals[position], patches.setdefault(position, _Patches([], []))
            pauses = {first * signal.per_frame for first, _ in recording.segments()}
            last, end = np.empty(0), -1
            for window in windows(recording, fault_map, position, screen=gaps is not None):
                before = last if window.first == end and end not in pauses and len(last) == 2 else np.empty(0)
                found, values, changed = repair_window(
                    window, position, before, projection=method == "projection", rank=components
                )
                stretches += found
                for first, stop in runs(changed).tolist():
                    own.firsts.append(window.first + first)
                    own.stored.append(signal.to_stored(values[first:stop]))
                last, end = values[-2:], window.first + len(values)
                leads_done = count + end / (recording.frames * signal.per_frame)
                progress(done + (1 - done) * leads_done / len(fault_map.spans), 1)
    result = joined(stretches, recording)
    warn_of_doubts(result)
    return _patched(recording, patches, comments(result)), result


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


def _recording(record: Record) -> Recording:
    if not isinstance(record, Record):
        raise UsageError(f"Expected a Record, not {type(record).__name__}. Get one from read or Record.from_array.")
    if not record.signals:
        raise DataError(f"{record.name} has no signals.")
    return Recording.of(record)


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

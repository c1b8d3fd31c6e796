"""The stretches to repair: as a user names them, and as sample positions."""

import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ecgcodec.arrays import Array, Bools, Floats, Ints
from ecgcodec.errors import DataError, UsageError
from ecgcodec.header import Header
from ecgcodec.leads import find_lead, standard_name
from ecgcodec.repair.electrodes import electrode_name, touched_leads
from ecgcodec.repair.recording import Recording
from ecgcodec.repair.result import Cause, Fault

Gap = str | int | tuple[str | int, float | None, float | None] | Fault
ElectrodeGap = str | tuple[str, float | None, float | None]

# Where causes overlap, the later one stands.
CAUSES: tuple[Cause, ...] = ("clipped", "derived", "identity", "noise", "flat", "invalid", "named")
CLEAN = -1


def resolve_gaps(recording: Recording, gaps: Iterable[Gap]) -> tuple[Recording, list[Fault]]:
    """Check the gaps, and add to the recording any of the twelve leads that is named whole and that it lacks."""
    # Taken item by item, either of these would name whole leads, and good samples would be replaced.
    if isinstance(gaps, Mapping):
        raise UsageError("Expected a list of gaps, such as [('V2', 6.0, 9.0)], not a dictionary.")
    if _is_one_stretch(gaps):
        raise UsageError(f"Expected a list of gaps, such as [{gaps!r}].")
    faults = []
    for gap in [gaps] if isinstance(gaps, str | Fault) else gaps:
        lead, start_s, end_s = _parts(gap)
        if isinstance(lead, str) and _is_absent(recording, lead):
            recording = _with_lead(recording, lead, start_s, end_s)
        position = find_lead(recording.header.names, lead)
        end_s = _checked_end(recording, position, start_s, end_s)
        fault = gap if isinstance(gap, Fault) else Fault("", position, start_s, end_s, "named")
        if fault.electrode:
            faults.append(electrode_fault(recording.header, fault.electrode, start_s, end_s, fault.cause))
        elif fault.cause in ("jump", "off") or (
            fault.cause == "slipped" and not 0 < abs(fault.shift_s or 0) < end_s - start_s
        ):
            raise UsageError(
                f"A fault with the cause {fault.cause!r} needs its electrode, or a shift within its length."
            )
        else:
            faults.append(replace(fault, lead=recording.header.names[position], start_s=start_s, end_s=end_s))
    return recording, faults


def resolve_electrodes(recording: Recording, electrodes: Iterable[ElectrodeGap]) -> list[Fault]:
    """Check the electrodes that a user named, and their times."""
    if isinstance(electrodes, Mapping) or _is_one_stretch(electrodes):
        raise UsageError("Expected a list of electrodes, such as [('LL', 3.0, 6.0)].")
    faults = []
    for named in [electrodes] if isinstance(electrodes, str) else electrodes:
        name, start_s, end_s = _parts(named)
        fault = electrode_fault(recording.header, electrode_name(name), start_s, end_s, "named")
        faults.append(replace(fault, end_s=_checked_end(recording, fault.position, start_s, end_s)))
    return faults


def electrode_fault(header: Header, electrode: str, start_s: float, end_s: float, cause: Cause) -> Fault:
    if not (weights := touched_leads(header.signals, electrode)):
        raise DataError(
            f"Electrode {electrode} is part of no lead known by name. The leads are {', '.join(header.names)}."
        )
    position = max(weights, key=lambda at: (abs(weights[at]), weights[at]))
    leads = tuple(header.names[at] for at in weights)
    return Fault(header.names[position], position, start_s, end_s, cause, electrode=electrode, leads=leads)


def _is_one_stretch(gaps: object) -> bool:
    return isinstance(gaps, tuple) and len(gaps) == 3 and isinstance(gaps[1], int | float | np.number | None)


def _checked_end(recording: Recording, position: int, start_s: float, end_s: float) -> float:
    name, rate = recording.header.names[position], recording.rate(position)
    seconds = recording.frames / recording.header.frame_rate
    if start_s >= seconds:
        raise DataError(f"The record lasts {seconds:g} s, so no gap in {name} starts at {start_s:g} s.")
    end_s = min(end_s, seconds)
    if round(start_s * rate) == round(end_s * rate):
        raise DataError(f"{name} has no sample from {start_s:g} to {end_s:g} s. It is sampled at {rate:g} Hz.")
    return end_s


def _parts(gap: Gap) -> tuple[str | int, float, float]:
    try:
        if isinstance(gap, Fault):
            gap = (gap.position, gap.start_s, gap.end_s)
        lead, start, end = (gap, None, None) if isinstance(gap, str | int | np.integer) else gap
        lead = lead if isinstance(lead, str) else operator.index(lead)
        start_s, end_s = float(start or 0), math.inf if end is None else float(end)
    except (TypeError, ValueError):
        raise UsageError(f"A gap is a lead's name, or (lead, start_s, end_s), not {gap!r}.") from None
    if not 0 <= start_s < end_s:
        raise UsageError(f"A gap must start at 0 s or later and end after that, not {start_s:g} to {end_s:g} s.")
    return lead, start_s, end_s


def _is_absent(recording: Recording, lead: str) -> bool:
    wanted = standard_name(lead)
    return wanted is not None and wanted not in map(standard_name, recording.header.names)


def _with_lead(recording: Recording, lead: str, start_s: float, end_s: float) -> Recording:
    """The new lead is stored like the standard lead that has the widest range."""
    standard = [signal for signal in recording.header.signals if standard_name(signal.name)]
    if not standard or start_s > 0 or end_s < recording.frames / recording.header.frame_rate:
        remedy = "Name it without times to add it" if standard else "Only other standard leads can give it"
        raise DataError(f"There is no lead {lead!r}. The leads are {', '.join(recording.header.names)}. {remedy}.")
    like = max(standard, key=lambda signal: (signal.per_frame, signal.maximum * (signal.step_uv or 1)))
    return recording.with_signal(replace(like, name=standard_name(lead) or lead))


class FaultMap:
    """Faults by signal, as spans of samples."""

    def __init__(self, header: Header, faults: Sequence[Fault]) -> None:
        self._faults: dict[int, list[Fault]] = {}
        for fault in sorted(faults, key=lambda fault: CAUSES.index(fault.cause)):
            self._faults.setdefault(fault.position, []).append(fault)
        self.spans: dict[int, Ints] = {}
        for position, own in sorted(self._faults.items()):
            times_s = np.array([(fault.start_s, fault.end_s) for fault in own])
            self.spans[position] = np.rint(times_s * (header.frame_rate * header.signals[position].per_frame)).astype(
                int
            )

    def causes(self, position: int, first: int, values: Floats) -> Array:
        """For a signal's `values` from sample `first` on, each one's index in CAUSES, or CLEAN, as int8."""
        causes = np.full(len(values), CLEAN, np.int8)
        spans = (self.spans.get(position, np.empty((0, 2), int)) - first).clip(0, len(values))
        for index in np.flatnonzero(spans[:, 0] < spans[:, 1]):
            fault, part = self._faults[position][index], slice(*spans[index])
            lost: Bools | slice = slice(None)
            if fault.rails:
                lost = (values[part] <= fault.rails[0]) | (values[part] >= fault.rails[1])
            causes[part][lost] = CAUSES.index(fault.cause)
        return causes

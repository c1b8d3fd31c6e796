"""Run every fault detector over a recording, a block at a time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Bools, Floats, Ints
from ecgcodec.beats.selection import ecg_leads
from ecgcodec.header import Header
from ecgcodec.leads import LIMB_LEADS, standard_name
from ecgcodec.repair.electrodes import LIMB_ELECTRODES, standard_positions, touched_leads
from ecgcodec.repair.faults.across_leads import LeadBlock
from ecgcodec.repair.faults.flat_clipped import clipped_spans, flat_spans
from ecgcodec.repair.faults.slips import can_find_slips, moved_back, slips
from ecgcodec.repair.filters import mask_of, merge, runs
from ecgcodec.repair.gaps import electrode_fault
from ecgcodec.repair.recording import Recording
from ecgcodec.repair.result import Cause, Fault

_BLOCK_S = 60.0
_BLOCK_SAMPLES = 2_000_000
_MARGIN_SHARE = 0.12
_LOWEST_ECG_RATE_HZ = 80.0
_MOST_ECG_LEADS = 16
_JOIN_S = 0.5
_SAME_TIME_S = 0.05
_CHECKS = {
    "electrode": "loose electrodes (that takes three of V1 to V6, and two or more limb leads that keep the identities)",
    "slipped": "slipped leads (five standard leads)",
    "identity": "limb leads that contradict the others (four limb leads)",
    "noise": "noise (two ECG leads)",
}
_NEEDS = (
    f"A lead counts if it is known by its name, and has 3 s of valid samples at {_LOWEST_ECG_RATE_HZ:g} Hz or more."
)


class _Kind(NamedTuple):
    """What two spans must share to be one fault. `delay` is in samples."""

    position: int
    cause: Cause
    rails: tuple[float, float] | None = None
    electrode: str | None = None
    delay: int = 0


_Found = list[tuple[_Kind, Ints]]
_Reader = Callable[[int, int], list[Floats]]


def scan(recording: Recording, progress: Callable[[float], None] = lambda share: None) -> tuple[list[Fault], str]:
    """All faults in order of time, and a sentence on the checks that could not run, which is empty if all did.

    The recording is read a minute at a time, and never across a pause.
    """
    header = recording.header
    checked: set[str] = set()

    def read(first: int, end: int) -> list[Floats]:
        progress(first / recording.frames)
        return recording.physical(range(len(header.signals)), first, end)

    faults = [fault for segment in recording.segments() for fault in _scan(header, read, *segment, checked, True)]
    faults = _with_leads_off(header, faults, recording.frames / header.frame_rate)
    skipped = [text for name, text in _CHECKS.items() if name not in checked]
    notice = f"Not checked for {'; '.join(skipped)}. {_NEEDS}" if skipped else ""
    return sorted(faults, key=lambda fault: (fault.start_s, fault.position)), notice


def faults_in(header: Header, leads: Sequence[Floats], *, by_electrode: bool = False) -> list[Fault]:
    """The faults of signals in memory, each (samples,) in its unit. Without `by_electrode`, those of single leads."""

    def read(first: int, end: int) -> list[Floats]:
        pairs = zip(header.signals, leads, strict=True)
        return [lead[first * signal.per_frame : end * signal.per_frame] for signal, lead in pairs]

    return _scan(header, read, 0, len(leads[0]) // header.signals[0].per_frame, set(), by_electrode)


def _scan(header: Header, read: _Reader, first: int, end: int, checked: set[str], by_electrode: bool) -> list[Fault]:
    block = max(1, min(_BLOCK_S * header.frame_rate, _BLOCK_SAMPLES / header.frame_samples))
    margin = round(_MARGIN_SHARE * block)
    edges = np.linspace(first, end, max(1, round((end - first) / block)) + 1).round().astype(int).tolist()
    found: dict[_Kind, list[Ints]] = {}
    for start, stop in pairwise(edges):
        low = max(start - margin, first)
        for kind, spans in _in_block(header, read(low, min(stop + margin, end)), checked, by_electrode):
            each = header.signals[kind.position].per_frame
            if len(spans):
                spans = (spans + low * each).clip(start * each, stop * each)
                found.setdefault(kind, []).append(spans[spans[:, 0] < spans[:, 1]])
    faults = [
        _fault(header, kind, begins, ends)
        for kind, parts in found.items()
        for begins, ends in merge(np.vstack(parts)).tolist()
        if ends - begins > abs(kind.delay)
    ]
    return _with_rails_paired(faults)


def _fault(header: Header, kind: _Kind, first: int, end: int) -> Fault:
    signal = header.signals[kind.position]
    rate = header.frame_rate * signal.per_frame
    if kind.electrode:
        return electrode_fault(header, kind.electrode, first / rate, end / rate, kind.cause)
    shift_s = kind.delay / rate or None
    return Fault(signal.name, kind.position, first / rate, end / rate, kind.cause, kind.rails, shift_s=shift_s)


def _with_rails_paired(faults: list[Fault]) -> list[Fault]:
    """Clipping from above and from below at the same time is one fault."""
    paired: list[Fault] = []
    for fault in sorted(faults, key=lambda fault: (fault.position, not fault.rails, fault.start_s)):
        last = paired[-1] if paired else fault
        if paired and fault.rails and last.rails and last.position == fault.position:
            overlaps = abs(fault.start_s - last.start_s) < _JOIN_S and abs(fault.end_s - last.end_s) < _JOIN_S
            if overlaps and np.isinf([fault.rails, last.rails]).any(axis=0).all():
                rails = max(fault.rails[0], last.rails[0]), min(fault.rails[1], last.rails[1])
                paired[-1] = replace(last, start_s=fault.start_s, end_s=min(fault.end_s, last.end_s), rails=rails)
                continue
        paired.append(fault)
    return paired


def _with_leads_off(header: Header, faults: list[Fault], seconds: float) -> list[Fault]:
    """Recorders blank the leads of a limb electrode that is off. Just those, lost together, are one fault.

    Leads that are lost throughout are not grouped: they may never have been recorded.
    """
    standard = standard_positions(header.signals)
    spared = {name: set(standard.values()) - set(touched_leads(header.signals, name)) for name in LIMB_ELECTRODES}
    groups: list[list[Fault]] = []
    for fault in sorted(faults, key=lambda fault: fault.start_s):
        if fault.cause in ("flat", "invalid") and fault.position in standard.values():
            last = groups[-1][0] if groups else fault
            if groups and max(fault.start_s - last.start_s, abs(fault.end_s - last.end_s)) < _SAME_TIME_S:
                groups[-1].append(fault)
            else:
                groups.append([fault])
    grouped: set[Fault] = set()
    for group in groups:
        live = set(standard.values()) - {fault.position for fault in group}
        start_s, end_s = group[0].start_s, max(fault.end_s for fault in group)
        names = [name for name, positions in spared.items() if positions == live]
        has_limb = any(standard_name(fault.lead) in LIMB_LEADS for fault in group)
        if live and names and has_limb and len(group) > 2 and _JOIN_S < end_s - start_s < seconds - _SAME_TIME_S:
            grouped.update(group)
            faults = [*faults, electrode_fault(header, names[0], start_s, end_s, "off")]
    return [fault for fault in faults if fault not in grouped]


def _in_block(header: Header, leads: list[Floats], checked: set[str], by_electrode: bool) -> _Found:
    """Slips are undone first. Then each signal is checked alone, and then the ECG leads against each other."""
    ecg, found = ecg_leads(header.signals), _slips(header, leads, checked) if by_electrode else []
    for position, (signal, lead) in enumerate(zip(header.signals, leads, strict=True)):
        found += _alone(position, lead, header.frame_rate * signal.per_frame, is_ecg=position in ecg)
    ecg.sort(key=lambda position: not standard_name(header.names[position]))
    kinds = [(header.signals[position].per_frame, header.signals[position].step_uv is None) for position in ecg]
    ecg = [position for position, kind in zip(ecg, kinds, strict=True) if kind == kinds[0]][:_MOST_ECG_LEADS]
    if len(ecg) < 2 or (fs := header.frame_rate * kinds[0][0]) < _LOWEST_ECG_RATE_HZ:
        return found
    rows = np.array([leads[position] for position in ecg])
    flat, lost = _mask(found, ecg, rows.shape[1], ("flat",)), _mask(found, ecg, rows.shape[1], ("flat", "clipped"))
    for kind, spans in found:
        if kind.delay and kind.position in ecg:
            lost[ecg.index(kind.position), slice(*spans[0])] |= np.isnan(
                moved_back(np.zeros(np.ptp(spans)), kind.delay)
            )
    block = LeadBlock([header.signals[position] for position in ecg], rows, lost, flat, fs)
    for row, spans, cause, electrode in block.findings(by_electrode=by_electrode):
        found.append((_Kind(ecg[row], cause, electrode=electrode), spans))
    checked |= block.checked
    # A flat lead that an electrode's fault explains is no finding of its own.
    return [
        (kind, runs(block.flat[ecg.index(kind.position)]) if kind.cause == "flat" and kind.position in ecg else spans)
        for kind, spans in found
    ]


def _slips(header: Header, leads: list[Floats], checked: set[str]) -> _Found:
    """The slipped leads, which are moved back in the list `leads`."""
    positions = list(standard_positions(header.signals).values())
    if not positions or (fs := header.frame_rate * header.signals[positions[0]].per_frame) < _LOWEST_ECG_RATE_HZ:
        return []
    rows, found = np.array([leads[position] for position in positions]), []
    if can_find_slips(rows, fs):
        checked.add("slipped")
        for row, first, end, delay in list(slips(rows, fs)):
            moved = moved_back(rows[row, first:end], delay)
            np.copyto(rows[row, first:end], moved, where=~np.isnan(moved_back(np.zeros(end - first), delay)))
            leads[positions[row]] = rows[row]
            found.append((_Kind(positions[row], "slipped", delay=delay), np.array([[first, end]])))
    return found


def _alone(position: int, lead: Floats, fs: float, *, is_ecg: bool) -> _Found:
    flat = flat_spans(lead, fs, is_ecg=is_ecg)
    clipped = clipped_spans(np.where(mask_of(flat, len(lead)), np.nan, lead), fs)
    found = [(_Kind(position, "invalid"), runs(np.isnan(lead))), (_Kind(position, "flat"), flat)]
    return found + [(_Kind(position, "clipped", rails), np.array([[first, end]])) for first, end, rails in clipped]


def _mask(found: _Found, positions: list[int], length: int, causes: tuple[Cause, ...]) -> Bools:
    mask = np.zeros((len(positions), length), bool)
    for kind, spans in found:
        if len(spans) and kind.cause in causes and kind.position in positions:
            mask[positions.index(kind.position)] |= mask_of(spans, length)
    return mask

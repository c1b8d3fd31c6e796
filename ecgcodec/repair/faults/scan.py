"""Run every fault detector over a recording, a block at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ecgcodec.arrays import Bools, Floats, Ints
from ecgcodec.beats.selection import ecg_leads
from ecgcodec.header import Header, Signal
from ecgcodec.leads import microvolts_per_unit, standard_name
from ecgcodec.repair.faults.flat_clipped import clipped_spans, flat_spans
from ecgcodec.repair.faults.limb_check import check_limbs
from ecgcodec.repair.faults.noise import noisy_spans
from ecgcodec.repair.filters import at_length, mask_of, merge, runs
from ecgcodec.repair.limb_leads import limb_positions
from ecgcodec.repair.recording import Recording
from ecgcodec.repair.result import Cause, Fault

_BLOCK_S = 60.0
_BLOCK_SAMPLES = 2_000_000
_MARGIN_SHARE = 0.12
_LOWEST_ECG_RATE_HZ = 80.0
_MOST_ECG_LEADS = 16
_JOIN_S = 0.5
_SHORTEST_CONTRADICTION_S = 0.2
_DERIVED_NOISE = 0.35  # Of the noisiest limb lead's. A bad electrode puts half as much or more in all but one.
_LIMB_CAUSES: tuple[Cause, ...] = ("identity", "derived")

# A signal's position, first sample, end sample, cause and rails.
_Span = tuple[int, int, int, Cause, tuple[float, float] | None]


def scan(recording: Recording, progress: Callable[[float], None] = lambda share: None) -> list[Fault]:
    """All faults, in order of time. The recording is read a minute at a time, and never across a pause."""
    everything = range(len(recording.header.signals))

    def read(first: int, end: int) -> list[Floats]:
        progress(first / recording.frames)
        return recording.physical(everything, first, end)

    faults = [fault for segment in recording.segments() for fault in _scan(recording.header, read, *segment)]
    return sorted(faults, key=lambda fault: (fault.start_s, fault.position))


def faults_in(header: Header, leads: Sequence[Floats]) -> list[Fault]:
    """The faults of signals in memory, each (samples,) in its unit."""

    def read(first: int, end: int) -> list[Floats]:
        pairs = zip(header.signals, leads, strict=True)
        return [lead[first * signal.per_frame : end * signal.per_frame] for signal, lead in pairs]

    return _scan(header, read, 0, len(leads[0]) // header.signals[0].per_frame)


def _scan(header: Header, read: Callable[[int, int], list[Floats]], first: int, end: int) -> list[Fault]:
    block = max(1, min(_BLOCK_S * header.frame_rate, _BLOCK_SAMPLES / header.frame_samples))
    margin = round(_MARGIN_SHARE * block)
    edges = np.linspace(first, end, max(1, round((end - first) / block)) + 1).round().astype(int).tolist()
    found: dict[tuple[int, Cause, tuple[float, float] | None], list[tuple[int, int]]] = {}
    for start, stop in pairwise(edges):
        low = max(start - margin, first)
        for position, begins, ends, cause, rails in _in_block(header, read(low, min(stop + margin, end))):
            each = header.signals[position].per_frame
            span = max(low * each + begins, start * each), min(low * each + ends, stop * each)
            if span[0] < span[1]:
                found.setdefault((position, cause, rails), []).append(span)
    faults = []
    for (position, cause, rails), spans in found.items():
        signal = header.signals[position]
        rate = header.frame_rate * signal.per_frame
        for begins, ends in merge(np.array(spans)).tolist():
            faults.append(Fault(signal.name, position, begins / rate, ends / rate, cause, rails))
    return _with_rails_paired(faults)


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


def _in_block(header: Header, leads: list[Floats]) -> list[_Span]:
    """Each signal alone, and then the ECG leads against each other."""
    ecg = ecg_leads(header.signals)
    found: list[_Span] = []
    for position, (signal, lead) in enumerate(zip(header.signals, leads, strict=True)):
        found += _alone(position, lead.copy(), header.frame_rate * signal.per_frame, is_ecg=position in ecg)
    ecg.sort(key=lambda position: not standard_name(header.names[position]))
    kinds = [(header.signals[position].per_frame, header.signals[position].step_uv is None) for position in ecg]
    ecg = [position for position, kind in zip(ecg, kinds, strict=True) if kind == kinds[0]][:_MOST_ECG_LEADS]
    if len(ecg) < 2 or header.frame_rate * kinds[0][0] < _LOWEST_ECG_RATE_HZ:
        return found
    signals, rows = [header.signals[position] for position in ecg], np.array([leads[position] for position in ecg])
    lost = [_mask(found, position, rows.shape[1], ("flat", "clipped")) for position in ecg]
    flat = [_mask(found, position, rows.shape[1], ("flat",)) for position in ecg]
    for row, spans, cause in _together(signals, rows, np.array(lost), np.array(flat), header.frame_rate * kinds[0][0]):
        found += [(ecg[row], first, end, cause, None) for first, end in spans.tolist()]
    return found


def _alone(position: int, lead: Floats, fs: float, *, is_ecg: bool) -> list[_Span]:
    invalid, flat = runs(np.isnan(lead)), flat_spans(lead, fs, is_ecg=is_ecg)
    lead[mask_of(flat, len(lead))] = np.nan
    found: list[_Span] = [(position, first, end, "invalid", None) for first, end in invalid.tolist()]
    found += [(position, first, end, "flat", None) for first, end in flat.tolist()]
    found += [(position, first, end, "clipped", rails) for first, end, rails in clipped_spans(lead, fs)]
    return found


def _mask(found: list[_Span], position: int, length: int, causes: tuple[Cause, ...]) -> Bools:
    spans = [(first, end) for own, first, end, cause, _ in found if own == position and cause in causes]
    return mask_of(np.array(spans, np.int64).reshape(-1, 2), length)


def _together(
    signals: list[Signal], leads: Floats, lost: Bools, flat: Bools, fs: float
) -> Iterator[tuple[int, Ints, Cause]]:
    """Row, spans and cause of the faults that show only beside other leads. All arrays are (leads, samples)."""
    limbs, length = limb_positions(signals), leads.shape[1]
    agreed = np.zeros(length, bool)
    if len(limbs) > 2:
        blamed, agreed = check_limbs([signals[row] for row in limbs], leads[limbs], fs)
        derived = _derived_from_flat([signals[row] for row in limbs], flat[limbs], agreed)
        for row, wrong, copied in zip(limbs, blamed, derived, strict=True):
            spans = merge(runs(wrong), _JOIN_S * fs)
            wrong = mask_of(spans[np.diff(spans)[:, 0] >= _SHORTEST_CONTRADICTION_S * fs], length)
            for cause, mask in zip(_LIMB_CAUSES, (wrong, copied), strict=True):
                spans = runs(mask & ~lost[row] & ~np.isnan(leads[row]))
                # What is left beside a flat or clipped stretch is only the blur of the test.
                yield row, spans[np.diff(spans)[:, 0] >= (_JOIN_S if lost[row].any() else 0) * fs], cause
            lost[row] |= wrong | copied
    leads = np.where(lost, np.nan, leads * [[microvolts_per_unit(signal.unit) or 1] for signal in signals])
    found, deviation = noisy_spans(leads, fs, np.isin(np.arange(len(leads)), limbs))
    noisy = np.array([mask_of(spans, length) for spans in found])
    for first, end in runs(np.asarray(noisy[limbs].any(axis=0))).tolist():
        if agreed[first:end].mean() > 0.5:
            levels = np.array([np.nan_to_num(at_length(deviation[row], length)[first:end]).mean() for row in limbs])
            noisy[limbs, first:end] = (levels > max(_DERIVED_NOISE * levels.max(), levels.min()))[:, None]
    for row, mask in enumerate(noisy):
        yield row, runs(mask & ~np.isnan(leads[row])), "noise"


def _derived_from_flat(signals: list[Signal], flat: Bools, agreed: Bools) -> Bools:
    """Recorders measure I and II and compute the rest. If one is flat and the identities hold, those are bad."""
    measured = np.array([standard_name(signal.name) in ("I", "II") for signal in signals])
    derived = np.zeros(flat.shape, bool)
    for first, end in runs(flat[measured].any(axis=0)).tolist():
        derived[~measured, first:end] = agreed[first:end].mean() > 0.9
    return derived

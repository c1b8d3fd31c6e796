"""Repair in electrode space: estimate the noise on one electrode, and take it out of every lead that it touches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ecgcodec.arrays import Bools, Floats
from ecgcodec.leads import LIMB_LEADS, microvolts_per_unit, standard_name
from ecgcodec.record import Record
from ecgcodec.repair.acceptance import BAND_RATE_HZ
from ecgcodec.repair.electrodes import (
    ELECTRODES,
    LIMB_ELECTRODES,
    in_microvolts,
    potentials,
    standard_positions,
    touched_leads,
)
from ecgcodec.repair.estimators.electrode import Noise, estimate_noise
from ecgcodec.repair.faults.limb_check import check_limbs, identities_hold
from ecgcodec.repair.faults.scan import faults_in
from ecgcodec.repair.filters import mask_of
from ecgcodec.repair.gaps import CLEAN, FaultMap
from ecgcodec.repair.limb_leads import limb_positions
from ecgcodec.repair.recording import Recording
from ecgcodec.repair.result import Fault, Stretch

_CONTEXT_S, _PIECE_S, _OVERLAP_S = 20.0, 30.0, 1.0
_SHORTEST_RECORD_S = 2.0
_LOWEST_RATE_HZ = 40.0
_CLEARLY_OFF = 1.5  # Times the expected error. Weaker noise than this is left as it is.
_LIMBS = len(LIMB_ELECTRODES)
_UNTESTED = "the electrode has too few clean samples to measure the error on"
_NO_BETTER = "the estimate is no better than the recorded samples"


@dataclass(frozen=True, eq=False)
class _Correction:
    """The noise of one fault, from sample `first` on. `gains` gives each touched lead's unit per microvolt of it."""

    fault: Fault
    first: int
    noise: Noise
    gains: dict[int, float]

    @property
    def end(self) -> int:
        return self.first + len(self.noise.values)

    @property
    def is_accepted(self) -> bool:
        clear = np.mean(self.noise.values**2) > _CLEARLY_OFF**2 * self.noise.variances.mean()
        return bool(clear) or self.fault.cause == "named"

    def overlap(self, first: int, end: int) -> tuple[slice, slice]:
        """The samples that it shares with `first` to `end`, counted from `first` and from its own start."""
        low, high = max(first, self.first), max(min(end, self.end), first, self.first)
        return slice(low - first, high - first), slice(low - self.first, high - self.first)


def repair_electrodes(
    recording: Recording,
    faults: Sequence[Fault],
    others: Sequence[Fault],
    *,
    screen: bool,
    progress: Callable[[float], None],
) -> tuple[Recording, list[Stretch], list[Fault]]:
    """The recording without the electrode `faults`, a stretch for each touched lead, and the faults that were left.

    Those are left whose leads hold too little to work in electrode space. `others` are the faults of single leads,
    which are kept out of the fits. With `screen`, more such faults are looked for.
    """
    corrections: list[_Correction] = []
    left = []
    for count, fault in enumerate(faults):
        progress(count / len(faults))
        rate = recording.header.frame_rate
        found = [
            _correction(recording, replace(fault, start_s=start_s, end_s=end_s), segment, [*faults, *others], screen)
            for segment in recording.segments()
            if (start_s := max(fault.start_s, segment[0] / rate)) < (end_s := min(fault.end_s, segment[1] / rate))
        ]
        if None in found:
            left.append(fault)
        else:
            corrections += filter(None, found)
    accepted = [correction for correction in corrections if correction.is_accepted]
    stretches = [stretch for each in corrections for stretch in _stretches(recording, each, accepted)]
    return _corrected(recording, accepted), stretches, left


def _correction(
    recording: Recording, fault: Fault, segment: tuple[int, int], known: list[Fault], screen: bool
) -> _Correction | None:
    """A long fault is estimated in pieces, which fade into each other."""
    header, rate = recording.header, recording.rate(fault.position)
    per_frame = header.signals[fault.position].per_frame
    first, end = round(fault.start_s * rate), round(fault.end_s * rate)
    if first == end or rate < _LOWEST_RATE_HZ or (segment[1] - segment[0]) * per_frame < _SHORTEST_RECORD_S * rate:
        return None
    edges = np.linspace(first, end, int((end - first) / (_PIECE_S * rate)) + 2).astype(int).tolist()
    overlap, context = round(_OVERLAP_S * rate), round(_CONTEXT_S * header.frame_rate)
    values, variances = np.zeros((2, end - first))
    pieces: list[Noise] = []
    for start, stop in pairwise(edges):
        stop = min(stop + overlap, end)
        low, high = max(start // per_frame - context, segment[0]), min(stop // per_frame + context, segment[1])
        span = slice(start - low * per_frame, stop - low * per_frame)
        rows, faulty, scale = _load(recording, low, high, [fault, *known], screen)
        if (noise := _piece(rows, faulty, fault, span, rate)) is None:
            return None
        fade = np.minimum(np.arange(1, stop - start + 1) / overlap, 1) if pieces else 1
        part = slice(start - first, stop - first)
        values[part] += fade * (noise.values / scale - values[part])
        variances[part] += fade * (noise.variances / scale**2 - variances[part])
        pieces.append(replace(noise, spread=noise.spread / scale**2))
    weights = touched_leads(header.signals, fault.electrode or "")
    gains = {at: weight / (microvolts_per_unit(header.signals[at].unit) or 1) for at, weight in weights.items()}
    whole = replace(pieces[0], values=values, variances=variances, is_tested=all(each.is_tested for each in pieces))
    return _Correction(fault, first, whole, gains)


def _load(recording: Recording, first: int, end: int, known: list[Fault], screen: bool) -> tuple[Floats, Bools, float]:
    """The potentials (9, samples) of some frames, where each is faulty, and the factor that made them microvolts."""
    standard = standard_positions(recording.header.signals)
    header, positions = recording.header.select(list(standard.values())), list(standard.values())
    leads = recording.physical(positions, first, end)
    start_s, end_s = first / header.frame_rate, end / header.frame_rate
    faults = [
        replace(
            fault,
            position=positions.index(fault.position),
            start_s=fault.start_s - start_s,
            end_s=fault.end_s - start_s,
        )
        for fault in known
        if fault.position in positions and fault.start_s < end_s and fault.end_s > start_s
    ]
    if screen:
        # Noise that is put down to single limb leads is most likely that of the electrode that was named.
        found = faults_in(header, leads, by_electrode=True)
        faults += [
            each
            for each in found
            if each.electrode or each.cause != "noise" or standard_name(each.lead) not in LIMB_LEADS
        ]
    rows, scale = in_microvolts(header.signals, np.array(leads))
    faulty, rate = np.zeros((len(ELECTRODES), rows.shape[1]), bool), header.frame_rate * header.signals[0].per_frame
    for fault in faults:
        if fault.electrode:
            spans = np.rint([[fault.start_s * rate, fault.end_s * rate]]).astype(np.int64)
            faulty[ELECTRODES.index(fault.electrode)] |= mask_of(spans, rows.shape[1])
    fault_map = FaultMap(header, [fault for fault in faults if not fault.electrode and fault.cause != "slipped"])
    for position, (row, lead) in enumerate(zip(rows, leads, strict=True)):
        row[fault_map.causes(position, 0, lead) != CLEAN] = np.nan
    if len(limbs := limb_positions(header.signals)) > 2:
        stored = np.where(np.isnan(rows), np.nan, leads)[limbs]
        if not identities_hold(stored, *check_limbs([header.signals[at] for at in limbs], stored, rate)):
            rows[limbs] = np.nan
    return potentials(list(standard), rows), faulty, scale


def _piece(rows: Floats, faulty: Bools, fault: Fault, span: slice, fs: float) -> Noise | None:
    """Refer all potentials to the sound limb electrodes, so that the noise is in the target alone."""
    electrode = ELECTRODES.index(fault.electrode or "")
    has_limbs = not np.isnan(rows[0, span]).all()
    standing = np.count_nonzero(np.ptp(rows[_LIMBS:, span], axis=1) == 0)
    faulty = faulty | np.isnan(rows)
    sound = ~faulty[:, span].any(axis=1) & (faulty[:, ~faulty[electrode]].sum(axis=1) <= (~faulty[electrode]).sum() / 2)
    limbs = np.flatnonzero(sound[:_LIMBS])
    if np.isnan(rows[electrode, span]).any() or standing or sound.sum() < 2 or (has_limbs and not len(limbs)):
        return None
    rows = rows - (rows[limbs].mean(axis=0) if len(limbs) else 0)
    sound[limbs] = len(limbs) > 1
    clean = ~(faulty[sound].any(axis=0) | faulty[limbs].any(axis=0) | faulty[electrode])
    chest = np.flatnonzero(sound) >= _LIMBS
    return estimate_noise(
        rows[electrode], np.where(faulty, np.nan, rows)[sound], chest, span, clean, fs, is_off=fault.cause == "off"
    )


def _stretches(recording: Recording, correction: _Correction, accepted: list[_Correction]) -> list[Stretch]:
    """A lead's expected error includes that of any other electrode that is repaired at the same time."""
    fault, noise, filled = correction.fault, correction.noise, correction.is_accepted
    rate = recording.rate(fault.position)
    overlapping = [
        each
        for each in accepted
        if each is not correction and each.first < correction.end and each.end > correction.first
    ]
    edges = np.arange(0, len(noise.values), max(1, int(rate / BAND_RATE_HZ)))
    stretches = []
    for position, gain in correction.gains.items():
        signal, squares = recording.header.signals[position], gain**2 * noise.variances
        for other in overlapping:
            here, there = other.overlap(correction.first, correction.end)
            squares[here] += other.gains.get(position, 0) ** 2 * other.noise.variances[there]
        squares += (signal.dtype == "int32") / signal.gain**2 / 12
        stretch = Stretch(
            signal.name,
            position,
            correction.first / rate,
            correction.end / rate,
            fault.cause,
            signal.unit,
            filled,
            method="blend",
            expected_error=float(np.sqrt(squares.mean())),
            expected_q1=max(0.0, 1 - float(noise.variances.mean()) / noise.spread) if noise.spread else 0.0,
            reason=("" if noise.is_tested else _UNTESTED) if filled else _NO_BETTER,
            weights=noise.shares,
            band=np.sqrt(np.add.reduceat(squares, edges) / np.diff(edges, append=len(squares))) if filled else None,
            electrode=fault.electrode,
        )
        stretches.append(stretch)
    return stretches


def _corrected(recording: Recording, corrections: list[_Correction]) -> Recording:
    header = recording.header

    def read(first: int, end: int) -> Record:
        block = recording.read(first, end)
        samples = list(block.samples)
        for position, signal in enumerate(header.signals):
            noise = np.zeros(len(samples[position]))
            for correction in corrections:
                if gain := correction.gains.get(position):
                    here, there = correction.overlap(first * signal.per_frame, end * signal.per_frame)
                    noise[here] += gain * correction.noise.values[there]
            changed = (noise != 0) & signal.is_valid(samples[position])
            samples[position] = samples[position].copy()
            samples[position][changed] = signal.to_stored(
                signal.to_physical(samples[position][changed]) - noise[changed]
            )
        return replace(block, samples=tuple(samples))

    return Recording(header, recording.frames, read) if corrections else recording

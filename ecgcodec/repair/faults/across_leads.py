"""The faults that show only beside other ECG leads. Each detector is run without what those before it found."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Bools, Floats, Ints
from ecgcodec.header import Signal
from ecgcodec.leads import CHEST_LEADS, standard_name
from ecgcodec.repair.electrodes import ELECTRODES, in_microvolts, lead_matrix, potentials, standard_positions
from ecgcodec.repair.faults.electrode_noise import (
    ATRIAL_ELECTRODES,
    detached_electrode,
    electrode_spans,
    usable_electrodes,
)
from ecgcodec.repair.faults.limb_check import check_limbs, identities_hold
from ecgcodec.repair.faults.noise import SHORTEST_RECORD_S, noisy_spans
from ecgcodec.repair.filters import at_length, mask_of, merge, runs, smooth
from ecgcodec.repair.limb_leads import limb_positions
from ecgcodec.repair.result import Cause

_JOIN_S = 0.5
_SHORTEST_CONTRADICTION_S = 0.2
_DERIVED_NOISE = 0.35  # Of the noisiest limb lead's. A bad electrode puts half as much or more in all but one.
_SILENT_UV, _SILENT_WIDTH_S, _SHORTEST_SILENCE_S = 15.0, 0.05, 1.2
_BEAT_UV = 250.0
_BIPOLAR = {"I": (0, 1), "II": (0, 2), "III": (1, 2)}  # The two electrodes of each, as indices of ELECTRODES.


class Finding(NamedTuple):
    """`spans` (count, 2) of one lead or, if `electrode` is given, of all the leads that it touches."""

    row: int
    spans: Ints
    cause: Cause
    electrode: str | None = None


class LeadBlock:
    """ECG `leads` (leads, samples) of one rate, with where each is `flat`, and where it is `lost` to any fault so far.

    `checked` collects the names of the checks that could run.
    """

    def __init__(self, signals: Sequence[Signal], leads: Floats, lost: Bools, flat: Bools, fs: float) -> None:
        self.signals, self.leads, self.lost, self.flat, self.fs = signals, leads, lost | np.isnan(leads), flat, fs
        self._is_quiet = False
        self.checked: set[str] = set()
        self._limbs, self._standard = limb_positions(signals), standard_positions(signals)
        self._microvolts = in_microvolts(signals, leads)[0]
        self._agreed, self._identities_hold = np.zeros(leads.shape[1], bool), True

    def findings(self, *, by_electrode: bool) -> Iterator[Finding]:
        yield from self._contradictions()
        if by_electrode and self._identities_hold:
            yield from self._detached()
        yield from self._derived()
        if by_electrode and self._identities_hold:
            yield from self._electrode_noise()
        yield from self._lead_noise(by_electrode)

    def _potentials(self, hidden: Bools) -> Floats:
        rows = list(self._standard.values())
        return potentials(list(self._standard), np.where(hidden[rows], np.nan, self._microvolts[rows]))

    def _contradictions(self) -> Iterator[Finding]:
        if len(self._limbs) == 2:  # Two limb leads are all that was measured, and cannot disagree.
            self.checked.add("identity")
        if len(self._limbs) < 3:
            return
        limbs = self.leads[self._limbs]
        flagged, self._agreed = check_limbs([self.signals[row] for row in self._limbs], limbs, self.fs)
        self._identities_hold = identities_hold(limbs, flagged, self._agreed)
        if len(self._limbs) > 3:
            self.checked.add("identity")
        for row, wrong in zip(self._limbs, flagged, strict=True):
            spans = merge(runs(wrong), _JOIN_S * self.fs)
            spans = spans[np.diff(spans)[:, 0] >= _SHORTEST_CONTRADICTION_S * self.fs]
            yield self._new_in(row, mask_of(spans, len(wrong)), "identity")

    def _derived(self) -> Iterator[Finding]:
        """Recorders measure I and II and compute the rest. If one is flat and the identities hold, those are bad."""
        measured = [row for row in self._limbs if standard_name(self.signals[row].name) in ("I", "II")]
        spans = [
            span
            for span in runs(np.asarray(self.flat[measured].any(axis=0))).tolist()
            if self._agreed[slice(*span)].mean() > 0.9
        ]
        for row in self._limbs if spans else []:
            if row not in measured:
                yield self._new_in(row, mask_of(np.array(spans), len(self._agreed)), "derived")

    def _new_in(self, row: int, mask: Bools, cause: Cause) -> Finding:
        """What is left beside a stretch that is lost already is only the blur of the test."""
        spans = runs(mask & ~self.lost[row])
        shortest = _JOIN_S * self.fs if (self.lost[row] & ~np.isnan(self.leads[row])).any() else 0
        self.lost[row] |= mask
        return Finding(row, spans[np.diff(spans)[:, 0] >= shortest], cause)

    def _detached(self) -> Iterator[Finding]:
        """An amplifier's open input floats to the ground on the leg, so the lead between two limbs may go flat."""
        for row, pair in ((self._standard[name], pair) for name, pair in _BIPOLAR.items() if name in self._standard):
            others = [other for other in self._limbs if other != row]
            for first, end in self._silences(row, others).tolist():
                span, hidden = slice(first, end), self.lost.copy()
                if self.lost[others, span].any() or (len(others) > 1 and self._agreed[span].mean() < 0.9):
                    continue
                hidden[row, span] = False
                if (electrode := detached_electrode(self._potentials(hidden), span, pair, self.fs)) is not None:
                    self.flat[row, span] = False
                    yield self._of_electrode(electrode, np.array([[first, end]]), "off")

    def _silences(self, row: int, others: list[int]) -> Ints:
        """Where a lead is flat, or shows only the amplifier's noise while one of `others` has beats."""
        lead, blur = self._microvolts[row], round(3 * _SILENT_WIDTH_S * self.fs)
        spans = runs(np.abs(lead - smooth(lead, _SILENT_WIDTH_S * self.fs)) < _SILENT_UV)
        silent = [
            (max(first - blur, 0), min(end + blur, len(lead)))
            for first, end in spans[np.diff(spans)[:, 0] >= _SHORTEST_SILENCE_S * self.fs].tolist()
            if (np.ptp(self._microvolts[others, first:end], axis=1) > _BEAT_UV).any()
        ]
        return merge(np.vstack([runs(self.flat[row]), *silent]))

    def _electrode_noise(self) -> Iterator[Finding]:
        found = self._potentials(self.lost)
        if len(rows := usable_electrodes(found, self.fs)):
            self.checked.add("electrode")
            faults, is_quiet = electrode_spans(found, rows, self.fs)
            covered = len(self._standard) == len(self.signals) and len(rows) == len(self.signals) - len(self._limbs) + 3
            self._is_quiet = is_quiet and covered
            for electrode, spans, kind in faults:
                # A repeating change is taken as lost all the same, so that no later detector calls it noise.
                finding = self._of_electrode(electrode, spans, "jump" if kind == "jump" else "noise")
                if kind != "repeating":
                    yield finding

    def _of_electrode(self, electrode: int, spans: Ints, cause: Cause) -> Finding:
        rows = np.array(list(self._standard.values()))[lead_matrix(list(self._standard))[:, electrode] != 0]
        self.lost[rows] |= mask_of(spans, self.lost.shape[1])
        return Finding(int(rows[0]), spans, cause, ELECTRODES[electrode])

    def _lead_noise(self, by_electrode: bool) -> Iterator[Finding]:
        length, limbs = self.lost.shape[1], self._limbs
        if np.count_nonzero(np.count_nonzero(~np.isnan(self.leads), axis=1) >= SHORTEST_RECORD_S * self.fs) > 1:
            self.checked.add("noise")
        if self._is_quiet:
            return
        leads = np.where(self.lost, np.nan, self._microvolts)
        found, deviation = noisy_spans(leads, self.fs, np.isin(np.arange(len(leads)), limbs))
        noisy = np.array([mask_of(spans, length) for spans in found])
        for first, end in runs(np.asarray(noisy[limbs].any(axis=0))).tolist():
            if self._agreed[first:end].mean() > 0.5:
                levels = np.array([np.nan_to_num(at_length(deviation[row], length)[first:end]).mean() for row in limbs])
                noisy[limbs, first:end] = (levels > max(_DERIVED_NOISE * levels.max(), levels.min()))[:, None]
        chest = {row: name for name, row in self._standard.items() if by_electrode and name in CHEST_LEADS}
        for row in np.flatnonzero(noisy.any(axis=1)).tolist():
            may_be_atrial = "electrode" in self.checked and chest.get(row) in ATRIAL_ELECTRODES
            if not (may_be_atrial and noisy[row].mean() > 0.5):
                yield Finding(row, runs(noisy[row] & ~self.lost[row]), "noise", chest.get(row))

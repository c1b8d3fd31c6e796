"""What the viewer shows of one record. Each method answers one request of the page, and decodes only what it needs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.beats.detect import detect_beats
from ecgcodec.beats.selection import ecg_leads
from ecgcodec.comparison.alignment import Pair, Recording
from ecgcodec.comparison.scoring import record_comparison, tally
from ecgcodec.comparison.traces import severity
from ecgcodec.errors import UsageError
from ecgcodec.header import Signal
from ecgcodec.leads import CHEST_LEADS, LIMB_WEIGHTS, standard_name
from ecgcodec.limits import BLOCK_SAMPLES
from ecgcodec.report.template import base64_text
from ecgcodec.report.text import number, safe
from ecgcodec.report.view.labels import Labels, history_marks

Answer = dict[str, Any]

MAX_WINDOW_SAMPLES = 1 << 24
_SHORT_SAMPLES = 1 << 23  # Up to this, the page scans the whole record without being asked.
_HIGHEST_RATE_HZ = 2000.0  # A faster signal is drawn by its extremes, so that a pacing spike keeps its height.
_RATE_POINTS = 600
_LEAST_RATE_S = 5.0


@dataclass(frozen=True)
class RecordView:
    """Frames `first` to `end` of a recording. `pair` matches it, on its `original` side, with the one to overlay."""

    recording: Recording
    first: int
    end: int
    labels: Labels
    pair: Pair | None = None
    problems: tuple[str, ...] = ()
    is_anonymous: bool = False

    @property
    def span_s(self) -> tuple[float, float]:
        return self.first / self.recording.header.frame_rate, self.end / self.recording.header.frame_rate

    def anonymous(self) -> "RecordView":
        """Without the name, date, comments and free text, any of which may identify the patient."""
        return replace(self, labels=self.labels.without_free_text(), problems=(), is_anonymous=True)

    def describe(self) -> Answer:
        header = self.recording.header
        marks, estimates = history_marks(header, self.span_s)
        leads = [_lead(signal, at, estimates[at]) for at, signal in enumerate(header.signals)]
        for name, weights in self._derived.items():
            lead = _lead(header.signals[next(iter(weights))], 0, [run for at in weights for run in estimates[at]])
            leads.append(lead | {"name": name, "standard": name, "is_derived": True})
        comments = [f"Start: {header.start}"] * bool(header.start) + list(header.comments)
        return {
            "name": "ECG" if self.is_anonymous else safe(self.recording.name),
            "fs": header.frame_rate * max(signal.per_frame for signal in header.signals),
            "span_s": self.span_s,
            "leads": leads,
            "marks": marks,
            "comments": [] if self.is_anonymous else list(map(safe, comments)),
            "events_s": self.labels.events_s(*self.span_s),
            "has_original": self.pair is not None,
            "is_short": (self.end - self.first) * header.frame_samples <= _SHORT_SAMPLES,
            "problems": list(map(safe, self.problems)),
        }

    def window(self, start_s: float, seconds: float) -> Answer:
        """Voltages are in millivolts, and other signals in their own unit."""
        header = self.recording.header
        first, end = self._frames(start_s, seconds)
        if (end - first) * header.frame_samples > MAX_WINDOW_SAMPLES:
            raise UsageError(f"A page of this record has over {MAX_WINDOW_SAMPLES:,} samples. Choose fewer --leads.")
        record = self.recording.read(first, end)
        values = [record.lead(at) * _scale(signal) for at, signal in enumerate(header.signals)]
        originals: dict[int, Floats] = {}
        if self.pair:
            for lead, (_, other) in zip(self.pair.leads, self.pair.read(first, end), strict=True):
                originals[lead.positions[0]] = lead.other.to_physical(other) * lead.scale * _scale(lead.original)
        rates = record.rates
        for weights in self._derived.values():
            if weights.keys() <= originals.keys():
                originals[len(values)] = np.sum([weight * originals[at] for at, weight in weights.items()], axis=0)
            values.append(np.sum([weight * values[at] for at, weight in weights.items()], axis=0))
            rates.append(rates[next(iter(weights))])
        return {
            "start_s": first / header.frame_rate,
            "clock": "" if self.is_anonymous else safe(header.cut(first, end).start),
            "leads": [_trace(values[at], originals.get(at), fs) for at, fs in enumerate(rates)],
            "annotations": self.labels.between(first / header.frame_rate, end / header.frame_rate),
        }

    def rates(self, start_s: float, most_samples: int = BLOCK_SAMPLES) -> Answer:
        """The median heart rate of equal stretches from `start_s` on, and where to go on from, if anywhere."""
        header, (from_s, to_s) = self.recording.header, self.span_s
        if not (positions := ecg_leads(header.signals)):
            return {"rates": [], "next_s": None}
        first, end = self._frames(start_s, most_samples / header.frame_samples / header.frame_rate)
        record = self.recording.read(first, end).select(positions)
        beats_s = detect_beats(record.physical.T, record.fs) / record.fs
        count = max(1, round(record.seconds / max(_LEAST_RATE_S, (to_s - from_s) / _RATE_POINTS)))
        edges_s = np.linspace(0, record.seconds, count + 1)
        groups = np.split(np.diff(beats_s), np.searchsorted(beats_s[1:], edges_s[1:-1]))
        times_s = first / header.frame_rate + (edges_s[:-1] + edges_s[1:]) / 2
        rates = [round(60 / np.median(group)) if len(group) else None for group in groups]
        return {
            "rates": list(zip(times_s, rates, strict=True)),
            "next_s": end / header.frame_rate if end < self.end else None,
        }

    def worst(self) -> Answer:
        """The lead and time of the largest error."""
        none = {"lead": None, "time_s": 0, "text": "No sample differs from the original."}
        if not self.pair:
            return none
        pair = replace(self.pair, first=self.first, end=self.end)
        leads = record_comparison(pair, tally(pair)).leads
        at = max(range(len(leads)), key=lambda at: severity(leads[at].figures))
        errors, unpaired = leads[at].figures, sum(lead.lost + lead.filled for lead in leads)
        rest = f" {unpaired:,} samples are valid in only one of the two." if unpaired else ""
        if not any(severity(errors)):
            return none | ({"text": f"No valid sample differs.{rest}"} if rest else {})
        size = f"{number(errors.max_error_uv)} \u00b5V" if errors.max_error_uv else f"PRDN {number(errors.prdn)}%"
        text = f"Largest error: {size}, in {safe(leads[at].name)} at {leads[at].worst_s:.3f} s.{rest}"
        return {"lead": pair.leads[at].positions[0], "time_s": leads[at].worst_s, "text": text}

    def _frames(self, start_s: float, seconds: float) -> tuple[int, int]:
        rate = self.recording.header.frame_rate
        first = math.floor(min(max(start_s * rate + 1e-6, self.first), self.end - 1))
        return first, math.ceil(min(max((start_s + seconds) * rate - 1e-6, first + 1), self.end))

    @cached_property
    def _derived(self) -> dict[str, dict[int, float]]:
        """The limb leads that a file of eight leads leaves out, as weights on the positions of I and II."""
        signals = self.recording.header.signals
        places = {standard_name(signal.name): at for at, signal in enumerate(signals) if signal.step_uv}
        if not places.keys() >= {"I", "II", *CHEST_LEADS} or len({signals[at].per_frame for at in places.values()}) > 1:
            return {}
        sources = places["I"], places["II"]
        return {
            name: dict(zip(sources, both, strict=True)) for name, both in LIMB_WEIGHTS.items() if name not in places
        }


def _lead(signal: Signal, position: int, estimates: list[tuple[float, float]]) -> Answer:
    return {
        "name": standard_name(signal.name) or safe(signal.name) or f"#{position}",
        "standard": standard_name(signal.name),
        "unit": safe(signal.unit),
        "is_voltage": signal.step_uv is not None,
        "estimates": estimates,
    }


def _scale(signal: Signal) -> float:
    return 1.0 if signal.step_uv is None else signal.step_uv * abs(signal.gain) / 1000


def _trace(values: Floats, original: Floats | None, fs: float) -> Answer:
    rows = {"values": values} | ({} if original is None else {"original": original, "error": values - original})
    if fs > _HIGHEST_RATE_HZ:
        group = math.ceil(2 * fs / _HIGHEST_RATE_HZ)
        starts, fs = np.arange(0, len(values), group), 2 * fs / group
        rows = {
            name: np.column_stack([np.fmin.reduceat(row, starts), np.fmax.reduceat(row, starts)])
            for name, row in rows.items()
        }
    with np.errstate(over="ignore"):
        return {"fs": fs} | {name: base64_text(row.astype("<f4").tobytes()) for name, row in rows.items()}

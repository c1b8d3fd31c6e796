"""What is written beside the traces: annotations, and the marks of a lossy or repaired copy."""

import re
from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple

from ecgcodec.comparison.alignment import Recording
from ecgcodec.formats import embedded_annotations, parse_annotations
from ecgcodec.header import Header, timed_marks
from ecgcodec.history import history_of, in_brief
from ecgcodec.report.text import safe

Span = tuple[float, float]

_ROUTINE = frozenset("NLR/()ptu")  # Conducted and paced beats, and the marks of waves. All else is an event.
_ESTIMATE = "Estimate"
_OWN_NOTE = re.compile(r"\(?(estimate|moved) .*")  # The header's marks say the same.
_RHYTHM = re.compile(r"\((AB|AFIB|AFL|B|BII|IVR|N|NOD|P|PREX|SBR|SVTA|T|VF|VFL|VT)")
_LONGEST_TEXT = 60
_MOST_EVENTS = 20_000


class Label(NamedTuple):
    """`standard` is as much of `text` as comes from a fixed list, and so cannot identify a patient."""

    time_s: float
    text: str
    is_event: bool
    standard: str = ""


@dataclass(frozen=True)
class Labels:
    """A record's annotations, in order of time."""

    labels: list[Label]

    @classmethod
    def of(cls, recording: Recording) -> "Labels":
        """From the record's own file, its pauses, and the WFDB annotation files beside it."""
        header = recording.header
        labels = [Label(frame / header.frame_rate, "pause", True, "pause") for frame, _ in header.breaks]
        for time_s, text in embedded_annotations(recording.origin(), recording.name, header, recording.frames):
            if not history_of([text.removeprefix("# ")]):
                labels.append(Label(time_s, text, True))
        for found in filter(None, map(parse_annotations, recording.side_files())):
            times_s = (found.frames / (found.fs or header.frame_rate)).tolist()
            labels += filter(None, map(_wfdb_label, times_s, found.symbols, found.notes))
        return cls(sorted(labels))

    def without_free_text(self) -> "Labels":
        return Labels([label._replace(text=label.standard) for label in self.labels if label.standard])

    def between(self, start_s: float, end_s: float) -> list[tuple[float, str, bool]]:
        labels = dict.fromkeys(self._within(start_s, end_s))
        return [(label.time_s, safe(label.text[:_LONGEST_TEXT]), label.is_event) for label in labels]

    def events_s(self, start_s: float, end_s: float) -> list[float]:
        """The times of the events, of which only the first is kept where very many lie close together."""
        events = [label.time_s for label in self._within(start_s, end_s) if label.is_event]
        return sorted({int((at - start_s) / (end_s - start_s) * _MOST_EVENTS): at for at in events[::-1]}.values())

    def _within(self, start_s: float, end_s: float) -> list[Label]:
        return self.labels[bisect_left(self.labels, (start_s,)) : bisect_left(self.labels, (end_s,))]


def _wfdb_label(time_s: float, symbol: str, note: str) -> Label | None:
    standard = symbol if len(symbol) == 1 else ""
    if not note:
        return Label(time_s, symbol, symbol not in _ROUTINE, standard)
    if _RHYTHM.fullmatch(note):
        return Label(time_s, note, True, note)
    if _OWN_NOTE.fullmatch(note):
        return None
    return Label(time_s, note if symbol in '+"' else f"{symbol} {note}", symbol not in _ROUTINE, standard)


def history_marks(header: Header, span_s: Span) -> tuple[list[tuple[str, str]], list[list[Span]]]:
    """Each kind of change that the samples have had, and each signal's estimated stretches within `span_s`."""
    estimates: list[list[Span]] = [[] for _ in header.signals]
    for line, mark in timed_marks(header).items():
        start_s, end_s = max(float(mark["start"]), span_s[0]), min(float(mark["end"]), span_s[1])
        if line.startswith(_ESTIMATE) and start_s < end_s:
            # A lead that was renamed since may be any of them.
            for at in [at for at, name in enumerate(header.names) if name == mark["lead"]] or range(len(estimates)):
                estimates[at].append((start_s, end_s))
    brief = in_brief(history_of(header.comments))
    return [("estimate" if line.startswith(_ESTIMATE) else "change", safe(line)) for line in brief], estimates

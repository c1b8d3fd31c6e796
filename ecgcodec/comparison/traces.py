"""The stretch of a comparison that is worth drawing."""

import math
from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.comparison.alignment import Pair
from ecgcodec.comparison.scoring import RecordComparison
from ecgcodec.leads import standard_name
from ecgcodec.metrics import Figures

FEW_LEADS = 4


@dataclass(frozen=True, eq=False)
class Trace:
    """A stretch of one lead on both sides: (samples,) float64 in `unit`, NaN where invalid."""

    name: str
    unit: str
    fs: float
    start_s: float
    original: Floats
    other: Floats

    @property
    def times_s(self) -> Floats:
        return self.start_s + np.arange(len(self.original), dtype=np.float64) / self.fs


def worst_stretch(pair: Pair, result: RecordComparison) -> list[Trace]:
    """The few seconds around the record's largest error."""
    seconds = 8 if len(pair.leads) <= FEW_LEADS else 4
    rate = pair.original.header.frame_rate
    worst = max(result.leads, key=lambda lead: severity(lead.figures))
    length = min(math.ceil(seconds * rate), pair.end - pair.first)
    first = min(max(pair.first, round(math.floor(worst.worst_s - seconds / 2 + 0.5) * rate)), pair.end - length)
    traces = []
    for lead, (original, other) in zip(pair.leads, pair.read(first, first + length), strict=True):
        signal = lead.original
        values = signal.to_physical(original), lead.other.to_physical(other) * lead.scale
        traces.append(
            Trace(
                standard_name(signal.name) or signal.name, signal.unit, rate * signal.per_frame, first / rate, *values
            )
        )
    return traces


def severity(errors: Figures) -> tuple[float, float]:
    """Orders records or leads from best to worst."""
    return errors.max_error_uv or 0.0, errors.prdn

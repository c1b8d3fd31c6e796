"""How far compression moves what is read off an ECG: wave amplitudes, the ST level, and pacing spikes."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.beats.detect import detect_beats
from ecgcodec.beats.selection import ecg_leads
from ecgcodec.bench.waves import AMPLITUDES, find_spikes, find_waves, spike_heights
from ecgcodec.comparison.alignment import Pair
from ecgcodec.formats.source import spans
from ecgcodec.leads import microvolts_per_unit

SPIKES = "Pacing spike"
MEASURES = (*AMPLITUDES, SPIKES)


@dataclass(frozen=True)
class Change:
    """The absolute change of one measure over `count` readings, to the nearest microvolt."""

    count: int
    median_uv: int
    percentile_95_uv: int
    largest_uv: int


@dataclass
class Changes:
    """For each measure, how many readings moved by each whole number of microvolts, so that memory stays flat."""

    counts: dict[str, Counter[int]] = field(default_factory=lambda: {name: Counter() for name in MEASURES})

    def add(self, other: "Changes") -> None:
        for name, counts in other.counts.items():
            self.counts[name].update(counts)

    def measure(self, pair: Pair) -> None:
        """Read both versions at the places found in the original, in the ECG leads that have the first one's rate."""
        signals = pair.original.header.signals
        leads = [at for at in ecg_leads(signals) if signals[at].step_uv]
        leads = [at for at in leads if signals[at].per_frame == signals[leads[0]].per_frame]
        for first, end in spans(pair.original.frames, pair.original.header.frame_samples) if leads else ():
            records = [side.read(first, end).select(leads) for side in (pair.original, pair.other)]
            scales = np.array([microvolts_per_unit(unit) for unit in records[0].units])
            before, after = (np.ascontiguousarray((record.physical * scales).T) for record in records)
            self._measure(before, after, records[0].fs)

    def _measure(self, before: Floats, after: Floats, fs: float) -> None:
        lead, time = find_spikes(before, fs)
        changes = {SPIKES: spike_heights(after, lead, time, fs) - spike_heights(before, lead, time, fs)}
        if waves := find_waves(before, detect_beats(before, fs), fs):
            changes |= zip(AMPLITUDES, waves.amplitudes(after) - waves.amplitudes(before), strict=True)
        for name, values in changes.items():
            self.counts[name].update(np.rint(np.abs(values[np.isfinite(values)])).astype(np.int64).tolist())

    def summary(self) -> dict[str, Change]:
        """The measures that were read at least once."""
        found = {}
        for name, counts in self.counts.items():
            if counts:
                sizes = np.percentile(list(counts), (50, 95, 100), weights=list(counts.values()), method="inverted_cdf")
                found[name] = Change(counts.total(), *map(int, sizes))
        return found

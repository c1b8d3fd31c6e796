"""A piece of one lead that is to be repaired, with the surroundings that it is fitted on."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.beats.selection import ecg_leads
from ecgcodec.header import Header
from ecgcodec.leads import standard_name
from ecgcodec.repair.faults.scan import faults_in
from ecgcodec.repair.filters import mask_of, merge
from ecgcodec.repair.gaps import CAUSES, CLEAN, FaultMap
from ecgcodec.repair.recording import Recording

_MOST_PREDICTORS = 16
_CONTEXT_S = 600.0
_CONTEXT_SAMPLES = 2_400_000  # Over all signals. This bounds the memory.
_PIECE_SHARE = 0.4
_MARGIN_SHARE = 0.03
_JOIN_S = 1.0
_CLIPPED = CAUSES.index("clipped")


@dataclass(frozen=True, eq=False)
class Window:
    """`leads` are the target and then its predictors, each (samples,) at its own rate, with NaN where not to be used.

    They run over stretches of the recording set end to end. `piece` is the part of the target that is to be repaired,
    and starts at the signal's sample `first`. `causes` and `recorded` hold the piece's faults and its values as they
    came. No estimator reads `recorded`.
    """

    header: Header
    leads: list[Floats]
    piece: slice
    first: int
    causes: Ints
    recorded: Floats

    @property
    def rates(self) -> list[float]:
        return [self.header.frame_rate * signal.per_frame for signal in self.header.signals]


def windows(recording: Recording, fault_map: FaultMap, position: int, *, screen: bool) -> Iterator[Window]:
    """Windows that between them hold all of one signal's faults. None reaches over a pause in the recording.

    With `screen`, faults that `fault_map` does not list are looked for and kept out of the fits too.
    """
    positions = [position, *_predictors(recording.header, position)]
    header = recording.header.select(positions)
    context = max(1, round(min(_CONTEXT_S * header.frame_rate, _CONTEXT_SAMPLES / header.frame_samples)))
    per_frame = header.signals[0].per_frame
    lost = merge((fault_map.spans[position] + np.array([0, per_frame - 1], np.int64)) // per_frame)
    for segment in recording.segments():
        own = lost.clip(*segment)
        own = own[own[:, 0] < own[:, 1]]
        for piece in _pieces(own, max(1, round(_PIECE_SHARE * context))):
            yield _load(recording, fault_map, positions, _surroundings(own, piece, segment, context), piece, screen)


def _predictors(header: Header, position: int) -> list[int]:
    """Of very many signals, ECG leads come first, and then those stored nearest to the target."""
    ecg = set(ecg_leads(header.signals))
    others = [other for other in range(len(header.signals)) if other != position]
    others.sort(key=lambda other: (not standard_name(header.names[other]), other not in ecg, abs(other - position)))
    return sorted(others[:_MOST_PREDICTORS])


def _pieces(lost: Ints, longest: int) -> Iterator[tuple[int, int]]:
    """Stretches of at most `longest` frames that cover `lost`. A gap is cut only if it is longer than that."""
    first, end = 0, 0
    for start, stop in lost.tolist():
        if first < end and stop - first <= longest:
            end = stop
            continue
        if first < end:
            yield first, end
        edges = np.linspace(start, stop, -(-(stop - start) // longest) + 1).round().astype(int).tolist()
        yield from pairwise(edges[:-1])
        first, end = edges[-2:]
    if first < end:
        yield first, end


def _surroundings(lost: Ints, piece: tuple[int, int], segment: tuple[int, int], context: int) -> Ints:
    """Spans of frames: the piece with a margin, and the nearest `context` frames in which the lead is not lost."""
    margin = round(_MARGIN_SHARE * context)
    kept = np.r_[segment[0], lost.ravel(), segment[1]].reshape(-1, 2)
    kept = merge(kept[kept[:, 0] < kept[:, 1]], margin)
    short, long = 0, segment[1] - segment[0]
    while short < long:
        reach = (short + long + 1) // 2
        fits = np.diff(kept.clip(piece[0] - reach, piece[1] + reach)).sum() <= context
        short, long = (reach, long) if fits else (short, reach - 1)
    kept = kept.clip(piece[0] - short, piece[1] + short)
    around = np.clip([piece[0] - margin, piece[1] + margin], *segment)
    return merge(np.vstack([kept[kept[:, 0] < kept[:, 1]], around]))


def _load(
    recording: Recording, fault_map: FaultMap, positions: list[int], spans: Ints, piece: tuple[int, int], screen: bool
) -> Window:
    header = recording.header.select(positions)
    per_frame = header.signals[0].per_frame
    starts = np.r_[0, np.cumsum(np.diff(spans))]
    leads = [np.empty(starts[-1] * signal.per_frame) for signal in header.signals]
    for start, (first, end) in zip(starts[:-1].tolist(), spans.tolist(), strict=True):
        values = recording.physical(positions, first, end)
        if first <= piece[0] < end:
            inside = slice((start + piece[0] - first) * per_frame, (start + piece[1] - first) * per_frame)
            recorded = values[0][(piece[0] - first) * per_frame : (piece[1] - first) * per_frame].copy()
        _hide(values, header, fault_map, positions, first)
        if screen:
            _hide(values, header, FaultMap(header, faults_in(header, values)), list(range(len(values))), 0)
        for lead, signal, part in zip(leads, header.signals, values, strict=True):
            lead[start * signal.per_frame :][: len(part)] = part
    # Filters would read across the places where stretches that lie apart are set end to end.
    reach = round(_JOIN_S * header.frame_rate) * per_frame
    leads[0][mask_of(starts[1:-1, None] * per_frame + [-reach, reach], len(leads[0]))] = np.nan
    causes = fault_map.causes(positions[0], piece[0] * per_frame, recorded)
    return Window(header, leads, inside, piece[0] * per_frame, causes, recorded)


def _hide(leads: list[Floats], header: Header, fault_map: FaultMap, positions: list[int], frame: int) -> None:
    """Set faulty samples to NaN. A clipped predictor stays, since it is right for most of each beat."""
    for index, (lead, signal) in enumerate(zip(leads, header.signals, strict=True)):
        causes = fault_map.causes(positions[index], frame * signal.per_frame, lead)
        lead[causes > (_CLIPPED if index else CLEAN)] = np.nan

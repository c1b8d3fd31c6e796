"""The waveforms that the beat explorer carries: in pieces that it unpacks on demand, thinned to fit a size."""

import zlib
from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Floats
from ecgcodec.beats.analysis import BeatAnalysis
from ecgcodec.beats.patterns import interpolate_gaps
from ecgcodec.beats.recording import Block

INVALID = -(2**31)
_PIECE_S = 30.0
# Each is a rate in Hz, and the most samples that are kept at it. Past the last, leads are dropped.
_RATES = ((1000.0, 2e6), (500.0, 4e6), (250.0, 8e6), (125.0, 24e6))
_POINTS_PER_CYCLE = 3
_FINE_STEPS, _COARSE_STEPS = 500, 150  # In a typical beat's height.


@dataclass(frozen=True)
class Piece:
    """`data` deflates the four byte planes of zigzagged int32 differences, lead after lead."""

    first: int
    length: int
    data: bytes


@dataclass(frozen=True)
class Strips:
    """The first `leads` leads. Sample n lies n / `rate_hz` seconds into the record, and counts `step`s."""

    rate_hz: float
    leads: int
    step: float
    pieces: list[Piece]
    kept_share: float


def pack_strips(analysis: BeatAnalysis, max_bytes: int) -> Strips:
    """Past `max_bytes`, only the pieces with the most unusual beats are kept."""
    recording = analysis._recording
    seconds, all_leads = recording.span_s[1] - recording.span_s[0], len(recording.positions)
    for wanted_hz, most_samples in _RATES:
        factor = max(1, int(recording.fs / max(wanted_hz, _POINTS_PER_CYCLE * analysis.basis.band_hz[1])))
        room = most_samples * factor / (recording.fs * seconds or 1)
        if room >= all_leads:
            break
    leads, rate_hz = int(np.clip(room, 1, all_leads)), recording.fs / factor
    height = np.ptp(np.nan_to_num(analysis.cluster_means[:1]), axis=2).max(initial=0)
    step = float(height or 1) / (_COARSE_STEPS if wanted_hz == _RATES[-1][0] else _FINE_STEPS)
    pieces, length = [], max(1, round(_PIECE_S * rate_hz))
    for block in recording.select(recording.positions[:leads]).blocks() if len(analysis.times_s) else ():
        first, samples = _thinned(block, factor)
        pieces += [_piece(first + at, samples[:, at : at + length] / step) for at in range(0, samples.shape[1], length)]
    kept = _most_unusual(pieces, analysis.times_s * rate_hz, analysis.distances, max_bytes)
    return Strips(rate_hz, leads, step, kept, len(kept) / len(pieces) if pieces else 1.0)


def _thinned(block: Block, factor: int) -> tuple[int, Floats]:
    """Every sample of the block's own whose number divides by `factor`, low-passed, and the first one's new number."""
    from scipy.signal import resample_poly

    leads = block.leads[:, -block.first % factor :]
    first, low, high = (-(-sample // factor) for sample in (block.first, block.low, block.high))
    if factor > 1 and leads.size:
        smooth = np.array([resample_poly(interpolate_gaps(lead), 1, factor, padtype="edge") for lead in leads])
        leads = np.where(np.isnan(leads[:, ::factor]), np.nan, smooth)
    return low, leads[:, low - first : high - first]


def _piece(first: int, steps: Floats) -> Piece:
    values = np.where(np.isnan(steps), INVALID, np.clip(np.rint(steps), INVALID + 1, -INVALID - 1)).astype(np.int32)
    differences = np.diff(values.ravel(), prepend=np.int32(0))
    planes = ((differences << 1) ^ (differences >> 31)).astype("<i4").view(np.uint8).reshape(-1, 4).T
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    return Piece(first, steps.shape[1], packer.compress(planes.tobytes()) + packer.flush())


def _most_unusual(pieces: list[Piece], places: Floats, distances: Floats, max_bytes: int) -> list[Piece]:
    furthest = np.zeros(len(pieces))
    np.maximum.at(furthest, np.searchsorted([piece.first for piece in pieces[1:]], places, "right"), distances)
    order = np.argsort(-furthest, kind="stable")
    fits = np.cumsum([len(pieces[index].data) for index in order]) <= max_bytes
    return [pieces[index] for index in np.sort(order[fits])]

"""Predict each sample of a lead from its own past, its earlier cycles and the leads before it, and code the miss."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossless.beat_template import MARGIN, Cycles, empty_memory
from ecgcodec.codec.lossless.entropy.adaptive import nothing_learnt
from ecgcodec.codec.lossless.entropy.rans import Coder
from ecgcodec.codec.lossless.entropy.student_t import SHAPES, SYMBOLS_A_MISS
from ecgcodec.codec.lossless.linear_segments import PLACES, Lines, code_lead_with_lines
from ecgcodec.codec.lossless.sample_loop import (
    ERRORS,
    MEANS,
    ROWS_A_LEAD,
    SLOPES,
    code_lead,
    lead_settings,
    note_activity,
)

WEIGHT_LIMIT = 1 << 22
WEIGHT_CONTEXTS = 11
TOLERANCE_LIMIT = 1 << 28
LEVEL_LIMITS = ((-320, 320), (0, 96), (0, 96), (0, 320), (0, 160), (0, 160))
OPENING_LIMIT = (0, 312)

_MEAN_TAPS_AHEAD = 2
# A logarithmic scale with eight levels to an octave. Negative levels count from the end.
_SIZES = [(8 + step % 8) << step // 8 for step in range(320)]
_MAGNITUDES = [0, *_SIZES, *(-size for size in reversed(_SIZES))]


class Taps(NamedTuple):
    """How many weights a predictor has on each kind of history. A reach counts samples to either side."""

    order: int
    mean_taps: int
    references: int
    slope_reach: int
    error_reach: int


class LeadModel(NamedTuple):
    """`weights` is (2, terms), outside and inside the QRS window. Of their bits after the point, `shifts` are used.

    `levels` are the scale's weights and `opening` the size of the first misses, all on a logarithmic scale.
    """

    tolerance: int
    first: int
    shape: int
    opening: int
    shifts: tuple[int, int]
    levels: tuple[int, ...]
    has_lines: bool
    weights: Ints


@lru_cache(maxsize=512)
def terms_of(taps: Taps, lead: int) -> Ints:
    """(terms, 3): the row of history, the lag, and the context in which the weight is coded."""
    order, mean_taps, references, slope_reach, error_reach = taps
    own = ROWS_A_LEAD * lead
    terms = [(own + SLOPES, lag, min((lag - 1).bit_length(), 4)) for lag in range(1, order + 1)]
    terms += [(own + MEANS, tap - _MEAN_TAPS_AHEAD, 5) for tap in range(mean_taps)]
    for other in range(lead - 1, max(lead - references, 0) - 1, -1):
        row = ROWS_A_LEAD * other
        terms += [(row + ERRORS, lag, 7 if lag else 6) for lag in range(-error_reach, error_reach + 1)]
        terms += [(row + SLOPES, lag, 9 if lag else 8) for lag in range(-slope_reach, slope_reach + 1)]
        terms += [(row + MEANS, 0, 10)]
    return np.array(terms, np.int64).reshape(-1, 3)


class Predictor:
    """The history of the leads coded so far. `code` codes the next one, and `advance` keeps it."""

    def __init__(self, leads: int, n: int, cycles: Cycles, taps: Taps, lines: Lines | None) -> None:
        self.history = np.zeros((ROWS_A_LEAD * leads, n + 2 * MARGIN), np.int32)
        self.activity = np.zeros(n + 2 * MARGIN, np.int32)
        self.runs, self.memory, self.taps = cycles.runs(n), empty_memory(cycles.span), taps
        self.lines = lines
        self._learnt = self._learning = nothing_learnt(PLACES)
        self.lead = 0

    def row(self, kind: int) -> Array:
        return np.asarray(self.history[ROWS_A_LEAD * self.lead + kind])

    def code(self, coder: Coder, model: LeadModel, samples: Array, marks: Array | None = None) -> None:
        """Write or read int32 `samples`. Either way they end as the decoder sees them. Writing lines needs `marks`."""
        stream, terms = coder.reserve((SYMBOLS_A_MISS + 1) * len(samples)), terms_of(self.taps, self.lead)
        history = self.history, ROWS_A_LEAD * self.lead, self.activity, self.runs, self.memory.copy()
        scale_weights, shape = [_MAGNITUDES[level] for level in model.levels], SHAPES[model.shape]
        settings = lead_settings(scale_weights, model.tolerance, model.first, _MAGNITUDES[model.opening])
        if self.lines and model.has_lines:
            self._learning = self._learnt.copy()
            marks = np.zeros(len(samples), np.uint8) if marks is None else marks
            lines = np.array(self.lines.lengths), self.lines.rounding, marks, self._learning
            code_lead_with_lines(stream, samples, *history, terms, model.weights, shape, settings, *lines)
        else:
            self._learning = self._learnt
            code_lead(stream, samples, *history, terms, model.weights, self.taps.order, shape, settings)

    def advance(self) -> None:
        note_activity(self.row(ERRORS), self.activity)
        self.lead, self._learnt = self.lead + 1, self._learning

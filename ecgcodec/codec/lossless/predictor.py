"""Predict each sample of a lead from its own past, its beat template and the leads before it, and code the residual.

The sample loops are in native/src/lossless/predictor.c. This module keeps their state between leads.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Bools, Bytes, Int32s, Ints
from ecgcodec.codec.lossless.decoder import probability_tables
from ecgcodec.codec.lossless.rans import Writer, list_symbols
from ecgcodec.native import Matrix, Out, c_function

DIFFERENCES, RESIDUALS, TEMPLATE, _ROWS_PER_LEAD = range(4)
WEIGHT_BITS = 16

_MARGIN = 64
_MAX_TERMS = 398
_WEIGHT_CONTEXTS = 11
_SEGMENT_LOGIT_WORDS = 1536
_BEFORE_BEAT_S = 0.28
_QRS_S = (-0.05, 0.06)
_SPAN_S = 1.2
_SHORTEST_CYCLE = 8
_NO_MARKS = np.empty(0, np.uint8)


class Cycles(NamedTuple):
    """Where each beat's cycle starts, perhaps before the first sample. The other fields count samples from there."""

    starts: Ints
    span: int
    qrs_start: int
    qrs_stop: int

    @classmethod
    def around(cls, beats: Ints, fs: float, n: int) -> "Cycles":
        """`beats` are rising sample positions."""
        before = min(round(_BEFORE_BEAT_S * fs), n)
        beats = beats[np.diff(beats, prepend=-_SHORTEST_CYCLE) >= _SHORTEST_CYCLE]
        first, last = (min(max(before + round(edge * fs), 0), 2 * n) for edge in _QRS_S)
        return cls(beats.astype(np.int64) - before, min(round(_SPAN_S * fs), 2 * n), first, last)

    def in_qrs(self, times: Ints) -> Bools:
        origins = np.append(-self.qrs_stop, self.starts)[self.starts.searchsorted(times, "right")]
        return np.asarray((times >= origins + self.qrs_start) & (times < origins + self.qrs_stop))

    def write(self, writer: Writer) -> None:
        writer.integers([len(self.starts)])
        if len(self.starts):
            writer.integers([self.starts[0], *self[1:]])
            writer.table(np.diff(self.starts)[:, None])


class Taps(NamedTuple):
    """How many weights a predictor has on each kind of history. A reach counts samples to either side."""

    order: int
    template_taps: int
    references: int
    difference_reach: int
    residual_reach: int


class Segments(NamedTuple):
    """The lengths that a piece may have, rising from 1, and how a linear segment's samples are rounded.

    A piece's mark is the index of its length.
    """

    lengths: tuple[int, ...]
    rounding: int


class LeadModel(NamedTuple):
    """`weights` is (2, terms), outside and inside the QRS window. Of their bits after the point, `shifts` are used.

    `opening_level` is the size of the first residuals and `scale_levels` are the scale's weights, all logarithmic.
    `marks` holds each piece's mark at its first sample, if the lead has linear segments.
    """

    tolerance: int
    first: int
    shape: int
    opening_level: int
    shifts: tuple[int, ...]
    scale_levels: tuple[int, ...]
    weights: Int32s
    marks: Bytes | None

    def fields(self) -> tuple[int, ...]:
        return *self[:4], *self.shifts, *self.scale_levels, self.marks is not None


class PredictedLead(NamedTuple):
    """`contexts` are those of one set of the model's weights, and `decoded` is what the symbols decode to."""

    model: LeadModel
    contexts: Ints
    symbols: Ints
    decoded: Int32s


class Predictor:
    """The history of the last leads that were coded. `code` tries a model on the next one, and `advance` keeps it.

    `history` is a ring of three rows for each lead, and last their activity. Each row has a margin on both sides.
    `terms` is (terms, 3) for the next lead: a row of the history, a lag, and the context of the weight.
    """

    def __init__(self, leads: int, n: int, cycles: Cycles, taps: Taps, segments: Segments | None) -> None:
        self.cycles, self.taps, self.segments = cycles, taps, segments
        self._slots = min(leads, taps.references + 1)
        self.history = np.empty((_ROWS_PER_LEAD * self._slots + 1, n + 2 * _MARGIN), np.int32)
        self.history[:, :_MARGIN] = self.history[:, -_MARGIN:] = self.history[-1] = 0
        self._state = np.append([0, 0, *taps, *cycles[1:]], cycles.starts)  # It starts with the lead and the peak.
        self._segment_fields = np.array([segments.rounding, *segments.lengths] if segments else [], np.int64)
        self._logits = self._new_logits = np.zeros(_SEGMENT_LOGIT_WORDS, np.int32)
        self.terms = self._terms()

    def row(self, kind: int) -> int:
        """Where in the history the next lead has one of its rows."""
        return _ROWS_PER_LEAD * (int(self._state[0]) % self._slots) + kind

    def fill_history(self, decoded: Int32s, samples: Int32s) -> None:
        """Give the next lead the differences and template of `decoded`, and as residuals what is to be predicted."""
        _fill_history(self._state, self.history, decoded, samples)

    def code(self, model: LeadModel, samples: Int32s) -> PredictedLead:
        decoded = np.empty_like(samples)
        marks = _NO_MARKS if model.marks is None else model.marks
        given = probability_tables(), self._state, self.history, np.array(model.fields()), model.weights

        def write(symbols: Ints) -> int:
            decoded[:], self._new_logits = samples, self._logits.copy()
            return _write_lead(symbols, *given, self._segment_fields, marks, self._new_logits, decoded)

        return PredictedLead(model, self.terms[:, 2], list_symbols(write, 3 * len(samples)), decoded)

    def advance(self) -> None:
        self._state[:2] = self._state[0] + 1, _advance_predictor(self._state, self.history)
        self._logits, self.terms = self._new_logits, self._terms()

    def write(self, writer: Writer, leads: Sequence[PredictedLead]) -> None:
        """Write the leads that were kept, after all that is needed to decode them."""
        self.cycles.write(writer)
        writer.table([self.taps])
        writer.table([lead.model.fields() for lead in leads])
        weights = [lead.model.weights >> WEIGHT_BITS - np.array(lead.model.shifts)[:, None] for lead in leads]
        contexts = [lead.contexts + offset for lead in leads for offset in (0, _WEIGHT_CONTEXTS)]
        writer.integers(np.concatenate(weights, axis=None), np.concatenate(contexts))
        if self.segments and any(lead.model.marks is not None for lead in leads):
            writer.integers([len(self.segments.lengths) - 1, self.segments.rounding])
            writer.table([[length] for length in self.segments.lengths[1:]])
        writer.pieces += [lead.symbols for lead in leads]

    def _terms(self) -> Ints:
        terms = np.empty((_MAX_TERMS, 3), np.int64)
        return terms[: _list_terms(self._state[2:][: len(self.taps)], int(self._state[0]), self._slots, terms)]


@c_function
def _list_terms(taps: Ints, lead: int, slots: int, terms: Out[Ints]) -> int:
    """List a lead's terms, and return their number."""


@c_function
def _fill_history(state: Ints, history: Matrix[Out[Int32s]], decoded: Int32s, samples: Int32s) -> None:
    """See `Predictor.fill_history`."""


@c_function
def _write_lead(
    symbols: Out[Ints],
    tables: Int32s,
    state: Ints,
    history: Matrix[Out[Int32s]],
    model: Ints,
    weights: Int32s,
    segments: Ints,
    marks: Bytes,
    segment_logits: Out[Int32s],
    samples: Out[Int32s],
) -> int:
    """List the next lead's symbols, and return their number. `samples` end as the decoder will have them."""


@c_function
def _advance_predictor(state: Ints, history: Matrix[Out[Int32s]]) -> int:
    """Add the last lead's residuals to the activity, and return the largest size in the history."""

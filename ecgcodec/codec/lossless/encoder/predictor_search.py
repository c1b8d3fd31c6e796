"""Choose how to code each independent lead, by fitting models and trying them."""

import math
from collections.abc import Sequence

import numpy as np

from ecgcodec.arrays import Int32s
from ecgcodec.beats.detect import detect_beats
from ecgcodec.codec.lossless.encoder.predictor_fit import Fitter, choose_taps
from ecgcodec.codec.lossless.encoder.segment_search import INSIDE, find_segments, mark_pieces
from ecgcodec.codec.lossless.independent_leads import IndependentLeads, StoredRange
from ecgcodec.codec.lossless.predictor import Cycles, LeadModel, PredictedLead, Predictor
from ecgcodec.codec.lossless.rans import count_bits

_FEWEST_PREDICTED = 16
_BEAT_LEADS = 8
_MODEL_BITS, _BITS_PER_WEIGHT = 60, 4
_OSCILLATION_BITS = 1.2  # Below this many bits a sample, a quantiser in the predictor's loop may set it oscillating.
_SEGMENT_TRIES = 2  # Segments are given up once they have lost on so many leads in a row.
_LEAST_INSIDE = 0.15  # The share of a lead that segments must pass over.


def code_independent_leads(rows: Sequence[Int32s], fs: float, tolerances: Sequence[int]) -> IndependentLeads:
    """`rows` are of one length, above zero."""
    ranges = list(map(StoredRange.of, rows, tolerances))
    varied = [lead for lead, stored in enumerate(ranges) if stored.top and len(rows[0]) >= _FEWEST_PREDICTED]
    if not varied:
        return IndependentLeads(rows, ranges, {}, None)
    search = _Search([rows[lead] for lead in varied], fs, exact=not any(tolerances))
    predicted = {lead: coding for lead in varied if (coding := search.code(rows[lead], ranges[lead]))}
    return IndependentLeads(rows, ranges, predicted, search.predictor)


class _Search:
    """Codes rows one after another with one predictor."""

    def __init__(self, rows: Sequence[Int32s], fs: float, *, exact: bool) -> None:
        n = len(rows[0])
        beats = detect_beats(np.array(rows[:: -(-len(rows) // _BEAT_LEADS)], np.float64), fs)
        segments, self.sure_of_segments = find_segments(rows) if exact else (None, False)
        taps = choose_taps(len(rows), n, segments=self.sure_of_segments)
        self.predictor = Predictor(len(rows), n, Cycles.around(beats, fs, n), taps, segments)
        self.fitter = Fitter(self.predictor, n)
        self.segment_tries = _SEGMENT_TRIES if segments else 0

    def code(self, samples: Int32s, stored: StoredRange) -> PredictedLead | None:
        """The next lead's best coding, or None if storing it is no larger."""
        tries = self._near_lossless_tries(samples, stored) if stored.tolerance else self._exact_tries(samples)
        bits, best = min((_bits(coding), number) for number, coding in enumerate(tries))
        if bits >= len(samples) * math.log2(stored.top + 1):
            return None
        if best != len(tries) - 1:
            self.predictor.code(tries[best].model, samples)  # Later leads draw on the history that the last try leaves.
        self.predictor.advance()
        return tries[best]

    def _exact_tries(self, samples: Int32s) -> list[PredictedLead]:
        tries = []
        marks = (
            mark_pieces(samples, self.predictor.segments) if self.predictor.segments and self.segment_tries else None
        )
        if marks is not None and np.count_nonzero(marks == INSIDE) > _LEAST_INSIDE * len(samples):
            tries.append(self.predictor.code(self.fitter.fit(samples, samples, 0, marks=marks), samples))
        if not (tries and self.sure_of_segments):
            tries.append(self.predictor.code(self.fitter.fit(samples, samples, 0), samples))
        if len(tries) > 1:
            self.segment_tries = _SEGMENT_TRIES if _bits(tries[0]) < _bits(tries[1]) else self.segment_tries - 1
        return tries

    def _near_lossless_tries(self, samples: Int32s, stored: StoredRange) -> list[PredictedLead]:
        """The predictor works on its own output, which only a try can show.

        Where it oscillates, a model that predicts no change is cheaper.
        """

        def code(model: LeadModel) -> PredictedLead:
            return self.predictor.code(model, samples)

        first = code(self.fitter.fit(samples, stored.quantised(samples), stored.tolerance))
        tries = [first]
        if _bits(first) < _OSCILLATION_BITS * len(samples):
            held = code(first.model._replace(weights=0 * first.model.weights)).decoded
            tries.append(code(self.fitter.fit(samples, held, stored.tolerance, holding=True)))
        return [*tries, code(self.fitter.fit(samples, first.decoded, stored.tolerance))]


def _bits(coding: PredictedLead) -> float:
    return count_bits(coding.symbols) + _MODEL_BITS + _BITS_PER_WEIGHT * int(np.count_nonzero(coding.model.weights))

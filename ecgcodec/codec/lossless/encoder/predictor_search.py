"""Choose how to predict each source lead, by fitting models and trying them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.beats.detect import detect_beats
from ecgcodec.codec.lossless.beat_template import Cycles
from ecgcodec.codec.lossless.encoder.predictor_fit import Fitter, choose_taps
from ecgcodec.codec.lossless.encoder.segment_search import INSIDE, find_lines, mark_pieces
from ecgcodec.codec.lossless.entropy.rans import Writer
from ecgcodec.codec.lossless.predictor import LeadModel, Predictor

_BEAT_LEADS = 8
_MODEL_BITS, _WEIGHT_BITS = 60, 4
_SWINGING_BITS = 1.2
_LEAST_INSIDE = 0.15  # The share of a lead that lines must pass over.


class Coding(NamedTuple):
    """`seen` is what the decoder will have."""

    model: LeadModel
    marks: Array | None
    symbols: Ints
    bits: float
    seen: Array


class SourceSearch:
    """Codes `rows` one after another with one predictor."""

    def __init__(self, rows: Sequence[Array], fs: float, beats: Ints | None, *, exact: bool) -> None:
        n = len(rows[0])
        if beats is None:
            beats = detect_beats(np.array(rows[:: -(-len(rows) // _BEAT_LEADS)], np.float64), fs)
        self.cycles = Cycles.around(beats, fs, n)
        lines, self.sure_of_lines = find_lines(rows) if exact else (None, False)
        self.predictor = Predictor(
            len(rows), n, self.cycles, choose_taps(len(rows), n, lines=self.sure_of_lines), lines
        )
        self.fitter, self.writer = Fitter(self.predictor, n), Writer()

    def code(self, samples: Array, rounded: Array, tolerance: int, values: int) -> Coding | None:
        """The next lead's coding, or None if storing it plainly, as one of so many `values` each, is no larger.

        `rounded` are any samples within the tolerance.
        """
        tries = self._near_tries(samples, rounded, tolerance) if tolerance else self._exact_tries(samples)
        best = min(tries, key=lambda coding: coding.bits)
        if best.bits >= len(samples) * math.log2(values):
            return None
        if best is not tries[-1]:
            self._try(best.model, samples, best.marks)  # Later leads draw on the history that the last try leaves.
        self.predictor.advance()
        return best

    def _exact_tries(self, samples: Array) -> list[Coding]:
        tries = []
        marks = mark_pieces(samples, self.predictor.lines) if self.predictor.lines else None
        if marks is not None and np.count_nonzero(marks == INSIDE) > _LEAST_INSIDE * len(samples):
            tries.append(self._try(self.fitter.fit(samples, samples, 0, marks=marks), samples, marks))
        if not (tries and self.sure_of_lines):
            tries.append(self._try(self.fitter.fit(samples, samples, 0), samples))
        return tries

    def _near_tries(self, samples: Array, rounded: Array, tolerance: int) -> list[Coding]:
        """The predictor works on its own output, which only a try can show.

        Where the tolerance is wide, that can set it swinging, and to hold the last value is then cheaper.
        """
        first = self._try(self.fitter.fit(samples, rounded, tolerance), samples)
        tries = [first]
        if first.bits < _SWINGING_BITS * len(samples):
            held = self._try(first.model._replace(weights=0 * first.model.weights), samples).seen
            tries.append(self._try(self.fitter.fit(samples, held, tolerance, holding=True), samples))
        return [*tries, self._try(self.fitter.fit(samples, first.seen, tolerance), samples)]

    def _try(self, model: LeadModel, samples: Array, marks: Array | None = None) -> Coding:
        seen = samples.copy()
        self.writer.clear()
        self.predictor.code(self.writer, model, seen, marks)
        bits = self.writer.bits() + _MODEL_BITS + _WEIGHT_BITS * np.count_nonzero(model.weights)
        return Coding(model, marks, self.writer.symbols.copy(), bits, seen)

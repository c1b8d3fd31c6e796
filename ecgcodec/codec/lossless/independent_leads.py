"""The leads that follow from no others: each is predicted or, where that is no smaller, stored with a uniform code."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Int32s, Ints
from ecgcodec.codec.lossless.grid import INT32
from ecgcodec.codec.lossless.predictor import PredictedLead, Predictor
from ecgcodec.codec.lossless.rans import Writer, list_symbols
from ecgcodec.native import Out, c_function

_TOLERANCE_LIMIT = 1 << 28


class StoredRange(NamedTuple):
    """A stored lead has codes from 0 to `top`, for values in steps of 2 * tolerance + 1 from about `lowest`."""

    tolerance: int
    lowest: int
    top: int

    @classmethod
    def of(cls, samples: Int32s, tolerance: int) -> "StoredRange":
        tolerance, lowest = min(tolerance, _TOLERANCE_LIMIT), int(samples.min())
        return cls(tolerance, lowest, (int(samples.max()) - lowest) // (2 * tolerance + 1))

    def quantised(self, samples: Int32s) -> Int32s:
        """What storing the samples would give back."""
        step = 2 * self.tolerance + 1
        codes = (samples.astype(np.int64) - self.lowest) // step
        return np.asarray(np.minimum(self.lowest + self.tolerance + codes * step, INT32[1]), np.int32)

    def symbols(self, samples: Int32s) -> Ints:
        return list_symbols(lambda symbols: _write_stored_lead(symbols, *self, samples), 3 * len(samples))


class IndependentLeads(NamedTuple):
    """The rows in `predicted` were coded by `predictor`, in order. The others are stored."""

    rows: Sequence[Int32s]
    ranges: Sequence[StoredRange]
    predicted: dict[int, PredictedLead]
    predictor: Predictor | None

    def write(self, writer: Writer) -> None:
        writer.integers([lead in self.predicted for lead in range(len(self.rows))])
        stored = [lead for lead in range(len(self.rows)) if lead not in self.predicted]
        writer.table([self.ranges[lead] for lead in stored])
        writer.pieces += [self.ranges[lead].symbols(self.rows[lead]) for lead in stored]
        if self.predictor and self.predicted:
            self.predictor.write(writer, list(self.predicted.values()))


@c_function
def _write_stored_lead(symbols: Out[Ints], tolerance: int, lowest: int, top: int, samples: Int32s) -> int:
    """List the symbols of a stored lead, and return their number."""

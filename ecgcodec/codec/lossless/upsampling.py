"""Interpolate a lead from a lower rate as an exporter did, in integers."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Int32s, Ints
from ecgcodec.native import Out, c_function


class Curve(IntEnum):
    HOLD = 0
    LINEAR = 1
    SPLINE = 2
    CONVOLUTION = 3  # Keys 1981, which is Catmull and Rom's curve.


class Rounding(IntEnum):
    HALF_EVEN = 0
    HALF_UP = 1
    HALF_AWAY = 2
    DOWN = 3
    TOWARDS_ZERO = 4
    UP = 5


class Upsampling(NamedTuple):
    """Sample i lies at (i * stride + phase) / period, counted in coarse samples."""

    stride: int
    period: int
    phase: int
    curve: int
    rounding: int = Rounding.HALF_EVEN

    def coarse_length(self, n: int) -> int:
        return ((n - 1) * self.stride + self.phase) // self.period + 2

    def apply(self, coarse: Int32s, n: int) -> Int32s:
        """`n` samples, which wrap, from `coarse_length(n)` coarse ones."""
        samples = np.empty(n, np.int32)
        _upsample(np.array(self, np.int64), coarse, samples)
        return samples


@c_function
def _upsample(upsampling: Ints, coarse: Int32s, samples: Out[Int32s]) -> None:
    """Fill `samples`."""

"""Interpolate a lead from a lower rate as an exporter did, in integers."""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossless.entropy.rans import wrapped
from ecgcodec.jit import inner_kernel, kernel

MAX_PERIOD = 255
UPSAMPLING_LIMITS = ((1, MAX_PERIOD - 1), (2, MAX_PERIOD), (0, MAX_PERIOD - 1), (0, 3), (0, 5))

_FINE_BITS = 16
_FINE = 1 << _FINE_BITS
_LINE_BITS = 30
_CURVE_BITS = 24
_POLE_BITS = 23
_POLE = 2247721  # 2 - sqrt(3)
_SPLINE_GAIN = 309962566  # 1 / sqrt(12), with _LINE_BITS after the point.
_BEND_LIMIT = 1 << 21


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


# What is added before the fine bits are dropped: always, if the value is negative, and if its floor is odd.
_ROUNDINGS = np.array(
    [
        (_FINE // 2 - 1, 0, 1),
        (_FINE // 2, 0, 0),
        (_FINE // 2, -1, 0),
        (0, 0, 0),
        (0, _FINE - 1, 0),
        (_FINE - 1, 0, 0),
    ]
)


class Upsampling(NamedTuple):
    """Sample i lies at (i * stride + phase) / period, counted in coarse samples."""

    stride: int
    period: int
    phase: int
    curve: int
    rounding: int = Rounding.HALF_EVEN

    def coarse_length(self, n: int) -> int:
        return ((n - 1) * self.stride + self.phase) // self.period + 2

    def apply(self, coarse: Array, out: Array) -> None:
        """Fill int32 `out`, which wraps, from int32 `coarse`."""
        weights, rounding = _weights(self.period, self.curve), _ROUNDINGS[self.rounding]
        _interpolate(coarse, int(self.curve), weights, self.stride, self.phase, rounding, out)


@lru_cache(maxsize=16)
def _weights(period: int, curve: int) -> Ints:
    """(period, 3): at each phase, the weights of the rise to the next coarse sample, and of the bends at both."""
    rows, divisor = [], period**3 << _LINE_BITS - _CURVE_BITS
    for done in range(period):
        left = period - done
        if curve == Curve.SPLINE:
            bends = [_SPLINE_GAIN * part * (part**2 - period**2) for part in (left, done)]
        else:
            bends = [-(done * left * part << _LINE_BITS - 1) for part in (left, done)]
        rise = 0 if curve == Curve.HOLD else ((done << _LINE_BITS) + period // 2) // period
        rows.append([rise, *((bend + divisor // 2) // divisor for bend in bends)])
    return np.array(rows, np.int64)


@inner_kernel
def _fill_bends(coarse: Array, bends: Ints) -> None:
    inner = bends[1:]
    for index in range(len(coarse) - 2):
        bend = int(coarse[index]) - 2 * int(coarse[index + 1]) + int(coarse[index + 2])
        inner[index] = min(max(bend, -_BEND_LIMIT), _BEND_LIMIT) << _FINE_BITS


@inner_kernel
def _spread_bends(bends: Ints, spread: Ints) -> None:
    """A filter from each end, both at once. Their sum is in proportion to the spline's second derivative."""
    forward = backward = 0
    for index in range(len(bends)):
        mirror = np.uint64(len(bends) - 1 - index)
        forward = bends[index] - (_POLE * forward >> _POLE_BITS)
        spread[index] += forward
        backward = _POLE * backward >> _POLE_BITS
        spread[mirror] -= backward
        backward = bends[mirror] - backward


@kernel
def _interpolate(coarse: Array, curve: int, weights: Ints, stride: int, phase: int, rounding: Ints, out: Array) -> None:
    """One phase after another, so that its weights stay in registers."""
    plain, spread = np.zeros(len(coarse), np.int64), np.zeros(len(coarse), np.int64)
    if curve >= Curve.SPLINE.value:
        _fill_bends(coarse, plain)
    if curve == Curve.SPLINE.value:
        _spread_bends(plain, spread)
    bends, period = spread if curve == Curve.SPLINE.value else plain, len(weights)
    always, if_negative, if_odd = rounding[0], rounding[1], rounding[2]
    for first in range(min(period, len(out))):
        at, row = (first * stride + phase) // period, weights[(first * stride + phase) % period]
        by_rise, by_here, by_there = row[0], row[1], row[2]
        for index in range(first, len(out), period):
            here, there = np.uint64(at), np.uint64(at + 1)
            level = int(coarse[here])
            line = by_rise * (int(coarse[there]) - level) + (1 << _LINE_BITS - _FINE_BITS - 1)
            bow = by_here * bends[here] + by_there * bends[there] + (1 << _CURVE_BITS - 1)
            fine = (level << _FINE_BITS) + (line >> _LINE_BITS - _FINE_BITS) + (bow >> _CURVE_BITS)
            fine += always + (if_negative & fine >> 63) + (if_odd & fine >> _FINE_BITS)
            out[np.uint64(index)] = wrapped(int(fine) >> _FINE_BITS)
            at += stride

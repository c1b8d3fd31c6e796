"""Error figures. Sums are kept per lead, so that the blocks of a long recording add up exactly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Array, Floats
from ecgcodec.header import Signal


@dataclass(frozen=True)
class ErrorSums:
    """One lead's original values and errors over its valid samples.

    Voltages are in microvolts and other signals in their own unit. `spread` is the sum of squares about `mean`.
    """

    is_voltage: bool
    count: int = 0
    mean: float = 0.0
    spread: float = 0.0
    squared_error: float = 0.0
    max_error: float = 0.0

    @property
    def energy(self) -> float:
        return self.spread + self.count * self.mean * self.mean

    def __add__(self, other: "ErrorSums") -> "ErrorSums":
        """The sums of two stretches of one lead, taken together."""
        count = self.count + other.count
        shift = other.mean - self.mean
        share = other.count / max(count, 1)
        return ErrorSums(
            self.is_voltage,
            count,
            self.mean + shift * share,
            self.spread + other.spread + shift * shift * self.count * share,
            self.squared_error + other.squared_error,
            max(self.max_error, other.max_error),
        )


@dataclass(frozen=True)
class Figures:
    """Errors over the valid samples, pooled over the signals that are voltages.

    Attributes
    ----------
    prd : float
        The RMS error as a percentage of the signal's RMS. With no voltage among the signals, the worst signal's.
    prdn : float
        The same, with each signal's mean removed.
    rms_uv, max_error_uv : float or None
        The RMS error and the largest error in microvolts, or None where no signal is a voltage.
    """

    prd: float
    prdn: float
    rms_uv: float | None
    max_error_uv: float | None


def error_sums(signal: Signal, original: Array, restored: Array) -> ErrorSums:
    """Compare two arrays of one signal's stored values, leaving out the samples that are invalid in the original."""
    is_voltage = signal.step_uv is not None
    valid, is_same = signal.is_valid(original), restored is original
    if not valid.all():
        original, restored = original[valid], restored[valid]
    if not len(original):
        return ErrorSums(is_voltage)
    step = signal.step_uv or 1 / abs(signal.gain)
    values = original.astype(np.float64)
    error = np.zeros(1) if is_same else values - restored
    mean = float(values.sum()) / len(values)
    values -= mean
    return ErrorSums(
        is_voltage,
        len(values),
        (mean - signal.baseline) * math.copysign(step, signal.gain),
        float(np.einsum("i,i", values, values)) * step * step,
        float(np.einsum("i,i", error, error)) * step * step,
        float(max(error.max(), -error.min())) * step,
    )


def figures(leads: Sequence[ErrorSums]) -> Figures:
    """Figures pooled over the voltage leads. With no voltage among them, PRD and PRDN are the worst signal's."""
    voltages = [lead for lead in leads if lead.is_voltage]
    if not voltages:
        prd = max((_percent(lead.squared_error, lead.energy) for lead in leads), default=0.0)
        prdn = max((_percent(lead.squared_error, lead.spread) for lead in leads), default=0.0)
        return Figures(prd, prdn, None, None)
    squared_error = sum(lead.squared_error for lead in voltages)
    return Figures(
        _percent(squared_error, sum(lead.energy for lead in voltages)),
        _percent(squared_error, sum(lead.spread for lead in voltages)),
        math.sqrt(squared_error / max(sum(lead.count for lead in voltages), 1)),
        max(lead.max_error for lead in voltages),
    )


def _percent(squared_error: float, reference: float) -> float:
    """No error is 0% even on a flat lead. Any error on a flat lead is infinite."""
    if not squared_error:
        return 0.0
    return 100 * math.sqrt(squared_error / reference) if reference else math.inf


def q1(truth: Floats, estimate: Floats) -> float:
    """One less the squared error over the variance, and at least 0. An estimate with holes scores 0."""
    valid = ~np.isnan(truth)
    if not valid.any() or not (variance := truth[valid].var()):
        return 0.0
    return float(np.fmax(0, 1 - np.mean((truth - estimate)[valid] ** 2) / variance))


def q2(truth: Floats, estimate: Floats) -> float:
    """The correlation, and at least 0. An estimate with holes scores 0."""
    valid = ~np.isnan(truth)
    if not valid.any() or not (truth[valid].std() > 0 and estimate[valid].std() > 0):
        return 0.0
    return float(max(0, np.corrcoef(truth[valid], estimate[valid])[0, 1]))

"""What a user asks of a compressed record, and the test of whether it was met."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from ecgcodec.errors import DataError, UsageError, warn
from ecgcodec.header import Signal
from ecgcodec.metrics import ErrorSums, figures

Measure = Literal["lossless", "max_error_uv", "rms_uv", "prdn", "prd", "cr"]

_WORDS = {
    "lossless": "lossless",
    "max_error_uv": "max error {:g} uV",
    "rms_uv": "RMS error {:g} uV",
    "prdn": "PRDN {:g}%",
    "prd": "PRD {:g}%",
    "cr": "CR {:g}",
}
# Room for the rounding of a gain, so that 5 steps of 5 uV count as 25 uV.
ROUNDING = 1 + 1e-12


@dataclass(frozen=True)
class Quality:
    """A bound on one error measure, a compression ratio to reach, or no loss at all."""

    measure: Measure = "lossless"
    value: float = 0.0
    per_lead: bool = False

    @classmethod
    def from_options(
        cls,
        *,
        max_error_uv: float | None = None,
        rms_uv: float | None = None,
        prdn: float | None = None,
        prd: float | None = None,
        cr: float | None = None,
        per_lead: bool = False,
    ) -> "Quality":
        options: dict[Measure, float | None]
        options = {"max_error_uv": max_error_uv, "rms_uv": rms_uv, "prdn": prdn, "prd": prd, "cr": cr}
        given = [(measure, value) for measure, value in options.items() if value is not None]
        if len(given) > 1:
            raise UsageError(f"Give one bound, not {' and '.join(_flag(measure) for measure, _ in given)}.")
        measure, value = given[0] if given else ("lossless", 0.0)
        if given and not 0 < value < math.inf:
            raise UsageError(f"{_flag(measure)} must be a number above 0, not {value:g}. Give no bound for lossless.")
        if per_lead and measure in ("lossless", "cr"):
            raise UsageError("--per-lead needs a bound: --max-error-uv, --rms-uv, --prdn or --prd.")
        return cls(measure, float(value), per_lead)

    def __str__(self) -> str:
        return _WORDS[self.measure].format(self.value) + (" on each lead" if self.per_lead else "")

    @property
    def in_microvolts(self) -> bool:
        return self.measure in ("max_error_uv", "rms_uv")

    def require_units(self, signals: Sequence[Signal]) -> None:
        """Refuse a microvolt bound on a record with no known voltage, or warn if all its signals have other units."""
        if not self.in_microvolts or any(signal.step_uv is not None for signal in signals):
            return
        if unknown := [signal.name for signal in signals if not signal.unit]:
            raise DataError(
                f"Lead {unknown[0]!r} has no unit, so {_flag(self.measure)} cannot be applied. "
                "Pass --units uV, mV or V, or use --prdn."
            )
        units = ", ".join(map(repr, dict.fromkeys(signal.unit for signal in signals)))
        warn(f"{_flag(self.measure)} is for uV, mV and V, so a record in {units} stays exact. --prdn suits any unit.")

    def holds(self, leads: Sequence[ErrorSums]) -> bool:
        """Whether these errors keep the promise. A compression ratio promises nothing about errors."""
        if self.measure == "cr":
            return True
        exact = [lead for lead in leads if self.measure == "lossless" or (self.in_microvolts and not lead.is_voltage)]
        if any(lead.max_error for lead in exact):
            return False
        if self.measure == "lossless":
            return True
        pools = [[lead] for lead in leads if self.per_lead or not lead.is_voltage]
        pools.append([lead for lead in leads if lead.is_voltage])
        return all((getattr(figures(pool), self.measure) or 0.0) <= self.value * ROUNDING for pool in pools)


def _flag(measure: str) -> str:
    return "--" + measure.replace("_", "-")

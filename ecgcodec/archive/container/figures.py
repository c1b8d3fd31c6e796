"""A record's error figures as the index keeps them: half-precision floats, rounded up."""

import math
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np

from ecgcodec.archive.container.description import Description
from ecgcodec.metrics import Figures


def pack_figures(figures: Figures) -> bytes:
    """NaN is a figure that the record does not have."""
    exact = np.array([math.nan if value is None else value for value in vars(figures).values()])
    with np.errstate(over="ignore"):
        halves = exact.astype("<f2")
        return np.where(halves < exact, np.nextafter(halves, np.float16(np.inf)), halves).astype("<f2").tobytes()


def unpack_figures(data: bytes, description: Description) -> Figures:
    """An exact record has no `data`. A figure that rounding took past the record's bound is the bound."""
    if not data:
        zero_uv = 0.0 if any(signal.step_uv is not None for signal in description.header.signals) else None
        return Figures(0.0, 0.0, zero_uv, zero_uv)
    values: dict[str, Any] = {}
    for field, value in zip(fields(Figures), np.frombuffer(data, "<f2").tolist(), strict=True):
        bound = description.quality.value if field.name == description.quality.measure else math.inf
        values[field.name] = None if math.isnan(value) else min(value, bound)
    return Figures(**values)


def worst_figures(figures: Iterable[Figures]) -> Figures:
    every = list(figures)
    prd, prdn, rms_uv, max_error_uv = (
        max((value for each in every if (value := getattr(each, field.name)) is not None), default=None)
        for field in fields(Figures)
    )
    return Figures(prd or 0.0, prdn or 0.0, rms_uv, max_error_uv)

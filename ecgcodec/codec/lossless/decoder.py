"""The binding of the C decoder, and a payload's contents in words."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Int32s, Ints
from ecgcodec.native import Matrix, Out, c_function

_SECTIONS = ("layout", "residual", "beats", "predictors", "rounding")
_UPSAMPLING_FIELDS, _LEAD_FIELDS = 5, 19
_CURVES = ("repeating samples", "linear interpolation", "a cubic spline", "cubic convolution")


class _LeadLayout(NamedTuple):
    """The first fields of a LeadLayout in native/src/lossless/layer.h."""

    is_upsampled: int
    has_grid: int
    is_derived: int
    has_segments: int
    numerator: int
    denominator: int
    offset: int
    negative_offset: int
    ties_to_even: int
    contexts: int
    first: int
    second: int


@cache
def probability_tables() -> Int32s:
    """The format's constant tables, in the layout that the C core takes."""
    tables = np.empty(_build_lossless_tables(np.empty(0, np.int32)), np.int32)
    _build_lossless_tables(tables)
    return tables


def decode(data: bytes, signals: int, n: int) -> Int32s:
    """The (signals, n) samples of a payload."""
    samples = np.empty((signals, n), np.int32)
    _decode_lossless(data, probability_tables(), samples)
    return samples


def describe(data: bytes, signals: int, n: int, names: Sequence[str]) -> tuple[dict[str, int], tuple[str, ...]]:
    """The bytes in each section, and what the encoder found, in words."""
    if not signals * n:
        return {}, ()
    fields = np.empty(len(_SECTIONS) + _UPSAMPLING_FIELDS + signals * _LEAD_FIELDS, np.int64)
    _describe_lossless(data, probability_tables(), np.empty((signals, n), np.int32), fields)
    section_bits, upsampling, rows = np.split(fields, np.cumsum([len(_SECTIONS), _UPSAMPLING_FIELDS]))
    sections = {name: bits // 8 for name, bits in zip(_SECTIONS, section_bits.tolist(), strict=True) if bits >= 8}
    sections["layout"] = sections.get("layout", 0) + len(data) - sum(sections.values())
    layouts = [_LeadLayout(*row[: len(_LeadLayout._fields)]) for row in rows.reshape(signals, -1).tolist()]
    leads_by_finding = defaultdict(list)
    for lead, finding in _findings(layouts, upsampling.tolist(), names):
        leads_by_finding[finding].append(lead)
    return sections, tuple(f"{_listed(leads, names)}: {finding}" for finding, leads in leads_by_finding.items())


def _findings(layouts: list[_LeadLayout], upsampling: list[int], names: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Records from one exporter give the same words, so that an archive can count them."""
    stride, period, _, curve, _ = upsampling
    for is_upsampled in (True, False):
        layer = [(lead, layout) for lead, layout in enumerate(layouts) if layout.is_upsampled == is_upsampled]
        if is_upsampled:
            yield from (
                (lead, f"upsampled from {stride}/{period} of the rate by {_CURVES[curve]}") for lead, _ in layer
            )
        for lead, layout in layer:
            if layout.is_derived:
                yield lead, f"derived from {' and '.join(dict.fromkeys((names[layout.first], names[layout.second])))}"
        yield from ((lead, "drawn as straight lines between kept samples") for lead, one in layer if one.has_segments)
        for lead, layout in layer:
            if layout.has_grid:
                step = layout.numerator / layout.denominator
                yield lead, f"{'partly on' if layout.contexts > 1 else 'on'} a grid of {step:.4g} steps"


def _listed(leads: Sequence[int], names: Sequence[str]) -> str:
    return "all leads" if len(leads) == len(names) > 1 else ", ".join(names[lead] for lead in sorted(leads))


@c_function
def _build_lossless_tables(tables: Out[Int32s]) -> int:
    """Fill the tables. Given an empty array, return the size that they need."""


@c_function
def _decode_lossless(payload: bytes, tables: Int32s, samples: Matrix[Out[Int32s]]) -> None:
    """Fill `samples`, whose shape tells the decoder the payload's dimensions."""


@c_function
def _describe_lossless(payload: bytes, tables: Int32s, samples: Matrix[Out[Int32s]], fields: Out[Ints]) -> None:
    """Decode, and list the bits in each section, the upsampling, and each lead's layout."""

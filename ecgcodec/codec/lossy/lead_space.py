"""The space that all layers are coded in: each lead's scale, and axes that set aside what derived leads repeat."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.codec.lossy.entropy.arithmetic import Encoder
from ecgcodec.codec.lossy.quantiser import COARSE, INDEX_OF_ONE, coarse_size
from ecgcodec.native import Matrix, Out, c_function

UNIT_SCALE = INDEX_OF_ONE // COARSE
MAX_HALVES = 4

_NONE, _STANDARD, _LISTED = range(3)


class DerivedLead(NamedTuple):
    """`lead` is about (first_halves * first + second_halves * second) / 2, in stored steps."""

    lead: int
    first: int
    second: int
    first_halves: int
    second_halves: int


# III, aVR, aVL and aVF from I and II.
_LIMB_LEADS = ((2, 0, 1, -2, 2), (3, 0, 1, -1, -1), (4, 0, 1, 2, -1), (5, 0, 1, -1, 2))


@dataclass(frozen=True)
class LeadSpace:
    scale_indices: tuple[int, ...]
    derived: tuple[DerivedLead, ...] = ()

    @property
    def free(self) -> int:
        """How many axes, the first ones, carry signal. The others carry the errors of the derived leads' rules."""
        return len(self.scale_indices) - len(self.derived)

    @cached_property
    def scales(self) -> Floats:
        return np.array([coarse_size(UNIT_SCALE + index) for index in self.scale_indices])

    @cached_property
    def axes(self) -> Floats:
        """(leads, leads): what one unit along each axis adds to each lead, in stored steps."""
        axes = np.zeros((len(self.scales), len(self.scales)))
        _lossy_lead_axes(self.scales, np.array(self.derived, np.int64), axes)
        return axes

    def project(self, samples: Floats) -> Floats:
        return (self.axes / self.scales**2) @ samples

    def to_leads(self, samples: Floats, used: int) -> Floats:
        """Turn (leads, n) samples on the axes into stored steps, in place. Only the first `used` axes are read."""
        _lossy_to_leads(samples, self.axes[:used])
        return samples

    def write(self, encoder: Encoder) -> None:
        encoder.integers([index - before for before, index in pairwise([0, *self.scale_indices])], signed=True)
        form = _STANDARD if self.derived == _LIMB_LEADS else _LISTED if self.derived else _NONE
        encoder.integer(form, expected=1)
        if form == _LISTED:
            encoder.integer(len(self.derived), expected=2)
            encoder.integers(list(chain(*self.derived)), expected=2, signed=True)


@c_function
def _lossy_lead_axes(scales: Floats, rules: Ints, axes: Out[Floats]) -> None: ...


@c_function
def _lossy_to_leads(samples: Out[Matrix[Floats]], axes: Matrix[Floats]) -> None: ...

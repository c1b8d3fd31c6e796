"""The space that all layers are coded in: each lead's scale, and axes that set aside what derived leads repeat."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.codec.lossy.entropy.arithmetic import Decoder, Encoder
from ecgcodec.codec.lossy.quantiser import COARSE, CODE_OF_ONE, MAX_COARSE_CODE, coarse_code, coarse_size
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.jit import inner_kernel, kernel

_UNIT_SCALE = CODE_OF_ONE // COARSE
_MAX_HALVES = 4
_NONE, _STANDARD, _LISTED = range(3)
_SAMPLED = 2000
_CHUNK = 256
_ROUNDING_STEPS = 0.6
_NEGLIGIBLE = 0.1  # of a quantiser step


class Derived(NamedTuple):
    """`lead` is about (first_halves * first + second_halves * second) / 2, in stored steps."""

    lead: int
    first: int
    second: int
    first_halves: int
    second_halves: int


# III, aVR, aVL and aVF after I and II.
_LIMB_LEADS = (Derived(2, 0, 1, -2, 2), Derived(3, 0, 1, -1, -1), Derived(4, 0, 1, 2, -1), Derived(5, 0, 1, -1, 2))


@dataclass(frozen=True)
class Frame:
    scale_codes: tuple[int, ...]
    derived: tuple[Derived, ...] = ()

    @property
    def free(self) -> int:
        """How many axes, the first ones, carry signal. The others carry what the derived leads' rules miss."""
        return len(self.scale_codes) - len(self.derived)

    @property
    def scales(self) -> Floats:
        return np.array([coarse_size(_UNIT_SCALE + code) for code in self.scale_codes])

    @property
    def axes(self) -> Floats:
        """(leads, leads): what one unit along each axis adds to each lead, in stored steps."""
        return _frame_axes(self)

    def project(self, samples: Floats) -> Floats:
        return (self.axes / self.scales**2) @ samples

    def to_leads(self, samples: Floats, used: int) -> Floats:
        """Turn (leads, n) samples on the axes into stored steps, in place. Only the first `used` axes are not zero."""
        _to_leads(samples, self.axes[:used])
        return samples

    def write(self, encoder: Encoder) -> None:
        encoder.integers(np.diff(self.scale_codes, prepend=0), signed=True)
        form = _STANDARD if self.derived == _LIMB_LEADS else _LISTED if self.derived else _NONE
        encoder.integer(form, expected=1)
        if form == _LISTED:
            encoder.integer(len(self.derived), expected=2)
            encoder.integers(np.ravel(self.derived), expected=2, signed=True)

    @classmethod
    def read(cls, decoder: Decoder, leads: int) -> "Frame":
        codes = list(accumulate(decoder.integers(leads, MAX_COARSE_CODE, signed=True).tolist()))
        form = decoder.integer(_LISTED, expected=1)
        derived: tuple[Derived, ...] = _LIMB_LEADS if form == _STANDARD else ()
        if form == _LISTED:
            count = decoder.integer(leads, expected=2)
            fields = decoder.integers(count * len(Derived._fields), max(leads, _MAX_HALVES), expected=2, signed=True)
            derived = tuple(Derived(*rule) for rule in fields.reshape(-1, len(Derived._fields)).tolist())
        targets = {rule.lead for rule in derived}
        if (
            not 0 <= min(codes) <= max(codes) <= MAX_COARSE_CODE - _UNIT_SCALE
            or len(targets) < len(derived)
            or any(not 0 <= a < b < lead < leads or a in targets or b in targets for lead, a, b, _, _ in derived)
        ):
            raise DamagedArchiveError("A lossy block has impossible scales or derived leads.")
        return cls(tuple(codes), derived)


@lru_cache(maxsize=16)
def _frame_axes(frame: Frame) -> Floats:
    return _axes(frame.scales, np.array(frame.derived, np.int64).reshape(-1, len(Derived._fields)))


def scale_codes(sizes: Floats) -> tuple[int, ...]:
    """Codes for scales in proportion to `sizes`, the least of them 1."""
    return tuple(coarse_code(size) - _UNIT_SCALE for size in (sizes / sizes.min()).tolist())


def find_derived(samples: Floats, steps: Floats) -> tuple[Derived, ...]:
    """Leads that two earlier ones give, but for an offset and for errors that `steps`, one a lead, would not see."""
    some = samples[:, :: max(1, samples.shape[1] // _SAMPLED)]
    some = some - some.mean(axis=1, keepdims=True)
    moments = some @ some.T / some.shape[1]
    free: list[int] = []
    found = []
    for lead in range(len(samples)):
        allowed = min(max(_ROUNDING_STEPS, _NEGLIGIBLE * steps[lead]) ** 2, moments[lead, lead] / 50)
        rule = _closest_rule(moments, lead, np.array(free), allowed) if len(free) > 1 else None
        if rule:
            found.append(rule)
        else:
            free.append(lead)
    return tuple(found)


def _closest_rule(moments: Floats, lead: int, free: Ints, allowed: float) -> Derived | None:
    a, b = free[np.array(np.triu_indices(len(free), 1))]
    aa, ab, bb, ay, by = moments[a, a], moments[a, b], moments[b, b], moments[a, lead], moments[b, lead]
    determinant = np.maximum(aa * bb - ab**2, 1e-9)
    halves = np.rint(2 * np.array([ay * bb - by * ab, by * aa - ay * ab]) / determinant).clip(-_MAX_HALVES, _MAX_HALVES)
    p, q = halves / 2
    left = moments[lead, lead] - 2 * (p * ay + q * by) + p * p * aa + 2 * p * q * ab + q * q * bb
    best = left.argmin()
    return Derived(lead, int(a[best]), int(b[best]), *map(int, halves[:, best])) if left[best] < allowed else None


@kernel
def _to_leads(samples: Floats, axes: Floats) -> None:
    _mix_chunks(samples, axes, np.empty((len(axes), _CHUNK)))


@inner_kernel
def _mix_chunks(samples: Floats, axes: Floats, scratch: Floats) -> None:
    for start in range(0, samples.shape[1], _CHUNK):
        for axis in range(len(axes)):
            line, copy = samples[axis, start : start + _CHUNK], scratch[axis]
            for index in range(len(line)):
                copy[index], line[index] = line[index], 0.0
        for lead in range(len(samples)):
            line = samples[lead, start : start + _CHUNK]
            for axis in range(len(axes)):
                add_scaled(line, scratch[axis], axes[axis, lead])


@inner_kernel
def add_scaled(total: Floats, values: Floats, gain: float) -> None:
    if gain != 0:
        for index in range(len(total)):
            total[index] += gain * values[index]


@kernel
def _axes(scales: Floats, derived: Ints) -> Floats:
    leads = len(scales)
    place = np.zeros(leads, np.int64)
    for rule in range(len(derived)):
        place[derived[rule, 0]] = leads - len(derived) + rule
    axes, free = np.zeros((leads, leads)), 0
    for lead in range(leads):
        if not place[lead]:
            place[lead] = free
            free += 1
        axes[place[lead], lead] = 1 / scales[lead]
    for rule in range(len(derived)):
        lead = derived[rule, 0]
        for source in range(1, 3):
            axes[place[derived[rule, source]], lead] = derived[rule, source + 2] / 2 / scales[lead]
    for axis in range(leads):
        for earlier in range(axis + 1):
            shared = 0.0
            for lead in range(leads):
                shared += axes[axis, lead] * axes[earlier, lead]
            for lead in range(leads):
                if earlier < axis:
                    axes[axis, lead] -= shared * axes[earlier, lead]
                elif shared > 0:
                    axes[axis, lead] /= np.sqrt(shared)
    for axis in range(leads):
        for lead in range(leads):
            axes[axis, lead] *= scales[lead]
    return axes

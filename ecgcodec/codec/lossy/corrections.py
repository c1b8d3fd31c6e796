"""The last touches to decoded samples: fades that close the gap at a block's edges, rounding, and corrections."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ecgcodec.arrays import Array, Floats, Ints
from ecgcodec.codec.lossy.entropy.arithmetic import Decoder, Encoder
from ecgcodec.codec.lossy.goal import Leads
from ecgcodec.errors import DamagedArchiveError
from ecgcodec.jit import kernel

_MAX_OFFSET = 1 << 40
_MAX_QUANTUM = 1 << 33
_MAX_MULTIPLE = 1 << 29
_FADES_A_SECOND = 25
_OFFSET_BITS = 3
_NOTHING = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Seams:
    """What to add to each lead at the first and at the last sample, fading to nothing inward. Either may be empty."""

    offsets: tuple[Ints, Ints]

    @classmethod
    def closing(cls, leads: Leads, estimate: Floats) -> "Seams":
        misses = (
            np.rint(leads.samples[:, [0, -1]] - estimate[:, [0, -1]]).clip(-_MAX_OFFSET, _MAX_OFFSET).astype(np.int64)
        )
        first, last = (misses[: len(misses) * joined, side] for side, joined in enumerate(leads.joined))
        return cls((first, last))

    def add_to(self, out: Floats, fs: float) -> None:
        for offsets, inward in zip(self.offsets, (out, out[:, ::-1]), strict=True):
            if len(offsets):
                fade = max(1, int(min(fs / _FADES_A_SECOND, out.shape[1] // 2)))
                inward[:, :fade] += offsets[:, None] * (np.arange(fade, 0, -1) / fade)

    def write(self, encoder: Encoder) -> None:
        encoder.integer(bool(len(self.offsets[0])) + 2 * bool(len(self.offsets[1])))
        for offsets in self.offsets:
            encoder.integers(offsets, expected=_OFFSET_BITS, signed=True)

    @classmethod
    def read(cls, decoder: Decoder, leads: int) -> "Seams":
        if not (sides := decoder.integer(3)):
            return NO_SEAMS
        first, last = (
            decoder.integers(leads * (sides >> side & 1), _MAX_OFFSET, expected=_OFFSET_BITS, signed=True)
            for side in range(2)
        )
        return cls((first, last))


@dataclass(frozen=True)
class Corrections:
    """At each of `places` (time * leads + lead, rising) add `multiples` of the lead's quantum."""

    quanta: Ints
    places: Ints
    multiples: Ints

    @classmethod
    def needed(cls, leads: Leads, estimate: Floats, tolerances: Floats) -> "Corrections | None":
        """The least corrections that bring every valid sample within its tolerance, or None if one is too far off."""
        errors = np.floor(estimate + 0.5)
        errors -= leads.samples
        outside = np.abs(errors) > tolerances[:, None]
        if leads.valid is not None:
            outside &= leads.valid
        lead, time = np.divmod(np.flatnonzero(outside), errors.shape[1])
        order = np.argsort(time, kind="stable")
        lead, time = lead[order], time[order]
        quanta = np.floor(tolerances + 0.5).clip(1)
        sizes = np.ceil((np.abs(errors[lead, time]) - tolerances[lead]) / quanta[lead])
        if not sizes.max(initial=0) <= _MAX_MULTIPLE:
            return None
        multiples = -np.sign(errors[lead, time]) * sizes
        return cls(quanta.astype(np.int64), time * len(errors) + lead, multiples.astype(np.int64))

    def write(self, encoder: Encoder, samples: int) -> None:
        encoder.integer(len(self.places), expected=3)
        if len(self.places):
            encoder.integer(self.quanta[0], expected=5)
            encoder.integers(np.diff(self.quanta), signed=True)
            encoder.integers(np.diff(self.places, prepend=-1) - 1, expected=_gap_bits(samples, len(self.places)))
            encoder.integers(self.multiples, expected=1, signed=True)

    @classmethod
    def read(cls, decoder: Decoder, leads: int, samples: int) -> "Corrections":
        if not (count := decoder.integer(samples, expected=3)):
            return NO_CORRECTIONS
        first = decoder.integer(_MAX_QUANTUM, expected=5)
        quanta = list(accumulate(decoder.integers(leads - 1, _MAX_QUANTUM, signed=True).tolist(), initial=first))
        places = decoder.integers(count, samples, expected=_gap_bits(samples, count))
        if _add_up_gaps(places) >= samples or not 0 < min(quanta) <= max(quanta) <= _MAX_QUANTUM:
            raise DamagedArchiveError("A lossy block has a correction that is outside it.")
        return cls(np.array(quanta), places, decoder.integers(count, _MAX_MULTIPLE, expected=1, signed=True))

    def rounded(self, estimate: Floats, ranges: Ints) -> Array:
        """The stored integers (leads, n), kept within `ranges` (leads, 2)."""
        return _rounded(estimate, ranges, self.quanta, self.places, self.multiples)


NO_SEAMS = Seams((_NOTHING, _NOTHING))
NO_CORRECTIONS = Corrections(_NOTHING, _NOTHING, _NOTHING)


def _gap_bits(samples: int, count: int) -> int:
    return (samples // count).bit_length() - 1


@kernel
def _add_up_gaps(gaps: Ints) -> int:
    place = -1
    for index in range(len(gaps)):
        place = gaps[index] = place + 1 + gaps[index]
    return place


@kernel
def _rounded(estimate: Floats, ranges: Ints, quanta: Ints, places: Ints, multiples: Ints) -> Array:
    out = np.empty(estimate.shape, np.int32)
    for lead in range(len(out)):
        lowest, highest = float(ranges[lead, 0]), float(ranges[lead, 1])
        line, values = out[lead], estimate[lead]
        for time in range(len(line)):
            line[time] = np.int32(min(max(np.floor(values[time] + 0.5), lowest), highest))
    for index in range(len(places)):
        time, lead = divmod(places[index], len(out))
        value = np.floor(estimate[lead, time] + 0.5) + float(multiples[index] * quanta[lead])
        out[lead, time] = np.int32(min(max(value, float(ranges[lead, 0])), float(ranges[lead, 1])))
    return out

"""The last changes to decoded samples: fades that remove the error at a block's edges, and single corrections."""

from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.codec.lossy.entropy.arithmetic import Encoder

MAX_OFFSET = 1 << 40
MAX_MULTIPLE = 1 << 29

_FADES_A_SECOND = 25
_NOTHING = np.zeros(0, np.int64)


@dataclass(frozen=True)
class EdgeCorrections:
    """What to add to each lead at the first and at the last sample, fading to nothing inward. Either may be empty."""

    offsets: tuple[Ints, Ints]

    def add_to(self, out: Floats, fs: float) -> None:
        for offsets, inward in zip(self.offsets, (out, out[:, ::-1]), strict=True):
            if len(offsets):
                fade = max(1, int(min(fs / _FADES_A_SECOND, out.shape[1] // 2)))
                inward[:, :fade] += offsets[:, None] * (np.arange(fade, 0, -1) / fade)

    def write(self, encoder: Encoder) -> None:
        encoder.integer(bool(len(self.offsets[0])) + 2 * bool(len(self.offsets[1])))
        for offsets in self.offsets:
            encoder.integers(offsets.tolist(), expected=3, signed=True)


@dataclass(frozen=True)
class Corrections:
    """At each of `places` (time * leads + lead, rising) add `multiples` of the lead's quantum."""

    quanta: Ints
    places: Ints
    multiples: Ints

    def write(self, encoder: Encoder, samples: int) -> None:
        encoder.integer(count := len(self.places), expected=3)
        if count:
            encoder.integer(self.quanta[0], expected=5)
            encoder.integers(np.diff(self.quanta).tolist(), signed=True)
            gaps = np.diff(self.places, prepend=-1) - 1
            encoder.integers(gaps.tolist(), expected=(samples // count).bit_length() - 1)
            encoder.integers(self.multiples.tolist(), expected=1, signed=True)


NO_EDGE_CORRECTIONS = EdgeCorrections((_NOTHING, _NOTHING))
NO_CORRECTIONS = Corrections(_NOTHING, _NOTHING, _NOTHING)

"""Integer samples to bytes and back: exactly, or within a few steps. docs/format-lossless.md gives the format.

The encoder undoes the export (exports.py), predicts what is left (predictor.py) and codes the misses (stream.py).
Files named *_search.py and *fitting.py, like exports.py, make the encoder's choices. Decoding never loads them.
"""

from collections.abc import Sequence

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossless.entropy.rans import Reader, require
from ecgcodec.codec.lossless.findings import findings
from ecgcodec.codec.lossless.layer import Layer
from ecgcodec.codec.lossless.payload import Plan, read_payload, write_payload


def encode(samples: Array, fs: float, *, beats: Ints | None = None, tolerance: Ints | None = None) -> bytes:
    """Code (signals, n) int32 samples. `tolerance` is the largest error allowed on each signal, in steps."""
    from ecgcodec.codec.lossless.encoder.structure import plan_exports

    if not samples.size:
        return b""
    samples = np.array(samples, np.int32, order="C")
    tolerances = [0] * len(samples) if tolerance is None else [int(bound) for bound in tolerance]
    plan = Plan(Layer(samples, range(len(samples)))) if any(tolerances) else plan_exports(samples)
    return write_payload(plan, fs, beats, tolerances)


def decode(data: bytes, signals: int, n: int) -> Array:
    """The (signals, n) int32 samples that `encode` coded."""
    if not signals * n:
        require(not data, "has bytes but no samples")
        return np.zeros((signals, n), np.int32)
    return read_payload(Reader(data), signals, n).full.values


def describe(data: bytes, signals: int, n: int, names: Sequence[str]) -> tuple[dict[str, int], tuple[str, ...]]:
    """The bytes in each section, and what the encoder found, in words."""
    if not signals * n:
        return {}, ()
    reader = Reader(data)
    plan = read_payload(reader, signals, n)
    sections = {name: bits // 8 for name, bits in reader.sections.items() if bits >= 8}
    sections["layout"] = sections.get("layout", 0) + len(data) - sum(sections.values())
    return sections, findings(plan, names)


def estimate_bytes(samples: Array, fs: float, tolerance: Ints | None = None) -> int:
    """Roughly what `encode` would return, from a few short windows. It errs on the low side."""
    from ecgcodec.codec.lossless.encoder.size_estimate import estimate_bits

    if not samples.size:
        return 0
    return int(estimate_bits(samples, np.zeros(len(samples)) if tolerance is None else np.asarray(tolerance)) / 8)

"""Integer samples to bytes and back: exactly, or within a few steps. docs/format-lossless.md gives the format.

The encoder undoes the export, predicts what is left and entropy codes the residuals. `encoder` makes its choices, and
the modules beside this one write them. The decoder is in C, and reading loads only its binding, `decoder`.
"""

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossless.decoder import decode, describe, probability_tables

__all__ = ["decode", "describe", "encode", "estimate_bytes", "probability_tables"]


def encode(samples: Array, fs: float, *, tolerance: Ints | None = None) -> bytes:
    """Code (signals, n) int32 samples. `tolerance` is the largest error allowed on each signal, in steps."""
    from ecgcodec.codec.lossless.encoder.predictor_search import code_independent_leads
    from ecgcodec.codec.lossless.encoder.structure import find_structure
    from ecgcodec.codec.lossless.payload import Layer, Structure, write_payload

    if not samples.size:
        return b""
    samples = np.require(samples, np.int32, ["C", "A", "W"])
    tolerances = [0] * len(samples) if tolerance is None else [int(bound) for bound in tolerance]
    structure = Structure(Layer(samples, range(len(samples)))) if any(tolerances) else find_structure(samples)
    return write_payload(structure, fs, tolerances, code_independent_leads)


def estimate_bytes(samples: Array, fs: float, tolerance: Ints | None = None) -> int:
    """Roughly what `encode` would return, from a few short windows. It errs on the low side."""
    from ecgcodec.codec.lossless.encoder.size_estimate import estimate_bits

    if not samples.size:
        return 0
    return int(estimate_bits(samples, np.zeros(len(samples)) if tolerance is None else np.asarray(tolerance)) / 8)

"""Entropy coding of a layer of quantised coefficients, band by band and within a band row by row."""

import numpy as np

from ecgcodec.arrays import Array, Bytes, Floats, Ints
from ecgcodec.codec.lossy.entropy.arithmetic import READING
from ecgcodec.codec.lossy.entropy.context_features import PAD, PHASES, Near
from ecgcodec.codec.lossy.entropy.context_model import BAND_INPUTS, HIDDEN, INPUT_ONE, band_bias, logarithm
from ecgcodec.codec.lossy.entropy.row_coder import code_line
from ecgcodec.jit import inner_kernel, kernel

_ONE = 256  # A size of 1 in the fixed point of the mean sizes.


@kernel
def walk(
    state: Ints,
    data: Bytes,
    values: Ints,
    live: Ints,
    kind: int,
    edges: Ints,
    octave: int,
    new_rotation: Ints,
    hints: Array,
    weights: Array,
    target: Floats,
    error_per_bit: float,
    logits: Array,
    trace: Array,
) -> None:
    """Write or read `values`, or choose them near a `target`. An array that is not wanted has no columns."""
    rows, traced, bands = len(values), 0, 0
    for count in live:
        bands = max(bands, count)
    net = (weights, np.zeros((2, HIDDEN), np.int32), np.zeros((2, HIDDEN), np.int16))
    band_inputs, sums = np.zeros(BAND_INPUTS, np.int32), np.zeros(rows + 3, np.int64)
    band_inputs[kind] = INPUT_ONE
    here = np.zeros((rows + 1, edges[1] // 2 + 2 * PAD + 2), np.int16)
    across, totals = np.zeros(here.shape[1], np.int32), np.zeros((2, rows + 1), np.int64)
    for band in range(bands):
        above, above_across = here, across
        here = np.zeros((rows + 1, max(edges[band + 1] - edges[band], 2) + 2 * PAD), np.int16)
        across = np.zeros(here.shape[1], np.int32)
        near = (here, above, across, above_across, sums, np.zeros((2, PHASES), np.int32))
        band_inputs[6] = 16 * max(-4, octave - (len(edges) - 2 - band))
        band_inputs[11] = INPUT_ONE * (2 if band == 0 else new_rotation[band])
        if state[READING]:  # Arrays that are plainly empty let the compiler drop the encoder's branches from this copy.
            layer = (values, target[:, :0], logits[:, :0], hints, edges, live)
            _walk_band(state, data, layer, band, near, totals, net, band_inputs, 0.0, trace[:0])
            continue
        layer = (values, target, logits, hints, edges, live)
        traced += _walk_band(state, data, layer, band, near, totals, net, band_inputs, error_per_bit, trace[traced:])


@inner_kernel
def _walk_band(
    state: Ints,
    data: Bytes,
    layer: tuple[Ints, Floats, Array, Array, Ints, Ints],
    band: int,
    near: Near,
    mean_sizes: Ints,
    net: tuple[Array, Array, Array],
    band_inputs: Array,
    error_per_bit: float,
    trace: Array,
) -> int:
    """Returns how many rows of `trace` it filled. `mean_sizes` has each row's mean in this band and the one before."""
    values, target, logits, hints, edges, live = layer
    here, _, across, _, sums, phases = near
    start, end, traced, across_total = edges[band], edges[band + 1], 0, 0
    for row in range(1, len(values) + 1):
        mean_sizes[1, row], mean_sizes[0, row] = mean_sizes[0, row], 0
        if live[row - 1] <= band:
            continue
        band_inputs[7] = logarithm(row - 1)
        band_inputs[8] = logarithm(mean_sizes[0, row - 1])
        band_inputs[9] = logarithm(mean_sizes[1, row])
        band_inputs[10] = logarithm(across_total // (end - start))
        band_inputs[12] = INPUT_ONE * (live[row - 1] == band + 1)
        band_bias(net[0], band_inputs, net[1][0])
        sums[:] = 0
        wanted, odds = target[min(row, len(target)) - 1, start:], logits[min(row, len(logits)) - 1, start:]
        line = (values[row - 1, start:end], wanted, odds)
        count = code_line(state, data, line, near, net, hints, row, start, error_per_bit, trace[traced:])
        for column in range(traced, traced + count):
            for slot in range(BAND_INPUTS):
                trace[column, slot] = band_inputs[slot]
        traced += count
        total, across_total = _fade_in(across, here[row])
        mean_sizes[0, row] = total * _ONE // (end - start)
        own, shared = phases[0], phases[1]
        for part in range(PHASES):
            shared[part], own[part] = shared[part] + (own[part] - shared[part] >> 2), 0
    return traced


@inner_kernel
def _fade_in(across: Array, line: Array) -> tuple[int, int]:
    """Add a row's sizes to the fading sums. Returns the total of each."""
    total = across_total = 0
    for index in range(len(across)):
        size = abs(int(line[index]))
        across[index] += (size << 6) - (across[index] >> 2)
        total += size
        across_total += int(across[index])
    return total, across_total

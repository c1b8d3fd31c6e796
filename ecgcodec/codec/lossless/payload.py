"""A block from the outside in: the leads that were upsampled, at their coarse rate, and then all the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossless.entropy.rans import Reader, Writer, require
from ecgcodec.codec.lossless.layer import Layer, read_layer, write_layer
from ecgcodec.codec.lossless.upsampling import UPSAMPLING_LIMITS, Upsampling


@dataclass(frozen=True)
class Plan:
    """`corrections` are the places, counted through the coarse layer's leads, where upsampling misses, and by what."""

    full: Layer
    coarse: Layer | None = None
    upsampling: Upsampling | None = None
    corrections: tuple[Ints, Ints] = (np.empty(0, np.int64), np.empty(0, np.int64))


def write_payload(plan: Plan, fs: float, beats: Ints | None, tolerances: Sequence[int]) -> bytes:
    writer = Writer()
    writer.integers([lead not in plan.full.leads for lead in range(len(plan.full.values))])
    if plan.coarse and plan.upsampling:
        ratio = plan.upsampling.stride / plan.upsampling.period
        writer.table([plan.upsampling])
        coarse_beats = None if beats is None else np.rint(beats * ratio).astype(np.int64)
        write_layer(writer, plan.coarse, fs * ratio, coarse_beats, tolerances)
        places, amounts = plan.corrections
        writer.integers([len(places)])
        writer.integers(np.diff(places, prepend=-1) - 1)
        writer.integers(amounts)
    if plan.full.leads:
        write_layer(writer, plan.full, fs, beats, tolerances)
    return writer.finish()


def read_payload(reader: Reader, signals: int, n: int) -> Plan:
    """The samples are `full.values` of the result."""
    values = np.zeros((signals, n), np.int32)
    flags = reader.integers(signals, (0, 1))
    upsampled, others = ([lead for lead, flag in enumerate(flags) if flag == wanted] for wanted in (1, 0))
    plan = _read_upsampled(reader, values, upsampled) if upsampled else Plan(Layer(values, others))
    if others:
        plan = Plan(read_layer(reader, values, others, upsampled), plan.coarse, plan.upsampling, plan.corrections)
    reader.require_end()
    return plan


def _read_upsampled(reader: Reader, values: Array, leads: list[int]) -> Plan:
    signals, n = values.shape
    upsampling = Upsampling(*reader.table(1, UPSAMPLING_LIMITS)[0])
    require(max(upsampling.stride, upsampling.phase) < upsampling.period, "names an impossible upsampling")
    coarse = read_layer(reader, np.zeros((signals, upsampling.coarse_length(n)), np.int32), leads, [])
    for lead in leads:
        upsampling.apply(coarse.values[lead], values[lead])
    size = len(leads) * n
    count = reader.integers(1, (0, size))[0]
    places, amounts = reader.array(count), reader.array(count)
    if count:
        require(places.min() >= 0 and places.max() < size, "corrects samples that it does not have")
        places = (places + 1).cumsum() - 1
        require(places[-1] < size, "corrects samples that it does not have")
        values[np.array(leads)[places // n], places % n] += amounts.astype(np.int32)
    reader.close_section("rounding")
    return Plan(Layer(values, []), coarse, upsampling, (places, amounts))

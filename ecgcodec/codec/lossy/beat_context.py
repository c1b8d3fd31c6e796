"""The beat context: what the beat model tells the context model about the columns of a later layer."""

import numpy as np

from ecgcodec.arrays import Floats, Ints
from ecgcodec.codec.lossy.beat_times import BeatTimes
from ecgcodec.codec.lossy.entropy.coefficients import Kind, LayerContext

_MAGNITUDE_LIMIT = 512


def mean_context(times: BeatTimes, fs: float) -> LayerContext:
    return LayerContext(Kind.MEAN, fs, lead_in=times.lead_in)


def first_vector_context(times: BeatTimes, fs: float, mean: Floats) -> LayerContext:
    novelty = np.zeros(times.width, np.int64)
    return LayerContext(Kind.VECTOR, fs, lead_in=times.lead_in, mean_magnitudes=_magnitudes(mean), novelty=novelty)


def next_vector_context(context: LayerContext, vector: Floats) -> LayerContext:
    """Novelty is a decaying sum of the magnitudes in each column of the vectors so far."""
    return context._replace(novelty=context.novelty - (context.novelty + 3 >> 2) + 2 * _magnitudes(vector))


def with_beats(context: LayerContext, times: BeatTimes, mean: Floats, weights: Floats) -> LayerContext:
    """The residual's context, in which each column gets that of the place in the beat that it falls on."""
    return context._replace(
        lead_in=times.lead_in, starts=times.starts, mean_magnitudes=_magnitudes(mean), novelty=_magnitudes(weights)
    )


def _magnitudes(values: Floats) -> Ints:
    return np.asarray(np.minimum(np.abs(values).sum(axis=0), _MAGNITUDE_LIMIT), np.int64)

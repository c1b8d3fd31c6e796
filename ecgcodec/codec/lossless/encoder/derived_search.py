"""Find the leads that follow from two others, whatever their names and order."""

from collections.abc import Callable, Sequence

import numpy as np

from ecgcodec.arrays import Array, Bytes, Floats, Int32s, Ints
from ecgcodec.codec.lossless.derived import ROUNDING_CASES, WEIGHT_BITS, WEIGHT_LIMIT, Relation, Sums
from ecgcodec.native import Out, c_function

_FEWEST_SAMPLES = 32
_PARTS = 8  # A relation must hold in half of these stretches.
_FRAMES_A_PART = 48
_NEIGHBOURS = 24  # Leads are compared in overlapping groups of this many, so that time grows with their number alone.
_ROUNDING_VARIANCE = 0.6
_SIMPLE_DENOMINATOR = 12
_MOST_RESIDUAL_BITS = 2.6
_MOST_SAMPLES, _STRETCH = 16384, 512
_MEDIAN_SAMPLES = 256

Savings = Callable[[int], float]


def find_relations(samples: Array, leads: Sequence[int], steps: Floats, savings: Savings) -> list[Relation]:
    """Likely relations among `leads` of (signals, n) `samples`. No lead is both derived and a source.

    `steps` (signals,) are those of the grids, and `savings` gives the bits a sample that a lead saves as a source.
    """
    n = samples.shape[1]
    if n < _FEWEST_SAMPLES or len(leads) < 2:
        return []
    parts = min(_PARTS, n // _FEWEST_SAMPLES)
    times = np.linspace(0, n - 1, parts * min(_FRAMES_A_PART, n // parts)).astype(np.int64)
    frames = samples[:, times].reshape(len(samples), parts, -1).transpose(1, 0, 2).astype(np.float64)
    relations: list[Relation] = []
    for start in range(0, max(len(leads) - _NEIGHBOURS // 2, 1), _NEIGHBOURS // 2):
        derived = {relation.lead for relation in relations}
        group = np.array([lead for lead in leads[start : start + _NEIGHBOURS] if lead not in derived])
        sources = [source for relation in relations for source in (relation.first, relation.second)]
        if len(group) > 1:
            relations += _relations_in(frames, group, np.isin(group, sources), steps[group], savings)
    return sorted(relations)


def _relations_in(frames: Floats, group: Ints, is_source: Array, steps: Floats, savings: Savings) -> list[Relation]:
    centred = frames[:, group] - frames[:, group].mean(axis=2, keepdims=True)
    gram = centred @ centred.transpose(0, 2, 1) / centred.shape[2]
    variances = gram.diagonal(axis1=1, axis2=2)
    limits = _ROUNDING_VARIANCE * steps**2
    damped = gram + np.eye(len(group)) * (1e-3 + 1e-12 * variances[:, :, None])
    explained = 1 / np.linalg.inv(damped).diagonal(axis1=1, axis2=2) < limits
    if (2 * explained.sum(axis=0) < len(frames)).all():
        return []
    # What is left of lead c once leads i and j have explained all that they can: (parts, i, j, c).
    given_one = (
        damped[:, None] - gram[:, :, :, None] * (gram / damped.diagonal(axis1=1, axis2=2)[:, :, None])[:, :, None]
    )
    left = given_one.diagonal(axis1=2, axis2=3)
    left = left[:, :, None] - given_one**2 / np.maximum(left, 1e-3)[..., None]
    passing = left < np.minimum(limits, variances / 20)[:, None, None]
    follows = 2 * passing.sum(axis=0) >= len(frames)
    members = np.arange(len(group))
    follows[members, :, members] = follows[:, members, members] = False
    follows &= ~is_source & (members[:, None] <= members)[:, :, None]
    relations = []
    while follows.any():
        first, second = _best_pair(follows, damped.mean(axis=0), lambda member: savings(int(group[member])))
        for lead in np.flatnonzero(follows[first, second]).tolist():
            held = frames[passing[:, first, second, lead]][:, group[[first, second, lead]]]
            relations.append(_relation(held, limits[lead], *group[[lead, first, second]].tolist()))
            follows[lead] = follows[:, lead] = follows[:, :, lead] = False
        follows[:, :, [first, second]] = False
    return relations


def _best_pair(follows: Array, gram: Floats, savings: Savings) -> tuple[int, int]:
    """The pair that most leads follow from. Then one that spans them widely, with simple weights, and is cheap."""
    counts = follows.sum(axis=2)
    first, second = np.nonzero(counts == counts.max())
    own, other, shared = gram[first, first], gram[second, second], gram[first, second]
    spans = np.maximum(own * other - shared**2, 1e-9 * own * other)
    on_first = other[:, None] * gram[first] - shared[:, None] * gram[second]
    on_second = own[:, None] * gram[second] - shared[:, None] * gram[first]
    weights = np.array([on_first, on_second]) / spans[:, None]
    simple = (np.abs(2 * weights - np.rint(2 * weights)) < 0.1).all(axis=0) & follows[first, second]
    scores = np.log2(spans) / 2 + simple.sum(axis=1) / 2
    saved_bits = np.zeros(len(gram))
    for member in {*first, *second}:
        saved_bits[member] = savings(member)
    scores += saved_bits[first] + saved_bits[second]
    best = int(np.argmax(scores > scores.max() - 0.03))
    return int(first[best]), int(second[best])


def _relation(frames: Floats, limit: float, lead: int, first: int, second: int) -> Relation:
    """`frames` is (parts, 3, count): the two sources and the lead, where some relation leaves less than `limit`."""
    means = frames.mean(axis=2)
    centred = frames - means[:, :, None]
    if first == second:
        centred[:, 1] = 0
    grams = centred @ centred.transpose(0, 2, 1) / frames.shape[2]
    gram = grams.mean(axis=0)
    weights = np.append(np.linalg.solve(gram[:2, :2] + np.eye(2) * (1e-6 + 1e-13 * gram.max()), gram[:2, 2]), -1)
    left = grams @ weights @ weights
    if left.mean() > limit and len(frames) > 1:  # The parts do not all hold the same relation.
        odd = (left / (grams[:, 2, 2] + 1e-9)).argmax()
        return _relation(np.delete(frames, odd, axis=0), limit, lead, first, second)
    simple = np.rint(weights * _SIMPLE_DENOMINATOR) / _SIMPLE_DENOMINATOR
    weights = simple if simple @ gram @ simple < 1.25 * left.mean() + 0.02 else weights
    offset = -round(float(np.sort(means @ weights)[len(frames) // 2]))
    return Relation(
        lead, first, second, _fixed(weights[0]), _fixed(weights[1]), offset if 4 < abs(offset) < 2**31 else 0
    )


def _fixed(weight: float) -> int:
    return min(max(round(weight * (1 << WEIGHT_BITS)), -WEIGHT_LIMIT), WEIGHT_LIMIT)


def between_indices(relation: Relation, step: float, first_step: float, second_step: float) -> Relation:
    """The same relation between the leads' grid indices."""
    weights = np.array([relation.first_weight * first_step, relation.second_weight * second_step]) / step
    weights /= 1 << WEIGHT_BITS
    simple = np.rint(weights * _SIMPLE_DENOMINATOR) / _SIMPLE_DENOMINATOR
    first, second = map(_fixed, np.where(np.abs(weights - simple) < 0.003, simple, weights))
    return relation._replace(first_weight=first, second_weight=second, offset=round(relation.offset / step))


def usual_additions(sums: Sums, samples: Array) -> Int32s:
    """For each case, the mean of what `samples` (which may be estimates) add to the floors, without outliers."""
    some, additions = slice(0, None, len(samples) // _MEDIAN_SAMPLES + 1), np.empty(ROUNDING_CASES, np.int32)
    values = np.asarray(samples, np.float64)
    added = np.sort(values[some] - sums.floors[some])
    _mean_additions(*sums, values, added[len(added) // 2], additions)
    return additions


def residual_bits(samples: Array, predictions: Array) -> float:
    """Roughly the bits a sample that the residuals take, or infinity if predicting the lead is likely to take fewer."""
    if len(samples) > _MOST_SAMPLES:
        starts = np.linspace(0, len(samples) - _STRETCH, _MOST_SAMPLES // _STRETCH).astype(np.int64)
        samples, predictions = (row[starts[:, None] + np.arange(_STRETCH)].ravel() for row in (samples, predictions))
    own = samples.astype(np.int64)
    residuals = own - predictions
    large = np.abs(residuals) > 3
    residuals[2:] -= residuals[1:-1] * (large[1:-1] & large[:-2])
    bits = _entropy(residuals)
    return (
        bits
        if bits < min(_MOST_RESIDUAL_BITS, 0.8 * _entropy(np.diff(own)), _entropy(np.diff(residuals)) + 0.01)
        else np.inf
    )


@c_function
def _mean_additions(floors: Int32s, cases: Bytes, samples: Floats, middle: float, additions: Out[Int32s]) -> None:
    """See `usual_additions`. Values far from `middle` are left out."""


@c_function
def _entropy(values: Ints) -> float:
    """Roughly the bits a value under a memoryless model."""

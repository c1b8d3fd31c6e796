"""Entropy coding of one row of one band.

Each value is coded as: is it zero, its sign, the class of its size, and the bits within that class. The odds come
from `network`. The same pass can choose the values too, trading error against the bits that each would cost.
"""

from ecgcodec.arrays import Array, Bytes, Floats, Ints
from ecgcodec.codec.lossy.entropy.arithmetic import (
    CERTAIN,
    MAX_BIT_LENGTH,
    POSITION,
    READING,
    code_bit,
    code_plain_bits,
)
from ecgcodec.codec.lossy.entropy.context_features import (
    GUIDE,
    PAD,
    PHASE,
    PHASES,
    Near,
    learn_signs,
    sign_clues,
    size_clues,
    stir,
)
from ecgcodec.codec.lossy.entropy.context_model import (
    BAND_INPUTS,
    INPUTS,
    LOGIT_LIMIT,
    LOGIT_ONE,
    SIGN_CLUES,
    activate,
    bits,
    logarithm,
    probability,
    sign_logit,
    size_logit,
)
from ecgcodec.jit import inner_kernel

TRACE_COLUMNS = BAND_INPUTS + INPUTS + SIGN_CLUES + 1

_SIZE_CAP = 255
# After a zero that was this likely, the values that follow are coded as one run, until the surroundings stir.
_QUIET_LOGIT = -3 * LOGIT_ONE
_QUIET_SLACK = 32
_WAKING_BITS = 1.3


@inner_kernel
def code_line(
    state: Ints,
    data: Bytes,
    line: tuple[Ints, Floats, Array],
    near: Near,
    net: tuple[Array, Array, Array],
    hints: Array,
    row: int,
    start: int,
    error_per_bit: float,
    trace: Array,
) -> int:
    """`line` is the values, the target and the logits. Returns how many rows of `trace` it filled."""
    values, target, logits = line
    here, above, across, above_across, sums, phases = near
    weights, bias, scratch = net
    phase, guide, hidden = hints[PHASE, start:], hints[GUIDE, start:], scratch[1]
    fast = slow = logit = calm = quiet = traced = index = 0
    while index < len(values):
        woken = False
        if quiet:
            run = 0
            for ahead in range(max(index, 0), min(index + quiet, len(values))):
                part = int(phase[ahead]) & PHASES - 1
                if stir(across, above_across, phases, guide, ahead, part) > calm:
                    break
                phases[0, part] -= phases[0, part] >> 4
                fast -= fast >> 3
                slow -= slow >> 6
                run += 1
            if run:
                wake = 0.5 + error_per_bit * (bits(logit) + _WAKING_BITS) / 2
                zeros = _code_run(state, data, logit, run, _zeros(state, values[index:], target[index:], run, wake))
                logits[index : index + min(zeros + 1, run)] = logit
                index, woken = index + zeros, zeros < run
                if index == len(values):
                    break
        index = max(index, 0)  # Saying so spares each access the check for a negative index.
        part = int(phase[index]) & PHASES - 1
        inputs = size_clues(near, hints, row, start, index, fast, slow)
        activate(weights, bias[0], inputs, hidden)
        wanted, value = target[index] if len(target) else 0.0, int(values[index])
        choosing, nonzero, size = abs(wanted) > 0.5, woken, 0
        if not woken:
            logit = size_logit(weights, hidden, 0, 0)
            nonzero = not choosing and code_bit(state, data, probability(logit), value != 0)
            if len(logits):
                logits[index] = logit
        if nonzero or choosing:
            clues = sign_clues(here, above, sums, row, index)
            lean = sign_logit(weights, hidden, clues, bias[1], scratch)
            if choosing:
                value = _cheapest(weights, hidden, LOGIT_LIMIT if woken else logit, lean, wanted, error_per_bit)
                value = value if value or not woken else 1 if wanted > 0 else -1
                nonzero = woken or code_bit(state, data, probability(logit), value != 0)
            if nonzero:
                value = values[index] = _code_nonzero(state, data, weights, hidden, lean, value)
                size = min(abs(value), _SIZE_CAP)
                here[row, index + PAD] = size if value > 0 else -size
                learn_signs(here, sums, row, index)
                if state[READING] and state[POSITION] >= len(data):
                    break  # The payload has run out, and will be refused at its end.
                if len(trace):
                    _note(trace[traced, BAND_INPUTS + INPUTS :], clues)
                    trace[traced, -1] = min(max(value, -32767), 32767)
        quiet = 0
        if len(trace):
            _note(trace[traced, BAND_INPUTS:], inputs)
            traced += 1
        elif logit < _QUIET_LOGIT and not nonzero:
            quiet = 1 << (-logit >> 6)
            calm = stir(across, above_across, phases, guide, index, part) + _QUIET_SLACK
        fast += (size << 13) - (fast >> 3)
        slow += (size << 10) - (slow >> 6)
        phases[0, part] += (size << 12) - (phases[0, part] >> 4)
        index += 1
    return traced


@inner_kernel
def _zeros(state: Ints, values: Ints, target: Floats, run: int, wake: float) -> int:
    """How many zeros an encoder has, or chooses, at the start of a run."""
    for index in range(0 if state[READING] else run):
        if abs(target[index]) > wake if len(target) else values[index] != 0:
            return index
    return run


@inner_kernel
def _code_run(state: Ints, data: Bytes, logit: int, run: int, zeros: int) -> int:
    """Whether a run has a value that is not zero, and if so where the first is."""
    if not code_bit(state, data, probability(min(logit + (11 * logarithm(run - 1) >> 2), 0)), zeros < run):
        return run
    first = 0
    while run > 1:
        half = run >> 1
        if code_bit(state, data, CERTAIN * half // run, zeros < first + half):
            run = half
        else:
            first, run = first + half, run - half
    return first


@inner_kernel
def _note(out: Array, numbers: tuple[int, ...]) -> None:
    for slot in range(len(numbers)):
        out[slot] = numbers[slot]


@inner_kernel
def _class_floor(rank: int) -> int:
    """The least size of each class: 0, 1, 2, 3, 4, 6, 8, 12, 16, 24 and so on."""
    return rank if rank < 4 else (2 + (rank & 1)) << (rank >> 1) - 1


@inner_kernel
def _cheapest(weights: Array, hidden: Array, logit: int, lean: int, target: float, error_per_bit: float) -> int:
    """Of the values from zero to the nearest to `target`, the one that costs least in error and bits."""
    size, sign = abs(target), 1 if target > 0 else -1
    nearest = int(min(size + 0.5, 2.0**58))
    if nearest > 4:
        return sign * nearest
    best, least = 0, size * size + error_per_bit * bits(-logit)
    spent = bits(logit) + bits(sign * lean)
    for candidate in range(1, nearest + 1):
        further = size_logit(weights, hidden, candidate, sign * lean)
        cost = (size - candidate) ** 2 + error_per_bit * (spent + bits(-further) + (candidate == 4))
        if cost < least:
            best, least = candidate, cost
        spent += bits(further)
    return sign * best


@inner_kernel
def _code_nonzero(state: Ints, data: Bytes, weights: Array, hidden: Array, lean: int, value: int) -> int:
    sign = 1 if code_bit(state, data, probability(lean), value > 0) else -1
    rank = 1
    while rank < 2 * MAX_BIT_LENGTH:
        odds = probability(size_logit(weights, hidden, rank, sign * lean))
        if not code_bit(state, data, odds, abs(value) >= _class_floor(rank + 1)):
            break
        rank += 1
    return sign * (_class_floor(rank) + code_plain_bits(state, data, max(0, (rank >> 1) - 1), abs(value)))

"""The leads that follow from no others: each is predicted or, where that is no smaller, stored as it is."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ecgcodec.arrays import Array, Ints
from ecgcodec.codec.lossless.beat_template import Cycles
from ecgcodec.codec.lossless.entropy.rans import (
    INT32,
    READING,
    TOTAL,
    Coder,
    Reader,
    Writer,
    code_plain_bits,
    code_symbol,
    next_slot,
    require,
)
from ecgcodec.codec.lossless.entropy.student_t import SHAPES
from ecgcodec.codec.lossless.linear_segments import LONGEST_LINE, TOWARDS, Lines
from ecgcodec.codec.lossless.predictor import (
    LEVEL_LIMITS,
    OPENING_LIMIT,
    TOLERANCE_LIMIT,
    WEIGHT_CONTEXTS,
    WEIGHT_LIMIT,
    LeadModel,
    Predictor,
    Taps,
    terms_of,
)
from ecgcodec.codec.lossless.sample_loop import WEIGHT_BITS
from ecgcodec.jit import kernel

_TAP_LIMITS = ((0, 62), (0, 32), (0, 16), (0, 4), (0, 4))
_MODEL_LIMITS = (
    (0, TOLERANCE_LIMIT),
    INT32,
    (0, len(SHAPES) - 1),
    OPENING_LIMIT,
    *[(0, WEIGHT_BITS)] * 2,
    *LEVEL_LIMITS,
    (0, 1),
)
_STORED_LIMITS = ((0, TOLERANCE_LIMIT), INT32, (0, 2**32 - 1))
_MOST_STORED_SYMBOLS = 1 << 12
_FEWEST_PREDICTED = 16


def write_sources(
    writer: Writer, rows: Sequence[Array], fs: float, beats: Ints | None, tolerances: Sequence[int]
) -> None:
    """`rows` are int32 and of one length, above zero."""
    from ecgcodec.codec.lossless.encoder.predictor_search import SourceSearch

    ranges = [_stored_range(row, tolerance) for row, tolerance in zip(rows, tolerances, strict=True)]
    varied = [lead for lead, (_, _, top) in enumerate(ranges) if top and len(rows[0]) >= _FEWEST_PREDICTED]
    models: dict[int, LeadModel] = {}
    bodies = []
    if varied:
        search = SourceSearch([rows[lead] for lead in varied], fs, beats, exact=not any(tolerances))
    for lead in varied:
        row, (tolerance, lowest, top) = rows[lead], ranges[lead]
        rounded = _stored_values(_stored_codes(row, tolerance, lowest), tolerance, lowest) if tolerance else row
        if coding := search.code(row, rounded, tolerance, top + 1):
            models[lead] = coding.model
            bodies.append(coding.symbols)
    writer.integers([lead in models for lead in range(len(rows))])
    stored = [lead for lead in range(len(rows)) if lead not in models]
    writer.table([ranges[lead] for lead in stored])
    for lead in stored:
        _code_stored(writer, _stored_codes(rows[lead], *ranges[lead][:2]), ranges[lead][2])
    if models:
        search.cycles.write(writer)
        _write_models(writer, search.predictor.taps, list(models.values()))
        if (lines := search.predictor.lines) and any(model.has_lines for model in models.values()):
            writer.integers([len(lines.lengths) - 1, lines.rounding])
            writer.table([[length] for length in lines.lengths[1:]])
        writer.append(*bodies)


def read_sources(reader: Reader, rows: Sequence[Array]) -> list[bool]:
    """Fill `rows`, and tell which of them have lines."""
    n = len(rows[0])
    flags = reader.integers(len(rows), (0, 1))
    stored = [row for row, flag in zip(rows, flags, strict=True) if not flag]
    predicted = [row for row, flag in zip(rows, flags, strict=True) if flag]
    ranges = reader.table(len(stored), _STORED_LIMITS)
    reader.close_section("layout")
    for row, (tolerance, lowest, top) in zip(stored, ranges, strict=True):
        codes = np.zeros(n, np.int64)
        _code_stored(reader, codes, top)
        row[:] = _stored_values(codes, tolerance, lowest)
    reader.close_section("residual")
    models: list[LeadModel] = []
    if predicted:
        cycles = Cycles.read(reader, n)
        reader.close_section("beats")
        taps, models = _read_models(reader, len(predicted))
        lines = _read_lines(reader) if any(model.has_lines for model in models) else None
        reader.close_section("predictors")
        predictor = Predictor(len(predicted), n, cycles, taps, lines)
        for row, model in zip(predicted, models, strict=True):
            predictor.code(reader, model, row)
            predictor.advance()
        reader.close_section("residual")
    with_lines = (model.has_lines for model in models)
    return [bool(flag) and next(with_lines) for flag in flags]


def _read_lines(reader: Reader) -> Lines:
    count, rounding = reader.integers(2, (0, LONGEST_LINE))
    require(rounding <= TOWARDS, "names an unknown rounding")
    return Lines((1, *(length for (length,) in reader.table(count, [(2, LONGEST_LINE)]))), rounding)


@lru_cache(maxsize=16)
def _weight_layout(taps: Taps, leads: int) -> tuple[Ints, Ints]:
    """The context of every weight, and the number of weights on each side of each lead."""
    sides = [terms_of(taps, lead)[:, 2] + side * WEIGHT_CONTEXTS for lead in range(leads) for side in (0, 1)]
    return np.concatenate(sides), np.array([len(side) for side in sides])


def _write_models(writer: Writer, taps: Taps, models: Sequence[LeadModel]) -> None:
    writer.table([taps])
    writer.table(
        [(one.tolerance, one.first, one.shape, one.opening, *one.shifts, *one.levels, one.has_lines) for one in models]
    )
    contexts, counts = _weight_layout(taps, len(models))
    unused = np.repeat([WEIGHT_BITS - shift for model in models for shift in model.shifts], counts)
    writer.integers(np.concatenate([model.weights for model in models], axis=None) >> unused, contexts)


def _read_models(reader: Reader, leads: int) -> tuple[Taps, list[LeadModel]]:
    taps = Taps(*reader.table(1, _TAP_LIMITS)[0])
    fields = reader.table(leads, _MODEL_LIMITS)
    contexts, counts = _weight_layout(taps, leads)
    unused = np.array([WEIGHT_BITS - shift for row in fields for shift in row[4:6]]).repeat(counts)
    weights = reader.array(len(contexts), contexts) << unused
    require(np.abs(weights).max(initial=0) <= WEIGHT_LIMIT, "has a weight past its limit")
    models = []
    for row, count in zip(fields, counts[::2].tolist(), strict=True):
        own, weights = weights[: 2 * count].reshape(2, count), weights[2 * count :]
        models.append(LeadModel(row[0], row[1], row[2], row[3], (row[4], row[5]), row[6:-1], bool(row[-1]), own))
    return taps, models


def _stored_range(row: Array, tolerance: int) -> tuple[int, int, int]:
    """The tolerance that is used, the least sample, and the greatest code."""
    tolerance, lowest = min(tolerance, TOLERANCE_LIMIT), int(row.min())
    return tolerance, lowest, (int(row.max()) - lowest) // (2 * tolerance + 1)


def _stored_codes(row: Array, tolerance: int, lowest: int) -> Ints:
    return np.asarray((row.astype(np.int64) - lowest) // (2 * tolerance + 1))


def _stored_values(codes: Ints, tolerance: int, lowest: int) -> Array:
    return np.asarray(np.minimum(lowest + tolerance + codes * (2 * tolerance + 1), INT32[1]), np.int32)


def _code_stored(coder: Coder, codes: Ints, top: int) -> None:
    if top:
        _code_evenly(coder.reserve(3 * len(codes)), codes, top)


@kernel
def _code_evenly(stream: Ints, codes: Ints, top: int) -> None:
    """Codes of 0 to `top`, all equally likely."""
    plain = 0
    while top >> plain >= _MOST_STORED_SYMBOLS:
        plain += 1
    size = TOTAL // ((top >> plain) + 1)
    for index in range(len(codes)):
        high = next_slot(stream) // size if stream[READING] else codes[index] >> plain
        code_symbol(stream, high * size, size)
        codes[index] = (high << plain) + code_plain_bits(stream, plain, codes[index])

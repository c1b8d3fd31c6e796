"""Why intervals shift at 25 µV: the error taken apart, and changes to the encoder that might have removed the shift."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from agreement import signed
from common import markdown_table, on_all_cores, print_figures
from delineators import DELINEATORS, INTERVALS, OPENECG
from intervals import Case, cases, reading
from treatments import with_added

from ecgcodec.arrays import Floats
from ecgcodec.beats.detect import detect_beats
from ecgcodec.bench.settings import ADVISED
from ecgcodec.codec.block_encoder import encode_block
from ecgcodec.codec.lossy.encoder import beat_fit, max_error
from ecgcodec.quality import Quality
from ecgcodec.record import Record
from ecgcodec.repair.filters import cut_cycles, mask_of

NEAR_POINT_S = 0.03
LEAD_IN_S, LEAD_IN_SHARE, WIDTH_S = 0.3, 0.36, 1.0


def beat_locked(record: Record, error: Floats) -> Floats:
    """The part of an error (samples, leads) that repeats: its mean over the beats, at each beat."""
    beats = detect_beats(record.physical.T, record.fs)
    usual = np.median(np.diff(beats))
    before, width = int(min(LEAD_IN_S * record.fs, LEAD_IN_SHARE * usual)), int(min(WIDTH_S * record.fs, usual))
    mean, locked = np.nanmean(cut_cycles(error.T, beats, before, width - before), axis=0).T, np.zeros_like(error)
    for times in beats[:, None] + np.arange(-before, width - before):
        inside = (times >= 0) & (times < len(error))
        locked[times[inside]] = mean[inside]
    return locked


def _errors(case: Case) -> Iterator[tuple[str, Floats, float]]:
    """Each row's name, what it adds to the record, and its bytes if it is really coded."""
    record, usual_step = case.record, max_error._step

    def coded(quality: Quality, change: object = None) -> tuple[Floats, float]:
        with change or nullcontext():
            block = encode_block(record, quality)
        return replace(record, samples=block.samples).physical - record.physical, len(block.data)

    error, size = coded(ADVISED)
    locked, points_s = beat_locked(record, error), OPENECG.points_ms(record.lead(case.lead), record.fs) / 1000
    spans = np.rint(record.fs * (points_s[np.isfinite(points_s), None] + [-NEAR_POINT_S, NEAR_POINT_S])).astype(int)
    yield "`--max-error-uv 25`", error, size
    yield "Only the error that repeats with each beat", locked, np.nan
    yield "Only the rest of the error", error - locked, np.nan
    yield "The lost noise put back, reversed in time", error - (error - locked)[::-1], np.nan
    yield "No error within 30 ms of an onset or end", error * ~mask_of(spans, len(error))[:, None], np.nan
    finer_mean = patch.object(beat_fit, "_MEAN_STEP", 0.35 * beat_fit._MEAN_STEP)
    yield "Encoder: the mean beat's step times 0.35", *coded(ADVISED, finer_mean)
    finer_steps = patch.object(max_error, "_step", lambda *given: 0.65 * usual_step(*given))
    yield "Encoder: all steps times 0.65", *coded(ADVISED, finer_steps)
    yield "Encoder: a bound of 23 µV", *coded(Quality("max_error_uv", 23))


def _shifts(case: Case) -> dict[str, Floats]:
    def read(record: Record) -> Floats:
        return np.concatenate([reading(case, record, delineator) for delineator in DELINEATORS])

    before = read(case.record)
    return {name: np.append(read(with_added(case.record, error)) - before, size) for name, error, size in _errors(case)}


def tables(data: Path) -> str:
    found = on_all_cores(_shifts, cases(data, "Chapman"))
    joined = {name: np.array([each[name] for each in found]) for name in found[0]}
    usual_size, rows = next(iter(joined.values()))[:, -1].sum(), []
    for name, own in joined.items():
        means, growth = np.nanmean(own[:, :-1], axis=0).reshape(len(DELINEATORS), -1), own[:, -1].sum() / usual_size - 1
        size = "" if np.isnan(growth) else f"{signed(100 * growth, 0)}%"
        rows.append([name, *(" / ".join(map(signed, three)) for three in means), size])
    headings = [f"Mean change of {' / '.join(INTERVALS)}, ms", *(each.name for each in DELINEATORS), "Size"]
    return markdown_table(headings, rows)


if __name__ == "__main__":
    print_figures(tables)

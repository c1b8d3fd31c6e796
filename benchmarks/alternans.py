"""How much T-wave alternans of a known size survives compression."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from common import markdown_table, print_figures, records
from scipy.signal.windows import tukey
from treatments import BOUNDS, flag, round_trip, with_added

import ecgcodec
from ecgcodec.beats.detect import detect_beats
from ecgcodec.leads import TWELVE_LEADS

SIZES_UV = (10, 25)
ST_T_S = (0.1, 0.45)  # After the R wave.
RECORDS = {"ptbdb": 6, "ptbxl": 20}
TITLES = {"ptbdb": "PTB", "ptbxl": "PTB-XL"}


def alternation(record: ecgcodec.Record) -> np.ndarray:
    """(samples, leads): the record's own mean ST-T wave, added to even beats and taken from odd ones.

    It is scaled so that even and odd beats differ by 1 µV at the T wave's peak in the lead where that is largest.
    """
    first, end = (round(seconds * record.fs) for seconds in ST_T_S)
    beats = detect_beats(record.physical.T, record.fs)
    beats = beats[beats + end <= record.frames]
    wave = np.mean([record.physical[beat + first : beat + end] for beat in beats], axis=0)
    wave = (wave - np.linspace(wave[0], wave[-1], len(wave))) * tukey(len(wave), 0.3)[:, None]
    pattern = np.zeros_like(record.physical)
    for count, beat in enumerate(beats):
        pattern[beat + first : beat + end] = (-1) ** count * wave
    return pattern / (2000 * np.abs(wave).max())


def surviving(record: ecgcodec.Record, pattern: np.ndarray, size_uv: float) -> list[float]:
    """For each bound, the restored record's least-squares share of the alternans added, in percent."""
    altered = with_added(record, size_uv * pattern)
    added = np.sum((altered.physical - record.physical) * pattern)
    return [100 * np.sum((round_trip(altered, bound).physical - record.physical) * pattern) / added for bound in BOUNDS]


def tables(data: Path) -> str:
    shares = defaultdict(list)
    chosen = {database: records(data, database)[:count] for database, count in RECORDS.items()}
    for database, paths in chosen.items():
        for path in paths:
            record = ecgcodec.read(path, leads=TWELVE_LEADS)
            pattern = alternation(record)
            for size_uv in SIZES_UV:
                shares[f"{TITLES[database]}, {size_uv} µV"].append(surviving(record, pattern, size_uv))
    rows = [
        [flag(quality), *(spread([record[column] for record in found]) for found in shares.values())]
        for column, quality in enumerate(BOUNDS)
    ]
    table = markdown_table(["Bound", *shares], rows)
    counts = " and ".join(f"the first {len(paths)} {TITLES[database]} records" for database, paths in chosen.items())
    return f"Percent that survives in {counts}: median (least to most).\n\n{table}"


def spread(values: list[float]) -> str:
    return "{} ({} to {})".format(*(round(value) for value in np.percentile(values, [50, 0, 100])))


if __name__ == "__main__":
    print_figures(tables)

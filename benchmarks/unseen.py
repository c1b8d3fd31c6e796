"""Sizes on the Chapman records, on which nothing was fitted or tuned, beside those on records that were."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import markdown_table, on_all_cores, print_figures, records
from databases import packed
from lossy import READING, summary_of
from treatments import BOUNDS, flag

import ecgcodec
from ecgcodec.arrays import Array
from ecgcodec.bench.peers import FLAC, SZ3, WAVPACK, LosslessPeer, Streams
from ecgcodec.bench.settings import ADVISED, LOSSLESS, OURS, Setting
from ecgcodec.bench.subjects import Subject, inspect_record
from ecgcodec.bench.trials import peer_trial, run_trial
from ecgcodec.errors import collect_warnings

DATABASES = {"chapman": "Chapman, never fitted on", "ptbxl": "PTB-XL, fitted on", "ptbdb": "PTB, fitted on"}


def _pcodec_encode(samples: Array) -> Streams:
    from pcodec import ChunkConfig, standalone

    return [standalone.simple_compress(samples.astype(np.int16).ravel(), ChunkConfig(compression_level=12))]


def _pcodec_decode(streams: Streams, shape: tuple[int, ...]) -> Array:
    from pcodec import standalone

    return standalone.simple_decompress(streams[0]).reshape(shape).astype(np.int32)


PCODEC = LosslessPeer("pcodec", "level 12, lead after lead in one stream", (), _pcodec_encode, _pcodec_decode)
PEERS = {peer.name: peer for peer in (SZ3, FLAC, WAVPACK, PCODEC)}
COMPARED = (
    Setting(OURS, ADVISED),
    Setting(SZ3.name, ADVISED),
    *(Setting(name, LOSSLESS) for name in (OURS, FLAC.name, WAVPACK.name, PCODEC.name)),
)


def _ratios(subjects: list[Subject], scratch: Path, setting: Setting) -> list[str]:
    """The total CR, and the median, lowest and highest of the records."""
    if setting.is_peer:
        trial = peer_trial(PEERS[setting.method], setting.quality, subjects, READING)
    else:
        with collect_warnings():
            trial = run_trial(setting, subjects, READING, scratch)
    own = [outcome.subject.source_bytes / outcome.bytes for outcome in trial.outcomes]
    figures = summary_of(setting, trial).total_cr, *np.percentile(own, (50, 0, 100))
    return [f"{ratio:.{int(ratio < 100)}f}" for ratio in figures]


def ratios(data: Path, database: str, settings: tuple[Setting, ...]) -> list[list[str]]:
    with tempfile.TemporaryDirectory() as scratch:
        if packed(data, f"{database}.h5").is_file():
            ecgcodec.decompress(packed(data, f"{database}.h5"), Path(scratch, database))
            data = Path(scratch)
        subjects = [inspect_record(path.stem, path, READING) for path in records(data, database)]
        return on_all_cores(partial(_ratios, subjects, Path(scratch)), settings)


def tables(data: Path) -> str:
    rows = []
    for setting, *found in zip(COMPARED, *(ratios(data, name, COMPARED) for name in DATABASES), strict=True):
        bold = "**" * (setting.method == OURS)
        cells = [f"{bold}{total}{bold} ({median}; {low} to {high})" for total, median, low, high in found]
        rows.append([f"{bold}{setting.method}{bold}, {setting.label.replace('uV', 'µV')}", *cells])
    return markdown_table(["Times smaller: total (median; range)", *DATABASES.values()], rows)


def by_bound(data: Path) -> str:
    found = ratios(data, "chapman", tuple(Setting(OURS, quality) for quality in BOUNDS))
    rows = [[flag(quality), *own] for quality, own in zip(BOUNDS, found, strict=True)]
    return markdown_table(["Chapman", "Total CR", "Median CR", "Lowest", "Highest"], rows)


if __name__ == "__main__":
    print_figures(tables, by_bound)

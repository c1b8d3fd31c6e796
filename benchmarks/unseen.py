"""Sizes on the Chapman records, on which nothing was fitted or tuned: `python benchmarks/unseen.py DATA`."""

import statistics
import tempfile
from pathlib import Path

from common import markdown_table, print_figures
from lossy import summary_of

import ecgcodec
from ecgcodec.bench.peers import FLAC, SZ3
from ecgcodec.bench.settings import ADVISED, LOSSLESS, OURS, Setting
from ecgcodec.bench.subjects import Reading, find, inspect_record
from ecgcodec.bench.trials import run_trial


def tables(data: Path) -> str:
    rows, reading = [], Reading()
    with tempfile.TemporaryDirectory() as scratch:
        ecgcodec.decompress(data.parent / "packed" / "chapman.h5", folder := Path(scratch, "chapman"), jobs=1)
        subjects = [inspect_record(name, path, reading) for name, path in find([folder]).items()]
        for quality, peer in ((ADVISED, SZ3), (LOSSLESS, FLAC)):
            for setting in (Setting(OURS, quality), Setting(peer.name, quality)):
                trial = run_trial(setting, subjects, reading, Path(scratch))
                total = summary_of(setting, trial)
                ratios = [outcome.subject.source_bytes / outcome.bytes for outcome in trial.outcomes]
                figures = total.total_cr, statistics.median(ratios), min(ratios), max(ratios), total.bits_per_sample
                rows.append(
                    [
                        setting.label.replace("uV", "µV"),
                        setting.method,
                        *(f"{each:#.3g}".rstrip(".") for each in figures),
                    ]
                )
    headings = [f"{len(subjects)} records", "Method", "Total CR", "Median CR", "Lowest", "Highest", "Bits a sample"]
    return markdown_table(headings, rows, left=2)


if __name__ == "__main__":
    print_figures(tables)

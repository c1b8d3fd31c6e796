"""Total CR of the lossy methods and their peers on the twelve standard leads of PTB and PTB-XL."""

import tempfile
from pathlib import Path

from common import markdown_table, print_figures, records
from wavelet_xz import WAVELET_XZ

from ecgcodec.bench.machine import listed, machine, versions
from ecgcodec.bench.peers import SZ3, ZFP
from ecgcodec.bench.settings import OURS, Setting
from ecgcodec.bench.subjects import Reading, inspect_record
from ecgcodec.bench.summary import Summary, Totals
from ecgcodec.bench.trials import Trial, peer_trial, run_trial
from ecgcodec.leads import TWELVE_LEADS
from ecgcodec.quality import Quality

DATABASES = {"ptbdb": "PTB", "ptbxl": "PTB-XL"}
BOUNDS = (Quality("max_error_uv", 25), Quality("rms_uv", 10), Quality("prdn", 2))
PEERS = (ZFP, SZ3, WAVELET_XZ)
READING = Reading(leads=",".join(TWELVE_LEADS))


def summary_of(setting: Setting, trial: Trial) -> Summary:
    if trial.failures:
        raise RuntimeError(f"{setting.method} failed at {setting.label}: {trial.failures}")
    if not all(setting.quality.holds(outcome.errors) for outcome in trial.outcomes):
        raise RuntimeError(f"{setting.method} broke {setting.label}.")
    totals = Totals(setting)
    totals.add(trial)
    return totals.summary()


def tables(data: Path) -> str:
    sizes, details = [], []
    for database, title in DATABASES.items():
        subjects = [inspect_record(path.stem, path, READING) for path in records(data, database)]
        for quality in BOUNDS:
            with tempfile.TemporaryDirectory() as scratch:
                plain, ours = (
                    summary_of(setting, run_trial(setting, subjects, READING, Path(scratch)))
                    for setting in (Setting("lead-svd", quality), Setting(OURS, quality))
                )
            theirs = [
                summary_of(Setting(peer.name, quality), peer_trial(peer, quality, subjects, READING)) for peer in PEERS
            ]
            names = [f"{title}, {len(subjects)} records", str(quality).replace("uV", "µV")]
            gain = min(summary.bytes for summary in theirs) / ours.bytes
            others = [f"{summary.total_cr:.1f}" for summary in (plain, *theirs)]
            sizes.append([*names, *others, f"**{ours.total_cr:.1f}**", f"{gain:.1f}"])
            errors = (
                ours.median.prd,
                ours.median.prdn,
                ours.median.rms_uv,
                ours.median.max_error_uv,
                ours.worst.max_error_uv,
            )
            details.append(
                [title, names[1], f"{ours.mean_cr:.0f}", f"{ours.median_cr:.0f}", *(f"{error:.1f}" for error in errors)]
            )
    methods = ["lead-svd", *(peer.name for peer in PEERS), OURS]
    measures = ["Mean CR", "Median CR", "PRD", "PRDN", "RMS µV", "Max µV", "Max µV of any record"]
    return "\n\n".join(
        [
            markdown_table(["Set", "Bound", *methods, "Best peer's size over ours"], sizes, left=2),
            "ecgcodec's results by record. Errors are medians over the records, but for the last column.",
            markdown_table(["Set", "Bound", *measures], details, left=2),
        ]
    )


def conditions(data: Path) -> str:
    return f"Measured on {machine()}, with {listed(versions([SZ3, ZFP]))}."


if __name__ == "__main__":
    print_figures(tables, conditions)

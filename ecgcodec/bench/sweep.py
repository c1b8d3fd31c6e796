"""Measure every setting on every record, and advise a bound from the result."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ecgcodec.archive.workers import Workers
from ecgcodec.bench.machine import machine, versions
from ecgcodec.bench.peers import PEERS
from ecgcodec.bench.repair_trials import RepairRow, hide_and_repair
from ecgcodec.bench.settings import ADVISED, LOSSLESS, OURS, RELATIVE, Plan, Setting
from ecgcodec.bench.subjects import Estimate, Folder, Reading, Subject, draw, find, inspect_record, measure_folder
from ecgcodec.bench.summary import Row, Summary, Totals
from ecgcodec.bench.trials import Worst, run_trial, worst_part
from ecgcodec.errors import DataError, collect_warnings, warn
from ecgcodec.quality import Quality
from ecgcodec.report.text import number, size

# Each archive holds about this much: enough that its fixed cost is nothing, and little enough to fit on any disk.
ARCHIVE_SAMPLES = 1 << 25
MOST_WARNINGS = 10

Progress = Callable[[float, float], None]

WORTHWHILE_GAIN = 1.5  # A bound that saves less than this over lossless is not worth any error.


@dataclass(frozen=True)
class Results:
    """`unreadable` and `failures` give reasons by record. A setting that coded no record has no summary."""

    title: str
    reading: Reading
    folder: Folder
    subjects: list[Subject]
    unreadable: dict[str, str]
    summaries: dict[Setting, Summary]
    shrunk: dict[Setting, Estimate]
    rows: list[Row]
    failures: dict[Setting, dict[str, str]]
    missing: dict[str, str]
    worst: dict[Quality, Worst]
    repairs: list[RepairRow]
    versions: dict[str, str]
    machine: str

    @property
    def scope(self) -> str:
        """What was measured, in a sentence or two."""
        count, seconds = len(self.subjects), sum(subject.seconds for subject in self.subjects)
        records = f"{count:,} record{'' if count == 1 else 's'}"
        if self.folder.tried < self.folder.records:
            records += f" drawn at random from {self.folder.records:,}"
        unit, length_s = ("hours", 3600) if seconds >= 7200 else ("minutes", 60) if seconds >= 120 else ("seconds", 1)
        scope = f"{records}, {number(seconds / length_s)} {unit} in all."
        if any(subject.source_bytes < subject.whole_bytes for subject in self.subjects):
            scope += " Only the leads and times chosen were measured, and sizes are scaled up to whole records."
        return scope


def sweep(
    inputs: Sequence[Path],
    plan: Plan,
    reading: Reading,
    *,
    sample: int | None = None,
    repair: bool = False,
    jobs: int | None = None,
    progress: Progress = lambda done, total: None,
) -> Results:
    for name, reason in plan.missing.items():
        warn(f"{name} is missing from the report: {reason}.")
    found = find(inputs)
    tried = draw(found, sample)
    with TemporaryDirectory(prefix="ecgcodec-bench-") as scratch, Workers(jobs) as workers:
        subjects, unreadable = _inspect_all(workers, tried, reading)
        trials = list(product(batches(subjects), plan.settings))
        tasks: list[Callable[[], Any]]
        tasks = [partial(run_trial, setting, batch, reading, Path(scratch)) for batch, setting in trials]
        tasks += [partial(hide_and_repair, subject, reading) for subject in subjects if repair]
        weights = [sum(subject.samples for subject in batch) for batch, _ in trials]
        weights += [len(plan.settings) * subject.samples for subject in subjects if repair]
        done = (result for result, _ in _in_order(workers, tasks, weights, progress))
        totals = {setting: Totals(setting) for setting in plan.settings}
        for _, setting in trials:
            totals[setting].add(next(done))
        repairs = [row for rows in done for row in rows]
        worst = _worst_records(totals, subjects, reading, Path(scratch))
    if not any(total.rows for total in totals.values()):
        raise DataError(next(reason for total in totals.values() for reason in total.failures.values()))
    if left_out := {name for total in totals.values() for name in total.failures}:
        warn(f"Some settings could not code {len(left_out):,} of the records. The report says why.")
    folder = measure_folder(inputs, found, list(tried), subjects)
    return Results(
        title=str(inputs[0]) + (f" and {len(inputs) - 1:,} more" if len(inputs) > 1 else ""),
        reading=reading,
        folder=folder,
        subjects=subjects,
        unreadable=unreadable,
        summaries={setting: total.summary() for setting, total in totals.items() if total.rows},
        shrunk={setting: folder.shrinks_to(total.sizes) for setting, total in totals.items() if total.rows},
        rows=[row for total in totals.values() for row in total.rows],
        failures={setting: total.failures for setting, total in totals.items() if total.failures},
        missing=plan.missing,
        worst=worst,
        repairs=repairs,
        versions=versions(PEERS[name] for name in PEERS if any(each.method == name for each in plan.settings)),
        machine=machine(),
    )


def batches(subjects: Sequence[Subject]) -> list[list[Subject]]:
    groups: list[list[Subject]] = [[]]
    samples = 0
    for subject in subjects:
        if samples >= ARCHIVE_SAMPLES:
            groups.append([])
            samples = 0
        groups[-1].append(subject)
        samples += subject.samples
    return groups


def _inspect_all(workers: Workers, paths: dict[str, Path], reading: Reading) -> tuple[list[Subject], dict[str, str]]:
    tasks = [partial(_inspect_or_reason, name, path, reading) for name, path in paths.items()]
    subjects, unreadable, messages = [], {}, []
    for name, (result, warnings) in zip(paths, _in_order(workers, tasks), strict=True):
        messages += warnings
        if isinstance(result, str):
            unreadable[name] = result
            messages.append(f"{name} was left out. {result}")
        else:
            subjects.append(result)
    if not subjects:
        raise DataError(("No record could be read. " if len(paths) > 1 else "") + next(iter(unreadable.values())))
    messages = list(dict.fromkeys(messages))
    for message in messages[:MOST_WARNINGS]:
        warn(message)
    if len(messages) > MOST_WARNINGS:
        warn(f"There are {len(messages) - MOST_WARNINGS:,} more warnings. The report lists every record left out.")
    return subjects, unreadable


def _inspect_or_reason(name: str, path: Path, reading: Reading) -> Subject | str:
    try:
        return inspect_record(name, path, reading)
    except (DataError, OSError) as error:
        return str(error)


def _in_order(
    workers: Workers, tasks: Sequence[Callable[[], Any]], weights: Sequence[int] = (), progress: Progress | None = None
) -> Iterator[tuple[Any, list[str]]]:
    """Each task's result and warnings, in the tasks' order, so that the number of workers changes no figure."""
    early, following, done, total = {}, 0, 0, sum(weights)
    if progress:
        progress(0, total)
    for (position, _), result in workers.run(_call, enumerate(tasks)):
        early[position] = result
        if progress:
            done += weights[position]
            progress(done, total)
        while following in early:
            yield early.pop(following)
            following += 1


def _call(task: tuple[int, Callable[[], Any]]) -> tuple[Any, list[str]]:
    with collect_warnings() as warnings:
        return task[1](), warnings


def _worst_records(
    totals: dict[Setting, Totals], subjects: Sequence[Subject], reading: Reading, scratch: Path
) -> dict[Quality, Worst]:
    """Every record comes close to a bound, so the worst is judged by the measure that the bound leaves free."""
    badness: dict[Quality, Callable[[Row], float]] = {
        ADVISED: lambda row: row.prdn,
        RELATIVE: lambda row: row.max_error_uv or 0.0,
    }
    named = {subject.name: subject for subject in subjects}
    with collect_warnings():
        return {
            quality: worst_part(total.setting, named[max(total.rows, key=key).record], reading, scratch)
            for quality, key in badness.items()
            if (total := totals[Setting(OURS, quality)]).rows
        }


@dataclass(frozen=True)
class Advice:
    quality: Quality
    verdict: str
    reason: str


def advise(results: Results) -> Advice:
    exact, bounded = (results.summaries.get(Setting(OURS, quality)) for quality in (LOSSLESS, ADVISED))
    if not exact or not bounded or bounded.worst.max_error_uv is None:
        return Advice(
            LOSSLESS,
            "Stay lossless.",
            "No signal here is known to be a voltage, so no error in microvolts can be promised. "
            "If these are ECG leads, run again with --units.",
        )
    exact_bytes, bounded_bytes = (results.shrunk[Setting(OURS, quality)].bytes for quality in (LOSSLESS, ADVISED))
    gain = (exact_bytes - results.folder.other_bytes) / max(bounded_bytes - results.folder.other_bytes, 1)
    if gain < WORTHWHILE_GAIN:
        reason = f"A bound of 25 \u00b5V would save only {max(0, 1 - 1 / gain):.0%} of these records' lossless size."
        return Advice(LOSSLESS, "Stay lossless.", reason)
    before, after = size(results.folder.bytes), size(bounded_bytes)
    return Advice(
        ADVISED,
        f"Use {Setting(OURS, ADVISED).flag}.",
        f"{before} becomes about {after}, and no sample moves by more "
        "than a quarter of a millimetre on standard ECG paper. Stay lossless for an only copy, for a study of "
        "intervals such as QT, or for signals of a few microvolts, such as T-wave alternans and late potentials.",
    )

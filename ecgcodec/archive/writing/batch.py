"""Run the tasks of one `compress`, skipping those that the journal shows to be done."""

import copy
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

import ecgcodec
from ecgcodec.archive.container.pages import block_span
from ecgcodec.archive.notes import Warnings
from ecgcodec.archive.workers import WorkerLostError, Workers
from ecgcodec.archive.writing.assembly import file_keys
from ecgcodec.archive.writing.encoding import BlockTask, Done, FileTask, reopened, require_stamps
from ecgcodec.archive.writing.inputs import Input, InputChangedError, name_clash, same_file, stamp_of
from ecgcodec.archive.writing.inspection import Survey, Surveyed, SurveyTask
from ecgcodec.archive.writing.journal import Journal
from ecgcodec.archive.writing.manifest import Contents, PlannedRecord, settle
from ecgcodec.archive.writing.settings import Settings, key_of
from ecgcodec.errors import DataError
from ecgcodec.limits import BLOCK_SAMPLES
from ecgcodec.threads import one_blas_thread

Progress = Callable[[float, float], None]
Task = TypeVar("Task", SurveyTask, BlockTask, FileTask)

_SIGNAL_SUFFIXES = (".dat", ".mat")
_BATCH_BYTES = 1 << 20
_TASK_BYTES = 1 << 13  # What any task costs besides its bytes.
_WARMING_TRIES = 16


class Batch:
    def __init__(self, settings: Settings, journal: Journal, workers: Workers, progress: Progress | None) -> None:
        self._settings, self._journal, self._workers = settings, journal, workers
        self._progress = progress or (lambda done, total: None)
        self._warnings = Warnings()
        self._warm = workers.is_foreign
        self.done_bytes = self.resumed = 0

    def survey(self, items: list[Input]) -> Contents:
        reasons: dict[str, str] = {}
        records = self._survey(items, reasons)
        known = {item.name: item for item in items}
        parts = []
        for part in (part for record in records for part in record.files(record.survey.parts)):
            if part.name not in known:
                known[part.name] = part
                parts.append(part._replace(unlisted=True, size=stamp_of(part.path)[0]))
            elif not same_file(part, known[part.name]):
                raise name_clash(part, known[part.name], part.name)
        return settle(items, records + self._survey(parts, reasons), reasons)

    def code_files(self, contents: Contents, *, later_bytes: int) -> None:
        tasks = []
        for file in contents.files:
            keys = file_keys(file)
            for number, key in enumerate(keys):
                first, end = block_span(file.stamp[0], len(keys), number)
                tasks += [] if key in self._journal else [FileTask(key, end - first, file.item.path, file.stamp, first)]
        for task, _ in self._run(tasks, later_bytes):
            self.done_bytes += task.weight

    def block_tasks(self, contents: Contents) -> list[BlockTask]:
        tasks = []
        for record in contents.records:
            missing = [(number, key) for number, key in enumerate(record.block_keys()) if key not in self._journal]
            if len(missing) > 1 and not (record.source or record.item.record):  # An earlier run surveyed it.
                record.source = copy.copy(reopened(record.item, self._settings))
            tasks += [_block_task(record, *block) for block in missing]
        return tasks

    def code_blocks(self, tasks: list[BlockTask]) -> None:
        for task, _ in self._run(tasks):
            self.done_bytes += task.weight

    def finish(self) -> None:
        self._progress(max(self.done_bytes, 1), max(self.done_bytes, 1))
        self._warnings.finish()

    def _survey(self, items: list[Input], reasons: dict[str, str]) -> list[PlannedRecord]:
        records, tasks, excuses = [], [], []
        for task in self._survey_tasks(items):
            if survey := self._remembered(task):
                records.append(PlannedRecord(task.item, task.key, survey))
                self.resumed += 1
            else:
                tasks.append(task)
        headers = {item.stem for item in items if item.is_header}
        unread = []
        for task, done in self._run(tasks):
            item = task.item
            assert isinstance(done, Surveyed)
            if done.survey:
                records.append(PlannedRecord(item, task.key, done.survey, done.source))
                self.done_bytes += task.weight * (len(done.frames) > 2)  # Its block came too.
            elif done.excused:
                excuses.append((item.name, done.reason))
            elif done.reason and not item.in_folder and (item.is_header or item.stem not in headers):
                raise DataError(done.reason)
            if done.reason and (item.in_folder or not done.excused):
                reasons[item.name] = _without_folder(done.reason, item)
            elif not (done.survey or item.in_folder or (item.stem in headers and not item.is_header)):
                unread.append(f"{item.path} holds no signals that ecgcodec reads, so it is stored as it is.")
        if excuses and not records:
            raise DataError(min(excuses)[1])
        self._warnings.add(sorted(unread))
        records.sort(key=lambda record: record.item.name)
        self._warnings.add([warning for record in records for warning in record.survey.warnings])
        return records

    def _survey_tasks(self, items: list[Input]) -> Iterator[SurveyTask]:
        settings = key_of(self._settings)
        signal_bytes: Counter[str] = Counter()
        candidates = []
        for item in items:
            if item.in_folder and item.name.lower().endswith(_SIGNAL_SUFFIXES):
                signal_bytes[item.stem] += item.size
            elif not item.name.endswith("/"):
                candidates.append(item)
        for item in candidates:
            identity = _fingerprint(item) if item.record else item.absolute
            key = key_of(settings, identity, item.name, item.in_folder, item.unlisted)
            extra = (signal_bytes[item.stem] if item.in_folder else _signal_bytes(item.path)) if item.is_header else 0
            yield SurveyTask(key, item.size + extra, item)

    def _remembered(self, task: SurveyTask) -> Survey | None:
        if task.key in self._journal:
            survey = Survey.unpack(self._journal[task.key])
            with suppress(InputChangedError):
                require_stamps(task.item, survey.stamps)
                return survey
        return None

    def _run(self, tasks: Sequence[Task], later_bytes: int = 0) -> Iterator[tuple[Task, Done]]:
        """Results come in any order, each once it is in the journal."""
        total = self.done_bytes + sum(task.weight for task in tasks) + later_bytes
        for batch, results in self._results(tasks):
            for task, done in zip(batch, results, strict=True):
                self._journal.add(done.frames)
                self._warnings.add(done.warnings)
                yield task, done
            if total:
                self._progress(self.done_bytes, total)

    def _results(self, tasks: Sequence[Task]) -> Iterator[tuple[list[Task], list[Done]]]:
        run = partial(run_tasks, self._settings)
        away: list[Task] = []
        for number, task in enumerate(tasks):
            # Coding one short record here loads the kernels for all the workers that are forked after it.
            warms = not (self._warm or away) and number < _WARMING_TRIES and task.weight < _BATCH_BYTES // 2
            if warms or _stays_here(task):
                results = run([task])
                self._warm = self._warm or bool(results[0].frames)
                yield [task], results
            else:
                away.append(task)
        yield from self._workers.run(run, _batches(away))


def run_tasks(settings: Settings, tasks: Sequence[Task]) -> list[Done]:
    if settings.version != ecgcodec.__version__:
        raise WorkerLostError(
            f"A worker has ecgcodec {ecgcodec.__version__}, not {settings.version}. Install the same."
        )
    with limited_blas():
        return [task.run(settings) for task in tasks]


def limited_blas() -> AbstractContextManager[object]:
    """One thread for scipy's BLAS too, which the first task would otherwise load after the limit was set."""
    import scipy.linalg  # noqa: F401

    return one_blas_thread()


def _batches(tasks: Sequence[Task]) -> Iterator[list[Task]]:
    batch: list[Task] = []
    weight = 0
    for task in tasks:
        if batch and weight + task.weight > _BATCH_BYTES:
            yield batch
            batch, weight = [], 0
        batch.append(task)
        weight += task.weight + _TASK_BYTES
    if batch:
        yield batch


def _stays_here(task: Task) -> bool:
    """A long record in memory is only sent to workers a block at a time."""
    record = task.item.record if isinstance(task, SurveyTask) else None
    return record is not None and record.frames * record.header.frame_samples > BLOCK_SAMPLES


def _signal_bytes(header: str) -> int:
    paths = map(Path(header).with_suffix, _SIGNAL_SUFFIXES)
    return sum(path.stat().st_size for path in paths if path.is_file())


def _without_folder(reason: str, item: Input) -> str:
    """A reason goes into the archive, which should not say where the inputs lay."""
    return re.sub(r"(?<!\S)" + re.escape(item.path[: -len(item.name)]), "", reason)


def _fingerprint(item: Input) -> tuple[object, ...]:
    assert item.record
    sums = [
        (stored.dtype.str, len(stored), zlib.crc32(np.ascontiguousarray(stored).data)) for stored in item.record.samples
    ]
    return item.record.header, item.record.origin and key_of(item.record.origin.envelope), sums


def _block_task(record: PlannedRecord, number: int, key: bytes) -> BlockTask:
    survey, item = record.survey, record.item
    first, end = (survey.first + frame for frame in block_span(survey.frames, survey.count, number))
    item = item._replace(record=item.record.cut(first, end)) if item.record else item
    weight = survey.sample_bytes // survey.count
    return BlockTask(
        key, weight, item, survey.stamps, first, end, survey.joined(number), record.budget(number), record.source
    )

"""Schedule the tasks of one `compress` on its workers, and keep their results in the journal."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

import ecgcodec
from ecgcodec.archive.workers import Progress, WorkerLostError, Workers
from ecgcodec.archive.writing.encoding import BlockTask, FileTask, RecordTask, Result
from ecgcodec.archive.writing.inputs import InputChangedError
from ecgcodec.archive.writing.journal import Journal
from ecgcodec.archive.writing.settings import Settings
from ecgcodec.errors import DataError, UsageError, warn_some
from ecgcodec.limits import BLOCK_SAMPLES
from ecgcodec.threads import one_blas_thread

Task = TypeVar("Task", bound=RecordTask | BlockTask | FileTask)

_BATCH_BYTES = 1 << 20
_TASK_BYTES = 1 << 13  # What any task costs besides its bytes.
_WORTH_KEEPING_BYTES = 256 << 20  # Bad input leaves no journal behind, unless this much had been coded by then.


class Batch:
    def __init__(self, settings: Settings, journal: Journal, workers: Workers, progress: Progress | None) -> None:
        self.settings, self.journal, self._workers = settings, journal, workers
        self._progress = progress or (lambda done, total: None)
        self._coded_bytes = 0

    @contextmanager
    def started(self) -> Iterator["Batch"]:
        try:
            with one_blas_thread(), self._workers:
                yield self
        except (DataError, UsageError) as error:
            is_resumable = self.journal.had_work or isinstance(error, InputChangedError)
            if not is_resumable and self._coded_bytes <= _WORTH_KEEPING_BYTES:
                self.journal.forget()
            raise
        self._progress(max(self._coded_bytes, 1), max(self._coded_bytes, 1))

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Result]]:
        """Results come in any order, each once it is in the journal."""
        total = self._coded_bytes + sum(task.weight for task in tasks)
        warnings = []
        for group, results in self._results(tasks):
            for task, result in zip(group, results, strict=True):
                self.journal.add(result.entries)
                self._coded_bytes += result.coded_bytes
                warnings += result.warnings
                yield task, result
            if total:
                self._progress(self._coded_bytes, total)
        warn_some(warnings)

    def _results(self, tasks: Sequence[Task]) -> Iterator[tuple[list[Task], list[Result]]]:
        run = partial(_run_tasks, self.settings)
        yield from (([task], run([task])) for task in tasks if _stays_here(task))
        yield from self._workers.run(run, _grouped([task for task in tasks if not _stays_here(task)]))


def _run_tasks(settings: Settings, tasks: Sequence[Task]) -> list[Result]:
    if settings.version != ecgcodec.__version__:
        raise WorkerLostError(
            f"A worker has ecgcodec {ecgcodec.__version__}, not {settings.version}. Install the same."
        )
    with one_blas_thread():
        return [task.run(settings) for task in tasks]


def _grouped(tasks: Sequence[Task]) -> Iterator[list[Task]]:
    """Small tasks go to a worker together."""
    group: list[Task] = []
    weight = 0
    for task in tasks:
        if group and weight + task.weight > _BATCH_BYTES:
            yield group
            group, weight = [], 0
        group.append(task)
        weight += task.weight + _TASK_BYTES
    if group:
        yield group


def _stays_here(task: Task) -> bool:
    """A long record in memory is only sent to workers a block at a time."""
    record = task.item.record if isinstance(task, RecordTask) else None
    return record is not None and record.frames * record.header.frame_samples > BLOCK_SAMPLES

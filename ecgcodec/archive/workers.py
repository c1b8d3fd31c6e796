"""Where tasks run: in this process, on its cores, on a Dask cluster, or on any executor."""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice
from typing import Any, TypeVar

from ecgcodec.errors import DataError, EcgcodecError, UsageError

Progress = Callable[[float, float], None]
Task = TypeVar("Task")
Result = TypeVar("Result")

_CONNECT_S = 20
_FIRST_WORKER_S = 120
_UNKNOWN_WORKERS = 64
_RUNS_A_THREAD = 8
_GO_ON = "Run the same command to go on."


class WorkerLostError(EcgcodecError):
    """The work stopped for a reason that has nothing to do with the inputs."""


def job_count(jobs: int | None) -> int:
    """By default, the cores that this process may use."""
    if jobs is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not hasattr(jobs, "__index__") or jobs < 1:
        raise UsageError(f"--jobs must be a whole number above 0, not {jobs!r}.")
    return int(jobs)


class Workers:
    """Local workers start only when there are several tasks, no more than those, and end with the `with` block."""

    def __init__(self, jobs: int | None = None, executor: Executor | None = None, scheduler: str | None = None) -> None:
        if executor is not None and scheduler is not None:
            raise UsageError("Give an executor or a scheduler, not both.")
        self.jobs = job_count(jobs)
        self.is_foreign = executor is not None or scheduler is not None
        self._executor, self._scheduler = executor, scheduler
        self._stack = ExitStack()
        self._children: list[Any] = []
        self._client: Any = None
        self._pool_size = 1
        if executor is not None and jobs is None:
            self.jobs = getattr(executor, "_max_workers", _UNKNOWN_WORKERS)

    def __enter__(self) -> "Workers":
        if self._scheduler is not None:
            self._client = self._stack.enter_context(_connected(self._scheduler))
            self._executor = self._client.get_executor(pure=False)
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        for child in self._children if failure else ():
            child.kill()
        self._stack.close()

    def run(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[tuple[Task, Result]]:
        """Each task with its result, as they finish. Only a few more tasks than workers are under way at a time."""
        waiting = iter(tasks)
        if not self.is_foreign:
            first = list(islice(waiting, self.jobs))
            waiting = chain(first, waiting)
            if len(first) > self._pool_size:
                self._stack.close()
                self._executor, self._pool_size = self._start(len(first)), len(first)
        if self._executor is None:
            yield from ((task, function(task)) for task in waiting)
            return
        running: dict[Future[Result], Task] = {}
        try:
            while True:
                for task in islice(waiting, max(self._window() - len(running), 0)):
                    running[self._executor.submit(function, task)] = task
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except Exception as error:
            if isinstance(error, BrokenExecutor):
                raise WorkerLostError(f"A worker stopped, perhaps for want of memory. {_GO_ON}") from error
            if self._client and not isinstance(error, EcgcodecError):
                cause = f"{type(error).__name__}: {error!s:.200}"
                raise WorkerLostError(f"The cluster failed ({cause}). {_GO_ON}") from error
            raise
        finally:
            for future in running:
                future.cancel()

    def _window(self) -> int:
        return 3 * (max(sum(self._client.nthreads().values()), 1) if self._client else self.jobs)

    def _start(self, size: int) -> Executor:
        """Forked workers need no `__main__` guard, but forking is only safe on Linux and with no other thread."""
        import multiprocessing

        if sys.platform != "linux" or threading.active_count() > 1 or multiprocessing.current_process().daemon:
            threads = ThreadPoolExecutor(size)
            self._stack.callback(threads.shutdown, cancel_futures=True)
            return threads
        from concurrent.futures import ProcessPoolExecutor

        others = multiprocessing.active_children()
        pool = ProcessPoolExecutor(size, multiprocessing.get_context("fork"), _follow_parent)
        self._stack.enter_context(pool).submit(int)  # The first task forks them all.
        self._children = [child for child in multiprocessing.active_children() if child not in others]
        return pool


def prefetched(calls: Iterable[Callable[[], Result]], threads: int, window: int) -> Generator[Result, None, None]:
    """The calls' results in order, with up to `window` of them computed before they are asked for."""
    if threads <= 1:
        yield from (call() for call in calls)
        return
    pool = ThreadPoolExecutor(threads)
    started: deque[Future[Result]] = deque()
    try:
        for call in calls:
            started.append(pool.submit(call))
            if len(started) > window:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def for_each(function: Callable[[int], None], count: int, threads: int) -> None:
    """Call a function with each number below `count`. Threads take runs of them, so that a short call pays."""

    def run(numbers: range) -> None:
        for number in numbers:
            function(number)

    step = max(count // (threads * _RUNS_A_THREAD), 1)
    runs = [partial(run, range(count)[first : first + step]) for first in range(0, count, step)]
    deque(prefetched(runs, min(threads, count), len(runs)), 0)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""
    import multiprocessing

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise UsageError('--scheduler needs Dask. Install it with: pip install "ecgcodec[cluster]"') from error
    connect: Any = Client
    try:
        client = connect(address, timeout=_CONNECT_S, set_as_default=False)
    except (ValueError, KeyError) as error:
        raise UsageError(f"{address!r} is not a scheduler's address, such as tcp://HOST:8786.") from error
    except OSError as error:
        raise DataError(f"No Dask scheduler answers at {address}. Start one with 'dask scheduler'.") from error
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
    except TimeoutError as error:
        client.close()
        raise DataError(f"The scheduler at {address} has no workers. Start one with 'dask worker'.") from error
    return client

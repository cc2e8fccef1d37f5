"""Sharing tasks out among threads, their processes, or a cluster."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from ..errors import ResourceError, SettingsError
from ..options import Progress
from ..settings import whole_number
from .cluster import Cluster, ClusterError, connect
from .machine import available_bytes, one_blas_thread, usable_cores
from .processes import PROCESS_BYTES, TASKS_PER_PROCESS, Processes
from .progress import bars

S = TypeVar("S")
T = TypeVar("T")
_POLL_SECONDS = 1 / 8


@dataclass(frozen=True)
class Workers:
    """`threads` and `processes` are None for a single worker, which is the calling thread.

    count_is_default : the user named no count, so it may be lowered to fit the memory.
    limited : it has been, and there are more threads than may work at once.
    one_here : the tasks hold Python's lock, so this process runs only one at a time.
    """

    count: int = 1
    threads: ThreadPoolExecutor | None = None
    processes: Processes | None = None
    cluster: Cluster | None = None
    progress: Progress | None = None
    count_is_default: bool = False
    limited: bool = False
    one_here: bool = False

    def start(self, task: Callable[..., T], *args: Any) -> Callable[[], T]:
        """Begin a task in this process, and give a function that waits for its result."""
        if self.threads:
            return partial(_result_of, self.threads.submit(task, *args))
        return partial(task, *args)

    def start_now(self, task: Callable[..., T], *args: Any) -> Callable[[], T]:
        """Like `start`, but a single worker runs the task at once, which frees its arguments."""
        if self.threads:
            return self.start(task, *args)
        result = task(*args)
        return lambda: result

    def call(self, task: Callable[..., T], *args: Any) -> T:
        """One task, on the cluster if there is one."""
        return self.cluster.send(task, *args)() if self.cluster else task(*args)

    def map_here(self, task: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
        if self.threads:
            return _results_of(deque(self.threads.submit(task, item) for item in items))
        return map(task, items)

    def map(
        self,
        stage: str,
        task: Callable[..., T],
        items: Sequence[S],
        job: Callable[[S], tuple[Any, ...]],
        keep: Callable[[S, T], Any] = lambda _, result: result,
        instead: Callable[[S, ResourceError], Any] | None = None,
    ) -> Iterator[Any]:
        """keep(item, task(*job(item))) for each item in order, begun only a little ahead.

        `task` may run in another process. `job` and `keep` run in this one, in any thread.
        `instead` stands in for an item that killed a cluster's workers.
        """

        abandoned = threading.Event()

        def whole(item: S) -> Any:
            if abandoned.is_set():
                return None
            result = self._run(task, *job(item))
            return None if abandoned.is_set() else keep(item, result)

        def begin(item: S) -> Callable[[], Any]:
            if self.cluster is None:
                return self.start(whole, item)
            result = self.cluster.send(task, *job(item))
            return lambda: keep(item, result())

        waiting: deque[Callable[[], Any]] = deque()
        try:
            for done, item in enumerate(items):
                self.report(stage, done, len(items))
                ahead = self._tasks_ahead()
                waiting.extend(map(begin, items[done + len(waiting) : done + ahead]))
                try:
                    result = waiting.popleft()()
                except ResourceError as error:
                    if instead is None or isinstance(error, ClusterError):
                        raise
                    result = instead(item, error)
                yield result
        finally:
            abandoned.set()  # The workers may go on to another file.
        self.report(stage, len(items), len(items))

    def _run(self, task: Callable[..., T], *args: Any) -> T:
        if self.processes is None:
            return task(*args)
        run = self.processes.run_one_here if self.one_here else self.processes.run
        return run(task, *args)

    def _tasks_ahead(self) -> int:
        """It is asked for each task, since a cluster may grow."""
        if self.cluster:
            return 2 * self.cluster.slots
        return self.count if self.limited else 2 * self.count

    def report(self, stage: str, done: int, total: int) -> None:
        if self.progress:
            self.progress(stage, done, total)

    def alone(self) -> "Workers":
        """For a task that is itself a run. In this process it ends early if these workers stop."""
        return Workers(progress=None if self.processes is None else _Watch(self.processes))


def _result_of(future: Future[T]) -> T:
    """On Windows before Python 3.14, Ctrl-C ends no wait on a lock. So the wait is in steps."""
    while not future.done():
        wait([future], _POLL_SECONDS)
    return future.result()


def _results_of(futures: deque[Future[T]]) -> Iterator[T]:
    try:
        while futures:
            yield _result_of(futures.popleft())
    finally:
        for future in futures:
            future.cancel()


class _Watch:
    """A `progress` that raises once the run has ended. Other processes are killed instead."""

    def __init__(self, processes: Processes | None = None) -> None:
        self._processes = processes

    def __call__(self, *_: object) -> None:
        if self._processes is not None:
            self._processes.check()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Watch, ()


@contextmanager
def head_start(tasks: int, workers: int | None, module: str) -> Iterator[Processes]:
    """Processes for `start_workers`, which begin at once to import `module` if they would pay."""
    processes = Processes()
    try:
        wanted = min(_worker_count(workers), tasks // TASKS_PER_PROCESS) - 1
        # Nothing is known yet of what the tasks need, so most of the memory is left to them.
        processes.enlist(min(wanted, available_bytes() // (4 * PROCESS_BYTES)), module)
        yield processes
    finally:
        processes.stop()


def _worker_count(workers: int | None) -> int:
    return usable_cores() if workers is None else whole_number("workers", workers, 1, 4096)


@contextmanager
def start_workers(
    workers: int | None,
    scheduler: Any = None,
    progress: Progress | bool | None = None,
    started: Processes | None = None,
) -> Iterator[Workers]:
    count = _worker_count(workers)
    with ExitStack() as cleanup:
        cleanup.enter_context(one_blas_thread())
        threads = processes = None
        if count > 1:
            threads = ThreadPoolExecutor(count, "colorme")
            processes = started or Processes()
            cleanup.callback(threads.shutdown, cancel_futures=True)
            cleanup.callback(processes.stop)
        if isinstance(scheduler, str):
            scheduler = cleanup.enter_context(connect(scheduler))
        if not (callable(progress) or progress in (None, False, True)):
            raise SettingsError("progress must be True, or a function of (stage, done, total).")
        report = cleanup.enter_context(bars()) if progress is True else progress or None
        cluster = None if scheduler is None else Cluster(scheduler)
        yield Workers(count, threads, processes, cluster, report, count_is_default=workers is None)

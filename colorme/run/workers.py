"""Who does the work: local threads, or a Dask cluster."""

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from ..errors import ResourceError, SettingsError
from ..options import Progress
from ..read.stack import require
from ..settings import whole_number
from .machine import usable_cores
from .progress import bars

S = TypeVar("S")
T = TypeVar("T")
_PATIENCE = 20  # seconds


class ClusterError(ResourceError):
    """The cluster is gone, and so nothing more can be done."""


@dataclass(frozen=True)
class Workers:
    """`threads` is None for a single worker, which then is the calling thread."""

    count: int = 1
    threads: ThreadPoolExecutor | None = None
    client: Any = None
    progress: Progress | None = None

    def start(self, task: Callable[..., T], *args: Any) -> Callable[[], T]:
        """Begin a task on this machine, and give a function that waits for its result."""
        return self.threads.submit(task, *args).result if self.threads else lambda: task(*args)

    def call(self, task: Callable[..., T], *args: Any) -> T:
        """One task, on the cluster if there is one."""
        return self._send(task, *args)() if self.client else task(*args)

    def map_here(self, task: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
        return self.threads.map(task, items) if self.threads else map(task, items)

    def map(
        self,
        stage: str,
        task: Callable[..., T],
        jobs: Iterable[tuple[Any, ...]],
        total: int,
        instead: Callable[[int, ResourceError], T] | None = None,
    ) -> Iterator[T]:
        """task(*job) for each job, in order. Jobs are drawn only a little ahead of the results.

        `instead` gives the result of job n if that job killed its workers.
        """
        waiting: deque[Callable[[], T]] = deque()
        start, ahead = (self._send, 2 * self.slots) if self.client else (self.start, 2 * self.count)
        queue = iter(jobs)
        for done in range(total):
            self.report(stage, done, total)
            while len(waiting) < ahead and (job := next(queue, None)) is not None:
                waiting.append(start(task, *job))
            try:
                result = waiting.popleft()()
            except ResourceError as error:
                if instead is None or isinstance(error, ClusterError):
                    raise
                result = instead(done, error)
            yield result
        self.report(stage, total, total)

    def over(
        self,
        items: list[S],
        stage: str,
        task: Callable[..., T],
        job: Callable[[S], tuple[Any, ...]],
    ) -> Iterator[tuple[S, T]]:
        """Each item with task(*job(item))."""
        return zip(items, self.map(stage, task, map(job, items), len(items)), strict=True)

    def report(self, stage: str, done: int, total: int) -> None:
        if self.progress:
            self.progress(stage, done, total)

    @property
    def slots(self) -> int:
        """How many tasks the cluster runs at once."""
        with _cluster_faults():
            return max(1, sum(self._running_client().nthreads().values()))

    def _running_client(self) -> Any:
        if self.client.status != "running":
            raise CancelledError
        return self.client

    def _send(self, task: Callable[..., T], *args: Any) -> Callable[[], T]:
        distributed = require("distributed", "dask")
        with _cluster_faults():
            future = self._running_client().submit(_OpaqueCall(task, args), pure=False)

        def result() -> T:
            try:
                with _cluster_faults():
                    while not future.done():
                        self.client.wait_for_workers(1, timeout=_PATIENCE)
                        with suppress(TimeoutError), self.client.as_current():
                            distributed.wait(future, timeout=_PATIENCE)
                    return future.result()  # type: ignore[no-any-return]
            except distributed.KilledWorker as error:
                raise ResourceError(
                    "One task killed every Dask worker that tried it. Give the workers more "
                    "memory, or lower --tile (tile=)."
                ) from error

        return result


class _OpaqueCall:
    """A call that only the worker unpacks, so the scheduler needs neither its arrays nor files."""

    def __init__(self, task: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self.packed, self.__name__ = require("cloudpickle", "dask").dumps((task, args)), "colorme"

    def __call__(self) -> Any:
        task, args = pickle.loads(self.packed)
        return task(*args)


@contextmanager
def _cluster_faults() -> Iterator[None]:
    try:
        yield
    except TimeoutError as error:
        raise ClusterError(
            f"The Dask cluster has had no worker for {_PATIENCE} s. Start one with 'dask worker'."
        ) from error
    except (CancelledError, OSError) as error:
        raise ClusterError(
            "The Dask scheduler was lost. Start it again and rerun; finished results are kept."
        ) from error


@contextmanager
def start_workers(
    workers: int | None, scheduler: Any = None, progress: Progress | bool | None = None
) -> Iterator[Workers]:
    count = usable_cores() if workers is None else whole_number("workers", workers, 1, 4096)
    with ExitStack() as cleanup:
        # The products here are small, and BLAS threads would only fight the workers for cores.
        cleanup.enter_context(threadpool_limits(1, "blas"))
        threads = ThreadPoolExecutor(count, "colorme") if count > 1 else None
        if threads:
            cleanup.callback(threads.shutdown, cancel_futures=True)
        if isinstance(scheduler, str):
            scheduler = cleanup.enter_context(_connect(scheduler))
        if not (callable(progress) or progress in (None, False, True)):
            raise SettingsError("progress must be True, or a function of (stage, done, total).")
        report = cleanup.enter_context(bars()) if progress is True else progress or None
        yield Workers(count, threads, scheduler, report)


def _connect(address: str) -> Any:
    distributed = require("distributed", "dask")
    try:
        return distributed.Client(address, set_as_default=False, timeout=10)
    except (OSError, ValueError) as error:
        raise ResourceError(
            f"No Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from error

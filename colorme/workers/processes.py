"""Processes that take tasks off this one's threads, and so off Python's lock.

No task waits for one to start: until it is ready, or if it dies, this one does the work. loky
starts them afresh without importing `__main__`, so scripts need no guard, and notebooks work.
"""

import gc
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from .launching import launch

T = TypeVar("T")
PROCESS_BYTES = 220 * 10**6  # that the imports and the kernels take
TASKS_PER_PROCESS = 4  # of one small frame each. Fewer end before it has paid for its start.
_FILES_EACH = 12
_FILES_SPARED = 128


class StoppedError(Exception):
    """The run has ended, so its remaining tasks are dropped."""


class Processes:
    """Each has an executor to itself, so that no one pipe carries all the arrays."""

    def __init__(self) -> None:
        self._idle: SimpleQueue[Any] = SimpleQueue()
        self._executors: list[Any] = []
        self._starters: list[threading.Thread] = []
        self._wanted = 0
        self._stopped = threading.Event()
        self._freed = threading.Condition()
        self._busy_here = False

    @property
    def enlisted(self) -> int:
        """How many have been asked for."""
        return self._wanted

    def enlist(self, count: int, module: str) -> None:
        """Begin to start so many in all. Each is ready once it has imported `module`."""
        count = min(count, _most_processes())
        if count > self._wanted:
            starter = threading.Thread(target=self._start, args=(count - self._wanted, module))
            self._wanted = count
            self._starters.append(starter)
            starter.start()

    def run(self, task: Callable[..., T], *args: Any) -> T:
        """In an idle process, or else in this thread."""
        self.check()
        try:
            executor = self._idle.get_nowait()
        except Empty:
            return task(*args)
        return self._run_in(executor, task, *args)

    def run_one_here(self, task: Callable[..., T], *args: Any) -> T:
        """Like `run`, for tasks that hold Python's lock: one at a time runs in this process."""
        with self._freed:
            self._freed.wait_for(lambda: not (self._idle.empty() and self._busy_here))
            executor = None
            with suppress(Empty):
                executor = self._idle.get_nowait()
            self._busy_here |= executor is None
        if executor is not None:
            return self._run_in(executor, task, *args)
        try:
            self.check()
            return task(*args)
        finally:
            with self._freed:
                self._busy_here = False
                self._freed.notify_all()

    def _run_in(self, executor: Any, task: Callable[..., T], *args: Any) -> T:
        from loky import BrokenProcessPool

        try:
            future = executor.submit(task, *args)
            if isinstance(error := future.exception(), BrokenProcessPool):
                raise error
        except RuntimeError:  # It has died, or been stopped.
            self.check()
            return task(*args)
        self._set_idle(executor)
        return future.result()  # type: ignore[no-any-return]

    def check(self) -> None:
        """Raise once the run has ended."""
        if self._stopped.is_set():
            raise StoppedError

    def stop(self) -> None:
        self._stopped.set()
        for starter in self._starters:
            starter.join()
        with ThreadPoolExecutor(len(self._executors) or 1) as stoppers:
            list(stoppers.map(lambda one: one.shutdown(kill_workers=True), self._executors))

    def _start(self, count: int, module: str) -> None:
        # A daemon may have no children, and some systems have no semaphores.
        with suppress(AssertionError, NotImplementedError, OSError, RuntimeError):
            for _ in range(count):
                if self._stopped.is_set():
                    return
                executor = launch()
                self._executors.append(executor)
                ready = executor.submit(_prepare, module)
                ready.add_done_callback(partial(self._offer, executor))

    def _offer(self, executor: Any, ready: Future[None]) -> None:
        if not ready.cancelled() and ready.exception() is None:
            self._set_idle(executor)

    def _set_idle(self, executor: Any) -> None:
        with self._freed:
            self._idle.put(executor)
            self._freed.notify_all()


def _most_processes() -> int:
    """Their pipes count as open files, of which macOS allows 256."""
    if sys.platform == "win32":
        return sys.maxsize
    import resource

    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return sys.maxsize if limit < 0 else (limit - _FILES_SPARED) // _FILES_EACH


def _prepare(module: str) -> None:
    gc.disable()  # Numba's many objects are not garbage.
    import_module(module)
    gc.freeze()
    gc.enable()

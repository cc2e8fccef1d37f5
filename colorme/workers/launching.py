"""How a worker process is started, so that Ctrl-C and the user's own scripts do not reach it."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from ..read.opening import IN_A_WORKER

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# loky would take a large tile for a leak, and replace the process.
_NO_LEAK_CHECK = {"LOKY_MAX_MEMORY_LEAK_SIZE": str(2**62)}
_SAFE_PATH = "PYTHONSAFEPATH"
_LAUNCHING = threading.Lock()


def launch() -> Any:
    """An executor whose one process has been started. Call it in a thread of its own."""
    from loky import ProcessPoolExecutor

    with _LAUNCHING, _without_current_folder():
        executor = ProcessPoolExecutor(
            1, initializer=_begin, initargs=(os.getpid(),), env=_ONE_THREAD | _NO_LEAK_CHECK
        )
        with _without_interrupts():
            executor.submit(int)  # The first task starts it.
    return executor


@contextmanager
def _without_current_folder() -> Iterator[None]:
    """A new Python imports from there first, and so would run a user's signal.py.

    The trackers of semaphores are new Pythons too, and take this process's own environment.
    """
    before = os.environ.get(_SAFE_PATH)
    os.environ[_SAFE_PATH] = "1"
    try:
        yield
    finally:
        if before is None:
            del os.environ[_SAFE_PATH]
        else:
            os.environ[_SAFE_PATH] = before


@contextmanager
def _without_interrupts() -> Iterator[None]:
    """A process inherits this when it starts, so no early Ctrl-C reaches it."""
    if sys.platform == "win32":
        set_handler = ctypes.windll.kernel32.SetConsoleCtrlHandler
        set_handler(None, True)
        try:
            yield
        finally:
            set_handler(None, False)
    else:
        # The first lock starts the tracker of semaphores, which would undo this.
        multiprocessing.get_context("spawn").Lock()
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        yield


def _begin(parent: int) -> None:
    IN_A_WORKER.set()
    # Ctrl-C reaches the whole group of processes, and is the parent's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """One that is killed cannot stop its processes."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            threading.Event().wait(0.5)
    os._exit(1)

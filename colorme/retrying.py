"""File operations that another program may hold up for a moment.

On Windows, a virus scanner or an indexer opens each new file, and until it lets go, neither that
file nor its folder can be renamed or removed.
"""

import errno
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
PATIENCE = 10  # seconds
_FIRST_PAUSE = 1 / 64
_LONGEST_PAUSE = 1


def retried(operation: Callable[[], T]) -> T:
    deadline = time.monotonic() + PATIENCE
    pause = _FIRST_PAUSE
    while True:
        try:
            return operation()
        except OSError as error:
            is_held = isinstance(error, PermissionError) or error.errno == errno.EBUSY
            if not is_held or time.monotonic() >= deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)


def rename(source: Path, target: Path) -> None:
    retried(lambda: os.rename(source, target))


def replace(source: Path, target: Path) -> None:
    retried(lambda: os.replace(source, target))


def remove(path: Path) -> None:
    """A file, if it is there."""
    retried(lambda: path.unlink(missing_ok=True))

"""Work in a thread that never touches Qt, so the viewer may close at any time."""

import threading
import warnings
from collections.abc import Callable
from typing import Any

import colorme

from .messages import in_fields
from .request import Request

POLL_INTERVAL = 50  # ms between looks at a thread


class _CancelledError(Exception):
    pass


class BackgroundTask:
    """`outcome` is None until it becomes what `work` returns, or the error that it raises."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self.outcome: Any = None
        threading.Thread(target=self._work, args=(work,), daemon=True).start()

    @property
    def failure(self) -> str:
        """What to tell the user, if the work has failed."""
        if isinstance(self.outcome, colorme.ColormeError):
            return in_fields(str(self.outcome))
        if isinstance(self.outcome, Exception):
            return f"colorme failed: {self.outcome!r}. Please report it."
        return ""

    def _work(self, work: Callable[[], Any]) -> None:
        warnings.filterwarnings("ignore", category=colorme.ColormeWarning)  # The widget shows them.
        try:
            self.outcome = work()
        except Exception as error:
            self.outcome = error


class Running(BackgroundTask):
    """A reconstruction. `progress` is its last (stage, done, total)."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.cancelled = threading.Event()
        self.progress: tuple[str, int, int] | None = None
        super().__init__(lambda: request.run(self._note_progress))

    def _note_progress(self, stage: str, done: int, total: int) -> None:
        if self.cancelled.is_set():
            raise _CancelledError
        self.progress = stage, done, total

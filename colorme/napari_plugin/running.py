"""A run in a thread that never touches Qt, so the viewer may close at any time."""

import threading
import warnings
from typing import Any

import colorme

from .request import Request


class _CancelledError(Exception):
    pass


class Running:
    """`progress` is the last (stage, done, total). `outcome` becomes a result or an error."""

    def __init__(self, request: Request) -> None:
        self.request, self.cancelled = request, threading.Event()
        self.progress: tuple[str, int, int] | None = None
        self.outcome: Any = None
        threading.Thread(target=self._work, daemon=True).start()

    def _work(self) -> None:
        warnings.filterwarnings("ignore", category=colorme.ColormeWarning)  # The widget shows them.
        try:
            self.outcome = self.request.run(self._note)
        except Exception as error:
            self.outcome = error

    def _note(self, stage: str, done: int, total: int) -> None:
        if self.cancelled.is_set():
            raise _CancelledError
        self.progress = stage, done, total

"""A source as a stack that any thread may read, at any time."""

import secrets
import threading
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from .faults import reading
from .formats import open_stack, parts_in
from .joining import as_part, joined
from .order import gaps_in
from .selection import Selection
from .stack import Index, Stack, Stamp
from .view import View

T = TypeVar("T")
_MOST_OPEN = 32  # macOS lets a process hold 256 files.


class OpenFiles:
    """Each file is opened once, for all its planes and channels. `token` tells it from any other.

    Only the latest stay open. The rest can still be read, as any closed stack can.
    """

    def __init__(self) -> None:
        self.token = secrets.token_hex(8)
        self._stacks: dict[Hashable, Stack] = {}
        self._open = deque[Stack]()
        self._lock = threading.RLock()

    def stack(self, name: str, source: Any, selection: Selection) -> Stack:
        """`source` is a path, an array or, for `join`, a tuple of paths."""
        if selection.join:
            with reading(name):
                return self._joined(source, selection)
        key = _identity(source), selection.variable, selection.position
        with self._lock:
            if key not in self._stacks:
                self._stacks[key] = _guarded(name, partial(open_stack, source, selection))
                self._open.append(self._stacks[key])
                if len(self._open) > _MOST_OPEN:
                    self._open.popleft().close()
            return self._stacks[key]

    def channel_names(self, name: str, source: Any, selection: Selection) -> Sequence[str | None]:
        key = _identity(source), selection.variable, selection.position, selection.join
        with self._lock:
            if key not in self._stacks:
                self._stacks[key] = first_part(name, source, selection)
            return self._stacks[key].calibration.channel_names

    def close(self) -> None:
        with self._lock:
            while self._open:
                self._open.pop().close()

    def __enter__(self) -> "OpenFiles":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _joined(self, source: Path | tuple[Path, ...], selection: Selection) -> Stack:
        given = source if isinstance(source, tuple) else [source]
        each = replace(selection, join=False)
        files = dict[Path, None]()
        parts: list[View] = []
        for path in (file for one in given for file in parts_in(one)):
            if path not in files:  # A set is taken once.
                stack = self.stack(path.name, path, each)
                parts.append(as_part(path.name, stack, each))
                files |= dict.fromkeys(stack.files or [path])
        whole = joined(parts)
        if gaps := gaps_in([*files]):
            whole.note = f"A part is missing {gaps}. The rest were joined."
        return replace(whole, files=[*files])


def _identity(source: Any) -> Hashable:
    is_paths = isinstance(source, tuple) and all(isinstance(one, Path) for one in source)
    return source if is_paths or isinstance(source, Path) else id(source)


def first_part(name: str, source: Any, selection: Selection) -> Stack:
    """Closed, and at the first position that is a movie if none is chosen."""
    with reading(name):
        if selection.join:
            source = parts_in(source[0] if isinstance(source, tuple) else source)[0]
        stack = open_stack(source, replace(selection, position=selection.position or 0))
        stack.close()
    first = next((n for n, one in enumerate(stack.positions) if one.is_movie), 0)
    if selection.position is None and first:
        return first_part(name, source, replace(selection, position=first, join=False))
    return stack


def _guarded(name: str, opener: Callable[[], Stack]) -> Stack:
    """One read at a time. Once closed, each read opens the files anew, as some readers crash."""
    with reading(name):
        stack = opener()
    lock = threading.Lock()
    closed = threading.Event()

    def ask(question: Callable[[Stack], T]) -> T:
        with lock:
            if not closed.is_set():
                return question(stack)
        again = opener()
        try:
            if (again.shape, again.dtype) != (stack.shape, stack.dtype) or not np.array_equal(
                np.asarray(again.present), np.asarray(stack.present)
            ):
                raise InputError(f"{name} was closed, and has changed since. Open it again.")
            return question(again)
        finally:
            again.close()

    def read(index: Index) -> np.ndarray:
        return ask(lambda one: one.read(index))

    @cache
    def stamp(index: Index) -> Stamp:
        return ask(lambda one: one.stamp_at(index))

    def close() -> None:
        with lock:
            if not closed.is_set():
                closed.set()
                stack.close()

    return replace(stack, read=read, close=close, stamp=stamp if stack.stamp else None)

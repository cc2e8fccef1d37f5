"""A source as a stack that any thread may read, at any time."""

import secrets
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache, lru_cache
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
IN_A_WORKER = threading.Event()  # set in a process that ends with its run
_MOST_OPEN = 32  # macOS lets a process hold 256 files.


class OpenFiles:
    """Each file is opened once, for all its planes and channels. `token` tells it from any other.

    Only the latest stay open. The stacks of the rest can still be read, more slowly.
    """

    def __init__(self) -> None:
        self.token = secrets.token_hex(8)
        self._files: dict[Hashable, _GuardedFile] = {}
        self._names: dict[Hashable, Sequence[str | None]] = {}
        self._lock = threading.Lock()

    def stack(self, name: str, source: Any, selection: Selection) -> Stack:
        """`source` is a path, an array or, for `join`, a tuple of paths."""
        with reading(name):
            if selection.join:
                return self._joined(source, selection)
            return self._file(name, source, selection).stack(selection)

    def channel_names(self, name: str, source: Any, selection: Selection) -> Sequence[str | None]:
        if not selection.join and selection.position is not None:
            return self.stack(name, source, selection).calibration.channel_names
        key = _identity(source), selection.variable, selection.position
        if key not in self._names:
            self._names[key] = first_part(name, source, selection).calibration.channel_names
        return self._names[key]

    def close(self) -> None:
        with self._lock:
            while self._files:
                self._files.popitem()[1].close()

    def __reduce__(self) -> tuple[Any, ...]:
        return files_in_this_process, (self.token,)

    def __enter__(self) -> "OpenFiles":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _file(self, name: str, source: Any, selection: Selection) -> "_GuardedFile":
        whole = _identity(source), selection.variable
        one_position = *whole, selection.position
        with self._lock:
            file = self._files.get(whole) or self._files.get(one_position)
            if file is None:
                file = _GuardedFile(name, source, selection)
                self._files[whole if file.has_every_position else one_position] = file
                if len(self._files) > _MOST_OPEN:
                    self._files.pop(next(iter(self._files))).close()
            return file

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


def files_in_this_process(token: str) -> OpenFiles:
    """A worker is sent a file's parts one by one, and opens it once for them all."""
    return _kept_files(token) if IN_A_WORKER.is_set() else OpenFiles()


@lru_cache(maxsize=1)
def _kept_files(token: str) -> OpenFiles:
    return OpenFiles()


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


class _GuardedFile:
    """One read at a time. Once closed, each read opens the files anew, as some readers crash."""

    def __init__(self, name: str, source: Any, selection: Selection) -> None:
        self._name = name
        self._source = source
        self._lock = threading.Lock()
        self._is_closed = False
        self._first = open_stack(source, selection)
        self._stacks = {selection.position: self._guarded(self._first, selection)}

    @property
    def has_every_position(self) -> bool:
        return self._first.at_position is not None

    def stack(self, selection: Selection) -> Stack:
        with self._lock:
            if selection.position not in self._stacks:
                assert self._first.at_position is not None
                if self._is_closed:
                    stack = open_stack(self._source, selection)
                    stack.close()
                else:
                    stack = self._first.at_position(selection.position)
                stack.positions = self._first.positions  # One list serves them all.
                self._stacks[selection.position] = self._guarded(stack, selection)
            return self._stacks[selection.position]

    def close(self) -> None:
        with self._lock:
            if not self._is_closed:
                self._is_closed = True
                self._first.close()

    def _guarded(self, stack: Stack, selection: Selection) -> Stack:
        def ask(question: Callable[[Stack], T]) -> T:
            with self._lock:
                if not self._is_closed:
                    return question(stack)
            again = open_stack(self._source, selection)
            try:
                if (again.shape, again.dtype) != (stack.shape, stack.dtype) or not np.array_equal(
                    np.asarray(again.present), np.asarray(stack.present)
                ):
                    raise InputError(
                        f"{self._name} was closed, and has changed since. Open it again."
                    )
                return question(again)
            finally:
                again.close()

        def read(index: Index) -> np.ndarray:
            return ask(lambda one: one.read(index))

        @cache
        def stamp(index: Index) -> Stamp:
            return ask(lambda one: one.stamp_at(index))

        return replace(stack, read=read, close=self.close, stamp=stamp if stack.stamp else None)

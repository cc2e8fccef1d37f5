"""A source as a stack that any thread may read, at any time."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .faults import reading
from .formats import open_stack, parts_in
from .selection import Selection
from .stack import Index, Stack
from .view import View


def open_source(name: str, source: Any, selection: Selection) -> Stack:
    """`source` is a path, an array or, for `join`, a tuple of paths."""
    return _guarded(name, partial(_joined if selection.join else open_stack, source, selection))


def _guarded(name: str, opener: Callable[[], Stack]) -> Stack:
    """One read at a time. Once closed, each read opens the files anew, as some readers crash."""
    with reading(name):
        stack = opener()
    lock = threading.Lock()
    closed = threading.Event()

    def read(index: Index) -> np.ndarray:
        with lock:
            if not closed.is_set():
                return stack.read(index)
        again = opener()
        try:
            if (again.shape, again.dtype) != (stack.shape, stack.dtype) or not np.array_equal(
                np.asarray(again.present), np.asarray(stack.present)
            ):
                raise InputError(f"{name} was closed, and has changed since. Open it again.")
            return again.read(index)
        finally:
            again.close()

    def close() -> None:
        with lock:
            if not closed.is_set():
                closed.set()
                stack.close()

    return replace(stack, read=read, close=close)


def _joined(source: Path | tuple[Path, ...], selection: Selection) -> Stack:
    given = source if isinstance(source, tuple) else [source]
    each = replace(selection, join=False)
    files = dict[Path, None]()
    with ExitStack() as cleanup:
        parts: list[View] = []
        for path in (file for one in given for file in parts_in(one)):
            if path not in files:  # A set is taken once.
                stack = open_source(path.name, path, each)
                cleanup.callback(stack.close)
                parts.append(_part(path.name, stack, each))
                files |= dict.fromkeys(stack.files or [path])
        first = parts[0]
        ends = np.cumsum([0, *(part.shape[0] for part in parts)])
        for part in parts:
            if _kind(part) != _kind(first):
                raise InputError(
                    f"{part.name} differs from {first.name} in size, type or pixel size, so they "
                    "cannot be joined. Name the parts of one movie."
                )

        def read(index: Index) -> np.ndarray:
            edges = np.clip([[index[0].start], [index[0].stop]] - ends[:-1], 0, np.diff(ends))
            spans = zip(parts, map(slice, *edges.tolist()), strict=True)
            return np.concatenate(
                [one.read((t, *index[1:])) for one, t in spans if t.start < t.stop]
            )

        cut = next((part for part in parts if not part.present.all()), first)
        return replace(
            first.stack, axes="TYX", shape=(int(ends[-1]), *first.shape[1:]), read=read,
            files=[*files], close=cleanup.pop_all().close, chosen="PZC",
            present=np.concatenate([part.present for part in parts])[:, None, None],
            damage=f"in its part {cut.name}, {cut.stack.damage}",
        )  # fmt: skip


def _part(name: str, stack: Stack, selection: Selection) -> View:
    if "Y" not in stack.axes or stack.planes > 1:
        return View.of(name, stack, selection)
    # A part may be a single frame. There may be more of those than a process can hold open.
    stack.close()
    present = None if stack.present is None else stack.present[None]
    timed = replace(
        stack, axes="T" + stack.axes.replace("T", "Q"), shape=(1, *stack.shape), present=present,
        read=lambda index: stack.read(index[1:])[None],
    )  # fmt: skip
    return View.of(name, timed, replace(selection, time_axis="T"))


def _kind(part: View) -> tuple[Any, ...]:
    return part.shape[1:], part.stack.dtype, part.stack.calibration.pixel_size

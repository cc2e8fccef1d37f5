"""What a file holds, without a choice of one movie."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack, cast

import numpy as np

from ..errors import InputError
from ..options import ReadOptions, documented
from .faults import reading
from .formats import open_stack, parts_in
from .movie import describe, describe_stack, located, open_movie
from .selection import Selection
from .source import Source
from .stack import AmbiguityError, Position, Stack


@documented(ReadOptions)
def survey(
    path: str | os.PathLike[str], **selection: Unpack[ReadOptions]
) -> tuple[Source, str | None]:
    """What would be read from a file, as in `Result.source`, and None.

    If an option must first say what to take, gives what the file holds and that question. Where
    the file lists several images, `positions` has the name and sizes of each.
    """
    try:
        with open_movie(path, **selection) as movie:
            source, question, stack = describe(movie), None, movie._view.stack
    except AmbiguityError as error:
        stack = _closed_stack(path, Selection(**cast(dict[str, Any], selection)))
        source, question = describe_stack(stack), str(error)
    if len(stack.positions) > 1:
        source["positions"] = [one.label for one in stack.positions]
    return source, question


def listed_positions(source: Any, selection: Selection) -> Sequence[Position]:
    """Empty if the file has only one, or they all lie on one axis."""
    return _closed_stack(source, selection).positions


def _closed_stack(source: Any, selection: Selection) -> Stack:
    """Of a first part, and at the first position that is a movie if none is chosen."""
    name, source = located(source, selection.join)
    with reading(name):
        if selection.join:
            source = parts_in(source[0] if isinstance(source, tuple) else source)[0]
        stack = open_stack(source, replace(selection, position=selection.position or 0))
        stack.close()
    first = next((n for n, one in enumerate(stack.positions) if one.is_movie), 0)
    if selection.position is None and first:
        return _closed_stack(source, replace(selection, position=first, join=False))
    return stack


def read_image(source: Any) -> tuple[np.ndarray, float | None]:
    """A small image or stack, whole, as (planes, H, W); and its pixel size if it is stated."""
    with reading(str(source) if isinstance(source, str | os.PathLike) else "the array"):
        stack = open_stack(located(source, False)[1], Selection())
        try:
            sides = [size for size in stack.shape if size > 1]
            whole = stack.present is None or stack.present.all()
            if len(sides) not in (2, 3) or stack.dtype.kind not in "uif" or not whole:
                raise InputError(
                    f"An image of shape {stack.shape} and type {stack.dtype} is not one whole grey "
                    "image or stack. Save the one channel that is meant."
                )
            ends = zip(stack.axes, stack.shape, strict=True)
            planes = stack.read(tuple(slice(None) if a in "YXS" else slice(0, n) for a, n in ends))
        finally:
            stack.close()
    return planes.reshape(-1, *sides[-2:]).astype(float), stack.calibration.pixel_size[1]

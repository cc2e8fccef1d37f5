"""Inspecting a file without choosing one movie, and reading small images whole."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Unpack, cast

import numpy as np

from ..errors import InputError
from ..options import ReadOptions, documented
from .faults import reading
from .formats import open_stack
from .movie import describe, describe_stack, name_and_source, open_movie
from .opening import first_part
from .selection import Selection
from .source import Source
from .stack import AmbiguityError, Position, Stack

_MOST_CHANNELS = 4


@documented(ReadOptions)
def survey(
    path: str | os.PathLike[str], **selection: Unpack[ReadOptions]
) -> tuple[Source, str | None]:
    """Tell what would be read from a file, as ``colorme info`` does.

    Parameters
    ----------
    path : str or path
        A file, folder or pattern.
    **selection
        As for `open_movie`.

    Returns
    -------
    source : dict
        As in `Result.source`, with lengths in nm and times in seconds. Where the file lists several
        images, ``positions`` has the name and sizes of each.
    question : str or None
        What an option must first settle, if anything. ``source["choose"]`` is then that option and
        its number of values, if it is an index.
    """
    try:
        with open_movie(path, **selection) as movie:
            source = describe(movie)
            question = None
            stack = movie._view.stack
    except AmbiguityError as error:
        stack = _closed_stack(path, Selection(**cast(dict[str, Any], selection)))
        source = describe_stack(stack)
        question = str(error)
        if error.choice:
            source["choose"] = error.choice
            option, _ = error.choice
            with suppress(InputError):  # The times hardly depend on the choice.
                chosen, _ = survey(path, **cast(ReadOptions, {**selection, option: 0}))
                source["frame_interval"] = chosen["frame_interval"]
                source["bursts"] = chosen.get("bursts", [])
    if len(stack.positions) > 1:
        source["positions"] = [one.label for one in stack.positions]
    return source, question


def listed_positions(source: Any, selection: Selection) -> Sequence[Position]:
    """Empty if the file has only one, or they all lie on one axis."""
    return _closed_stack(source, replace(selection, position=0)).positions


def stated_z_step(source: Any) -> float | None:
    return _closed_stack(source, Selection()).calibration.z_step


def _closed_stack(source: Any, selection: Selection) -> Stack:
    return first_part(*name_and_source(source, selection.join), selection)


def read_image(source: Any) -> tuple[np.ndarray, float | None]:
    """A small image or stack, whole, as (planes, H, W); and its pixel size if it is stated."""
    pixels, _, pixel_size = _whole_image(source, 3)
    return pixels.reshape(-1, *pixels.shape[-2:]), pixel_size


def read_channels(source: Any, labelled: bool) -> tuple[np.ndarray, float | None]:
    """Like `read_image`, as (channels, planes, H, W).

    Unless they must be `labelled`, channels are the first axis of an image that does not say.
    """
    pixels, axes, pixel_size = _whole_image(source, 5)
    # ImageJ's format calls any first axis C, so a long one is no sign of channels.
    named = [n for n, axis in enumerate(axes) if axis in "CS" and pixels.shape[n] <= _MOST_CHANNELS]
    if not (named or labelled) and pixels.ndim > 2 and len(pixels) <= _MOST_CHANNELS:
        named = [0]
    pixels = np.moveaxis(pixels, named[0], 0) if named else pixels[None]
    if pixels.ndim > 4 and not named:
        raise _no_image(pixels.shape[1:], pixels.dtype)
    return pixels.reshape(len(pixels), -1, *pixels.shape[-2:]), pixel_size


def _whole_image(source: Any, most_axes: int) -> tuple[np.ndarray, str, float | None]:
    """Without axes of one, and with their letters."""
    with reading(str(source) if isinstance(source, str | os.PathLike) else "the array"):
        stack = open_stack(name_and_source(source, False)[1], Selection())
        try:
            ends = [*zip(stack.axes, stack.shape, strict=True)]
            axes = "".join(axis for axis, size in ends if size > 1)
            whole = stack.present is None or stack.present.all()
            if not 2 <= len(axes) <= most_axes or stack.dtype.kind not in "uif" or not whole:
                raise _no_image(stack.shape, stack.dtype)
            pixels = stack.read(tuple(slice(None) if a in "YXS" else slice(0, n) for a, n in ends))
        finally:
            stack.close()
    sides = [size for size in stack.shape if size > 1]
    return pixels.reshape(sides).astype(float), axes, stack.calibration.pixel_size[1]


def _no_image(shape: tuple[int, ...], dtype: np.dtype) -> InputError:
    return InputError(
        f"An image of shape {shape} and type {dtype} is not one whole grey image or stack. Save "
        "the one channel that is meant."
    )

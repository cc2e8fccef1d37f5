"""A TIFF's pages, or its raw planes, as a stack that knows which of them are whole."""

import math
import struct
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..errors import InputError
from .stack import Index, Stack, plane_by_plane


def surviving_pages(tif: tifffile.TiffFile) -> list[Any]:
    """Up to the first that is lost, or differs from the first page."""
    pages: list[Any] = []
    with suppress(tifffile.TiffFileError, struct.error, IndexError, ValueError):
        for number in range(len(tif.pages)):
            page = tif.pages.get(number, aspage=not tif.pages.useframes)
            if page.shape != tif.pages.first.shape or page.dtype != tif.pages.first.dtype:
                break
            pages.append(page)
    return pages


def from_damaged_pages(tif: tifffile.TiffFile, axes: str, sizes: tuple[int, ...]) -> Stack:
    pages = surviving_pages(tif)
    if math.prod(sizes) <= len(pages):
        axes = "Q"
        sizes = (len(pages) + 1,)  # At least one more was meant to follow.
    return from_pages(tif, axes, sizes, pages)


def from_pages(
    tif: tifffile.TiffFile, axes: str, sizes: tuple[int, ...], pages: list[Any], first: Any = None
) -> Stack:
    def read_page(number: int) -> np.ndarray:
        handle = pages[number].parent.filehandle
        if not handle.closed:
            return pages[number].asarray(maxworkers=1)
        handle.open()  # tifffile leaves the other files of a set closed.
        try:
            return pages[number].asarray(maxworkers=1)
        finally:
            handle.close()

    whole = [_is_whole(page) for page in pages]
    stack = _stack(first or tif.pages.first, axes, sizes, read_page, whole)
    paths = {page.parent.filehandle.path for page in pages if page is not None}
    stack.files = sorted(map(Path, paths))
    return stack


def from_run(
    tif: tifffile.TiffFile, axes: str, sizes: tuple[int, ...], whole: int, first: Any = None
) -> Stack:
    """Planes stored raw, one after another, which need no directory entries."""
    first = first or tif.pages.first
    stored = np.dtype(tif.byteorder + first.dtype.char)

    def read_planes(number: int, count: int = 1) -> np.ndarray:
        tif.filehandle.seek(first.dataoffsets[0] + number * first.nbytes)
        return tif.filehandle.read_array(stored, count * first.size)

    stack = _stack(first, axes, sizes, read_planes, np.ones(min(whole, math.prod(sizes)), bool))
    read_singly = stack.read
    outer = len(sizes)

    def read(index: Index) -> np.ndarray:
        slices = [n for n in range(outer) if isinstance(index[n], slice)]
        in_a_run = len(slices) == 1 and sizes[slices[0]] == math.prod(sizes)
        if not in_a_run or any(part != slice(None) for part in index[outer:]):
            return read_singly(index)
        time = index[slices[0]]
        return read_planes(time.start, time.stop - time.start).reshape(-1, *first.shape)

    stack.read = read
    return stack


def _stack(
    first: Any,
    axes: str,
    sizes: tuple[int, ...],
    read_plane: Callable[[int], np.ndarray],
    whole: Any,
) -> Stack:
    if first.dtype is None:
        raise InputError(f"{first.parent.filename} has an unknown pixel type. Export it as 16-bit.")
    present = np.zeros(math.prod(sizes), bool)
    present[: len(whole)] = whole[: len(present)]
    shape = (*sizes, *first.shape)
    return Stack(
        letters(axes + first.axes),
        shape,
        first.dtype,
        plane_by_plane(shape, len(sizes), read_plane),
        "TIFF",
        present=present.reshape(sizes + (1,) * len(first.shape)),
    )


def letters(axes: str) -> str:
    return "".join({"R": "P", "M": "P"}.get(a, a if a in "TZCSYX" else "Q") for a in axes)


def _is_whole(page: Any) -> bool:
    if page is None or not page.dataoffsets or len(page.dataoffsets) != len(page.databytecounts):
        return False
    segments = zip(page.dataoffsets, page.databytecounts, strict=True)
    size = page.parent.filehandle.size
    return all(start > 0 and length > 0 and start + length <= size for start, length in segments)


def room_for_planes(tif: tifffile.TiffFile) -> float:
    """How many raw planes fit between the first one's start and the second directory entry."""
    first = tif.pages.first
    layout = tif.tiff
    tif.filehandle.seek(first.offset)
    tags = struct.unpack(layout.tagnoformat, tif.filehandle.read(layout.tagnosize))[0]
    following = _offset_at(tif, first.offset + layout.tagnosize + tags * layout.tagsize)
    if following is None or not first.is_final:
        return 0
    if following == 0:
        return math.inf
    # Small frames could hide the first entry itself between two of them.
    end = min(following, first.offset) if first.offset > first.dataoffsets[0] else following
    return max(0, (end - first.dataoffsets[0]) // first.nbytes)


def chain_is_broken(tif: tifffile.TiffFile) -> bool:
    """The last directory entry of a whole file points nowhere."""
    end = tif.pages.next_page_offset
    return end is None or _offset_at(tif, end) != 0


def _offset_at(tif: tifffile.TiffFile, place: int) -> int | None:
    tif.filehandle.seek(place)
    stored = tif.filehandle.read(tif.tiff.offsetsize)
    return (
        struct.unpack(tif.tiff.offsetformat, stored)[0]
        if len(stored) == tif.tiff.offsetsize
        else None
    )

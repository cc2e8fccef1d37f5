"""TIFF in its many forms, through tifffile.

Where pages are missing, tifffile logs a line and goes on with zeros or with fewer frames. So every
page is checked here against its file, and their number against what the header declares.
"""

import logging
import math
import struct
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..errors import InputError
from . import micromanager, tiff_metadata
from .stack import Index, Stack, pick, plane_by_plane

# Without a handler, Python would print tifffile's log lines.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".tf2", ".lsm", ".stk")
_CUT_OFF = "it is cut off"


def open_tiff(path: Path, position: int | None) -> Stack:
    if micromanager.header(path):
        stack, position = micromanager.open_stacks(path, position)
        with tifffile.TiffFile(path, is_mmstack=True) as tif:
            stack.calibration = tiff_metadata.calibration(
                tif, tiff_metadata.ome_root(tif), position
            )
        return stack
    with ExitStack() as cleanup:
        tif = cleanup.enter_context(_open_master(path))
        root = tiff_metadata.ome_root(tif)
        tiff_metadata.check_claims(tif, root)
        if tif.is_ome or tif.is_ndtiff:
            stack = _open_set(tif, tiff_metadata.ome_parts(root, path.parent), position)
        else:
            stack = _open_single(tif, position)
        stack.calibration = tiff_metadata.calibration(tif, root, position or 0)
        stack.files = list(dict.fromkeys([path, *stack.files]))
        stack.close = cleanup.pop_all().close
        return stack


def open_companion(path: Path, position: int | None) -> Stack:
    """The set that a .companion.ome file describes."""
    parts = tiff_metadata.ome_parts(ElementTree.parse(path).getroot(), path.parent)
    for part in parts:
        if part.is_file():
            return open_tiff(part, position)
    raise InputError(f"None of the TIFF files that {path.name} names is beside it. Put them back.")


def _open_master(path: Path) -> tifffile.TiffFile:
    """The file itself or, if it leaves its OME metadata to another, the set that it is part of."""
    with tifffile.TiffFile(path) as tif:
        root = tiff_metadata.ome_root(tif)
    pointer = None if root is None else root.find("{*}BinaryOnly")
    if pointer is None:
        return tifffile.TiffFile(path, is_mmstack=False)
    master = path.parent / pointer.get("MetadataFile", "")
    if not master.is_file():
        raise InputError(
            f"{path.name} is part of a set, and {master.name} is missing. Put it back."
        )
    if master.suffix.lower() in SUFFIXES:
        return tifffile.TiffFile(master, is_mmstack=False)
    return tifffile.TiffFile(path, omexml=master.read_text(encoding="utf-8"))


def _open_set(tif: tifffile.TiffFile, parts: list[Path], position: int | None) -> Stack:
    """OME and NDTiff, whose planes may lie in several files."""
    folder = Path(tif.filehandle.dirname)
    if tif.is_ndtiff:
        index = folder / "NDTiff.index"
        if not index.is_file():
            raise InputError(
                f"{tif.filename} is part of a set, and NDTiff.index is missing. Put it back."
            )
        parts = list(
            dict.fromkeys(folder / entry[1] for entry in tifffile.read_ndtiff_index(index))
        )
    missing = [part.name for part in parts if not part.is_file()]
    # A set of one file may be renamed freely.
    missing = missing if len(parts) > 1 or tif.is_ndtiff else []
    listed = ", ".join(missing[:3]) + (f" and {len(missing) - 3} more" if len(missing) > 3 else "")
    absence = f"its set lacks {listed}" if missing else ""
    if missing and (tif.is_ndtiff or tif.series[0].kind != "ome"):
        raise InputError(f"{tif.filename}: {absence}. Restore each part under its first name.")
    stack = _from_series(tif, tif.series, position)
    if tif.series[0].kind not in ("ome", "ndtiff"):
        raise InputError(f"The metadata of {tif.filename} does not fit its pages. Export it again.")
    stack.damage = absence or _CUT_OFF
    stack.files = [*stack.files, *(part for part in parts if part.is_file())]
    return stack


def _open_single(tif: tifffile.TiffFile, position: int | None) -> Stack:
    first = tif.pages.first
    axes, sizes = tiff_metadata.declared_layout(tif) or ("Q", (1,))
    if (channels := tiff_metadata.scanimage_channels(tif)) > 1:
        pages = list(tif.pages)
        return _from_pages(tif, "TC", (-(-len(pages) // channels), channels), pages)
    count, room = math.prod(sizes), _room_for_planes(tif)
    whole = (tif.filehandle.size - first.dataoffsets[0]) // first.nbytes if room else 0
    in_one_run = 1 < count <= room
    if in_one_run and (whole < count or (tif.is_imagej and len(tif.pages) <= count)):
        return _from_run(tif, axes, sizes, whole)
    if len(tif.pages) >= count or first.is_final:
        with suppress(tifffile.TiffFileError, struct.error):
            if not _chain_is_broken(tif):
                return _from_all_series(tif, position, count)
    if in_one_run:
        return _from_run(tif, axes, sizes, whole)
    if count == 1 and whole < room < math.inf and first.offset < first.dataoffsets[0]:
        stack = _from_run(tif, "Q", (int(room),), whole)
    else:
        stack = _from_damaged_pages(tif, axes, sizes)
    if ".ome." in tif.filename.lower():
        stack.damage += ", and with its metadata lost every page counts as a frame"
    return stack


def _from_all_series(tif: tifffile.TiffFile, position: int | None, declared: int) -> Stack:
    series = [one for one in tif.series if not one.keyframe.is_reduced] or tif.series
    kinds = {(one.keyframe.shape, one.dtype) for one in series}
    if len(series) > 1 and len(kinds) == 1:
        one_page_each = all(one.size == one.keyframe.size for one in series)
        # Without metadata, tifffile also splits pages by how they happen to be stored.
        # Blocks that were appended have no labelled axes, as positions would.
        appended = position is None and all(
            one.kind == "shaped" and one.axes in ("QYX", "IYX") for one in series
        )
        if one_page_each or appended or series[0].kind == "generic":
            pages = [page for one in series for page in one]
            if not appended:
                pages.sort(key=lambda page: page.index if page else 0)
            return _from_pages(tif, "Q", (len(pages),), pages)
    if len(series) == 1:
        planes = series[0].size // series[0].keyframe.size
        if planes < declared:
            raise tifffile.TiffFileError("fewer planes than declared")
        if series[0].kind == "imagej" and len(tif.pages) > planes:
            raise InputError(
                f"{tif.filename} has {len(tif.pages)} pages, but its ImageJ header declares "
                f"{planes}. Save it again from ImageJ."
            )
    return _from_series(tif, series, position)


def _from_series(tif: tifffile.TiffFile, every: Sequence[Any], position: int | None) -> Stack:
    series = every[pick(tif.filename, "position", position, len(every)) if len(every) > 1 else 0]
    axes, shape = series.axes, series.shape
    outer = next(n for n in range(len(shape) + 1) if math.prod(shape[n:]) == series.keyframe.size)
    while axes[outer] not in "YS" and shape[outer] == 1:
        outer += 1
    count = math.prod(shape[:outer])
    if series.is_truncated or (series.kind == "shaped" and series.dataoffset and count > 1):
        whole = (tif.filehandle.size - series.dataoffset) // series.keyframe.nbytes
        stack = _from_run(tif, axes[:outer], shape[:outer], whole, series.keyframe)
    else:
        stack = _from_pages(tif, axes[:outer], shape[:outer], list(series), series.keyframe)
    stack.chosen = "P" if len(every) > 1 else ""
    return stack


def _from_damaged_pages(tif: tifffile.TiffFile, axes: str, sizes: tuple[int, ...]) -> Stack:
    pages: list[Any] = []
    with suppress(tifffile.TiffFileError, struct.error, IndexError, ValueError):
        for number in range(len(tif.pages)):
            page = tif.pages.get(number)
            if page.shape != tif.pages.first.shape or page.dtype != tif.pages.first.dtype:
                break
            pages.append(page)
    if math.prod(sizes) <= len(pages):
        axes, sizes = "Q", (len(pages) + 1,)  # At least one more was meant to follow.
    return _from_pages(tif, axes, sizes, pages)


def _from_pages(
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


def _from_run(
    tif: tifffile.TiffFile, axes: str, sizes: tuple[int, ...], whole: int, first: Any = None
) -> Stack:
    """Planes stored raw, one after another, which need no directory entries."""
    first = first or tif.pages.first
    stored = np.dtype(tif.byteorder + first.dtype.char)

    def read_planes(number: int, count: int = 1) -> np.ndarray:
        tif.filehandle.seek(first.dataoffsets[0] + number * first.nbytes)
        return tif.filehandle.read_array(stored, count * first.size)

    stack = _stack(first, axes, sizes, read_planes, np.ones(min(whole, math.prod(sizes)), bool))
    read_singly, outer = stack.read, len(sizes)

    def read(index: Index) -> np.ndarray:
        time = next((part for part in index[:outer] if isinstance(part, slice)), None)
        if (
            time is None
            or max(sizes) < math.prod(sizes)
            or any(part != slice(None) for part in index[outer:])
        ):
            return read_singly(index)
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
        _letters(axes + first.axes),
        shape,
        first.dtype,
        plane_by_plane(shape, len(sizes), read_plane),
        "TIFF",
        present=present.reshape(sizes + (1,) * len(first.shape)),
        damage=_CUT_OFF,
    )


def _letters(axes: str) -> str:
    return "".join({"R": "P", "M": "P"}.get(a, a if a in "TZCSYX" else "Q") for a in axes)


def _is_whole(page: Any) -> bool:
    if page is None or not page.dataoffsets or len(page.dataoffsets) != len(page.databytecounts):
        return False
    segments = zip(page.dataoffsets, page.databytecounts, strict=True)
    size = page.parent.filehandle.size
    return all(start > 0 and length > 0 and start + length <= size for start, length in segments)


def _room_for_planes(tif: tifffile.TiffFile) -> float:
    """How many raw planes fit between the first one's start and the second directory entry."""
    first, layout = tif.pages.first, tif.tiff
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


def _chain_is_broken(tif: tifffile.TiffFile) -> bool:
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

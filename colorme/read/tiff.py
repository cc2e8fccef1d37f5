"""TIFF in its many forms, through tifffile.

Where pages are missing, tifffile logs a line and goes on with zeros or with fewer frames. So every
page is checked here against its file, and their number against what the header declares.
"""

import logging
import math
import struct
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile

from ..errors import InputError
from . import micromanager, tiff_metadata
from .positions import pick_position, position_of
from .scanimage import Scan, beyond_two_gigabytes, scan_of
from .stack import Index, Stack, Stamp, of_many
from .tiff_pages import (
    chain_is_broken,
    from_damaged_pages,
    from_pages,
    from_run,
    letters,
    room_for_planes,
    surviving_pages,
)
from .tiff_stamps import add_stamps

# Without a handler, Python would print tifffile's log lines.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".tf2", ".lsm", ".stk")
_PADDING = 16  # bytes


def open_tiff(path: Path, position: int | None) -> Stack:
    if micromanager.header(path):
        return micromanager.open_stacks(path, position)
    with ExitStack() as cleanup:
        tif = cleanup.enter_context(_open_master(path))
        root = tiff_metadata.ome_root(tif)
        tiff_metadata.check_claims(tif, root)
        parts = tiff_metadata.ome_parts(root, path.parent) if tif.is_ome else []

        def at_position(position: int | None) -> Stack:
            if tif.is_ome or tif.is_ndtiff:
                stack = _open_set(tif, parts, position)
            elif scan := scan_of(tif):
                stack = _open_scan(tif, scan)
            else:
                stack = _open_single(tif, position)
            known = stack.calibration
            stack.calibration = tiff_metadata.calibration(tif, root, stack.position, known)
            add_stamps(stack, tif, root)
            stack.files = list(dict.fromkeys([path, *stack.files]))
            return stack

        return of_many(at_position, position, cleanup)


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
        # tifffile guesses where ScanImage's pages lie, which only a file of over 2 GB needs.
        flags: dict[str, Any] = {"is_scanimage": False} if path.stat().st_size < 2**31 else {}
        return tifffile.TiffFile(path, is_mmstack=False, **flags)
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
    if tif.is_ndtiff:
        stack.stamp = micromanager.ndtiff_stamps(index, stack.axes)
    stack.damage = absence or stack.damage
    stack.files = [*stack.files, *(part for part in parts if part.is_file())]
    return stack


def _open_scan(tif: tifffile.TiffFile, scan: Scan) -> Stack:
    tif.pages.useframes = True  # Each page repeats all the settings, which are slow to parse.
    pages = surviving_pages(tif)
    pages, cut = beyond_two_gigabytes(tif, pages) or (pages, chain_is_broken(tif))
    table = scan.pages(len(pages), cut)
    stack = from_pages(
        tif, "TZC", table.shape, [pages[n] if n < len(pages) else None for n in table.flat]
    )

    def stamp(index: Index) -> Stamp:
        number = table[index[:3]]
        return scan.stamp_of(pages[number]) if number < len(pages) else Stamp()

    stack.calibration = scan.calibration
    stack.stamp = stamp
    stack.damage = stack.damage if cut else "the scan stopped, or goes on in another file"
    return stack


def _open_single(tif: tifffile.TiffFile, position: int | None) -> Stack:
    first = tif.pages.first
    axes, sizes = tiff_metadata.declared_layout(tif) or ("Q", (1,))
    count = math.prod(sizes)
    room = room_for_planes(tif)
    whole = (tif.filehandle.size - first.dataoffsets[0]) // first.nbytes if room else 0
    in_one_run = 1 < count <= room
    if count > 1 and max(sizes) == count and (pages := _pages_under_stale_header(tif, count, room)):
        stack = from_pages(tif, "Q", (len(pages),), pages)
        stack.note = (
            f"The header declares {count} frames, but the file has {len(pages)}. All were used."
        )
        return stack
    if in_one_run and (whole < count or (tif.is_imagej and len(tif.pages) <= count)):
        return from_run(tif, axes, sizes, whole)
    if len(tif.pages) >= count or first.is_final:
        with suppress(tifffile.TiffFileError, struct.error):
            if not chain_is_broken(tif):
                return _from_all_series(tif, position, count)
    if in_one_run:
        return from_run(tif, axes, sizes, whole)
    if count == 1 and whole < room < math.inf and first.offset < first.dataoffsets[0]:
        stack = from_run(tif, "Q", (int(room),), whole)
    else:
        stack = from_damaged_pages(tif, axes, sizes)
    if ".ome." in tif.filename.lower():
        stack.damage += ", and with its metadata lost every page counts as a frame"
    return stack


def _pages_under_stale_header(tif: tifffile.TiffFile, declared: int, room: float) -> list[Any]:
    """Those of a whole file that kept the description of the stack that it was taken from."""
    first = tif.pages.first
    with suppress(tifffile.TiffFileError, struct.error):
        if room == math.inf:  # One page, which the raw planes of the rest may follow.
            end = first.dataoffsets[0] + first.nbytes
            followed = 0 <= first.offset - end < first.nbytes  # by its own entry
            return [first] if followed or 0 <= tif.filehandle.size - end < _PADDING else []
        count = len(tif.pages)
        differs = max(count, room) < declared or (count > declared and tif.is_imagej)
        if differs and not chain_is_broken(tif):
            return pages if len(pages := surviving_pages(tif)) == count else []
    return []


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
            return from_pages(tif, "Q", (len(pages),), pages)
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
    positions = [position_of(one.name, letters(one.axes), one.shape) for one in every]
    chosen = pick_position(tif.filename, position, positions) if len(every) > 1 else 0
    series = every[chosen]
    axes = series.axes
    shape = series.shape
    outer = next(n for n in range(len(shape) + 1) if math.prod(shape[n:]) == series.keyframe.size)
    while axes[outer] not in "YS" and shape[outer] == 1:
        outer += 1
    count = math.prod(shape[:outer])
    if series.is_truncated or (series.kind == "shaped" and series.dataoffset and count > 1):
        whole = (tif.filehandle.size - series.dataoffset) // series.keyframe.nbytes
        stack = from_run(tif, axes[:outer], shape[:outer], whole, series.keyframe)
    else:
        stack = from_pages(tif, axes[:outer], shape[:outer], list(series), series.keyframe)
    return stack.at(chosen, positions) if len(every) > 1 else stack

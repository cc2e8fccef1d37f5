"""Micro-Manager's image stack files, found and read by their own index maps."""

import itertools
import json
import re
import struct
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..errors import InputError
from . import tiff_metadata
from .faults import reading
from .stack import Index, Stack, Stamp, check_claim, of_many, pick, plane_by_plane
from .tiff_stamps import micromanager_stamp

_FULL = 4_000_000_000  # bytes: a part so large was followed by another
_NDTIFF_AXES = {"time": "T", "z": "Z", "channel": "C", "position": "P"}


def header(path: Path) -> tuple[dict[str, Any], np.ndarray] | None:
    """The summary, and rows of (channel, z, time, position, offset). None if it has no index."""
    with suppress(OSError, ValueError, KeyError, struct.error), path.open("rb") as file:
        if file.read(12)[8:] == struct.pack("<I", 54773648):
            found = tifffile.read_micromanager_metadata(file, {"Summary", "IndexMap"})
            index = found["IndexMap"].astype(np.int64)
            return (found["Summary"], index[index[:, 4] > 0]) if index[:, 4].any() else None
    return None


def open_stacks(path: Path, position: int | None) -> Stack:
    """Of the set that `path` is part of. By default, the position is that file's own."""
    with ExitStack() as cleanup:
        files = _FileSet(path)
        cleanup.callback(files.close)
        tif = cleanup.enter_context(tifffile.TiffFile(path, is_mmstack=True))
        root = tiff_metadata.ome_root(tif)

        def at_position(position: int | None) -> Stack:
            position = files.own_position if position is None else position
            position = pick(path.name, "position", position, len(files.by_position))
            stack = _one_position(files, position)
            stack.calibration = tiff_metadata.calibration(tif, root, position, stack.calibration)
            return stack

        return of_many(at_position, position, cleanup)


class _FileSet:
    """An acquisition's files. A plate has more than may be open at once, so only one is.

    by_position : rows of (channel, z, time, position, offset, part).
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.summary, own = header(path) or ({}, np.zeros((0, 5), np.int64))
        parts = _parts(path, self.summary)
        self.paths = list(parts)
        self.sizes = np.array([part.stat().st_size for part in parts])
        held = np.unique(own[:, 3])
        self.own_position = int(held[0]) if len(held) == 1 else None
        rows = np.vstack([np.insert(index, 5, n, axis=1) for n, index in enumerate(parts.values())])
        check_claim(path.name, (), int(rows[:, 3].max()))
        rows = rows[rows[:, 3].argsort(kind="stable")]
        self.by_position = np.split(rows, np.bincount(rows[:, 3]).cumsum()[:-1])
        earliest = rows[rows[:, 2] == rows[:, 2].min()].tolist()
        *_, offset, part = min(earliest, key=lambda row: row[3:])
        self.start = _first_stamp(self.paths[part], offset)
        self._open: dict[int, tifffile.TiffFile] = {}

    def file(self, part: int) -> tifffile.TiffFile:
        if part not in self._open:
            self.close()
            self._open[part] = _open(self.paths[part])
        return self._open[part]

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()


def _one_position(files: _FileSet, position: int) -> Stack:
    rows = files.by_position[position]
    recorded = int(rows[:, 2].max(initial=0)) + 1
    parts = np.unique(rows[:, 5]).tolist() or [files.paths.index(files.path)]
    used = [files.paths[n] for n in parts]
    first = files.file(parts[0]).pages.first
    declared = int(files.summary.get("Frames", 0))
    stopped = recorded < declared and files.sizes[parts[-1]] < _FULL
    sizes = (
        recorded if stopped else max(recorded, declared),
        *rows[:, 1::-1].max(axis=0, initial=0) + 1,
    )
    check_claim(files.path.name, first.shape[:2], int(np.prod(sizes, dtype=object)))
    places = np.full((*sizes, 2), -1)
    places[rows[:, 2], rows[:, 1], rows[:, 0]] = rows[:, 4:]
    ends = files.sizes[places[..., 1]]
    present = (places[..., 0] >= 0) & (places[..., 0] + first.nbytes < ends)
    if stopped and len(places) > 1 and (places[-1] < 0).any():  # The last time point is partial.
        places = places[:-1]
        present = present[:-1]

    def page(offset: int, part: int) -> tifffile.TiffPage:
        return _page(files.file(part), offset)

    def read_plane(number: int) -> np.ndarray:
        return page(*places.reshape(-1, 2)[number]).asarray(maxworkers=1)

    def stamp(index: Index) -> Stamp:
        return _stamp_of(page(*places[index[:3]])) if present[index[:3]] else Stamp()

    assert first.dtype is not None
    shape = (*present.shape, *first.shape)
    stack = Stack(
        "TZC" + first.axes, shape, first.dtype, plane_by_plane(shape, 3, read_plane), "TIFF",
        files=used, chosen="P", stamp=stamp, clock_start=files.start.seconds,
        present=present.reshape(present.shape + (1,) * len(first.shape)),
        damage=f"it is cut off, or a part such as {_next_part(used[0])} is missing",
    )  # fmt: skip
    if stopped:
        stack.note = (
            f"The acquisition stopped after {len(present):,} of {declared:,} frames, and those "
            f"were used. If it did not, {_next_part(used[0])} is missing."
        )
    return stack


def ndtiff_stamps(index: Path, axes: str) -> Callable[[Index], Stamp]:
    """A `Stack.stamp` for a stack of these `axes`. Names count in the order of their first use."""
    entries = list(tifffile.read_ndtiff_index(index))
    keys = [key for key in entries[0][0] if _NDTIFF_AXES.get(key, "?") in axes]
    columns = []
    for key in keys:
        values = [entry[0][key] for entry in entries]
        if isinstance(values[0], str):
            names = list(dict.fromkeys(values))
            values = [names.index(value) for value in values]
        columns.append(np.subtract(values, min(values)).tolist())
    by_place = dict(zip(zip(*columns, strict=True), entries, strict=False))

    def stamp(at: Index) -> Stamp:
        entry = by_place.get(tuple(at[axes.index(_NDTIFF_AXES[key])] for key in keys))
        if entry is None:
            return Stamp()
        _, name, *_, offset, size, _ = entry
        with (index.parent / name).open("rb") as file:
            file.seek(offset)
            return micromanager_stamp(json.loads(file.read(size)))

    return stamp


def _page(file: tifffile.TiffFile, offset: int) -> tifffile.TiffPage:
    file.filehandle.seek(offset)
    return tifffile.TiffPage(file, index=0)


def _stamp_of(page: tifffile.TiffPage) -> Stamp:
    return micromanager_stamp(page.tags.valueof("MicroManagerMetadata"))


def _first_stamp(part: Path, offset: int) -> Stamp:
    """It may be that of another position, whose damage is no concern of this one."""
    with suppress(InputError), reading(part.name), _open(part) as file:
        return _stamp_of(_page(file, offset))
    return Stamp()


def _open(path: Path) -> tifffile.TiffFile:
    return tifffile.TiffFile(path, is_ome=False, is_mmstack=False)


def _stem(path: Path) -> str:
    return re.sub(r"(_\d+)?(\.ome)?\.tiff?$", "", path.name, flags=re.IGNORECASE)


def _parts(path: Path, summary: dict[str, Any]) -> dict[Path, np.ndarray]:
    """The files of the same acquisition. Of two that claim a plane, the nearer by name wins."""
    siblings = [one for one in path.parent.iterdir() if one.suffix.lower() in (".tif", ".tiff")]
    siblings.sort(key=lambda one: (one != path, _stem(one) != _stem(path), len(one.name), one.name))
    parts = {}
    owners = dict[int, str]()
    claimed = set[tuple[int, ...]]()
    for sibling in siblings:
        found = header(sibling)
        if found and found[0] == summary:
            planes = set(map(tuple, found[1][:, :4].tolist()))
            positions = np.unique(found[1][:, 3])
            related = all(owners.get(n, _stem(sibling)) == _stem(sibling) for n in positions)
            if related and claimed.isdisjoint(planes):
                parts[sibling] = found[1]
                claimed |= planes
                owners |= dict.fromkeys(positions.tolist(), _stem(sibling))
    return dict(sorted(parts.items(), key=lambda part: part[1][:, 2].min()))


def _next_part(path: Path) -> str:
    """The first name that is free in Micro-Manager's numbering: no suffix, _1, _2 and so on."""
    names = (f"{_stem(path)}{f'_{n}' if n else ''}.ome.tif" for n in itertools.count())
    return next(name for name in names if not path.with_name(name).exists())

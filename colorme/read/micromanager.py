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
from .faults import reading
from .stack import Index, Stack, Stamp, check_claim, pick, plane_by_plane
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


def open_stacks(path: Path, position: int | None) -> tuple[Stack, int]:
    """The set that `path` is part of, and the position taken: by default, that file's own."""
    summary, own = header(path) or ({}, np.zeros((0, 5), np.int64))
    parts = _parts(path, summary)
    rows = np.vstack([np.insert(index, 5, n, axis=1) for n, index in enumerate(parts.values())])
    held = np.unique(own[:, 3])
    if position is None and len(held) == 1:
        position = int(held[0])
    position = pick(path.name, "position", position, int(rows[:, 3].max()) + 1)
    paths = list(parts)
    *_, offset, part = min(rows[rows[:, 2] == rows[:, 2].min()].tolist(), key=lambda row: row[3:])
    start = _first_stamp(paths[part], offset)
    rows = rows[rows[:, 3] == position]
    recorded = int(rows[:, 2].max(initial=0)) + 1
    used = [paths[n] for n in np.unique(rows[:, 5])] or [path]
    with ExitStack() as cleanup:
        files = {paths.index(part): cleanup.enter_context(_open(part)) for part in used}
        first = next(iter(files.values())).pages.first
        declared = int(summary.get("Frames", 0))
        stopped = recorded < declared and max(part.stat().st_size for part in used[-1:]) < _FULL
        sizes = (
            recorded if stopped else max(recorded, declared),
            *rows[:, 1::-1].max(axis=0, initial=0) + 1,
        )
        check_claim(path.name, first.shape[:2], int(np.prod(sizes, dtype=object)))
        places = np.full((*sizes, 2), -1)
        places[rows[:, 2], rows[:, 1], rows[:, 0]] = rows[:, 4:]
        ends = np.array([part.stat().st_size for part in paths])[places[..., 1]]
        present = (places[..., 0] >= 0) & (places[..., 0] + first.nbytes < ends)
        if (
            stopped and len(places) > 1 and (places[-1] < 0).any()
        ):  # The last time point is partial.
            places = places[:-1]
            present = present[:-1]

        def page(offset: int, part: int) -> tifffile.TiffPage:
            return _page(files[part], offset)

        def read_plane(number: int) -> np.ndarray:
            return page(*places.reshape(-1, 2)[number]).asarray(maxworkers=1)

        def stamp(index: Index) -> Stamp:
            return _stamp_of(page(*places[index[:3]])) if present[index[:3]] else Stamp()

        assert first.dtype is not None
        shape = (*present.shape, *first.shape)
        stack = Stack(
            "TZC" + first.axes, shape, first.dtype, plane_by_plane(shape, 3, read_plane), "TIFF",
            files=used, chosen="P", stamp=stamp, clock_start=start.seconds,
            close=cleanup.pop_all().close,
            present=present.reshape(present.shape + (1,) * len(first.shape)),
            damage=f"it is cut off, or a part such as {_next_part(used[0])} is missing",
        )  # fmt: skip
    if stopped:
        stack.note = (
            f"The acquisition stopped after {len(present):,} of {declared:,} frames, and those "
            f"were used. If it did not, {_next_part(used[0])} is missing."
        )
    return stack, position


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
                claimed = claimed | planes
                owners |= dict.fromkeys(positions.tolist(), _stem(sibling))
    return dict(sorted(parts.items(), key=lambda part: part[1][:, 2].min()))


def _next_part(path: Path) -> str:
    """The first name that is free in Micro-Manager's numbering: no suffix, _1, _2 and so on."""
    names = (f"{_stem(path)}{f'_{n}' if n else ''}.ome.tif" for n in itertools.count())
    return next(name for name in names if not path.with_name(name).exists())

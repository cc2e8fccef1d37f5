"""Zarr and OME-Zarr, in a folder or zipped."""

import zipfile
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from natsort import natsorted

from .arrays import choose_array, labelled_axes, wrap
from .stack import AmbiguityError, Calibration, Stack, flag_and_keyword, of_many, pick, require
from .units import nanometres, seconds

_MARKS = ("zarr.json", ".zarray", ".zgroup")


def is_zarr(path: Path) -> bool:
    """The folder, a file of its metadata, or a zip archive of it."""
    in_folder = any((_home(path) / mark).is_file() for mark in _MARKS)
    return in_folder or _root_in_zip(path) is not None


def open_zarr(path: Path, variable: str | None, position: int | None) -> Stack:
    zarr = require("zarr", "zarr")
    root = _root_in_zip(path)
    path = _home(path)
    with ExitStack() as cleanup:
        store = str(path)
        if root is not None:
            store = cleanup.enter_context(zarr.storage.ZipStore(path, mode="r"))
        node = zarr.open(store, mode="r", path=root)
        if variable is not None and not hasattr(node, "shape") and variable in node:
            node = node[variable]
            variable = None
        fields = _fields(node)

        def at_position(position: int | None) -> Stack:
            if not fields:
                return replace(_image(node, path, variable), files=[path])
            field = node[fields[_pick_field(node, path, position, fields)]]
            return replace(_image(field, path, variable), files=[path], chosen="P")

        return of_many(at_position, position, cleanup)


def _home(path: Path) -> Path:
    return path.parent if path.name in (*_MARKS, ".zattrs") else path


def _root_in_zip(path: Path) -> str | None:
    if path.suffix.lower() not in (".zip", ".ozx", ".zarr") or not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        places = (name.rpartition("/") for name in archive.namelist())
        return min((home for home, _, name in places if name in _MARKS), key=len, default=None)


def _labelled(array: Any) -> Stack:
    """By Zarr 3's names, or those that xarray keeps in Zarr 2."""
    names = getattr(array.metadata, "dimension_names", None)
    return wrap(array, labelled_axes(names or array.attrs.get("_ARRAY_DIMENSIONS")), "Zarr")


def _fields(node: Any) -> list[str]:
    """The images of a plate, or the series that bioformats2raw wrote."""
    attributes = {} if hasattr(node, "shape") else _ome_attributes(node)
    if plate := attributes.get("plate"):
        wells = (well["path"] for well in plate["wells"])
        return [f"{well}/{n}" for well in wells for n in natsorted(node[well].group_keys())]
    if "bioformats2raw.layout" in attributes and "multiscales" not in attributes:
        return natsorted(name for name in node.group_keys() if name.isdigit())
    return []


def _pick_field(node: Any, path: Path, position: int | None, fields: list[str]) -> int:
    if position is None and len(fields) > 1 and "plate" in _ome_attributes(node):
        listed = ", ".join(fields[:8]) + ", …" * (len(fields) > 8)
        raise AmbiguityError(
            f"{path.name} is a plate of {len(fields)} images: {listed}. Name one with "
            f"{flag_and_keyword('variable')}, or count them from 0 with "
            f"{flag_and_keyword('position')}.",
            ("position", len(fields)),
        )
    return pick(path.name, "position", position, len(fields))


def _image(node: Any, path: Path, variable: str | None) -> Stack:
    if hasattr(node, "shape"):
        return _labelled(node)
    if variable is not None or "multiscales" not in _ome_attributes(node):
        shapes = {name: array.shape for name, array in node.arrays()}
        return _labelled(node[choose_array(path, shapes, variable)])
    return _ome_zarr(node, _ome_attributes(node)["multiscales"][0])


def _ome_attributes(group: Any) -> Mapping[str, Any]:
    return group.attrs.get("ome", group.attrs)  # Version 0.5 moved them under "ome".


def _ome_zarr(group: Any, multiscale: Mapping[str, Any]) -> Stack:
    finest = multiscale["datasets"][0]
    axes = [{"name": a} if isinstance(a, str) else a for a in multiscale.get("axes", "tczyx")]
    kinds = {"time": "T", "channel": "C"}
    letters = [kinds.get(axis.get("type", ""), axis["name"].upper()) for axis in axes]
    letters = [letter if letter in ("T", "C", "Z", "Y", "X") else "Q" for letter in letters]
    scale = np.ones(len(axes))
    for holder in (finest, multiscale):
        for transform in holder.get("coordinateTransformations", []):
            scale *= transform.get("scale", 1)
    steps = {name: (scale[n], axes[n].get("unit")) for n, name in enumerate(letters)}
    rows, columns = (nanometres(*steps.get(name, (None, None))) for name in "YX")
    stack = wrap(group[finest["path"]], "".join(letters), "OME-Zarr")
    interval = seconds(*steps.get("T", (None, None)))
    stack.calibration = Calibration(
        (rows, columns),
        "OME-Zarr metadata",
        interval,
        z_step=nanometres(*steps.get("Z", (None, None))),
        channel_names=tuple(
            one.get("label") for one in _ome_attributes(group).get("omero", {}).get("channels", ())
        ),
    )
    return stack

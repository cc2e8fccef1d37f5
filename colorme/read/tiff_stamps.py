"""Each plane's time and stage position, from a TIFF's OME, Micro-Manager or other metadata."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from .stack import Index, Stack, Stamp, stamps_along
from .units import finite, in_micrometres, in_seconds

_DAY = 86_400_000  # ms


def add_stamps(stack: Stack, tif: tifffile.TiffFile, root: ElementTree.Element | None) -> None:
    """Unless its reader has found them already."""
    if stack.stamp is not None:
        return
    own = tif.pages.first.tags.valueof("MicroManagerMetadata")
    if own and stack.planes == 1:
        stack.stamp = lambda _: micromanager_stamp(own)
    elif root is not None:
        _add_ome_stamps(stack, root)
    elif tif.is_stk:
        # The times are of the day, and so step back at midnight.
        times = np.asarray((tif.stk_metadata or {}).get("TimeCreated", ()), float)
        stack.stamp = stamps_along(0, np.unwrap(times, period=_DAY) / 1000)


def micromanager_stamp(metadata: Any) -> Stamp:
    """From an image's own metadata."""
    if not isinstance(metadata, dict):
        return Stamp()
    place = (finite(metadata.get(f"{axis}PositionUm")) for axis in "XYZ")
    return Stamp.of(in_seconds(metadata.get("ElapsedTime-ms"), "ms"), *place)


def _add_ome_stamps(stack: Stack, root: ElementTree.Element) -> None:
    images = root.findall("{*}Image")
    if stack.position >= len(images):
        return
    stack.stamp = _ome_stamps(images[stack.position], stack.axes)
    firsts = (image.find("{*}Pixels/{*}Plane[@DeltaT]") for image in images)
    starts = (_delta_t(plane) for plane in firsts if plane is not None)
    stack.clock_start = min((start for start in starts if start is not None), default=None)


def _ome_stamps(image: ElementTree.Element, axes: str) -> Callable[[Index], Stamp]:
    planes = {}
    for plane in image.iterfind("{*}Pixels/{*}Plane"):
        with suppress(ValueError):
            planes[tuple(int(plane.get(f"The{axis}", 0)) for axis in "TZC")] = plane
    label = image.find("{*}StageLabel")

    def stamp(index: Index) -> Stamp:
        t, z, c = (index[axes.index(axis)] if axis in axes else 0 for axis in "TZC")
        # Some programs stamp only the first channel, or the first plane of each time point.
        keys = (t, z, c), (t, z, 0), (t, 0, c), (t, 0, 0)
        plane = next((planes[key] for key in keys if key in planes), None)
        x, y = (_length(plane, f"Position{axis}") for axis in "XY")
        if x is None:
            x, y = (_length(label, axis) for axis in "XY")
        return Stamp.of(
            None if plane is None else _delta_t(plane), x, y, _length(plane, "PositionZ")
        )

    return stamp


def _delta_t(plane: ElementTree.Element) -> float | None:
    return in_seconds(plane.get("DeltaT"), plane.get("DeltaTUnit", "s"))


def _length(element: ElementTree.Element | None, name: str) -> float | None:
    if element is None:
        return None
    return in_micrometres(element.get(name), element.get(f"{name}Unit", "µm"))

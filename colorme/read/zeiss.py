"""Zeiss's CZI, through pylibCZIrw."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..errors import InputError
from .stack import (
    Calibration,
    Stack,
    Stamp,
    check_claim,
    of_many,
    pick,
    plane_by_plane,
    require,
    stamps_along,
)
from .units import finite, iso_date, nanometres, positive

_CAMERAS_OWN = 100  # compression codes from here on
_DIMENSIONS = ".//Information/Image/Dimensions"


def open_czi(path: Path, position: int | None) -> Stack:
    with ExitStack() as cleanup:
        file = cleanup.enter_context(require("pylibCZIrw.czi", "czi").open_czi(str(path)))
        areas = dict(file.scenes_bounding_rectangle) or {None: file.total_bounding_rectangle}
        scenes = sorted(areas)
        bounds = {name: span for name, span in file.total_bounding_box.items() if name not in "XY"}
        # The bounding box starts at 0, whatever index the planes start at.
        indices: list[dict[str, int]] = []
        codes: set[int] = set()

        def note(_: int, block: Any) -> bool:
            codes.add(block.compressionModeRaw)
            indices.append(block.coordinate.to_dict())
            return True

        file.enumerate_subblocks(note)
        if max(codes, default=0) >= _CAMERAS_OWN:
            raise InputError(
                f"{path.name} is a camera's raw stream, which only ZEN can decode. Open it there "
                "and save it again."
            )
        for name in bounds:
            used = [index[name] for index in indices if name in index]
            bounds[name] = (min(used), max(used) + 1) if used else bounds[name]
        sizes = tuple(stop - start for start, stop in bounds.values())
        if len(set(file.pixel_types.values())) > 1:
            raise InputError(f"The channels of {path.name} differ in type. Export the one wanted.")

        axes = "".join(name if name in "TZCH" else "Q" for name in bounds) + "YXS"
        root = ElementTree.fromstring(file.raw_metadata)
        calibration = _czi_calibration(root)
        offsets = root.findtext(f"{_DIMENSIONS}/T/Positions/List/Offsets", "")
        times = [float(time) for time in offsets.split()]
        time_axis = axes.index("T") if "T" in axes else None

        def at_position(position: int | None) -> Stack:
            scene = scenes[0]
            if scene is not None:
                scene = scenes[pick(path.name, "position", position, len(scenes))]
            check_claim(path.name, (areas[scene].h, areas[scene].w), math.prod(sizes))

            def read_plane(number: int) -> np.ndarray:
                places = zip(bounds, np.unravel_index(number, sizes), strict=True)
                plane = {name: bounds[name][0] + int(n) for name, n in places}
                return file.read(areas[scene], plane, scene)

            first = read_plane(0)
            shape = sizes + first.shape
            return Stack(
                axes, shape, first.dtype, plane_by_plane(shape, len(sizes), read_plane), "CZI",
                calibration, stamp=stamps_along(time_axis, times, _stage(root, scene)),
                chosen="" if scene is None else "P",
            )  # fmt: skip

        return of_many(at_position, position, cleanup)


def _stage(root: ElementTree.Element, scene: int | None) -> tuple[float, float] | None:
    centre = root.findtext(f"{_DIMENSIONS}/S/Scenes/Scene[@Index='{scene or 0}']/CenterPosition")
    x, _, y = (centre or "").partition(",")
    return Stamp.of(None, finite(x), finite(y)).stage


def _czi_calibration(root: ElementTree.Element) -> Calibration:
    rows, columns = (
        nanometres(root.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value"), "m")
        for axis in "YX"
    )
    apertures = {one.text for one in root.iterfind(".//Information/Instrument/Objectives/*/LensNA")}
    channels = root.findall(f"{_DIMENSIONS}/Channels/Channel")
    return Calibration(
        pixel_size=(rows, columns),
        origin="CZI metadata",
        frame_interval=positive(root.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment")),
        na=positive(apertures.pop()) if len(apertures) == 1 else None,
        wavelengths=tuple(positive(channel.findtext("EmissionWavelength")) for channel in channels),
        z_step=nanometres(root.findtext(".//Scaling/Items/Distance[@Id='Z']/Value"), "m"),
        refractive_index=positive(root.findtext(".//ObjectiveSettings/RefractiveIndex")),
        channel_names=tuple(channel.get("Name") for channel in channels),
        date=iso_date(root.findtext(f"{_DIMENSIONS}/T/StartTime"))
        or iso_date(root.findtext(".//Information/Image/AcquisitionDateAndTime")),
    )

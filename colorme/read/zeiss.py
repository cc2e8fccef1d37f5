"""Zeiss's CZI, through pylibCZIrw."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..errors import InputError
from .stack import Calibration, Stack, check_claim, pick, plane_by_plane, require
from .times import interval_of
from .units import nanometres, positive

_CAMERAS_OWN = 100  # compression codes from here on


def open_czi(path: Path, position: int | None) -> Stack:
    with ExitStack() as cleanup:
        file = cleanup.enter_context(require("pylibCZIrw.czi", "czi").open_czi(str(path)))
        scenes = sorted(file.scenes_bounding_rectangle)
        scene = scenes[pick(path.name, "position", position, len(scenes))] if scenes else None
        area = file.scenes_bounding_rectangle[scene] if scenes else file.total_bounding_rectangle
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
        check_claim(path.name, (area.h, area.w), math.prod(sizes))
        if len(set(file.pixel_types.values())) > 1:
            raise InputError(f"The channels of {path.name} differ in type. Export the one wanted.")

        def read_plane(number: int) -> np.ndarray:
            places = zip(bounds, np.unravel_index(number, sizes), strict=True)
            return file.read(
                plane={name: bounds[name][0] + int(n) for name, n in places}, scene=scene
            )

        first = read_plane(0)
        axes = "".join(name if name in "TZCH" else "Q" for name in bounds) + "YXS"
        shape = sizes + first.shape
        return Stack(
            axes, shape, first.dtype, plane_by_plane(shape, len(sizes), read_plane), "CZI",
            _czi_calibration(ElementTree.fromstring(file.raw_metadata)),
            close=cleanup.pop_all().close,
            chosen="P" if scenes else "",
        )  # fmt: skip


def _czi_calibration(root: ElementTree.Element) -> Calibration:
    rows, columns = (
        nanometres(root.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value"), "m")
        for axis in "YX"
    )
    dimensions = ".//Information/Image/Dimensions"
    times = [float(t) for t in root.findtext(f"{dimensions}/T/Positions/List/Offsets", "").split()]
    asked = positive(root.findtext(f"{dimensions}/T/Positions/Interval/Increment"))
    apertures = {one.text for one in root.iterfind(".//Information/Instrument/Objectives/*/LensNA")}
    channels = root.findall(f"{dimensions}/Channels/Channel")
    return Calibration(
        pixel_size=(rows, columns),
        origin="CZI metadata",
        frame_interval=interval_of(times) or asked,
        na=positive(apertures.pop()) if len(apertures) == 1 else None,
        wavelengths=tuple(positive(channel.findtext("EmissionWavelength")) for channel in channels),
        z_step=nanometres(root.findtext(".//Scaling/Items/Distance[@Id='Z']/Value"), "m"),
        channel_names=tuple(channel.get("Name") for channel in channels),
    )

"""Nikon ND2 and Zeiss CZI, through their own libraries."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..errors import InputError
from .stack import Calibration, Stack, check_claim, pick, plane_by_plane, require
from .units import nanometres, positive, seconds


def open_nd2(path: Path) -> Stack:
    with ExitStack() as cleanup:
        file = cleanup.enter_context(require("nd2", "nd2").ND2File(path))
        axes = "".join(axis if axis in "TZCPSYX" else "Q" for axis in file.sizes)
        shape = tuple(file.sizes.values())
        outer = sum(axis not in "CSYX" for axis in axes)
        planes = math.prod(shape[:outer])
        check_claim(path.name, (file.sizes["Y"], file.sizes["X"]), planes)
        channels = getattr(file.metadata, "channels", None) or []
        size, calibrated = (
            file.voxel_size(),
            channels and all(channels[0].volume.axesCalibrated[:2]),
        )
        periods = [loop.parameters for loop in file.experiment if loop.type == "TimeLoop"]
        periods += [
            p
            for loop in file.experiment
            if loop.type == "NETimeLoop"
            for p in loop.parameters.periods
        ]
        calibration = Calibration(
            (nanometres(size.y, "um"), nanometres(size.x, "um")) if calibrated else (None, None),
            "ND2 metadata",
            seconds(periods[0].periodDiff.avg or periods[0].periodMs, "ms") if periods else None,
            positive(channels[0].microscope.objectiveNumericalAperture) if channels else None,
            tuple(positive(one.channel.emissionLambdaNm) for one in channels),
            nanometres(size.z, "um") if file.sizes.get("Z", 1) > 1 else None,
            tuple(one.channel.name for one in channels),
        )
        present = np.arange(planes) < file.attributes.sequenceCount
        read = plane_by_plane(shape, outer, file.read_frame)
        return Stack(
            axes, shape, file.dtype, read, "ND2", calibration,
            close=cleanup.pop_all().close,
            present=present.reshape(shape[:outer] + (1,) * (len(shape) - outer)),
            damage="its acquisition was cut off",
        )  # fmt: skip


def open_czi(path: Path, position: int | None) -> Stack:
    with ExitStack() as cleanup:
        file = cleanup.enter_context(require("pylibCZIrw.czi", "czi").open_czi(str(path)))
        scenes = sorted(file.scenes_bounding_rectangle)
        scene = scenes[pick(path.name, "position", position, len(scenes))] if scenes else None
        area = file.scenes_bounding_rectangle[scene] if scenes else file.total_bounding_rectangle
        bounds = {name: span for name, span in file.total_bounding_box.items() if name not in "XY"}
        # The bounding box starts at 0, whatever index the planes start at.
        indices: list[dict[str, int]] = []

        def note(_: int, block: Any) -> bool:
            indices.append(block.coordinate.to_dict())
            return True

        file.enumerate_subblocks(note)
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
    interval = positive(root.findtext(f"{dimensions}/T/Positions/Interval/Increment"))
    times = [float(t) for t in root.findtext(f"{dimensions}/T/Positions/List/Offsets", "").split()]
    if interval is None and len(times) > 1:
        interval = positive((times[-1] - times[0]) / (len(times) - 1))
    apertures = {one.text for one in root.iterfind(".//Information/Instrument/Objectives/*/LensNA")}
    channels = root.findall(f"{dimensions}/Channels/Channel")
    return Calibration(
        (rows, columns),
        "CZI metadata",
        interval,
        positive(apertures.pop()) if len(apertures) == 1 else None,
        tuple(positive(channel.findtext("EmissionWavelength")) for channel in channels),
        nanometres(root.findtext(".//Scaling/Items/Distance[@Id='Z']/Value"), "m"),
        tuple(channel.get("Name") for channel in channels),
    )

"""Nikon's ND2, through nd2."""

import math
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from .nikon_index import with_index
from .stack import Calibration, Stack, check_claim, first_planes, plane_by_plane, require
from .times import true_interval
from .units import nanometres, positive, seconds


def open_nd2(path: Path) -> Stack:
    with ExitStack() as cleanup:
        nd2 = require("nd2", "nd2")
        source, whole = cleanup.enter_context(with_index(path))
        file = cleanup.enter_context(nd2.ND2File(source))
        axes = "".join(axis if axis in "TZCPSYX" else "Q" for axis in file.sizes)
        shape = tuple(file.sizes.values())
        recorded = file.attributes.sequenceCount
        outer = sum(axis not in "CSYX" for axis in axes)
        if outer == 0 and recorded > 1:  # A stream of frames has no loop.
            axes = "T" + axes
            shape = (recorded, *shape)
            outer = 1
        check_claim(path.name, (file.sizes["Y"], file.sizes["X"]), math.prod(shape[:outer]))
        whole = recorded if whole is None else whole
        interval = None
        if "T" in axes:
            stride = math.prod(shape[axes.index("T") + 1 : outer])
            interval = _interval(file, min(-(-whole // stride), shape[axes.index("T")]), stride)
        return Stack(
            axes, shape, file.dtype, plane_by_plane(shape, outer, file.read_frame), "ND2",
            _calibration(file, interval), present=first_planes(whole, shape, outer),
            close=cleanup.pop_all().close,
        )  # fmt: skip


def _interval(file: Any, count: int, stride: int) -> float | None:
    """By the frames' own times or, in a file without them, by its loop."""

    def time_of(t: int) -> float:
        return float(file.frame_metadata(t * stride).channels[0].time.relativeTimeMs) / 1000

    with suppress(IndexError, AttributeError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Failed to load frame times")
        if interval := true_interval(time_of, count):
            return interval
    for loop in file.experiment:
        if loop.type in ("TimeLoop", "NETimeLoop"):
            period = getattr(loop.parameters, "periods", [loop.parameters])[0]
            return seconds(period.periodDiff.avg or period.periodMs, "ms")
    return None


def _calibration(file: Any, interval: float | None) -> Calibration:
    channels = getattr(file.metadata, "channels", None) or []
    size = file.voxel_size()
    calibrated = channels and all(channels[0].volume.axesCalibrated[:2])
    return Calibration(
        pixel_size=(nanometres(size.y, "um"), nanometres(size.x, "um"))
        if calibrated
        else (None, None),
        origin="ND2 metadata",
        frame_interval=interval,
        na=positive(channels[0].microscope.objectiveNumericalAperture) if channels else None,
        wavelengths=tuple(positive(one.channel.emissionLambdaNm) for one in channels),
        z_step=nanometres(size.z, "um") if file.sizes.get("Z", 1) > 1 else None,
        channel_names=tuple(one.channel.name for one in channels),
    )

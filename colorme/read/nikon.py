"""Nikon's ND2, through nd2."""

import math
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from .nikon_index import with_index
from .stack import (
    Calibration,
    Index,
    Stack,
    Stamp,
    check_claim,
    first_planes,
    plane_by_plane,
    plane_number,
    require,
)
from .units import finite, iso_date, nanometres, positive, seconds

_JULIAN_1970 = 2_440_587.5  # the Julian date at which 1970 began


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

        def stamp(index: Index) -> Stamp:
            number = plane_number(index, shape[:outer])
            own = _frame_metadata(file, number) if number < whole else None
            if own is None:
                return Stamp()
            stage = own.position.stagePositionUm
            elapsed = finite(own.time.relativeTimeMs / 1000)
            return Stamp.of(elapsed, finite(stage.x), finite(stage.y), finite(stage.z))

        return Stack(
            axes, shape, file.dtype, plane_by_plane(shape, outer, file.read_frame), "ND2",
            _calibration(file), present=first_planes(whole, shape, outer), stamp=stamp,
            close=cleanup.pop_all().close,
        )  # fmt: skip


def _frame_metadata(file: Any, number: int) -> Any:
    """Of its first channel. None in a file without any."""
    with suppress(IndexError, AttributeError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Failed to load frame times")
        return file.frame_metadata(number).channels[0]
    return None


def _loop_interval(file: Any) -> float | None:
    for loop in file.experiment:
        if loop.type in ("TimeLoop", "NETimeLoop"):
            period = getattr(loop.parameters, "periods", [loop.parameters])[0]
            return seconds(period.periodDiff.avg or period.periodMs, "ms")
    return None


def _date(file: Any) -> str | None:
    first = _frame_metadata(file, 0)
    return first and iso_date((first.time.absoluteJulianDayNumber - _JULIAN_1970) * 86_400)


def _calibration(file: Any) -> Calibration:
    channels = getattr(file.metadata, "channels", None) or []
    size = file.voxel_size()
    calibrated = channels and all(channels[0].volume.axesCalibrated[:2])
    # nd2 gives 1 µm for a step that is unknown.
    has_step = file.sizes.get("Z", 1) > 1 and channels and channels[0].volume.axesCalibrated[2]
    return Calibration(
        pixel_size=(nanometres(size.y, "um"), nanometres(size.x, "um"))
        if calibrated
        else (None, None),
        origin="ND2 metadata",
        frame_interval=_loop_interval(file),
        na=positive(channels[0].microscope.objectiveNumericalAperture) if channels else None,
        wavelengths=tuple(positive(one.channel.emissionLambdaNm) for one in channels),
        z_step=nanometres(size.z, "um") if has_step else None,
        refractive_index=positive(channels[0].microscope.immersionRefractiveIndex)
        if channels
        else None,
        channel_names=tuple(one.channel.name for one in channels),
        date=_date(file),
    )

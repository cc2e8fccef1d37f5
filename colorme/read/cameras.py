"""Andor, Princeton Instruments, Leica and DeltaVision files, through their readers."""

import math
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from .arrays import wrap
from .stack import Calibration, Stack, check_claim, pick, plane_by_plane, require
from .units import nanometres, positive


def open_sif(path: Path) -> Stack:
    frames, info = require("sif_parser", "sif").np_open(str(path), lazy="memmap")
    stack = wrap(frames, "TYX", "Andor SIF")
    stack.calibration = Calibration(frame_interval=positive(info.get("CycleTime")))
    return stack


def open_spe(path: Path) -> Stack:
    with ExitStack() as cleanup:
        reader = cleanup.enter_context(require("imageio.v2", "spe").get_reader(path, "SPE"))
        first = reader.get_data(0)
        shape = (reader.get_length(), *first.shape)
        check_claim(path.name, first.shape, shape[0])
        read = plane_by_plane(shape, 1, lambda number: np.asarray(reader.get_data(number)))
        return Stack("TYX", shape, first.dtype, read, "SPE", close=cleanup.pop_all().close)


def open_dv(path: Path) -> Stack:
    with ExitStack() as cleanup:
        file = cleanup.enter_context(require("mrc", "dv").DVFile(path))
        stack, size = wrap(file.data, file.axes, "DeltaVision"), file.voxel_size
        rows, columns, step = (nanometres(f"{side:.6g}", "um") for side in (size.y, size.x, size.z))
        waves = tuple(positive(getattr(file.hdr, f"wave{n + 1}")) for n in range(file.sizes["C"]))
        stack.calibration = Calibration(
            (rows, columns), "DeltaVision header", wavelengths=waves, z_step=step
        )
        stack.close = cleanup.pop_all().close
        return stack


def open_lif(path: Path, position: int | None) -> Stack:
    with ExitStack() as cleanup:
        file = cleanup.enter_context(require("liffile", "lif").LifFile(path))
        image = file.images[pick(path.name, "position", position, len(file.images))]
        names, shape = list(image.sizes), tuple(image.sizes.values())
        outer = names.index("Y")
        check_claim(path.name, shape[outer:], math.prod(shape[:outer]))

        def read_plane(number: int) -> np.ndarray:
            places = np.unravel_index(number, shape[:outer]) if outer else ()
            return np.asarray(image.frame(**dict(zip(names, map(int, places), strict=False))))

        def step(name: str) -> float | None:
            places = image.coords.get(name, ())
            return (
                abs(float(places[-1] - places[0])) / (len(places) - 1) if len(places) > 1 else None
            )

        rows, columns, depth = (nanometres(step(name), "m") for name in "YXZ")
        axes = "".join(name if name in "TZCSYX" else "H" if name in "λΛ" else "Q" for name in names)
        return Stack(
            axes, shape, image.dtype, plane_by_plane(shape, outer, read_plane), "Leica LIF",
            Calibration((rows, columns), "LIF metadata", positive(step("T")), z_step=depth),
            close=cleanup.pop_all().close, chosen="P",
        )  # fmt: skip

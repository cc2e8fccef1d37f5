"""Leica's LIF projects, through liffile."""

import math
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .positions import pick_position, position_of
from .stack import (
    Calibration,
    Index,
    Stack,
    Stamp,
    check_claim,
    first_planes,
    of_many,
    plane_by_plane,
    plane_number,
    require,
)
from .units import in_micrometres, iso_date, nanometres, positive


def open_lif(path: Path, position: int | None) -> Stack:
    with ExitStack() as cleanup:
        file = cleanup.enter_context(require("liffile", "lif").LifFile(path))
        # Further tiles come last, so that position n is always in image n.
        places = [(image, 0) for image in file.images]
        places += [(image, n) for image in file.images for n in range(1, image.sizes.get("M", 1))]
        positions = [
            position_of(image.name + f" tile {n}" * ("M" in image.sizes), *_layout(image))
            for image, n in places
        ]

        def at_position(position: int | None) -> Stack:
            chosen = pick_position(path.name, position, positions)
            return _one_tile(path, *places[chosen]).at(chosen, positions)

        return of_many(at_position, position, cleanup)


def _layout(image: Any) -> tuple[str, tuple[int, ...]]:
    """The axes and the shape of one tile."""
    sizes = {name: size for name, size in image.sizes.items() if name != "M"}
    axes = "".join(name if name in "TZCSYX" else "H" if name in "λΛ" else "Q" for name in sizes)
    return axes, tuple(sizes.values())


def _one_tile(path: Path, image: Any, tile: int) -> Stack:
    axes, shape = _layout(image)
    stored = list(image.sizes)
    if not axes.endswith(("YX", "YXS")):
        raise InputError(
            f"{image.name} in {path.name} has axes {' '.join(stored)}, and is no series of frames. "
            "Choose another position, or export it as TIFF."
        )
    outer = axes.index("Y")
    names = [name for name in stored if name != "M"]
    check_claim(path.name, shape[outer:], math.prod(shape[:outer]))
    fixed = {"M": tile} if "M" in stored else {}

    def read_plane(number: int) -> np.ndarray:
        places = np.unravel_index(number, shape[:outer]) if outer else ()
        return np.asarray(image.frame(**dict(zip(names, map(int, places), strict=False)), **fixed))

    def step(name: str) -> float | None:
        places = image.coords.get(name, ())
        return abs(float(places[-1] - places[0])) / (len(places) - 1) if len(places) > 1 else None

    whole = 0
    outer_sizes = image.shape[: stored.index("Y")]
    planes = math.prod(outer_sizes)
    with suppress(KeyError):  # Its block lay beyond the cut.
        block = image.memory_block
        held = min(block.size, path.stat().st_size - block.offset)
        whole = held // (max(block.size, image.nbytes) // planes)
    present = first_planes(whole, image.shape, stored.index("Y"))
    moments = image.timestamps
    if moments is None or len(moments) != planes or "T" not in stored:
        moments = np.zeros(0, "M8[ms]")
    x, y = _stage(image, tile)

    def stamp(index: Index) -> Stamp:
        places = dict(zip(names, index, strict=True)) | fixed
        number = plane_number(tuple(places[name] for name in stored), outer_sizes)
        elapsed = (moments[number] - moments[0]) / np.timedelta64(1, "s") if len(moments) else None
        return Stamp.of(elapsed, x, y)

    date = iso_date(f"{moments[0]}Z") if len(moments) else None
    rows, columns, depth = (nanometres(step(name), "m") for name in "YXZ")
    return Stack(
        axes, shape, image.dtype, plane_by_plane(shape, outer, read_plane), "Leica LIF",
        Calibration((rows, columns), "LIF metadata", positive(step("T")), z_step=depth, date=date),
        present=present.take(tile, stored.index("M")) if fixed else present,
        stamp=stamp, clock_start=0,
    )  # fmt: skip


def _stage(image: Any, tile: int) -> tuple[float | None, float | None]:
    """In µm."""
    if (scan := image.tilescan) is not None and tile < len(scan):
        x, y = (scan.tiles[tile][name] for name in ("pos_x", "pos_y"))
    else:
        setting = image.xml_element.find("./Data/Image/Attachment/*[@StagePosX]")
        x, y = (None if setting is None else setting.get(f"StagePos{axis}") for axis in "XY")
    return in_micrometres(x, "m"), in_micrometres(y, "m")

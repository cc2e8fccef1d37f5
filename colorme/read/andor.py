"""Andor's SIF, through sif_parser."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .packed import packed_planes
from .stack import Calibration, Stack, require, stamps_along
from .units import iso_date, positive


class _Header(io.BufferedReader):
    """A file that says when it has ended, at which sif_parser would read on for ever.

    With `alone` it has no descriptor, so NumPy reads no frames from it.
    """

    alone = False

    def read(self, size: int | None = -1) -> bytes:
        if size and not (content := super().read(size)):
            raise EOFError
        return content if size else b""

    def fileno(self) -> int:
        if self.alone:
            raise ValueError("no frames are wanted")
        return super().fileno()


def open_sif(path: Path) -> Stack:
    try:
        info = _info(path)
    except EOFError:
        raise InputError(f"{path.name} is cut off in its header. Copy it again.") from None
    count = info["NumberOfFrames"]
    width, height = info["size"]
    shape = (count, height, width)
    dtype = np.dtype("<f4")
    stack = packed_planes(path, "Andor SIF", "TYX", shape, dtype, info["offset"])
    stack.stamp = stamps_along(0, [info[f"timestamp_of_{n}"] / 1e6 for n in range(count)])
    stack.calibration = Calibration(
        frame_interval=positive(info.get("CycleTime")), date=iso_date(info.get("ExperimentTime"))
    )
    return stack


def _info(path: Path) -> Any:
    parser = require("sif_parser", "sif")
    with _Header(io.FileIO(path)) as file, warnings.catch_warnings():
        try:
            return parser.np_open(file, lazy="memmap")[1]
        except ValueError:  # It is shorter than its header says.
            warnings.filterwarnings("ignore", "The file might be corrupt")
            file.alone = True
            file.seek(0)
            return parser.np_open(file, ignore_corrupt=True)[1]

"""Planes that lie raw in a file, at even steps."""

import math
from pathlib import Path

import numpy as np

from ..errors import InputError
from .stack import Stack, check_claim, first_planes, plane_by_plane


def packed_planes(
    path: Path,
    format: str,
    axes: str,
    shape: tuple[int, ...],
    dtype: np.dtype,
    offset: int,
    stride: int | None = None,
) -> Stack:
    """The last two axes are a plane's. `stride` is in bytes, where planes do not touch."""
    count = math.prod(shape[:-2])
    size = math.prod(shape[-2:]) * dtype.itemsize
    check_claim(path.name, shape[-2:], count)
    if min(shape) < 1:
        raise InputError(f"{path.name} holds no frames: its header gives {shape}. Record it again.")
    step = stride or size
    file = path.open("rb")

    def read_plane(number: int) -> np.ndarray:
        file.seek(offset + number * step)
        if len(content := file.read(size)) < size:
            raise InputError(f"{path.name} has been cut since it was opened. Open it again.")
        return np.frombuffer(content, dtype)

    whole = (path.stat().st_size - offset - size) // step + 1
    return Stack(
        axes, shape, dtype, plane_by_plane(shape, len(shape) - 2, read_plane), format,
        close=file.close, present=first_planes(whole, shape, len(shape) - 2),
    )  # fmt: skip

"""Stacks of images that may lie on a disk, where they take hardly any memory."""

import math
import mmap
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from .errors import ResourceError

Allocator = Callable[[tuple[int, ...]], np.ndarray]


def in_memory(shape: tuple[int, ...]) -> np.ndarray:
    return np.empty(shape, np.float32)


def on_disk(folder: Path, needed: int) -> Allocator:
    """Beside this `folder`, which need not exist, if so many bytes are free there.

    Each array's file goes when the array does.
    """
    place = next(one for one in folder.resolve().parents if one.is_dir())
    if (free := shutil.disk_usage(place).free) < needed:
        raise ResourceError(
            f"This needs about {needed / 1e9:.1f} GB on the disk of {place}, where "
            f"{free / 1e9:.1f} are free. Choose another folder, or a part with --roi (roi=)."
        )

    def allocate(shape: tuple[int, ...]) -> np.ndarray:
        with tempfile.TemporaryFile(dir=place) as file:
            file.truncate(4 * math.prod(shape))
            return np.ndarray(shape, np.float32, mmap.mmap(file.fileno(), 0))

    return allocate


def release(images: np.ndarray) -> None:
    """Leave to the disk what has been touched of them. Windows does that of itself."""
    owner: object = images
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        owner.madvise(mmap.MADV_DONTNEED)


def each_image(images: np.ndarray) -> Iterator[np.ndarray]:
    """With no more than one of them in memory."""
    for image in images:
        yield image
        release(images)

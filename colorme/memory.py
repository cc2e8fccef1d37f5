"""Refusing a job that cannot fit, before it starts."""

from contextlib import suppress
from pathlib import Path

import psutil

from .errors import ResourceError
from .optics import Optics
from .settings import Settings
from .sums import BLOCK, STRETCH
from .tiles import layout

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def streaming_bytes(shape: tuple[int, ...], itemsize: int, max_lag: int, copies: int = 1) -> int:
    """The sums, a block being read, one being counted, and a converted copy of that."""
    converted = 0 if itemsize == 2 else 4
    copies += shape[0] > STRETCH
    per_pixel = (
        copies * _lag_bytes(max_lag) + min(shape[0], BLOCK) * (2 * itemsize + converted) + 32
    )
    return shape[1] * shape[2] * per_pixel


def solving_bytes(
    shape: tuple[int, ...], max_lag: int, optics: Optics, settings: Settings, workers: int
) -> int:
    """The sums, a few fine and camera images, and each worker's tile."""
    fine = settings.upsample**2
    whole = shape[0] * shape[1] * (_lag_bytes(max_lag) + 17 * fine + 200)
    tiles = layout(shape, optics, settings)
    area = max((tile.y.stop - tile.y.start) * (tile.x.stop - tile.x.start) for tile in tiles)
    return whole + min(workers, len(tiles)) * area * fine * (130 if settings.guided else 1000)


def check_fits(needed: int) -> None:
    free = available_bytes()
    if needed > free:
        raise ResourceError(
            f"This needs about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB are free. "
            "Take a region with --roi (roi=), or lower --upsample, --tile or --workers."
        )


def available_bytes() -> int:
    process = psutil.Process()
    limits = [psutil.virtual_memory().available]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(limit - process.memory_info().vms)
    return int(min(limits))


def _lag_bytes(max_lag: int) -> int:
    return 4 * (max_lag + 1) * (2 * max_lag + 1)

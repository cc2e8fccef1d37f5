"""Refusing a job that cannot fit, before it starts."""

from ..covariance.sums import BLOCK, STRETCH
from ..errors import ResourceError
from ..optics.psf import Optics
from ..optics.tiles import layout
from ..settings import Settings
from .machine import available_bytes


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


def _lag_bytes(max_lag: int) -> int:
    return 4 * (max_lag + 1) * (2 * max_lag + 1)

"""A whole frame's covariances, which may be too large to hold at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .bands import Mapper, even_slices

T = TypeVar("T")
_BAND = 64  # rows, at most


@dataclass(frozen=True)
class Lags:
    """Up to `reach`, on any scale. `band(reach, rows)` gives some rows, held as in `imaging`."""

    shape: tuple[int, ...]
    reach: int
    band: Callable[[int, slice], np.ndarray]
    mapper: Mapper = map

    def over_bands(self, task: Callable[[slice, np.ndarray], T], reach: int = 0) -> list[T]:
        """task(rows, their lags) for each band of rows, up to a shorter `reach` if one is given."""
        bands = even_slices(self.shape[0], -(-self.shape[0] // _BAND))
        return list(
            self.mapper(lambda rows: task(rows, self.band(reach or self.reach, rows)), bands)
        )

    def planes(self, *lags: tuple[int, int]) -> np.ndarray:
        """An image for each (dy, dx)."""
        reach = max(1, int(np.abs(lags).max()))
        planes = np.empty((len(lags), *self.shape), "f4")

        def copy(rows: slice, band: np.ndarray) -> None:
            for plane, (dy, dx) in zip(planes, lags, strict=True):
                plane[rows] = band[:, dy, reach + dx]

        self.over_bands(copy, reach)
        return planes

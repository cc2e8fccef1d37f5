"""The lag kernel's sums of products, for one block of frames."""

import numpy as np

from .._core.lags import accumulate_lags
from .._core.simd import MAX_LANES
from ..optics.bands import Mapper, even_slices


def products_shape(frame_shape: tuple[int, ...], max_lag: int) -> tuple[int, ...]:
    """With rows of whole vectors."""
    height, width = frame_shape
    return height, max_lag + 1, 2 * max_lag + 1, -(-width // MAX_LANES) * MAX_LANES


def no_products(frame_shape: tuple[int, ...], max_lag: int) -> np.ndarray:
    return np.zeros(products_shape(frame_shape, max_lag), np.float32)


def padded(products: np.ndarray) -> np.ndarray:
    """With rows of whole vectors, where they were stored shorter."""
    lacking = [(0, 0)] * (products.ndim - 1) + [(0, -products.shape[-1] % MAX_LANES)]
    return np.pad(products, lacking) if lacking[-1][1] else products


def within(products: np.ndarray, max_lag: int) -> np.ndarray:
    """A view of the shorter lags."""
    reach = products.shape[1] - 1
    assert max_lag <= reach
    return products[:, : max_lag + 1, reach - max_lag : reach + max_lag + 1]


def kernel_counts(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
    """The frames in one of the kernel's two types, and the level that was taken from them."""
    for dtype in (np.uint16, np.float32):
        if np.can_cast(frames.dtype, dtype):
            return np.require(frames, dtype, ["C", "W", "A", "E"]), 0.0
    level = frames[0].astype(float)
    counts = np.empty(frames.shape, np.float32)
    for count, frame in zip(counts, frames, strict=True):
        count[:] = frame - level
    return counts, level


def add_products(
    frames: np.ndarray, basis: np.ndarray, sums: np.ndarray, mapper: Mapper = map, bands: int = 1
) -> np.ndarray:
    """Of the first rows of the frames, as many as `sums` has. Gives their mean."""
    mean = np.empty((len(sums), frames.shape[2]))

    def add(rows: slice) -> None:
        accumulate_lags(frames, basis, rows.start, rows.stop, sums, mean)

    list(mapper(add, even_slices(len(mean), bands)))
    return mean


def products_of(
    frames: np.ndarray, basis: np.ndarray, max_lag: int, rows: slice, columns: slice
) -> np.ndarray:
    """Those of a region. Pairs that leave it sideways are zero."""
    top, bottom, _ = rows.indices(frames.shape[1])
    part = np.ascontiguousarray(frames[:, top : bottom + max_lag, columns])
    sums = no_products((bottom - top, part.shape[2]), max_lag)
    add_products(part, basis, sums)
    return sums[..., : part.shape[2]]


def as_covariance(products: np.ndarray, degrees_of_freedom: int) -> np.ndarray:
    """Lags from a crop of the sums, without the pairs that leave it."""
    lags = products / np.float32(max(degrees_of_freedom, 1))
    reach = products.shape[1] - 1
    lags[:, :1, :reach] = 0
    for lag in range(1, reach + 1):
        lags[-lag:, lag] = lags[:, :, reach + lag, -lag:] = lags[:, :, reach - lag, :lag] = 0
    return lags

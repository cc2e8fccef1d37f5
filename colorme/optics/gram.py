"""The Gram matrix AᵀA of the covariance model, as banded factors.

Over lags up to L it is K_y⊗K_x. Leaving out each pixel's own variance takes D_y⊗D_x away.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from .._core.descent import GROUP, gram_product
from .._core.simd import aligned_zeros
from .gaussian import PIXEL_VARIANCE
from .imaging import Axis, Imaging

_REACH = 4.6  # sigmas; the entries beyond are under 2e-5 of the diagonal


@dataclass(frozen=True)
class Coordinates:
    """Fine pixels in row-major order, in the form that the kernels take."""

    starts: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, flat: np.ndarray, shape: tuple[int, ...]) -> "Coordinates":
        return cls(np.searchsorted(flat, np.arange(shape[0] + 1) * shape[1]), flat % shape[1])

    def subset(self, index: np.ndarray) -> "Coordinates":
        return Coordinates(np.searchsorted(index, self.starts), self.columns[index])


class Gram:
    """AᵀA / `unit`, where `unit` is ‖a_i‖² far from the border."""

    def __init__(self, imaging: Imaging, max_lag: int, diagonal: bool) -> None:
        axes = (imaging.y, imaging.x)
        psf_sigma = math.sqrt(max(axis.sigma for axis in axes) ** 2 + PIXEL_VARIANCE)
        self.reach = math.ceil(_REACH * psf_sigma * imaging.y.upsample)
        self.shape = imaging.fine_shape
        signs = np.array([1.0, diagonal - 1.0])[:, None, None]
        inner_y, inner_x = (_inner_bands(axis, max_lag, self.reach) for axis in axes)
        bands_y, bands_x = (_bands(axis, max_lag, self.reach) for axis in axes)
        self.unit = float(_own(signs * inner_y, inner_x, self.reach).mean())
        self._inner_mass = float(_mass(signs * inner_y, inner_x).mean()) / self.unit
        self.bands_y = _single(signs * bands_y / math.sqrt(self.unit))
        self.bands_x = _single(bands_x / math.sqrt(self.unit))
        down = np.pad(self.bands_y.transpose(1, 2, 0), ((0, 0), (0, 1), (0, 0)))
        self.factors = (np.ascontiguousarray(down), *_in_groups(self.bands_x))

    def norms(self) -> np.ndarray:
        """The diagonal, ‖a_i‖² / unit, as an image."""
        return np.maximum(_own(self.bands_y, self.bands_x, self.reach), 0)

    def coverage(self) -> np.ndarray:
        """How much of each fine pixel the frame sees: its row sum, over that of an inner one."""
        return np.maximum(_mass(self.bands_y, self.bands_x) / self._inner_mass, 0)

    def times(self, where: Coordinates, values: np.ndarray) -> np.ndarray:
        return gram_product(self.factors, where.starts, where.columns, values)


def _in_groups(bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kernels' `across` and `kinds`."""
    _, size, taps = bands.shape
    side = math.ceil(taps // 2 / GROUP) * GROUP
    placed = np.zeros((math.ceil(size / GROUP), GROUP, 2 * side + GROUP, 2), np.float32)
    for phase in range(GROUP):
        first = side + phase - taps // 2
        columns = bands[:, phase::GROUP].transpose(1, 2, 0)
        placed[: len(columns), phase, first : first + taps] = columns
    keys = {band.tobytes(): group for group, band in enumerate(placed)}
    distinct, kinds = np.unique([keys[band.tobytes()] for band in placed], return_inverse=True)
    table = placed[distinct].reshape(len(distinct), GROUP, -1, 2 * GROUP).swapaxes(1, 2)
    across = aligned_zeros(table.size).reshape(table.shape)
    across[:] = table
    return across, kinds


def _own(bands_y: np.ndarray, bands_x: np.ndarray, reach: int) -> np.ndarray:
    return bands_y[:, :, reach].T @ bands_x[:, :, reach]


def _mass(bands_y: np.ndarray, bands_x: np.ndarray) -> np.ndarray:
    return bands_y.sum(axis=2).T @ bands_x.sum(axis=2)


def _single(bands: np.ndarray) -> np.ndarray:
    # Tiny factors would give subnormal products, which are very slow.
    return np.where(abs(bands) < 1e-12, 0, bands).astype(np.float32)


def _inner_bands(axis: Axis, max_lag: int, reach: int) -> np.ndarray:
    wide = replace(axis, pixels=2 * axis.taps + 1, margin=0)
    middle = axis.taps * axis.upsample
    return _bands(wide, max_lag, reach)[:, middle : middle + axis.upsample]


@lru_cache(maxsize=16)
def _bands(axis: Axis, max_lag: int, reach: int) -> np.ndarray:
    """(2, size, taps): the bands of K and D, with the diagonal at tap `reach`."""
    bands = np.zeros((2, axis.size, 2 * reach + 1))
    pairs = np.stack([axis.pairs(lag) for lag in range(max_lag + 1)], axis=1)
    padded = np.pad(pairs, ((0, 0), (0, 0), (0, reach + 1)))
    for step in range(min(reach + 1, axis.size)):
        count = axis.size - step
        shift = (axis.first[step:] - axis.first[:count])[:, None, None]
        aligned = np.take_along_axis(padded[:count], shift + np.arange(axis.taps), axis=2)
        by_lag = np.einsum("ilt,ilt->il", aligned, pairs[step:])
        entries = (2 * by_lag.sum(axis=1) - by_lag[:, 0], by_lag[:, 0])
        bands[:, :count, reach + step] = bands[:, step:, reach - step] = entries
    return bands

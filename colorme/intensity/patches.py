"""The few unknowns u that the fine pixels of Ω share, one to a square patch, and their images."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._core.banded import gather
from .._core.spots import patch_spots
from ..optics.imaging import Axis, Imaging, interpolated

# The faint corners of a spot hold no light to speak of, but would fill the factorisation.
_NEGLIGIBLE = 3e-4


class Patches:
    """Each fine pixel (`rows`, `columns`) has its own patch's u, times its `guide`.

    of_pixel : each fine pixel's patch.
    corners : each patch's first fine row and column.
    """

    def __init__(
        self, imaging: Imaging, rows: np.ndarray, columns: np.ndarray, guide: np.ndarray, side: int
    ) -> None:
        self.imaging = imaging
        self.pixels = (rows, columns)
        self.guide = guide
        self.side = side
        down, across = (-(-size // side) for size in imaging.fine_shape)
        keys = rows // side * across + columns // side
        self.present = np.bincount(keys, minlength=down * across).reshape(down, across) > 0
        self.of_pixel = (np.cumsum(self.present) - 1)[keys]
        self.corners = tuple(side * index for index in np.nonzero(self.present))

    def design(self) -> sparse.spmatrix:
        """(camera pixels, patches): the image of each patch at u = 1."""
        y = self.imaging.y
        x = self.imaging.x
        images, tops, lefts = self._images()
        bright = images > _NEGLIGIBLE * images.max(axis=(1, 2), keepdims=True)
        within = np.arange(images.shape[1])[:, None] * x.pixels + np.arange(images.shape[2])
        pixels = ((tops * x.pixels + lefts)[:, None, None] + within)[bright]
        starts = np.concatenate([[0], np.cumsum(bright.sum(axis=(1, 2)))])
        shape = y.pixels * x.pixels, len(tops)
        return sparse.csc_matrix((images[bright], pixels, starts), shape, dtype=float)

    def intensities(self, factors: np.ndarray) -> np.ndarray:
        """Of the fine pixels, for these u."""
        return self.guide * factors[self.of_pixel]

    def _images(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each patch's small image, and the camera's row and column of its corner."""
        y = self.imaging.y
        x = self.imaging.x
        rows, columns = self.pixels
        tops = y.first[self.corners[0]]
        lefts = x.first[self.corners[1]]
        down = y.first[rows] - tops[self.of_pixel]
        right = x.first[columns] - lefts[self.of_pixel]
        images = np.zeros((len(tops), down.max() + y.taps, right.max() + x.taps))
        places = np.stack([rows, columns, down, right], axis=1)
        patch_spots(y.spots, x.spots, places, self.of_pixel, self.guide, images)
        return images, tops, lefts


class BlendedPatches(Patches):
    """u is interpolated between the patches' centres, so that their edges do not show."""

    @cached_property
    def _shares(self) -> np.ndarray:
        """The guide, raised where a neighbouring patch is absent and the others take its part."""
        return self.guide / self._interpolated(self.present.astype(float))

    def intensities(self, factors: np.ndarray) -> np.ndarray:
        nodes = np.zeros(self.present.shape)
        nodes[self.present] = factors
        return self._shares * self._interpolated(nodes)

    def _images(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        image = np.zeros(self.imaging.fine_shape, np.float32)
        image[self.pixels] = self._shares
        origins = []
        for axis in (self.imaging.y, self.imaging.x):
            origin, first, weights = self._seen_tents(axis)
            out = np.zeros((len(first), image.shape[1]), np.float32)
            gather(first, weights.astype(np.float32), np.ascontiguousarray(image), out)
            image = out.T
            origins.append(origin)
        down, across = self.present.shape
        rows, columns = np.nonzero(self.present)
        images = image.reshape(down, len(image) // down, across, -1)[rows, :, columns]
        return images, origins[0][rows], origins[1][columns]

    def _tents(self, axis: Axis) -> tuple[np.ndarray, np.ndarray]:
        """The first fine pixel that each patch reaches, and its share of each from there on."""
        side = self.side
        before = self.side // 2
        first = np.arange(0, axis.size, side) - before
        tent = 1 - abs(np.arange(2 * side) - before - (side - 1) / 2) / side
        return first, np.tile(tent, (len(first), 1))

    def _seen_tents(self, axis: Axis) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first camera pixel that each tent lights, and `_tents` as each from there sees it."""
        first, tents = self._tents(axis)
        fine = np.clip(first[:, None] + np.arange(tents.shape[1]), 0, axis.size - 1)
        origin = axis.first[fine[:, 0]]
        offsets = axis.first[fine] - origin[:, None]
        taps = np.arange(offsets.max() + axis.taps)[:, None] - offsets[:, None]
        spots = axis.spots[fine[:, None], np.clip(taps, 0, axis.taps - 1)]
        weights = tents[:, None] * spots * ((taps >= 0) & (taps < axis.taps))
        return origin, np.repeat(first, taps.shape[1]), weights.reshape(-1, tents.shape[1])

    def _interpolated(self, nodes: np.ndarray) -> np.ndarray:
        """At the fine pixels."""
        for axis in (self.imaging.x, self.imaging.y):
            place = (np.arange(axis.size) + 0.5) / self.side - 0.5
            nodes = interpolated(nodes.T, place)
        return nodes[self.pixels]

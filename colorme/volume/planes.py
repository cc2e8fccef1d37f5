"""What the planes of a z stack give to the fit of its volume."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from ..motion.drift import move_back
from ..optics.imaging import interpolated
from ..spooling import each_image


@dataclass(frozen=True, eq=False)
class Planes:
    """Each array has a first axis of planes.

    pictures : their own super-resolved pictures, which say where the emitters are.
    means : their mean frames.
    weights : one over the noise of each pixel of those, and zero where it sees no sample.
    bodies : (planes, 2, H, W), if the sample has filled ones. Their light for each nm of depth; and
        their image, a PSF's width softer than it is.
    """

    pictures: np.ndarray
    means: np.ndarray
    weights: np.ndarray
    bodies: np.ndarray | None = None

    @property
    def upsample(self) -> int:
        return self.pictures.shape[1] // self.means.shape[1]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.means.shape[1:]

    @property
    def light(self) -> np.ndarray:
        """A camera image of all the pictures together."""
        q = self.upsample
        return np.asarray(sum(one[q // 2 :: q, q // 2 :: q] for one in each_image(self.pictures)))

    @property
    def drawn(self) -> np.ndarray:
        """On the fine grid: where any plane shows anything."""
        drawn = self.pictures.any(axis=0)
        if self.bodies is not None:
            q = self.upsample
            drawn |= self.bodies[:, 0].any(axis=0).repeat(q, 0).repeat(q, 1)
        return np.asarray(drawn)

    def within(self, rows: slice, columns: slice) -> "Planes":
        q = self.upsample
        fine = tuple(slice(span.start * q, span.stop * q) for span in (rows, columns))
        return Planes(
            _cut(self.pictures, *fine),
            _cut(self.means, rows, columns),
            _cut(self.weights, rows, columns),
            None if self.bodies is None else _cut(self.bodies, rows, columns),
        )

    def restored(self, shifts: np.ndarray, gains: np.ndarray, in_place: bool = False) -> "Planes":
        """As if the sample had not moved by `shifts` (pixels), nor its light fallen to `gains`.

        `in_place` gives up these planes.
        """
        new = self if in_place else deepcopy(self)
        images = zip(*map(each_image, (new.pictures, new.means, new.weights)), strict=True)
        for (picture, mean, weight), shift, gain in zip(images, shifts, gains, strict=True):
            if shift.any():
                picture[:] = _moved_linearly(picture, shift * self.upsample)
                mean[:] = move_back(mean, shift)
                weight[:] = _moved_linearly(weight, shift)
            picture /= gain
            mean /= gain
            weight *= gain
        if new.bodies is not None:
            for own, shift, gain in zip(each_image(new.bodies), shifts, gains, strict=True):
                own[:] = [_moved_linearly(one, shift) / gain for one in own]
        return new


def _cut(images: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
    return np.stack([one[..., rows, columns].copy() for one in each_image(images)])


def _moved_linearly(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """It stays positive, and is zero where nothing was recorded."""
    for distance in shift:
        image = interpolated(image, np.arange(len(image)) + distance).T
    return image

"""What the planes of a z stack give to the fit of its volume."""

from dataclasses import dataclass, replace

import numpy as np

from ..covariance.drift import move_back
from ..optics.imaging import interpolated


@dataclass(frozen=True, eq=False)
class Planes:
    """Each array has a first axis of planes.

    pictures : their own super-resolved pictures, which say where the emitters are.
    means : their mean frames.
    weights : one over the noise of each pixel of those, and zero where it sees no sample.
    """

    pictures: np.ndarray
    means: np.ndarray
    weights: np.ndarray

    @property
    def upsample(self) -> int:
        return self.pictures.shape[1] // self.means.shape[1]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.means.shape[1:]

    def within(self, rows: slice, columns: slice) -> "Planes":
        q = self.upsample
        fine = (slice(span.start * q, span.stop * q) for span in (rows, columns))
        return Planes(
            self.pictures[(slice(None), *fine)],
            self.means[:, rows, columns],
            self.weights[:, rows, columns],
        )

    def restored(self, shifts: np.ndarray, gains: np.ndarray, in_place: bool = False) -> "Planes":
        """As if the sample had not moved by `shifts` (pixels), nor its light fallen to `gains`.

        `in_place` gives up the pictures, which take most of the memory.
        """
        pictures = self.pictures if in_place else self.pictures.copy()
        means = self.means.copy()
        weights = self.weights.copy()
        for n in np.flatnonzero(shifts.any(axis=1)):
            pictures[n] = _moved_linearly(pictures[n], shifts[n] * self.upsample)
            means[n] = move_back(means[n], shifts[n])
            weights[n] = _moved_linearly(weights[n], shifts[n])
        factors = gains.astype(np.float32)[:, None, None]
        pictures /= factors
        return replace(self, pictures=pictures, means=means / factors, weights=weights * factors)


def _moved_linearly(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """It stays positive, and is zero where nothing was recorded."""
    for distance in shift:
        image = interpolated(image, np.arange(len(image)) + distance).T
    return image

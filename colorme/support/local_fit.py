"""Fits of an image within a moving window: by a multiple of another, or by a quadratic."""

import math
from itertools import combinations_with_replacement

import numpy as np

from .._core.banded import gather
from ..optics.smoothing import mirrored_mean

PILOT_ERROR = 0.15  # of a structure's brightness: what its first estimate may miss
BACKGROUND_WINDOW = 5.0  # sigmas of the PSF, over which the background is a quadratic
_POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))


class LocalMultiple:
    """Called with an image, gives the multiple of `shape` that fits it best about each pixel.

    `energy` is the smoothed square of `shape`, plus the `least` that keeps it from zero.
    """

    def __init__(self, shape: np.ndarray, sigma: float) -> None:
        self._shape = shape
        self._sigma = sigma
        self.energy = mirrored_mean(shape**2, sigma)
        self.least = 1e-26 * self.energy.max() or 1.0
        self.energy += self.least

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return mirrored_mean(self._shape * image, self._sigma) / self.energy


class LocalQuadratic:
    """Called with an image, gives the quadratic's part in a fit by it and a multiple of `light`."""

    def __init__(self, light: np.ndarray, weight: np.ndarray, psf_sigma: float) -> None:
        self._rows, self._columns = (
            _Nodes(size, BACKGROUND_WINDOW * psf_sigma) for size in light.shape
        )
        self._light = light
        self._weight = weight
        plain = self._moments(weight, 4)
        lit = self._moments(weight * light, 2)
        last = len(_POWERS)
        matrix = np.zeros((*plain[0, 0].shape, last + 1, last + 1))
        for (m, (a, b)), (n, (c, d)) in combinations_with_replacement(enumerate(_POWERS), 2):
            matrix[..., m, n] = matrix[..., n, m] = plain[a + c, b + d]
        for n, power in enumerate(_POWERS):
            matrix[..., n, last] = matrix[..., last, n] = lit[power]
            # Where only one side of a window is informative, the fit must not run away.
            matrix[..., n, n] += 0.01 * sum(power) * plain[0, 0]
        matrix[..., last, last] = self._moments(weight * light**2, 0)[0, 0] + 1 / PILOT_ERROR**2
        self._inverse = np.linalg.inv(matrix)[..., :last, :]

    def __call__(self, image: np.ndarray) -> np.ndarray:
        weighted = self._weight * image
        seen = self._moments(weighted, 2)
        lit = self._moments(weighted * self._light, 0)
        target = np.stack([*(seen[power] for power in _POWERS), lit[0, 0]], axis=-1)
        solution = np.einsum("yxmn,yxn->yxm", self._inverse, target)
        quadratic = np.zeros(image.shape)
        for n, (a, b) in enumerate(_POWERS):
            quadratic += self._rows.evaluate(self._columns.evaluate(solution[..., n].T, b).T, a)
        return quadratic

    def twice(self, image: np.ndarray) -> np.ndarray:
        """A second fit, to the first one's residual, undoes its flattening of peaks."""
        first = self(image)
        return first + self(image - first)

    def _moments(self, values: np.ndarray, degree: int) -> dict[tuple[int, int], np.ndarray]:
        partial = [np.ascontiguousarray(self._rows.moment(values, a).T) for a in range(degree + 1)]
        return {
            (a, b): self._columns.moment(partial[a], b).T
            for a in range(degree + 1)
            for b in range(degree + 1 - a)
        }


class _Nodes:
    """Evenly spaced places on one axis, with Gaussian windows about them."""

    def __init__(self, size: int, sigma: float) -> None:
        places = np.linspace(0, size - 1, max(2, math.ceil(size / (0.8 * sigma)) + 1))
        radius = math.ceil(3 * sigma)
        self.first = np.rint(places).astype(np.int64) - radius
        self.offsets = (self.first[:, None] + np.arange(2 * radius + 1) - places[:, None]) / sigma
        position = np.arange(size) / places[1]
        self.below = np.minimum(position.astype(np.int64), len(places) - 2)
        self.fraction = position - self.below
        self.spacing = places[1] / sigma

    def moment(self, image: np.ndarray, power: int) -> np.ndarray:
        out = np.zeros((len(self.first), image.shape[1]))
        window = np.exp(-(self.offsets**2) / 2) * self.offsets**power
        gather(self.first, window, np.ascontiguousarray(image), out)
        return out

    def evaluate(self, coefficients: np.ndarray, power: int) -> np.ndarray:
        """Blend the two nearest nodes' terms coefficient·offset**power at every pixel."""
        out = np.zeros((len(self.below), coefficients.shape[1]))
        steps = self.fraction[:, None] - np.array([0, 1])
        weights = (1 - abs(steps)) * (steps * self.spacing) ** power
        gather(self.below, weights, np.ascontiguousarray(coefficients), out)
        return out

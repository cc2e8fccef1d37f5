"""A first fit of the mean frame, ȳ ≈ ratio·Ψr + background, on the camera's grid.

It gives the smooth background, and tells the later steps how far the mean frame can be trusted.
"""

import math
from dataclasses import dataclass, fields
from itertools import combinations_with_replacement

import numpy as np
from scipy import ndimage

from ._core.banded import gather
from .optics import Optics
from .tiles import Tile

_WINDOW = 5.0  # sigmas of the PSF, over which the background is a quadratic
_PILOT_ERROR = 0.15  # of a structure's brightness: what ratio·Ψr may miss
_SAMPLING_ERROR = 2.5  # the same from blinking alone, times √frames
_MODEL_ERROR = 0.002  # the same for the best fit, as no PSF is known better
_LEAST_RATIO = 1e-3
_POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))


@dataclass(frozen=True)
class MeanFit:
    """Images on the camera's grid.

    mean : the mean frame, with hot and dead pixels replaced.
    ratio : intensity per unit of variance.
    error : the variance of `mean` about the best model: noise, and misfit beyond chance.
    doubt : `error` relative to the square of the structures' local brightness.
    """

    mean: np.ndarray
    background: np.ndarray
    ratio: np.ndarray
    error: np.ndarray
    doubt: np.ndarray

    def cut(self, tile: Tile) -> "MeanFit":
        return MeanFit(*(tile.cut(getattr(self, field.name)) for field in fields(self)))


def fit_mean(
    mean: np.ndarray, blurred: np.ndarray, noise: np.ndarray, frames: int, optics: Optics
) -> MeanFit:
    """`blurred` is Ψr, and `noise` each pixel's variance in one frame."""
    blur = optics.blur

    def smooth(image: np.ndarray, sigmas: float) -> np.ndarray:
        return ndimage.gaussian_filter(image, sigmas * blur, truncate=3)

    level = float(np.median(mean[:: 1 + len(mean) // 256]))
    centred = mean - level
    # The floor keeps weights finite on a movie with no noise at all.
    floor = (1e-5 * float(abs(centred).max()) or 1.0) ** 2
    scatter = np.maximum(noise, smooth(_median_of_neighbours(noise), 2)) / frames + floor
    energy = smooth(blurred**2, 2)
    energy += 1e-26 * energy.max() or 1.0

    def ratio_to(background: np.ndarray) -> np.ndarray:
        return np.maximum(smooth(blurred * (centred - background), 2) / energy, 0)

    size = 2 * math.ceil(4 * blur) + 1
    background = ndimage.grey_opening(smooth(centred, 0.5), size)
    for attempt in range(2):
        light = ratio_to(background) * blurred
        residual = centred - background - light
        spread = scatter + (_PILOT_ERROR * smooth(light, 1)) ** 2
        spike = residual - _median_of_neighbours(residual)
        centred = centred - np.where(spike**2 > 36 * spread, spike, 0)
        # The second fit is of what the first left, which undoes its rounding of peaks.
        kept = background * attempt
        correction = _local_quadratic(centred - kept, light, 1 / spread, _WINDOW * blur)
        background = kept + correction
    ratio = ratio_to(background)
    # What blinks is there, even where the background seems to take all its light.
    ratio = np.maximum(ratio, _LEAST_RATIO * float((ratio * blurred**2).sum() / energy.sum()))
    light = ratio * blurred
    power = smooth(light**2, 3)
    misfit = smooth((centred - background - light) ** 2 - scatter, 3)
    excess = np.maximum(misfit - _SAMPLING_ERROR**2 / frames * power, 0)
    error = scatter + excess + smooth(correction**2, 3) + _MODEL_ERROR**2 * power
    return MeanFit(centred + level, background + level, ratio, error, error / (error + power))


def _median_of_neighbours(image: np.ndarray) -> np.ndarray:
    """The median of the four pixels beside each."""
    padded = np.pad(image, 1, "reflect")
    sides = np.stack([padded[2:, 1:-1], padded[:-2, 1:-1], padded[1:-1, 2:], padded[1:-1, :-2]])
    return (sides.sum(axis=0) - sides.max(axis=0) - sides.min(axis=0)) / 2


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


def _local_quadratic(
    image: np.ndarray, light: np.ndarray, weight: np.ndarray, sigma: float
) -> np.ndarray:
    """The quadratic's part in a moving fit of `image` by a quadratic and a multiple of `light`."""
    rows, columns = _Nodes(image.shape[0], sigma), _Nodes(image.shape[1], sigma)

    def moments(values: np.ndarray, degree: int) -> dict[tuple[int, int], np.ndarray]:
        partial = [np.ascontiguousarray(rows.moment(values, a).T) for a in range(degree + 1)]
        return {
            (a, b): columns.moment(partial[a], b).T
            for a in range(degree + 1)
            for b in range(degree + 1 - a)
        }

    rest = image - light
    plain, lit, seen = moments(weight, 4), moments(weight * light, 2), moments(weight * rest, 2)
    last = len(_POWERS)
    matrix = np.zeros((*plain[0, 0].shape, last + 1, last + 1))
    for (m, (a, b)), (n, (c, d)) in combinations_with_replacement(enumerate(_POWERS), 2):
        matrix[..., m, n] = matrix[..., n, m] = plain[a + c, b + d]
    for n, power in enumerate(_POWERS):
        matrix[..., n, last] = matrix[..., last, n] = lit[power]
        # Where only one side of a window is informative, the fit must not run away.
        matrix[..., n, n] += 0.01 * sum(power) * plain[0, 0]
    matrix[..., last, last] = moments(weight * light**2, 0)[0, 0] + 1 / _PILOT_ERROR**2
    target = [*(seen[power] for power in _POWERS), moments(weight * light * rest, 0)[0, 0]]
    solution = np.linalg.solve(matrix, np.stack(target, axis=-1)[..., None])[..., 0]
    background = np.zeros(image.shape)
    for n, (a, b) in enumerate(_POWERS):
        background += rows.evaluate(columns.evaluate(solution[..., n].T, b).T, a)
    return background

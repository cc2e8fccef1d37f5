"""The prior on u = √x: ½α Σ log det(the local structure tensor of u), over the fine pixels.

It is free of scale, so one weight α suits thin and filled structures, bright and dim. A round
minimises its tangent, a quadratic that lies above it. That quadratic's weights are the tensor's
inverse: high where u is flat and along a filament, and low across it.
"""

import numpy as np

from .._core.roughness import PHASES, roughness_gradient, structure_tensor
from ..optics.morphology import dilated
from ..optics.phases import zeros
from ..optics.smoothing import smooth
from .nesterov import Images, Point
from .padded_grid import PaddedGrid

_FLAT = 0.004  # a squared relative slope that counts as none: it bounds the weights
_FAINT = 2.5  # times the noise: in less light the prior is quadratic, or it would erase it
RELAXED = 0.03  # of α, across a grating that the data show


class Roughness:
    """Depends on the "emitters". `regularisation` is α, and `noise` that of the mean frame."""

    def __init__(
        self, grid: PaddedGrid, psf_sigma: float, noise: np.ndarray, regularisation: float
    ) -> None:
        self.regularisation = regularisation
        self._window = psf_sigma / 2
        self._free = grid.free
        self._faint = _FAINT * noise / PHASES**2 + 1e-13
        # A pixel's cells reach into the next one.
        self._inner = grid.free * np.roll(grid.free, -1, 0) * np.roll(grid.free, -1, 1)
        self.weights: Images = {}
        self._relaxation: np.ndarray | None = None

    def relax_across(self, normals: np.ndarray) -> None:
        """Weaken the prior along n, given the tensor n·nᵀ at each pixel, scaled from 0 to 1.

        Each slope g then counts as A·g, with A = 1 - (1 - √RELAXED)·n·nᵀ.
        """
        trace = normals[0] + normals[1] + 1e-9
        # Full relaxation holds from half a window's height, which is where its evidence ends.
        self._relaxation = normals * ((RELAXED ** np.minimum(trace, 0.5) - 1) / trace)
        self._relaxation[:2] += 1

    def refit(self, point: Point) -> Images:
        self._tensor = self._tensor_of(point)
        falling, rising, mixed, level = (smooth(part, self._window) for part in self._tensor)
        floor = _FLAT * (level + self._faint)
        trace = falling + rising + 2 * floor
        falling, rising, mixed = (part / trace for part in (falling + floor, rising + floor, mixed))
        shape = falling * rising - mixed**2
        share = self.regularisation / 2 * self._free
        self._at_tangent = float((share * (np.log(shape) + 2 * np.log(trace))).sum(dtype=float))
        scale = share / (shape * trace)
        parts = scale * rising, scale * falling, -scale * mixed
        weights = self.weights["emitters"] = zeros(3, *scale.shape)
        for weight, part in zip(weights, parts, strict=True):
            np.multiply(smooth(part, self._window), self._inner, out=weight)
        if self._relaxation is not None:
            weights[:] = _congruence(weights, self._relaxation)
        return {"emitters": 4 * dilated(weights[0] + weights[1], 3)}

    def value(self, point: Point) -> float:
        change = (self._tensor_of(point) - self._tensor)[:3] * self.weights["emitters"]
        return PHASES**2 * (self._at_tangent + float(change.sum((1, 2), float) @ (1, 1, 2)))

    def gradient(self, point: Point) -> Images:
        """By the root."""
        gradient = zeros(*point["emitters"].root.shape)
        roughness_gradient(point["emitters"].root, self.weights["emitters"], gradient)
        return {"emitters": gradient}

    def _tensor_of(self, point: Point) -> np.ndarray:
        tensor = zeros(4, *self._free.shape)
        structure_tensor(point["emitters"].root, tensor)
        return tensor * self._inner


def _congruence(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """outer·inner·outer, for symmetric 2×2 matrices held as their diagonal and their corner."""
    p, q, r = inner
    a, b, c = outer
    return np.stack(
        [
            a * a * p + 2 * a * c * r + c * c * q,
            c * c * p + 2 * b * c * r + b * b * q,
            a * c * p + (a * b + c * c) * r + b * c * q,
        ]
    )

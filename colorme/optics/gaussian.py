"""Gaussian spots, and a pixel's own area.

Lengths are in pixels, and frequencies in cycles a pixel. Widths may be arrays, which broadcast.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

FWHM_PER_SIGMA = 2 * math.sqrt(2 * math.log(2))
PIXEL_VARIANCE = 1 / 12  # of a pixel's own area, on one axis
AIRY_FWHM = 0.5145  # in wavelengths over the NA


@dataclass(frozen=True)
class Gaussian:
    """By its variance down the rows and across the columns."""

    rows: Any
    columns: Any

    @classmethod
    def on_camera(cls, sigma: tuple[Any, Any]) -> "Gaussian":
        """A PSF of this sigma and the pixel's own area, together."""
        return cls(sigma[0] ** 2 + PIXEL_VARIANCE, sigma[1] ** 2 + PIXEL_VARIANCE)

    @classmethod
    def round(cls, sigma: Any) -> "Gaussian":
        return cls(sigma**2, sigma**2)

    def widened(self, factor: Any) -> "Gaussian":
        return Gaussian(factor**2 * self.rows, factor**2 * self.columns)

    @property
    def area(self) -> Any:
        """1 / ∫h², in pixels: an emitter's variance over that of the pixel at its centre."""
        return 4 * math.pi * np.sqrt(self.rows * self.columns)

    def relative(self, dy: Any, dx: Any) -> Any:
        """The density, over that at the centre."""
        return np.exp(-(dy**2 / self.rows + dx**2 / self.columns) / 2)

    def density(self, dy: Any, dx: Any) -> Any:
        return 2 * self.relative(dy, dx) / self.area

    def correlation(self, dy: Any, dx: Any) -> Any:
        """The autocorrelation at a lag, over that at lag zero."""
        return self.widened(math.sqrt(2)).relative(dy, dx)

    def transfer(self, fy: Any, fx: Any) -> Any:
        return np.exp(-2 * math.pi**2 * (self.rows * fy**2 + self.columns * fx**2))


def pixel_transfer(fy: Any, fx: Any) -> Any:
    return np.sinc(fy) * np.sinc(fx)


def gaussian_profile(distance: np.ndarray, variance: float) -> np.ndarray:
    """The density along one axis."""
    return np.exp(-(distance**2) / (2 * variance)) / math.sqrt(2 * math.pi * variance)


def gaussian_shares(edges: np.ndarray, sigma: float) -> np.ndarray:
    """The light between each of the `edges` on the last axis and the next, summing to 1."""
    shares = np.diff(np.vectorize(math.erf)(edges / (sigma * math.sqrt(2))), axis=-1)
    return shares / shares.sum(axis=-1, keepdims=True)

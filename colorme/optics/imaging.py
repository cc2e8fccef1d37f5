"""Matrix-free Ψ, Ψ⊙Ψ and their adjoints.

Ψ = Ψ_y⊗Ψ_x blurs the fine grid with the PSF's Gaussian core and sums over each camera pixel.
Column i of A = Ψ⊙Ψ is ψ_i⊗ψ_i, the covariance of an emitter of unit variance at fine pixel i.

A covariance is held as `lags[y, dy, L + dx, x]`, between pixels (y, x) and (y + dy, x + dx), for
0 ≤ dy ≤ L and |dx| ≤ L. Each pair is held once: entries with dy = 0 and dx < 0 are zero, as are
pairs that leave the frame. Adjoints are those of the whole symmetric matrix.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.banded import gather, scatter
from .gaussian import gaussian_shares

_TAIL = 3.7  # sigmas


@dataclass(frozen=True)
class Axis:
    """Ψ along one axis of `pixels` camera pixels. The fine grid passes each end by `margin`."""

    pixels: int
    sigma: float
    upsample: int
    margin: int = 0

    @property
    def size(self) -> int:
        return (self.pixels + 2 * self.margin) * self.upsample

    @property
    def taps(self) -> int:
        return 2 * math.ceil(_TAIL * self.sigma)

    @cached_property
    def first(self) -> np.ndarray:
        """The first camera pixel that each fine pixel lights. It may lie outside the frame."""
        nearest_edge = (2 * np.arange(self.size) + 1 + self.upsample) // (2 * self.upsample)
        return nearest_edge - self.margin - self.taps // 2

    @cached_property
    def unclipped(self) -> np.ndarray:
        """(upsample, taps): the spots of one camera pixel's fine pixels, with no border in view."""
        centres = (np.arange(self.upsample) + 0.5) / self.upsample - self.margin
        edges = self.first[: self.upsample, None] + np.arange(self.taps + 1) - centres[:, None]
        return gaussian_shares(edges, self.sigma)

    @cached_property
    def spots(self) -> np.ndarray:
        """(size, taps): the share of each fine pixel's light on camera pixels from `first` on."""
        lit = self.first[:, None] + np.arange(self.taps)
        spots = np.tile(self.unclipped, (self.size // self.upsample, 1))
        return spots * ((lit >= 0) & (lit < self.pixels))

    def pairs(self, lag: int) -> np.ndarray:
        """Like `spots`, for ψ(p)·ψ(p + lag)."""
        pairs = np.zeros_like(self.spots)
        overlap = max(self.taps - abs(lag), 0)
        own, other = (slice(start, start + overlap) for start in (max(-lag, 0), max(lag, 0)))
        pairs[:, own] = self.spots[:, own] * self.spots[:, other]
        return pairs

    def to_fine(self, weights: np.ndarray, image: np.ndarray) -> np.ndarray:
        out = np.zeros((self.size, image.shape[1]))
        gather(self.first, weights, _dense(image), out)
        return out

    def to_camera(self, weights: np.ndarray, image: np.ndarray) -> np.ndarray:
        out = np.zeros((self.pixels, image.shape[1]))
        scatter(self.first, weights, _dense(image), out)
        return out


@dataclass(frozen=True)
class Imaging:
    """The operators between a fine grid and a frame."""

    y: Axis
    x: Axis

    @classmethod
    def of(
        cls, shape: tuple[int, ...], sigma: tuple[float, float], upsample: int, margin: int = 0
    ) -> "Imaging":
        return cls(*(Axis(shape[n], sigma[n], upsample, margin) for n in (0, 1)))

    @property
    def fine_shape(self) -> tuple[int, int]:
        return self.y.size, self.x.size

    def blur(self, fine: np.ndarray, power: int = 1) -> np.ndarray:
        """Ψ·fine, with each entry of Ψ raised to `power`."""
        rows = self.y.to_camera(self.y.spots**power, fine)
        return self.x.to_camera(self.x.spots**power, rows.T).T

    def blur_adjoint(self, frame: np.ndarray, power: int = 1) -> np.ndarray:
        """Ψᵀ·frame, with each entry of Ψ raised to `power`."""
        columns = self.x.to_fine(self.x.spots**power, frame.T)
        return self.y.to_fine(self.y.spots**power, columns.T)

    def enlarge(self, frame: np.ndarray) -> np.ndarray:
        """A smooth camera image at the fine pixels' centres, as float32. Its border repeats."""
        frame = frame.astype(np.float32)
        for axis in (self.x, self.y):
            place = (np.arange(axis.size) + 0.5) / axis.upsample - axis.margin - 0.5
            frame = interpolated(frame.T, np.clip(place, 0, axis.pixels - 1))
        return frame

    def covariance(self, variance: np.ndarray, max_lag: int) -> np.ndarray:
        """A·variance, as lags."""
        lags = np.zeros((self.y.pixels, max_lag + 1, 2 * max_lag + 1, self.x.pixels))
        for dy in range(max_lag + 1):
            rows = _dense(self.y.to_camera(self.y.pairs(dy), variance).T)
            for dx in range(-max_lag if dy else 0, max_lag + 1):
                lags[:, dy, max_lag + dx] = self.x.to_camera(self.x.pairs(dx), rows).T
        return lags

    def covariance_adjoint(self, lags: np.ndarray, diagonal: bool = True) -> np.ndarray:
        """Aᵀ·lags, that is ψ_iᵀ R ψ_i, with or without each pixel's own variance."""
        max_lag = lags.shape[1] - 1
        fine = np.zeros(self.fine_shape)
        for dy in range(max_lag + 1):
            columns = np.zeros((self.x.size, self.y.pixels))
            for dx in range(-max_lag if dy else int(not diagonal), max_lag + 1):
                weights = self.x.pairs(dx) * (2 if dy or dx else 1)
                gather(self.x.first, weights, _dense(lags[:, dy, max_lag + dx].T), columns)
            gather(self.y.first, self.y.pairs(dy), _dense(columns.T), fine)
        return fine


def interpolated(image: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Linearly at these rows. The image is zero outside."""
    weights = np.stack([1 - rows % 1, rows % 1], axis=1).astype(image.dtype)
    out = np.zeros((len(rows), image.shape[1]), image.dtype)
    gather(np.floor(rows).astype(np.intp), weights, np.ascontiguousarray(image), out)
    return out


def _dense(image: np.ndarray) -> np.ndarray:
    return np.require(image, np.float64, ["C", "W"])

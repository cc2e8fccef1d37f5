"""Covariances of the form Ψ diag(r) Ψᵀ + haze + noise, under Vecchia's approximation.

Under a Gaussian PSF of variance s², the first part at (p, p′) is exp(-|p - p′|²/4s²) times a blur
of r, taken at their midpoint. Haze is a second such layer, on the camera's grid.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._core import halving
from .._core.vecchia import LAGS, SIZE, STENCIL, likelihood_gradient
from ..optics.phases import CAMERA, FINE, HALF, Blur, Grid, zeros
from ..optics.psf import HAZE_WIDTH, Optics
from .canvas import Canvas

_UNSEEN = 10**6  # the noise of a pixel without data, where the largest variance is 1
_CAUTION = 0.16  # pixels of blur that are left in the picture
Pair = tuple[np.ndarray, np.ndarray]


def cautious_sigma(optics: Optics) -> tuple[float, float]:
    """A little under the PSF's: too narrow only softens the picture, and too wide draws dots."""
    rows, columns = (math.sqrt(sigma**2 - _CAUTION**2) for sigma in optics.sigma)
    return rows, columns


@dataclass(frozen=True)
class Layer:
    """Emitters of one PSF. `inner` takes their variance to the midpoints, `whole` to the pixels."""

    inner: Blur
    whole: Blur
    falloff: np.ndarray

    @classmethod
    def of(cls, grid: Grid, optics: Optics, widening: float = 1.0) -> "Layer":
        rows, columns = (widening**2 * (sigma**2 + 1 / 12) for sigma in cautious_sigma(optics))
        dy, dx = np.transpose(LAGS)
        falloff = np.exp(-(dy**2 / rows + dx**2 / columns) / 4) / math.sqrt(rows * columns)
        # What is on the half-pixel grid has been blurred a little already.
        more = optics.jitter**2 - halving.VARIANCE * (grid == HALF)

        def blur(target: Grid, share: float) -> Blur:
            down, across = (max(share * one + more, halving.VARIANCE) for one in (rows, columns))
            return Blur(grid, target, (down, across))

        inner, whole = blur(HALF, 1 / 2), blur(CAMERA, 1)
        return cls(inner, whole, falloff / (4 * math.pi))

    @property
    def peak(self) -> float:
        """A pixel's variance for each unit at its centre."""
        return float(self.falloff[0])


class Layers:
    """The `core` and the `haze` on one canvas, whose covariances are known up to `reach` apart.

    Its methods take `midpoints`: each layer's variance after its `inner` blur.
    """

    def __init__(self, canvas: Canvas, optics: Optics, reach: int) -> None:
        self.canvas, self.blur = canvas, optics.blur
        self.core, self.haze = Layer.of(HALF, optics), Layer.of(CAMERA, optics, HAZE_WIDTH)
        self.fine = Layer.of(FINE, optics).whole
        # With few lags stored, the stencil loses the neighbours that would need more.
        dropped = [_UNSEEN * (dx > reach // 2 or -dx > (reach + 1) // 2) for _, dx in STENCIL]
        table = np.concatenate([self.core.falloff, self.haze.falloff, dropped])
        self._table = table.astype(np.float32)
        self._unseen = _UNSEEN * (1 - canvas.seen)
        height, width = canvas.shape
        self._no_sample = np.zeros((height, len(LAGS), width), np.float32)
        self._no_filters = zeros(1, SIZE + 1, width)
        self._gradients = (
            zeros(2 * height, 2, width),
            zeros(2 * height, 2, width),
            zeros(height, width),
        )

    def new_filters(self) -> np.ndarray:
        return zeros(self.canvas.shape[0], SIZE + 1, self.canvas.shape[1])

    def variance(self, midpoints: Pair) -> np.ndarray:
        """Each pixel's own, without noise."""
        near, far = (part[::2, 0] for part in midpoints)
        return self.core.peak * near + self.haze.peak * far

    def condition(
        self,
        midpoints: Pair,
        noise: np.ndarray,
        filters: np.ndarray | None = None,
        sample: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Write any `filters` that whiten Σ, and give the gradients of log det Σ + tr(Σ⁻¹·sample).

        They are by the two midpoints and by the noise, in arrays that the next call reuses.
        """
        filters = self._no_filters if filters is None else filters
        sample = self._no_sample if sample is None else sample
        noise, rows = (noise + self._unseen).astype(np.float32, copy=False), self.canvas.rows
        likelihood_gradient(midpoints, self._table, noise, sample, rows, self._gradients, filters)
        return self._gradients

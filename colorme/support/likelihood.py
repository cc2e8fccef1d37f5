"""The covariance's term of the refinement: log det Σ + tr(Σ⁻¹R), by Vecchia's approximation.

Σ = Ψ diag(r) Ψᵀ + haze + noise. Under a Gaussian PSF of variance s², the first part at (p, p′) is
exp(-|p - p′|²/4s²) times a blur of r, taken at their midpoint. Haze is a second such layer.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._core.simd import LANES
from .._core.vecchia import LAGS, SIZE, STENCIL, likelihood_gradient
from ..optics.phases import CAMERA, FINE, HALF, Blur, Grid, smooth, zeros
from ..optics.psf import HAZE_WIDTH, Optics
from .canvas import Canvas

_UNSEEN = 1e6  # the noise of a pixel without data, where the largest variance is 1
_SHAPE_ERROR = 0.01  # of the blinking nearby, as noise: no PSF is Gaussian that far down
_CAUTION = 0.987  # Too narrow a PSF only softens the picture; too wide a one breaks it into dots.
_HOT = 6.0  # standard errors by which a pixel's noise must stand out to be its own
Pair = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Layer:
    """Emitters of one PSF. `inner` takes their variance to the midpoints, `whole` to the pixels."""

    inner: Blur
    whole: Blur
    falloff: np.ndarray

    @classmethod
    def of(cls, grid: Grid, optics: Optics, widening: float = 1.0) -> "Layer":
        rows, columns = (widening**2 * ((_CAUTION * sigma) ** 2 + 1 / 12) for sigma in optics.sigma)
        dy, dx = np.transpose(LAGS)
        falloff = np.exp(-(dy**2 / rows + dx**2 / columns) / 4) / math.sqrt(rows * columns)
        shake = optics.jitter**2
        inner = Blur(grid, HALF, (rows / 2 + shake, columns / 2 + shake))
        whole = Blur(grid, CAMERA, (rows + shake, columns + shake))
        return cls(inner, whole, falloff / (4 * math.pi))

    @property
    def peak(self) -> float:
        """A pixel's variance for each unit at its centre."""
        return float(self.falloff[0])


class Likelihood:
    """Its methods take `midpoints`: each layer's variance after its `inner` blur."""

    def __init__(self, canvas: Canvas, lags: np.ndarray, noise: np.ndarray, optics: Optics) -> None:
        self.canvas, self.blur = canvas, optics.blur
        self.layers = Layer.of(FINE, optics), Layer.of(CAMERA, optics, HAZE_WIDTH)
        (height, width), reach = canvas.shape, lags.shape[1] - 1
        self.sample = zeros(height, len(LAGS), width)
        self._nothing = np.zeros(self.sample.shape, np.float32)
        for n, (dy, dx) in enumerate(LAGS):
            if abs(dx) <= reach:
                self.sample[:, n][canvas.region()] = lags[:, dy, reach + dx]
        # With few lags stored, the stencil loses the neighbours that would need more.
        dropped = [_UNSEEN * (dx > reach // 2 or -dx > (reach + 1) // 2) for _, dx in STENCIL]
        table = np.concatenate([self.layers[0].falloff, self.layers[1].falloff, dropped])
        self._table = np.repeat(table[:, None], LANES, axis=1).astype(np.float32)
        self._unseen = _UNSEEN * (1 - canvas.seen)
        self._gradients = (
            zeros(2 * height, 2, width),
            zeros(2 * height, 2, width),
            zeros(height, width),
        )
        self.filters = zeros(height, SIZE + 1, width)
        self._even = canvas.average(canvas.place(noise), 2 * self.blur) + 1e-7
        self._hot = zeros(height, width)
        self.noise = self._even

    def gradient(self, midpoints: Pair) -> Pair:
        """By each layer's midpoints. The arrays are reused by the next call."""
        return self._evaluate(midpoints, self.noise, self.sample, self.filters)[:2]

    def predictors(self, midpoints: Pair, noise: np.ndarray, filters: np.ndarray) -> None:
        """Write the filters that whiten another covariance of this form."""
        self._evaluate(midpoints, noise, self.sample, filters)

    def variance(self, midpoints: Pair) -> np.ndarray:
        """Each pixel's own, without noise."""
        near, far = (part[::2, 0] for part in midpoints)
        return self.layers[0].peak * near + self.layers[1].peak * far

    def update(self, midpoints: Pair, frames: float) -> Pair:
        """Fit the noise anew, and give ψᵀΣ⁻¹ψ by each layer's midpoints.

        The gradient is what Σ⁻¹ expects less what R shows, and their ratio scales the noise.
        """
        seen = self.canvas.seen
        gradient = self._evaluate(midpoints, self.noise, self.sample, self.filters)[2].copy()
        *information, expected = self._evaluate(midpoints, self.noise, self._nothing, self.filters)
        expected = expected * seen + 1e-20
        excess = -gradient * seen / expected
        limit = _HOT * math.sqrt(2 / frames)
        hot = np.maximum(self._hot + np.where(self._hot > 0, excess, excess - limit) / expected, 0)
        self._hot = np.where(hot * expected > limit / 2, hot, 0) * seen
        share = expected * self._even * (self._hot == 0)
        window = 2 * self.blur
        change = smooth(excess * share, window) / (smooth(share, window) + 1e-9)
        least = _SHAPE_ERROR * smooth(self.variance(midpoints), 1.5 * self.blur) + 1e-9
        self._even = np.maximum(self._even * np.clip(1 + change, 0.3, 3), least)
        self.noise = self._even + self._hot
        return information[0], information[1]

    def _evaluate(
        self, midpoints: Pair, noise: np.ndarray, sample: np.ndarray, filters: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        noise, box = noise + self._unseen, self.canvas.box
        likelihood_gradient(midpoints, self._table, noise, sample, box, self._gradients, filters)
        return self._gradients

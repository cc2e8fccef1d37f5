"""The mean frame's term of the refinement: ½ eᵀΣ_m⁻¹e, with e = ȳ - b - ratio·(Ψr + haze).

The background b and the ratio of intensity to variance are smooth images, fitted along. Σ_m holds
the chance of blinking, the camera's noise, and whatever the fit shows that the model lacks.
"""

import numpy as np

from .._core.vecchia import PRECISION, SIZE, predict, predict_adjoint
from ..optics.phases import smooth, zeros
from ..optics.psf import SKIRT_WIDTHS
from .likelihood import Likelihood, Pair

_WINDOW = 6.0  # sigmas of the PSF, for the ratio: wide enough to average its chance errors out
_BACKGROUND_WINDOW = 4.0  # sigmas
_LIGHT_ERROR = 0.1  # of a structure's light: so dark pixels decide the background
_NUGGET = 0.02  # of the chance of blinking, as white noise: ten neighbours can whiten no more
_OUTLIER = 3.0  # standard errors, beyond which a pixel pulls no harder (Huber's loss)


class MeanTerm:
    def __init__(
        self, likelihood: Likelihood, mean: np.ndarray, frames: int, skirt: tuple[float, ...]
    ) -> None:
        self._skirt = skirt
        self._likelihood, self._canvas, self._blur = likelihood, likelihood.canvas, likelihood.blur
        self.mean, self._frames = self._canvas.place(mean), frames
        height, width = self._canvas.shape
        self._filters = zeros(height, SIZE + 1, width)
        self._errors, self._force = zeros(height, width), zeros(height, width)
        self.ratio = self.background = self.halo = self._precision = zeros(height, width)

    def core_light(self, midpoints: Pair) -> np.ndarray:
        return self._likelihood.layers[0].outer(midpoints[0])

    def haze_light(self, midpoints: Pair) -> np.ndarray:
        return self._likelihood.layers[1].outer(midpoints[1])

    def start(self, midpoints: Pair) -> None:
        """The ratio that fits the mean frame's detail, and the background that it leaves."""
        light, average = self._light(midpoints), self._canvas.average
        shown, modelled = (
            average(image, self._blur) - average(image, 3 * self._blur)
            for image in (self.mean, light)
        )
        self.ratio = self._regress(shown * modelled, modelled**2, 0 * light)
        self._fit_background(light)

    def update(self, midpoints: Pair, chance: Pair) -> None:
        """Set Σ_m, whose blinking has the midpoints `chance`; then fit the ratio and b under it."""
        likelihood, average, blur = self._likelihood, self._canvas.average, self._blur
        light, scatter = self._light(midpoints), likelihood.noise / self._frames
        residual = self.mean - self.background - self.ratio * light
        # What is left over is measured at two scales: broad light, and the pixels' fixed pattern.
        haze = likelihood.layers[1]
        broad = haze.inner(average(average(residual, blur) ** 2, blur) / haze.peak)
        fine = (residual - average(residual, 0.8)) ** 2
        white = np.maximum(np.maximum(average(fine, 2 * blur), fine / _OUTLIER**2), scatter)
        chance = chance[0], chance[1] + broad
        white += _NUGGET * blur**2 * smooth(likelihood.variance(chance), blur)
        likelihood.predictors(chance, white, self._filters)
        self._precision = self._filters[:, PRECISION] * self._canvas.seen
        self._limit = _OUTLIER * np.sqrt(self._precision)
        modelled = self.whiten(light)
        for _ in range(2):
            left = self.whiten(self.mean - self.background - self.ratio * light)
            self.ratio = self._regress(left * modelled, modelled**2, self.ratio)
            self._fit_background(light)

    def whiten(self, image: np.ndarray) -> np.ndarray:
        predict(self._filters, image * self._canvas.seen, self._canvas.box, self._errors)
        return self._errors * np.sqrt(self._precision)

    def force(self, midpoints: Pair) -> np.ndarray:
        """Σ_m⁻¹e. The array is reused by the next call."""
        light = self.core_light(midpoints) + self.haze_light(midpoints) + self.halo
        residual = (self.mean - self.background - self.ratio * light) * self._canvas.seen
        predict(self._filters, residual, self._canvas.box, self._errors)
        weighted = np.clip(self._errors * self._precision, -self._limit, self._limit)
        predict_adjoint(self._filters, weighted, self._canvas.box, self._force)
        self._force *= self._canvas.seen
        return self._force

    def _light(self, midpoints: Pair) -> np.ndarray:
        """All of it. A measured PSF's skirt is smooth, and is then held until the next round."""
        core, parts = self.core_light(midpoints), zip(self._skirt, SKIRT_WIDTHS, strict=False)
        self.halo = sum((share * smooth(core, w * self._blur) for share, w in parts), 0 * core)
        return core + self.halo + self.haze_light(midpoints)

    def _regress(self, products: np.ndarray, squares: np.ndarray, start: np.ndarray) -> np.ndarray:
        """`start` moved by a local regression. What blinks has light, so it stays positive."""
        seen, window = self._canvas.seen, _WINDOW * self._blur
        products, squares = products * seen, squares * seen
        trace = 1e-6 * float(squares.mean()) + 1e-30
        energy = smooth(squares, window)
        ratio = start + smooth(products, window) / (energy + trace)
        typical = float((abs(ratio) * squares).mean()) / (trace * 1e6)
        ratio += trace / (energy + trace) * (typical - start)
        return np.maximum(ratio, np.maximum(start / 2, 1e-3 * typical))

    def _fit_background(self, light: np.ndarray) -> None:
        light, window = self.ratio * light, _BACKGROUND_WINDOW * self._blur
        spread = self._likelihood.noise / self._frames
        spread = spread + self._canvas.average((_LIGHT_ERROR * light) ** 2, self._blur)
        weight = self._canvas.seen / spread
        self.background = smooth((self.mean - light) * weight, window) / (
            smooth(weight, window) + 1e-20
        )

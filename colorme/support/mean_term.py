"""The mean frame's term of the refinement: ½ eᵀΣ_m⁻¹e, with e = ȳ - b - ratio·(Ψr + haze).

The background b and the ratio of intensity to variance are smooth images, fitted along. Σ_m holds
the chance of blinking, the camera's noise, and whatever the fit shows that the model lacks.
"""

import numpy as np
from scipy import ndimage

from .._core.vecchia import PRECISION, SIZE
from .._core.whiten import huber_force, predict
from ..optics.phases import smooth, zeros
from ..optics.psf import SKIRT_WIDTHS
from .likelihood import Likelihood, Pair
from .local_fit import PILOT_ERROR, LocalQuadratic

_WINDOW = 6.0  # sigmas of the PSF, for the ratio: wide enough to average its chance errors out
_PATTERN = 4.0  # times the finest detail that is left: the fit draws part of a fixed pattern
_CHANCE = (0.2, 4.5)  # the ratio's logarithm may be out by the first, and the second over √T
_ALIKE = 0.8  # the correlation from which the model shows what the mean frame does
_NUGGET = 0.02  # of the chance of blinking, as white noise: ten neighbours can whiten no more
_OUTLIER = 3.0  # standard errors, beyond which a pixel pulls no harder (Huber's loss)


class MeanTerm:
    """Its methods take `lights`: the variance of the emitters and of the haze, on the camera."""

    def __init__(
        self, likelihood: Likelihood, mean: np.ndarray, frames: int, skirt: tuple[float, ...]
    ) -> None:
        self._skirt = skirt
        self._surrounded = ndimage.minimum_filter(likelihood.canvas.seen, 3)
        self._likelihood, self._canvas, self._blur = likelihood, likelihood.canvas, likelihood.blur
        self.mean, self._frames = self._canvas.place(mean), frames
        height, width = self._canvas.shape
        self._filters = zeros(height, SIZE + 1, width)
        self._errors, self._force = zeros(height, width), zeros(height, width)
        self.ratio = self.background = self.halo = self._precision = zeros(height, width)

    def start(self, lights: Pair, independent: float) -> None:
        """The ratio that fits the mean frame's detail, and the background that it leaves."""
        light = self._light(lights)
        # So coarse a detail is free of CEL0's lace, which would dilute a regression.
        shown, modelled = (self._detail(image, 1.0) for image in (self.mean, light))
        lit = modelled > 0
        one, other = (smooth(lit * part**2, self._blur) + 1e-30 for part in (shown, modelled))
        # Bright places count no more than the next, so that none sets the ratio far about it.
        weight = lit * np.minimum(other / np.quantile(other, 0.8), 1) + 1e-6
        logarithm = smooth(weight * (np.log(one) - np.log(other)) / 2, _WINDOW * self._blur)
        self.ratio = np.exp(logarithm / smooth(weight, _WINDOW * self._blur))
        for _ in range(3):
            self._follow_other_dyes(light, independent)
        self._fit_background(light)

    def update(self, lights: Pair, chance: Pair, independent: float, background: bool) -> None:
        """Set Σ_m, whose blinking has the midpoints `chance`; then fit the ratio and b under it."""
        likelihood, average, blur = self._likelihood, self._canvas.average, self._blur
        light, scatter = self._light(lights), likelihood.noise / self._frames
        self._follow_other_dyes(light, independent)
        residual = self.mean - self.background - self.ratio * light
        # What is left over is measured at two scales: broad light, and the pixels' fixed pattern.
        haze = likelihood.layers[1]
        broad = haze.inner(self._canvas.seen * average(residual, blur) ** 2 / haze.peak)
        fine = (_checkerboard(residual) * self._surrounded) ** 2
        pattern = _PATTERN * (average(fine, 3 * blur) - scatter)
        white = np.maximum(np.maximum(pattern, fine / _PATTERN), scatter)
        chance = chance[0], chance[1] + broad
        white += _NUGGET * blur**2 * smooth(likelihood.variance(chance), blur)
        likelihood.predictors(chance, white, self._filters)
        self._precision = self._filters[:, PRECISION] * self._canvas.seen
        self._limit = _OUTLIER * np.sqrt(self._precision)
        if background:
            self._fit_background(light)
        modelled = self.whiten(self.ratio * light)
        left = self.whiten(self.mean - self.background) - modelled
        products, squares = left * modelled, modelled**2 + 1e-3
        wide = smooth(products, _WINDOW * blur) / (smooth(squares, _WINDOW * blur) + 1e-6)
        self.ratio = self.ratio * np.clip(1 + wide, 0.5, 2)
        self._gain = self.ratio * self._canvas.seen
        self.set_haze(lights[1])

    def set_haze(self, light: np.ndarray) -> None:
        rest = self.mean - self.background - self.ratio * (light + self.halo)
        self._target = rest * self._canvas.seen

    def whiten(self, image: np.ndarray) -> np.ndarray:
        predict(self._filters, image * self._canvas.seen, self._canvas.box, self._errors)
        return self._errors * np.sqrt(self._precision)

    def force(self, light: np.ndarray) -> np.ndarray:
        """Minus the gradient by the emitters' `light`. The array is reused by the next call."""
        weights, fit = (self._precision, self._limit), (self._target, self._gain, light)
        huber_force(self._filters, weights, fit, self._canvas.box, self._force)
        return self._force

    def _light(self, lights: Pair) -> np.ndarray:
        """All of it. A measured PSF's skirt is smooth, and is then held until the next round."""
        core, parts = lights[0], zip(self._skirt, SKIRT_WIDTHS, strict=False)
        self.halo = sum(
            (share * self._canvas.average(core, w * self._blur) for share, w in parts), 0 * core
        )
        return core + self.halo + lights[1]

    def _detail(self, image: np.ndarray, sigmas: float = 0.5) -> np.ndarray:
        sharp, soft = (self._canvas.average(image, n * sigmas * self._blur) for n in (1, 4))
        return (sharp - soft) * self._canvas.seen

    def _follow_other_dyes(self, light: np.ndarray, independent: float) -> None:
        """Let the ratio jump up where a structure has the right shape and far too little light.

        That is a dim dye, whose window a bright one has filled.
        """
        shown, modelled = self._detail(self.mean), self._detail(self.ratio * light)
        both, one, other = (
            smooth(part, self._blur) for part in (shown * modelled, shown**2, modelled**2)
        )
        alike = np.clip((both / np.sqrt(one * other + 1e-30) - _ALIKE) / 0.1, 0, 1)
        change = np.log(np.clip(both / (other + 1e-20), 1, 4))
        change *= np.clip(4 * change / (_CHANCE[0] + _CHANCE[1] / independent**0.5) - 3, 0, 1)
        lit = self._canvas.seen * (modelled > 0)
        change = smooth(alike * change * lit, self._blur) / (smooth(lit, self._blur) + 0.02)
        self.ratio = self.ratio * np.exp(change)

    def _fit_background(self, light: np.ndarray) -> None:
        """A local quadratic, which the dark pixels decide."""
        canvas, light = self._canvas, self.ratio * light
        spread = self._likelihood.noise / self._frames
        weight = canvas.seen / (spread + (PILOT_ERROR * canvas.average(light, self._blur)) ** 2)
        inside = canvas.region()
        weight = weight[inside] + np.float64(1e-9 * weight.max())
        fit, rest = LocalQuadratic(light[inside], weight, self._blur), (self.mean - light)[inside]
        self.background = canvas.place(fit.twice(rest))


def _checkerboard(image: np.ndarray) -> np.ndarray:
    """Detail too fine for any PSF, scaled so that white noise keeps its variance."""
    for axis in (0, 1):
        image = np.roll(image, 1, axis) + np.roll(image, -1, axis) - 2 * image
    return image / 6

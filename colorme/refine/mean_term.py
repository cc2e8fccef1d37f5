"""The mean frame's term: ½ eᵀΣ_m⁻¹e, with e = ȳ - b - Ψx - defocused light.

b is a smooth background. The defocused light is a non-negative image under a wider PSF. In a filled
body either could take any share of the light, so both are fixed there. Σ_m holds the camera's noise
and fixed pattern, the model's own error, and the square of the light that clearly does not blink.
Outliers have Huber's loss. Where the camera clips, ȳ is a lower bound: each round raises it to the
model's light, and it is given less weight.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._core.vecchia import PRECISION
from .._core.whiten import huber_gradient, predict
from ..noise.fixed_pattern import checkerboard, pattern_variance
from ..optics.phases import zeros
from ..optics.smoothing import smooth
from ..support.local_fit import PILOT_ERROR, LocalQuadratic
from ..support.thresholds import SIGNIFICANT_Z
from .initial_estimates import InitialEstimates
from .nesterov import Images, Point
from .padded_grid import at_midpoints
from .tile_model import TileModel

MODEL_ERROR = 0.0065  # as a squared share of each pixel's emitters. It also bounds the curvature.
_NUGGET = 0.06  # of that error, as white noise: ten neighbours can whiten no more
_GRATING_ERROR = 0.1  # as a squared share of the light, in each pixel of a grating
_BACKGROUND_ROUNDS = 3  # Later, b would only fall, as the prior favours a pedestal under x.


class MeanTerm:
    """Depends on the "emitters" and the "defocused_light". `initial` covers the padded grid.

    noise_of_mean : gives the variance that the camera's noise leaves in each pixel of ȳ.
    white : the diagonal part of Σ_m, without the model's error.
    gratings : from 0 to 1, where the covariance shows one. Near the cutoff the model passes more
        than a lens does, and ȳ would outweigh the covariance. So there `_GRATING_ERROR` is
        added to the diagonal.
    """

    every = 1

    def __init__(
        self, model: TileModel, initial: InitialEstimates, noise_of_mean: Callable[[], np.ndarray]
    ) -> None:
        self.model = model
        self._initial = initial
        self._noise_of_mean = noise_of_mean
        grid = model.grid
        self.background = initial.background
        self._rounds = 0
        self.gratings: np.ndarray | float = 0.0
        self._wings: np.ndarray | float = 0.0
        self._filters = model.new_filters()
        self._gradient = zeros(*grid.shape)
        self._minus_has_data = -grid.has_data

    def refit(self, point: Point) -> Images:
        """Fit the background, Σ_m and the light of the PSF's wings, for one round."""
        model = self.model
        initial = self._initial
        noise_of_mean = self._noise_of_mean()
        grid = model.grid
        psf_sigma = model.psf_sigma
        has_data = model.grid.has_data
        light, defocused_light = self.lights(point)
        if outer := model.in_focus.wings:  # Half way, or the rounds would overshoot.
            self._wings = (self._wings + outer(point["emitters"].square)) / 2
        wings = self._wings
        pattern: np.ndarray | float = initial.noise_std**2
        if self._rounds:  # The start's residual tells nothing.
            if self._rounds <= _BACKGROUND_ROUNDS:
                self._fit_background(light, defocused_light + wings, noise_of_mean)
            residual = (initial.mean - self.background - light - defocused_light - wings) * has_data
            rough = pattern_variance(residual[grid.region()], psf_sigma)
            pattern = grid.average(grid.place(rough), 2 * psf_sigma)
        self._rounds += 1
        self._target = (initial.mean - self.background - wings) * has_data
        still = np.maximum(self._target - initial.max_blinking_light, 0) * has_data
        self.white = np.maximum(noise_of_mean, pattern) + smooth(still**2, psf_sigma) + 1e-12
        if (clipped := initial.clipped * has_data).any():
            self.white += clipped * MODEL_ERROR * light**2
            if self._rounds > 1:
                self._target += clipped * np.maximum(light + defocused_light - self._target, 0)

        level = smooth(light, psf_sigma) + 1e-14
        error = MODEL_ERROR * level
        shared = (
            model.in_focus.midpoint(point["emitters"].square * at_midpoints(error)),
            model.defocused.midpoint(point["defocused_light"].square * error),
        )
        white = self.white + _NUGGET * psf_sigma**2 * smooth(model.variance(shared), psf_sigma)
        with_gratings = white + self.gratings * _GRATING_ERROR * level**2
        model.condition(shared, with_gratings, self._filters)
        precision = self._filters[:, PRECISION] * has_data
        self._weights = precision, SIGNIFICANT_Z * np.sqrt(precision)

        def curvature(light: np.ndarray, white: np.ndarray, window: float) -> np.ndarray:
            """Twice the exact bound, since Vecchia's approximation can exceed that."""
            return 8 / (error + 1 / (2 * light * smooth(has_data / white, window) + 1e-12))

        # Within the round it can grow by all that is left, and by the noise where nothing is.
        left = smooth(self._target - light, psf_sigma)
        grown = np.maximum(smooth(defocused_light, psf_sigma), left) + np.sqrt(white)
        defocused = curvature(grown, white, 3 * psf_sigma)
        return {
            "emitters": curvature(level, with_gratings, psf_sigma),
            "defocused_light": defocused / (1 - initial.filled + 1e-6),  # It is fixed in a fill.
        }

    def value(self, point: Point) -> float:
        grid = self.model.grid
        errors = zeros(*self._gradient.shape)
        predict(self._filters, self._residual(point), grid.rows, errors)
        size = abs(errors) * np.sqrt(self._weights[0])
        linear = SIGNIFICANT_Z * (size - SIGNIFICANT_Z / 2)
        return float(np.where(size < SIGNIFICANT_Z, size**2 / 2, linear).sum(dtype=float))

    def gradient(self, point: Point) -> Images:
        model = self.model
        grid = self.model.grid
        huber_gradient(
            self._filters, self._weights, self._residual(point), grid.rows, self._gradient
        )
        slope = self._gradient * self._minus_has_data
        return {
            "emitters": model.in_focus.mean.adjoint(slope),
            "defocused_light": model.defocused.mean.adjoint(slope),
        }

    def lights(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The emitters and the defocused light, as the camera sees them."""
        light = self.model.in_focus.mean(point["emitters"].square)
        return light, self.model.defocused.mean(point["defocused_light"].square)

    def add_random_pattern(self, point: Point, rng: np.random.Generator) -> None:
        """Add to ȳ a random pattern that outweighs the fixed one, if the fit leaves any."""
        grid = self.model.grid
        initial = self._initial
        residual = self._residual(point)[grid.region()]
        left = grid.average(grid.place(checkerboard(residual) ** 2), 3 * self.model.psf_sigma)
        deviation = 2 * np.sqrt(np.maximum(left - 2 * self._noise_of_mean(), 0))
        pattern = deviation * rng.standard_normal(grid.shape, np.float32)
        self._initial = replace(initial, mean=initial.mean + pattern)

    def _residual(self, point: Point) -> np.ndarray:
        residual, defocused_light = self.lights(point)
        residual += defocused_light
        residual *= self._minus_has_data
        residual += self._target
        return residual

    def _fit_background(
        self, light: np.ndarray, defocused_light: np.ndarray, noise_of_mean: np.ndarray
    ) -> None:
        """A local quadratic, which the dark pixels decide."""
        grid = self.model.grid
        psf_sigma = self.model.psf_sigma
        error = PILOT_ERROR * grid.average(light + defocused_light, psf_sigma)
        variance = noise_of_mean + error**2 + 1e-12
        inside = grid.region()
        weight = (grid.has_data / variance)[inside]
        fit = LocalQuadratic(light[inside], weight + np.float64(1e-9 * weight.max()), psf_sigma)
        initial = self._initial
        fitted = grid.place(fit.twice((initial.mean - light - defocused_light)[inside]))
        self.background = fitted + initial.filled * (initial.background - fitted)

"""The mean frame's term: ½ eᵀΣ_m⁻¹e, with e = ȳ - b - Ψx - glow.

b is a smooth background. The glow is light out of focus: an image that cannot be negative, under a
wider PSF. In a fill, where either could take any share of the light, both are held. Σ_m holds the
camera's noise and fixed pattern, the model's own error, and the light that plainly does not blink.
Outliers have Huber's loss.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._core.vecchia import PRECISION
from .._core.whiten import huber_force, predict
from ..optics.phases import zeros
from ..optics.smoothing import smooth
from ..support.local_fit import PILOT_ERROR, LocalQuadratic
from ..support.thresholds import SURE
from .canvas import at_midpoints
from .nesterov import Images, Point
from .pattern import checkerboard, pattern_variance
from .survey import Survey
from .tile_model import TileModel

MODEL_ERROR = 0.01  # as a squared share of each pixel's emitters. It also bounds the curvature.
_NUGGET = 0.03  # of that error, as white noise: ten neighbours can whiten no more
_BACKGROUND_ROUNDS = 3  # After them it would only sink, as the prior favours a pedestal under x.


class MeanTerm:
    """Depends on the "emitters" and the "glow". `survey` covers the canvas.

    scatter : gives the variance that the camera's noise leaves in each pixel of ȳ.
    white : the part of Σ_m that neighbours do not share, without the model's error.
    gratings : from 0 to 1, where the covariance shows one. Near the cutoff the model passes more
        than a lens does, and ȳ would overrule it; so there the model's error is white too.
    """

    every = 1

    def __init__(self, model: TileModel, survey: Survey, scatter: Callable[[], np.ndarray]) -> None:
        self.model = model
        self._survey = survey
        self._scatter = scatter
        canvas = model.canvas
        self.background = survey.floor
        self._rounds = 0
        self.gratings: np.ndarray | float = 0.0
        self._rings: np.ndarray | float = 0.0
        self._filters = model.new_filters()
        self._force = zeros(*canvas.shape)
        self._against = -canvas.seen

    def refit(self, point: Point) -> Images:
        """Fit the background and Σ_m anew. The light of a lens's outer rings is held likewise."""
        model = self.model
        survey = self._survey
        scatter = self._scatter()
        canvas = model.canvas
        blur = model.blur
        seen = model.canvas.seen
        light, glow = self.lights(point)
        if outer := model.in_focus.outer_rings:  # Half way, or the rounds would overshoot.
            self._rings = (self._rings + outer(point["emitters"].square)) / 2
        rings = self._rings
        pattern: np.ndarray | float = survey.grain**2
        if self._rounds:  # The start's residual tells nothing.
            if self._rounds <= _BACKGROUND_ROUNDS:
                self._fit_background(light, glow + rings, scatter)
            residual = (survey.mean - self.background - light - glow - rings) * seen
            rough = pattern_variance(residual[canvas.region()], blur)
            pattern = canvas.average(canvas.place(rough), 2 * blur)
        self._rounds += 1
        self._target = (survey.mean - self.background - rings) * seen
        still = np.maximum(self._target - survey.ceiling, 0) * seen
        self.white = np.maximum(scatter, pattern) + smooth(still**2, blur) + 1e-12

        level = smooth(light, blur) + 1e-14
        error = MODEL_ERROR * level
        shared = (
            model.in_focus.midpoint(point["emitters"].square * at_midpoints(error)),
            model.defocused.midpoint(point["glow"].square * error),
        )
        white = self.white + _NUGGET * blur**2 * smooth(model.variance(shared), blur)
        lenient = white + self.gratings * error * level
        model.condition(shared, lenient, self._filters)
        precision = self._filters[:, PRECISION] * seen
        self._weights = precision, SURE * np.sqrt(precision)

        def curvature(light: np.ndarray, white: np.ndarray, window: float) -> np.ndarray:
            """Twice the exact bound, which ten neighbours' filters can pass."""
            return 8 / (error + 1 / (2 * light * smooth(seen / white, window) + 1e-12))

        return {
            "emitters": curvature(level, lenient, blur),
            "glow": curvature(smooth(glow, blur), white, 3 * blur) / (1 - survey.filled + 1e-6),
        }

    def value(self, point: Point) -> float:
        canvas = self.model.canvas
        errors = zeros(*self._force.shape)
        predict(self._filters, self._residual(point), canvas.rows, errors)
        size = abs(errors) * np.sqrt(self._weights[0])
        return float(np.where(size < SURE, size**2 / 2, SURE * (size - SURE / 2)).sum(dtype=float))

    def gradient(self, point: Point) -> Images:
        model = self.model
        canvas = self.model.canvas
        huber_force(self._filters, self._weights, self._residual(point), canvas.rows, self._force)
        slope = self._force * self._against
        return {
            "emitters": model.in_focus.mean.adjoint(slope),
            "glow": model.defocused.mean.adjoint(slope),
        }

    def lights(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The emitters and the glow, as the camera sees them."""
        light = self.model.in_focus.mean(point["emitters"].square)
        return light, self.model.defocused.mean(point["glow"].square)

    def shake(self, point: Point, rng: np.random.Generator) -> None:
        """Add to ȳ a random pattern that outweighs the fixed one, if the fit leaves any."""
        canvas = self.model.canvas
        survey = self._survey
        residual = self._residual(point)[canvas.region()]
        left = canvas.average(canvas.place(checkerboard(residual) ** 2), 3 * self.model.blur)
        deviation = 2 * np.sqrt(np.maximum(left - 2 * self._scatter(), 0))
        pattern = deviation * rng.standard_normal(canvas.shape, np.float32)
        self._survey = replace(survey, mean=survey.mean + pattern)

    def _residual(self, point: Point) -> np.ndarray:
        residual, glow = self.lights(point)
        residual += glow
        residual *= self._against
        residual += self._target
        return residual

    def _fit_background(self, light: np.ndarray, glow: np.ndarray, scatter: np.ndarray) -> None:
        """A local quadratic, which the dark pixels decide."""
        canvas = self.model.canvas
        blur = self.model.blur
        doubt = scatter + (PILOT_ERROR * canvas.average(light + glow, blur)) ** 2 + 1e-12
        inside = canvas.region()
        weight = (canvas.seen / doubt)[inside]
        fit = LocalQuadratic(light[inside], weight + np.float64(1e-9 * weight.max()), blur)
        survey = self._survey
        fitted = canvas.place(fit.twice((survey.mean - light - glow)[inside]))
        self.background = fitted + survey.filled * (survey.floor - fitted)

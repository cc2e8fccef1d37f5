"""The covariance's term: ½T·[log det Σ + tr(Σ⁻¹R)].

Σ = Ψ diag(κx) Ψᵀ + defocused variance + noise. x is the emitters' intensity, and κ their variance
for each unit of it. The gradient by x is proportional to κ, so it vanishes where nothing blinks.
"""

import math

import numpy as np

from .._core.vecchia import LAGS, PRECISION, SQUARED_ERROR
from ..optics.phases import zeros
from ..optics.smoothing import smooth
from .blinking import apparent_blinking
from .initial_estimates import InitialEstimates
from .nesterov import Images, Point
from .padded_grid import at_midpoints, pixel_sums
from .tile_model import MASKED_NOISE, Midpoints, TileModel

SHAPE_ERROR = 0.1  # of the blinking nearby, added to R as noise: the model is no closer than that
MOST_FRAMES = 1000.0  # Dyes differ from one to the next, which no number of frames averages out.


class CovarianceTerm:
    """Depends on the "emitters" and the "defocused_variance". `frames` counts independent ones.

    `lags` and a first guess of the `noise` cover the frame, and `initial` the padded grid.
    """

    every = 2  # Its gradient costs most, and changes slowly. With more, momentum diverges.

    def __init__(
        self,
        model: TileModel,
        lags: np.ndarray,
        noise: np.ndarray,
        initial: InitialEstimates,
        frames: float,
    ) -> None:
        self.model = model
        self.weight = 1 / (1 / frames + 1 / MOST_FRAMES) / 2
        grid = model.grid
        reach = lags.shape[1] - 1
        # κ is smooth, so it may follow the blur, where there are a quarter as many samples.
        self._blinking = at_midpoints(initial.blinking) / apparent_blinking(model.optics).detail
        self._weighted = self.weight * self._blinking
        self.sample = zeros(grid.shape[0], len(LAGS), grid.shape[1])
        for n, (dy, dx) in enumerate(LAGS):
            if abs(dx) <= reach:
                self.sample[:, n][grid.region()] = lags[:, dy, reach + dx]
        own = self.sample[:, LAGS.index((0, 0))]
        noise = grid.place(noise)
        # Under a PSF of less than 2 pixels the aliasing is larger, and could make Σ indefinite.
        error = max(SHAPE_ERROR, model.in_focus.aliasing)
        self._nugget = error * smooth(np.maximum(own - noise, 0), 2 * model.psf_sigma) + 1e-7
        own += self._nugget * grid.has_data
        self._smooth_noise = grid.average(noise, model.psf_sigma) + self._nugget
        self._clipped_noise = MASKED_NOISE * initial.clipped if initial.clipped.any() else None
        self._has_data = grid.has_data * (1 - initial.clipped)
        self._noise_slope: np.ndarray | None = None

    @property
    def noise(self) -> np.ndarray:
        """Each pixel's variance that blinking does not explain."""
        return self._smooth_noise - self._nugget

    def refit(self, point: Point) -> Images:
        """Fit the noise anew. The curvature is at most 2T·ψᵀΣ⁻¹ψ for each unit of variance."""
        model = self.model
        midpoints = self._midpoints(point)
        slope = self._noise_slope  # The last gradient's is near enough.
        if slope is None:
            slope = self._condition(midpoints)[2].copy()
        filters = model.new_filters()
        in_focus, defocused, expected = model.condition(midpoints, self._diagonal(), filters)
        self._fit_noise(slope, expected)
        self._keep_definite(midpoints, self._has_data * (filters[:, PRECISION] == 0))
        core = pixel_sums(model.in_focus.midpoint.adjoint(in_focus * self._blinking)) / 4
        defocused_variance = 2 * model.defocused.midpoint.adjoint(defocused)
        self._curvature = 4 * self.weight * np.maximum(core, 0)
        return {
            "emitters": self._curvature,
            "defocused_variance": 4 * self.weight * np.maximum(defocused_variance, 0),
        }

    def value(self, point: Point) -> float:
        has_data = self.model.grid.has_data > 0
        filters = self.model.new_filters()
        self.model.condition(self._midpoints(point), self._diagonal(), filters, self.sample)
        precision, squared_error = (filters[:, n][has_data] for n in (PRECISION, SQUARED_ERROR))
        return self.weight * float((squared_error - np.log(precision)).sum(dtype=float))

    def gradient(self, point: Point) -> Images:
        in_focus, defocused, by_noise = self._condition(self._midpoints(point))
        self._noise_slope = by_noise.copy()
        in_focus *= self._weighted
        return {
            "emitters": self.model.in_focus.midpoint.adjoint(in_focus),
            "defocused_variance": self.weight * self.model.defocused.midpoint.adjoint(defocused),
        }

    def evidence(self, point: Point) -> np.ndarray:
        """The emitters' variance over its standard error, within about a PSF width."""
        psf_sigma = self.model.psf_sigma
        free = self.model.grid.free
        explained = smooth(pixel_sums(point["emitters"].square) * self._curvature, psf_sigma)
        explained /= smooth(free, psf_sigma) + 1e-9
        return explained * (math.pi * psf_sigma**2 / self.weight**0.5)

    def signal_to_noise(self, point: Point) -> np.ndarray:
        """The variance of the emitters about each pixel, for each unit of area, over the noise."""
        return self._midpoints(point)[0][::2, 0] / self._smooth_noise

    def _midpoints(self, point: Point) -> Midpoints:
        in_focus = self.model.in_focus.midpoint(point["emitters"].square)
        in_focus *= self._blinking
        return in_focus, self.model.defocused.midpoint(point["defocused_variance"].square)

    def _condition(self, midpoints: Midpoints) -> tuple[np.ndarray, ...]:
        return self.model.condition(midpoints, self._diagonal(), None, self.sample)

    def _diagonal(self) -> np.ndarray:
        noise = self._smooth_noise
        return noise if self._clipped_noise is None else noise + self._clipped_noise

    def _keep_definite(self, midpoints: Midpoints, dropped: np.ndarray) -> None:
        """Enlarge the nugget about what the kernel `dropped`, or the steps would run away.

        A lens's covariance is only nearly the model's product, and that of a lone bright emitter
        can then be indefinite.
        """
        model = self.model
        if dropped.any():
            window = 2 * model.psf_sigma
            near = np.minimum(2 * math.pi * window**2 * smooth(dropped, window), 1)
            more = near * smooth(model.variance(midpoints), model.psf_sigma) / 2
            self._nugget = self._nugget + more
            self._smooth_noise = self._smooth_noise + more
            self.sample[:, LAGS.index((0, 0))] += more * model.grid.has_data

    def _fit_noise(self, slope: np.ndarray, expected: np.ndarray) -> None:
        """One Fisher-scoring step: the noise is multiplied by about diag(Σ⁻¹RΣ⁻¹) / diag(Σ⁻¹).

        `expected` is the denominator, and `slope` that less the numerator.
        """
        has_data = self._has_data
        window = self.model.psf_sigma
        expected = expected * has_data + 1e-20
        # A pixel that the kernel drops expects nothing, though the slope may be from before.
        excess = -slope * (expected * self._smooth_noise > 1e-9) / expected
        share = expected * self._smooth_noise
        change = smooth(excess * share, window) / (smooth(share, window) + 1e-9)
        self._smooth_noise = np.maximum(
            self._smooth_noise * np.clip(1 + change, 0.5, 2), self._nugget
        )

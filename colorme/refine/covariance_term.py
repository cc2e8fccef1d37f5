"""The covariance's term: ½T·[log det Σ + tr(Σ⁻¹R)], with Σ = Ψ diag(κx) Ψᵀ + haze + noise.

x is the emitters' intensity, and κ their variance for each unit of it. As κ falls to zero, so does
this term's say in x.
"""

import math

import numpy as np

from .._core.vecchia import LAGS, PRECISION, SURPRISE
from ..optics.phases import zeros
from ..optics.smoothing import smooth
from ..support.thresholds import OUTLIER
from .canvas import at_midpoints, pixel_sums
from .nesterov import Images, Point
from .tile_model import Midpoints, TileModel

SHAPE_ERROR = 0.05  # of the blinking nearby, added to R as noise: no PSF is Gaussian that far down
MOST_FRAMES = 1000.0  # Dyes differ from one to the next, which no number of frames averages out.


class CovarianceTerm:
    """Depends on the "emitters" and the "haze". `frames` counts the independent ones.

    `lags` and a first guess of the `noise` cover the frame, and `blinking` (κ) the canvas.
    """

    every = 2  # It costs most, and changes slowly. More would let momentum swing.

    def __init__(
        self,
        model: TileModel,
        lags: np.ndarray,
        noise: np.ndarray,
        blinking: np.ndarray,
        frames: float,
    ) -> None:
        self.model = model
        self._frames = frames
        self.weight = 1 / (1 / frames + 1 / MOST_FRAMES) / 2
        canvas = model.canvas
        reach = lags.shape[1] - 1
        # κ is smooth, so it may follow the blur, where there are a quarter as many samples.
        self._blinking = at_midpoints(blinking)
        self._weighted = self.weight * self._blinking
        self.sample = zeros(canvas.shape[0], len(LAGS), canvas.shape[1])
        for n, (dy, dx) in enumerate(LAGS):
            if abs(dx) <= reach:
                self.sample[:, n][canvas.region()] = lags[:, dy, reach + dx]
        own = self.sample[:, LAGS.index((0, 0))]
        noise = canvas.place(noise)
        # Under a PSF of less than 2 pixels the aliasing is the more, and could make Σ indefinite.
        error = max(SHAPE_ERROR, model.in_focus.aliasing)
        self._added = error * smooth(np.maximum(own - noise, 0), model.blur) + 1e-7
        own += self._added * canvas.seen
        self._even = canvas.average(noise, model.blur) + self._added
        self._hot = zeros(*canvas.shape)
        self._noise_slope: np.ndarray | None = None

    @property
    def noise(self) -> np.ndarray:
        """Each pixel's variance that blinking does not explain."""
        return self._even - self._added + self._hot

    def refit(self, point: Point) -> Images:
        """Fit the noise anew. The curvature is at most 2T·ψᵀΣ⁻¹ψ for each unit of variance."""
        model = self.model
        midpoints = self._midpoints(point)
        slope = self._noise_slope  # The last gradient's is near enough.
        if slope is None:
            slope = self._condition(midpoints, self.sample)[2].copy()
        near, far, expected = self._condition(midpoints, None)
        self._fit_noise(slope, expected)
        core = pixel_sums(model.in_focus.midpoint.adjoint(near * self._blinking)) / 4
        haze = 2 * model.defocused.midpoint.adjoint(far)
        self._curvature = 4 * self.weight * np.maximum(core, 0)
        return {"emitters": self._curvature, "haze": 4 * self.weight * np.maximum(haze, 0)}

    def value(self, point: Point) -> float:
        seen = self.model.canvas.seen > 0
        filters = self.model.new_filters()
        self.model.condition(self._midpoints(point), self._even + self._hot, filters, self.sample)
        precision, surprise = (filters[:, n][seen] for n in (PRECISION, SURPRISE))
        return self.weight * float((surprise - np.log(precision)).sum(dtype=float))

    def gradient(self, point: Point) -> Images:
        near, far, by_noise = self._condition(self._midpoints(point), self.sample)
        self._noise_slope = by_noise.copy()
        near *= self._weighted
        return {
            "emitters": self.model.in_focus.midpoint.adjoint(near),
            "haze": self.weight * self.model.defocused.midpoint.adjoint(far),
        }

    def evidence(self, point: Point) -> np.ndarray:
        """The emitters' variance over its standard error, within about a PSF width."""
        blur = self.model.blur
        free = self.model.canvas.free
        explained = smooth(pixel_sums(point["emitters"].square) * self._curvature, blur)
        explained /= smooth(free, blur) + 1e-9
        return explained * (math.pi * blur**2 / self.weight**0.5)

    def signal_to_noise(self, point: Point) -> np.ndarray:
        """The variance of the emitters about each pixel, for each unit of area, over the noise."""
        return self._midpoints(point)[0][::2, 0] / (self._even + self._hot)

    def _midpoints(self, point: Point) -> Midpoints:
        near = self.model.in_focus.midpoint(point["emitters"].square)
        near *= self._blinking
        return near, self.model.defocused.midpoint(point["haze"].square)

    def _condition(self, midpoints: Midpoints, sample: np.ndarray | None) -> tuple[np.ndarray, ...]:
        return self.model.condition(midpoints, self._even + self._hot, None, sample)

    def _fit_noise(self, slope: np.ndarray, expected: np.ndarray) -> None:
        """The slope is what Σ⁻¹ expects less what R shows, and their ratio scales the noise."""
        seen = self.model.canvas.seen
        window = self.model.blur
        expected = expected * seen + 1e-20
        # A pixel that the kernel drops expects nothing, though the slope may be from before.
        excess = -slope * (expected * self._even > 1e-9) / expected
        limit = OUTLIER * math.sqrt(2 / self._frames)
        hot = np.maximum(self._hot + np.where(self._hot > 0, excess, excess - limit) / expected, 0)
        self._hot = np.where(hot * expected > limit / 2, hot, 0) * seen
        share = expected * self._even * (self._hot == 0)
        change = smooth(excess * share, window) / (smooth(share, window) + 1e-9)
        self._even = np.maximum(self._even * np.clip(1 + change, 0.5, 2), self._added)

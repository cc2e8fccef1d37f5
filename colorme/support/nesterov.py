"""The refinement's steps: Nesterov's method on the roots of r and of the haze."""

import numpy as np
from scipy import ndimage

from .._core.roughness import LONGEST_STEP, PHASES, momentum_step
from ..optics.phases import FINE, Blur, smooth, zeros
from .canvas import over_phases, pixel_sums
from .likelihood import Likelihood, Pair
from .mean_term import MeanTerm
from .roughness import edge_weights

_HELD = 4  # steps to one gradient of the covariance's term, which costs most and changes slowly
_STEEPEST = 0.15  # of the curvature: where R is far above the model, the gradient is unbounded
_MOMENTUM = 0.92
_MEAN_WEIGHT = 3.0  # its curvature over the covariance's, at most: more only shortens the steps
_OVERSHOOT = 2.0  # how far ten neighbours' filters can pass the exact curvature
_START_BLUR = 0.34  # sigmas of the PSF, which melt CEL0's dots


class Nesterov:
    """`frames` counts the independent ones. `light` and `haze_light` are as for `MeanTerm`."""

    def __init__(self, likelihood: Likelihood, mean: MeanTerm, start: Pair, frames: float) -> None:
        sparse, haze = start
        self.likelihood, self.mean, self.frames = likelihood, mean, frames
        self.canvas, self.blur = likelihood.canvas, likelihood.blur
        self.core, self.haze = likelihood.layers
        # A root that is zero stays so, hence a little everywhere nearby.
        nearby = smooth(pixel_sums(sparse), 2 * self.blur) * self.canvas.free
        spread = (_START_BLUR * self.blur) ** 2
        self.variance = Blur(FINE, FINE, (spread, spread), PHASES**-2, 3.0)(sparse)
        self.variance += over_phases(0.02 * nearby / PHASES**2 + 1e-14)
        self.variance *= over_phases(self.canvas.free)
        self.root, self.haze_root = np.sqrt(self.variance), np.sqrt(0.003 * nearby + haze)
        self._spare, self._velocity = self.root.copy(), zeros(*self.root.shape)
        self._haze_velocity, self._count = zeros(*nearby.shape), 0
        self.light = self.core.whole(self.variance)
        self.haze_light = self.haze.whole(self.haze_root**2)
        self._known: Pair | None = None
        mean.start((self.light, self.haze_light), frames)

    def prepare(self, strength: float, background: bool) -> None:
        """Fit all that a round holds fixed, and bound the curvature."""
        frames, canvas, mean, blur = self.frames, self.canvas, self.mean, self.blur
        near, far = self.likelihood.update(self._midpoints(), frames)
        curvature = 2 * frames * np.maximum(pixel_sums(self.core.inner.adjoint(near)), 0) / 16
        haze_curvature = 2 * frames * np.maximum(self.haze.inner.adjoint(far), 0)
        self._curvature, explained = curvature, pixel_sums(self.variance) * curvature
        self._light_curvature = canvas.seen * smooth(explained, 2 * blur)
        self._light_curvature /= 4 * smooth(self.light**2, 2 * blur) + 1e-18
        typical = canvas.average(curvature, blur) + 1e-9
        # The variance of a fine pixel's mean intensity, over its r.
        self._chance = 1 / frames + 4 * mean.ratio**2 / (_MEAN_WEIGHT * typical)
        chance = (
            self.core.inner(self.variance * over_phases(self._chance)),
            self.haze.inner(self.haze_root**2 * self._chance),
        )
        mean.update((self.light, self.haze_light), chance, frames, background)
        stiffness = 4 * mean.ratio**2 / self._chance
        self._weights = edge_weights(self.root, canvas.free, strength, blur)
        self._rough = 4 * ndimage.maximum_filter(self._weights.sum(axis=1), 3)
        covered = smooth(canvas.seen, blur) + 0.02
        data = np.maximum(0.6 * curvature + stiffness * covered, _HELD * curvature)
        self._data, self._level = _OVERSHOOT * data + 1e-9, smooth(self.light, blur) + 1e-14
        self._haze_steps = canvas.free / (_OVERSHOOT * (haze_curvature + stiffness) + 1e-9)

    def advance(self) -> None:
        """One step of the haze, and `_HELD` of r."""
        near, far = self.likelihood.gradient(self._midpoints())
        held, before = self.core.inner.adjoint(self.frames / 2 * near), self.light
        np.maximum(held, over_phases(-_STEEPEST * self._curvature), out=held)
        force = self.mean.force(self.light)
        slope = self.frames / 2 * self.haze.inner.adjoint(far) - self.haze.whole.adjoint(force)
        self._step_haze(slope)
        # The mean's curvature grows with the light, and the covariance's as the light falls.
        change = (smooth(self.light, self.blur) + 1e-14) / self._level
        steps = self.canvas.free / (self._data * np.maximum(change, 1 / change) + self._rough)
        for n in range(_HELD):
            force = self.mean.force(self.light) if n else force
            # A held gradient would make momentum swing, so its change since then is predicted.
            slope = self._light_curvature * (self.light - before) - force
            slopes = held, self.core.whole.adjoint(slope, self.variance)
            state = self._velocity, self._spare
            momentum_step(self.root, slopes, self._weights, steps, self._momentum, *state)
            self.root, self._spare, self._count = self._spare, self.root, self._count + 1
            self.variance[:PHASES] = self.variance[-PHASES:] = 0
            self.light, self._known = self.core.whole(self.variance), None

    def evidence(self) -> np.ndarray:
        """r over its standard error, within about a PSF width."""
        explained = smooth(pixel_sums(self.variance) * self._curvature, self.blur)
        explained /= smooth(self.canvas.free, self.blur) + 1e-9
        return explained * (4 * np.pi * self.blur**2 / (8 * self.frames) ** 0.5)

    def realised(self) -> np.ndarray:
        """r, corrected by what the mean frame says of how the emitters did blink."""
        ratio = np.maximum(self.mean.ratio, 1e-12)
        force = self.core.whole.adjoint(self.mean.force(self.light) / ratio)
        return self.variance * np.clip(1 + over_phases(self._chance / ratio) * force, 0.3, 3)

    @property
    def _momentum(self) -> float:
        return min(_MOMENTUM, self._count / (self._count + 3))

    def _midpoints(self) -> Pair:
        if self._known is None:
            self._known = self.core.inner(self.variance), self.haze.inner(self.haze_root**2)
        return self._known

    def _step_haze(self, slope: np.ndarray) -> None:
        """As `momentum_step`, without the roughness."""
        fall = self.haze_root * np.clip(2 * self._haze_steps * slope, -LONGEST_STEP, LONGEST_STEP)
        self._haze_velocity = self._momentum * self._haze_velocity - fall
        moved = self.haze_root + self._momentum * self._haze_velocity - fall
        self.haze_root = np.maximum(moved, LONGEST_STEP * self.haze_root + 1e-7)
        self.haze_light = self.haze.whole(self.haze_root**2)
        self.mean.set_haze(self.haze_light)

"""From CEL0's sparse r to the r that makes the frames likeliest.

Least squares takes every entry of R as equally sure, and so draws its errors as lace. This step
minimises, over r = u² and a haze layer,

    ½ T·[log det Σ + tr(Σ⁻¹R)]  +  ½ eᵀΣ_m⁻¹e  +  roughness of u

with T the independent frames. Steps have a length that the curvature bounds, and there is no line
search. So each place depends on its surroundings alone, and tiles agree.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._core.roughness import PHASES, momentum_step
from ..optics.phases import FINE, Blur, smooth, zeros
from ..optics.psf import Optics
from .canvas import Canvas, over_phases, pixel_sums
from .likelihood import Likelihood
from .mean_term import MeanTerm
from .roughness import edge_weights

# Of the roughness, times the fifth root of T. That is near the best from 20 to 500 frames, on thin
# and on wide structures.
STRENGTH = 0.021
_ROUNDS, _STEPS = 6, 12  # More change the image error by under 0.01.
_BACKGROUND_ROUNDS = (1, 3)  # It is slow to fit, and quick to settle.
_EVERY = 2  # steps; the covariance's gradient costs most, and changes slowly
_MOMENTUM = 0.92
_MEAN_WEIGHT = 3.0  # its curvature over the covariance's, at most: more only shortens the steps
_OVERSHOOT = 2.2  # how far ten neighbours' filters can pass the exact curvature
_START_BLUR = 0.37  # sigmas of the PSF, which melt CEL0's dots


@dataclass(frozen=True)
class Frames:
    """What the refinement needs of a tile. `independent` counts the frames' worth of blinking."""

    lags: np.ndarray
    mean: np.ndarray
    usable: np.ndarray
    count: int
    freedom: int
    independent: float


@dataclass(frozen=True)
class Refined:
    """`variance` is on the fine grid, the rest on the camera's. It and `evidence` have a margin.

    ratio : intensity per unit of variance.
    background : all light outside the PSF's core, with the haze and the PSF's skirt.
    evidence : r over its standard error.
    """

    variance: np.ndarray
    noise: np.ndarray
    ratio: np.ndarray
    background: np.ndarray
    evidence: np.ndarray


def refine(
    frames: Frames,
    sparse: np.ndarray,
    noise: np.ndarray,
    optics: Optics,
    margin: int,
    strength: float,
) -> Refined:
    """`sparse` is CEL0's r at `PHASES` fine pixels to a camera pixel, and `noise` what it left."""
    canvas, reach = Canvas(frames.usable, margin), frames.lags.shape[1] - 1
    unit = float((frames.lags[:, 0, reach] * frames.usable).max()) or 1.0
    level = float(np.median(frames.mean))
    likelihood = Likelihood(canvas, frames.lags / np.float32(unit), noise / unit, optics)
    mean = MeanTerm(likelihood, (frames.mean - level) / unit**0.5, frames.count, optics.skirt)
    descent = _Descent(likelihood, mean, canvas.place_fine(sparse / np.float32(unit)), frames)
    for n in range(_ROUNDS):
        descent.prepare(strength / frames.independent**0.2, n in _BACKGROUND_ROUNDS)
        for _ in range(_STEPS):
            descent.step()
    variance = descent.realised()
    inside, scale = canvas.region(), np.float32(unit**0.5)
    ratio = mean.ratio * scale
    return Refined(
        variance=canvas.take_fine(variance) * np.float32(unit),
        noise=likelihood.noise[inside] * unit,
        ratio=ratio[inside] / unit,
        background=(
            scale * mean.background + ratio * (mean.haze_light(descent.midpoints) + mean.halo)
        )[inside]
        + np.float64(level),
        evidence=descent.evidence()[canvas.region(margin)],
    )


class _Descent:
    """Nesterov's method on the roots of r and of the haze."""

    def __init__(
        self, likelihood: Likelihood, mean: MeanTerm, sparse: np.ndarray, frames: Frames
    ) -> None:
        self.likelihood, self.mean, self.frames = likelihood, mean, frames
        self.canvas, self.blur = likelihood.canvas, likelihood.blur
        self.core, self.haze = likelihood.layers
        # A root that is zero stays so, hence a little everywhere nearby.
        nearby = smooth(pixel_sums(sparse), 2 * self.blur) * self.canvas.free
        spread = (_START_BLUR * self.blur) ** 2
        self.variance = Blur(FINE, FINE, (spread, spread), PHASES**-2, 3.0)(sparse)
        self.variance += over_phases(0.02 * nearby / PHASES**2 + 1e-14)
        self.variance *= over_phases(self.canvas.free)
        self.root, self.haze_root = np.sqrt(self.variance), np.sqrt(0.003 * nearby)
        self._spare, self._velocity = self.root.copy(), zeros(*self.root.shape)
        self._haze_velocity, self._count = zeros(*nearby.shape), 0
        self.midpoints = self.core.inner(self.variance), self.haze.inner(self.haze_root**2)
        mean.start(self.midpoints, frames.independent)

    def prepare(self, strength: float, background: bool) -> None:
        """Fit all that a round holds fixed, and bound the curvature."""
        frames, canvas, mean = self.frames.independent, self.canvas, self.mean
        near, far = self.likelihood.update(self.midpoints, frames)
        curvature = 2 * frames * np.maximum(pixel_sums(self.core.inner.adjoint(near)), 0) / 16
        self._curvature = curvature
        haze_curvature = 2 * frames * np.maximum(self.haze.inner.adjoint(far), 0)
        typical = canvas.average(curvature, self.blur) + 1e-9
        # The variance of a fine pixel's mean intensity, over its r.
        self._chance = 1 / frames + 4 * mean.ratio**2 / (_MEAN_WEIGHT * typical)
        chance = (
            self.core.inner(self.variance * over_phases(self._chance)),
            self.haze.inner(self.haze_root**2 * self._chance),
        )
        mean.update(self.midpoints, chance, frames, background)
        stiffness = 4 * mean.ratio**2 / self._chance
        self._weights = edge_weights(self.root, canvas.free, strength, self.blur)
        rough = 4 * ndimage.maximum_filter(self._weights.sum(axis=1), 3)
        covered = smooth(canvas.seen, self.blur) + 0.02
        data = _OVERSHOOT * (0.6 * curvature + stiffness * covered)
        self._steps = canvas.free / (data + rough + 1e-9)
        self._haze_steps = canvas.free / (_OVERSHOOT * (haze_curvature + stiffness) + 1e-9)

    def step(self) -> None:
        momentum, fresh = min(_MOMENTUM, self._count / (self._count + 3)), self._count % _EVERY == 0
        self._count += 1
        if fresh:
            half = self.frames.independent / 2
            self._slopes = [half * part for part in self.likelihood.gradient(self.midpoints)]
            self._haze_light = self.mean.haze_light(self.midpoints)
        force = self.mean.ratio * self.mean.force(self.midpoints, self._haze_light)
        self.core.inner.adjoint(self._slopes[0] - self.core.outer.adjoint(force), self.variance)
        momentum_step(
            self.root,
            self.variance,
            self._weights,
            self._steps,
            momentum,
            self._velocity,
            self._spare,
        )
        self.root, self._spare = self._spare, self.root
        self.variance[:PHASES] = self.variance[-PHASES:] = 0
        self.core.inner(self.variance, self.midpoints[0])
        if fresh:
            self._step_haze(self._slopes[1] - self.haze.outer.adjoint(force), momentum)

    def _step_haze(self, slope: np.ndarray, momentum: float) -> None:
        """As `momentum_step`, without the roughness."""
        fall = np.clip(2 * self._haze_steps * self.haze.inner.adjoint(slope), -0.3, 0.3)
        fall *= self.haze_root
        self._haze_velocity = momentum * self._haze_velocity - fall
        moved = self.haze_root + momentum * self._haze_velocity - fall
        self.haze_root = np.maximum(moved, 0.3 * self.haze_root + 1e-7)
        self.haze.inner(self.haze_root**2, self.midpoints[1])

    def evidence(self) -> np.ndarray:
        """r over its standard error, within about a PSF width."""
        explained = smooth(pixel_sums(self.variance) * self._curvature, self.blur)
        explained /= smooth(self.canvas.free, self.blur) + 1e-9
        return explained * (4 * np.pi * self.blur**2 / (8 * self.frames.independent) ** 0.5)

    def realised(self) -> np.ndarray:
        """r, corrected by what the mean frame says of how the emitters did blink."""
        force = self.mean.force(self.midpoints, self.mean.haze_light(self.midpoints))
        force = self.core.inner.adjoint(self.core.outer.adjoint(force))
        gain = over_phases(self._chance / np.maximum(self.mean.ratio, 1e-12))
        return self.variance * np.clip(1 + gain * force, 0.3, 3)

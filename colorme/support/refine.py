"""From CEL0's sparse r to the r that makes the frames likeliest.

Least squares takes every entry of R as equally sure, and so draws its errors as lace. This step
minimises, over r = u² and a haze layer,

    ½ T·[log det Σ + tr(Σ⁻¹R)]  +  ½ eᵀΣ_m⁻¹e  +  roughness of u

with T the independent frames. Steps have a length that the curvature bounds, and there is no line
search. So each place depends on its surroundings alone, and tiles agree.
"""

from dataclasses import dataclass

import numpy as np

from ..optics.psf import Optics
from .canvas import Canvas
from .likelihood import Likelihood
from .mean_term import MeanTerm
from .nesterov import Nesterov

# Of the roughness, times the fifth root of T. That is near the best from 20 to 500 frames, on thin
# and on wide structures.
STRENGTH = 0.019
_ROUNDS = 4
_BACKGROUND_ROUND = 1  # It is slow to fit, and quick to settle.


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
    haze: np.ndarray,
    noise: np.ndarray,
    optics: Optics,
    margin: int,
    strength: float,
) -> Refined:
    """`sparse` is CEL0's r at `PHASES` fine pixels to a camera pixel, beside `haze` and `noise`."""
    canvas, reach = Canvas(frames.usable, margin), frames.lags.shape[1] - 1
    unit = float((frames.lags[:, 0, reach] * frames.usable).max()) or 1.0
    level = float(np.median(frames.mean))
    likelihood = Likelihood(canvas, frames.lags / np.float32(unit), noise / unit, optics)
    mean = MeanTerm(likelihood, (frames.mean - level) / unit**0.5, frames.count, optics.skirt)
    start = canvas.place_fine(sparse / np.float32(unit)), canvas.extend(haze / np.float32(unit))
    descent = Nesterov(likelihood, mean, start, frames.independent)
    # More frames show finer detail, which takes more steps to draw.
    advances = int(np.clip(round(frames.independent**0.25), 3, 4))
    for n in range(_ROUNDS):
        descent.prepare(strength / frames.independent**0.2, n == _BACKGROUND_ROUND)
        for _ in range(advances):
            descent.advance()
    variance = descent.realised()
    inside, scale = canvas.region(), np.float32(unit**0.5)
    ratio = mean.ratio * scale
    return Refined(
        variance=canvas.take_fine(variance) * np.float32(unit),
        noise=likelihood.noise[inside] * unit,
        ratio=ratio[inside] / unit,
        background=(scale * mean.background + ratio * (descent.haze_light + mean.halo))[inside]
        + np.float64(level),
        evidence=descent.evidence()[canvas.region(margin)],
    )

"""From CEL0's sparse r to the intensity x that makes the frames likeliest.

Least squares takes every entry of R as equally sure, and so draws its errors as lace. This step
minimises the covariance's term, the mean frame's and the roughness together. Where the dyes blink
faintly the first has no say, and what is left is a regularised deconvolution.
"""

from dataclasses import dataclass

import numpy as np

from .._core.roughness import PHASES
from ..optics.forward import ForwardModel
from ..optics.phases import FINE, Blur
from ..optics.psf import Optics
from .canvas import Canvas, over_phases
from .covariance_term import CovarianceTerm
from .mean_term import MeanTerm
from .nesterov import Nesterov, Point, Unknown
from .roughness import Roughness
from .survey import Survey
from .tile_model import TileModel


@dataclass(frozen=True)
class Frames:
    """What step 1 needs of a tile. `independent` counts the frames' worth of blinking."""

    lags: np.ndarray
    usable: np.ndarray
    count: int
    freedom: int
    independent: float


@dataclass(frozen=True)
class Start:
    """Variances, in counts². CEL0's `sparse` r has `PHASES` fine pixels to a camera pixel."""

    noise: np.ndarray
    haze: np.ndarray
    sparse: np.ndarray | None = None


class Refinement:
    """One tile's objective and its solver. Within it, counts are multiples of the survey's unit.

    noise : a first estimate of the mean frame's, with its fixed pattern.
    """

    def __init__(
        self, frames: Frames, survey: Survey, start: Start, optics: Optics, margin: int
    ) -> None:
        self.canvas = canvas = Canvas(frames.usable, margin)
        self.forward = ForwardModel.of(optics)
        self.model = model = TileModel(canvas, self.forward, frames.lags.shape[1] - 1)
        self.survey = survey = survey.each(canvas.extend)
        scale = np.float32(survey.unit**-2)
        self.covariance = covariance = CovarianceTerm(
            model, frames.lags * scale, start.noise * scale, survey.blinking, frames.independent
        )
        self.mean = MeanTerm(model, survey, lambda: covariance.noise / frames.count)
        self.noise = np.sqrt(np.maximum(covariance.noise / frames.count, survey.grain**2))
        self.roughness = Roughness(canvas, optics.blur, self.noise, 0)
        self.point = self._first_point(start, scale)
        self.solver = Nesterov([covariance, self.mean], self.roughness, self.point, canvas.free)

    def solve(self, strength: float, rounds: int, steps: int) -> None:
        """Go on under a prior of this strength."""
        self.roughness.strength = strength
        for _ in range(rounds):
            self.solver.round(steps)

    def favour_gratings(self, normals: np.ndarray) -> None:
        """Given n·nᵀ from `find_periods`, let neither the prior nor the mean frame flatten them."""
        self.roughness.relax_across(normals)
        self.mean.gratings = normals[0] + normals[1]

    @property
    def intensity(self) -> np.ndarray:
        """x, with the margin."""
        return self.canvas.take_fine(self.point["emitters"].root) ** 2

    def _first_point(self, start: Start, scale: np.float32) -> Point:
        """The mean frame's light, as far as CEL0 found it to blink or could not have, or fills."""
        canvas = self.canvas
        survey = self.survey
        blur = self.model.blur
        image = self.forward.fine
        seen = canvas.seen
        above = survey.mean - survey.floor
        light = (np.clip(above, 0, survey.ceiling) + self.noise / 2) * seen
        coverage = (image.adjoint(seen) + 1e-6) / over_phases(canvas.free + 1e-20)
        emitters = image.adjoint(light) / coverage / PHASES**2
        emitters *= image.adjoint(light / (image(emitters) + 1e-9)) / coverage
        if start.sparse is not None:
            melt = Blur(FINE, FINE, ((blur / 2) ** 2,) * 2, PHASES**-2, 3)
            found = melt(canvas.place_fine(start.sparse * scale)) / over_phases(survey.blinking)
            found += over_phases(survey.unseen / PHASES**2)
            found += over_phases(survey.filled) * emitters
            emitters = np.minimum(emitters, found)
        haze = canvas.extend(start.haze * scale)
        glow = np.maximum(canvas.average(above - image(emitters), 2 * blur), 0)
        glow *= 1 - survey.filled
        images = {"emitters": emitters, "haze": haze * canvas.free, "glow": glow * canvas.free}
        return {name: Unknown(one) for name, one in images.items()}

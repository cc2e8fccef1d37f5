"""From CEL0's sparse r to the intensity x that makes the frames likeliest.

Least squares weighs every entry of R alike, and so draws its errors as a fine false network. This
step minimises the covariance's term, the mean frame's and the roughness together. Where the dyes
blink faintly the first term is flat, and what is left is a regularised deconvolution.
"""

from dataclasses import dataclass

import numpy as np

from .._core.roughness import PHASES
from ..optics.forward import ForwardModel
from ..optics.optics import Optics
from ..optics.phases import FINE, Blur
from .covariance_term import CovarianceTerm
from .initial_estimates import InitialEstimates
from .mean_term import MeanTerm
from .nesterov import Nesterov, Point, Unknown
from .padded_grid import PaddedGrid, over_phases
from .roughness import Roughness
from .tile_model import TileModel

_GOOD_CORE = 0.85  # the share of an Airy pattern's light in its core


@dataclass(frozen=True)
class TileStatistics:
    """What step 1 needs of a tile. `independent` counts the frames' worth of blinking."""

    lags: np.ndarray
    usable: np.ndarray
    count: int
    degrees_of_freedom: int
    independent: float


@dataclass(frozen=True)
class InitialVariances:
    """Variances, in counts². CEL0's `sparse` r has `PHASES` fine pixels to a camera pixel."""

    noise: np.ndarray
    defocused_variance: np.ndarray
    sparse: np.ndarray | None = None


class Refinement:
    """One tile's objective and its solver. Within it, counts are multiples of `initial.unit`.

    noise : a first estimate of the mean frame's standard deviation, with its fixed pattern.
    """

    def __init__(
        self,
        frames: TileStatistics,
        initial: InitialEstimates,
        start: InitialVariances,
        optics: Optics,
        margin: int,
    ) -> None:
        self.grid = grid = PaddedGrid(frames.usable, margin)
        self.forward = forward = ForwardModel.of(optics)
        reach = frames.lags.shape[1] - 1
        self.model = model = TileModel(
            grid, optics, (forward.for_covariance, forward.defocused), reach
        )
        self.initial = initial = initial.each(grid.extend)
        scale = np.float32(initial.unit**-2)
        self.covariance = covariance = CovarianceTerm(
            model, frames.lags * scale, start.noise * scale, initial, frames.independent
        )
        of_mean = TileModel(grid, optics, (forward.for_mean, forward.defocused), reach)
        self.mean = MeanTerm(of_mean, initial, lambda: covariance.noise / frames.count)
        self.noise = np.sqrt(np.maximum(covariance.noise / frames.count, initial.noise_std**2))
        self.roughness = Roughness(grid, optics.psf_sigma, self.noise, 0)
        self.point = self._first_point(start, scale)
        self.solver = Nesterov([covariance, self.mean], self.roughness, self.point, grid.free)

    def solve(self, regularisation: float, rounds: int, steps: int) -> None:
        """Continue from the present point, with this regularisation weight."""
        # Heavier wings than a good lens's take light from fine detail, and α would outweigh it.
        # Without a bead the PSF is then less sure too, which a weaker prior would draw.
        optics = self.forward.optics
        detail = min(optics.core_flux / _GOOD_CORE, 1) if optics.whole_psf.measured else 1
        self.roughness.regularisation = regularisation * detail
        for _ in range(rounds):
            self.solver.round(steps)

    def relax_for_gratings(self, normals: np.ndarray) -> None:
        """Given n·nᵀ from `find_periods`, let neither the prior nor the mean frame flatten them."""
        self.roughness.relax_across(normals)
        self.mean.gratings = normals[0] + normals[1]

    @property
    def intensity(self) -> np.ndarray:
        """x, with the margin."""
        return self.grid.take_fine(self.point["emitters"].root) ** 2

    def _first_point(self, start: InitialVariances, scale: np.float32) -> Point:
        """x is the mean frame's light, capped at CEL0's r / κ plus any hidden light or fill."""
        grid = self.grid
        initial = self.initial
        psf_sigma = self.model.psf_sigma
        image = self.forward.fine
        has_data = grid.has_data
        above = initial.mean - initial.background
        light = (np.clip(above, 0, initial.max_blinking_light) + self.noise / 2) * has_data
        coverage = (image.adjoint(has_data) + 1e-6) / over_phases(grid.free + 1e-20)
        emitters = image.adjoint(light) / coverage / PHASES**2
        emitters *= image.adjoint(light / (image(emitters) + 1e-9)) / coverage
        if start.sparse is not None:
            widen = Blur(FINE, FINE, ((psf_sigma / 2) ** 2,) * 2, PHASES**-2, 3)
            found = widen(grid.place_fine(start.sparse * scale)) / over_phases(initial.blinking)
            found += over_phases(initial.hidden_light / PHASES**2)
            found += over_phases(initial.filled) * emitters
            emitters = np.minimum(emitters, found)
        defocused_variance = grid.extend(start.defocused_variance * scale)
        defocused_light = np.maximum(grid.average(above - image(emitters), 2 * psf_sigma), 0)
        defocused_light *= 1 - initial.filled
        images = {
            "emitters": emitters,
            "defocused_variance": defocused_variance * grid.free,
            "defocused_light": defocused_light * grid.free,
        }
        return {name: Unknown(one) for name, one in images.items()}

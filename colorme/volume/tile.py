"""One tile of a volume, from its planes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..optics.bands import even_slices
from ..optics.depth import NYQUIST_STEP, DepthPsf
from ..optics.tiles import Span, Tile
from .fit import LayerProblem
from .guide import binned, coarse_factor, floor_of, in_detail, sharpened_in_depth
from .imaging import Spots
from .layers import Layers
from .misfit import Misfit
from .planes import Planes

_OVERLAP = 4  # PSF widths
_STEPS = (55, 120)  # the fewest and the most
_MOST_VOXELS = 1_200_000  # of a tile, in camera pixels times layers
_BYTES_PER_VOXEL = 20  # of the fine grid


@dataclass(frozen=True, eq=False)
class DepthModel:
    """All that the tiles share. `sparsity` and `steps` are as in `LayerProblem.solve`."""

    spots: Spots
    sparsity: float = 0.0
    steps: int = _STEPS[0]
    only_blinking: bool = False

    @property
    def layers(self) -> Layers:
        return self.spots.layers


@dataclass(frozen=True, eq=False)
class TileFit:
    """`drawn` and `residual` add up to the mean frames, less their smooth background.

    beyond : the part of `drawn` that comes from beyond the stack.
    """

    intensity: np.ndarray
    drawn: np.ndarray
    residual: np.ndarray
    beyond: np.ndarray


@dataclass(frozen=True, eq=False)
class Posed:
    """The fit's `problem`, with the `guide` and the `floor` that its start is the sum of."""

    problem: LayerProblem
    guide: np.ndarray
    floor: np.ndarray


def steps_for(problem: LayerProblem, psf: DepthPsf) -> int:
    """Later steps restore what the lens passes ever more weakly, so only much light bears many."""
    misfit = problem.misfit
    contrast = np.percentile(abs(misfit.without_background(problem.means) * misfit.weights), 99)
    # A section passes detail in depth far better, so the same is restored sooner.
    thinness = psf.axial_fwhm / replace(psf, section=None).axial_fwhm
    return int(thinness**2 * np.clip(0.85 * contrast, *_STEPS))


def pose(planes: Planes, model: DepthModel, sampling: float | None = None) -> Posed:
    spots = model.spots
    factor = coarse_factor(planes.upsample, spots.fwhm)
    guide = sharpened_in_depth(planes.pictures, model.layers, model.layers.axial_fwhm)
    coarse = binned(guide, factor)
    floor = floor_of(coarse, spots.fwhm * planes.upsample / factor)
    problem = LayerProblem(coarse + floor, planes.means, Misfit(planes.weights, spots, sampling))
    return Posed(problem, guide, floor)


def solve_tile(planes: Planes, model: DepthModel, watch: Callable[..., None] | None) -> TileFit:
    kept = model.layers.kept
    if not (planes.pictures.any() and planes.weights.any()):
        nothing = np.zeros((kept.stop - kept.start, *planes.pictures.shape[1:]), np.float32)
        left = Misfit(planes.weights, model.spots).without_background(planes.means)
        return TileFit(nothing, 0 * left, left * (planes.weights > 0), 0 * left)
    z_step = np.median(np.diff(model.layers.foci))
    posed = pose(planes, model, z_step / (NYQUIST_STEP * model.layers.axial_fwhm))
    fit = posed.problem.solve(model.spots, model.sparsity, model.steps, watch)
    intensity = posed.guide[kept]
    for layer, light, floor in zip(intensity, fit.light[kept], posed.floor[kept], strict=True):
        layer[:] = in_detail(light, layer, floor)
    if model.only_blinking:
        intensity *= planes.pictures.any(axis=0)
    images = fit.blurred, planes.means - fit.blurred, fit.beyond
    drawn, residual, beyond = map(posed.problem.misfit.without_background, images)
    return TileFit(intensity, drawn, residual * (planes.weights > 0), beyond)


def volume_tiles(shape: tuple[int, ...], spots: Spots, side: int) -> list[Tile]:
    """They follow from the stack and the settings, never from the workers."""
    overlap = math.ceil(_OVERLAP * spots.fwhm)
    side = min(side, max(math.isqrt(_MOST_VOXELS // len(spots.layers.places)), 4 * overlap))

    def spans(size: int) -> list[Span]:
        cores = even_slices(size, math.ceil(size / side))
        return [
            Span(max(one.start - overlap, 0), one.start, one.stop, min(one.stop + overlap, size))
            for one in cores
        ]

    return [Tile(y, x) for y, x in product(spans(shape[0]), spans(shape[1]))]


def tile_bytes(tiles: list[Tile], layers: int, upsample: int) -> int:
    area = max((one.y.stop - one.y.start) * (one.x.stop - one.x.start) for one in tiles)
    return area * layers * max(upsample, 4) ** 2 * _BYTES_PER_VOXEL

"""One tile of a volume, from its planes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..optics.bands import even_slices
from ..optics.depth import NYQUIST_STEP, sectioned
from ..optics.tiles import Span, Tile
from .fit import Bodies, LayerProblem
from .guide import binned, coarse_factor, enlarged, floor_of, in_detail, sharpened_in_depth
from .imaging import Spots
from .layers import Layers
from .misfit import Background, Misfit
from .planes import Planes

_OVERLAP = 4  # PSF widths
_STEPS = 120
_LEAST = 1e-5  # of the bodies' mean light, which any voxel starts with
_MOST_VOXELS = 1_200_000  # of a tile, in camera pixels times layers
_BYTES_PER_VOXEL = 24  # of the fine grid


@dataclass(frozen=True, eq=False)
class DepthModel:
    """All that the tiles share. `sparsity` is as in `LayerProblem.solve`."""

    spots: Spots
    sparsity: float = 0.0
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


def pose(planes: Planes, model: DepthModel, sampling: float | None = None) -> Posed:
    spots = model.spots
    factor = coarse_factor(planes.upsample, spots.fwhm)
    layers = model.layers
    # A picture is the sample under a Gaussian of the axial FWHM.
    guide = sharpened_in_depth(planes.pictures, sectioned(layers.defocus, layers.axial_fwhm))
    coarse = binned(guide, factor)
    q = planes.upsample // factor
    floor = floor_of(coarse, spots.fwhm * q)
    bodies = None
    if planes.bodies is not None and planes.bodies.any():
        density, image = planes.bodies.swapaxes(0, 1)
        light = np.tensordot(layers.from_planes, [enlarged(one, q) / q**2 for one in density], 1)
        floor += light + _LEAST * light.mean()
        bodies = Bodies(light, image)
    misfit = Misfit(planes.weights, spots, sampling)
    problem = LayerProblem(coarse + floor, planes.means, misfit, bodies)
    return Posed(problem, guide, floor)


def solve_tile(planes: Planes, model: DepthModel, watch: Callable[..., None] | None) -> TileFit:
    kept = model.layers.kept
    if not (planes.drawn.any() and planes.weights.any()):
        nothing = np.zeros((kept.stop - kept.start, *planes.pictures.shape[1:]), np.float32)
        left = Background(planes.shape, model.spots.fwhm).removed(planes.means)
        return TileFit(nothing, 0 * left, left * (planes.weights > 0), 0 * left)
    z_step = np.median(np.diff(model.layers.foci))
    posed = pose(planes, model, z_step / (NYQUIST_STEP * model.layers.axial_fwhm))
    fit = posed.problem.solve(model.spots, model.sparsity, _STEPS, watch)
    intensity = posed.guide[kept]
    for layer, light, floor in zip(intensity, fit.light[kept], posed.floor[kept], strict=True):
        layer[:] = in_detail(light, layer, floor)
    if model.only_blinking:
        intensity *= planes.drawn
    images = fit.blurred, planes.means - fit.blurred, fit.beyond
    drawn, residual, beyond = map(posed.problem.misfit.background.removed, images)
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

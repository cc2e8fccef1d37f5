"""Step 1 as published: CEL0 alone."""

from ..intensity.first_fit import fit_mean
from ..optics.forward import ForwardModel
from ..optics.optics import Optics
from ..optics.tiles import margin_of
from ..refine.refine import TileStatistics
from ..settings import Settings
from ..support.fit import SupportFit
from ..support.sparse import find_tile_support, with_defaults
from ..workers.pool import Workers
from .job import CalibratedMovie
from .tiled_support import SupportWithImages, solve_tiles


def find_unrefined_support(data: CalibratedMovie, workers: Workers) -> SupportFit:
    sums = data.sums
    settings = with_defaults(data.settings, data.model, sums.log.degrees_of_freedom)
    found, images = solve_tiles(data, settings, workers, _solve_tile)
    return SupportFit(
        variance=found.variance,
        noise=found.noise,
        centroids=found.centroids,
        converged=found.converged,
        fit=fit_mean(sums.mean, images["blurred"], found.noise, sums.frames, data.model),
        model=data.model,
        margin=margin_of(data.optics, settings),
        chosen=settings,
    )


def _solve_tile(
    statistics: TileStatistics, optics: Optics, margin: int, settings: Settings
) -> SupportWithImages:
    found = find_tile_support(
        statistics.lags, statistics.degrees_of_freedom, optics, margin, settings
    )
    imaging = ForwardModel.of(optics).imaging(found.noise.shape, settings.upsample, margin)
    return found, {"blurred": imaging.blur(found.variance)}

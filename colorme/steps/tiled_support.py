"""Step 1 over a whole frame, tile by tile."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..optics.tiles import Tile, layout, margin_of
from ..refine.refine import TileStatistics
from ..settings import Settings
from ..support.sparse import TileSupport, lags_needed
from ..workers.pool import Workers
from .job import CalibratedMovie
from .memory import release_memory

# A support, and named images on the camera's grid that go with it.
SupportWithImages = tuple[TileSupport, dict[str, np.ndarray]]


def solve_tiles(
    data: CalibratedMovie,
    settings: Settings,
    workers: Workers,
    solve: Callable[..., SupportWithImages],
    more_arguments: Callable[[Tile], tuple[Any, ...]] = lambda _: (),
) -> SupportWithImages:
    """Call solve(statistics, optics, margin, settings, *more_arguments(tile)) on every tile."""
    sums = data.sums
    shape = sums.mean.shape
    q = settings.upsample
    margin = margin_of(data.optics, settings)
    max_lag = min(data.max_lag, lags_needed(data.optics, settings))
    variance = np.zeros([(size + 2 * margin) * q for size in shape], np.float32)
    centroids = np.zeros(variance.shape, np.complex64) if settings.merge else None
    images: dict[str, np.ndarray] = {}
    counts = sums.frames, sums.log.degrees_of_freedom, sums.independent_frames

    def arguments(tile: Tile) -> tuple[Any, ...]:
        statistics = TileStatistics(
            sums.lags(max_lag, *tile.slices), tile.cut(data.usable), *counts
        )
        return statistics, data.model_at(tile.slices), margin, settings, *more_arguments(tile)

    def paste(tile: Tile, outcome: SupportWithImages) -> bool:
        found, parts = outcome
        data.join(tile, variance, found.variance, q, margin)
        for name, part in {"noise": found.noise, **parts}.items():
            if name not in images:
                images[name] = np.zeros(shape)
            data.join(tile, images[name], part)
        if centroids is not None and found.centroids is not None:
            tile.paste(centroids, found.centroids, q, margin)
        return found.converged

    tiles = layout(shape, data.optics, settings)
    release_memory(shape)
    outcomes = workers.map("support", solve, tiles, arguments)
    # In order, so that sums round alike whatever the workers.
    converged = [paste(*pair) for pair in zip(tiles, outcomes, strict=True)]
    sums.held = None  # Nothing needs the further lags again.
    release_memory(shape)
    return TileSupport(variance, images.pop("noise"), centroids, all(converged)), images

"""Step 1 over a whole frame, tile by tile."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.roughness import PHASES
from ..covariance.mask import filled
from ..intensity.first_fit import fit_mean
from ..intensity.skirt import account_for_mean
from ..optics.operators import Imaging
from ..optics.psf import Optics
from ..optics.tiles import Tile, layout, margin_of
from ..settings import Settings
from ..support.fit import SupportFit
from ..support.haze import split_haze
from ..support.outline import outline, regrid
from ..support.refine import STRENGTH, Frames, refine
from ..support.sparse import (
    TileSupport,
    default_ridge,
    find_tile_support,
    lags_needed,
    with_defaults,
)
from .job import Calibrated
from .workers import Workers

_START = 2  # fine pixels to a camera pixel
_ROUGHLY = 100.0  # times the tolerance
_Images = dict[str, np.ndarray]


def find_variance(data: Calibrated, workers: Workers) -> SupportFit:
    sums, model, freedom = data.sums, data.model, data.sums.log.freedom
    settings = with_defaults(data.settings, model, freedom)
    shape, q, margin = sums.mean.shape, settings.upsample, margin_of(data.optics, settings)
    tiles = layout(shape, data.optics, settings)
    max_lag = min(sums.max_lag, lags_needed(data.optics, settings))
    variance = np.zeros([(size + 2 * margin) * q for size in shape], np.float32)
    centroids = np.zeros(variance.shape, np.complex64) if settings.merge else None
    whole_mean = filled(sums.mean, data.usable)
    images: _Images = {}
    converged, independent = True, sums.independent_frames

    def job(tile: Tile) -> tuple[Any, ...]:
        lags, mean, usable = (
            sums.lags(max_lag, *tile.slices),
            tile.cut(whole_mean),
            tile.cut(data.usable),
        )
        return (
            Frames(lags, mean, usable, sums.frames, freedom, independent),
            model,
            margin,
            settings,
        )

    task = _refined if settings.refined else _sparse
    for tile, (found, parts) in workers.over(tiles, "support", task, job):
        tile.paste(variance, found.variance, q, margin)
        for name, part in {"noise": found.noise, **parts}.items():
            tile.paste(images.setdefault(name, np.zeros(shape)), part)
        if centroids is not None and found.centroids is not None:
            tile.paste(centroids, found.centroids, q, margin)
        converged &= found.converged
    noise = images.pop("noise")
    if settings.refined:
        fit = account_for_mean(
            whole_mean, data.usable, scatter=noise / sums.frames, optics=model, **images
        )
    else:
        fit = fit_mean(sums.mean, images["blurred"], noise, sums.frames, model)
    return SupportFit(variance, noise, centroids, converged, fit, model, margin, settings)


def _sparse(
    frames: Frames, optics: Optics, margin: int, settings: Settings
) -> tuple[TileSupport, _Images]:
    found = find_tile_support(frames.lags, frames.freedom, optics, margin, settings)
    imaging = Imaging.of(found.noise.shape, optics.sigma, settings.upsample, margin)
    return found, {"blurred": imaging.blur(found.variance)}


def _refined(
    frames: Frames, optics: Optics, margin: int, settings: Settings
) -> tuple[TileSupport, _Images]:
    """CEL0, the refinement and the outline. The data hold no more than a grid of `PHASES` shows."""
    assert settings.ridge is not None
    # CEL0 has only to start the refinement and to say what is significant, so it may be coarse.
    start = replace(settings, upsample=_START, tolerance=min(_ROUGHLY * settings.tolerance, 0.1))
    clear, haze = split_haze(frames.lags, optics)
    sparse = find_tile_support(clear, frames.freedom, optics, margin, start)
    seed = regrid(sparse.variance, _START, PHASES)
    smoothing = np.clip(settings.ridge / default_ridge(frames.freedom, PHASES), 0.1, 100)
    refined = refine(frames, seed, haze, sparse.noise, optics, margin, STRENGTH * float(smoothing))
    variance = outline(
        refined.variance,
        seed,
        refined.evidence,
        margin,
        optics.blur,
        settings.lam**0.5,
        settings.upsample,
    )
    imaging = Imaging.of(frames.mean.shape, optics.sigma, settings.upsample, margin)
    light = refined.ratio * imaging.blur(variance)
    images = {"light": light, "background": refined.background, "ratio": refined.ratio}
    return replace(sparse, variance=variance, noise=refined.noise), images

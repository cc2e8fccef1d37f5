"""Step 1 over a whole frame, tile by tile."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.roughness import PHASES
from ..covariance.mask import filled
from ..intensity.first_fit import fit_mean
from ..intensity.refined_fit import account_for_mean
from ..optics.forward import ForwardModel
from ..optics.psf import Optics
from ..optics.tiles import Tile, layout, margin_of
from ..refine.refine import Frames
from ..refine.survey import Survey, survey_frame
from ..refine.tile import refine_tile
from ..settings import Settings
from ..support.fit import Basis, MeanFit, SupportFit, signal_to_noise
from ..support.sparse import (
    TileSupport,
    default_ridge,
    find_tile_support,
    lags_needed,
    with_defaults,
)
from ..support.thresholds import EVIDENCE
from ..workers.pool import Workers
from .job import Calibrated
from .memory import give_back
from .strength import choose_strength

_Images = dict[str, np.ndarray]
_Found = tuple[TileSupport, _Images]


def find_variance(data: Calibrated, workers: Workers) -> SupportFit:
    sums, model = data.sums, data.model
    settings, basis = with_defaults(data.settings, model, sums.log.freedom), None
    if settings.refined:
        found, fit, basis = _refined(data, settings, workers)
    else:
        found, images = _over_tiles(data, settings, workers, _sparse, lambda _: ())
        fit = fit_mean(sums.mean, images["blurred"], found.noise, sums.frames, model)
    parts = found.variance, found.noise, found.centroids, found.converged
    return SupportFit(*parts, fit, model, margin_of(data.optics, settings), settings, basis)


def _refined(
    data: Calibrated, settings: Settings, workers: Workers
) -> tuple[TileSupport, MeanFit, Basis]:
    assert settings.ridge is not None
    sums, usable, freedom = data.sums, data.usable, data.sums.log.freedom
    mean, blur = filled(sums.mean, usable), data.model.blur
    survey = survey_frame(
        mean,
        sums.lags(1),
        usable,
        freedom,
        blur,
        workers.map_here,
        data.model.wing_flux,
        data.thick,
    )
    strength, origin = choose_strength(data, survey, workers)
    scale = float(np.clip(settings.ridge / default_ridge(freedom, PHASES), 0.1, 100))
    found, images = _over_tiles(
        data, settings, workers, refine_tile, lambda tile: (survey.each(tile.cut), scale * strength)
    )
    fit = account_for_mean(
        mean=survey.level + survey.unit * survey.mean.astype(float),
        usable=usable,
        light=images["light"],
        background=images["background"],
        filled=survey.filled,
        ratio=1 / (survey.unit * survey.blinking.astype(float)),
        scatter=found.noise / sums.frames,
        optics=data.model,
        mapper=workers.map_here,
    )
    basis = Basis(
        strength=strength,
        origin=origin,
        scale=scale,
        significance=survey.significance,
        fluctuation=signal_to_noise(images["blinking"], found.noise),
        contrast=signal_to_noise(images["light"], np.sqrt(images["white"])),
        beads=survey.beads > survey.grain,
        clear_contrast=_clear_contrast(images["light"], found.noise / sums.frames, survey),
        filled=float((survey.filled * images["light"]).sum() / (images["light"].sum() or 1)),
        unbounded=survey.unbounded,
        faint=_faint_part(images["light"], np.sqrt(images["white"]), survey.faint),
    )
    return found, fit, basis


def _faint_part(light: np.ndarray, noise: np.ndarray, faint: np.ndarray) -> tuple[float, float]:
    """The share of the drawn area that is `faint`, and its light over the noise."""
    drawn = light > noise / EVIDENCE
    share = float(faint.sum(where=drawn) / max(np.count_nonzero(drawn), 1))
    return share, signal_to_noise(light * faint, noise * faint)


def _clear_contrast(light: np.ndarray, scatter: np.ndarray, survey: Survey) -> float:
    """Zero if no pattern shows. The model's misfit about doubles the variance that is left."""
    if (survey.grain * survey.unit) ** 2 < 2 * np.median(scatter):
        return 0.0
    return signal_to_noise(light, np.sqrt(2 * np.maximum(scatter, 0)))


def _over_tiles(
    data: Calibrated,
    settings: Settings,
    workers: Workers,
    task: Callable[..., _Found],
    more: Callable[[Tile], tuple[Any, ...]],
) -> _Found:
    """Run `task` on each tile's frames, optics, margin, settings and `more`; join what it gives."""
    sums = data.sums
    shape, q, margin = sums.mean.shape, settings.upsample, margin_of(data.optics, settings)
    max_lag = min(sums.max_lag, lags_needed(data.optics, settings))
    variance = np.zeros([(size + 2 * margin) * q for size in shape], np.float32)
    centroids = np.zeros(variance.shape, np.complex64) if settings.merge else None
    images: _Images = {}
    counts, lock = (sums.frames, sums.log.freedom, sums.independent_frames), threading.Lock()

    def job(tile: Tile) -> tuple[Any, ...]:
        frames = Frames(sums.lags(max_lag, *tile.slices), tile.cut(data.usable), *counts)
        return frames, data.model, margin, settings, *more(tile)

    def keep(tile: Tile, outcome: _Found) -> bool:
        found, parts = outcome
        tile.paste(variance, found.variance, q, margin)
        for name, part in {"noise": found.noise, **parts}.items():
            with lock:
                image = images[name] = images[name] if name in images else np.zeros(shape)
            tile.paste(image, part)
        if centroids is not None and found.centroids is not None:
            tile.paste(centroids, found.centroids, q, margin)
        return found.converged

    tiles = layout(shape, data.optics, settings)
    give_back(shape)
    converged = all([*workers.map("support", task, tiles, job, keep)])
    sums.held = None  # Nothing needs the further lags again.
    give_back(shape)
    return TileSupport(variance, images.pop("noise"), centroids, converged), images


def _sparse(frames: Frames, optics: Optics, margin: int, settings: Settings) -> _Found:
    found = find_tile_support(frames.lags, frames.freedom, optics, margin, settings)
    imaging = ForwardModel.of(optics).imaging(found.noise.shape, settings.upsample, margin)
    return found, {"blurred": imaging.blur(found.variance)}

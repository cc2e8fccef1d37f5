"""The two steps over a whole frame, tile by tile."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..intensity.fit import IntensityFit
from ..intensity.quadratic import solve_intensity
from ..optics.operators import Imaging
from ..optics.psf import Optics
from ..optics.tiles import PATCH, Tile, layout, margin_of
from ..optics.width import Measured
from ..settings import Settings
from ..support.background import fit_mean, refit_background
from ..support.fit import SupportFit
from ..support.refine import refine_variance
from ..support.sparse import TileSupport, find_tile_support, lags_needed, with_defaults
from .job import Calibrated
from .workers import Workers

T = TypeVar("T")

_AGREEING_WIDTHS = (0.995, 1.016)  # of the measured one; too narrow harms more than too wide
# The measured width is heeded if its standard error is small, or it is that many errors away.
_PRECISE = (0.012, 0.025)
_SURELY_APART = (2.0, 3.5)
_LEEWAY = (1.065, 1.25)
_LEAST_MU = 0.01
_MU_PER_DOUBT = 10.0
_BACKGROUND_ROUNDS = 3
_SECANT_STEPS = 30


def find_variance(data: Calibrated, workers: Workers) -> SupportFit:
    sums, optics, measured, settings = data.sums, data.optics, data.measured, data.settings
    shape, q, margin = sums.mean.shape, settings.upsample, margin_of(optics, settings)
    tiles, max_lag = (
        layout(shape, optics, settings),
        min(sums.max_lag, lags_needed(optics, settings)),
    )
    model, mean_optics = _model_optics(optics, measured if settings.refine else None)
    haze = measured.haze if measured else 0
    settings = with_defaults(settings, model, sums.log.freedom, haze)
    variance = np.zeros([(size + 2 * margin) * q for size in shape], np.float32)
    centroids = np.zeros(variance.shape, np.complex64) if settings.merge else None
    blurred, noise, converged = np.zeros(shape), np.zeros(shape), True

    def support_job(tile: Tile) -> tuple[Any, ...]:
        lags = sums.lags(
            max_lag, slice(tile.y.start, tile.y.stop), slice(tile.x.start, tile.x.stop)
        )
        return lags, sums.log.freedom, model, mean_optics, margin, settings

    for tile, (found, seen) in _over(tiles, "support", _support_of, support_job, workers):
        tile.paste(variance, found.variance, q, margin)
        tile.paste(blurred, seen)
        tile.paste(noise, found.noise)
        if centroids is not None and found.centroids is not None:
            tile.paste(centroids, found.centroids, q, margin)
        converged &= found.converged
    fit = fit_mean(sums.mean, blurred, noise, sums.frames, optics)
    if settings.refine and not settings.merge:
        rough, variance = variance, np.zeros_like(variance)

        def refine_job(tile: Tile) -> tuple[Any, ...]:
            imaging = Imaging.of(tile.cut(noise).shape, mean_optics.sigma, q, margin)
            return tile.cut(rough, q, margin), fit.cut(tile), sums.frames, imaging

        for tile, refined in _over(tiles, "refining", refine_variance, refine_job, workers):
            tile.paste(variance, refined, q, margin)
    return SupportFit(variance, noise, centroids, converged, fit, mean_optics, margin, settings)


def _support_of(
    lags: np.ndarray,
    freedom: int,
    optics: Optics,
    mean_optics: Optics,
    margin: int,
    settings: Settings,
) -> tuple[TileSupport, np.ndarray]:
    found = find_tile_support(lags, freedom, optics, margin, settings)
    imaging = Imaging.of(found.noise.shape, mean_optics.sigma, settings.upsample, margin)
    return found, imaging.blur(found.variance)


def _model_optics(optics: Optics, measured: Measured | None) -> tuple[Optics, Optics]:
    """The Gaussians that stand for the PSF in the covariance's fit and in the mean frame's.

    An FWHM does not settle a PSF's shape: the Gaussian that best fits an Airy pattern is 6%
    narrower than it. So the measured width may move the given one that far. The mean frame is so
    free of noise that a width 2% out changes every filament's thickness; there it may go further.
    """
    if measured is None:
        return optics, optics
    given, seen = np.array(optics.fwhm), np.multiply(measured.fwhm, optics.pixel_size)
    best = np.clip(given, *np.multiply.outer(_AGREEING_WIDTHS, seen))
    errors_apart = abs(np.log(seen / given)) / max(measured.error, 1e-6)
    heed = np.maximum(
        np.interp(errors_apart, _SURELY_APART, (0, 1)), np.interp(measured.error, _PRECISE, (1, 0))
    )
    best = given + heed * (best - given)
    shaped, mean = (np.clip(best, given / factor, given * factor) for factor in _LEEWAY)
    return replace(optics, fwhm=tuple(shaped.tolist())), replace(optics, fwhm=tuple(mean.tolist()))


def fit_intensities(data: Calibrated, found: SupportFit, workers: Workers) -> IntensityFit:
    sums, optics, settings = data.sums, data.optics, data.settings
    shape, q, margin = sums.mean.shape, settings.upsample, found.margin
    tiles = layout(shape, optics, settings)
    halo = found.fit.halo * settings.guided
    mean = found.fit.mean - halo if settings.guided else sums.mean
    mu = (
        _LEAST_MU + _MU_PER_DOUBT * found.fit.doubt
        if settings.mu is None
        else np.full(shape, settings.mu)
    )
    intensity, blurred = np.zeros_like(found.variance), np.zeros(shape)

    def explain(background: np.ndarray | float) -> float:
        """Fit every tile over this background, and give the mean of what is left."""
        light = mean - background

        def job(tile: Tile) -> tuple[Any, ...]:
            imaging = Imaging.of(tile.cut(mu).shape, found.mean_optics.sigma, q, margin)
            images = (tile.cut(image) for image in (light, found.fit.ratio, mu))
            return tile.cut(found.variance, q, margin), *images, imaging, settings

        for tile, (fine, seen) in _over(tiles, "intensity", _intensity_of, job, workers):
            tile.paste(intensity, fine, q, margin)
            tile.paste(blurred, seen)
        return float((light - blurred).mean())

    if settings.background == "smooth":
        background = found.fit.background
        explain(background)
        # Close points leave no empty pixels, and the first fit takes some of their light.
        for _ in range(_BACKGROUND_ROUNDS if settings.merge else 0):
            background = refit_background(mean, background, blurred, found.fit.error, optics.blur)
            explain(background)
    else:
        background = np.full(shape, _constant_background(explain, mean, settings))
    typical = float(np.average(mu, weights=blurred)) if blurred.any() else float(mu.mean())
    # The halo is the emitters' own light, so it counts toward their intensity.
    share = found.fit.skirt * settings.guided
    intensity *= np.float32(1 + share)
    typical = typical if settings.mu is None else settings.mu
    return IntensityFit(intensity, blurred + halo, background, typical, share / (1 + share))


def _intensity_of(
    variance: np.ndarray,
    light: np.ndarray,
    ratio: np.ndarray,
    mu: np.ndarray,
    imaging: Imaging,
    settings: Settings,
) -> tuple[np.ndarray, np.ndarray]:
    side = PATCH * settings.upsample if settings.guided and not settings.merge else 1
    intensity = solve_intensity(
        variance, light, ratio if settings.guided else None, mu, imaging, side, settings.tolerance
    )
    return intensity, imaging.blur(intensity)


def _constant_background(
    explain: Callable[[float], float], mean: np.ndarray, settings: Settings
) -> float:
    """The joint minimum over x and one b, where the mean residual vanishes or b meets its bound.

    The residual falls with b, piecewise linearly, so a few secant steps find it. That keeps the
    tiles independent. `explain` is last called with the level returned.
    """
    level = float(np.median(mean))
    # Counts that lie below the offset throughout have had a level taken off already.
    bound = settings.offset if level >= settings.offset else -np.inf
    close = 0.1 * settings.tolerance * float(mean.std())
    left, slope = explain(level), -1.0
    for _ in range(_SECANT_STEPS):
        step = max(level - left / slope, bound) - level
        if abs(step) <= close:
            break
        level, before, left = level + step, left, explain(level + step)
        slope = min((left - before) / step, -1e-3)
    return level


def _over(
    tiles: list[Tile],
    stage: str,
    task: Callable[..., T],
    job: Callable[[Tile], tuple[Any, ...]],
    workers: Workers,
) -> Iterator[tuple[Tile, T]]:
    return zip(tiles, workers.map(stage, task, map(job, tiles), len(tiles)), strict=True)

"""Step 2 over a whole frame, tile by tile."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..intensity.first_fit import refit_background
from ..intensity.fit import IntensityFit
from ..intensity.quadratic import solve_intensity
from ..optics.forward import ForwardModel
from ..optics.imaging import Imaging
from ..optics.tiles import Tile, layout
from ..settings import Settings
from ..support.fit import SupportFit
from ..workers.pool import Workers
from .job import CalibratedMovie
from .memory import release_memory

_LEAST_MU = 0.01
_MU_PER_ERROR = 10.0
_GUIDE_ERROR = 2.0  # times a patch's refined light: what a speck can grow by, whatever the misfit
_BACKGROUND_ROUNDS = 3
_SECANT_STEPS = 30


def fit_intensities(data: CalibratedMovie, found: SupportFit, workers: Workers) -> IntensityFit:
    sums = data.sums
    optics = data.optics
    settings = data.settings
    shape = sums.mean.shape
    q = settings.upsample
    margin = found.margin
    tiles = layout(shape, optics, settings)
    wings = found.fit.wings if settings.guided else 0.0
    mean = found.fit.mean - wings if settings.guided else sums.mean
    mu = (
        _LEAST_MU + _MU_PER_ERROR * found.fit.relative_error
        if settings.mu is None
        else np.full(shape, settings.mu)
    )
    release_memory(shape)
    intensity = np.zeros(found.variance.shape, np.float32)
    blurred = np.zeros(shape)
    # The wings are the emitters' own light, so they count toward their intensity.
    share = found.fit.wing_flux if settings.guided else 0.0

    def explain(background: np.ndarray | float) -> float:
        """Fit every tile over this background, and give the mean of what is left."""
        level = np.broadcast_to(background, shape)

        def job(tile: Tile) -> tuple[Any, ...]:
            imaging = ForwardModel.of(found.model).imaging(tile.cut(mu).shape, q, margin)
            light = tile.cut(mean) - tile.cut(level)
            images = (tile.cut(image) for image in (found.fit.ratio, mu, found.fit.error))
            return tile.cut(found.variance, q, margin), light, *images, imaging, settings

        def keep(tile: Tile, images: tuple[np.ndarray, np.ndarray]) -> None:
            tile.paste(intensity, images[0] * np.float32(1 + share), q, margin)
            tile.paste(blurred, images[1])

        list(workers.map("intensity", _intensity_of, tiles, job, keep))
        return float((mean - background - blurred).mean())

    if settings.background == "smooth":
        background = found.fit.background
        explain(background)
        # Close points leave no empty pixels, and the first fit takes some of their light.
        for _ in range(_BACKGROUND_ROUNDS if settings.merge else 0):
            background = refit_background(
                mean, background, blurred, found.fit.error, optics.psf_sigma
            )
            explain(background)
    else:
        background = np.full(shape, _constant_background(explain, mean, settings))
    typical = float(np.average(mu, weights=blurred)) if blurred.any() else float(mu.mean())
    typical = typical if settings.mu is None else settings.mu
    blurred += wings
    release_memory(shape)
    return IntensityFit(intensity, blurred, background, typical, share / (1 + share))


def _intensity_of(
    variance: np.ndarray,
    light: np.ndarray,
    ratio: np.ndarray,
    mu: np.ndarray,
    error: np.ndarray,
    imaging: Imaging,
    settings: Settings,
) -> tuple[np.ndarray, np.ndarray]:
    variant = settings.variant
    guide = None
    anchor = None
    side = 1
    if settings.guided:
        guide = ratio
        anchor = error / _GUIDE_ERROR**2 if variant.anchors_guide else None
        side = 1 if settings.merge else variant.patch_side * settings.upsample
    intensity = solve_intensity(
        variance, light, guide, mu, imaging, side, settings.tolerance, anchor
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
    left = explain(level)
    slope = -1.0
    for _ in range(_SECANT_STEPS):
        step = max(level - left / slope, bound) - level
        if abs(step) <= close:
            break
        level += step
        before = left
        left = explain(level)
        slope = min((left - before) / step, -1e-3)
    return level

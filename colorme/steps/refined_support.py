"""Step 1, refined: initial estimates on the whole frame, then CEL0 and the refinement by tiles."""

import numpy as np

from .._core.roughness import PHASES
from ..covariance.saturation import unclipped_mean
from ..intensity.refined_fit import split_mean_frame
from ..noise.mask import inpainted, without_clipping
from ..optics.forward import ForwardModel
from ..optics.tiles import layout, margin_of
from ..refine.blinking import apparent_blinking
from ..refine.initial_estimates import InitialEstimates, make_initial_estimates
from ..refine.stripes import find_stripes
from ..refine.tile import refine_tile
from ..support.fit import RefinementDiagnostics, SupportFit, signal_to_noise
from ..support.sparse import default_ridge, with_defaults
from ..support.thresholds import DETECTION_Z
from ..workers.pool import Workers
from .job import CalibratedMovie
from .regularisation import choose_regularisation
from .tiled_support import solve_tiles


def find_refined_support(data: CalibratedMovie, workers: Workers) -> SupportFit:
    sums = data.sums
    usable = data.usable
    degrees_of_freedom = data.sums.log.degrees_of_freedom
    settings = with_defaults(data.settings, data.model, degrees_of_freedom)
    assert settings.ridge is not None
    initial = initial_estimates_of(data, workers)
    regularisation, origin = choose_regularisation(data, initial, workers)
    scale = float(np.clip(settings.ridge / default_ridge(degrees_of_freedom, PHASES), 0.1, 100))
    found, images = solve_tiles(
        data,
        settings,
        workers,
        refine_tile,
        lambda tile: (initial.each(tile.cut), scale * regularisation),
    )
    mean = initial.level + initial.unit * initial.mean.astype(float)
    if data.clipped.any():
        np.maximum(mean, images["light"] + images["background"], out=mean, where=data.clipped)
    fit = split_mean_frame(
        mean=mean,
        usable=usable,
        light=images["light"],
        wings=_wings(data, images["light"]),
        background=inpainted(images["background"], usable),  # Nothing holds it under a mask.
        filled=initial.filled,
        ratio=apparent_blinking(data.model).detail
        / (initial.unit * initial.blinking.astype(float)),
        noise_of_mean=found.noise / sums.frames,
        optics=data.model,
        # A bead shows all the wings. In a stack's plane, other depths would pass for them.
        may_scatter=not (data.model.whole_psf.measured or data.job.given.in_focus),
        mapper=workers.map_here,
    )
    refinement = RefinementDiagnostics(
        regularisation=regularisation,
        origin=origin,
        scale=scale,
        significance=initial.significance,
        fluctuation=signal_to_noise(images["blinking"], found.noise),
        contrast=signal_to_noise(images["light"], np.sqrt(images["white"])),
        beads=(initial.beads > initial.noise_std) & ~sums.not_followed(),
        clear_contrast=_clear_contrast(images["light"], found.noise / sums.frames, initial),
        filled=float((initial.filled * images["light"]).sum() / (images["light"].sum() or 1)),
        unbounded=initial.unbounded,
        faint=_faint_part(images["light"], np.sqrt(images["white"]), initial.faint),
        stripes=find_stripes(initial, images["light"], usable, data.model.psf_sigma),
        emitters_variance=initial.unit**2 * initial.variance if data.job.given.in_focus else None,
    )
    return SupportFit(
        variance=found.variance,
        noise=found.noise,
        centroids=None,
        converged=found.converged,
        fit=fit,
        model=data.model,
        margin=margin_of(data.optics, settings),
        chosen=settings,
        refinement=refinement,
    )


def initial_estimates_of(data: CalibratedMovie, workers: Workers) -> InitialEstimates:
    sums = data.sums
    apparent = apparent_blinking(data.model)
    # Motion is not blinking, so where it was lost the covariance tells as little as a clipped one.
    spoilt = data.clipped | sums.not_followed()
    return make_initial_estimates(
        inpainted(unclipped_mean(sums, data.clipped), data.usable),
        without_clipping(sums.lags(1), spoilt),
        data.usable,
        sums.log.degrees_of_freedom,
        data.model.psf_sigma,
        workers.map_here,
        apparent.even / apparent.detail,
        data.thick,
        spoilt,
    )


def _wings(data: CalibratedMovie, light: np.ndarray) -> np.ndarray:
    """What the whole PSF adds to the `light` of its core."""
    if data.field is None:
        return ForwardModel.of(data.model).wings(light)
    wings = np.zeros(light.shape)
    for tile in layout(light.shape, data.optics, data.settings):
        data.join(tile, wings, ForwardModel.of(data.model_at(tile.slices)).wings(tile.cut(light)))
    return wings


def _faint_part(light: np.ndarray, noise: np.ndarray, faint: np.ndarray) -> tuple[float, float]:
    """The share of the drawn area that is `faint`, and its light over the noise."""
    drawn = light > noise / DETECTION_Z
    share = float(faint.sum(where=drawn) / max(np.count_nonzero(drawn), 1))
    return share, signal_to_noise(light * faint, noise * faint)


def _clear_contrast(
    light: np.ndarray, noise_of_mean: np.ndarray, initial: InitialEstimates
) -> float:
    """Zero if no pattern shows. The model's misfit about doubles the variance that is left."""
    if (initial.noise_std * initial.unit) ** 2 < 2 * np.median(noise_of_mean):
        return 0.0
    return signal_to_noise(light, np.sqrt(2 * np.maximum(noise_of_mean, 0)))

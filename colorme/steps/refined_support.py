"""Step 1, refined: initial estimates on the whole frame, then CEL0 and the refinement by tiles."""

import numpy as np

from .._core.roughness import PHASES
from ..covariance.mask import filled
from ..intensity.refined_fit import account_for_mean
from ..optics.tiles import margin_of
from ..refine.survey import Survey, survey_frame
from ..refine.tile import refine_tile
from ..support.fit import Basis, SupportFit, signal_to_noise
from ..support.sparse import default_ridge, with_defaults
from ..support.thresholds import EVIDENCE
from ..workers.pool import Workers
from .job import Calibrated
from .strength import choose_strength
from .tiled_support import solve_tiles


def find_refined_support(data: Calibrated, workers: Workers) -> SupportFit:
    sums = data.sums
    usable = data.usable
    freedom = data.sums.log.freedom
    settings = with_defaults(data.settings, data.model, freedom)
    assert settings.ridge is not None
    mean = filled(sums.mean, usable)
    blur = data.model.blur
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
    found, images = solve_tiles(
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
    return SupportFit(
        variance=found.variance,
        noise=found.noise,
        centroids=None,
        converged=found.converged,
        fit=fit,
        model=data.model,
        margin=margin_of(data.optics, settings),
        chosen=settings,
        basis=basis,
    )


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

"""Step 1 on one tile, refined: CEL0, the refinement and the threshold."""

from dataclasses import replace

import numpy as np

from .._core.roughness import PHASES
from ..noise.mask import without_clipping
from ..optics.optics import Optics
from ..optics.phases import regrid
from ..settings import Settings
from ..support.defocus import split_defocus
from ..support.sparse import TileSupport, find_tile_support
from ..support.thresholds import DETECTION_Z
from .blinking import apparent_blinking
from .initial_estimates import InitialEstimates
from .periods import find_periods
from .refine import InitialVariances, Refinement, TileStatistics
from .thresholding import (
    blinking_evidence,
    clear_of_beads,
    detail_evidence,
    plainly_empty,
    threshold_support,
)

ROUNDS = 5
STEPS = 14
_WIDE = 2.9  # pixels of FWHM, from which the camera's own grid is fine enough for the start


def refine_tile(
    frames: TileStatistics,
    optics: Optics,
    margin: int,
    settings: Settings,
    initial: InitialEstimates,
    regularisation: float,
) -> tuple[TileSupport, dict[str, np.ndarray]]:
    """The support, and these camera images in counts.

    light, blinking : the mean and the variance that the emitters on Ω give each pixel.
    background : with the defocused light.
    white : the variance of the mean frame's noise and fixed pattern.
    """
    # CEL0 has only to start the refinement and to say what blinks, so half the digits will do.
    start = 1 if max(optics.fwhm) > _WIDE * optics.pixel_size else 2
    coarse = replace(settings, upsample=start, tolerance=settings.tolerance**0.5)
    clear, defocused_variance = split_defocus(
        without_clipping(frames.lags, initial.clipped), optics
    )
    sparse = find_tile_support(clear, frames.degrees_of_freedom, optics, margin, coarse)
    seed = regrid(sparse.variance, start, PHASES)

    refined = Refinement(
        frames, initial, InitialVariances(sparse.noise, defocused_variance, seed), optics, margin
    )
    evidence = _solve(refined, regularisation, seed, settings.only_blinking)
    q = settings.upsample
    unit = np.float64(initial.unit)
    inside = refined.grid.region()
    evidence *= clear_of_beads(refined)
    whole = not settings.only_blinking
    intensity, pedestal = threshold_support(refined, evidence, settings.lam**0.5, q, whole)

    imaging = refined.forward.refined_imaging(initial.mean.shape, q, margin)
    variance = intensity * (
        initial.unit / imaging.enlarge(apparent_blinking(optics).detail / initial.blinking)
    )
    broad = refined.mean.background + refined.mean.lights(refined.point)[1] + pedestal
    images = {
        "light": imaging.blur(intensity),
        "blinking": imaging.blur(variance, power=2),
        "background": initial.level + unit * broad[inside],
        "white": unit**2 * refined.mean.white[inside],
    }
    noise = unit**2 * refined.covariance.noise[inside]
    return replace(sparse, variance=variance, noise=noise), images


def _solve(
    refined: Refinement, regularisation: float, sparse: np.ndarray, only_blinking: bool
) -> np.ndarray:
    """Run the rounds, and give the evidence for what they drew. An empty tile stops after one."""
    refined.solve(regularisation, 1, STEPS)
    blinking = blinking_evidence(refined, sparse)
    if blinking.max() < DETECTION_Z and plainly_empty(detail := detail_evidence(refined)):
        return np.maximum(blinking, detail)
    if (normals := find_periods(refined)) is not None:
        refined.relax_for_gratings(normals)
    refined.solve(regularisation, ROUNDS - 1, STEPS)
    blinking = blinking_evidence(refined, sparse)
    return blinking if only_blinking else np.maximum(blinking, detail_evidence(refined))

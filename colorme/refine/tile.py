"""Step 1 on one tile, refined: CEL0, the refinement and the outline."""

from dataclasses import replace

import numpy as np

from .._core.roughness import PHASES
from ..optics.phases import regrid
from ..optics.psf import Optics
from ..settings import Settings
from ..support.haze import split_haze
from ..support.sparse import TileSupport, find_tile_support
from ..support.thresholds import EVIDENCE
from .outline import blinking_evidence, clear_of_beads, detail_evidence, outline, plainly_empty
from .periods import find_periods
from .refine import Frames, Refinement, Start
from .survey import Survey

ROUNDS = 5
STEPS = 14
_WIDE = 2.9  # pixels of FWHM, from which the camera's own grid is fine enough for the start


def refine_tile(
    frames: Frames, optics: Optics, margin: int, settings: Settings, survey: Survey, strength: float
) -> tuple[TileSupport, dict[str, np.ndarray]]:
    """The support, and camera images in counts. The data hold no more than `PHASES` show.

    light, blinking : the mean and the variance that the emitters on Ω give each pixel.
    background : with the glow.
    white : the variance of the mean frame's noise and fixed pattern.
    """
    # CEL0 has only to start the refinement and to say what blinks, so half the digits will do.
    start = 1 if max(optics.fwhm) > _WIDE * optics.pixel_size else 2
    coarse = replace(settings, upsample=start, tolerance=settings.tolerance**0.5)
    clear, haze = split_haze(frames.lags, optics)
    sparse = find_tile_support(clear, frames.freedom, optics, margin, coarse)
    seed = regrid(sparse.variance, start, PHASES)

    refined = Refinement(frames, survey, Start(sparse.noise, haze, seed), optics, margin)
    evidence = _solve(refined, strength, seed, settings.only_blinking)
    q = settings.upsample
    unit = np.float64(survey.unit)
    inside = refined.canvas.region()
    evidence *= clear_of_beads(refined)
    whole = not settings.only_blinking
    intensity, pedestal = outline(refined, evidence, settings.lam**0.5, q, whole)

    imaging = refined.forward.refined_imaging(survey.mean.shape, q, margin)
    variance = intensity * (survey.unit / imaging.enlarge(1 / survey.blinking))
    broad = refined.mean.background + refined.mean.lights(refined.point)[1] + pedestal
    images = {
        "light": imaging.blur(intensity),
        "blinking": imaging.blur(variance, power=2),
        "background": survey.level + unit * broad[inside],
        "white": unit**2 * refined.mean.white[inside],
    }
    noise = unit**2 * refined.covariance.noise[inside]
    return replace(sparse, variance=variance, noise=noise), images


def _solve(
    refined: Refinement, strength: float, sparse: np.ndarray, only_blinking: bool
) -> np.ndarray:
    """Run the rounds, and give the evidence for what they drew. An empty tile stops after one."""
    refined.solve(strength, 1, STEPS)
    blinking = blinking_evidence(refined, sparse)
    if blinking.max() < EVIDENCE and plainly_empty(detail := detail_evidence(refined)):
        return np.maximum(blinking, detail)
    if (normals := find_periods(refined)) is not None:
        refined.favour_gratings(normals)
    refined.solve(strength, ROUNDS - 1, STEPS)
    blinking = blinking_evidence(refined, sparse)
    return blinking if only_blinking else np.maximum(blinking, detail_evidence(refined))

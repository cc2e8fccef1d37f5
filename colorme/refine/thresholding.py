"""From the refined x, which is nowhere zero, to the support Ω.

Ω leaves out what is faint beside its surroundings, and what has no evidence: neither blinking, nor
detail in the mean frame that only light in focus can give. Nothing else is trimmed, except that
faint structures lose the pedestal under them.
"""

import math
from dataclasses import replace

import numpy as np

from .._core.roughness import PHASES
from ..optics.morphology import dilated, eroded
from ..optics.phases import FINE, Blur, by_phase, regrid
from ..optics.smoothing import local_mean, smooth
from ..optics.tiles import trim
from ..support.thresholds import DETECTION_Z
from .blinking import KAPPA_WINDOW
from .faint import POOL
from .padded_grid import pixel_sums
from .refine import Refinement

_SMOOTH = 0.01  # of the mean frame's range nearby: defocused light has less detail
_MOTTLE = 0.25  # of the mean frame's noise: the deviation that it leaves in x
_CLEAR = 0.15  # of a faint structure's height over twice the noise: less light is taken for mottle
_ONE_FINE_PIXEL = Blur(FINE, FINE, (PHASES**-2,) * 2, PHASES**-2, 3)


def blinking_evidence(refined: Refinement, sparse: np.ndarray) -> np.ndarray:
    """A camera image with the margin, in standard errors. It is zero far from CEL0's support."""
    grid = refined.grid
    reach = 2 * round(2 * refined.model.psf_sigma) + 3
    found = dilated(pixel_sums(by_phase(sparse)) > 0, reach)
    return found * refined.covariance.evidence(refined.point)[grid.region(grid.margin)]


def detail_evidence(refined: Refinement) -> np.ndarray:
    """Like `blinking_evidence`, for the detail that x shares with the mean frame nearby.

    Fine detail tells a bright edge from defocused light, and coarser detail finds what is faint.
    Filled bodies and faint structures have been tested already, in the initial estimates.
    """
    grid = refined.grid
    initial = refined.initial
    # A lens passes no finer detail than a Gaussian of its FWHM, though its core is narrower.
    psf_sigma = replace(refined.forward.optics, psf=None).psf_sigma
    white = np.maximum(refined.mean.white, initial.noise_std**2)
    light = refined.mean.lights(refined.point)[0]
    area = 4 * math.pi * psf_sigma**2
    level = grid.average(initial.mean, psf_sigma)
    side = 2 * round(3 * psf_sigma) + 1
    relief = dilated(level, side) - eroded(level, side)

    def matched(scale: int) -> np.ndarray:
        drawn, shown = (grid.detail(image, scale * psf_sigma) for image in (light, initial.mean))
        model_error = (_SMOOTH * scale**4 * relief) ** 2
        weight = 1 / (white + model_error)
        both, own = (smooth(weight * drawn * other, 2 * psf_sigma) for other in (shown, drawn))
        errors = weight**2 * (
            white * grid.detail(drawn, scale * psf_sigma) ** 2 + model_error * drawn**2
        )
        # It is √2 short of the standard errors, because x has been fitted to this very noise.
        found = np.minimum(both, own) * np.sqrt(2 * area / (smooth(errors, 2 * psf_sigma) + 1e-20))
        # An even fill has detail at its edges alone, and the frame's border has none.
        return dilated(found, 2 * round(2 * scale * psf_sigma) + 1)

    near = np.maximum(matched(1), matched(2))
    near = np.maximum(near, 2 * DETECTION_Z * initial.filled)
    lit = grid.average(light / np.sqrt(white), psf_sigma) * area**0.5
    evidence = np.maximum(np.minimum(near, lit), 2 * DETECTION_Z * initial.faint)
    return evidence[grid.region(grid.margin)]


def plainly_empty(detail: np.ndarray) -> bool:
    """From the first round's `detail_evidence`, which later rounds raise by up to a half."""
    return bool(detail.max() < DETECTION_Z / 2)


def clear_of_beads(refined: Refinement) -> np.ndarray:
    """False where a still spot outshines x, which would draw no more than a part of it."""
    clear = refined.initial.beads <= refined.mean.lights(refined.point)[0]
    return clear[refined.grid.region(refined.grid.margin)]


def pedestal_of(refined: Refinement) -> np.ndarray:
    """A camera image: the level of x between faint structures, which the prior keeps above zero.

    It is the soft minimum -s·log(mean(exp(-x/s))), with s the deviation that noise leaves in x.
    """
    grid = refined.grid
    psf_sigma = refined.model.psf_sigma
    light = smooth(pixel_sums(refined.point["emitters"].square), psf_sigma / 2)
    light /= smooth(grid.free, psf_sigma / 2) + 1e-9
    soft = _MOTTLE * grid.average(refined.noise, 2 * psf_sigma) + 1e-20
    darkness = np.exp(-np.minimum(light / soft, 20))
    return np.asarray(-soft * np.log(grid.average(darkness, KAPPA_WINDOW * psf_sigma)))


def threshold_support(
    refined: Refinement, evidence: np.ndarray, least: float, q: int, whole: bool
) -> tuple[np.ndarray, np.ndarray | float]:
    """x in counts on Ω, with q fine pixels to a camera pixel, and the margin; and its pedestal.

    least : the share of the level within a PSF width that x must reach, beside twice the noise.
    whole : whether faint structures are spared those limits, which would break them. They lose
        their pedestal instead, which is returned on the padded grid.
    """
    intensity = refined.intensity
    margin = refined.grid.margin
    psf_sigma = refined.model.psf_sigma
    region = refined.grid.region(margin)
    noise = refined.noise[region]
    around = _ONE_FINE_PIXEL(refined.point["emitters"].root ** 2)
    peaks = PHASES**2 * around.reshape(-1, PHASES**2, around.shape[2]).max(axis=1)[region]
    # Light from outside piles up in the margin, where it would pass for a bright structure.
    peaks = np.pad(trim(peaks, margin), margin, "edge")
    limit = np.maximum(least * dilated(peaks, 2 * round(2 * psf_sigma) + 1), 2 * noise)
    out = regrid(intensity, PHASES, q)

    pedestal: np.ndarray | float = 0.0
    if whole and (faint := refined.initial.faint[region]).any():
        pedestal = lifted = pedestal_of(refined) * refined.initial.faint
        out = np.maximum(out - regrid(lifted[region], 1, q), 1e-20)
        # Where the structures stand well clear of the mottle, it is shrunk by a garrote: x - t²/x.
        top = local_mean(
            dilated(peaks - lifted[region], 2 * round(POOL * psf_sigma) + 1), 4 * psf_sigma
        )
        out -= regrid(faint * np.clip(_CLEAR * (top - 2 * noise), 0, 2 * noise), 1, q) ** 2 / out
        np.maximum(out, 0, out=out)
        limit *= np.maximum(1 - faint, 0)
    bright = out > regrid(limit, 1, q)
    # Where the evidence ends, the picture fades: a cut would draw an edge.
    inside = 2 * local_mean((evidence > DETECTION_Z).astype(float), psf_sigma) - 1
    fade = np.maximum(regrid(inside * (q**2 * refined.initial.unit), 1, q), 0)
    fade *= bright
    return np.multiply(fade, out, out=fade), pedestal

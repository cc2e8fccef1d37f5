"""From the refined x, which is nowhere zero, to the support Ω.

Ω leaves out what is faint beside its surroundings, and what has no evidence: neither blinking, nor
detail in the mean frame that only light in focus can give. Nothing else is trimmed, except that
faint structures lose the pedestal under them.
"""

import math
from dataclasses import replace

import numpy as np

from .._core.roughness import PHASES
from ..optics.extremes import dilated, eroded
from ..optics.phases import FINE, Blur, by_phase, regrid
from ..optics.smoothing import local_mean, smooth
from ..optics.tiles import trim
from ..support.thresholds import EVIDENCE
from .blinking import WINDOW
from .canvas import pixel_sums
from .faint import POOL
from .refine import Refinement

_SMOOTH = 0.01  # of the mean frame's range nearby: a glow has less detail
_MOTTLE = 0.25  # of the mean frame's noise: the deviation that it leaves in x
_CLEAR = 0.15  # of a faint structure's height over twice the noise: less light is taken for mottle
_ONE_FINE_PIXEL = Blur(FINE, FINE, (PHASES**-2,) * 2, PHASES**-2, 3)


def blinking_evidence(refined: Refinement, sparse: np.ndarray) -> np.ndarray:
    """A camera image with the margin, in standard errors. It is zero far from CEL0's support."""
    canvas = refined.canvas
    reach = 2 * round(2 * refined.model.blur) + 3
    found = dilated(pixel_sums(by_phase(sparse)) > 0, reach)
    return found * refined.covariance.evidence(refined.point)[canvas.region(canvas.margin)]


def detail_evidence(refined: Refinement) -> np.ndarray:
    """Likewise, for the detail that x shares with the mean frame nearby.

    Fine detail tells a bright edge from a glow, and coarser detail finds what is faint. What the
    survey found to be filled or faint has its evidence from there.
    """
    canvas = refined.canvas
    survey = refined.survey
    # A lens passes no finer detail than a Gaussian of its FWHM, though its core is narrower.
    blur = replace(refined.forward.optics, diffraction=0.0).blur
    white = np.maximum(refined.mean.white, survey.grain**2)
    light = refined.mean.lights(refined.point)[0]
    area = 4 * math.pi * blur**2
    level = canvas.average(survey.mean, blur)
    side = 2 * round(3 * blur) + 1
    relief = dilated(level, side) - eroded(level, side)

    def matched(scale: int) -> np.ndarray:
        drawn, shown = (canvas.detail(image, scale * blur) for image in (light, survey.mean))
        doubt = (_SMOOTH * scale**4 * relief) ** 2
        weight = 1 / (white + doubt)
        both, own = (smooth(weight * drawn * other, 2 * blur) for other in (shown, drawn))
        errors = weight**2 * (white * canvas.detail(drawn, scale * blur) ** 2 + doubt * drawn**2)
        # It is √2 short of the standard errors, because x has been fitted to this very noise.
        found = np.minimum(both, own) * np.sqrt(2 * area / (smooth(errors, 2 * blur) + 1e-20))
        # An even fill has detail at its edges alone, and the frame's border has none.
        return dilated(found, 2 * round(2 * scale * blur) + 1)

    near = np.maximum(matched(1), matched(2))
    near = np.maximum(near, 2 * EVIDENCE * survey.filled)
    lit = canvas.average(light / np.sqrt(white), blur) * area**0.5
    evidence = np.maximum(np.minimum(near, lit), 2 * EVIDENCE * survey.faint)
    return evidence[canvas.region(canvas.margin)]


def plainly_empty(detail: np.ndarray) -> bool:
    """From the first round's `detail_evidence`, which later rounds raise by up to a half."""
    return bool(detail.max() < EVIDENCE / 2)


def clear_of_beads(refined: Refinement) -> np.ndarray:
    """False where a still spot outshines x, which would draw no more than a part of it."""
    clear = refined.survey.beads <= refined.mean.lights(refined.point)[0]
    return clear[refined.canvas.region(refined.canvas.margin)]


def pedestal_of(refined: Refinement) -> np.ndarray:
    """A camera image: the level of x between faint structures, which the prior keeps above zero.

    It is a soft minimum, as soft as the mottle that the noise leaves in x.
    """
    canvas = refined.canvas
    blur = refined.model.blur
    light = smooth(pixel_sums(refined.point["emitters"].square), blur / 2)
    light /= smooth(canvas.free, blur / 2) + 1e-9
    soft = _MOTTLE * canvas.average(refined.noise, 2 * blur) + 1e-20
    darkness = np.exp(-np.minimum(light / soft, 20))
    return np.asarray(-soft * np.log(canvas.average(darkness, WINDOW * blur)))


def outline(
    refined: Refinement, evidence: np.ndarray, least: float, q: int, whole: bool
) -> tuple[np.ndarray, np.ndarray | float]:
    """x in counts on Ω, with q fine pixels to a camera pixel, and the margin; and its pedestal.

    least : the share of the level within a PSF width that x must reach, beside twice the noise.
    whole : whether faint structures are spared those limits, which would break them. They lose
        their pedestal instead, which is returned on the canvas.
    """
    intensity = refined.intensity
    margin = refined.canvas.margin
    blur = refined.model.blur
    region = refined.canvas.region(margin)
    noise = refined.noise[region]
    around = _ONE_FINE_PIXEL(refined.point["emitters"].root ** 2)
    peaks = PHASES**2 * around.reshape(-1, PHASES**2, around.shape[2]).max(axis=1)[region]
    # Light from outside piles up in the margin, where it would pass for a bright structure.
    peaks = np.pad(trim(peaks, margin), margin, "edge")
    limit = np.maximum(least * dilated(peaks, 2 * round(2 * blur) + 1), 2 * noise)
    out = regrid(intensity, PHASES, q)

    pedestal: np.ndarray | float = 0.0
    if whole and (faint := refined.survey.faint[region]).any():
        pedestal = lifted = pedestal_of(refined) * refined.survey.faint
        out = np.maximum(out - regrid(lifted[region], 1, q), 1e-20)
        # Where the structures stand well clear of the mottle, it is shrunk by a garrote: x - t²/x.
        top = local_mean(dilated(peaks - lifted[region], 2 * round(POOL * blur) + 1), 4 * blur)
        out -= regrid(faint * np.clip(_CLEAR * (top - 2 * noise), 0, 2 * noise), 1, q) ** 2 / out
        np.maximum(out, 0, out=out)
        limit *= np.maximum(1 - faint, 0)
    bright = out > regrid(limit, 1, q)
    # Where the evidence ends, the picture fades: a cut would draw an edge.
    inside = 2 * local_mean((evidence > EVIDENCE).astype(float), blur) - 1
    fade = np.maximum(regrid(inside * (q**2 * refined.survey.unit), 1, q), 0)
    fade *= bright
    return np.multiply(fade, out, out=fade), pedestal

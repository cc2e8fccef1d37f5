"""Where label fills a wide region, as in a nucleus or a cytoplasm.

No background has an edge as sharp as the PSF, or is mottled by single dyes.
"""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import ndimage

from ..noise.fixed_pattern import checkerboard, pattern_variance
from ..optics.morphology import dilated, eroded, opened
from ..optics.optics import DEFOCUSED_WIDTH
from ..optics.smoothing import LocalMean
from ..support.thresholds import SIGNIFICANT_Z

# A step's slope goes as 1 / its blur, here in sigmas of the PSF. So blurring it as by defocus, in
# place of one sigma, divides its slope by these. The limit lies midway between them.
_FLATTENING_IN_FOCUS = math.hypot(1, DEFOCUSED_WIDTH) / math.hypot(1, 1)
_FLATTENING_DEFOCUSED = math.hypot(DEFOCUSED_WIDTH, DEFOCUSED_WIDTH) / math.hypot(
    DEFOCUSED_WIDTH, 1
)
_SHARP = math.sqrt(_FLATTENING_IN_FOCUS * _FLATTENING_DEFOCUSED)
_ENCLOSED = 0.85  # of a contour that must follow sharp edges
_CONTOURS = 16


def sharp_edges(
    average: LocalMean, mean: np.ndarray, wide: np.ndarray, noise_std: float, psf_sigma: float
) -> np.ndarray:
    """Where `mean` steps as a body in focus does. `wide` is `mean` without narrow structures."""

    def slope_of(image: np.ndarray, sigmas: float) -> np.ndarray:
        down, across = np.gradient(average(image, sigmas * psf_sigma))
        return np.asarray(np.sqrt(down**2 + across**2))

    slope = slope_of(mean, 1)
    soft = slope_of(mean, DEFOCUSED_WIDTH)
    chance = SIGNIFICANT_Z * noise_std / (math.sqrt(8 * math.pi) * psf_sigma**2)
    steep = slope > np.maximum(_SHARP * soft, 2 * chance)
    # Unlike a filament's flank, a step shows in `wide`. Unlike a ramp, it flattens when blurred.
    step = slope_of(wide, DEFOCUSED_WIDTH)
    steep &= step > np.maximum(soft / 2, _SHARP * slope_of(wide, DEFOCUSED_WIDTH**2))
    # At a border, smoothing flattens any slope.
    steep &= eroded(np.pad(average.usable, 1), _edge_width(psf_sigma))[1:-1, 1:-1]
    if steep.any():  # A step between two parts of a sensor is sharper than any PSF.
        finest = average(pattern_variance(mean, psf_sigma), psf_sigma)
        steep &= finest < (2 * noise_std) ** 2 + (psf_sigma * slope / 2) ** 2
    return steep


def enclosed(edges: np.ndarray, wide: np.ndarray, psf_sigma: float) -> np.ndarray:
    """What lies within any contour of `wide` that mostly follows `edges`, whatever its size."""
    if not edges.any():
        return edges
    step = max(round(2 * psf_sigma), 1)
    near = dilated(edges, _edge_width(psf_sigma))[::step, ::step]
    inside = np.zeros(near.shape, bool)
    for level in np.quantile(wide[edges], (np.arange(_CONTOURS) + 0.5) / _CONTOURS):
        above = wide[::step, ::step] > level
        labels, count = ndimage.label(above)
        contour = above & dilated(~above, 3)
        length = np.bincount(labels[contour], minlength=count + 1)
        sharp = np.bincount(labels[contour & near], minlength=count + 1)
        inside |= (sharp > _ENCLOSED * length)[labels]
    return inside.repeat(step, 0).repeat(step, 1)[: len(wide), : wide.shape[1]]


def mottled(
    average: LocalMean, mean: np.ndarray, psf_sigma: float, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """Where a whole square of `side` has fine detail with twice the noise's power.

    The second image is the part of that in which the detail is clearly in focus.
    """
    blurred = [average(mean, times * psf_sigma) for times in (1, 2, 4)]
    power, coarser = (average(_mottle(*pair) ** 2, 2 * psf_sigma) for pair in pairwise(blurred))
    noise = average(checkerboard(mean) ** 2, side / 4)
    detailed = opened(power > 2 * _noise_gain(psf_sigma) * noise, side)
    # Bright defocused light and soft edges have such detail too, but far more at twice the scale.
    sharp = detailed & (power > coarser)
    seeds = opened(sharp, 2 * (side // 4) + 1)
    return detailed & dilated(seeds, 2 * side + 1), opened(sharp, side)


def _edge_width(psf_sigma: float) -> int:
    return 2 * round(DEFOCUSED_WIDTH * psf_sigma) + 1


def _mottle(once: np.ndarray, twice: np.ndarray) -> np.ndarray:
    """The detail between an image blurred `once` and `twice` as far.

    A camera's rows and columns leave none, and defocused light hardly any.
    """
    return np.pad(np.diff(np.diff(once - twice, axis=0), axis=1), (0, 1), "edge")


@lru_cache(maxsize=16)
def _noise_gain(psf_sigma: float) -> float:
    """The variance that `_mottle` leaves of white noise."""
    impulse = np.pad([[1.0]], math.ceil(12 * psf_sigma))
    average = LocalMean(np.ones(impulse.shape, bool))
    once, twice = (average(impulse, times * psf_sigma) for times in (1, 2))
    return float((_mottle(once, twice) ** 2).sum())

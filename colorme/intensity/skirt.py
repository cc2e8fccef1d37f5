"""The refinement's account of the mean frame, with the PSF's skirt told from the background.

The covariance goes with the square of the PSF and hardly sees a skirt, so the refinement leaves it
with the glow. It is the emitters' own light all the same, and counts toward their intensity.
"""

import numpy as np

from ..optics.bands import Mapper, by_bands
from ..optics.phases import smooth_frame
from ..optics.psf import Optics
from ..support.fit import MeanFit
from ..support.local_fit import PILOT_ERROR, WINDOW, LocalQuadratic
from .halo import halo_of, halo_shares, known_halo

_OWN_GLOW = 0.05  # of a structure's light: so much of the glow about it is taken for its own


def account_for_mean(
    mean: np.ndarray,
    usable: np.ndarray,
    light: np.ndarray,
    background: np.ndarray,
    ratio: np.ndarray,
    scatter: np.ndarray,
    optics: Optics,
    mapper: Mapper,
) -> MeanFit:
    """`light` is that of the PSF's core, `background` the rest, and `scatter` the noise of ȳ."""
    blur, mean = optics.blur, np.where(usable, mean, background + light)
    # The floor keeps weights finite on a movie with no noise at all.
    least, level = (1e-5 * float(np.ptp(mean)) or 1.0) ** 2, float(np.median(mean))

    def errors(*images: np.ndarray) -> tuple[np.ndarray, ...]:
        mean, light, background, scatter = images
        error = np.maximum(
            smooth_frame((mean - background - light) ** 2, 3 * blur), scatter + least
        )
        weight = 1 / (error + (PILOT_ERROR * smooth_frame(light, blur)) ** 2)
        return error, weight, error / (error + smooth_frame(light**2, 3 * blur))

    reach = 2 * WINDOW * blur
    error, weight, doubt = by_bands(mapper, reach, errors, mean, light, background, scatter)
    shares = {} if optics.skirt else halo_shares(mean - level, light, weight, blur)

    def split(*images: np.ndarray) -> tuple[np.ndarray, ...]:
        mean, light, background, weight = images
        if optics.skirt:
            halo, glow = known_halo(light, optics), 0 * light
        else:
            halo, glow = halo_of(light, shares, blur, refined=True)
        # The refinement's background holds the skirt, and some of that may have passed for core.
        even = LocalQuadratic(light, weight, blur).twice(mean - level - light - halo - glow)
        own = 2 * halo + _OWN_GLOW * smooth_frame(light, blur)
        return halo, np.maximum(level + glow + even, background - own)

    halo, background = by_bands(mapper, 3 * reach, split, mean, light, background, weight)
    skirt = sum(optics.skirt) or (float(halo.sum() / light.sum()) if light.any() else 0.0)
    return MeanFit(mean, background, halo, ratio, error, doubt, skirt)

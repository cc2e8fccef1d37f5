"""The refinement's account of the mean frame, with the PSF's skirt told from the background.

The covariance goes with the square of the PSF and hardly sees a skirt, so the refinement leaves it
with the glow. It is the emitters' own light all the same, and counts toward their intensity.
"""

import numpy as np

from ..optics.phases import smooth_frame
from ..optics.psf import Optics
from ..support.fit import MeanFit
from ..support.local_fit import PILOT_ERROR, LocalQuadratic
from .halo import find_halo, known_halo

_OWN_GLOW = 0.05  # of a structure's light: so much of the glow about it is taken for its own


def account_for_mean(
    mean: np.ndarray,
    usable: np.ndarray,
    light: np.ndarray,
    background: np.ndarray,
    ratio: np.ndarray,
    scatter: np.ndarray,
    optics: Optics,
) -> MeanFit:
    """`light` is that of the PSF's core, `background` the rest, and `scatter` the noise of ȳ."""
    blur, mean = optics.blur, np.where(usable, mean, background + light)
    power, residual = smooth_frame(light**2, 3 * blur), mean - background - light
    # The floor keeps weights finite on a movie with no noise at all.
    error = scatter + (1e-5 * float(np.ptp(mean)) or 1.0) ** 2
    error = np.maximum(smooth_frame(residual**2, 3 * blur), error)
    weight = 1 / (error + (PILOT_ERROR * smooth_frame(light, blur)) ** 2)
    quadratic = LocalQuadratic(light, weight, blur)
    centred, level = mean - np.median(mean), float(np.median(mean))
    if optics.skirt:
        halo, glow, skirt = known_halo(light, optics), 0 * light, sum(optics.skirt)
    else:
        halo, glow = find_halo(centred, light, weight, blur, refined=True)
        skirt = float(halo.sum() / light.sum()) if light.any() else 0.0
    # The refinement's background holds the skirt, and some of the skirt may have passed for core.
    even = level + glow + quadratic.twice(centred - light - halo - glow)
    background = np.maximum(even, background - 2 * halo - _OWN_GLOW * smooth_frame(light, blur))
    doubt = error / (error + power)
    return MeanFit(mean, background, halo, ratio, error, doubt, skirt)

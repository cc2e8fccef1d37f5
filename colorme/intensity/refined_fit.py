"""The refinement's account of the mean frame, with the PSF's wings told from the background.

The covariance goes with the square of the PSF and hardly sees the wings, so the refinement leaves
most of them with the glow. They are the emitters' own light all the same, and count toward their
intensity.
"""

import numpy as np

from ..optics.bands import Mapper, by_bands
from ..optics.forward import ForwardModel
from ..optics.psf import Optics
from ..optics.smoothing import local_mean
from ..support.fit import MeanFit
from ..support.local_fit import PILOT_ERROR, WINDOW, LocalQuadratic
from .wings import credible_share, wing_shares, wings_of

_OWN_GLOW = 0.05  # of a structure's light: so much of the glow about it is taken for its own


def account_for_mean(
    mean: np.ndarray,
    usable: np.ndarray,
    light: np.ndarray,
    background: np.ndarray,
    filled: np.ndarray,
    ratio: np.ndarray,
    scatter: np.ndarray,
    optics: Optics,
    mapper: Mapper,
) -> MeanFit:
    """`light` is that of the PSF's core, `background` the rest, and `scatter` the noise of ȳ.

    As far as a place is `filled`, its background is known and stays.
    """
    blur = optics.blur
    mean = np.where(usable, mean, background + light)
    # The floor keeps weights finite on a movie with no noise at all.
    least = (1e-5 * float(np.ptp(mean)) or 1.0) ** 2
    level = float(np.median(mean))

    def errors(*images: np.ndarray) -> tuple[np.ndarray, ...]:
        mean, light, background, scatter = images
        error = np.maximum(local_mean((mean - background - light) ** 2, 3 * blur), scatter + least)
        weight = 1 / (error + (PILOT_ERROR * local_mean(light, blur)) ** 2)
        return error, weight, error / (error + local_mean(light**2, 3 * blur))

    reach = 2 * WINDOW * blur
    error, weight, doubt = by_bands(mapper, reach, errors, mean, light, background, scatter)
    known = ForwardModel.of(optics).wings(light)
    wing_flux = optics.wing_flux
    shares = {}
    if not optics.wings:  # A bead shows all the wings. Else there may be less light there, or more.
        credible = credible_share(mean - level, light, known, weight, blur) if wing_flux else 1.0
        known *= credible
        wing_flux *= credible
        shares = wing_shares(mean - level - known, light, weight, blur)

    def split(*images: np.ndarray) -> tuple[np.ndarray, ...]:
        mean, light, background, weight, wings = images
        glow = np.zeros_like(light)
        if shares:
            further, glow = wings_of(light, shares, blur, refined=True)
            wings = wings + further
        # The refinement's background holds the wings, and some of them may have passed for core.
        even = LocalQuadratic(light, weight, blur).twice(mean - level - light - wings - glow)
        own = 2 * np.maximum(wings, 0) + _OWN_GLOW * local_mean(light, blur)
        return wings, np.maximum(level + glow + even, background - own)

    wings, fitted = by_bands(mapper, 3 * reach, split, mean, light, background, weight, known)
    background = fitted + filled * (background - fitted)
    if light.any():
        wing_flux += float((wings - known).sum() / light.sum())
    return MeanFit(mean, background, wings, ratio, error, doubt, wing_flux)

"""Splitting the mean frame into the PSF's core, its wings and the background, after a refinement.

The covariance goes with the square of the PSF and hardly sees the wings, so the refinement takes
most of them for defocused light. They are the emitters' own light all the same, and count toward
their intensity.
"""

import numpy as np

from ..optics.bands import Mapper, by_bands
from ..optics.forward import ForwardModel
from ..optics.psf import Optics
from ..optics.smoothing import local_mean
from ..support.fit import MeanFit
from ..support.local_fit import BACKGROUND_WINDOW, PILOT_ERROR, LocalQuadratic
from .wings import credible_share, wing_shares, wings_of

_OWN_DEFOCUS = 0.05  # of a structure's light: so much defocused light about it is its own


def split_mean_frame(
    mean: np.ndarray,
    usable: np.ndarray,
    light: np.ndarray,
    background: np.ndarray,
    filled: np.ndarray,
    ratio: np.ndarray,
    noise_of_mean: np.ndarray,
    optics: Optics,
    mapper: Mapper,
) -> MeanFit:
    """`light` is that of the PSF's core, `background` the rest, and `noise_of_mean` the noise of ȳ.

    As far as a place is `filled`, its background is known and stays.
    """
    psf_sigma = optics.psf_sigma
    mean = np.where(usable, mean, background + light)
    # The floor keeps weights finite on a movie with no noise at all.
    least = (1e-5 * float(np.ptp(mean)) or 1.0) ** 2
    level = float(np.median(mean))

    def errors(
        mean: np.ndarray, light: np.ndarray, background: np.ndarray, noise_of_mean: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        misfit = local_mean((mean - background - light) ** 2, 3 * psf_sigma)
        error = np.maximum(misfit, noise_of_mean + least)
        weight = 1 / (error + (PILOT_ERROR * local_mean(light, psf_sigma)) ** 2)
        return error, weight, error / (error + local_mean(light**2, 3 * psf_sigma))

    reach = 2 * BACKGROUND_WINDOW * psf_sigma
    error, weight, relative_error = by_bands(
        mapper, reach, errors, mean, light, background, noise_of_mean
    )
    weight = np.where(usable, weight, 1e-6 * weight.min())  # A mask fits only as it was filled in.
    known = ForwardModel.of(optics).wings(light)
    wing_flux = optics.wing_flux
    shares = {}
    if not optics.wings:  # A bead shows all the wings. Else there may be less light there, or more.
        credible = 1.0
        if wing_flux:
            credible = credible_share(mean - level, light, known, weight, psf_sigma)
        known *= credible
        wing_flux *= credible
        shares = wing_shares(mean - level - known, light, weight, psf_sigma)

    def split(
        mean: np.ndarray,
        light: np.ndarray,
        background: np.ndarray,
        weight: np.ndarray,
        wings: np.ndarray,
    ) -> tuple[np.ndarray, ...]:
        defocused_light = np.zeros_like(light)
        if shares:
            further, defocused_light = wings_of(light, shares, psf_sigma, refined=True)
            wings = wings + further
        # The refinement's background holds the wings, and some of them may have passed for core.
        rest = mean - level - light - wings - defocused_light
        even = LocalQuadratic(light, weight, psf_sigma).twice(rest)
        own = 2 * np.maximum(wings, 0) + _OWN_DEFOCUS * local_mean(light, psf_sigma)
        return wings, np.maximum(level + defocused_light + even, background - own)

    wings, fitted = by_bands(mapper, 3 * reach, split, mean, light, background, weight, known)
    background = fitted + filled * (background - fitted)
    mean = np.where(usable, mean, background + light + wings)
    if light.any():
        wing_flux += float((wings - known).sum() / light.sum())
    return MeanFit(mean, background, wings, ratio, error, relative_error, wing_flux)

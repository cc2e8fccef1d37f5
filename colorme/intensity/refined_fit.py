"""Splitting the mean frame into the PSF's core, its wings and the background, once refined."""

import numpy as np

from ..optics.bands import Mapper, by_bands
from ..optics.optics import Optics
from ..optics.smoothing import local_mean
from ..support.fit import MeanFit
from ..support.local_fit import BACKGROUND_WINDOW, PILOT_ERROR, LocalQuadratic
from .scatter import further_scatter, scattered

_OWN_DEFOCUS = 0.05  # of a structure's light: so much defocused light about it is its own


def split_mean_frame(
    mean: np.ndarray,
    usable: np.ndarray,
    light: np.ndarray,
    wings: np.ndarray,
    background: np.ndarray,
    filled: np.ndarray,
    ratio: np.ndarray,
    noise_of_mean: np.ndarray,
    optics: Optics,
    may_scatter: bool,
    mapper: Mapper,
) -> MeanFit:
    """`light` is that of the PSF's core, and `background` the refinement's.

    `noise_of_mean` is that of ȳ. As far as a place is `filled`, its background is known and stays.
    If the lens `may_scatter` further than its PSF shows, ȳ tells how much.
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
    further = 0.0
    if may_scatter and light.any():
        noise = np.where(usable, np.maximum(noise_of_mean, least), 1e6 * error.max())
        further = further_scatter(mean - level, light + wings, noise, optics)
        wings = wings + further * scattered(light + wings, optics)

    def split(
        mean: np.ndarray,
        light: np.ndarray,
        background: np.ndarray,
        weight: np.ndarray,
        wings: np.ndarray,
    ) -> tuple[np.ndarray]:
        # The refinement's background holds some of the wings, and some may have passed for core.
        even = LocalQuadratic(light, weight, psf_sigma).twice(mean - level - light - wings)
        own = 2 * np.maximum(wings, 0) + _OWN_DEFOCUS * local_mean(light, psf_sigma)
        return (np.maximum(level + even, background - own),)

    (fitted,) = by_bands(mapper, 3 * reach, split, mean, light, background, weight, wings)
    background = fitted + filled * (background - fitted)
    mean = np.where(usable, mean, background + light + wings)
    wing_flux = (1 + further) / optics.core_flux - 1
    return MeanFit(mean, background, wings, ratio, error, relative_error, wing_flux)

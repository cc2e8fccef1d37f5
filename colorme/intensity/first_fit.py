"""A first fit of the mean frame, ȳ ≈ ratio·Ψr + wings + background, on the camera's grid.

It serves a support that was not refined: it gives the smooth background, and tells step 2 how far
the mean frame can be trusted.
"""

import math

import numpy as np
from scipy import ndimage

from ..noise.fixed_pattern import median_of_neighbours
from ..optics.forward import ForwardModel
from ..optics.optics import Optics
from ..optics.smoothing import mirrored_mean
from ..support.fit import MeanFit
from ..support.local_fit import (
    PILOT_ERROR,
    LocalMultiple,
    LocalQuadratic,
)
from ..support.thresholds import OUTLIER_Z
from .first_wings import find_defocus, find_wings

# What a fit may miss, as shares of a structure's brightness.
_SAMPLING_ERROR = 2.5  # ratio·Ψr, from blinking alone, times √frames
_FITTED_ERROR = 0.05  # points on the fine grid, with their intensities fitted
_MODEL_ERROR = 0.002  # the best fit, as no PSF is known better

_MOST_NOISE = 5.0  # a cap on half the noise variance over the blinking's
_LEAST_RATIO = 1e-3


def fit_mean(
    mean: np.ndarray, blurred: np.ndarray, noise: np.ndarray, frames: int, optics: Optics
) -> MeanFit:
    """`blurred` is Ψr, and `noise` each pixel's variance in one frame."""
    psf_sigma = optics.psf_sigma

    def smooth(image: np.ndarray, sigmas: float) -> np.ndarray:
        return mirrored_mean(image, sigmas * psf_sigma)

    level = float(np.median(mean[:: 1 + len(mean) // 256]))
    centred = mean - level
    # The floor keeps weights finite on a movie with no noise at all.
    floor = (1e-5 * float(abs(centred).max()) or 1.0) ** 2
    noise_of_mean = np.maximum(noise, smooth(median_of_neighbours(noise), 2)) / frames + floor
    multiple = LocalMultiple(blurred, 2 * psf_sigma)

    def pilot(image: np.ndarray, background: np.ndarray) -> tuple[np.ndarray, ...]:
        """The image without its spikes, the structures' light in it, and each pixel's weight."""
        light = np.maximum(multiple(image - background), 0) * blurred
        residual = image - background - light
        spread = noise_of_mean + (PILOT_ERROR * smooth(light, 1)) ** 2
        spike = residual - median_of_neighbours(residual)
        return image - np.where(spike**2 > OUTLIER_Z**2 * spread, spike, 0), light, 1 / spread

    typical = smooth(blurred**3, 3) / (smooth(blurred**2, 3) + multiple.least)
    blinking = typical / (4 * math.pi * psf_sigma**2)
    pixel_noise = np.minimum(smooth(noise, 2) / 2, _MOST_NOISE * blinking)
    noise_ratio = (pixel_noise / np.where(blinking > 0, blinking, 1)) ** 2
    clean_frames = frames / (1 + noise_ratio)

    size = 2 * math.ceil(4 * psf_sigma) + 1
    centred, light, weight = pilot(centred, ndimage.grey_opening(smooth(centred, 0.5), size))
    if optics.psf:
        wings = ForwardModel.of(optics).wings(light)
        defocused_light = np.zeros_like(light)
    else:
        wings, defocused_light = find_wings(centred, light, weight, psf_sigma)
    centred = centred - wings - defocused_light
    background = LocalQuadratic(light, weight, psf_sigma)(centred - light)
    # A second fit, to the first one's residual, undoes its flattening of peaks.
    centred, light, weight = pilot(centred, background)
    correction = LocalQuadratic(light, weight, psf_sigma)(centred - background - light)
    background = background + correction

    ratio = np.maximum(multiple(centred - background), 0)
    # What blinks is there, even where the background seems to take all its light.
    overall = float((ratio * blurred**2).sum() / multiple.energy.sum())
    ratio = np.maximum(ratio, _LEAST_RATIO * overall)
    light = ratio * blurred
    wing_flux = float(wings.sum() / light.sum()) if light.any() else 0.0
    if optics.psf:
        wing_flux = 1 / optics.core_flux - 1
    defocus = find_defocus(centred - background - light, light, clean_frames, psf_sigma)
    centred = centred - defocus
    wings = wings + defocus
    power = smooth(light**2, 3)
    misfit = smooth((centred - background - light) ** 2 - noise_of_mean, 3)
    excess = np.maximum(misfit - _SAMPLING_ERROR**2 / clean_frames * power, 0)
    error = noise_of_mean + excess + smooth(correction**2, 3) + _MODEL_ERROR**2 * power
    mean = centred + level + wings + defocused_light
    background = background + level + defocused_light
    return MeanFit(mean, background, wings, ratio, error, error / (error + power), wing_flux)


def refit_background(
    mean: np.ndarray, background: np.ndarray, light: np.ndarray, error: np.ndarray, psf_sigma: float
) -> np.ndarray:
    """A better background, now that `light` comes from fitted intensities and not from r."""
    spread = np.median(error) + (_FITTED_ERROR * mirrored_mean(light, psf_sigma)) ** 2
    return background + LocalQuadratic(light, 1 / spread, psf_sigma)(mean - background - light)

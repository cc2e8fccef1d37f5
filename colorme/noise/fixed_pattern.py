"""The camera's fixed pattern in the mean frame. It is finer than any PSF can draw."""

import math

import numpy as np
from scipy import ndimage, special

from ..optics.gaussian import Gaussian, gaussian_profile
from ..optics.morphology import dilated, eroded
from ..optics.smoothing import local_mean

_ORDER = 8  # of the difference that keeps only the finest detail


def pattern_variance(image: np.ndarray, psf_sigma: float) -> np.ndarray:
    """At each pixel, a rough estimate of the variance of white noise that is as strong.

    Each axis is averaged along the other, so that whole rows and columns count for more.
    """
    difference = np.array([(-1) ** n * math.comb(_ORDER, n) for n in range(_ORDER + 1)], float)
    reach = math.ceil(4 * psf_sigma)
    window = gaussian_profile(np.arange(-reach, reach + 1), (2 * psf_sigma) ** 2)
    difference, window = (taps / np.linalg.norm(taps) for taps in (difference, window))
    details = (ndimage.correlate1d(image, difference, axis, mode="mirror") for axis in (0, 1))
    one, other = (
        ndimage.correlate1d(detail, window, 1 - axis, mode="constant")
        for axis, detail in enumerate(details)
    )
    return (one**2 + other**2) / 2


def noise_std_of(image: np.ndarray) -> float:
    """A robust standard deviation of the pixels' noise, from the image's `checkerboard`."""
    return float(np.median(abs(checkerboard(image))) / special.ndtri(3 / 4))


def line_variance(image: np.ndarray) -> float:
    """That of the offsets which whole rows and columns share, if they pass two standard errors."""
    total = 0.0
    for lines in (image, image.T):
        steps = np.diff(lines, 2, axis=0) / 6**0.5
        if min(steps.shape) > 1:
            one, other = (half.mean(axis=1) for half in np.array_split(steps, 2, axis=1))
            shared = one * other
            if shared.mean() * len(shared) ** 0.5 > 2 * shared.std():
                total += float(shared.mean())
    return total


def checkerboard(image: np.ndarray) -> np.ndarray:
    """Detail too fine for any PSF on both axes, scaled so that white noise keeps its variance."""
    return np.pad(np.diff(np.diff(image, 2, axis=0), 2, axis=1) / 6, 1, "edge")


def without_spikes(image: np.ndarray, noise: float, psf_sigma: float) -> np.ndarray:
    """With hot and dead pixels replaced: those that stand out more than `noise` and a point can."""
    beside = median_of_neighbours(image)
    relief = dilated(beside, 3)
    relief -= eroded(beside, 2 * math.ceil(2 * psf_sigma) + 1)
    point = float(1 / Gaussian.round(psf_sigma).relative(1, 0) - 1) * relief
    return np.where(abs(image - beside) > noise + 2 * point, beside, image)


def median_of_neighbours(image: np.ndarray) -> np.ndarray:
    """The median of the four pixels beside each."""
    padded = np.pad(image, 1, "reflect")
    sides = np.stack([padded[2:, 1:-1], padded[:-2, 1:-1], padded[1:-1, 2:], padded[1:-1, :-2]])
    return (sides.sum(axis=0) - sides.max(axis=0) - sides.min(axis=0)) / 2


def without_pattern(mean: np.ndarray, noise_of_mean: np.ndarray, psf_sigma: float) -> np.ndarray:
    """By Wiener's filter, with the finest detail beyond the mean's own noise taken for pattern."""
    window = 6 * psf_sigma
    pattern = local_mean(pattern_variance(mean, psf_sigma) - 2 * noise_of_mean, window)
    detail = mean - local_mean(mean, window / 2)
    share = np.maximum(pattern, 0) / (local_mean(detail**2, window / 2) + 1e-300)
    return np.asarray(mean - np.minimum(share, 1) * detail)

"""The light that the PSF scatters too far for the covariance to see. The mean frame shows it.

ȳ is fitted by the picture under the whole PSF, by a blurred copy of that, and by a background. The
stiffer the background, the more of the copy stands apart from it, but the more it may leave
unexplained. So several are tried, and each counts by the precision that it gives the copy's amount.
"""

import math

import numpy as np

from ..optics.optics import Optics
from ..optics.patches import covering_squares, richest_patches
from ..optics.psf import SCATTER
from ..optics.smoothing import local_mean, mirrored_mean
from ..support.local_fit import LocalQuadratic

SAMPLE = 128  # pixels a side, which are plenty to find a few numbers
SLIGHT = 0.5  # sigmas of the PSF: the blur by which a structure may be drawn too thin or too thick
_STIFFNESSES = 1, 3, 10  # times the background's usual window
_LIGHT_ERROR = 0.05  # of a structure's light
_TYPICAL = 0.1  # of the light, by which real lenses scatter more or less than the fitted PSF
_GLOW = 2.4  # widths, the sigma of a copy that is blurred further
_GLOWING = 0.5  # No lens scatters so much so far, so all that is then a background.
_ROUNDS = 3


def scattered(light: np.ndarray, optics: Optics) -> np.ndarray:
    return mirrored_mean(light, SCATTER["far_scatter"] * float(np.mean(optics.whole_psf.width)))


def further_scatter(
    mean: np.ndarray, light: np.ndarray, noise: np.ndarray, optics: Optics
) -> float:
    """The amount of `scattered` light that `mean` holds, over the whole PSF's `light`.

    `noise` is the variance of `mean`. It is huge where a pixel is not to be used.
    """
    psf_sigma = optics.psf_sigma
    weight = 1 / (noise + (_LIGHT_ERROR * local_mean(light, psf_sigma)) ** 2)
    candidates = covering_squares(light.shape, SAMPLE)
    (patch,) = richest_patches(weight * light**2, candidates, richness=np.sum)
    mean, light, weight = mean[patch], light[patch], weight[patch]
    glow = mirrored_mean(light, _GLOW * float(np.mean(optics.whole_psf.width)))
    thicker = mirrored_mean(light, SLIGHT * psf_sigma)
    images = glow, thicker, light, scattered(light, optics), mean - light
    window = 3 * psf_sigma

    def beyond_background(stiffness: float) -> np.ndarray:
        background = LocalQuadratic(0 * light, weight, stiffness * psf_sigma)
        return np.stack([((one - background(one)) * np.sqrt(weight))[2:-2, 2:-2] for one in images])

    def fit(stack: np.ndarray) -> tuple[float, list[float]]:
        """The amounts of the images that make up the last, after the variance of the last one."""
        *columns, data = stack
        design = np.reshape(columns, (len(columns), -1))
        precision = np.diag([*np.ones(len(columns) - 1), _TYPICAL**-2])
        error = 1.0
        for _ in range(_ROUNDS):
            covariance = np.linalg.inv(design @ design.T / error + precision)
            amounts = covariance @ design @ data.ravel() / error
            left = data - np.tensordot(amounts, columns, 1)
            # What is left is not white: its power at the copy's own scale counts.
            power = 4 * math.pi * window**2 * np.mean(local_mean(left, window) ** 2)
            error = 2 * max(float(power), float(np.mean(left**2)), 1)
        return float(covariance[-1, -1]), amounts.tolist()

    stacks = [*map(beyond_background, _STIFFNESSES)]
    if min(map(fit, stacks))[1][0] > _GLOWING:
        return 0.0
    fits = [fit(stack[1:]) for stack in stacks]
    variances = np.array([variance for variance, _ in fits])
    # A supple background has shaped the picture itself, and so understates the amount.
    weights = (1 / variances - _TYPICAL**-2 + 1e-6) * _STIFFNESSES
    amount = float(np.average([amounts[-1] for _, amounts in fits], weights=weights))
    variance = float(variances.min())
    # A garrote: chance counts for nothing, and a clear amount counts in full.
    return amount * max(1 - variance / (amount**2 + 1e-30), 0)

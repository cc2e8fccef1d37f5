"""What the published model's Gaussian PSF leaves of the mean frame: wings, and slight defocus.

The covariance goes with the square of the PSF and hardly sees them. The mean frame does, and if
they were left in, structures would be thickened to explain them.
"""

import numpy as np

from ..optics.nonnegative import nonnegative_fit
from ..optics.patches import covering_squares, richest_patches
from ..optics.smoothing import mirrored_mean
from ..support.local_fit import LocalMultiple, LocalQuadratic
from .scatter import SAMPLE, SLIGHT

# Further blurs of the structures' light, in sigmas of the PSF.
_WINGS = 1.4, 2.3
_DEFOCUS_WIDTHS = 3.7, 6.0  # too wide for a PSF in focus
_SLIGHT_IN_PSF = 0.35  # of the slight blur; the rest is an error in the structures' thickness
_CHANCE_WIDENING = 90.0  # over the frames: the share of that blur that chance can give
_CONVINCING = (0.03, 0.12)  # of the misfit: explaining less is chance, and more counts in full
_TOO_STRONG = (0.8, 1.2)  # of the core: that is light which does not blink


def find_wings(
    mean: np.ndarray, light: np.ndarray, weight: np.ndarray, psf_sigma: float
) -> tuple[np.ndarray, np.ndarray]:
    """The parts of `mean` that are blurred copies of `light`: the wings, and defocused light."""
    candidates = covering_squares(light.shape, SAMPLE)
    (patch,) = richest_patches(weight * light**2, candidates, richness=np.sum)
    shares = _shares(mean[patch], light[patch], weight[patch], psf_sigma)

    def total(widths: tuple[float, ...]) -> np.ndarray:
        parts = (shares[w] * mirrored_mean(light, w * psf_sigma) for w in widths if shares[w])
        return sum(parts, np.zeros_like(light))

    return total((SLIGHT, *_WINGS)) - shares[SLIGHT] * light, total(_DEFOCUS_WIDTHS)


def find_defocus(
    residual: np.ndarray, light: np.ndarray, frames: np.ndarray, psf_sigma: float
) -> np.ndarray:
    """The part of `residual` by which structures are locally wider than `light`. It adds no flux.

    A wider PSF widens the mean frame twice as much as it does r; a thicker structure, just as much.
    `frames` is how many noiseless frames r is worth, at each pixel.
    """
    widening = mirrored_mean(light, SLIGHT * psf_sigma) - light
    widening -= light * LocalMultiple(light, 2 * psf_sigma)(widening)
    chance = np.maximum(_CHANCE_WIDENING / frames - 0.1, 0.03)
    return widening * np.maximum(LocalMultiple(widening, 2.5 * psf_sigma)(residual) - chance, 0)


def _shares(
    mean: np.ndarray, light: np.ndarray, weight: np.ndarray, psf_sigma: float
) -> dict[float, float]:
    """How much of each blurred copy the mean frame holds, by width."""
    widths = (SLIGHT, *_WINGS, *_DEFOCUS_WIDTHS)
    images = [*(mirrored_mean(light, width * psf_sigma) for width in widths), mean]
    columns = _unexplained(images, light, weight, psf_sigma)
    products = columns @ columns.T
    if not products.diagonal().all():
        return dict.fromkeys(widths, 0.0)
    # The slight blur may have either sign, so it is projected out of the others.
    along = products[0, 1:] / products[0, 0]
    products = products[1:, 1:] - np.outer(along, products[0, 1:])
    shares = nonnegative_fit(products[:-1, :-1], products[-1, :-1])
    explained = shares @ products[-1, :-1] / (products[-1, -1] or 1)
    trust = np.interp(explained, _CONVINCING, (0, 1))
    trust *= np.interp(shares[: len(_WINGS)].sum(), _TOO_STRONG, (1, 0))
    slight = _SLIGHT_IN_PSF * (along[-1] - along[:-1] @ shares)
    return dict(zip(widths, trust * np.array([slight, *shares]), strict=True))


def _unexplained(
    images: list[np.ndarray], light: np.ndarray, weight: np.ndarray, psf_sigma: float
) -> np.ndarray:
    """(images, pixels), weighted: what neither a background nor a brighter `light` accounts for."""
    quadratic = LocalQuadratic(light, weight, psf_sigma)
    multiple = LocalMultiple(light, 2 * psf_sigma)
    rows = []
    for image in images:
        rest = image - light - quadratic(image - light)
        rest -= light * multiple(rest)
        rows.append((rest * np.sqrt(weight))[2:-2, 2:-2].ravel())
    return np.stack(rows)

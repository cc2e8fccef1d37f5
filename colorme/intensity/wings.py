"""The faint wings that real PSFs have about their Gaussian core, and slight defocus.

The covariance goes with the square of the PSF and hardly sees them. The mean frame does, and if
they were left in, structures would be thickened to explain them.
"""

import numpy as np

from ..optics.nonnegative import nonnegative_fit
from ..optics.patches import Patch, covering_squares, richest_patches
from ..optics.psf import WING_WIDTHS, Optics
from ..optics.smoothing import mirrored_mean
from ..support.local_fit import LocalMultiple, LocalQuadratic

# Further blurs of the structures' light, in sigmas of the PSF.
_SLIGHT = 0.5
_WINGS = WING_WIDTHS[:2]
_DEFOCUS_WIDTHS = WING_WIDTHS[2:]  # too wide for a PSF in focus
_SLIGHT_IN_PSF = 0.35  # of that blur; the rest is an error in the structures' thickness
_CHANCE_WIDENING = 90.0  # over the frames: the share of that blur that chance can give
_SAMPLE = 128  # pixels a side, which are plenty to find a few numbers
_CONVINCING = (0.03, 0.12)  # of the misfit: explaining less is chance, and more counts in full
_TOO_STRONG = (0.8, 1.2)  # of the core: that is light which does not blink


def find_wings(
    mean: np.ndarray, light: np.ndarray, weight: np.ndarray, psf_sigma: float
) -> tuple[np.ndarray, np.ndarray]:
    """The parts of `mean` that are blurred copies of `light`: the wings, and defocused light."""
    return wings_of(light, wing_shares(mean, light, weight, psf_sigma), psf_sigma, refined=False)


def wing_shares(
    mean: np.ndarray, light: np.ndarray, weight: np.ndarray, psf_sigma: float
) -> dict[float, float]:
    sample = _sample(light, weight)
    return _shares(mean[sample], light[sample], weight[sample], psf_sigma)


def credible_share(
    mean: np.ndarray, light: np.ndarray, wings: np.ndarray, weight: np.ndarray, psf_sigma: float
) -> float:
    """The share of a lens's `wings` that `mean` allows, from 0 to 1, one standard error high.

    Faint blinking cannot tell a lens from a Gaussian PSF, which has no wings.
    """
    sample = _sample(light, weight)
    mean, light, wings, weight = (image[sample] for image in (mean, light, wings, weight))
    images = [mirrored_mean(light, _SLIGHT * psf_sigma), light + wings, mean]
    columns = _unexplained(images, light, weight, psf_sigma)
    if not columns.any(axis=1).all():
        return 1.0
    inverse = np.linalg.pinv(columns[:2] @ columns[:2].T)
    shares = inverse @ columns[:2] @ columns[2]
    error = np.sqrt(inverse[1, 1] * np.var(columns[2] - shares @ columns[:2]))
    # The model's own error moves the share by up to a quarter, from a Gaussian's 0 or a lens's 1.
    return float(np.interp(shares[1] + error, (1 / 4, 3 / 4), (0, 1)))


def wings_of(
    light: np.ndarray, shares: dict[float, float], psf_sigma: float, refined: bool
) -> tuple[np.ndarray, np.ndarray]:
    """`refined` light has the right thickness, and is sure enough to show the wings' own tail."""
    tail = min(shares[_DEFOCUS_WIDTHS[0]], sum(shares[w] for w in _WINGS)) if refined else 0
    if refined:
        shares = shares | {_SLIGHT: 0.0}

    def total(widths: tuple[float, ...]) -> np.ndarray:
        parts = (shares[w] * mirrored_mean(light, w * psf_sigma) for w in widths if shares[w])
        return sum(parts, np.zeros_like(light))

    own = tail * mirrored_mean(light, _DEFOCUS_WIDTHS[0] * psf_sigma) if tail else 0
    return total((_SLIGHT, *_WINGS)) - shares[_SLIGHT] * light + own, total(_DEFOCUS_WIDTHS) - own


def known_wings(light: np.ndarray, optics: Optics) -> np.ndarray:
    """Those of a measured PSF."""
    shares = zip(optics.wings, WING_WIDTHS, strict=True)
    return sum(
        (share * mirrored_mean(light, w * optics.psf_sigma) for share, w in shares), 0 * light
    )


def find_defocus(
    residual: np.ndarray, light: np.ndarray, frames: np.ndarray, psf_sigma: float
) -> np.ndarray:
    """The part of `residual` by which structures are locally wider than `light`. It adds no flux.

    A wider PSF widens the mean frame twice as much as it does r; a thicker structure, just as much.
    `frames` is how many noiseless frames r is worth, at each pixel.
    """
    widening = mirrored_mean(light, _SLIGHT * psf_sigma) - light
    widening -= light * LocalMultiple(light, 2 * psf_sigma)(widening)
    chance = np.maximum(_CHANCE_WIDENING / frames - 0.1, 0.03)
    return widening * np.maximum(LocalMultiple(widening, 2.5 * psf_sigma)(residual) - chance, 0)


def _sample(light: np.ndarray, weight: np.ndarray) -> Patch:
    candidates = covering_squares(light.shape, _SAMPLE)
    return richest_patches(weight * light**2, candidates, richness=np.sum)[0]


def _shares(
    mean: np.ndarray, light: np.ndarray, weight: np.ndarray, psf_sigma: float
) -> dict[float, float]:
    """How much of each blurred copy the mean frame holds, by width."""
    widths = (_SLIGHT, *_WINGS, *_DEFOCUS_WIDTHS)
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

"""The refinement's account of the mean frame, with the PSF's skirt told from the background.

The covariance goes with the square of the PSF and hardly sees a skirt, so the refinement leaves it
with the haze. It is the emitters' own light all the same, and counts toward their intensity.
"""

import numpy as np

from ..optics.nonnegative import nonnegative_fit
from ..optics.phases import smooth_frame
from ..optics.psf import SKIRT_WIDTHS, Optics
from ..support.fit import MeanFit
from .first_fit import median_of_neighbours

_COUNTED = 2  # of `SKIRT_WIDTHS`; a wider glow cannot be told from light out of focus
_LEAST_SKIRT = 0.02  # of the core: a rough background gives as much by chance
_SPIKE = 6.0  # standard errors


def account_for_mean(
    mean: np.ndarray,
    light: np.ndarray,
    background: np.ndarray,
    ratio: np.ndarray,
    scatter: np.ndarray,
    optics: Optics,
) -> MeanFit:
    """`light` is that of the PSF's core, `background` the rest, and `scatter` the noise of ȳ."""
    blur = optics.blur
    power, residual = smooth_frame(light**2, 3 * blur), mean - background - light
    spike = residual - median_of_neighbours(residual)
    # The floor keeps weights finite on a movie with no noise at all.
    error = scatter + (1e-5 * float(np.ptp(mean)) or 1.0) ** 2
    spike *= spike**2 > _SPIKE**2 * (error + 1e-3 * power)
    error = np.maximum(smooth_frame((residual - spike) ** 2, 3 * blur), error)
    mean = mean - spike
    copies = [smooth_frame(light, width * blur) for width in SKIRT_WIDTHS]
    shares = optics.skirt or _shares(mean - light, [light, *copies], blur)
    halo = sum((share * copy for share, copy in zip(shares, copies, strict=False)), 0 * light)
    doubt = error / (error + power)
    return MeanFit(mean, background - halo, halo, ratio, error, doubt, sum(shares))


def _shares(rest: np.ndarray, copies: list[np.ndarray], blur: float) -> tuple[float, ...]:
    """How much of each blurred copy the `rest` holds, going by its detail."""
    details = np.stack(
        [(image - smooth_frame(image, 4 * blur)).ravel() for image in (*copies, rest - rest.mean())]
    )
    products = details @ details.T
    if not products[0, 0]:
        return ()
    # The core's own amount may be out either way, so it is projected out of the others.
    products = products[1:, 1:] - np.outer(products[0, 1:], products[0, 1:]) / products[0, 0]
    shares = nonnegative_fit(products[:-1, :-1], products[-1, :-1])
    explained = shares @ products[-1, :-1] / (products[-1, -1] or 1)
    # The detail must follow the structures, or they merely lie on something bright.
    convincing = _LEAST_SKIRT < shares[:_COUNTED].sum() < 1 and explained > 0.2
    return tuple(shares[:_COUNTED].tolist()) if convincing else ()

"""A measured PSF: an image of one bead, or a raw z stack of it, as a lens with further wings."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..errors import InputError
from .components import FWHM_PER_SIGMA, PIXEL_VARIANCE, Gaussian, Lens
from .nonnegative import nonnegative_fit
from .psf import WING_WIDTHS

_REACH = 16  # sigmas of the core: the widest wing has ended there
_TAIL = 0.003  # of the peak
_MISFIT = 0.2  # of the peak; more is a second bead, or no bead
_CURE = "Give psf an image or z stack of one bead in focus, with dark space around it."
# Four points that have the variance of a pixel's area.
_WITHIN_PIXEL = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]]) * PIXEL_VARIANCE**0.5


@dataclass(frozen=True)
class BeadFit:
    """As in `Optics`, but `fwhm` is in the bead's pixels."""

    fwhm: tuple[float, float]
    wings: tuple[float, ...]
    diffraction: float


@dataclass(frozen=True)
class Bead:
    """Fitted with a Gaussian core, and with the best lens. The file may state `pixel_size`."""

    gaussian: BeadFit
    lens: BeadFit
    pixel_size: float | None


def locate_bead(planes: np.ndarray) -> tuple[int, list[int], float]:
    """The plane in focus, the brightest pixel's row and column, and the dark level."""
    if min(planes.shape[1:]) < 7 or not np.isfinite(planes).all() or np.ptp(planes) == 0:
        raise InputError(f"The PSF's image is flat, too small, or holds NaN. {_CURE}")
    # The median keeps a hot pixel from passing for the bead.
    cleaned = ndimage.gaussian_filter(ndimage.median_filter(planes, (1, 3, 3)), (0, 1, 1))
    cleaned -= np.median(cleaned, axis=(1, 2), keepdims=True)
    plane, *centre = np.unravel_index(cleaned.argmax(), planes.shape)
    image = planes[plane]
    distance = np.hypot(*(np.indices(image.shape) - np.reshape(centre, (2, 1, 1))))
    dark = np.median(image[distance >= np.quantile(distance, 0.97)])
    # The corners of a small, processed PSF hold its tail. Raw counts always have an offset.
    is_tail = 0 < dark < _TAIL * image.max() and distance.max() <= 40
    is_raw = (image == np.rint(image)).all() or not is_tail
    return int(plane), [*map(int, centre)], float(dark) if is_raw else 0.0


def measure_bead(planes: np.ndarray, pixel_size: float | None) -> Bead:
    from scipy import optimize  # Slow to import, and seldom needed.

    plane, centre, dark = locate_bead(planes)
    image = planes[plane] - dark
    places = np.indices(image.shape) - np.reshape(centre, (2, 1, 1))
    distance = np.hypot(*places)
    bright = ndimage.label(image > image[tuple(centre)] / 2)[0]
    sigma = max(np.sqrt(np.sum(bright == bright[tuple(centre)]) / np.pi) * 2 / FWHM_PER_SIGMA, 0.5)
    near = distance <= _REACH * sigma
    values = image[near] / max(image[tuple(centre)], 1e-300)
    places = places[:, near]
    if np.count_nonzero(values > 0.999 * values.max()) > 4 and sigma < 4:
        raise InputError("The bead is saturated. Record it with a shorter exposure.")

    def fit(shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The misfit and each part's light, for the core's centre and log variances.

        A fifth number is the share of diffraction.
        """
        core = np.exp(shape[2:4])
        offsets = places - shape[:2, None]
        variances = core + np.square([0, *WING_WIDTHS])[:, None] * core.max()
        parts = Gaussian(*variances.T[..., None]).density(*offsets)
        if len(shape) > 4:
            lens = _lens(core, shape[4])
            within = offsets[..., None] + _WITHIN_PIXEL[:, None]
            parts[0] = lens.density(*within).mean(axis=-1) / lens.core_flux
            parts[1] = 0  # The covariance cannot tell so near a wing from the core.
        amounts = nonnegative_fit(parts @ parts.T, parts @ values)
        return amounts @ parts - values, amounts

    start = np.array([0, 0, *[2 * np.log(sigma)] * 2])
    low = start - [2, 2, 1, 1]
    high = start + [2, 2, 1, 1]
    plain = optimize.least_squares(lambda shape: fit(shape)[0], start, bounds=(low, high)).x
    misfit, amounts = fit(plain)
    edge = min(*centre, *(np.subtract(image.shape, 1) - centre))
    if abs(misfit).max() > _MISFIT or amounts[0] < 0.2 * amounts.sum() or edge < 3 * sigma:
        raise InputError(f"The PSF's image does not show one whole bead. {_CURE}")
    bounds = [*low, 0], [*high, 1]
    best = optimize.least_squares(lambda shape: fit(shape)[0], [*plain, 0.5], bounds=bounds).x
    return Bead(
        _described(plain, amounts, 0.0), _described(best, fit(best)[1], best[4]), pixel_size
    )


def _described(shape: np.ndarray, amounts: np.ndarray, diffraction: float) -> BeadFit:
    variances = np.exp(shape[2:4])
    if abs(shape[2] - shape[3]) < 0.2:  # A bead is not quite round, nor quite on a pixel.
        variances[:] = variances.mean()
    lens = _lens(variances, round(float(diffraction), 2))
    wings = tuple((amounts[1:] / amounts[0]).tolist())
    return BeadFit((float(lens.rows), float(lens.columns)), wings, lens.diffraction)


def _lens(variances: np.ndarray, diffraction: float) -> Lens:
    """That whose core has these `variances` on the camera."""
    rows, columns = np.sqrt(np.maximum(variances - PIXEL_VARIANCE, 0.05))
    return Lens.with_core(rows, columns, diffraction)

"""How strongly the structures blink: κ, the emitters' variance for each unit of their intensity.

Neighbours' covariances, blurred a little, are κ times the emitters' light in the mean frame.
Regressing the one's detail on the other's gives κ without bias, however faint the blinking is.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..noise.fixed_pattern import median_of_neighbours
from ..noise.variance import own_variance, shared_with_neighbours
from ..optics.bands import Mapper, by_bands
from ..optics.gaussian import Gaussian
from ..optics.morphology import dilated
from ..optics.optics import Optics
from ..optics.smoothing import LocalMean
from ..support.thresholds import SIGNIFICANT_Z

KAPPA_WINDOW = 6.0  # sigmas of the PSF, over which κ is smooth
_FRAME_WEIGHT = 0.01  # of a window that is full of plain blinking: that of the κ about it
_LEAST = 1e-6
_DETAIL = 0.5, 2  # sigmas of the PSF, between which lies the detail that is regressed


@dataclass(frozen=True)
class Blinking:
    """Camera images.

    variance, error : that of the emitters, as blurred as the mean frame is; its standard error.
    ratio : κ, which is smooth and positive.
    overall : the whole frame's κ.
    significance : that over its standard error. Like all such figures here, it errs
        on the low side.
    """

    variance: np.ndarray
    error: np.ndarray
    ratio: np.ndarray
    overall: float
    significance: float


class Apparent(NamedTuple):
    """Over the true κ: the regression's on `detail`, and an `even` fill's variance over light."""

    detail: float
    even: float


class _Regression(NamedTuple):
    """Of the variance's detail v on the mean frame's detail m.

    variance, error : as in `Blinking`.
    square, product, product_variance : m², m·v, and the variance that noise gives m·v.
    mean_square, mean_product : the first two, averaged over a PSF.
    """

    variance: np.ndarray
    error: np.ndarray
    square: np.ndarray
    product: np.ndarray
    product_variance: np.ndarray
    mean_square: np.ndarray
    mean_product: np.ndarray


def measure_blinking(
    usable: np.ndarray,
    mean: np.ndarray,
    noise_std: float,
    lags: np.ndarray,
    degrees_of_freedom: int,
    psf_sigma: float,
    mapper: Mapper,
) -> Blinking:
    """`noise_std` is the noise of `mean`, and `lags` reach one pixel."""
    regress = partial(_regression, degrees_of_freedom, psf_sigma)
    terms = _Regression(
        *by_bands(mapper, 2 * KAPPA_WINDOW * psf_sigma, regress, usable, mean, lags)
    )
    energy = terms.mean_square
    both = terms.mean_product
    # Cap the bright places' weight, so that no bead or speck sets κ far about it.
    structured = usable & (energy > (2 * noise_std / psf_sigma) ** 2)
    weight = usable.astype(np.float32)
    tempered = both
    if structured.any():
        weight = structured * np.minimum(1, np.median(energy[structured]) / energy)
        most = SIGNIFICANT_Z**2 * np.median(abs(both[structured]) / energy[structured]) * energy
        tempered = np.clip(both, -most, most)
    total, typical = (float((weight * one).sum(dtype=float)) for one in (both, tempered))
    overall = max(typical / float((weight * energy).sum(dtype=float)), _LEAST)
    significance = total / math.sqrt(
        float((weight**2 * terms.product_variance).sum(dtype=float)) + 1e-30
    )
    local = partial(_local_ratio, overall, psf_sigma)
    images = usable, structured, weight, energy, terms.square, terms.product, terms.product_variance
    (ratio,) = by_bands(mapper, KAPPA_WINDOW**2 * psf_sigma, local, *images)
    return Blinking(terms.variance, terms.error, ratio, overall, significance)


@lru_cache(maxsize=16)
def apparent_blinking(optics: Optics) -> Apparent:
    """Both are 1 for a Gaussian PSF. Wings add to the covariance, and to the mean frame."""
    psf_sigma = optics.psf_sigma
    table = optics.whole_psf.image(round(20 * psf_sigma), 1 / 2) / optics.core_flux
    shared = sum(np.roll(table, 1, axis) * np.roll(table, -1, axis) for axis in (0, 1)) / 2
    fy = fft.fftfreq(len(table), 1 / 2)[:, None]
    fx = fy.T

    def blur(sigmas: float) -> np.ndarray:
        return np.asarray(Gaussian.round(sigmas * psf_sigma).transfer(fy, fx))

    mean = fft.fft2(table) / 4
    variance = fft.fft2(shared) / 4 * _gain(psf_sigma) * blur(_further_blur(psf_sigma))
    variance *= (np.cos(np.pi * fy) + np.cos(np.pi * fx)) / 2  # The four midpoints about a pixel.
    # The power of filaments falls as 1/f.
    weight = (blur(_DETAIL[0]) - blur(_DETAIL[1])) ** 2 / (np.hypot(fy, fx) + 1e-9) * mean.conj()
    slope = (weight * variance).sum().real / (weight * mean).sum().real
    return Apparent(float(slope), float((variance[0, 0] / mean[0, 0]).real))


def _further_blur(psf_sigma: float) -> float:
    """In sigmas. A covariance goes with the PSF's square, so it is sharper than the mean frame."""
    return math.sqrt(max(0.5 - 1 / (8 * psf_sigma**2), 1 / 4))


def _gain(psf_sigma: float) -> float:
    """The emitters' variance, over the covariance that it gives neighbours."""
    core = Gaussian.round(psf_sigma)
    return float(core.area / core.correlation(1, 0))


def _regression(
    degrees_of_freedom: int,
    psf_sigma: float,
    usable: np.ndarray,
    mean: np.ndarray,
    lags: np.ndarray,
) -> _Regression:
    average = _averager(usable, psf_sigma)
    variance, noise = _emitters_variance(lags, degrees_of_freedom, psf_sigma)
    variance = average(variance, _further_blur(psf_sigma))
    shown, blinks = (
        average(image, _DETAIL[0]) - average(image, _DETAIL[1]) for image in (mean, variance)
    )
    square = shown**2
    product = shown * blinks
    # The filter spreads a spot's noise.
    product_variance = square * np.maximum(noise, average(noise, 2))
    error = np.sqrt(average(noise, 0.5) / (2 * math.pi * psf_sigma**2))
    return _Regression(
        variance=variance,
        error=error,
        square=square,
        product=product,
        product_variance=product_variance,
        mean_square=average(square, 1) + 1e-20,
        mean_product=average(product, 1),
    )


def _local_ratio(
    overall: float,
    psf_sigma: float,
    usable: np.ndarray,
    structured: np.ndarray,
    weight: np.ndarray,
    energy: np.ndarray,
    square: np.ndarray,
    product: np.ndarray,
    product_variance: np.ndarray,
) -> tuple[np.ndarray]:
    average = _averager(usable, psf_sigma)

    def own(weight: np.ndarray | int, sigmas: float) -> tuple[np.ndarray, np.ndarray]:
        """log(κ / overall) in a window, and the confidence from 0 to 1 that κ is not zero."""
        total = average(weight * product, sigmas)
        variance = average(weight**2 * product_variance, sigmas) / (4 * math.pi) + 1e-30
        error = np.sqrt(variance) / sigmas / psf_sigma
        ratio = np.maximum(total / (average(weight * square, sigmas) + 1e-20), _LEAST)
        logarithm = np.log(ratio / overall)
        # The lower κ is, the more standard errors it needs: a still spot gives a low one by chance.
        return logarithm, np.clip(total / error - np.maximum(-logarithm, 2), 0, 1)

    # A place whose blinking does not show takes κ from those nearby where it does. Failing them,
    # a dim dye shows over a wide window; failing that, the place is like the rest of the frame.
    near, confidence = own(1, 1)
    confidence *= structured * np.minimum(energy / (average(energy, 3) + 1e-30), 1)
    faint = dilated(confidence, 2 * round(3 * psf_sigma) + 1) < 0.5
    about = np.multiply(*own(weight * faint, KAPPA_WINDOW))
    logarithm = average(confidence * near, KAPPA_WINDOW) + _FRAME_WEIGHT * about
    return (overall * np.exp(logarithm / (average(confidence, KAPPA_WINDOW) + _FRAME_WEIGHT)),)


def _averager(usable: np.ndarray, psf_sigma: float) -> Callable[[np.ndarray, float], np.ndarray]:
    """It takes an image, and a window in sigmas of the PSF."""
    average = LocalMean(usable)
    return lambda image, sigmas: average(image, sigmas * psf_sigma)


def _emitters_variance(
    lags: np.ndarray, degrees_of_freedom: int, psf_sigma: float
) -> tuple[np.ndarray, np.ndarray]:
    """That of the emitters about each pixel, from its four neighbours; and its squared error."""
    gain = _gain(psf_sigma)
    own = own_variance(lags)
    shared = np.add(*shared_with_neighbours(lags)) / 2
    neighbours = np.maximum(median_of_neighbours(own), 0)
    return gain * shared, gain**2 * own * neighbours / (2 * degrees_of_freedom)

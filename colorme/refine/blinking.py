"""How strongly the structures blink: κ, the emitters' variance for each unit of their intensity.

Neighbours' covariances, blurred a little, are κ times the emitters' light in the mean frame.
Regressing the one's detail on the other's gives κ without bias, however faint the blinking is.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..optics.bands import Mapper, by_bands
from ..optics.components import Gaussian
from ..optics.extremes import dilated
from ..optics.smoothing import LocalMean
from ..support.local_fit import median_of_neighbours
from ..support.thresholds import SURE

WINDOW = 6.0  # sigmas of the PSF, over which κ is smooth
_FRAME_WEIGHT = 0.01  # of a window that is full of plain blinking: that of the κ about it
_LEAST = 1e-6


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


def measure_blinking(
    usable: np.ndarray,
    mean: np.ndarray,
    grain: float,
    lags: np.ndarray,
    freedom: int,
    blur: float,
    mapper: Mapper,
) -> Blinking:
    """`grain` is the noise of `mean`, and `lags` reach one pixel."""
    variance, error, energy, both, *terms = by_bands(
        mapper, 2 * WINDOW * blur, partial(_regression, freedom, blur), usable, mean, lags
    )
    # Bright places count no more than the next, so that no bead or speck sets κ far about it.
    structured = usable & (energy > (2 * grain / blur) ** 2)
    weight = usable.astype(np.float32)
    tempered = both
    if structured.any():
        weight = structured * np.minimum(1, np.median(energy[structured]) / energy)
        most = SURE**2 * np.median(abs(both[structured]) / energy[structured]) * energy
        tempered = np.clip(both, -most, most)
    total, typical = (float((weight * one).sum(dtype=float)) for one in (both, tempered))
    overall = max(typical / float((weight * energy).sum(dtype=float)), _LEAST)
    significance = total / math.sqrt(float((weight**2 * terms[2]).sum(dtype=float)) + 1e-30)
    local = partial(_local_ratio, overall, blur)
    (ratio,) = by_bands(mapper, WINDOW**2 * blur, local, usable, structured, weight, energy, *terms)
    return Blinking(variance, error, ratio, overall, significance)


def _regression(
    freedom: int, blur: float, usable: np.ndarray, mean: np.ndarray, lags: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The emitters' variance and its error; two of the terms, averaged; and the three terms.

    They are the square of the mean frame's detail, its product with the variance's, and the
    variance that chance gives that product.
    """
    average = _averager(usable, blur)
    variance, noise = _emitters_variance(lags, freedom, blur)
    # A covariance goes with the square of the PSF, so it is sharper than the mean frame.
    variance = average(variance, max(0.5 - 1 / (8 * blur**2), 1 / 4) ** 0.5)
    shown, blinks = (average(image, 0.5) - average(image, 2) for image in (mean, variance))
    square = shown**2
    product = shown * blinks
    chance = square * np.maximum(noise, average(noise, 2))  # The filter spreads a spot's noise.
    error = np.sqrt(average(noise, 0.5) / (2 * math.pi * blur**2))
    return variance, error, average(square, 1) + 1e-20, average(product, 1), square, product, chance


def _local_ratio(overall: float, blur: float, *images: np.ndarray) -> tuple[np.ndarray]:
    usable, structured, weight, energy, square, product, chance = images
    average = _averager(usable, blur)

    def own(weight: np.ndarray | int, sigmas: float) -> tuple[np.ndarray, np.ndarray]:
        """log(κ / overall) in a window, and from 0 to 1 how plainly it is not zero."""
        total = average(weight * product, sigmas)
        error = np.sqrt(average(weight**2 * chance, sigmas) / (4 * math.pi) + 1e-30) / sigmas / blur
        ratio = np.maximum(total / (average(weight * square, sigmas) + 1e-20), _LEAST)
        logarithm = np.log(ratio / overall)
        # The fainter a dye would have to be, the likelier it is a still spot's chance.
        return logarithm, np.clip(total / error - np.maximum(-logarithm, 2), 0, 1)

    # A place whose blinking does not show takes κ from those nearby where it does. Failing them,
    # a dim dye shows over a wide window; failing that, the place is like the rest of the frame.
    near, plain = own(1, 1)
    plain *= structured * np.minimum(energy / (average(energy, 3) + 1e-30), 1)
    faint = dilated(plain, 2 * round(3 * blur) + 1) < 0.5
    about = np.multiply(*own(weight * faint, WINDOW))
    logarithm = average(plain * near, WINDOW) + _FRAME_WEIGHT * about
    return (overall * np.exp(logarithm / (average(plain, WINDOW) + _FRAME_WEIGHT)),)


def _averager(usable: np.ndarray, blur: float) -> Callable[[np.ndarray, float], np.ndarray]:
    """It takes an image, and a window in sigmas of the PSF."""
    average = LocalMean(usable)
    return lambda image, sigmas: average(image, sigmas * blur)


def _emitters_variance(
    lags: np.ndarray, freedom: int, blur: float
) -> tuple[np.ndarray, np.ndarray]:
    """That of the emitters about each pixel, from its four neighbours; and its squared error."""
    down = np.pad(lags[:-1, 1, 1], ((1, 1), (0, 0)), "edge")
    right = np.pad(lags[:, 0, 2, :-1], ((0, 0), (1, 1)), "edge")
    core = Gaussian.round(blur)
    gain = float(core.area / core.correlation(1, 0))
    own = np.maximum(lags[:, 0, 1], 0)
    shared = (down[1:] + down[:-1] + right[:, 1:] + right[:, :-1]) / 4
    return gain * shared, gain**2 * own * np.maximum(median_of_neighbours(own), 0) / (2 * freedom)

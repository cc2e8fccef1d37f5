"""Still stripes in the mean frame, such as a spinning disk's tracks, that were drawn as structure.

They give a sharp peak in the spectrum of the mean frame. A periodic sample has its peak in the
blinking too. Where that is too weak to tell, stripes are named if only the gaps show their peak.
"""

import numpy as np
from scipy import fft, ndimage

from ..covariance.sampling import middle, taper
from ..optics.smoothing import local_mean
from ..support.fit import Stripes
from ..support.thresholds import SIGNIFICANT_Z
from .initial_estimates import InitialEstimates

_SIDE = 96  # pixels, within which curved stripes are nearly straight
_SURROUNDINGS = 5  # frequencies on each side of a peak
_OUTSTANDING = 7  # times the median amplitude there
_FEWEST = 4  # stripes across the frame
_LEAST_DRAWN = 10  # One part in so many suffices, as the PSF hides most of a fine pattern.
_ROUNDS = 3
_NARROWEST = 32  # pixels. In less, the fringes of one defocused filament can fill the gaps.


def find_stripes(
    initial: InitialEstimates, drawn: np.ndarray, usable: np.ndarray, psf_sigma: float
) -> Stripes | None:
    """`drawn` is the picture's light on the camera, in counts."""
    if min(usable.shape) < 4 * _SURROUNDINGS:
        return None
    images = initial.mean, initial.max_blinking_light - initial.hidden_light, drawn, usable
    mean, twice_blinking, drawn, usable = (middle(image[None], _SIDE)[0] for image in images)
    if not usable.any():
        return None
    weight = _quiet_weights(mean, usable, psf_sigma)
    tapered = np.outer(*map(taper, weight.shape))
    window = weight * np.sqrt(tapered)

    def amplitudes(image: np.ndarray, window: np.ndarray = window) -> np.ndarray:
        spectrum = fft.fft2(window * _detail(image, weight, psf_sigma))
        return np.asarray(2 * abs(spectrum) / (window.sum() + 1e-30))

    shown = amplitudes(mean)
    down, across = (fft.fftfreq(size) for size in shown.shape)
    frequency = np.hypot(down[:, None], across)
    candidates = (frequency * min(shown.shape) >= _FEWEST) & (shown > initial.noise_std)
    if not candidates.any():
        return None
    usual = ndimage.uniform_filter(shown, 2 * _SURROUNDINGS + 1, mode="wrap") + 1e-30
    peak = np.unravel_index((candidates * shown / usual).argmax(), shown.shape)
    steps = np.arange(-_SURROUNDINGS, _SURROUNDINGS + 1)
    near = np.ix_(*((at + steps) % size for at, size in zip(peak, shown.shape, strict=True)))

    def stands_out(spectrum: np.ndarray) -> bool:
        return bool(spectrum[peak] > _OUTSTANDING * np.median(spectrum[near]))

    if not stands_out(shown):
        return None
    amplitude = shown[peak]
    is_drawn = amplitudes(drawn)[peak] > initial.unit * amplitude / _LEAST_DRAWN
    # A microscope's stripes cross the whole frame.
    weakest = min(amplitudes(mean, window * one)[peak] for one in _quadrants(mean.shape))
    if not is_drawn or weakest < amplitude / 3:
        return None
    blinking = amplitudes(twice_blinking) / 2
    chance = SIGNIFICANT_Z * np.median(blinking[near])
    is_still = amplitude - blinking[peak] > max(2 * blinking[peak], chance)
    may_be_the_sample = blinking[peak] > chance or stands_out(amplitudes(mean, usable * tapered))
    if not is_still and (may_be_the_sample or min(mean.shape) < _NARROWEST):
        return None
    return Stripes(float(1 / frequency[peak]), float(initial.unit * amplitude), bool(is_still))


def _quiet_weights(mean: np.ndarray, usable: np.ndarray, psf_sigma: float) -> np.ndarray:
    """Stripes show best between the structures. Each round keeps more of those out of `_detail`."""
    weight = usable.astype(float)
    for _ in range(_ROUNDS):
        variance = local_mean(usable * _detail(mean, weight, psf_sigma) ** 2, psf_sigma)
        floor = np.quantile(variance[usable], 1 / 4) + 1e-12
        weight = usable * floor / (variance + floor)
    return weight


def _detail(image: np.ndarray, weight: np.ndarray, psf_sigma: float) -> np.ndarray:
    total, weights = (local_mean(one, 4 * psf_sigma) for one in (weight * image, weight))
    return np.asarray(image - total / (weights + 1e-30))


def _quadrants(shape: tuple[int, ...]) -> list[np.ndarray]:
    lower, right = (np.arange(size) >= size // 2 for size in shape)
    return [np.outer(rows, columns) for rows in (lower, ~lower) for columns in (right, ~right)]

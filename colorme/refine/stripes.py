"""Still stripes in the mean frame, such as a spinning disk's tracks, that were drawn as structure.

They give a sharp peak in the spectrum of the light that does not blink. A periodic sample has its
peak in the blinking too.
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
_OUTSTANDING = 6  # times the median amplitude there
_FEWEST = 4  # stripes across the frame
_LEAST_DRAWN = 10  # One part in so many suffices, as the PSF hides most of a fine pattern.


def find_stripes(
    initial: InitialEstimates, drawn: np.ndarray, usable: np.ndarray, psf_sigma: float
) -> Stripes | None:
    """`drawn` is the picture's light on the camera, in counts."""
    if initial.significance < SIGNIFICANT_Z or min(usable.shape) < 4 * _SURROUNDINGS:
        return None
    images = initial.mean - initial.background, initial.max_blinking_light - initial.hidden_light
    light, twice_blinking, drawn, usable = (
        middle(image[None], _SIDE)[0] for image in (*images, drawn, usable)
    )
    # Stripes show best between the structures.
    nearby = np.maximum(local_mean(light, 2 * psf_sigma), 0) + 2 * initial.noise_std + 1e-9
    weight = usable / (nearby + np.median(nearby)) ** 2
    around = local_mean(weight, 4 * psf_sigma) + 1e-30
    window = weight * np.outer(*map(taper, weight.shape))

    def amplitudes(image: np.ndarray, window: np.ndarray = window) -> np.ndarray:
        detail = image - local_mean(weight * image, 4 * psf_sigma) / around
        return np.asarray(2 * abs(fft.fft2(window * detail)) / (window.sum() + 1e-30))

    shown = amplitudes(light)
    blinking = amplitudes(twice_blinking) / 2
    down, across = (fft.fftfreq(size) for size in shown.shape)
    frequency = np.hypot(down[:, None], across)
    still = (shown - blinking) * (frequency * min(shown.shape) >= _FEWEST)
    still *= shown > initial.noise_std
    usual = ndimage.uniform_filter(shown, 2 * _SURROUNDINGS + 1, mode="wrap") + 1e-30
    peak = np.unravel_index((still / usual).argmax(), still.shape)
    steps = np.arange(-_SURROUNDINGS, _SURROUNDINGS + 1)
    near = np.ix_(*((at + steps) % size for at, size in zip(peak, shown.shape, strict=True)))
    is_sharp = shown[peak] > _OUTSTANDING * np.median(shown[near])
    is_still = still[peak] > max(2 * blinking[peak], SIGNIFICANT_Z * np.median(blinking[near]))
    if not (is_sharp and is_still):
        return None
    is_drawn = amplitudes(drawn)[peak] > initial.unit * shown[peak] / _LEAST_DRAWN
    # A microscope's stripes cross the whole frame.
    weakest = min(amplitudes(light, window * one)[peak] for one in _quadrants(light.shape))
    if not is_drawn or weakest < shown[peak] / 3:
        return None
    return Stripes(float(1 / frequency[peak]), float(initial.unit * shown[peak]))


def _quadrants(shape: tuple[int, ...]) -> list[np.ndarray]:
    lower, right = (np.arange(size) >= size // 2 for size in shape)
    return [np.outer(rows, columns) for rows in (lower, ~lower) for columns in (right, ~right)]

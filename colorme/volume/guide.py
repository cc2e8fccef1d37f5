"""Where in depth the emitters are, from the planes' own pictures."""

from functools import reduce

import numpy as np
from scipy import ndimage

from ..optics.imaging import interpolated

_STEPS = 6
_COLUMNS = 4096  # that are worked on at once, so that they stay in the processor's cache
_FLOOR = 0.005  # of the light nearby: what the mean frames can grow where no picture shows any
_LEAST = 1e-30
_PIXELS_PER_WIDTH = 3.6  # with fewer, the fit loses the guide's place within a pixel


def sharpened_in_depth(
    pictures: np.ndarray, section: np.ndarray, steps: int = _STEPS
) -> np.ndarray:
    """The sample, if the `pictures` are `section` @ sample. The steps are Richardson–Lucy's."""
    section = section.astype(np.float32)
    section[section < _FLOOR**2] = 0  # Denormal numbers are slow.
    back = np.ascontiguousarray((section / np.maximum(section.sum(axis=0), _LEAST)).T)
    flat = pictures.reshape(len(pictures), -1)
    guide = np.empty((len(back), flat.shape[1]), np.float32)
    for start in range(0, flat.shape[1], _COLUMNS):
        seen = flat[:, start : start + _COLUMNS]
        least = np.float32(_FLOOR**3 * seen.max() + _LEAST)
        light = back @ seen
        for _ in range(steps - 1):
            np.maximum(light, least, out=light)
            light *= back @ (seen / (section @ light))
        guide[:, start : start + _COLUMNS] = light
    return guide.reshape(-1, *pictures.shape[1:])


def coarse_factor(upsample: int, fwhm: float) -> int:
    """By which the guide is binned for the fit. `fwhm` is in camera pixels."""
    factors = (n for n in range(upsample, 0, -1) if upsample % n == 0)
    return next((n for n in factors if fwhm * upsample / n >= _PIXELS_PER_WIDTH), 1)


def floor_of(guide: np.ndarray, fwhm: float) -> np.ndarray:
    """A little light everywhere, and most about the `guide`. `fwhm` is in its pixels."""
    nearby = ndimage.uniform_filter(guide, (5, *[round(2 * fwhm) | 1] * 2), mode="nearest")
    return np.float32(_FLOOR) * (np.maximum(nearby, 0) + np.float32(_FLOOR) * guide.mean())


def binned(images: np.ndarray, factor: int) -> np.ndarray:
    """The sums over squares, on the last two axes."""
    rows = reduce(np.add, (images[..., n::factor, :] for n in range(factor)))
    return reduce(np.add, (rows[..., n::factor] for n in range(factor)))


def in_detail(light: np.ndarray, guide: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """One layer's `light`, with each pixel's shared out as the finer `guide` says."""
    factor = len(guide) // len(light)
    if factor == 1:
        return light
    shape = guide + enlarged(floor, factor) / factor**2
    shape *= enlarged(light, factor) / enlarged(binned(shape, factor), factor)
    shares = light / binned(shape, factor)
    return shape * shares.repeat(factor, 0).repeat(factor, 1)


def enlarged(image: np.ndarray, factor: int) -> np.ndarray:
    for _ in range(2):
        image = image.T
        places = (np.arange(len(image) * factor) + 0.5) / factor - 0.5
        image = interpolated(image, np.clip(places, 0, len(image) - 1))
    return image

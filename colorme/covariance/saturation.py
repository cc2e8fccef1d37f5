"""Where the camera clips, from each pixel's mean and variance alone."""

import math

import numpy as np
from scipy import special

from ..noise.mask import inpainted
from .corrections.one_bit import is_one_bit
from .sums import Sums

_FULL_SCALES = {2**bits - 1 for bits in (7, 8, 10, 11, 12, 14, 15, 16)}
_HEADROOM = 1.5  # deviations: a pixel with less clips in one frame of ten, or more
_BEYOND = 3  # deviations over the ceiling, past which no frame tells how far


def saturates(sums: Sums) -> bool:
    log = sums.log
    if log.at_peak < 3 or is_one_bit(sums):
        return False
    if log.peak in _FULL_SCALES and not log.spikes:
        return True
    # Where noise spans many counts, only clipping gives the highest value again and again.
    recurs = log.at_peak >= 20 and log.at_peak != sums.frames and not log.repeated
    return recurs and float(sums.variance().max()) ** 0.5 > 5


def clipped_pixels(sums: Sums) -> np.ndarray:
    """Those that clip so often that they blink too little, and their mean is only a lower bound."""
    if not saturates(sums):
        return np.zeros(sums.mean.shape, bool)
    ceiling = _ceiling(sums)
    rounding = 1e-6 * np.abs(ceiling)
    return np.asarray(ceiling - sums.mean <= _HEADROOM * _deviation(sums) + rounding)


def unclipped_mean(sums: Sums, clipped: np.ndarray) -> np.ndarray:
    """ȳ, with the light that the `clipped` pixels have lost at least.

    If a pixel's values are normal, with a mean that is α deviations σ under the ceiling, clipping
    leaves it σ·(α·Φ(α) + φ(α)) under it. σ is that of the nearest pixel that does not clip.
    """
    if not clipped.any():
        return sums.mean
    deviation = inpainted(_deviation(sums), ~clipped) + 1e-30
    true = np.linspace(-_BEYOND, _BEYOND, 200)
    seen = true * special.ndtr(true) + np.exp(-(true**2) / 2) / math.sqrt(2 * math.pi)
    ceiling = _ceiling(sums)
    estimate = ceiling - deviation * np.interp((ceiling - sums.mean) / deviation, seen, true)
    return np.where(clipped, np.maximum(estimate, sums.mean), sums.mean)


def _ceiling(sums: Sums) -> np.ndarray | float:
    assert sums.log.peak is not None
    maps = sums.camera.maps
    return sums.log.peak * maps.scale + maps.shift if maps else sums.log.peak


def _deviation(sums: Sums) -> np.ndarray:
    """That of one frame."""
    return np.sqrt(np.maximum(sums.variance(), 0) / sums.log.averaged)

"""Frames of one bit, as from a photon counter. A pixel that fires once misses any more photons."""

import numpy as np
from scipy import ndimage

from .camera import PixelMaps
from .sums import Sums

_LINEAR = 0.1  # of the frames: a pixel that fires less often misses under 5% of its photons


def is_one_bit(sums: Sums) -> bool:
    """Whether all the light is in values at the peak."""
    log = sums.log
    if log.fired:
        return True
    if log.peak is None or log.peak <= 0 or log.at_peak < log.count:
        return False
    shares = _fired_shares(sums)
    return bool(shares.min() > -_LINEAR and abs(shares.sum() * log.count / log.at_peak - 1) < 0.02)


def harmful_firing(sums: Sums) -> float:
    """The highest share of the frames in which a place fires, or zero if little light is missed."""
    if sums.log.fired or not is_one_bit(sums):
        return 0.0
    highest = float(ndimage.median_filter(_fired_shares(sums), 3).max())  # without hot pixels
    return highest if highest > _LINEAR else 0.0


def linearising(sums: Sums) -> PixelMaps:
    """A pixel that fires in a share p of the frames gets -ln(1 - p) photons in each.

    The maps are the tangent to that at each pixel's own p, and then any that `sums` had.
    """
    assert sums.log.peak
    shares = np.clip(_fired_shares(sums), 0, 1 - 1 / sums.log.count)
    scale = 1 / (1 - shares)
    shift = -sums.log.peak * (np.log1p(-shares) + shares * scale)
    given = sums.camera.maps
    if given is None:
        return PixelMaps(scale, shift)
    return PixelMaps(given.scale * scale, given.scale * shift + given.shift)


def _fired_shares(sums: Sums) -> np.ndarray:
    assert sums.log.peak
    maps = sums.camera.maps
    raw = (sums.mean - maps.shift) / maps.scale if maps else sums.mean
    return np.asarray(raw / sums.log.peak)

"""Where the mean frame holds structures that are too faint to prove piece by piece.

A dim filament clears the noise only here and there, and to draw those pieces alone would break it.
So the power of the detail is tested over a wide window, and what passes is drawn whole.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from ..noise.fixed_pattern import checkerboard
from ..optics.morphology import dilated
from ..optics.smoothing import smooth
from ..support.local_fit import BACKGROUND_WINDOW
from ..support.thresholds import DETECTION_Z, SIGNIFICANT_Z
from .padded_grid import PaddedGrid

POOL = 12.0  # sigmas of the PSF
_BRIGHT = 8.0  # times the noise: brighter structures need no pooling, and are left out of it
_DEFOCUSED_POWER = 1 / 4  # of the power at twice the scale: defocused light has less
_IN_FOCUS = 1 / 12  # of the signal over the noise: filaments have more at half the scale


@dataclass(frozen=True)
class _Response:
    """Of a band, to noise of unit variance.

    gain, line_gain : the variance that passes, if the noise is white or runs along whole lines.
    overlap : the sum of the squared correlations that white noise gets.
    """

    gain: float
    line_gain: float
    overlap: float


def faint_structures(
    lines: float,
    psf_sigma: float,
    usable: np.ndarray,
    mean: np.ndarray,
    background: np.ndarray,
    noise_of_mean: np.ndarray,
) -> tuple[np.ndarray]:
    """A camera image from 0 to 1. `lines` is the variance of the camera's rows and columns."""
    grid = PaddedGrid(usable, 0)
    pool = POOL * psf_sigma
    pattern = grid.average(grid.place(checkerboard(mean) ** 2), pool)
    white = np.maximum(grid.average(grid.place(noise_of_mean), 2 * psf_sigma), pattern) + 1e-20
    mean = grid.place(mean)
    bright = grid.average(mean, psf_sigma) - grid.place(background) > _BRIGHT * np.sqrt(white)
    dim = ~dilated(bright * grid.has_data > 0, 2 * round(4 * psf_sigma) + 1)
    tested = grid.has_data * dim
    weight = smooth(tested, pool) + 1e-9
    pixels = 4 * math.pi * pool**2 * weight**2 / (smooth(tested, pool / 2**0.5) + 1e-6)

    def noise_in(response: _Response) -> np.ndarray:
        return np.asarray(response.gain * white + SIGNIFICANT_Z * response.line_gain * lines)

    def over_noise(power: np.ndarray, response: _Response) -> tuple[np.ndarray, np.ndarray]:
        """The pooled power over the noise's, and its degrees of freedom."""
        ratio = smooth(tested * power / noise_in(response), pool) / weight
        return ratio, pixels / response.overlap

    scale = BACKGROUND_WINDOW * psf_sigma  # Wider detail is the background's.
    band = _band(grid, mean, scale)
    coarse = _band(grid, mean, 2 * scale)
    ratio, degrees_of_freedom = over_noise(band**2 - _DEFOCUSED_POWER * coarse**2, _response(scale))
    # The cube root of a χ² is nearly normal.
    convincing = (np.cbrt(ratio) - 1) * np.sqrt(9 * degrees_of_freedom / 2) > DETECTION_Z
    convincing &= band * tested > SIGNIFICANT_Z * np.sqrt(noise_in(_response(scale)))
    if not convincing.any():
        return (np.zeros(usable.shape, np.float32),)

    expected = 1 + _IN_FOCUS * (over_noise(band**2, _response(scale))[0] - 1)
    ratio, degrees_of_freedom = over_noise(_band(grid, mean, scale / 2) ** 2, _response(scale / 2))
    sharp = ratio + 2 * np.sqrt(2 / degrees_of_freedom) > expected
    found = dilated(convincing & sharp, 2 * round(pool) + 1) * dim
    return (grid.average(found, 2 * psf_sigma)[grid.region()],)


def _band(grid: PaddedGrid, image: np.ndarray, scale: float) -> np.ndarray:
    """The detail of two octaves under `scale`. A parabola leaves none."""
    return smooth(grid.high_pass(image, scale) * grid.has_data, scale / 4)


@lru_cache(maxsize=16)
def _response(scale: float) -> _Response:
    impulse = np.pad([[1.0]], round(6 * scale))
    grid = PaddedGrid(np.ones(impulse.shape, bool), 0)
    power = abs(fft.fft2(_band(grid, grid.place(impulse), scale))) ** 2
    gain = float(power.mean())
    return _Response(gain, float(power[0].mean()), float((power**2).mean()) / gain**2)

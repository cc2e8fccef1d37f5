"""Where the mean frame holds structures that are too faint to prove piece by piece.

A dim filament clears the noise only here and there, and to draw those pieces alone would break it.
So the power of the detail is tested over a wide window, and what passes is drawn whole.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from ..optics.extremes import dilated
from ..optics.smoothing import smooth
from ..support.local_fit import WINDOW
from ..support.thresholds import EVIDENCE, SURE
from .canvas import Canvas
from .pattern import checkerboard

POOL = 12.0  # sigmas of the PSF
_BRIGHT = 8.0  # times the noise: such a structure proves itself, and says nothing of its neighbours
_GLOW = 1 / 4  # of the power at twice the scale: a glow has less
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


def faint_structures(lines: float, blur: float, *images: np.ndarray) -> tuple[np.ndarray]:
    """A camera image from 0 to 1. `lines` is the variance of the camera's rows and columns.

    The images are the usable pixels, the mean frame, its floor, and the variance of its noise.
    """
    usable, mean, floor, scatter = images
    canvas = Canvas(usable, 0)
    pool = POOL * blur
    pattern = canvas.average(canvas.place(checkerboard(mean) ** 2), pool)
    white = np.maximum(canvas.average(canvas.place(scatter), 2 * blur), pattern) + 1e-20
    mean = canvas.place(mean)
    bright = canvas.average(mean, blur) - canvas.place(floor) > _BRIGHT * np.sqrt(white)
    dim = ~dilated(bright * canvas.seen > 0, 2 * round(4 * blur) + 1)
    tested = canvas.seen * dim
    weight = smooth(tested, pool) + 1e-9
    pixels = 4 * math.pi * pool**2 * weight**2 / (smooth(tested, pool / 2**0.5) + 1e-6)

    def noise_in(response: _Response) -> np.ndarray:
        return np.asarray(response.gain * white + SURE * response.line_gain * lines)

    def over_noise(power: np.ndarray, response: _Response) -> tuple[np.ndarray, np.ndarray]:
        """The pooled power over the noise's, and its degrees of freedom."""
        ratio = smooth(tested * power / noise_in(response), pool) / weight
        return ratio, pixels / response.overlap

    scale = WINDOW * blur  # Wider detail is the background's.
    band = _band(canvas, mean, scale)
    coarse = _band(canvas, mean, 2 * scale)
    ratio, freedom = over_noise(band**2 - _GLOW * coarse**2, _response(scale))
    # The cube root of a χ² is nearly normal.
    convincing = (np.cbrt(ratio) - 1) * np.sqrt(9 * freedom / 2) > EVIDENCE
    convincing &= band * tested > SURE * np.sqrt(noise_in(_response(scale)))
    if not convincing.any():
        return (np.zeros(usable.shape, np.float32),)

    expected = 1 + _IN_FOCUS * (over_noise(band**2, _response(scale))[0] - 1)
    ratio, freedom = over_noise(_band(canvas, mean, scale / 2) ** 2, _response(scale / 2))
    sharp = ratio + 2 * np.sqrt(2 / freedom) > expected
    found = dilated(convincing & sharp, 2 * round(pool) + 1) * dim
    return (canvas.average(found, 2 * blur)[canvas.region()],)


def _band(canvas: Canvas, image: np.ndarray, scale: float) -> np.ndarray:
    """The detail of two octaves under `scale`. A parabola leaves none."""
    return smooth(canvas.high_pass(image, scale) * canvas.seen, scale / 4)


@lru_cache(maxsize=16)
def _response(scale: float) -> _Response:
    impulse = np.pad([[1.0]], round(6 * scale))
    canvas = Canvas(np.ones(impulse.shape, bool), 0)
    power = abs(fft.fft2(_band(canvas, canvas.place(impulse), scale))) ** 2
    gain = float(power.mean())
    return _Response(gain, float(power[0].mean()), float((power**2).mean()) / gain**2)

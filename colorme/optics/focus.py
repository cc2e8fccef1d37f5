"""How much the PSF's width varies over the field, as where the sample rises and falls.

About any midpoint, the covariance falls with the lag as the PSF's autocorrelation does, whatever
the structure. So each place gives one width on each axis. The covariance of the two over the field
estimates the true width's variance.
"""

import math

import numpy as np

from .gaussian import Gaussian
from .lags import Lags
from .smoothing import local_mean

UNEVEN_FOCUS = 0.06  # a relative spread of the width, from which a sample counts as thick
_WINDOW = 2.0  # sigmas of the PSF
_ROUGH = 0.3  # a relative error of the width that tells nothing
_EXACT = 0.05  # No place counts more than one with this error.
_FEWEST = 8  # places


def width_spread(lags: Lags, frames: float, psf_sigma: float) -> float:
    """The standard deviation of log(width) beyond chance, on the places that blink clearly."""
    reach = lags.reach
    far = min(2 * round(psf_sigma) + 1, reach - 1 + reach % 2)  # Odd lags share their midpoints.
    edge = far // 2 + 1
    window = _WINDOW * psf_sigma
    if far < 3 or min(lags.shape) <= 4 * edge:
        return 0.0

    def local(image: np.ndarray) -> np.ndarray:
        step = max(1, round(window))
        return local_mean(image[edge:-edge, edge:-edge], window)[::step, ::step].copy()

    def about_midpoints(lag: tuple[int, int], plane: np.ndarray) -> np.ndarray:
        if lag == (0, 0):
            return local(plane.astype(float) ** 2)
        return local(np.roll(plane, (lag[0] // 2, lag[1] // 2), (0, 1)))

    wanted = (0, 0), (1, 0), (far, 0), (0, 1), (0, far)
    planes = zip(wanted, lags.planes(*wanted), strict=True)
    power, *shared = lags.mapper(lambda pair: about_midpoints(*pair), planes)
    chance = np.sqrt(power / (4 * math.pi * frames)) / window
    core = Gaussian.round(psf_sigma)
    expected = float(core.correlation(far, 0) / core.correlation(1, 0))
    slope = -2 * expected * math.log(expected)
    widths = []
    variance = np.zeros(chance.shape)
    for near, beyond in (shared[:2], shared[2:]):
        response = slope * np.maximum(near, chance) + 1e-300
        widths.append((beyond - expected * near) / response)
        variance = np.maximum(variance, (chance / response) ** 2)
    reliable = (variance < _ROUGH**2) & (variance > 0)
    if np.count_nonzero(reliable) < _FEWEST:
        return 0.0
    weight = 1 / (variance[reliable] + _EXACT**2)
    down, across = (
        np.clip(one[reliable] - np.median(one[reliable]), -_ROUGH, _ROUGH) for one in widths
    )
    down, across = (one - np.average(one, weights=weight) for one in (down, across))
    weight = weight**2 / (weight**2).sum()
    # The two axes share about half of their noise.
    shared = weight @ (down * across - variance[reliable] / 2)
    error = np.linalg.norm(weight * (down - across) ** 2) / math.sqrt(3)
    return math.sqrt(max(shared - error, 0))

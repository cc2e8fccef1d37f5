"""The one smoother of camera images: a Gaussian window, on the compiled kernel.

The functions differ only in what lies beyond the border: zeros, nothing, or a mirror image.
"""

from functools import lru_cache

import numpy as np

from .._core.simd import MAX_LANES
from .gaussian import gaussian_profile
from .phases import CAMERA, Blur

SLOPE = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840  # a derivative, to eighth order
_TAIL = 3.0  # sigmas


def smooth(image: np.ndarray, sigma: float, tail: float = _TAIL) -> np.ndarray:
    """The window's weighted sum, up to `tail` sigmas, as float32. The image is zero outside."""
    width = image.shape[1]
    if width % MAX_LANES == 0:
        return _window(sigma, tail)(image)
    padded = np.zeros((len(image), width + -width % MAX_LANES), np.float32)
    padded[:, :width] = image
    return _window(sigma, tail)(padded)[:, :width]


class LocalMean:
    """Called with an image and a sigma, gives the mean over the `usable` pixels of each window.

    Where a window holds none, it gives the mean of the whole image.
    """

    def __init__(self, usable: np.ndarray) -> None:
        self.usable = usable
        self._inverse_weights: dict[float, np.ndarray] = {}

    def __call__(self, image: np.ndarray, sigma: float) -> np.ndarray:
        if sigma not in self._inverse_weights:
            self._inverse_weights[sigma] = 1 / (smooth(self.usable, sigma) + 1e-12)
        masked = image.astype(np.float32, copy=False) * self.usable
        return (smooth(masked, sigma) + 1e-12 * masked.mean()) * self._inverse_weights[sigma]


def local_mean(image: np.ndarray, sigma: float) -> np.ndarray:
    """The mean over each window, cut at the border. It takes any scale, and gives float64."""
    unit = float(abs(image).max()) or 1.0
    total = smooth(image / unit, sigma)
    return (total / smooth(np.ones(image.shape, np.float32), sigma)).astype(float) * unit


def mirrored_mean(image: np.ndarray, sigma: float) -> np.ndarray:
    """Like `local_mean`, but the image is mirrored at its border, which keeps its light."""
    height, width = image.shape
    reach = round(_TAIL * sigma)
    unit = float(abs(image).max()) or 1.0
    total = smooth(np.pad(image / unit, reach, "symmetric"), sigma, (reach + 0.5) / sigma)
    weight = gaussian_profile(np.arange(-reach, reach + 1), sigma**2).sum() ** 2
    return total[reach : reach + height, reach : reach + width].astype(float) * (unit / weight)


@lru_cache(maxsize=64)
def _window(sigma: float, tail: float) -> Blur:
    return Blur(CAMERA, CAMERA, (sigma**2, sigma**2), tail=tail)

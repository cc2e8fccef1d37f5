"""A pixel's variance is the noise's, and the blinking's, which its neighbours share."""

from itertools import pairwise

import numpy as np

from ..optics.optics import Optics
from ..optics.smoothing import local_mean
from .fixed_pattern import checkerboard

_LEAST = 0.02  # of a pixel's variance
_CLEAR = 3  # standard deviations
_LINEAR = 10  # times the light's range: from so far, the noise is as good as even


def own_variance(lags: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(lags[:, 0, lags.shape[1] - 1], 0))


def shared_with_neighbours(lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's mean covariance with those above and below it, and with those beside it."""
    reach = lags.shape[1] - 1
    down = np.pad(lags[:-1, 1, reach], ((1, 1), (0, 0)), "edge")
    right = np.pad(lags[:, 0, reach + 1, :-1], ((0, 0), (1, 1)), "edge")
    return (down[1:] + down[:-1]) / 2, (right[:, 1:] + right[:, :-1]) / 2


def noise_guess(lags: np.ndarray, optics: Optics) -> np.ndarray:
    """Each pixel's variance, less what its covariances with its four neighbours account for."""
    total = own_variance(lags).astype(float)
    down, across = shared_with_neighbours(lags)
    core = optics.core
    blinking = (down / float(core.correlation(1, 0)) + across / float(core.correlation(0, 1))) / 2
    return np.clip(total - blinking, _LEAST * total, total)


def noiseless_level(frames: np.ndarray) -> float:
    """The level b for which the noise's variance is a·(counts − b), if it grows with the light.

    It lies so far under the darkest place that hardly any value falls below it.
    """
    mean = frames.mean(axis=0, dtype=float)
    finest = [checkerboard(np.subtract(*pair, dtype=float)) for pair in pairwise(frames)]
    variances = np.mean(np.square(finest), axis=0) / 2
    darkest = float(mean.min())
    light = mean - darkest
    # Each pixel counts by the inverse of its variance's own, which goes as its square.
    expected = local_mean(variances, 2) + 1e-6 * variances.mean() + 1e-300
    design = np.stack([light, light**0], axis=-1) / expected[..., None]
    slope, least = np.linalg.lstsq(design.reshape(-1, 2), (variances / expected).ravel())[0]
    depth = least / slope if slope > 0 else np.inf
    span = float(light.max()) or 1.0
    return darkest - float(np.clip(depth, _CLEAR * max(least, 0) ** 0.5, _LINEAR * span))

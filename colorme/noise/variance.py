"""A pixel's variance is the noise's, and the blinking's, which its neighbours share."""

import numpy as np

from ..optics.optics import Optics

_LEAST = 0.02  # of a pixel's variance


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

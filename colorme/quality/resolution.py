"""Agreement between reconstructions from two disjoint halves of the frames."""

import numpy as np
from numpy import fft
from scipy import ndimage

from ..estimates import ResolutionEstimate

_THRESHOLD = 1 / 7
_RINGS = 64


def ring_correlation(
    one: np.ndarray, other: np.ndarray, fine_pixel_size: float
) -> ResolutionEstimate:
    """The Fourier ring correlation, and the period in nm at which it first falls below 1/7.

    If it never does, `limited_by_grid` is set and the period is that of two fine pixels. It is
    None if the halves have nothing in common.
    """
    edges = (np.minimum(np.arange(size), np.arange(size)[::-1]) / (size / 8) for size in one.shape)
    window = np.outer(
        *(np.sin(np.pi / 2 * np.minimum(edge, 1)).astype("f4") ** 2 for edge in edges)
    )
    first, second = (
        fft.rfft2(window * (image - image.mean()) / (image.max() or 1)) for image in (one, other)
    )
    count = max(4, min(_RINGS, min(one.shape) // 4))
    radius = np.hypot(fft.fftfreq(one.shape[0])[:, None], fft.rfftfreq(one.shape[1]))
    rings = np.rint(radius * 2 * count).astype(int).ravel()
    cross, power, other_power = (
        np.bincount(rings, (a * b.conj()).real.ravel(), count + 1)[1 : count + 1]
        for a, b in ((first, second), (first, first), (second, second))
    )
    curve = ndimage.uniform_filter1d(cross / np.maximum(np.sqrt(power * other_power), 1e-30), 3)
    frequencies = np.arange(1, count + 1) / (2 * count * fine_pixel_size)
    below = np.flatnonzero(curve < _THRESHOLD)
    period = None
    if len(below) == 0:
        period = 2 * fine_pixel_size
    elif below[0] > 0:
        pair = [below[0], below[0] - 1]
        period = 1 / float(np.interp(_THRESHOLD, curve[pair], frequencies[pair]))
    return {
        "ring_nm": period,
        "limited_by_grid": len(below) == 0,
        "grid_limit": 2 * fine_pixel_size,
        "frequencies": frequencies.tolist(),
        "correlation": curve.tolist(),
    }


def agreement(one: np.ndarray, other: np.ndarray, sigma: float) -> np.ndarray:
    """2·⟨ab⟩ / ⟨a² + b²⟩ over Gaussian windows: 1 where the halves match, 0 where one is empty."""
    unit = max(one.max(), other.max()) or 1
    one = one / unit
    other = other / unit
    shared = ndimage.gaussian_filter(2 * one * other, sigma)
    total = ndimage.gaussian_filter(one**2 + other**2, sigma)
    return np.divide(
        shared, total, out=np.zeros_like(shared), where=(one + other > 0) & (total > 0)
    )

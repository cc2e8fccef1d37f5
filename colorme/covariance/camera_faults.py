"""What a camera adds to a block of frames: spikes from cosmic rays, and noise by row or column."""

import numpy as np
from scipy import ndimage

from .products import products_of
from .sampling import detrended

_JUMP = 4.0  # times a pixel's whole range in the other frames: about 17 standard deviations
_SHARP = 0.04  # of its peak, just outside a spike; a PSF one pixel wide or more leaves 0.1
_RADIUS = 3
# Pixels in which line noise is looked for.
_LINES = 32
_LENGTH = 64
_GAP = 8
_SIGNIFICANT = 6.0  # standard errors


def remove_spikes(frames: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The frames without spikes, which last one frame and are sharper than the PSF; and which."""
    if len(frames) < 8:
        return frames, []
    even, odd = (frames[n::2].max(axis=0).astype(np.float32) for n in (0, 1))
    usual = np.minimum(even, odd)
    spread = usual - frames[::4].min(axis=0)
    jump = abs(even - odd)
    least = max(float(np.median(spread[::4, ::4])), float(frames.dtype.kind != "f"))
    rows, columns = np.nonzero(
        (jump > _JUMP * max(1, 40 / len(frames)) * np.maximum(spread, least)) & (least > 0)
    )
    if len(rows) == 0:
        return frames, []
    times = frames[:, rows, columns].argmax(axis=0)
    steps = np.arange(-_RADIUS, _RADIUS + 1)
    around = (
        np.clip(rows[:, None, None] + steps[:, None], 0, frames.shape[1] - 1),
        np.clip(columns[:, None, None] + steps, 0, frames.shape[2] - 1),
    )
    # The frames on either side stand in for the one that was hit.
    sides = (abs(times - 1), len(frames) - 1 - abs(len(frames) - 2 - times))
    before, after = (frames[(side[:, None, None], *around)].astype(float) for side in sides)
    excess = frames[(times[:, None, None], *around)] - (before + after) / 2
    peaks = excess.max(axis=(1, 2))
    hit = excess > 0.3 * peaks[:, None, None]
    grown = ndimage.binary_dilation(hit, ndimage.generate_binary_structure(2, 1)[None])
    rim = (excess * (grown & ~hit)).sum(axis=(1, 2)) / np.maximum(
        (grown & ~hit).sum(axis=(1, 2)), 1
    )
    spikes = (rim < _SHARP * peaks) & hit[:, _RADIUS, _RADIUS] & (hit.sum(axis=(1, 2)) < 20)
    if not spikes.any():
        return frames, []
    n, y, x = np.nonzero(grown & spikes[:, None, None])
    frames = frames.copy()
    frames[times[n], around[0][n, y, 0], around[1][n, 0, x]] = (before + after)[n, y, x] / 2
    return frames, np.unique(times[spikes]).tolist()


def remove_line_noise(frames: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """The frames without the offsets that rows, then columns, share; and those two variances."""
    variances = []
    for line, turned in (("y", (0, 1, 2)), ("x", (0, 2, 1))):
        variances.append(_row_variance(frames.transpose(turned), basis))
        if variances[-1]:
            power = products_of(frames, basis, 0, slice(None), slice(None))[:, 0, 0]
            along = turned[2] - 1
            weights = _quiet_weights(power, along)
            offsets = detrended(np.einsum(f"tyx,yx->t{line}", frames, weights), basis)
            # Shrink the estimate. In full, its own error would give the row a negative covariance.
            error = (power * weights**2).sum(axis=along, dtype=float) / len(frames)
            offsets *= 1 - np.sqrt(error / (error + variances[-1]))
            frames = frames - np.expand_dims(offsets, along + 1)
    return frames, variances


def _row_variance(frames: np.ndarray, basis: np.ndarray) -> float:
    """The variance of the rows' offsets, or zero if it is not significant.

    It is the covariance of a row's two ends, after the next row is subtracted.
    """
    series = detrended(frames[:, :_LINES, :_LENGTH], basis)
    half = (series.shape[2] - _GAP) // 2
    if half < 4 or min(series.shape[:2]) < 8:
        return 0.0
    left, right = (
        np.diff(_quiet_means(part).astype(float), axis=1)
        for part in (series[..., :half], series[..., -half:])
    )
    products = left * right
    chance = np.sqrt(1.5 * (products**2).sum()) / products.size
    return float(products.mean() / 2) if products.mean() > _SIGNIFICANT * chance else 0.0


def _quiet_means(series: np.ndarray) -> np.ndarray:
    weights = _quiet_weights(np.einsum("tyx,tyx->yx", series, series), 1)
    return np.einsum("tyx,yx->ty", series, weights)


def _quiet_weights(power: np.ndarray, along: int) -> np.ndarray:
    """They sum to 1 along a line, and favour its pixels where nothing blinks."""
    power = power.astype(float)
    smooth = np.maximum(ndimage.uniform_filter(power, 3), 1e-6 * power.max() + 1e-100)
    weights = (power > 0) * (smooth.min() / smooth) ** 2
    return (weights / (weights.sum(axis=along, keepdims=True) + 1e-300)).astype(np.float32)

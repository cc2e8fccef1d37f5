"""Sums over time of products of neighbouring pixels.

`sums[y, dy, L + dx, x]` pairs pixel (y, x) with (y + dy, x + dx), for 0 ≤ dy ≤ L and |dx| ≤ L.
Its rows are padded to whole vectors, and pairs that leave the frame stay zero.

The frame is cut into strips narrow enough that the last L + 1 rows, over all the block's frames,
stay in cache. Up to twelve sums at a time stay in registers.
"""

import numpy as np

from .jit import kernel
from .outer import SPAN, accumulate_outer
from .simd import LANES, aligned_zeros, fma, load, load_counts, prefetch, splat, store

REGRESSORS = 3
MAX_LAG = 16
_STRIP = SPAN - 2 * MAX_LAG - 2 * LANES
_FRAMES_AHEAD = 3


@kernel
def _detrend_row(
    frames: np.ndarray,
    basis: np.ndarray,
    y: int,
    left: int,
    right: int,
    series: np.ndarray,
    offset: int,
    means: np.ndarray,
) -> None:
    """Put pixels left..right of row y, less their projection on `basis`, at series[:, offset:]."""
    count, width = len(series), SPAN
    # Taking the first frame away keeps a small signal whole under a large offset.
    reference, frame_size = y * frames.shape[2] + left, frames.shape[1] * frames.shape[2]
    whole = (right - left) // LANES * LANES
    for t in range(count):
        source, target = reference + t * frame_size, t * width + offset
        for x in range(0, whole, LANES):
            # Frames lie too far apart for the CPU to see the next one coming.
            prefetch(frames, source + _FRAMES_AHEAD * frame_size + x)
            value = load_counts(frames, source + x)
            store(series, target + x, fma(splat(-1.0), load_counts(frames, reference + x), value))
        for x in range(left + whole, right):
            series[t, offset + x - left] = np.float32(frames[t, y, x]) - np.float32(frames[0, y, x])
    for x in range(offset // LANES * LANES, offset + right - left, 2 * LANES):
        a0 = a1 = a2 = b0 = b1 = b2 = splat(0.0)
        for t in range(count):
            a, b = load(series, t * width + x), load(series, t * width + x + LANES)
            q0, q1, q2 = splat(basis[t, 0]), splat(basis[t, 1]), splat(basis[t, 2])
            a0, a1, a2 = fma(q0, a, a0), fma(q1, a, a1), fma(q2, a, a2)
            b0, b1, b2 = fma(q0, b, b0), fma(q1, b, b1), fma(q2, b, b2)
        store(means, x, a0)
        store(means, x + LANES, b0)
        for t in range(count):
            at = t * width + x
            q0, q1, q2 = splat(-basis[t, 0]), splat(-basis[t, 1]), splat(-basis[t, 2])
            store(series, at, fma(q0, a0, fma(q1, a1, fma(q2, a2, load(series, at)))))
            at += LANES
            store(series, at, fma(q0, b0, fma(q1, b1, fma(q2, b2, load(series, at)))))


@kernel
def accumulate_lags(
    frames: np.ndarray,
    basis: np.ndarray,
    top: int,
    bottom: int,
    sums: np.ndarray,
    mean: np.ndarray,
) -> None:
    """Add a block of frames to rows top..bottom of `sums`, and write those rows of its `mean`.

    frames : (T, H, W)
    basis : (T, REGRESSORS) orthonormal or zero columns, the first constant. Each pixel loses its
        projection on them.
    """
    count, height, width = frames.shape
    reach = sums.shape[1] - 1
    pad = (reach + LANES - 1) // LANES * LANES
    slots, plane = reach + 1, sums.shape[3]
    means = np.zeros(SPAN, np.float32)
    for left in range(0, width, _STRIP):
        ring = aligned_zeros(slots * count * SPAN).reshape((slots, count, SPAN))
        right = min(left + _STRIP, width)
        first, stop = max(left - pad, 0), min(right + pad, width)
        for y in range(top, min(bottom + reach, height)):
            _detrend_row(frames, basis, y, first, stop, ring[y % slots], first - left + pad, means)
            if y < bottom:
                for x in range(left, right):
                    mean[y, x] = np.float64(frames[0, y, x]) + means[x - left + pad] * basis[0, 0]
            lower = y % slots * count * SPAN + pad - reach
            nearest, farthest = max(0, y - bottom + 1), min(reach, y - top)
            for dy in range(nearest, farthest + 1, 4):
                uppers = (
                    (y - dy) % slots * count * SPAN + pad,
                    (y - dy - 1) % slots * count * SPAN + pad,
                    (y - dy - 2) % slots * count * SPAN + pad,
                    (y - dy - 3) % slots * count * SPAN + pad,
                )
                rows = min(4, farthest + 1 - dy)
                origin = ((y - dy) * slots + dy) * sums.shape[2] * plane + left
                # One row up and one lag further down.
                row_step = (1 - slots) * sums.shape[2] * plane
                for x in range(0, right - left, LANES):
                    for dx in range(0, 2 * reach + 1, 3):
                        accumulate_outer(
                            (ring, x, uppers, lower + dx, count),
                            (sums, origin + dx * plane + x, row_step, plane),
                            rows,
                            min(3, 2 * reach + 1 - dx),
                        )

"""Sums over time of products of neighbouring pixels.

`sums[y, dy, L + dx, x]` pairs pixel (y, x) with (y + dy, x + dx), for 0 ≤ dy ≤ L and |dx| ≤ L.
Its rows are padded to whole vectors, and pairs that leave the frame stay zero. Entries with dy = 0
and dx < 0 repeat others, and are not kept up.

The frame is cut into strips narrow enough that the last L + 1 rows, over all the block's frames,
stay in cache. Up to twelve sums at a time stay in registers.
"""

import numpy as np

from .jit import helper, kernel
from .outer import SPAN, accumulate_outer
from .simd import LANES, MAX_LANES, aligned_zeros, fma, load, load_counts, prefetch, splat, store

REGRESSORS = 3  # projected out at a time
MAX_LAG = 16
_STRIP = SPAN - 2 * MAX_LAG - 3 * MAX_LANES
_FRAMES_AHEAD = 6


@helper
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
    count = len(series)
    width = SPAN
    # Taking the first frame away keeps a small signal whole under a large offset.
    reference = y * frames.shape[2] + left
    frame_size = frames.shape[1] * frames.shape[2]
    whole = (right - left) // LANES * LANES
    for t in range(count):
        source = reference + t * frame_size
        target = t * width + offset
        for x in range(0, whole, LANES):
            # Frames lie too far apart for the CPU to see the next one coming.
            prefetch(frames, source + _FRAMES_AHEAD * frame_size + x)
            value = load_counts(frames, source + x)
            store(series, target + x, fma(splat(-1.0), load_counts(frames, reference + x), value))
        for x in range(left + whole, right):
            series[t, offset + x - left] = np.float32(frames[t, y, x]) - np.float32(frames[0, y, x])
    for n in range(0, basis.shape[1], REGRESSORS):
        for x in range(offset // LANES * LANES, offset + right - left, 2 * LANES):
            a0 = a1 = a2 = b0 = b1 = b2 = splat(0.0)
            for t in range(count):
                a, b = load(series, t * width + x), load(series, t * width + x + LANES)
                q0, q1, q2 = splat(basis[t, n]), splat(basis[t, n + 1]), splat(basis[t, n + 2])
                a0, a1, a2 = fma(q0, a, a0), fma(q1, a, a1), fma(q2, a, a2)
                b0, b1, b2 = fma(q0, b, b0), fma(q1, b, b1), fma(q2, b, b2)
            if n == 0:
                store(means, x, a0)
                store(means, x + LANES, b0)
            for t in range(count):
                at = t * width + x
                q0, q1, q2 = splat(-basis[t, n]), splat(-basis[t, n + 1]), splat(-basis[t, n + 2])
                store(series, at, fma(q0, a0, fma(q1, a1, fma(q2, a2, load(series, at)))))
                at += LANES
                store(series, at, fma(q0, b0, fma(q1, b1, fma(q2, b2, load(series, at)))))


@helper
def _plan_blocks(nearest: int, farthest: int, reach: int, blocks: np.ndarray) -> int:
    """Cover these dy with rows of (dy, L + dx, rows ≤ 4, shifts ≤ 3), and give their number.

    They are of even size, as a small block waits on its own sums.
    """
    used = dx = 0
    for chunks in range((2 * reach + 3) // 3, 0, -1):
        shifts = (2 * reach + chunks - dx) // chunks
        dy = max(nearest, int(dx + shifts <= reach))
        for parts in range((farthest - dy + 4) // 4, 0, -1):
            rows = (farthest - dy + parts) // parts
            blocks[used, 0] = dy
            blocks[used, 1] = dx
            blocks[used, 2] = rows
            blocks[used, 3] = shifts
            used = used + 1
            dy = dy + rows
        dx += shifts
    return used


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
    basis : (T, a multiple of REGRESSORS) orthonormal or zero columns, the first constant. Each
        pixel loses its projection on them.
    """
    count, height, width = frames.shape
    reach = sums.shape[1] - 1
    pad = (reach + LANES - 1) // LANES * LANES
    _, slots, lags, plane = sums.shape
    row_step = (1 - slots) * lags * plane  # One row up and one lag further down.
    blocks = np.zeros((slots * lags, 4), np.intp)
    above = np.zeros(slots + 3, np.intp)
    means = np.zeros(SPAN, np.float32)
    for left in range(0, width, _STRIP):
        ring = aligned_zeros(slots * count * SPAN).reshape((slots, count, SPAN))
        right = min(left + _STRIP, width)
        first = max(left - pad, 0)
        stop = min(right + pad, width)
        for y in range(top, min(bottom + reach, height)):
            _detrend_row(frames, basis, y, first, stop, ring[y % slots], first - left + pad, means)
            if y < bottom:
                for x in range(left, right):
                    mean[y, x] = np.float64(frames[0, y, x]) + means[x - left + pad] * basis[0, 0]
            used = _plan_blocks(max(0, y - bottom + 1), min(reach, y - top), reach, blocks)
            for slot in range(slots + 3):
                above[slot] = (y - slot) % slots * count * SPAN + pad
            for x in range(0, right - left, LANES):
                for n in range(used):
                    dy = blocks[n, 0]
                    dx = blocks[n, 1]
                    rows = blocks[n, 2]
                    shifts = blocks[n, 3]
                    uppers = above[dy], above[dy + 1], above[dy + 2], above[dy + 3]
                    at = y * slots * lags * plane + dy * row_step + dx * plane + left + x
                    accumulate_outer(
                        (ring, x, uppers, above[0] - reach + dx, count),
                        (sums, at, row_step, plane),
                        rows,
                        shifts,
                    )

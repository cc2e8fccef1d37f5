"""Separable filters between grids of different fineness.

An image with p samples to a camera pixel is held by phase: `image[p·y + a, b, x]` is sample (a, b)
of pixel (y, x). Every tap then reads a contiguous row, whatever the two grids are. The width is a
multiple of `WIDEST`, and the image is zero outside.
"""

import numpy as np

from .jit import inlined, kernel
from .simd import LANES, WIDEST, Lanes, aligned_zeros, load, splat, store

Taps = tuple[np.ndarray, np.ndarray]


@inlined
def _combine(
    source: tuple[np.ndarray, int, np.ndarray],
    weights: np.ndarray,
    taps: tuple[int, int],
    target: tuple[np.ndarray, int, int],
    width: int,
) -> None:
    """Two filters at once, so that each load serves two sums.

    With source = (image, base, starts) and target = (out, one, other), out[one + x] is the sum over
    t in range(*taps) of weights[t, 0]·image[base + starts[t] + x]. The other is written first.
    """
    (image, base, starts), (out, one, other), x = source, target, 0
    first, stop = np.uintp(taps[0]), np.uintp(taps[1])
    while x + 4 * LANES <= width:
        a = b = c = d = e = f = g = h = splat(0.0)
        for tap in range(first, stop):
            u, v, row = splat(weights[tap, 0]), splat(weights[tap, 1]), base + starts[tap] + x
            i, j = load(image, row), load(image, row + LANES)
            k, m = load(image, row + 2 * LANES), load(image, row + 3 * LANES)
            a, b, c, d = a + u * i, b + u * j, c + u * k, d + u * m
            e, f, g, h = e + v * i, f + v * j, g + v * k, h + v * m
        _store_block(out, other + x, e, f)
        _store_block(out, other + x + 2 * LANES, g, h)
        _store_block(out, one + x, a, b)
        _store_block(out, one + x + 2 * LANES, c, d)
        x += 4 * LANES
    if x + 2 * LANES <= width:
        a = b = e = f = splat(0.0)
        for tap in range(first, stop):
            u, v, row = splat(weights[tap, 0]), splat(weights[tap, 1]), base + starts[tap] + x
            i, j = load(image, row), load(image, row + LANES)
            a, b, e, f = a + u * i, b + u * j, e + v * i, f + v * j
        _store_block(out, other + x, e, f)
        _store_block(out, one + x, a, b)
        x += 2 * LANES
    if x < width:
        a = e = splat(0.0)
        for tap in range(first, stop):
            i = load(image, base + starts[tap] + x)
            a, e = a + splat(weights[tap, 0]) * i, e + splat(weights[tap, 1]) * i
        store(out, other + x, e)
        store(out, one + x, a)


@inlined
def _store_block(out: np.ndarray, at: int, left: Lanes, right: Lanes) -> None:
    store(out, at, left)
    store(out, at + LANES, right)


@kernel
def resample(source: np.ndarray, down: Taps, across: Taps, target: np.ndarray) -> None:
    """Filter `source` into `target`, whose number of phases is 1 or even.

    Each axis has (first, weights), for the target's samples two at a time. From pixel n on, sample
    2a + b takes weights[a, t, b] of the source's sample p·n + first[a] + t, where p is the source's
    number of phases.
    """
    (first_y, weights_y), (first_x, weights_x) = down, across
    rows, phases, width = source.shape
    out_phases, (pairs, taps_y, _), taps_x = target.shape[1], weights_y.shape, weights_x.shape[1]
    furthest = max(abs(first_x[0]), abs(first_x[-1])) + taps_x
    pad = (furthest // phases // WIDEST + 1) * WIDEST
    span = width + 2 * pad
    lines = aligned_zeros(2 * phases * span)
    starts_y, starts_x = np.zeros(taps_y, np.intp), np.zeros((pairs, taps_x), np.intp)
    for tap in range(taps_y):
        starts_y[tap] = tap * phases * width
    for pair in range(pairs):
        for tap in range(taps_x):
            sample = first_x[pair] + tap
            starts_x[pair, tap] = sample % phases * span + pad + sample // phases
    for row in range(0, len(target), 2):
        pair = row // 2 % pairs
        top = row // out_phases * phases + first_y[pair]
        inside = max(0, -top), max(0, min(taps_y, rows - top))
        for phase in range(phases):
            rows_in = source, (top * phases + phase) * width, starts_y
            line = phase * span + pad
            _combine(rows_in, weights_y[pair], inside, (lines, line, line + phases * span), width)
        for n in range(min(2, len(target) - row)):
            for pair in range(pairs):
                at = ((row + n) * out_phases + 2 * pair) * width
                # With one phase, the second sample is the next pixel's, and is overwritten.
                both = target, at, at + width * (out_phases > 1)
                line_in = lines, n * phases * span, starts_x[pair]
                _combine(line_in, weights_x[pair], (0, taps_x), both, width)

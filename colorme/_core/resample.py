"""Separable filters between grids of different fineness.

An image with p samples to a camera pixel is held by phase: `image[p·y + a, b, x]` is sample (a, b)
of pixel (y, x). Every tap then reads a contiguous row, whatever the two grids are. The width is a
multiple of `BLOCK`, and the image is zero outside.
"""

import numpy as np

from .jit import inlined, kernel
from .simd import LANES, aligned_zeros, load, splat, store

BLOCK = 2 * LANES
Taps = tuple[np.ndarray, np.ndarray]


@inlined
def _combine(
    source: np.ndarray,
    starts: np.ndarray,
    weights: np.ndarray,
    first: int,
    stop: int,
    target: np.ndarray,
    at: int,
    width: int,
) -> None:
    """target[at + x] = Σ weights[t]·source[starts[t] + x], over t in first..stop."""
    x = 0
    while x + 3 * BLOCK <= width:
        a = b = c = d = e = f = splat(0.0)
        for tap in range(np.uintp(first), np.uintp(stop)):
            weight, row = splat(weights[tap]), starts[tap] + x
            a, b = a + weight * load(source, row), b + weight * load(source, row + 8)
            c, d = c + weight * load(source, row + 16), d + weight * load(source, row + 24)
            e, f = e + weight * load(source, row + 32), f + weight * load(source, row + 40)
        store(target, at + x, a)
        store(target, at + x + 8, b)
        store(target, at + x + 16, c)
        store(target, at + x + 24, d)
        store(target, at + x + 32, e)
        store(target, at + x + 40, f)
        x += 3 * BLOCK
    while x < width:
        a = b = splat(0.0)
        for tap in range(np.uintp(first), np.uintp(stop)):
            weight, row = splat(weights[tap]), starts[tap] + x
            a, b = a + weight * load(source, row), b + weight * load(source, row + 8)
        store(target, at + x, a)
        store(target, at + x + 8, b)
        x += BLOCK


@kernel
def resample(source: np.ndarray, down: Taps, across: Taps, target: np.ndarray) -> None:
    """Filter `source` into `target`.

    Each axis has (first, weights): phase a of pixel n takes weights[a, t] of the source's sample
    p·n + first[a] + t, where p is the source's number of phases.
    """
    (first_y, weights_y), (first_x, weights_x) = down, across
    rows, phases, width = source.shape
    out_phases, taps_y, taps_x = target.shape[1], weights_y.shape[1], weights_x.shape[1]
    pad = ((np.abs(first_x).max() + taps_x) // phases // LANES + 1) * LANES
    span = width + 2 * pad
    lines = aligned_zeros(phases * span)
    starts_y, starts_x = np.zeros(taps_y, np.intp), np.zeros((out_phases, taps_x), np.intp)
    for phase in range(out_phases):
        for tap in range(taps_x):
            sample = first_x[phase] + tap
            starts_x[phase, tap] = sample % phases * span + pad + sample // phases
    for row in range(len(target)):
        top = row // out_phases * phases + first_y[row % out_phases]
        first, stop = max(0, -top), max(0, min(taps_y, rows - top))
        weights = weights_y[row % out_phases]
        for phase in range(phases):
            for tap in range(taps_y):
                starts_y[tap] = ((top + tap) * phases + phase) * width
            _combine(source, starts_y, weights, first, stop, lines, phase * span + pad, width)
        for phase in range(out_phases):
            at = (row * out_phases + phase) * width
            _combine(lines, starts_x[phase], weights_x[phase], 0, taps_x, target, at, width)

"""Sums of separable filters between grids of different fineness.

An image with p samples to a camera pixel is held by phase: `image[p·y + a, b, x]` is sample (a, b)
of pixel (y, x). Every tap then reads a contiguous row, whatever the two grids are. The width is a
multiple of `MAX_LANES`, and the image is zero outside.
"""

import numpy as np

from .jit import inlined, kernel
from .simd import LANES, MAX_LANES, Lanes, aligned_zeros, load, splat, store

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
    image, base, starts = source
    out, one, other = target
    x = 0
    first = np.uintp(taps[0])
    stop = np.uintp(taps[1])
    while x + 4 * LANES <= width:
        a = b = c = d = e = f = g = h = splat(0.0)
        for tap in range(first, stop):
            u = splat(weights[tap, 0])
            v = splat(weights[tap, 1])
            row = base + starts[tap] + x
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
            u = splat(weights[tap, 0])
            v = splat(weights[tap, 1])
            row = base + starts[tap] + x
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
def _combine_lines(
    source: tuple[np.ndarray, int, np.ndarray],
    weights: np.ndarray,
    target: tuple[np.ndarray, int, int],
    width: int,
) -> None:
    """One filter on two lines at once, where a target of one phase has no use for a second filter.

    With source = (lines, apart, starts), out[one + x] is the sum over t of
    weights[t, 0]·lines[starts[t] + x], and out[other + x] the same from `apart` further on.
    """
    lines, apart, starts = source
    out, one, other = target
    count = np.uintp(len(starts))
    x = 0
    while x + 4 * LANES <= width:
        a = b = c = d = e = f = g = h = splat(0.0)
        for tap in range(count):
            u = splat(weights[tap, 0])
            row = starts[tap] + x
            a, b = a + u * load(lines, row), b + u * load(lines, row + LANES)
            c, d = c + u * load(lines, row + 2 * LANES), d + u * load(lines, row + 3 * LANES)
            row += apart
            e, f = e + u * load(lines, row), f + u * load(lines, row + LANES)
            g, h = g + u * load(lines, row + 2 * LANES), h + u * load(lines, row + 3 * LANES)
        _store_block(out, other + x, e, f)
        _store_block(out, other + x + 2 * LANES, g, h)
        _store_block(out, one + x, a, b)
        _store_block(out, one + x + 2 * LANES, c, d)
        x += 4 * LANES
    while x < width:
        a = e = splat(0.0)
        for tap in range(count):
            u = splat(weights[tap, 0])
            row = starts[tap] + x
            a, e = a + u * load(lines, row), e + u * load(lines, row + apart)
        store(out, other + x, e)
        store(out, one + x, a)
        x += LANES


@inlined
def _store_block(out: np.ndarray, at: int, left: Lanes, right: Lanes) -> None:
    store(out, at, left)
    store(out, at + LANES, right)


@kernel
def resample(source: np.ndarray, down: Taps, across: Taps, target: np.ndarray) -> None:
    """Filter `source` into `target`, whose number of phases is 1 or even.

    Each axis has (first, weights), for the target's samples two at a time. In term k, from pixel n
    on, sample 2a + b takes weights[a, k, t, b] of the source's sample p·n + first[a] + t, where p
    is the source's number of phases.
    """
    first_y, weights_y = down
    first_x, weights_x = across
    rows, phases, width = source.shape
    out_phases = target.shape[1]
    pairs, terms, taps_y, _ = weights_y.shape
    taps_x = weights_x.shape[2]
    furthest = max(abs(first_x[0]), abs(first_x[-1])) + taps_x
    pad = (furthest // phases // MAX_LANES + 1) * MAX_LANES
    span = width + 2 * pad
    apart = terms * phases * span
    lines = aligned_zeros(2 * apart)
    starts_y = np.arange(taps_y) * (phases * width)
    # Across, the terms' taps follow one another, so their sum takes no pass of its own.
    joined_x = weights_x.reshape(pairs, terms * taps_x, 2)
    starts_x = np.zeros((pairs, terms * taps_x), np.intp)
    for pair in range(pairs):
        for tap in range(terms * taps_x):
            sample = first_x[pair] + tap % taps_x
            line = tap // taps_x * phases + sample % phases
            starts_x[pair, tap] = line * span + pad + sample // phases
    for row in range(0, len(target), 2):
        pair = row // 2 % pairs
        top = row // out_phases * phases + first_y[pair]
        inside = max(0, -top), max(0, min(taps_y, rows - top))
        for phase in range(phases):
            rows_in = source, (top * phases + phase) * width, starts_y
            for term in range(terms):
                line = (term * phases + phase) * span + pad
                _combine(rows_in, weights_y[pair, term], inside, (lines, line, line + apart), width)
        if out_phases == 1:
            # Past the last of an odd number of rows, the second line is overwritten.
            both = target, row * width, min(row + 1, len(target) - 1) * width
            _combine_lines((lines, apart, starts_x[0]), joined_x[0], both, width)
            continue
        for n in range(2):
            for pair in range(pairs):
                at = ((row + n) * out_phases + 2 * pair) * width
                line_in = lines, n * apart, starts_x[pair]
                every = 0, terms * taps_x
                _combine(line_in, joined_x[pair], every, (target, at, at + width), width)

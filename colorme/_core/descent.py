"""Coordinate descent on a Gram matrix G = K_y⊗K_x - D_y⊗D_x.

`bands_y` (2, rows, taps) holds K and -D for y, with the diagonal at tap `reach`.
`bands_x[kinds[j]]` (2, taps) holds K and D for column j: few columns differ, so it stays in cache.
Images named `padded` have `reach` zero rows and columns before the data, and enough after it for
whole vectors.

Rows are visited in turn. Blurring the image along y once for the row leaves a short dot product
for each of its coordinates, and no running gradient that could gather rounding error.

A set of coordinates is given row by row: row i holds `columns[starts[i]:starts[i + 1]]`, ascending.
"""

import numpy as np

from .jit import inlined, kernel
from .simd import LANES, add, fma, load, splat, store, total

STRIDE = 4 * LANES


@inlined
def _blur_row(
    padded: np.ndarray,
    bands_y: np.ndarray,
    row: int,
    spans: np.ndarray,
    blurred: np.ndarray,
) -> None:
    width = padded.shape[1]
    for group in range(width // STRIDE):
        k0 = k1 = k2 = k3 = d0 = d1 = d2 = d3 = splat(0.0)
        column = group * STRIDE
        first, stop = spans[row, group, 0], spans[row, group, 1]
        at = (row + first) * width + column
        for tap in range(first, stop):
            k, d = splat(bands_y[0, row, tap]), splat(bands_y[1, row, tap])
            r0, r1 = load(padded, at), load(padded, at + LANES)
            r2, r3 = load(padded, at + 2 * LANES), load(padded, at + 3 * LANES)
            k0, k1, k2, k3 = fma(k, r0, k0), fma(k, r1, k1), fma(k, r2, k2), fma(k, r3, k3)
            d0, d1, d2, d3 = fma(d, r0, d0), fma(d, r1, d1), fma(d, r2, d2), fma(d, r3, d3)
            at += width
        store(blurred, column, k0)
        store(blurred, column + LANES, k1)
        store(blurred, column + 2 * LANES, k2)
        store(blurred, column + 3 * LANES, k3)
        store(blurred, width + column, d0)
        store(blurred, width + column + LANES, d1)
        store(blurred, width + column + 2 * LANES, d2)
        store(blurred, width + column + 3 * LANES, d3)


@kernel
def _tap_spans(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, reach: int, groups: int
) -> np.ndarray:
    """For each row and group of columns, the taps that can meet a non-zero value it needs."""
    rows = len(starts) - 1
    filled = np.zeros((rows + 2 * reach, groups), np.bool_)
    needed = np.zeros((rows, groups), np.bool_)
    for row in range(rows):
        for n in range(starts[row], starts[row + 1]):
            if values[n] != 0:
                filled[row + reach, (columns[n] + reach) // STRIDE] = True
            for group in range(columns[n] // STRIDE, (columns[n] + 2 * reach) // STRIDE + 1):
                needed[row, group] = True
    spans = np.zeros((rows, groups, 2), np.int32)
    for row in range(rows):
        for group in range(groups):
            if needed[row, group]:
                first, stop = 0, 2 * reach + 1
                while first < stop and not filled[row + first, group]:
                    first += 1
                while first < stop and not filled[row + stop - 1, group]:
                    stop -= 1
                spans[row, group, 0], spans[row, group, 1] = first, stop
    return spans


@inlined
def _dot(bands_x: np.ndarray, kind: int, blurred: np.ndarray, column: int) -> float:
    taps, width = bands_x.shape[2], blurred.shape[1]
    at = 2 * kind * taps
    k = d = splat(0.0)
    # Spelt out for the usual width, where a loop's bookkeeping would cost as much as its work.
    if taps == 5 * LANES:
        for tap in range(0, 5 * LANES, LANES):
            k = fma(load(bands_x, at + tap), load(blurred, column + tap), k)
            d = fma(load(bands_x, at + 5 * LANES + tap), load(blurred, width + column + tap), d)
    else:
        for tap in range(0, taps, LANES):
            k = fma(load(bands_x, at + tap), load(blurred, column + tap), k)
            d = fma(load(bands_x, at + taps + tap), load(blurred, width + column + tap), d)
    return total(add(k, d))


@kernel
def _spread(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, reach: int, taps: int
) -> np.ndarray:
    """The padded image of a set of coordinates. `taps` is the padding that a row needs."""
    rows = len(starts) - 1
    padded = np.zeros((rows + 2 * reach, (taps + STRIDE - 1) // STRIDE * STRIDE), np.float32)
    for row in range(rows):
        for n in range(starts[row], starts[row + 1]):
            padded[row + reach, columns[n] + reach] = values[n]
    return padded


@kernel
def gram_product(
    bands_y: np.ndarray,
    bands_x: np.ndarray,
    kinds: np.ndarray,
    reach: int,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> np.ndarray:
    """G·values at the same coordinates, the image being zero everywhere else."""
    padded = _spread(starts, columns, values, reach, len(kinds) + bands_x.shape[2])
    spans = _tap_spans(starts, columns, values, reach, padded.shape[1] // STRIDE)
    blurred = np.zeros((2, padded.shape[1]), np.float32)
    product = np.empty(len(values), np.float32)
    for row in range(len(starts) - 1):
        if starts[row] < starts[row + 1]:
            _blur_row(padded, bands_y, row, spans, blurred)
            for n in range(starts[row], starts[row + 1]):
                product[n] = _dot(bands_x, kinds[columns[n]], blurred, columns[n])
    return product


@kernel
def row_crowding(
    bands_y: np.ndarray,
    bands_x: np.ndarray,
    kinds: np.ndarray,
    reach: int,
    starts: np.ndarray,
    columns: np.ndarray,
) -> np.ndarray:
    """For each coordinate, the sum of its entries of G with the coordinates in its own row."""
    blurred = np.zeros((2, len(kinds) + bands_x.shape[2]), np.float32)
    sums = np.empty(len(columns), np.float32)
    for row in range(len(starts) - 1):
        for n in range(starts[row], starts[row + 1]):
            blurred[0, columns[n] + reach] = bands_y[0, row, reach]
            blurred[1, columns[n] + reach] = bands_y[1, row, reach]
        for n in range(starts[row], starts[row + 1]):
            sums[n] = _dot(bands_x, kinds[columns[n]], blurred, columns[n])
        for n in range(starts[row], starts[row + 1]):
            blurred[0, columns[n] + reach] = blurred[1, columns[n] + reach] = 0
    return sums


@kernel
def descend(
    bands_y: np.ndarray,
    bands_x: np.ndarray,
    kinds: np.ndarray,
    reach: int,
    starts: np.ndarray,
    columns: np.ndarray,
    linear: np.ndarray,
    ridge: np.ndarray,
    steps: np.ndarray,
    momenta: np.ndarray,
    values: np.ndarray,
    previous: np.ndarray,
) -> None:
    """Lower ½ vᵀ(G + diag ridge)v - linearᵀv over v ≥ 0, updating `values` and `previous`.

    Each of `momenta` pays for one extrapolation and two sweeps, forward and back. That pair acts
    as a symmetric preconditioner, which is what lets momentum work. A row's coordinates move at
    once, so `steps` must be positive and below 2 / (row_crowding + ridge).
    """
    rows = len(starts) - 1
    padded = _spread(starts, columns, values, reach, len(kinds) + bands_x.shape[2])
    spans = _tap_spans(starts, columns, steps, reach, padded.shape[1] // STRIDE)
    blurred = np.zeros((2, padded.shape[1]), np.float32)
    zero = np.float32(0)
    for momentum in momenta:
        for row in range(rows):
            for n in range(starts[row], starts[row + 1]):
                value = values[n]
                values[n] = max(value + momentum * (value - previous[n]), zero)
                padded[row + reach, columns[n] + reach] = values[n]
                previous[n] = value
        for turn in range(2 * rows):
            row = turn if turn < rows else 2 * rows - 1 - turn
            first, stop = starts[row], starts[row + 1]
            if first == stop:
                continue
            _blur_row(padded, bands_y, row, spans, blurred)
            for n in range(np.uintp(first), np.uintp(stop)):
                column, value = np.uintp(columns[n]), values[n]
                pull = _dot(bands_x, kinds[column], blurred, columns[n]) + ridge[n] * value
                values[n] = max(value + (linear[n] - pull) * steps[n], zero)
                padded[np.uintp(row + reach), column + np.uintp(reach)] = values[n]

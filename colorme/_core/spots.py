"""Kernels on fine pixels, each of which the camera sees as a small separable spot."""

import numpy as np

from .jit import helper, inlined, kernel
from .simd import LANES, Lanes, fma, load, pair_sums, positive_part, splat, splat_pair, store

CELL = 4  # fine pixels a side


@kernel
def relax_cells(
    spot_y: np.ndarray,
    spot_x: np.ndarray,
    across: np.ndarray,
    cells: np.ndarray,
    weight: np.ndarray,
    residual: np.ndarray,
    terms: np.ndarray,
    values: np.ndarray,
    momenta: np.ndarray,
) -> None:
    """Lower ½‖data - Ψv‖²_weight + ½ Σ stiffness·(v - prior)² over v ≥ 0, a cell at a time.

    A cell is a square of fine pixels that light the same camera pixels. It fills two vectors, and
    its pixel (i, j) lies at [i // 2, 2j + i % 2]. Each of `momenta` pays for one extrapolation and
    two sweeps, forward and back.

    spot_y : (cell rows, taps, CELL).
    spot_x : (cell columns, vectors of taps, CELL, LANES).
    across : spot_x again, as (cell columns, pairs of taps, CELL, 2).
    cells : (N, 3) rows of (cell row, cell column, flat offset of the spots' corner).
    weight, residual : camera images, padded so that every spot fits. `residual` is
        weight·(data - Ψv), and is kept so.
    terms : (N, 2, 3, LANES): step, 1 - step·stiffness, and step·stiffness·prior.
    values : (N, 2, LANES), updated.
    """
    last_values, last_residual = values.copy(), residual.copy()
    arrays = spot_y, spot_x, across, cells, weight, residual, terms, values
    for momentum in momenta:
        _extrapolate(values, last_values, momentum)
        _extrapolate(residual, last_residual, momentum)
        # With the usual span as a constant, the compiler drops two loops from every cell.
        if spot_x.shape[1] == 1:
            _sweep_twice(arrays, LANES)
        else:
            _sweep_twice(arrays, spot_x.shape[1] * LANES)


@inlined
def _sweep_twice(arrays: tuple[np.ndarray, ...], span: int) -> None:
    spot_y, spot_x, across, cells, weight, residual, terms, values = arrays
    line, change = np.zeros(CELL * LANES, np.float32), np.zeros(CELL * CELL, np.float32)
    width = weight.shape[1]
    for turn in range(2 * len(cells)):
        n = min(turn, 2 * len(cells) - 1 - turn)
        row, column, corner = cells[n, 0], cells[n, 1], cells[n, 2]
        s0 = s1 = s2 = s3 = splat(0.0)
        for x in range(0, span, LANES):
            _look_down(spot_y, row, residual, corner + x, width, line)
            for pair in range(0, LANES, 2):
                spots = load(across, (column * span + x + pair) * CELL)
                s0 = fma(splat_pair(line, pair), spots, s0)
                s1 = fma(splat_pair(line, pair + LANES), spots, s1)
                s2 = fma(splat_pair(line, pair + 2 * LANES), spots, s2)
                s3 = fma(splat_pair(line, pair + 3 * LANES), spots, s3)
        store(change, 0, _step(pair_sums(s0, s1), terms, values, 2 * n * LANES))
        store(change, LANES, _step(pair_sums(s2, s3), terms, values, (2 * n + 1) * LANES))
        for x in range(0, span, LANES):
            l0 = l1 = l2 = l3 = splat(0.0)
            for j in range(CELL):
                spot = load(spot_x, (column * span + x) * CELL + j * LANES)
                l0 = fma(splat(change[2 * j]), spot, l0)
                l1 = fma(splat(change[2 * j + 1]), spot, l1)
                l2 = fma(splat(change[2 * j + LANES]), spot, l2)
                l3 = fma(splat(change[2 * j + LANES + 1]), spot, l3)
            at, i = corner + x, np.uintp(row)
            for y in range(spot_y.shape[1]):
                lit = fma(splat(spot_y[i, y, 0]), l0, splat(0.0))
                lit = fma(splat(spot_y[i, y, 1]), l1, lit)
                lit = fma(splat(spot_y[i, y, 2]), l2, lit)
                lit = fma(splat(spot_y[i, y, 3]), l3, lit)
                store(residual, at, fma(lit, load(weight, at), load(residual, at)))
                at += width


@inlined
def _look_down(
    spot_y: np.ndarray, row: int, image: np.ndarray, at: int, width: int, line: np.ndarray
) -> None:
    """Weigh a vector's width of the image by each of a cell's rows."""
    l0 = l1 = l2 = l3 = splat(0.0)
    i = np.uintp(row)
    for y in range(spot_y.shape[1]):
        seen = load(image, at + y * width)
        l0, l1 = fma(splat(spot_y[i, y, 0]), seen, l0), fma(splat(spot_y[i, y, 1]), seen, l1)
        l2, l3 = fma(splat(spot_y[i, y, 2]), seen, l2), fma(splat(spot_y[i, y, 3]), seen, l3)
    store(line, 0, l0)
    store(line, LANES, l1)
    store(line, 2 * LANES, l2)
    store(line, 3 * LANES, l3)


@inlined
def _step(slope: Lanes, terms: np.ndarray, values: np.ndarray, at: int) -> Lanes:
    """Move one vector of values, and give how far they fell."""
    old = load(values, at)
    new = fma(old, load(terms, 3 * at + LANES), load(terms, 3 * at + 2 * LANES))
    new = positive_part(fma(slope, load(terms, 3 * at), new))
    store(values, at, new)
    return fma(splat(-1.0), new, old)


@helper
def _extrapolate(now: np.ndarray, last: np.ndarray, momentum: float) -> None:
    """The arrays hold whole vectors."""
    for at in range(0, now.size, LANES):
        value = load(now, at)
        store(now, at, fma(splat(momentum), fma(splat(-1.0), load(last, at), value), value))
        store(last, at, value)


@kernel
def patch_spots(
    spot_y: np.ndarray,
    spot_x: np.ndarray,
    places: np.ndarray,
    patches: np.ndarray,
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add each fine pixel's spot, times its value, to the small image out[patches[n]].

    places : (N, 4) rows of (i, j, y, x). Fine pixel (i, j) has the spot spot_y[i] ⊗ spot_x[j],
        whose corner lies at (y, x) in that image.
    """
    for n in range(len(values)):
        i, j, top, left = places[n, 0], places[n, 1], places[n, 2], places[n, 3]
        for y in range(spot_y.shape[1]):
            amount = values[n] * spot_y[i, y]
            for x in range(spot_x.shape[1]):
                out[patches[n], top + y, left + x] += amount * spot_x[j, x]

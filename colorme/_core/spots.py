"""Kernels on fine pixels, each of which the camera sees as a small separable spot."""

import numpy as np

from .jit import inlined, kernel
from .simd import LANES, fma, load, positive_part, splat, store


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

    A cell is a square of fine pixels, of height ≤ LANES, that light the same camera pixels.
    Each of `momenta` pays for one extrapolation and two sweeps, forward and back.

    spot_y : (cell rows, height, taps). spot_x : (cell columns, height, taps in whole vectors).
    across : (cell columns, taps, LANES), the transpose of each spot_x.
    cells : (N, 3) rows of (cell row, cell column, flat offset of the spots' corner).
    weight, residual : camera images, padded so that every spot fits. `residual` is
        weight·(data - Ψv), and is kept so.
    terms : (N, height, 3, LANES): step, 1 - step·stiffness, and step·stiffness·prior.
    values : (N, height, LANES), updated.
    """
    last_values, last_residual = values.copy(), residual.copy()
    usual = 4, 8, 8
    sizes = spot_y.shape[1], spot_y.shape[2], spot_x.shape[2]
    for momentum in momenta:
        _extrapolate(values.reshape(-1), last_values.reshape(-1), momentum)
        _extrapolate(residual.reshape(-1), last_residual.reshape(-1), momentum)
        # With the usual sizes as constants, the compiler unrolls every loop of a cell.
        if sizes == usual:
            _sweep_twice(
                spot_y,
                spot_x,
                across,
                cells,
                weight,
                residual,
                terms,
                values,
                *usual,
            )
        else:
            _sweep_twice(spot_y, spot_x, across, cells, weight, residual, terms, values, *sizes)


@inlined
def _sweep_twice(
    spot_y: np.ndarray,
    spot_x: np.ndarray,
    across: np.ndarray,
    cells: np.ndarray,
    weight: np.ndarray,
    residual: np.ndarray,
    terms: np.ndarray,
    values: np.ndarray,
    height: int,
    taps_y: int,
    taps_x: int,
) -> None:
    width = weight.shape[1]
    line, change = np.zeros((height, taps_x), np.float32), np.zeros((height, LANES), np.float32)
    for turn in range(2 * len(cells)):
        n = turn if turn < len(cells) else 2 * len(cells) - 1 - turn
        i, j, corner = np.uintp(cells[n, 0]), cells[n, 1], cells[n, 2]
        for x in range(0, taps_x, LANES):
            for row in range(height):
                seen = splat(0.0)
                for y in range(taps_y):
                    below = load(residual, corner + y * width + x)
                    seen = fma(splat(spot_y[i, row, y]), below, seen)
                store(line, row * taps_x + x, seen)
        for row in range(height):
            slope = splat(0.0)
            for x in range(taps_x):
                slope = fma(splat(line[row, x]), load(across, (j * taps_x + x) * LANES), slope)
            at = (n * height + row) * LANES
            old = load(values, at)
            new = fma(old, load(terms, 3 * at + LANES), load(terms, 3 * at + 2 * LANES))
            new = positive_part(fma(slope, load(terms, 3 * at), new))
            store(values, at, new)
            store(change, row * LANES, fma(splat(-1.0), new, old))
        for x in range(0, taps_x, LANES):
            for row in range(height):
                lit = splat(0.0)
                for column in range(height):
                    spot = load(spot_x, (j * height + column) * taps_x + x)
                    lit = fma(splat(change[row, column]), spot, lit)
                store(line, row * taps_x + x, lit)
            for y in range(taps_y):
                lit = splat(0.0)
                for row in range(height):
                    lit = fma(splat(spot_y[i, row, y]), load(line, row * taps_x + x), lit)
                at = corner + y * width + x
                store(residual, at, fma(lit, load(weight, at), load(residual, at)))


@kernel
def _extrapolate(now: np.ndarray, last: np.ndarray, momentum: float) -> None:
    for n in range(len(now)):
        now[n], last[n] = now[n] + momentum * (now[n] - last[n]), now[n]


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

"""The gradients of a fine image, summed over each camera pixel, and a quadratic penalty on them.

Fine images have `PHASES` samples to a camera pixel, held by phase as in `resample`. A cell is the
square whose top left corner is a sample. With f and s its differences along the falling and the
rising diagonal, and t its twist, the bilinear surface through its corners has the tensor

    ∫ ∇u ∇uᵀ = ½ [[f² + t²/6, fs], [fs, s² + t²/6]]

on those diagonals. The first and last rows of camera pixels own no cells.
"""

import numpy as np

from .jit import inlined, kernel
from .simd import LANES, Lanes, load, splat, store

PHASES = 4


@inlined
def _fine(row: int, phase: int, width: int) -> int:
    """The offset of a fine row's phase, which may be that of the pixel before or after."""
    return (row * PHASES + phase % PHASES) * width + phase // PHASES


@inlined
def _cell(root: np.ndarray, row: int, phase: int, x: int) -> tuple[Lanes, Lanes, Lanes]:
    """f, s and t."""
    width = root.shape[2]
    a, b = load(root, _fine(row, phase, width) + x), load(root, _fine(row, phase + 1, width) + x)
    c = load(root, _fine(row + 1, phase, width) + x)
    d = load(root, _fine(row + 1, phase + 1, width) + x)
    return d - a, c - b, (a + d) - (b + c)


@kernel
def structure_tensor(root: np.ndarray, tensor: np.ndarray) -> None:
    """tensor (4, H, W): each pixel's mean of the two diagonal entries, the mixed one, and u²."""
    _, height, width = tensor.shape
    sixth = splat(1 / 6)
    scale = splat(0.5 / PHASES**2)
    for y in range(1, height - 1):
        for x in range(0, width, LANES):
            ff = ss = fs = tt = level = splat(0.0)
            for row in range(PHASES * y, PHASES * (y + 1)):
                for phase in range(PHASES):
                    f, s, t = _cell(root, row, phase, x)
                    own = load(root, _fine(row, phase, width) + x)
                    ff, ss, fs, tt = ff + f * f, ss + s * s, fs + f * s, tt + t * t
                    level = level + own * own
            for n, total in enumerate((ff + sixth * tt, ss + sixth * tt, fs, level + level)):
                store(tensor, (n * height + y) * width + x, scale * total)


@inlined
def _derivatives(
    root: np.ndarray, weights: np.ndarray, row: int, phase: int, x: int
) -> tuple[Lanes, Lanes, Lanes]:
    """The penalty's derivatives by a cell's f, s and t."""
    _, height, width = weights.shape
    at = row // PHASES * width + x + phase // PHASES
    plane = height * width
    falling = load(weights, at)
    rising = load(weights, plane + at)
    mixed = load(weights, 2 * plane + at)
    f, s, t = _cell(root, row, phase, x)
    return falling * f + mixed * s, rising * s + mixed * f, splat(1 / 6) * (falling + rising) * t


@inlined
def roughness_row(root: np.ndarray, weights: np.ndarray, row: int, rows: np.ndarray) -> None:
    """Add one row of cells to the gradient of Σ_cells tr(W·tensor), which finishes that fine row.

    weights : (3, H, W), the two diagonal entries of each pixel's W and then the mixed one. They
        are zero in the last column.
    rows : (n, PHASES, W), the gradient. Fine row r lies at r modulo n, and the next is begun anew.
    """
    width = root.shape[2]
    here = row % len(rows)
    below = (row + 1) % len(rows)
    for x in range(0, width, LANES):
        f0, s0, t0 = _derivatives(root, weights, row, -1, x)
        for phase in range(PHASES):
            f, s, t = _derivatives(root, weights, row, phase, x)
            at = _fine(here, phase, width) + x
            store(rows, at, load(rows, at) + (t - f) - (s0 + t0))
            store(rows, _fine(below, phase, width) + x, (s - t) + (f0 + t0))
            f0, s0, t0 = f, s, t


@kernel
def roughness_gradient(root: np.ndarray, weights: np.ndarray, gradient: np.ndarray) -> None:
    """The whole of it, into zeros. The solver's step takes it row by row instead."""
    for row in range(PHASES, len(root) - PHASES):
        roughness_row(root, weights, row, gradient)

"""Products with the inverse of a covariance, through the prediction filters of `vecchia`.

Images are (H, W), and `rows` is as for `likelihood_gradient`. Other rows are not written.
"""

import numpy as np

from .jit import inlined, kernel
from .simd import LANES, Lanes, aligned_zeros, larger, load, smaller, splat, store
from .vecchia import SIZE, STENCIL

Rows = tuple[int, int]


@inlined
def _error(filters: np.ndarray, image: np.ndarray, y: int, x: int) -> Lanes:
    width = filters.shape[2]
    total = load(image, y * width + x)
    for n in range(SIZE - 1):
        neighbour = (y + STENCIL[n][0]) * width + x + STENCIL[n][1]
        total = total + load(filters, (y * (SIZE + 1) + n) * width + x) * load(image, neighbour)
    return total


@kernel
def predict(filters: np.ndarray, image: np.ndarray, rows: Rows, errors: np.ndarray) -> None:
    """Each pixel's error of prediction, wᵀ·image."""
    width = image.shape[1]
    for y in range(*rows):
        for x in range(0, width, LANES):
            store(errors, y * width + x, _error(filters, image, y, x))


@kernel
def huber_gradient(
    filters: np.ndarray,
    weights: tuple[np.ndarray, np.ndarray],
    residual: np.ndarray,
    rows: Rows,
    gradient: np.ndarray,
) -> None:
    """Wᵀ·clip(precision·W·residual), with W the matrix of `predict`.

    weights : each error's precision, which is zero outside the frame, and the bound of the clip.
    """
    height, width = gradient.shape
    precision, bound = weights
    errors = aligned_zeros(height * width)
    for y in range(*rows):
        for x in range(0, width, LANES):
            at = y * width + x
            error = _error(filters, residual, y, x) * load(precision, at)
            most = load(bound, at)
            store(errors, at, larger(smaller(error, most), splat(0.0) - most))
    for y in range(*rows):
        for x in range(0, width, LANES):
            total = load(errors, y * width + x)
            for n in range(SIZE - 1):
                row = y - STENCIL[n][0]
                column = x - STENCIL[n][1]
                weight = load(filters, (row * (SIZE + 1) + n) * width + column)
                total = total + weight * load(errors, row * width + column)
            store(gradient, y * width + x, total)

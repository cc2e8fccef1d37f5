"""The parts of every regression on ∇ȳ."""

import numpy as np
from scipy import ndimage

from .._core.cells import cell_sums


def sums_by_cell(images: np.ndarray, probes: np.ndarray, side: int) -> np.ndarray:
    """(rows, columns, images, probes): the sums of their products in squares of `side` pixels."""
    rows, columns = (-(-size // side) for size in images.shape[1:])
    sums = np.empty((rows, columns, len(images), len(probes)), np.float32)
    images, probes = (np.ascontiguousarray(stack, np.float32) for stack in (images, probes))
    cell_sums(images, probes, side, sums)
    return sums


def motion_weights(variance: np.ndarray) -> np.ndarray:
    """Each pixel's weight in a regression on ∇ȳ: about the inverse of its temporal variance."""
    return 1 / (ndimage.uniform_filter(variance, 3) + 0.1 * variance.mean() + 1e-30)

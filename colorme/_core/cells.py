"""Sums over square cells, for the regressions that look for motion."""

import numpy as np

from .jit import kernel


@kernel
def cell_sums(images: np.ndarray, probes: np.ndarray, side: int, out: np.ndarray) -> None:
    """out[row, column, n, k] = the sum of images[n]·probes[k] over that cell.

    The last cells may be cut off by the images' edges.
    """
    count, height, width = images.shape
    rows, columns = out.shape[:2]
    by_column = np.empty(width, out.dtype)
    for n in range(count):
        for row in range(rows):
            for k in range(len(probes)):
                by_column[:] = 0
                for y in range(row * side, min((row + 1) * side, height)):
                    image = images[n, y]
                    probe = probes[k, y]
                    for x in range(width):
                        by_column[x] += image[x] * probe[x]
                for column in range(columns):
                    total = 0.0
                    for x in range(column * side, min((column + 1) * side, width)):
                        total += by_column[x]
                    out[row, column, n, k] = total

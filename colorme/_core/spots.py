"""Kernels on fine pixels, each of which the camera sees as a small separable spot."""

import numpy as np

from .jit import kernel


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
        i = places[n, 0]
        j = places[n, 1]
        top = places[n, 2]
        left = places[n, 3]
        for y in range(spot_y.shape[1]):
            amount = values[n] * spot_y[i, y]
            for x in range(spot_x.shape[1]):
                out[patches[n], top + y, left + x] += amount * spot_x[j, x]

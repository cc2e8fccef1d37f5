"""A banded matrix B times an image, from which every separable operator is built.

Row i of B holds `weights[i]` from column `first[i]` on. Columns outside the image are skipped, so
borders are not periodic.
"""

import numpy as np

from .jit import kernel


@kernel
def gather(first: np.ndarray, weights: np.ndarray, image: np.ndarray, out: np.ndarray) -> None:
    """out += B @ image."""
    for i in range(len(first)):
        target = out[i]
        top = first[i]
        tap = max(0, -top)
        stop = min(weights.shape[1], len(image) - top)
        while tap + 4 <= stop:  # Four at a time, so that the sums are stored less often.
            row = top + tap
            own = weights[i]
            a, b, c, d = image[row], image[row + 1], image[row + 2], image[row + 3]
            p, q, r, s = own[tap], own[tap + 1], own[tap + 2], own[tap + 3]
            for x in range(len(target)):
                target[x] += p * a[x] + q * b[x] + r * c[x] + s * d[x]
            tap += 4
        for last in range(tap, stop):
            weight = weights[i, last]
            source = image[top + last]
            for x in range(len(target)):
                target[x] += weight * source[x]


@kernel
def scatter(first: np.ndarray, weights: np.ndarray, image: np.ndarray, out: np.ndarray) -> None:
    """out += Bᵀ @ image."""
    for i in range(len(first)):
        source = image[i]
        for tap in range(max(0, -first[i]), min(weights.shape[1], len(out) - first[i])):
            weight = weights[i, tap]
            target = out[first[i] + tap]
            for x in range(len(target)):
                target[x] += weight * source[x]

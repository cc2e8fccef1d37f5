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
        for tap in range(max(0, -first[i]), min(weights.shape[1], len(image) - first[i])):
            weight, source = weights[i, tap], image[first[i] + tap]
            for x in range(len(target)):
                target[x] += weight * source[x]


@kernel
def scatter(first: np.ndarray, weights: np.ndarray, image: np.ndarray, out: np.ndarray) -> None:
    """out += Bᵀ @ image."""
    for i in range(len(first)):
        source = image[i]
        for tap in range(max(0, -first[i]), min(weights.shape[1], len(out) - first[i])):
            weight, target = weights[i, tap], out[first[i] + tap]
            for x in range(len(target)):
                target[x] += weight * source[x]

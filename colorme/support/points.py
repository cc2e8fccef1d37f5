"""One fine pixel for each isolated emitter.

An emitter between fine pixels is fitted by several of them, whose centroid is its position.
"""

import numpy as np


def merge_neighbours(variance: np.ndarray, distance: float) -> tuple[np.ndarray, np.ndarray]:
    """Join fine pixels into groups whose centroids lie at least `distance` fine pixels apart.

    Gives each group's variance at the pixel of its centroid, and the centroid's place in that
    pixel as row + 1j·column.
    """
    from scipy.spatial import KDTree  # Slow to import, and seldom needed.

    places = np.argwhere(variance) + 0.5
    masses = variance[variance != 0].astype(float)
    while len(places) > 1:
        pairs = KDTree(places).query_pairs(distance, output_type="ndarray")
        if len(pairs) == 0:
            break
        one, other = pairs.T
        # Ward's cost: first join what changes the fitted image least.
        gaps = ((places[one] - places[other]) ** 2).sum(axis=1)
        costs = gaps * masses[one] * masses[other] / (masses[one] + masses[other])
        rank = np.argsort(np.argsort(costs, kind="stable"))
        best = np.full(len(places), len(pairs))
        np.minimum.at(best, pairs.ravel(), np.repeat(rank, 2))
        one, other = pairs[(best[one] == rank) & (best[other] == rank)].T
        share = masses[other] / (masses[one] + masses[other])
        places[one] += share[:, None] * (places[other] - places[one])
        masses[one] += masses[other]
        places = np.delete(places, other, axis=0)
        masses = np.delete(masses, other)
    pixels = tuple(places.astype(int).T)
    merged = np.zeros_like(variance)
    centroids = np.zeros(variance.shape, np.complex64)
    np.add.at(merged, pixels, masses)
    centroids[pixels] = (places % 1) @ [1, 1j]
    return merged, centroids

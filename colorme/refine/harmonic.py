"""Harmonic interpolation: the flattest surface through the known parts of an image."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


def harmonic_surface(image: np.ndarray, known: np.ndarray, step: int) -> np.ndarray:
    """Minimises Σ known·(surface - image)² + Σ (neighbouring cells' difference)².

    The surface is constant over cells of `step` pixels. Some pixel must be known.
    """
    weight = _cell_sums(known, step)
    total = _cell_sums(image * known, step)
    down, across = (_laplacian(size) for size in weight.shape)
    system = sparse.csr_array(sparse.kronsum(across, down) + sparse.diags(weight.ravel()))
    # A cell that is wholly known keeps its mean, which leaves few unknowns.
    surface = (total / np.maximum(weight, 1)).ravel()
    free = np.flatnonzero(weight < _cell_sums(np.ones_like(known), step))
    if len(free):
        surface[free] = 0
        rows = system[free]
        surface[free] = spsolve(rows[:, free].tocsc(), total.ravel()[free] - rows @ surface)
    cells = surface.reshape(weight.shape).astype(np.float32)
    return cells.repeat(step, 0).repeat(step, 1)[: len(image), : image.shape[1]]


def _laplacian(size: int) -> sparse.csr_array:
    differences = sparse.csr_array(np.diff(np.eye(size), axis=0))
    return differences.T @ differences


def _cell_sums(image: np.ndarray, step: int) -> np.ndarray:
    for axis, size in enumerate(image.shape):
        image = np.add.reduceat(image, np.arange(0, size, step), axis, float)
    return image

"""Least squares with a few non-negative terms."""

from itertools import product

import numpy as np


def nonnegative_fit(gram: np.ndarray, target: np.ndarray) -> np.ndarray:
    """argmin over a ≥ 0 of ½ aᵀ·gram·a - targetᵀa, for each problem along the leading axes.

    Trying every set of so few terms is quicker than importing scipy.optimize.
    """
    size = target.shape[-1]
    used = np.array(list(product((0.0, 1.0), repeat=size)))
    diagonal = np.diagonal(gram, axis1=-2, axis2=-1)[..., None, :]
    matrices = gram[..., None, :, :] * used[:, :, None] * used[:, None, :]
    matrices = matrices + np.eye(size) * (1 - used + 1e-12 * diagonal + 1e-300)[..., None]
    targets = target[..., None, :] * used
    fits = np.linalg.solve(matrices, targets[..., None])[..., 0]
    gains = np.where(fits.min(axis=-1) >= 0, (fits * targets).sum(axis=-1), -1)
    return np.take_along_axis(fits, gains.argmax(axis=-1)[..., None, None], axis=-2)[..., 0, :]

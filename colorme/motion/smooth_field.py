"""The likeliest smooth field of shifts, as a Gaussian process over the cells."""

import math

import numpy as np

from .evidence import POOL, Evidence, product, window
from .significance import near, own_fits

_SMOOTH = 1.5  # cells: the sigma of the Gaussians that the field is a sum of
_STEPS = 20  # of the conjugate gradients


def _spread(evidence: Evidence, moving: np.ndarray, count: int) -> np.ndarray:
    """The deviation of each mode's amount about each cell: what the fits have beyond chance."""
    fits, covariance = own_fits(evidence, count)
    shares = covariance @ evidence.precision
    excess = (fits**2).sum(axis=-1) - (shares * covariance).sum(axis=(-1, -2))
    weight = (shares**2).sum(axis=(-1, -2))
    variance = np.maximum(window(excess, POOL), 0) / (window(weight, POOL) + 1e-3)
    fade = window(near(moving).astype(float), _SMOOTH) / window(np.ones(moving.shape), _SMOOTH)
    return np.asarray(np.sqrt(variance) * fade[..., None])


def likeliest(evidence: Evidence, moving: np.ndarray, count: int) -> np.ndarray:
    """The amounts are spread·G·z, with G a Gaussian window and z white. This solves for z."""
    margin = round(2 * _SMOOTH)
    scale = _spread(evidence, moving, count)[..., None] * math.sqrt(4 * math.pi) * _SMOOTH

    def field(white: np.ndarray) -> np.ndarray:
        return np.asarray(scale * window(white, _SMOOTH)[margin:-margin, margin:-margin])

    def adjoint(pull: np.ndarray) -> np.ndarray:
        """Windows overlap, so each cell's evidence counts for a share of one."""
        padded = np.pad(scale * pull / (4 * math.pi), [(margin, margin)] * 2 + [(0, 0)] * 2)
        return window(padded, _SMOOTH)

    def dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("yxja,yxja->j", one, other)[:, None] + 1e-30)

    # Each mode is a system of its own, and all take their steps at once.
    direction = residual = adjoint(evidence.pull)
    white = 0 * residual
    for _ in range(_STEPS):
        bent = direction + adjoint(product(evidence.precision, field(direction)))
        power = dot(residual, residual)
        step = power / dot(direction, bent)
        white += step * direction
        residual = residual - step * bent
        direction = residual + dot(residual, residual) / power * direction
    return field(white)

"""The PSF's width, from the movie itself.

Summed over the frame, the covariance at a lag d ≠ 0 follows the PSF's autocorrelation, whatever
the structure: a Gaussian of variance 2σ², widened by the two pixels' areas.
"""

from dataclasses import dataclass

import numpy as np

from .gaussian import FWHM_PER_SIGMA, PIXEL_VARIANCE
from .lags import Lags
from .optics import WIDEST_PSF

_LEAST_Z = 12.0  # standard errors of the neighbours' covariance that a measurement needs
_FOCUS = 1.5  # favours short lags, which chance and defocus disturb least
_ANISOTROPY = 0.06  # a smaller difference between rows and columns is taken for chance


@dataclass(frozen=True)
class MeasuredWidth:
    """`fwhm` in pixels, for rows and columns.

    error : the standard error that noise gives `fwhm`, relative to it.
    long_lag_widening : how much wider the PSF is at long lags than at short ones, beyond chance. It
        is 0 for one Gaussian, 0.02 for an Airy pattern, and 0.1 where much blinking is out of
        focus.
    spread : by how much the width varies over the field, relative to it.
    widening : `fwhm` over that of the same lens in focus and without its aberrations.
    """

    fwhm: tuple[float, float]
    error: float
    long_lag_widening: float
    spread: float = 0.0
    widening: float = 1.0


def measure_width(lags: Lags, degrees_of_freedom: int) -> MeasuredWidth | None:
    """None if neighbours share too little signal."""
    max_lag = lags.reach
    height, width = lags.shape
    own, down, right = lags.planes((0, 0), (1, 0), (0, 1))
    variance = own.astype(float)
    if min(height, width) <= max_lag or not variance.any():
        return None
    neighbours = down.sum(dtype=float) + right.sum(dtype=float)
    products = (variance[1:] * variance[:-1]).sum() + (variance[:, 1:] * variance[:, :-1]).sum()
    chance = np.sqrt(products / degrees_of_freedom)
    if neighbours <= _LEAST_Z * chance:
        return None
    # Tapering about each pair's midpoint keeps the border from favouring short lags.
    dy, dx = np.mgrid[: max_lag + 1, -max_lag : max_lag + 1]
    taper_y = taper(height, dy[:, 0], max_lag)
    taper_x = taper(width, dx[0], max_lag)
    rows = lags.over_bands(lambda _, band: np.einsum("yabx,bx->yab", band, taper_x.astype("f4")))
    sums = np.einsum("yab,ay->ab", np.concatenate(rows), taper_y)
    used = (dy > 0) | (dx > 0)
    core, overall = (_fit(sums[used], dy[used], dx[used], power) for power in (_FOCUS, 0))
    if core is None:
        return None
    # Each row is how noise at every lag moves one width. `chance` is that of two lags together.
    sigmas = core[0]
    moves = core[1] * chance / np.sqrt(2)
    long_lag_widening = 0.0
    if overall is not None:
        widening_error = np.linalg.norm((overall[1] * chance / np.sqrt(2) - moves).mean(axis=0))
        long_lag_widening = max(
            0.0, float(overall[0].mean() / sigmas.mean() - 1 - 1.5 * widening_error)
        )
    if abs(sigmas[0] / sigmas[1] - 1) < max(_ANISOTROPY, 3 * np.linalg.norm(moves[0] - moves[1])):
        sigmas[:] = np.sqrt(np.mean(sigmas**2))
        moves[:] = moves.mean(axis=0)
    error = float(np.linalg.norm(moves, axis=1).max())
    return MeasuredWidth(tuple((sigmas * FWHM_PER_SIGMA).tolist()), error, long_lag_widening)


def taper(size: int, shifts: np.ndarray, max_lag: int) -> np.ndarray:
    midpoints = np.arange(size) + shifts[:, None] / 2
    depth = np.minimum(midpoints, size - 1 - midpoints) - max_lag / 2 + 0.5
    return np.sin(np.pi / 2 * np.clip(depth / 3, 0, 1)) ** 2


def _fit(
    sums: np.ndarray, dy: np.ndarray, dx: np.ndarray, power: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """σ for each axis by Gauss-Newton, and the derivatives of log σ by the sums.

    Each lag is weighted by the model to this `power`.
    """
    design = np.stack([np.ones(len(sums)), -(dy**2), -(dx**2)], axis=1)
    unit = abs(sums).max()
    terms = np.array([0.0, 0.2, 0.2])
    for _ in range(30):
        model = np.exp(design @ terms)
        focus = np.exp(design[:, 1:] @ terms[1:] * power)
        response = np.linalg.pinv(design * (model * focus)[:, None]) * focus
        step = response @ (sums / unit - model)
        terms += np.clip(step, [-0.5, -0.1, -0.1], [0.5, 0.1, 0.1])
    if abs(step).max() > 1e-4 or terms[1:].min() <= 0:
        return None
    variances = 1 / (4 * terms[1:]) - PIXEL_VARIANCE
    plausible = (variances > 0.3**2) & (variances < (WIDEST_PSF / FWHM_PER_SIGMA) ** 2)
    if not plausible.all():
        return None
    return np.sqrt(variances), response[1:] / (-8 * terms[1:] ** 2 * variances * unit)[:, None]

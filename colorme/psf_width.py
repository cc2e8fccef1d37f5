"""The PSF's width, from the movie itself.

Summed over the frame, the covariance at a lag d ≠ 0 follows the PSF's autocorrelation, whatever
the structure: a Gaussian of variance 2σ², widened by the two pixels' areas.
"""

from dataclasses import dataclass

import numpy as np

from .optics import FWHM_PER_SIGMA, WIDEST_PSF

_SURE = 12.0  # standard errors of the neighbours' covariance that a measurement needs
_FOCUS = 1.5  # favours short lags, which chance and out-of-focus haze disturb least
_ANISOTROPY = 0.06  # a smaller difference between rows and columns is taken for chance


@dataclass(frozen=True)
class Measured:
    """`fwhm` in pixels, for rows and columns.

    haze : how much wider the PSF is at long lags than at short ones. It is near 0 for one Gaussian,
        0.02 for an Airy pattern, and 0.1 where much of the blinking is out of focus.
    """

    fwhm: tuple[float, float]
    haze: float


def measure_width(lags: np.ndarray, degrees_of_freedom: int) -> Measured | None:
    """None if neighbours share too little signal. `lags` may have any scale."""
    max_lag = lags.shape[1] - 1
    variance = lags[:, 0, max_lag].astype(float)
    height, width = variance.shape
    if min(height, width) <= max_lag or not variance.any():
        return None
    neighbours = lags[:, 1, max_lag].sum(dtype=float) + lags[:, 0, max_lag + 1].sum(dtype=float)
    products = (variance[1:] * variance[:-1]).sum() + (variance[:, 1:] * variance[:, :-1]).sum()
    if neighbours <= _SURE * np.sqrt(products / degrees_of_freedom):
        return None
    # Tapering about each pair's midpoint keeps the border from favouring short lags.
    dy, dx = np.mgrid[: max_lag + 1, -max_lag : max_lag + 1]
    taper_y, taper_x = _taper(height, dy[:, 0], max_lag), _taper(width, dx[0], max_lag)
    rows = np.einsum("yabx,bx->yab", lags, taper_x.astype(np.float32))
    sums = np.einsum("yab,ay->ab", rows, taper_y)
    used = (dy > 0) | (dx > 0)
    sigmas, overall = (_fit(sums[used], dy[used], dx[used], power) for power in (_FOCUS, 0))
    if sigmas is None:
        return None
    haze = 0.0 if overall is None else float(overall.mean() / sigmas.mean() - 1)
    if abs(sigmas[0] / sigmas[1] - 1) < _ANISOTROPY:
        sigmas[:] = np.sqrt(np.mean(sigmas**2))
    return Measured(tuple((sigmas * FWHM_PER_SIGMA).tolist()), haze)


def _taper(size: int, shifts: np.ndarray, max_lag: int) -> np.ndarray:
    midpoints = np.arange(size) + shifts[:, None] / 2
    depth = np.minimum(midpoints, size - 1 - midpoints) - max_lag / 2 + 0.5
    return np.sin(np.pi / 2 * np.clip(depth / 3, 0, 1)) ** 2


def _fit(sums: np.ndarray, dy: np.ndarray, dx: np.ndarray, power: float) -> np.ndarray | None:
    """σ for each axis by Gauss-Newton, each lag weighted by the model to this `power`."""
    design = np.stack([np.ones(len(sums)), -(dy**2), -(dx**2)], axis=1)
    sums = sums / abs(sums).max()
    terms = np.array([0.0, 0.2, 0.2])
    for _ in range(30):
        model = np.exp(design @ terms)
        focus = np.exp(design[:, 1:] @ terms[1:] * power)
        step = np.linalg.lstsq(
            design * (model * focus)[:, None], (sums - model) * focus, rcond=None
        )[0]
        terms += np.clip(step, [-0.5, -0.1, -0.1], [0.5, 0.1, 0.1])
    if abs(step).max() > 1e-4 or terms[1:].min() <= 0:
        return None
    variances = 1 / (4 * terms[1:]) - 1 / 12
    plausible = (variances > 0.3**2) & (variances < (WIDEST_PSF / FWHM_PER_SIGMA) ** 2)
    return np.sqrt(variances) if plausible.all() else None

"""Ψ and Ψ⊙Ψ as SciPy linear operators on the compiled kernels, for a solver of your own.

Ψ blurs the fine grid with a Gaussian PSF and sums over each camera pixel. Images are flattened row
by row. With x the mean and r the temporal variance of each fine pixel, and up to noise::

    covariance.mean.ravel()       = psi(...) @ x + background
    covariance_vector(covariance) = khatri_rao(...) @ r
"""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._core.lags import MAX_LAG
from .covariance import DEFAULT_MAX_LAG, Covariance
from .covariance.products import as_covariance, within
from .errors import SettingsError
from .optics.imaging import Imaging
from .optics.optics import check_optics
from .options import OPTIONS, Width
from .settings import whole_number

__all__ = ["covariance_vector", "khatri_rao", "pixel_pairs", "psi"]


def psi(
    shape: tuple[int, int], pixel_size: float, fwhm: Width, *, upsample: int = 4
) -> LinearOperator:
    """Ψ, which takes a fine image to the camera's frame.

    Parameters
    ----------
    shape : tuple of int
        The frame's (H, W), in camera pixels.
    pixel_size : float
        Of a camera pixel at the sample, in nm.
    fwhm : float or tuple of float
        Of the Gaussian PSF, in nm. A pair is (rows, columns).
    upsample : int, default 4
        q, the fine pixels to a camera pixel on each axis.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        Of shape (H·W, qH·qW). Away from the border each column sums to 1, so light is kept.
        The Gaussian is cut at about 3.7 sigmas.

    Examples
    --------
    >>> import numpy as np
    >>> from colorme import operators
    >>> blur = operators.psi((20, 30), pixel_size=100, fwhm=229)
    >>> emitter = np.zeros((80, 120))
    >>> emitter[40, 60] = 500
    >>> frame = (blur @ emitter.ravel()).reshape(20, 30)
    >>> round(frame.sum())
    500
    """
    shape = _checked_shape(shape)
    imaging = _imaging(shape, pixel_size, fwhm, upsample)
    return LinearOperator(
        (math.prod(shape), math.prod(imaging.fine_shape)),
        matvec=lambda fine: imaging.blur(fine.reshape(imaging.fine_shape)).ravel(),
        rmatvec=lambda frame: imaging.blur_adjoint(frame.reshape(shape)).ravel(),
        dtype=np.float64,
    )


def khatri_rao(
    shape: tuple[int, int],
    pixel_size: float,
    fwhm: Width,
    *,
    upsample: int = 4,
    max_lag: int = DEFAULT_MAX_LAG,
    diagonal: bool = True,
) -> LinearOperator:
    """Ψ⊙Ψ, which takes the fine pixels' variances r to the covariance Ψ diag(r) Ψᵀ.

    It has a row for each of `pixel_pairs`. Two different pixels stand twice in the symmetric
    covariance matrix, so their row is multiplied by √2. Norms are then those of the matrix.

    Parameters
    ----------
    shape : tuple of int
        The frame's (H, W), in camera pixels.
    pixel_size : float
        Of a camera pixel at the sample, in nm.
    fwhm : float or tuple of float
        Of the Gaussian PSF, in nm. A pair is (rows, columns).
    upsample : int, default 4
        q, the fine pixels to a camera pixel on each axis.
    max_lag : int, default 5
        The furthest pair, in camera pixels on each axis. 1.3 PSF widths hold 99% of the evidence.
    diagonal : bool, default True
        Whether to keep each pixel's own variance. The camera's noise lies there alone.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        Of shape (pairs, qH·qW).

    Examples
    --------
    >>> import colorme
    >>> from colorme import operators
    >>> scene = colorme.simulate.movie([[10.125, 15.125]], (20, 30), rng=0)
    >>> measured = operators.covariance_vector(colorme.accumulate(scene.movie), diagonal=False)
    >>> model = operators.khatri_rao((20, 30), pixel_size=100, fwhm=229, diagonal=False)
    >>> divmod(int((model.T @ measured).argmax()), 120)  # the emitter's fine pixel
    (40, 60)
    """
    shape = _checked_shape(shape)
    imaging = _imaging(shape, pixel_size, fwhm, upsample)
    used = _used_lags(shape, max_lag, diagonal)
    weights = _row_weights(used)

    def forward(variance: np.ndarray) -> np.ndarray:
        lags = imaging.covariance(variance.reshape(imaging.fine_shape), max_lag)
        return np.asarray(weights * lags[used])

    def adjoint(vector: np.ndarray) -> np.ndarray:
        lags = np.zeros(used.shape)
        lags[used] = vector.ravel() / weights  # The kernel counts each of these pairs twice.
        return imaging.covariance_adjoint(lags).ravel()

    size = len(weights), math.prod(imaging.fine_shape)
    return LinearOperator(size, matvec=forward, rmatvec=adjoint, dtype=np.float64)


def covariance_vector(
    covariance: Covariance, *, max_lag: int = DEFAULT_MAX_LAG, diagonal: bool = True
) -> np.ndarray:
    """A movie's covariance, in the order and the scale of the rows of `khatri_rao`.

    Parameters
    ----------
    covariance : Covariance
        From `colorme.accumulate`.
    max_lag : int, default 5
        As given to `khatri_rao`.
    diagonal : bool, default True
        Likewise.

    Returns
    -------
    ndarray, shape (pairs,)
        In counts², and times √2 where the two pixels differ.
    """
    if not isinstance(covariance, Covariance) or not covariance.frames:
        raise SettingsError("Give a Covariance that holds frames, as from colorme.accumulate.")
    lags = covariance.lags
    used = _used_lags(covariance.mean.shape, max_lag, diagonal)
    if max_lag >= lags.shape[1]:
        raise SettingsError(
            f"This covariance holds lags up to {lags.shape[1] - 1}. Lower max_lag, or give "
            f"max_lag={max_lag} to colorme.accumulate."
        )
    return np.asarray(_row_weights(used) * within(lags, max_lag)[used])


def pixel_pairs(
    shape: tuple[int, int], *, max_lag: int = DEFAULT_MAX_LAG, diagonal: bool = True
) -> np.ndarray:
    """The two camera pixels of each row of `khatri_rao`.

    Parameters
    ----------
    shape : tuple of int
        The frame's (H, W), in camera pixels.
    max_lag : int, default 5
        As given to `khatri_rao`.
    diagonal : bool, default True
        Likewise.

    Returns
    -------
    ndarray of int, shape (pairs, 2)
        Indices into the flattened frame. Each pair stands once, with the lower index first.
    """
    shape = _checked_shape(shape)
    y, dy, shifted_dx, x = np.nonzero(_used_lags(shape, max_lag, diagonal))
    first = y * shape[1] + x
    return np.column_stack([first, first + dy * shape[1] + shifted_dx - max_lag])


def _checked_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    if np.shape(shape) != (2,):
        raise SettingsError(f"shape must be one frame's (H, W), not {shape!r}.")
    return whole_number("H", shape[0], 1), whole_number("W", shape[1], 1)


def _imaging(shape: tuple[int, int], pixel_size: float, fwhm: Width, upsample: int) -> Imaging:
    q = whole_number("upsample", upsample, *OPTIONS["upsample"].limits)
    return Imaging.of(shape, check_optics(pixel_size, fwhm).sigma, q)


def _used_lags(shape: tuple[int, ...], max_lag: int, diagonal: bool) -> np.ndarray:
    """Which entries of `Covariance.lags` are rows of the operator."""
    whole_number("max_lag", max_lag, 1, MAX_LAG)
    height, width = shape
    used = as_covariance(np.ones((height, max_lag + 1, 2 * max_lag + 1, width), np.float32), 1) > 0
    used[:, 0, max_lag] = diagonal
    return used


def _row_weights(used: np.ndarray) -> np.ndarray:
    max_lag = used.shape[1] - 1
    weights = np.full((*used.shape[1:3], 1), math.sqrt(2))
    weights[0, max_lag] = 1
    return np.broadcast_to(weights, used.shape)[used]

"""Any PSF's covariance, as a falloff with the lag times a filter about the pair's midpoint.

An emitter at 0 gives the pixels at u ± d/2 the covariance ψ(u + d/2)·ψ(u - d/2). Its transform is
H(f + k/2)·H*(f - k/2), where f goes with d and k with u. For a Gaussian that is a product
F(f)·M(k). For any other PSF, F and M are fitted by least squares, with the likelihood's weights:

    1 / ((|H(f + k/2)|² + floor)·(|H(f - k/2)|² + floor))
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core.vecchia import LAGS
from .gaussian import Gaussian, pixel_transfer
from .optics import Optics
from .phases import HALF, TabulatedFilter
from .psf import waves

_MIDPOINT = 1.3, 1.8  # widths, where the filter begins to fade and where it ends
_PERIOD = 8  # widths, over which H is sampled
_HIGHEST = 1.15  # cycles a width, of f and of k/2
_ALTERNATIONS = 3
_DEEPEST_NOTCH = 1 / 6


def span_of(optics: Optics) -> float:
    """In pixels, the width by which the PSF's tables reach out."""
    perfect = max(optics.whole_psf.width)
    return max(min(max(optics.pixel_fwhm), 2 * perfect), perfect)


def faded(table: np.ndarray, width: float, between: tuple[float, float]) -> np.ndarray:
    """A table of half pixels, fading from the first of these widths and cut to the second."""
    reach = math.floor(2 * between[1] * width)
    steps = np.arange(-reach, reach + 1)
    fade = np.cos(np.interp(abs(steps) / (2 * width), between, (0, np.pi / 2))) ** 2
    middle = steps + len(table) // 2
    return np.asarray(fade[:, None] * table[np.ix_(middle, middle)] * fade)


def midpoint_pair(
    optics: Optics, sharper: float, blur: float, floor: float
) -> tuple[np.ndarray, TabulatedFilter, float]:
    """The falloff at `LAGS`, the filter, and the share by which its notch can move a covariance.

    The PSF has `sharper`² less variance, and the filter alone has `blur` more.
    """
    psf = optics.whole_psf
    width = span_of(optics)
    period = _PERIOD * max(width, 2)
    count = math.ceil(_HIGHEST / min(psf.width) * period)
    f = np.arange(-2 * count, 2 * count + 1) / period
    transfer = psf.transfer(f, f) * pixel_transfer(f[:, None], f) / optics.core_flux
    transfer *= Gaussian(-(sharper**2), -(sharper**2)).transfer(f[:, None], f)
    power = abs(transfer) ** 2

    def both_sides(image: np.ndarray) -> np.ndarray:
        """(k, f): image(f + k/2)·image*(f - k/2)."""
        moved = sliding_window_view(image, (2 * count + 1,) * 2)
        return np.asarray(moved * moved[::-1, ::-1].conj()).reshape(len(moved) ** 2, -1)

    weight = (1 / (1 + power / floor)).astype(np.float32)
    weights = both_sides(weight)
    weighted = both_sides((weight * transfer).astype(np.complex64))
    by_lag = power[count:-count, count:-count].ravel().astype(np.float32)
    for _ in range(_ALTERNATIONS):
        by_place = weighted @ by_lag / (weights @ by_lag**2)
        by_lag = (by_place.conj() @ weighted).real / (abs(by_place) ** 2 @ weights)

    f = f[count:-count]
    # Near its cutoff a lens passes next to nothing, so the model's least error would be drawn.
    least = optics.core.transfer(f[:, None], f).ravel().astype(np.float32) ** 2
    by_lag = np.maximum(by_lag, least * (least @ by_lag / (least @ least) * optics.core_flux))
    by_place = weighted @ by_lag / (weights @ by_lag**2)
    down, across = (waves(lags, f) / period for lags in np.transpose(LAGS))
    falloff = (down @ by_lag.reshape(len(f), -1) * across).sum(axis=1).real.astype(float)
    reach = math.floor(2 * _MIDPOINT[1] * width)
    along = waves(-np.arange(-reach, reach + 1) / 2, 2 * f) * 2 / period
    along *= np.exp(-2 * np.pi**2 * blur * np.minimum(4 * f**2, 1))
    table = (along @ by_place.reshape(len(f), -1) @ along.T).real.astype(float)
    table = faded(table, width, _MIDPOINT)
    # A negative lobe would let a bright emitter make the covariance indefinite.
    table = np.maximum(table, 0)
    # Terms that were dropped after the notch would spoil it.
    table = TabulatedFilter.of(HALF, table).table
    total = table.sum() / 4
    notched, aliasing = _notched(table / total)
    return falloff * total, TabulatedFilter.of(HALF, notched), aliasing


def _notched(table: np.ndarray) -> tuple[np.ndarray, float]:
    """Passing nothing that repeats from pixel to pixel; and how much of that it did pass.

    An error in the falloff would be drawn as emitters on such a lattice. Under a PSF of less than
    1.5 pixels, a whole notch would distort the model too much.
    """
    signs = (-1.0) ** (np.arange(len(table)) - len(table) // 2)
    total = 0.0
    for _ in range(2):
        passed = np.clip((signs @ table).sum() / table.sum(), -_DEEPEST_NOTCH, _DEEPEST_NOTCH)
        table = table.T * (1 - passed * signs) / (1 - passed**2)
        total += abs(float(passed))
    return table, total

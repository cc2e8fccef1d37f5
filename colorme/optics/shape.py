"""The PSF's shape and width, from all that tells of them.

The stated width, the covariance and the mean frame's spectrum each give a likelihood over a grid of
shapes and widths. Their product decides.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..variants import MAX_WIDTH_RATIO
from .components import gaussian_profile
from .core_width import LagSums, fit_lenses
from .cutoff import Spectrum
from .width import MeasuredWidth

_SHARES = np.linspace(0, 1, 5)  # of diffraction
_ODDS = np.array([3, 1, 1, 1, 9])  # of each, before the movie is seen
_CLOSE = 0.02  # the relative error of a stated width, unless it is mistaken
_MISTAKEN = 0.5  # the chance of that
_SOFTER = 0.3  # the quantile of the width's posterior that is taken
_REACH = math.log(MAX_WIDTH_RATIO)
_SCALES = np.linspace(-_REACH, _REACH, 181)  # logarithms of the FWHM over the stated one
_SPECTRUM_SCALES = _SCALES[::10]


@dataclass(frozen=True)
class Shape:
    """What the movie says of its PSF.

    diffraction : as in `Lens`.
    scale : the FWHM to fit with, over the stated one.
    widening : the FWHM that the covariance shows for this shape, over that of its Gaussian core.
    """

    diffraction: float
    scale: float
    widening: float


def fit_shape(
    mean: np.ndarray,
    stated: tuple[float, float] | None,
    blinking: tuple[LagSums, MeasuredWidth] | None,
    diffraction: float | None = None,
) -> Shape:
    """From the `mean` frame, the `stated` FWHM in pixels, and the covariance with its core's width.

    One of the last two may be missing. `diffraction` is the shape, if it is known already.
    """
    shares = _SHARES if diffraction is None else np.array([diffraction])
    odds = _ODDS if diffraction is None else np.ones(1)
    misfits = np.zeros((len(shares), len(_SCALES)))
    widenings = np.ones(len(shares))
    fwhm = stated
    if blinking:
        sums, core = blinking
        least, widenings = fit_lenses(sums, core, shares)
        seen = np.outer(widenings, core.fwhm)
        if fwhm is None or abs(np.log(seen / fwhm).mean(axis=1)).min() > _REACH:
            stated = None  # A width that is so far out says nothing.
            fwhm = core.fwhm
        errors = _SCALES - np.log(seen / fwhm).mean(axis=1, keepdims=True)
        misfits += least[:, None] + (errors / math.hypot(core.error, _CLOSE / 2)) ** 2
    assert fwhm is not None
    if spectrum := Spectrum.of(mean, fwhm):
        coarse = spectrum.misfits(shares, np.exp(_SPECTRUM_SCALES))
        misfits += [np.interp(_SCALES, _SPECTRUM_SCALES, row) for row in coarse]

    chances = odds[:, None] * np.exp((misfits.min() - misfits) / 2)
    if stated:
        close = gaussian_profile(_SCALES, _CLOSE**2)
        mistaken = gaussian_profile(_SCALES, (_REACH / 2) ** 2)
        chances *= (1 - _MISTAKEN) * close + _MISTAKEN * mistaken
    chances /= chances.sum()
    by_share = chances.sum(axis=1)
    chosen = by_share.argmax()
    if by_share[chosen] <= 1 / 2:  # No shape stands out, so take the nearest to their mean.
        chosen = abs(shares - by_share @ shares).argmin()
    by_scale = chances[chosen] / by_share[chosen]
    scale = np.interp(_SOFTER, np.cumsum(by_scale) - by_scale / 2, _SCALES) if stated else 0.0
    if abs(scale) < _CLOSE:  # The stated width stands.
        scale = 0.0
    return Shape(float(shares[chosen]), math.exp(scale), float(widenings[chosen]))

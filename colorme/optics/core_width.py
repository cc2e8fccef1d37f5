"""The width of the PSF's core, apart from defocused variance and from the PSF's own wings.

Summed over the frame, the covariance at lag d is a·g(d) + b·g(d / `DEFOCUSED_WIDTH`) + c, with g
the core's autocorrelation. The sums' errors are strongly correlated from lag to lag, so the fit is
by generalised least squares. It then rests on the finest detail, where defocus has no power.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .components import FWHM_PER_SIGMA, PIXEL_VARIANCE, Gaussian, Lens, pixel_transfer
from .lags import Lags
from .nonnegative import nonnegative_fit
from .psf import DEFOCUSED_WIDTH
from .width import MeasuredWidth, taper

_SIGNIFICANT = 12.0  # fall in χ² for which defocus, or unequal axes, enter the model
_LEAST_CORE = 0.3  # of the covariance; with less, the wide term is the one in focus
_SHAPE_ERROR = 0.1  # of the covariance's error, as white noise: no core is exactly Gaussian
_DEFOCUS_COST = 4  # in χ², for its two terms, where shapes are compared
_LENS_SCALES = np.linspace(-0.2, 0.1, 16)  # logarithms of a lens's core over the Gaussian one
_FREQUENCIES = (np.arange(48) + 0.5) / 32  # times the FWHM; no shape passes power beyond them
_CELL = 8  # pixels that share a weight


@dataclass(frozen=True)
class LagSums:
    """`sums` at lags (`dy`, `dx`). `powers` are Σ signal², Σ signal·noise and Σ noise², over T."""

    dy: np.ndarray
    dx: np.ndarray
    sums: np.ndarray
    powers: tuple[float, float, float]

    @classmethod
    def of(cls, lags: Lags, usable: np.ndarray, frames: float) -> "LagSums":
        """The weights cap the variance at its upper quartile, so no bright place sets the width."""
        height, width = lags.shape
        reach = lags.reach
        pairs = [(a, b) for a in range(reach + 1) for b in range(-reach, reach + 1) if a or b > 0]
        dy, dx = np.transpose(pairs)
        weights = _Weights(lags.planes((0, 0))[0], usable, reach)
        rows = taper(height, np.arange(reach + 1), reach)
        columns = taper(width, dx, reach)
        middle = taper(width, np.zeros(1), reach)[0]

        def of_band(at: slice, band: np.ndarray) -> list[float]:
            """The sums, and then the powers."""
            sums = [
                rows[a, at] @ (band[:, a, reach + b] * weights(a, b)[at]) @ columns[n]
                for n, (a, b) in enumerate(pairs)
            ]
            variance = band[:, 0, reach].astype(float)
            shared = band[:, 1, reach] + band[:, 0, reach + 1]
            noise = np.clip(variance - 0.6 * shared, 0, variance)
            weight = weights(0, 0)[at] * np.outer(rows[0, at], middle)
            signal = weight * (variance - noise)
            noise = weight * noise
            return [*sums, np.vdot(signal, signal), np.vdot(signal, noise), np.vdot(noise, noise)]

        totals = np.sum(lags.over_bands(of_band), axis=0)
        return cls(dy, dx, totals[:-3], tuple((totals[-3:] / frames).tolist()))

    def shapes(self, variances: np.ndarray) -> np.ndarray:
        """(..., 3, lags): the core, the defocused term and a constant, for each pair of
        `variances`.
        """
        core = Gaussian(variances[..., :1], variances[..., 1:])
        near = core.correlation(self.dy, self.dx)
        far = core.widened(DEFOCUSED_WIDTH).correlation(self.dy, self.dx)
        return np.stack([near, far, np.ones_like(near)], axis=-2)

    def whitener(self, variances: np.ndarray) -> np.ndarray:
        """The inverse root of the sums' error covariance, by Bartlett's formula."""
        both, mixed, noise = self.powers
        core = Gaussian(*variances)

        def term(dy: np.ndarray, dx: np.ndarray) -> np.ndarray:
            shape = np.sqrt(core.correlation(dy, dx))
            white = (noise + _SHAPE_ERROR * both) * ((dy == 0) & (dx == 0))
            return both * core.area / 2 * shape + 2 * mixed * shape**2 + white

        dy = self.dy[:, None]
        dx = self.dx[:, None]
        errors = term(dy - dy.T, dx - dx.T) + term(dy + dy.T, dx + dx.T)
        return np.linalg.inv(np.linalg.cholesky(errors))

    def fit(
        self, variances: np.ndarray, whitener: np.ndarray, terms: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """χ², and the amounts of the first `terms` shapes."""
        return self.fit_shapes(self.shapes(variances)[..., :terms, :], whitener)

    def fit_shapes(self, shapes: np.ndarray, whitener: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        design = shapes @ whitener.T
        data = whitener @ self.sums
        amounts = nonnegative_fit(design @ design.swapaxes(-1, -2), design @ data)
        return ((data - (amounts[..., None] * design).sum(axis=-2)) ** 2).sum(axis=-1), amounts


def measure_core(data: LagSums, overall: MeasuredWidth) -> MeasuredWidth:
    """Narrow `overall`, the one Gaussian that fits all lags alike, down to the core."""
    start = (np.array(overall.fwhm) / FWHM_PER_SIGMA) ** 2 + PIXEL_VARIANCE
    variances = np.full(2, math.sqrt(start.prod()))
    if not data.powers[0] > 0:
        return overall
    for _ in range(2):
        whitener = data.whitener(variances)
        trials = np.geomspace(0.15, 1.5, 60)[:, None] * np.full(2, math.sqrt(start.prod()))
        (plain, _), (with_defocus, amounts) = (
            data.fit(trials, whitener, terms) for terms in (1, 3)
        )
        with_defocus[amounts[:, 0] <= _LEAST_CORE * amounts.sum(axis=1)] = np.inf
        terms = 3 if with_defocus.min() < plain.min() - _SIGNIFICANT else 1
        variances = trials[(with_defocus if terms == 3 else plain).argmin()]
    variances, error, misfit = _newton(data, variances, whitener, terms, np.ones((1, 2)))
    unequal = _newton(data, variances, whitener, terms, np.eye(2))
    if unequal[2] < misfit - _SIGNIFICANT and overall.fwhm[0] != overall.fwhm[1]:
        variances, error, misfit = unequal
    if not math.isfinite(error) or variances.min() < 1 / 6:
        return overall
    sigmas = np.sqrt(variances - PIXEL_VARIANCE)
    error *= float((variances / sigmas**2).max()) / 2
    return replace(overall, fwhm=tuple((sigmas * FWHM_PER_SIGMA).tolist()), error=error)


def fit_lenses(
    data: LagSums, core: MeasuredWidth, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the `shares` of diffraction: χ², and the FWHM over that of the Gaussian `core`.

    χ² is scaled down by as much as the best fit is worse than chance.
    """
    sigma = np.array(core.fwhm) / FWHM_PER_SIGMA
    whitener = data.whitener(sigma**2 + PIXEL_VARIANCE)
    trials = np.outer(np.exp(_LENS_SCALES), sigma)
    shapes = data.shapes(trials**2 + PIXEL_VARIANCE)
    misfits = np.zeros(len(shares))
    ratios = np.ones(len(shares))
    for n, share in enumerate(shares):
        lenses = Lens.with_core(trials[:, 0], trials[:, 1], share)
        shapes[:, 0] = _lens_correlation(lenses, data.dy, data.dx)
        plain = _lowest(data.fit_shapes(shapes[:, :1], whitener)[0], _LENS_SCALES)
        with_defocus = _lowest(data.fit_shapes(shapes, whitener)[0] + _DEFOCUS_COST, _LENS_SCALES)
        misfits[n], logarithm = min(plain, with_defocus)
        if share:
            ratios[n] = Lens.with_core(math.exp(logarithm), 0, share).rows / FWHM_PER_SIGMA
    return misfits / max(misfits.min() / len(data.sums), 1), ratios


def _lowest(values: np.ndarray, places: np.ndarray) -> tuple[float, float]:
    """The least value and its place, by a parabola through three of the evenly spaced ones."""
    n = int(values.argmin())
    if n in (0, len(values) - 1):
        return float(values[n]), float(places[n])
    before, here, after = values[n - 1 : n + 2]
    move = (before - after) / (2 * (before - 2 * here + after))
    place = places[n] + move * (places[1] - places[0])
    return float(here - (before - after) * move / 4), float(place)


def _lens_correlation(lenses: Lens, dy: np.ndarray, dx: np.ndarray) -> np.ndarray:
    """(lenses, lags): the autocorrelation on the camera, as the transform of |OTF|²."""
    power = Lens(1, 1, lenses.diffraction).transfer(_FREQUENCIES[:, None], _FREQUENCIES) ** 2
    lags = np.arange(abs(dx).max() + 1)[:, None]

    def waves(widths: np.ndarray) -> np.ndarray:
        frequencies = _FREQUENCIES / widths[:, None, None]
        return np.cos(2 * np.pi * lags * frequencies) * pixel_transfer(frequencies, 0) ** 2

    table = waves(lenses.rows) @ power @ waves(lenses.columns).swapaxes(1, 2)
    return table[:, dy, abs(dx)] / table[:, :1, 0]


def _newton(
    data: LagSums, variances: np.ndarray, whitener: np.ndarray, terms: int, directions: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """The best variances along `directions` of their logarithm, its standard error, and χ²."""
    step = 0.02
    errors = []
    for direction in [*directions] * 3:
        trials = variances * np.exp(np.outer([-step, 0, step], direction))
        below, here, above = data.fit(trials, whitener, terms)[0]
        curvature = (below + above - 2 * here) / step**2
        errors.append(math.sqrt(2 / curvature) if curvature > 0 else math.inf)
        move = (below - above) / (2 * step * curvature) if curvature > 0 else 0
        variances = variances * np.exp(np.clip(move, -0.3, 0.3) * direction)
    return variances, errors[-1], float(data.fit(variances, whitener, terms)[0])


class _Weights:
    """Called with a lag, gives the weight at the midpoint of each pair."""

    def __init__(self, variance: np.ndarray, usable: np.ndarray, reach: int) -> None:
        level = ndimage.uniform_filter(ndimage.uniform_filter(variance, _CELL + 1), _CELL + 1)
        cap = max(float(np.quantile(level[::4, ::4], 0.75)), 1e-3 * float(level.max()))
        weights = cap / np.maximum(level, cap)
        if not usable.all():  # No pair with a weight may touch a masked pixel.
            weights *= ndimage.uniform_filter(
                ndimage.minimum_filter(usable, reach + 4).astype(float), 3
            )
        weights = np.pad(weights, ((0, 9), (9, 9)), "edge").astype(np.float32)
        self._shape = variance.shape
        right = (weights[:, 1:] + weights[:, :-1]) / 2
        self._phases = [[part, (part[1:] + part[:-1]) / 2] for part in (weights, right)]

    def __call__(self, dy: int, dx: int) -> np.ndarray:
        height, width = self._shape
        top = dy // 2
        left = 9 + dx // 2
        return self._phases[dx % 2][dy % 2][top : top + height, left : left + width]

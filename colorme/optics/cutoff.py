"""What the mean frame's power spectrum says of the PSF, whether or not the dyes blink.

The spectrum is S(f)·|OTF(f)|² + noise. The sample's own S is unknown, but it is smooth, while a
lens's transfer function ends abruptly at its cutoff. So a bright mean frame shows whether there is
a cutoff, and where. It says next to nothing of a Gaussian's width.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .gaussian import pixel_transfer
from .patches import covering_squares, richest_patches
from .psf import Psf

_SIDE = 128  # pixels that are looked at
_TAPERED = 0.3  # of the side, at each end
_MOST_RINGS = 16  # up to the cutoff
_FEWEST_RINGS = 6
_LOWEST = 0.3  # of the cutoff: below it lie the wings, the background and the sample's outline
_CLEAR_OF_ALIAS = 1.2  # times its own frequency, at least, is that of a sample's nearest alias
_UNEVENNESS = 0.25  # of log S, for a sample without a direction
_ERROR = 0.1  # of any ring's logarithm
# log S = a - b·log f - c·f², with f in cutoffs. The terms are a, b, c and the noise's logarithm.
_EXPECTED = np.array([0, 1.5, 0, 0])
_DEVIATIONS = np.array([1000, 1.5, 3, 10])
_STEPS = 8  # of Gauss and Newton's method
_LONGEST_STEP = 4
_SAMPLES = 40  # of the model's spectrum, up to the cutoff
_FREQUENCIES = (np.arange(100) + 0.5) / _SAMPLES  # times the FWHM
_LEAK_REACH = 4  # frequency bins


@dataclass(frozen=True)
class Spectrum:
    """The `power` in rings, each the mean of `counts` independent samples.

    spread : (rings, frequencies): how the pixel and the window mix `_FREQUENCIES` into each ring.
    unevenness : of log S, from ring to ring.
    """

    power: np.ndarray
    counts: np.ndarray
    spread: np.ndarray
    unevenness: float

    @classmethod
    def of(cls, mean: np.ndarray, fwhm: tuple[float, float]) -> "Spectrum | None":
        """`fwhm` is in pixels. None if too few rings lie in range."""
        slopes = abs(np.gradient(mean, axis=0))
        (patch,) = richest_patches(slopes, covering_squares(mean.shape, _SIDE), richness=np.sum)
        mean = mean[patch]
        down, across = (_window(size) for size in mean.shape)
        window = np.outer(down, across)
        power = abs(fft.rfft2(window * (mean - np.average(mean, weights=window)))) ** 2

        fy = abs(fft.fftfreq(len(mean)))[:, None]
        fx = fft.rfftfreq(mean.shape[1])
        radius = np.hypot(fy * fwhm[0], fx * fwhm[1])
        alias = np.minimum(np.hypot(1 - fy, fx), np.hypot(fy, 1 - fx))
        used = (alias > _CLEAR_OF_ALIAS * np.hypot(fy, fx)) & (radius > _LOWEST) & (radius < 2)
        used &= (fy > 0) & (fx > 0)  # A camera's stripes lie on the axes.
        ring_width = max(fwhm[0] / len(mean), fwhm[1] / mean.shape[1], 1 / _MOST_RINGS)
        _, rings = np.unique(radius[used] // ring_width, return_inverse=True)
        sizes = np.bincount(rings)
        if len(sizes) < _FEWEST_RINGS or not power[used].all():
            return None
        squares = np.bincount(rings, power[used] ** 2) / sizes
        power = np.bincount(rings, power[used]) / sizes
        # Power that lies in a few directions has fringes, as a pair of lines does. A dark one would
        # pass for the cutoff.
        clumping = max(float(np.average(squares / power**2, weights=power)) / 2, 1)

        shares = np.zeros((len(sizes), len(_FREQUENCIES)))
        np.add.at(shares, (rings, (radius[used] * _SAMPLES).astype(int)), 1 / sizes[rings])
        pixel = pixel_transfer(_FREQUENCIES / np.mean(fwhm), 0) ** 2
        independent = (window**2).mean() ** 2 / (window**4).mean()
        spread = shares @ _leak(down, fwhm[0]) * pixel
        return cls(power / power.min(), independent * sizes, spread, _UNEVENNESS * clumping)

    def misfits(self, psfs: Sequence[Psf], scales: np.ndarray) -> np.ndarray:
        """χ² for each of the `psfs`, whose width is this spectrum's, at each of the `scales`."""
        frequencies = np.outer(scales, _FREQUENCIES)
        passed = np.stack([one.passed(frequencies / np.mean(one.width)) ** 2 for one in psfs])
        data = np.log(self.power) + 1 / (2 * self.counts)  # The logarithm of a mean is biased low.
        signal_share = 1 - np.minimum(np.median(self.power[-3:]) / self.power, 1)
        weights = 1 / (1 / self.counts + (self.unevenness * signal_share) ** 2 + _ERROR**2)
        prior_precision = 1 / _DEVIATIONS**2

        terms = np.tile(_EXPECTED, (*passed.shape[:2], 1))
        terms[..., 0] = data[0] - np.log(self._by_terms(passed, terms)[..., 0, 0])
        for _ in range(_STEPS):
            model, slopes = self._logarithm(passed, terms)
            normal = (slopes * weights) @ slopes.swapaxes(-1, -2) + np.diag(prior_precision)
            pull = (slopes * weights * (data - model)[..., None, :]).sum(axis=-1)
            pull -= prior_precision * (terms - _EXPECTED)
            move = np.linalg.solve(normal, pull[..., None])[..., 0]
            terms += move / np.maximum(abs(move).max(axis=-1, keepdims=True) / _LONGEST_STEP, 1)
        residual = data - self._logarithm(passed, terms)[0]
        misfits = residual**2 @ weights + (terms - _EXPECTED) ** 2 @ prior_precision
        return misfits / max(misfits.min() / len(data), 1)

    def _logarithm(self, passed: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """That of the model's power in each ring, and its derivative by each of the terms."""
        parts = self._by_terms(passed, terms)
        power = parts[..., 0, :] + parts[..., 3, :]
        return np.log(power), parts / power[..., None, :]

    def _by_terms(self, passed: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """(..., terms, rings): the power's derivatives. The first is the signal itself."""
        near = np.maximum(_FREQUENCIES, _LOWEST / 2)
        basis = np.stack([np.ones_like(near), -np.log(near), -(near**2)])
        signal = passed * np.exp(np.minimum(terms[..., :3] @ basis, 200))
        noise = np.exp(terms[..., 3:, None]) * np.ones_like(self.power)
        return np.concatenate([(signal[..., None, :] * basis) @ self.spread.T, noise], axis=-2)


def _window(size: int) -> np.ndarray:
    depth = np.minimum(np.arange(size), np.arange(size)[::-1]) + 1
    return np.sin(np.pi / 2 * np.minimum(depth / (_TAPERED * size), 1)) ** 2


def _leak(window: np.ndarray, fwhm: float) -> np.ndarray:
    """The share of the power seen at each of `_FREQUENCIES` that comes from each other."""
    offsets = abs(_FREQUENCIES[:, None] - _FREQUENCIES) / fwhm
    steps = offsets[0]
    power = abs(np.exp(2j * np.pi * np.outer(steps, range(len(window)))) @ window) ** 2
    leak = np.interp(offsets, steps, power) * (offsets * len(window) < _LEAK_REACH)
    return leak / leak.sum(axis=1, keepdims=True)

"""How far a PSF is from explaining the blinking's `CrossSpectra`, in units of their errors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .cross_spectra import CrossSpectra
from .gaussian import Gaussian
from .optics import DEFOCUSED_WIDTH
from .psf import Psf

_SHAPE_ERROR = 0.02  # of the blinking's own error, as white noise: no model is exact
_OVERSTEP = 0.02  # the share by which a cutoff may pass the layout's frequencies
# The fall in χ² for which each of the `mimics` is fitted. The first is rare, and much like wings.
_PLAIN = 50, 9
_MOST = 0.9, math.inf  # shares. Emitters that lie apart are wholly like the first, and no mimic.


class Mimic(NamedTuple):
    """Its `share` of the covariance, and the `fall` in χ² that it gives beyond its cost."""

    share: float = 0.0
    fall: float = 0.0


class BlinkingMisfit:
    """A `Misfit`, with the errors that a PSF like `near` gives.

    Each band has its likeliest r̂, and all have the likeliest amounts of the `mimics`.
    """

    def __init__(self, spectra: CrossSpectra, near: Psf) -> None:
        self._spectra = spectra
        # The noise is the small difference of two variances, so what is left tells it better.
        self._weigh(near, np.ones(len(spectra.sums)))
        self._weigh(near, np.sqrt(np.minimum(self._squares(near), 1) * spectra.repeats))
        self._known /= math.sqrt(max(self._squares(near).mean(), 1))
        self._known *= self._worth(near)

    def __call__(self, psfs: Sequence[Psf]) -> np.ndarray:
        # A cutoff beyond the layout's frequencies would let a PSF pass fine detail unseen.
        cutoffs = np.array([1 / min(one.width) for one in psfs])
        beyond = np.log(cutoffs / self._spectra.layout.frequencies[-1])
        return np.column_stack([self._fit(psfs)[0], np.maximum(beyond, 0) / _OVERSTEP])

    def motion(self, psf: Psf) -> Mimic:
        """What is left of the sample's, if this is the PSF."""
        return self._fit([psf])[1][-1]

    def _weigh(self, near: Psf, noise: np.ndarray) -> None:
        spectra = self._spectra
        self._whiteners = whiteners(spectra, near, noise)
        self._known = self._whiteners @ np.dstack([spectra.sums, spectra.mimics])
        self._known[1:] *= math.sqrt(2)  # A complex number's parts share its variance.

    def _worth(self, psf: Psf) -> float:
        """The error that χ² implies, over the true one. Each band's r̂ is fitted to noise too.

        If the r̂ explain a χ² of S + N with N unknowns, the slope's variance goes as S + N, the true
        curvature as S, and that of Gauss and Newton as S + 2N.
        """
        unknowns = 2 * len(self._known) - 1
        explained = np.sum(abs(self._known[..., 0]) ** 2) - np.sum(self._fit([psf])[0] ** 2)
        signal = max(float(explained) - unknowns, 1)
        return signal / math.sqrt((signal + unknowns) * (signal + 2 * unknowns))

    def _squares(self, psf: Psf) -> np.ndarray:
        """In each band, χ² for each degree of freedom."""
        bands, lags = self._spectra.sums.shape
        errors = self._fit([psf])[0][0, : -len(_PLAIN)].reshape(-1, lags)
        real, imaginary = np.split((errors**2).sum(axis=1) / (lags - 1), [bands])
        return np.asarray(real + np.append(real[0], imaginary)) / 2 + 1e-6

    def _fit(self, psfs: Sequence[Psf]) -> tuple[np.ndarray, list[Mimic]]:
        """The errors, with a cost for each mimic. The first PSF decides which are fitted."""
        spectra = self._spectra
        kernels = spectra.layout.kernels(np.stack([*map(spectra.layout.seen, psfs)]))
        models = (self._whiteners @ kernels.transpose(1, 2, 0)).transpose(2, 0, 1)[..., None]
        models /= np.linalg.norm(models, axis=-2, keepdims=True)
        left = self._known - models * (models.conj().swapaxes(-1, -2) @ self._known)
        left = np.hstack([left.real, left[:, 1:].imag])
        rows = left.reshape(len(psfs), -1, left.shape[-1]).transpose(2, 0, 1)

        sizes = np.linalg.norm(spectra.mimics[0], axis=0) / np.linalg.norm(spectra.sums[0])
        costs = np.zeros((len(psfs), len(_PLAIN)))
        found = [Mimic()] * len(_PLAIN)
        for n, (plain, most) in enumerate(zip(_PLAIN, _MOST, strict=True)):
            mimic = rows[n + 1]
            squares = (mimic**2).sum(axis=1, keepdims=True) + 1e-60
            amounts = (rows * mimic).sum(axis=2, keepdims=True) / squares
            amount = max(float(amounts[0, 0, 0]), 0)
            fall = amount**2 * float(squares[0, 0]) - plain
            share = amount * float(sizes[n])
            if fall > 0 and share < most:
                rows = rows - amounts * mimic
                costs[:, n] = math.sqrt(plain)
                found[n] = Mimic(min(share, 1), fall)
        return np.hstack([rows[0], costs]), found


def whiteners(spectra: CrossSpectra, psf: Psf, noise: np.ndarray) -> np.ndarray:
    """(bands, lags, lags): the inverse root of the sums' covariance, by Bartlett's formula.

    In each band, the noise has `noise` times its estimated variance.
    """
    layout = spectra.layout
    power = abs(layout.seen(psf)) ** 2
    above, below = layout.either_side(power * layout.period**2 / power.sum())
    powers = spectra.powers + 1e-12 * spectra.powers.max()
    powers *= noise[:, None] ** np.arange(3) / spectra.frames
    both, mixed, white = powers.T[..., None, None] / powers.max()
    middle = 2 * layout.reach
    table = layout.at_lags(both * above * below + mixed * (above + below), middle).real
    dy, dx = layout.lags[..., None]
    differences = table[:, middle + dy - dy.T, middle + dx - dx.T]
    errors = np.add(differences, table[:, middle + dy + dy.T, middle + dx + dx.T], dtype=float)
    identity = np.eye(len(dy))
    errors += (white + _SHAPE_ERROR * both) * identity
    errors *= powers.max()

    sizes = spectra.defocused
    for widening in (DEFOCUSED_WIDTH**0.5, DEFOCUSED_WIDTH):
        wide = Gaussian.on_camera(psf.core[0]).widened(widening)
        amounts = sizes * wide.transfer(*(2 * layout.bands / layout.period)) ** 0.5
        far = amounts[:, None] * wide.correlation(*layout.lags)
        errors += far[:, :, None] * far[:, None]
    errors[0] += sizes[0] ** 2  # Light that changes everywhere at once.
    roots = np.linalg.cholesky(errors)
    return np.stack([linalg.solve_triangular(one, identity, lower=True) for one in roots])

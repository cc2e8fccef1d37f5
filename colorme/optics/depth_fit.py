"""The PSF through a z stack, from the blinking in all its planes.

In each band of the `CrossSpectra`, plane p shows cₚ·Σₗ r̂ₗ·K(zₚ − zₗ). The sample r̂ is the same for
all the planes, which is what tells the sign of an aberration. The factors c take the drift and the
bleaching. Both are fitted, and what is left tells the PSF.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .belief import ANY_LENS, Belief
from .blinking_misfit import whiteners
from .cross_spectra import CrossSpectra
from .depth import DepthPsf, anchors_over, pair_weights
from .pupil import WATER

# How far a real lens and its sample typically lie from what is stated, in `DepthPsf.parameters`.
DEPTH = {"size": 0.1, "stretch": 0.1, "height": 5000.0, "sample_index": 0.1}
# A dim rim would pass for any other softness, and deep in water it would take away light.
_FIXED = "defocus", "elongation", "rim"
ANY_STACK = {name: one for name, one in ANY_LENS.items() if name not in _FIXED} | DEPTH
_SOURCES = 3.5  # to an axial FWHM
_REACH = 8  # of those
_MOST_ANCHORS = 3
_ALTERNATIONS = 3
_RIDGE = 1e-4
_STEADY = 12  # a χ². A plane that shows less keeps a factor of size 1.
_DEEP = 4000.0, 9000.0  # further heights, from which a fit starts
_NEARLY = 0.02  # A sample of the very index of the immersion would look alike from either side.
NUDGE = 0.1
_STEPS = 6
_SETTLED = 1e-4  # a relative fall in χ², most of which is noise


class StackMisfit:
    """A `Misfit` of the `spectra` of planes at these `foci`, for PSFs like `near`."""

    def __init__(self, spectra: Sequence[CrossSpectra], foci: np.ndarray, near: DepthPsf) -> None:
        self._layout = spectra[0].layout
        step = near.axial_fwhm / _SOURCES
        self._defocus = step * np.arange(-_REACH, _REACH + 1)
        sources = np.arange(foci[0] - 3 * step, foci[-1] + 4 * step, step)
        strengths = np.array([abs(one.sums[0, 0]) for one in spectra])
        self._anchors = anchors_over(
            foci[strengths >= strengths.max() / 4], near.axial_fwhm, _MOST_ANCHORS
        )
        self._pairs = pair_weights(self._anchors, self._defocus, foci[:, None], sources)
        psf = near.in_focus(near.middle)
        each = [whiteners(one, psf, np.ones(len(one.sums))) for one in spectra]
        sums = np.stack([one.sums for one in spectra], axis=1)
        roots = np.stack(each, axis=1)
        self._whiteners = (roots / roots.max()).astype(np.float32)
        self._known = roots @ sums[..., None]
        self._phases = np.exp(1j * np.angle(sums[..., :1, None]))
        self._parts = np.where(np.arange(len(sums)), 2, 1)  # The first band is real.
        # What is left tells the errors' true size.
        left = self._fit(near)[0]
        self._known /= np.sqrt(np.mean(abs(left) ** 2, axis=(1, 2), keepdims=True) + 1e-30)

    def __call__(self, psfs: Sequence[DepthPsf]) -> np.ndarray:
        rows = []
        for left, costs in map(self._fit, psfs):
            parts = left[0].real, 2**0.5 * left[1:].real, 2**0.5 * left[1:].imag
            rows.append(np.concatenate([*map(np.ravel, parts), np.sqrt(self._parts * costs)]))
        return np.array(rows)

    def _fit(self, psf: DepthPsf) -> tuple[np.ndarray, np.ndarray]:
        """What is left, and in each band the χ² of the noise that the sample has taken up.

        Without that, a PSF that can draw more noise would win.
        """
        models = self._models(psf)
        back = models.conj().swapaxes(2, 3)
        grams, pulls = back @ models, back @ self._known
        factors = self._phases
        for _ in range(_ALTERNATIONS):
            gram = (abs(factors) ** 2 * grams).sum(axis=1)
            ridge = _RIDGE * np.trace(gram.real, axis1=1, axis2=2)[:, None, None]
            spared = np.linalg.inv(gram / ridge + np.eye(gram.shape[1]))
            sample = spared @ (factors.conj() * pulls).sum(axis=1) / ridge
            drawn = models @ sample[:, None]
            squares = (abs(drawn) ** 2).sum(axis=2, keepdims=True)
            overlap = (drawn.conj() * self._known).sum(axis=2, keepdims=True)
            factors = (overlap + _STEADY * self._phases) / (squares + _STEADY)
        costs = gram.shape[1] - np.sum(abs(spared) ** 2, axis=(1, 2))
        return self._known - factors * drawn, costs

    def _models(self, psf: DepthPsf) -> np.ndarray:
        """(bands, planes, lags, sources), whitened. Real products are the quicker."""
        f = self._layout.frequencies
        table = np.concatenate([psf.transfers(one, self._defocus, f, f) for one in self._anchors])
        kernels = np.ascontiguousarray(self._layout.kernels(table).swapaxes(0, 1))
        pairs = (self._pairs @ kernels.view(np.float32)[:, None]).view(np.complex64)
        models = self._whiteners @ np.ascontiguousarray(pairs.swapaxes(2, 3)).view(np.float32)
        return np.asarray(models.view(np.complex64), complex)


@dataclass(frozen=True)
class ExpectedDepth:
    """The `psf` as it is stated, and its `origin` in words. No frame is needed for them.

    freedom : `Belief.deviations` from it.
    """

    psf: DepthPsf
    freedom: Mapping[str, float]
    origin: str

    @property
    def knows_index(self) -> bool:
        return "sample_index" not in self.freedom

    @property
    def axial_fwhm(self) -> float:
        """Where the sample does not blur it, which is what the planes must sample."""
        matched = {} if self.psf.measured else {"sample_index": self.psf.psf.pupil.immersion}
        return self.psf.having(matched).axial_fwhm


@dataclass(frozen=True)
class BlinkingPsf:
    """The `psf` that the blinking shows, and its `misfit` for others. With none, nothing blinks."""

    expected: ExpectedDepth
    psf: DepthPsf
    misfit: StackMisfit | None = None


def fit_depth_psf(
    expected: ExpectedDepth, spectra: Sequence[CrossSpectra], foci: np.ndarray
) -> BlinkingPsf:
    misfit = StackMisfit(spectra, foci, expected.psf)
    starts = starts_from(expected.psf, expected.freedom)
    psf = starts[(misfit(starts) ** 2).sum(axis=1).argmin()]
    if not psf.measured:  # Of a bead, only the direction and the depth are in doubt.
        prior = replace(expected.psf, upward=psf.upward)
        psf = Belief(prior, expected.freedom, _SETTLED, NUDGE).fit(misfit, psf, _STEPS).psf
    return BlinkingPsf(expected, psf, misfit)


def starts_from(psf: DepthPsf, freedom: Mapping[str, float]) -> list[DepthPsf]:
    """At some depths in water, and mounted if its index is free; with the coverslip either way."""
    in_water = {"sample_index": WATER} if "sample_index" in freedom else {}
    starts = [psf, *(psf.having(in_water | {"height": one}) for one in _DEEP)]
    if in_water:
        starts.append(psf.having({"sample_index": max(psf.psf.pupil.immersion - _NEARLY, WATER)}))
    return starts + [one.mirrored() for one in starts]

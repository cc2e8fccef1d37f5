"""The forward model: from emitters to the mean frame and to the frames' covariance.

CEL0, the refinement and step 2 all take their operators from one `ForwardModel`.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft, special

from .._core import halving
from .._core.vecchia import LAGS
from .components import AIRY_FWHM, Gaussian, pixel_transfer
from .imaging import Imaging
from .phases import CAMERA, FINE, HALF, Blur, Filter, Grid, TabulatedFilter, notch_depth
from .psf import DEFOCUSED_WIDTH, Optics

# Pixels of sigma that the model's PSF lacks, and the picture therefore keeps. Too narrow a PSF only
# softens the picture, and too wide a one draws dots.
_RESIDUAL_SIGMA = 0.16
# Bright rings of an Airy pattern and separable terms: of a lens's `mean`, and of its `outer_rings`.
_NEAR_RINGS = 1
_NEAR_TERMS = 2
_ALL_RINGS = 3
_OUTER_TERMS = 5
_FARTHEST = 16  # sigmas of the core, to which the wings are followed


@dataclass(frozen=True)
class Component:
    """The refinement's operators for the emitters at one depth. Each filter has an `adjoint`.

    The covariance of pixels p and p′ is falloff[p′ - p]·midpoint(r)[(p + p′)/2], with r the
    emitters' variance. That is exact for a Gaussian PSF. A lens's own falloff and midpoint filter
    would give a matrix with negative eigenvalues, so both are Gaussians for any PSF.

    mean : takes the emitters' intensity to the camera.
    midpoint : takes their variance to the half-pixel grid.
    falloff : at each of `LAGS`, of which the first is zero.
    outer_rings : what `mean` leaves out of a lens. It is faint and slow to apply, so it is applied
        once a round. Without it, an even band about as wide as the PSF is drawn hollow.
    """

    mean: Filter
    midpoint: Blur
    falloff: np.ndarray
    outer_rings: Filter | None = None

    @property
    def aliasing(self) -> float:
        """The share by which the midpoint filter's notch can move a covariance."""
        return sum(map(notch_depth, self.midpoint.variance))


@dataclass(frozen=True)
class ForwardModel:
    """The operators of one PSF. `of` makes it. Intensities count the light in the PSF's core.

    in_focus : for emitters on the half-pixel grid.
    defocused : for emitters on the camera's grid, about a depth of field from the focus.
    fine : takes the fine grid to the camera, under the PSF's core.
    """

    optics: Optics
    in_focus: Component
    defocused: Component
    fine: Filter

    @staticmethod
    @lru_cache(maxsize=16)
    def of(optics: Optics) -> "ForwardModel":
        core = Gaussian.on_camera(_reduced_sigma(optics))
        in_focus = _gaussian_component(HALF, core, optics.jitter)
        if optics.wing_flux:
            # Half of the widening: all of it breaks the brightest lines into dots, and none dims
            # fine gratings.
            widened = math.sqrt(optics.jitter**2 + _midpoint_widening(optics) / 2)
            midpoint = _gaussian_component(HALF, core, widened).midpoint
            mean, outer_rings = _lens_filters(optics)
            in_focus = Component(mean, midpoint, in_focus.falloff, outer_rings)
        return ForwardModel(
            optics,
            in_focus,
            defocused=_gaussian_component(CAMERA, core.widened(DEFOCUSED_WIDTH), optics.jitter),
            fine=_gaussian_component(FINE, core, optics.jitter).mean,
        )

    @property
    def components(self) -> tuple[Component, ...]:
        """In order of depth. Their covariances add."""
        return self.in_focus, self.defocused

    def imaging(self, shape: tuple[int, ...], upsample: int, margin: int = 0) -> Imaging:
        """Ψ and Ψ⊙Ψ of the PSF's core on any fine grid, for CEL0 and step 2."""
        return Imaging.of(shape, self.optics.sigma, upsample, margin)

    def refined_imaging(self, shape: tuple[int, ...], upsample: int, margin: int) -> Imaging:
        """Like `imaging`, for a refined picture, which still holds a little of the blur."""
        return Imaging.of(shape, _reduced_sigma(self.optics), upsample, margin)

    def wings(self, light: np.ndarray) -> np.ndarray:
        """What the whole PSF adds to the `light` of its core. In a dark ring, it is negative."""
        optics = self.optics
        if not optics.wing_flux:
            return np.zeros_like(light)
        pad = math.ceil(_FARTHEST * optics.psf_sigma)
        padded = np.pad(light.astype(np.float32), pad, "symmetric")
        shape = [fft.next_fast_len(size, real=True) for size in padded.shape]
        fy = fft.fftfreq(shape[0])[:, None].astype(np.float32)
        fx = fft.rfftfreq(shape[1]).astype(np.float32)
        core = optics.core_transfer(fy, fx)
        ratio = (optics.transfer(fy, fx) - core) * core / (core**2 + 1e-6)
        wings = fft.irfft2(fft.rfft2(padded, shape) * ratio, shape)
        return np.asarray(wings[pad : pad + light.shape[0], pad : pad + light.shape[1]], float)


def _reduced_sigma(optics: Optics) -> tuple[float, float]:
    rows, columns = (math.sqrt(sigma**2 - _RESIDUAL_SIGMA**2) for sigma in optics.sigma)
    return rows, columns


def _gaussian_component(grid: Grid, spot: Gaussian, jitter: float) -> Component:
    # What is on the half-pixel grid has been blurred a little already.
    more = jitter**2 - halving.VARIANCE * (grid == HALF)

    def blur(target: Grid, share: float) -> Blur:
        rows = max(share * spot.rows + more, halving.VARIANCE)
        columns = max(share * spot.columns + more, halving.VARIANCE)
        # An error in the falloff can pass for emitters on a lattice of the camera's own pitch.
        return Blur(grid, target, (rows, columns), notched=grid == target == HALF)

    falloff = spot.correlation(*np.transpose(LAGS)) / spot.area
    return Component(mean=blur(CAMERA, 1), midpoint=blur(HALF, 1 / 2), falloff=falloff)


def _midpoint_widening(optics: Optics) -> float:
    """The variance that makes the core's midpoint filter pass the cutoff as the lens's own does.

    Under a transfer function H, that filter passes a frequency k in proportion to
    ∫ H(f)²·H(f - k/2)·H(f + k/2) df, and under a Gaussian of variance v by exp(-π²·v·k²).
    """
    lens = replace(optics, pixel_size=1.0, fwhm=(1.0, 1.0), wings=())
    cutoff = 2 * AIRY_FWHM
    fx = np.linspace(-cutoff, cutoff, 41)
    fy = fx[:, None]
    weight = lens.transfer(fy, fx) ** 2
    shifted = lens.transfer(fy, fx - cutoff / 2) * lens.transfer(fy, fx + cutoff / 2)
    variance = -math.log((weight * shifted).sum() / (weight**2).sum()) / (math.pi * cutoff) ** 2
    return max(variance - lens.sigma[0] ** 2, 0) / 2 * optics.lens.rows * optics.lens.columns


def _lens_filters(optics: Optics) -> tuple[Filter, Filter]:
    """A `Component`'s `mean` and `outer_rings`. Light beyond them is left to the background."""
    near = _separable_terms(_psf_table(optics, _NEAR_RINGS), _NEAR_TERMS)
    rest = _psf_table(optics, _ALL_RINGS)
    for down, across in near:
        rest -= np.pad(np.outer(down, across), (len(rest) - len(down)) // 2)
    outer = _separable_terms(rest, _OUTER_TERMS)
    return TabulatedFilter(HALF, CAMERA, near), TabulatedFilter(HALF, CAMERA, outer)


def _psf_table(optics: Optics, rings: int) -> np.ndarray:
    """On the half-pixel grid. It fades from the last of its bright `rings` to the next dark one."""
    widths = optics.lens.rows, optics.lens.columns
    bright = special.jn_zeros(2, rings)[-1] / (2 * math.pi * AIRY_FWHM)  # in PSF widths
    dark = special.jn_zeros(1, rings + 1)[-1] / (2 * math.pi * AIRY_FWHM)
    reach = math.floor(2 * dark * max(widths))  # half pixels
    size = 2 * fft.next_fast_len(4 * reach, real=True)
    fy = fft.fftfreq(size, 1 / 2)[:, None]
    fx = fft.rfftfreq(size, 1 / 2)
    more = optics.jitter**2 - min(_RESIDUAL_SIGMA**2 + halving.VARIANCE, min(optics.sigma) ** 2)
    transfer = optics.transfer(fy, fx) * pixel_transfer(fy, fx)
    spot = 4 * fft.irfft2(transfer * Gaussian(more, more).transfer(fy, fx))
    steps = np.arange(-reach, reach + 1)
    down, across = (
        np.cos(np.interp(abs(steps) / (2 * width), (bright, dark), (0, np.pi / 2))) ** 2
        for width in widths
    )
    return np.asarray(down[:, None] * spot[np.ix_(steps, steps)] * across)


def _separable_terms(table: np.ndarray, count: int) -> tuple[tuple[np.ndarray, np.ndarray], ...]:
    """The first singular vectors, whose outer products add up to about the `table`."""
    left, values, right = np.linalg.svd(table)
    return tuple((values[n] * left[:, n], right[n]) for n in range(count))

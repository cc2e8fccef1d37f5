"""The forward model: from emitters to the mean frame and to the frames' covariance.

CEL0, the refinement and step 2 all take their operators from one `ForwardModel`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from .._core import halving
from .._core.vecchia import LAGS
from .gaussian import Gaussian
from .imaging import Imaging
from .midpoints import faded, midpoint_pair, span_of
from .optics import DEFOCUSED_WIDTH, Optics
from .phases import CAMERA, FINE, HALF, Blur, Filter, Grid, TabulatedFilter
from .psf import RADIUS

# Pixels of sigma that the model's PSF lacks, and the picture therefore keeps. Too narrow a PSF only
# softens the picture, and too wide a one draws dots.
_RESIDUAL_SIGMA = 0.16
_NEAR = 1.6, 2.2  # widths, where a `Component`'s mean begins to fade and where it ends
_WHOLE = 4.0, 5.0  # likewise with its wings
_FAINTEST_WING = 0.005  # of the PSF's peak
_FLOOR = 0.02  # of the blinking's power, under a Gaussian PSF: the covariance's term heeds no less
_BRIGHT = 3.0  # a fluctuation


@dataclass(frozen=True)
class Component:
    """The refinement's operators for the emitters at one depth. Each filter has an `adjoint`.

    The covariance of pixels p and p′ is falloff[p′ - p]·midpoint(r)[(p + p′)/2], with r the
    emitters' variance; see `midpoints.py`.

    mean : takes the emitters' intensity to the camera.
    midpoint : takes their variance to the half-pixel grid.
    falloff : at each of `LAGS`, of which the first is zero.
    wings : what `mean` leaves out of the PSF. It is faint and slow to apply, so it is applied once
        a round. Without it, an even band about as wide as the PSF is drawn hollow.
    aliasing : the share by which the midpoint filter's notch can move a covariance.
    """

    mean: Filter
    midpoint: Filter
    falloff: np.ndarray
    wings: Filter | None = None
    aliasing: float = 0.0


@dataclass(frozen=True)
class ForwardModel:
    """The operators of one PSF. `of` makes it. Intensities count the light in the PSF's core."""

    optics: Optics

    @staticmethod
    @lru_cache(maxsize=16)
    def of(optics: Optics) -> "ForwardModel":
        return ForwardModel(optics)

    @cached_property
    def for_mean(self) -> Component:
        """For emitters on the half-pixel grid. Its covariance is that of errors in their light."""
        optics = self.optics
        width = max(span_of(optics), 2)
        blur = max(self._half_grid_blur - _RESIDUAL_SIGMA**2, -(min(optics.sigma) ** 2))
        table = optics.whole_psf.image(math.floor(2 * _WHOLE[1] * width), 1 / 2, blur)
        table /= optics.core_flux
        near = TabulatedFilter.of(CAMERA, faded(table, width, _NEAR))
        rest = faded(table, width, _WHOLE)
        rest -= np.pad(near.table, (len(rest) - len(near.table)) // 2)
        wings = TabulatedFilter.of(CAMERA, rest, _FAINTEST_WING * table.max())
        # The solver's steps are safe only if this covariance holds all that `near` passes.
        falloff, midpoint, _ = self._midpoint_pair(math.inf)
        return Component(near, midpoint, falloff, wings if wings.terms else None)

    @cached_property
    def for_covariance(self) -> Component:
        """The same, with the covariance that best suits the frames' likelihood.

        That heeds finer detail, the brighter the blinking is and the fainter the wings.
        """
        optics = self.optics
        if not optics.fluctuation:
            return self.for_mean
        floor = _FLOOR / optics.core_flux**4 * (1 + (_BRIGHT / optics.fluctuation) ** 2)
        falloff, midpoint, aliasing = self._midpoint_pair(floor)
        return replace(self.for_mean, midpoint=midpoint, falloff=falloff, aliasing=aliasing)

    @cached_property
    def defocused(self) -> Component:
        """For emitters on the camera's grid, about a depth of field from the focus."""
        spot = self._core.widened(DEFOCUSED_WIDTH)
        falloff = spot.correlation(*np.transpose(LAGS)) / spot.area
        midpoint = self._blur(CAMERA, HALF, spot.widened(math.sqrt(1 / 2)))
        return Component(self._blur(CAMERA, CAMERA, spot), midpoint, falloff)

    @cached_property
    def fine(self) -> Filter:
        """Takes the fine grid to the camera, under the PSF's core."""
        return self._blur(FINE, CAMERA, self._core)

    def imaging(self, shape: tuple[int, ...], upsample: int, margin: int = 0) -> Imaging:
        """Ψ and Ψ⊙Ψ of the PSF's core on any fine grid, for CEL0 and step 2."""
        return Imaging.of(shape, self.optics.sigma, upsample, margin)

    def refined_imaging(self, shape: tuple[int, ...], upsample: int, margin: int) -> Imaging:
        """Like `imaging`, for a refined picture, which still holds a little of the blur."""
        return Imaging.of(shape, self._reduced_sigma, upsample, margin)

    def wings(self, light: np.ndarray) -> np.ndarray:
        """What the whole PSF adds to the `light` of its core. In a dark ring, it is negative."""
        optics = self.optics
        pad = math.ceil(RADIUS * max(optics.whole_psf.width))
        padded = np.pad(light.astype(np.float32), pad, "symmetric")
        shape = [fft.next_fast_len(size, real=True) for size in padded.shape]
        fy = fft.fftfreq(shape[0]).astype(np.float32)
        fx = fft.rfftfreq(shape[1]).astype(np.float32)
        core = Gaussian(*np.square(optics.sigma)).transfer(fy[:, None], fx)
        whole = optics.whole_psf.transfer(fy, fx) / optics.core_flux
        ratio = (whole - core) * core / (core**2 + 1e-5)
        wings = fft.irfft2(fft.rfft2(padded, shape) * ratio.astype("c8"), shape)
        return np.asarray(wings[pad : pad + light.shape[0], pad : pad + light.shape[1]], float)

    def _midpoint_pair(self, floor: float) -> tuple[np.ndarray, TabulatedFilter, float]:
        # The half-pixel grid holds no narrower filter.
        least = halving.VARIANCE - min(self._core.rows, self._core.columns) / 2
        return midpoint_pair(self.optics, _RESIDUAL_SIGMA, max(self._half_grid_blur, least), floor)

    @property
    def _reduced_sigma(self) -> tuple[float, float]:
        rows, columns = (
            math.sqrt(max(one**2 - _RESIDUAL_SIGMA**2, 0.01)) for one in self.optics.sigma
        )
        return rows, columns

    @property
    def _core(self) -> Gaussian:
        return Gaussian.on_camera(self._reduced_sigma)

    def _blur(self, source: Grid, target: Grid, spot: Gaussian) -> Blur:
        jitter = self.optics.jitter**2
        return Blur(source, target, (spot.rows + jitter, spot.columns + jitter))

    @property
    def _half_grid_blur(self) -> float:
        """The variance that a filter adds for that grid, which has blurred its image already."""
        return self.optics.jitter**2 - halving.VARIANCE

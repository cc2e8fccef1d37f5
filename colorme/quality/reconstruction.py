"""A finished reconstruction, as the estimates and the checks see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..covariance.sums import Sums
from ..intensity.fit import IntensityFit
from ..optics.field import Field
from ..optics.optics import Optics
from ..optics.psf import Psf
from ..optics.psf_fit import FittedPsf
from ..optics.width import MeasuredWidth
from ..settings import Settings
from ..support.fit import SupportFit, signal_to_noise
from ..support.thresholds import SIGNIFICANT_Z


@dataclass(frozen=True, kw_only=True)
class Reconstruction:
    """The inputs and the outcomes of both steps, in camera counts.

    usable : the pixels that see the sample.
    optics, measured : the PSF in use, and the width that the covariance shows.
    fitted, field : how the PSF's shape was found, and how it varies over the frame.
    support_fraction : the share of the frame's fine pixels in the support.
    pixel_maps : which of the offset and the gain were given as images.
    """

    sums: Sums
    usable: np.ndarray
    optics: Optics
    measured: MeasuredWidth | None
    fitted: FittedPsf | None
    field: Field | None
    settings: Settings
    support_fit: SupportFit
    intensity_fit: IntensityFit
    support_fraction: float
    pixel_maps: tuple[str, ...] = ()

    @property
    def masked(self) -> np.ndarray:
        """The pixels that do not see the sample, but for those whose place has drifted away."""
        return ~self.usable & self.sums.seen_throughout()

    @cached_property
    def psf(self) -> Psf | None:
        """The refinement's for the whole frame, with the scatter that the mean frame shows."""
        found = self.support_fit
        if found.refinement is None:
            return None
        further = (1 + found.fit.wing_flux) * found.model.core_flux - 1
        return found.model.whole_psf.scattering(further)

    @property
    def measured_fwhm(self) -> list[float] | None:
        """In nm, for rows and columns."""
        if self.measured is None:
            return None
        return [width * self.optics.pixel_size for width in self.measured.fwhm]

    @cached_property
    def fluctuation(self) -> float:
        """The blinking's variance over the noise's, on the pixels where the blinking is."""
        if refinement := self.support_fit.refinement:
            return refinement.fluctuation
        if not self.support_fraction:
            return 0.0
        noise = self.support_fit.noise
        return signal_to_noise(np.maximum(self.sums.variance() - noise, 0), noise)

    @cached_property
    def blinks(self) -> bool | None:
        """Whether any blinking shows. Only the refinement tests that.

        Correlated shot noise follows the sample too, so the blinking must outweigh it.
        """
        refinement = self.support_fit.refinement
        if refinement is None:
            return None
        correlation = 0.0
        if noise := self.sums.fine_noise:
            correlation = min(max(lags[1] for lags in noise["correlations"]), 0.1)
        return (
            refinement.significance > SIGNIFICANT_Z
            and refinement.fluctuation > SIGNIFICANT_Z * correlation
        )

    @cached_property
    def residual(self) -> float:
        return self.residual_within(self.usable)

    def residual_within(self, pixels: np.ndarray) -> float:
        """The rms of the mean frame's residual beyond its noise, over the rms of its structures."""
        light = self.support_fit.fit.mean - self.intensity_fit.background
        power = float((light**2).mean(where=pixels))
        if not power:
            return 0.0
        noise = self.support_fit.noise / self.sums.frames
        misfit = float(((light - self.intensity_fit.blurred) ** 2 - noise).mean(where=pixels))
        return float(min(1.0, (max(misfit, 0) / power) ** 0.5))
